"""Totals, means and ratios within domains, with their influence values.

In each, `domains` numbers the rows' domains from 0, and `count` marks a row in none. Such
rows may hold anything.
"""

from __future__ import annotations

from collections.abc import Sequence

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
    """``sum(w y)``, with influence y."""

    in_r, is_total = "total", True

    def estimate(self, weights: Floats) -> Floats:
        return self.sums(weights * self.columns[0])

    def influence(self, weights: Floats, estimates: Floats) -> Influence:
        return Influence.in_cells(self.domains, self.count, self.columns[0])


class Ratio(DomainStatistic):
    """``R = sum(w y) / sum(w x)``, with influence ``(y - R x) / sum(w x)``."""

    in_r, limits_df = "ratio", True

    def estimate(self, weights: Floats) -> Floats:
        return divide(self.sums(weights * self.columns[0]), self.sums(weights * self._below))

    def influence(self, weights: Floats, estimates: Floats) -> Influence:
        residuals = self.columns[0] - self.per_row(estimates) * self._below
        scale = divide(1.0, self.sums(weights * self._below))
        return Influence.in_cells(self.domains, self.count, residuals * self.per_row(scale))

    @property
    def _below(self) -> Floats | float:
        return self.columns[1] if len(self.columns) > 1 else 1.0


class Mean(Ratio):
    """``sum(w y) / sum(w)``: a ratio in which x is 1."""

    in_r = "mean"


def divide(above: Floats | float, below: Floats) -> Floats:
    """The quotient, or NaN where the divisor is 0."""
    return above / np.where(below == 0, np.nan, below)


def of_numbers(
    statistic: type[DomainStatistic],
    variables: Sequence[Variable],
    template: str = "{}",
    shares: bool = False,
    **options: float,
) -> Estimator:
    """One estimate a domain, from the rows in which all the `variables` are applicable.

    Their names fill the `template` of its own. `options` go to the statistic.
    """
    names = [template.format(*(str(variable.name) for variable in variables))]

    def bind(i: int, domains: Codes, count: int, first: int) -> tuple[Statistic, Codes]:
        columns = [variable.numbers(i, domains < count) for variable in variables]
        for column in columns:
            if (empty := np.isnan(column)).any():
                domains = np.where(empty, count, domains)
        return statistic(domains, count, *columns, **options), domains

    inputs = {"numbers": variables, **options}
    return Estimator(statistic, inputs, names, names, bind, shares=shares)
