"""Totals, ratios, shares and correlations within domains, with their influence values.

In each, `domains` numbers the rows' domains from 0, and `count` marks a row in none. Such
rows may hold anything.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from pymdam.common.arrays import Codes, Floats, totals_by
from pymdam.inference.domains import Variable
from pymdam.inference.statistics.base import Estimator, Influence, Statistic


class DomainStatistic(Statistic):
    """A statistic of numeric `columns`, with one estimate for each domain."""

    def __init__(self, domains: Codes, count: int, *columns: Floats) -> None:
        self.domains, self.count = domains, count
        self.columns = [np.where(domains < count, column, 0.0) for column in columns]
        self.signed = any(column.min() < 0 for column in self.columns)

    def sums(self, values: Floats) -> Floats:
        return totals_by(self.domains, values, self.count + 1)[:-1]

    def per_row(self, by_domain: Floats) -> Floats:
        """Each row's domain's entry, or 0 where that is undefined."""
        return np.append(np.where(np.isfinite(by_domain), by_domain, 0.0), 0.0)[self.domains]


class Total(DomainStatistic):
    def estimate(self, weights: Floats) -> Floats:
        return self.sums(weights * self.columns[0])

    def influence(self, weights: Floats, estimates: Floats) -> Influence:
        return Influence.in_cells(self.domains, self.count, self.columns[0])


class Ratio(DomainStatistic):
    """``R = sum(w y) / sum(w x)``, with influence ``(y - R x) / sum(w x)``. A mean has no x."""

    def estimate(self, weights: Floats) -> Floats:
        return divide(self.sums(weights * self.columns[0]), self.sums(weights * self._below))

    def influence(self, weights: Floats, estimates: Floats) -> Influence:
        residuals = self.columns[0] - self.per_row(estimates) * self._below
        scale = divide(1.0, self.sums(weights * self._below))
        return Influence.in_cells(self.domains, self.count, residuals * self.per_row(scale))

    @property
    def _below(self) -> Floats | float:
        return self.columns[1] if len(self.columns) > 1 else 1.0


class FisherCorrelation(DomainStatistic):
    """``atanh(r)`` for Pearson's r.

    For standardised x and y, r has the influence ``(x y - r (x² + y²) / 2) / sum(w)``.
    """

    def estimate(self, weights: Floats) -> Floats:
        x, y = self._standardised(weights)
        r = divide(self.sums(weights * x * y), self.sums(weights))
        varies = (self.sums(np.abs(x)) > 0) & (self.sums(np.abs(y)) > 0)
        return np.arctanh(np.where(varies & (np.abs(r) < 1 - 1e-12), r, np.nan))

    def influence(self, weights: Floats, estimates: Floats) -> Influence:
        (x, y), r = self._standardised(weights), np.tanh(estimates)
        scale = divide(1.0, self.sums(weights) * (1 - r**2))
        values = (x * y - self.per_row(r) * (x**2 + y**2) / 2) * self.per_row(scale)
        return Influence.in_cells(self.domains, self.count, values)

    def _standardised(self, weights: Floats) -> list[Floats]:
        sizes = self.sums(weights)
        columns: list[Floats] = []
        for column in self.columns:
            means = divide(self.sums(weights * column), sizes)
            centred = column - self.per_row(means)
            spread = divide(self.sums(weights * centred**2), sizes)
            spread[spread <= (1e-12 * means) ** 2] = np.nan
            columns.append(centred * self.per_row(spread**-0.5))
        return columns


class Counts(Statistic):
    """The weighted count of each of `size` levels in each domain, or its share of the domain."""

    def __init__(self, domains: Codes, count: int, codes: Codes, size: int, shares: bool) -> None:
        self.cells = np.where(domains < count, domains * size + codes, count * size)
        self.count, self.size, self.shares, self.signed = count, size, shares, False

    def estimate(self, weights: Floats) -> Floats:
        table = self._table(weights)
        return (divide(table, table.sum(axis=1, keepdims=True)) if self.shares else table).ravel()

    def influence(self, weights: Floats, estimates: Floats) -> Influence:
        jacobian, count, size = None, self.count, self.size
        if self.shares:
            shares, sizes = estimates.reshape(count, size, 1), self._table(weights).sum(axis=1)
            blocks = np.nan_to_num(divide(np.eye(size) - shares, sizes[:, None, None]))
            diagonal = np.zeros((count, size, count, size))
            diagonal[np.arange(count), :, np.arange(count), :] = blocks
            jacobian = diagonal.reshape(count * size, -1)
        return Influence.in_cells(self.cells, count * size, np.ones(len(weights)), jacobian)

    def _table(self, weights: Floats) -> Floats:
        return totals_by(self.cells, weights, self.count * self.size + 1)[:-1].reshape(
            -1, self.size
        )


def divide(above: Floats | float, below: Floats) -> Floats:
    """The quotient, or NaN where the divisor is 0."""
    return above / np.where(below == 0, np.nan, below)


def of_numbers(
    kind: str,
    name: str,
    statistic: Callable[..., Statistic],
    variables: Sequence[Variable],
    **options: float,
) -> Estimator:
    """One estimate a domain, from the rows in which all the `variables` are applicable."""

    def bind(i: int, domains: Codes, count: int, first: int) -> tuple[Statistic, Codes]:
        columns = [variable.numbers(i, domains < count) for variable in variables]
        for column in columns:
            if (empty := np.isnan(column)).any():
                domains = np.where(empty, count, domains)
        return statistic(domains, count, *columns, **options), domains

    return Estimator(kind, {"numbers": variables, **options}, [name], [name], bind)


def of_levels(variables: Sequence[Variable], shares: bool) -> Estimator:
    """The count or the share of each level, or of each combination of levels."""
    names, labelled = _level_names(variables, labels=False), _level_names(variables, labels=True)

    def bind(i: int, domains: Codes, count: int, first: int) -> tuple[Statistic, Codes]:
        combined = np.zeros_like(domains)
        for variable in variables:
            codes = variable.codes(i, domains < count)
            combined = combined * len(variable.levels.levels) + codes
            domains = np.where(codes < 0, count, domains)
        return Counts(domains, count, combined, len(names), shares), domains

    groups = {str(variables[0].name): names}
    kind = "shares" if shares else "counts"
    return Estimator(kind, {"levels": variables}, names, labelled, bind, groups)


def _level_names(variables: Sequence[Variable], labels: bool) -> list[str]:
    each = [
        [
            f"{one.name}={one.levels.level_name(code, labels)}"
            for code in range(len(one.levels.levels))
        ]
        for one in variables
    ]
    return [", ".join(combination) for combination in itertools.product(*each)]
