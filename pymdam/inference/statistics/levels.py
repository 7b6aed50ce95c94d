"""The count and the share of each level within domains."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from pymdam.common.arrays import Codes, Floats, totals_by
from pymdam.inference.domains import Variable
from pymdam.inference.statistics.base import Estimator, Influence, Statistic
from pymdam.inference.statistics.descriptive import divide


class Counts(Statistic):
    """The weighted count of each of `size` levels in each of `count` domains."""

    in_r, is_total, by_level, signed = "counts", True, True, False

    def __init__(self, domains: Codes, count: int, codes: Codes, size: int) -> None:
        self.cells = np.where(domains < count, domains * size + codes, count * size)
        self.count, self.size = count, size

    def estimate(self, weights: Floats) -> Floats:
        return totals_by(self.cells, weights, self.count * self.size + 1)[:-1]

    def influence(self, weights: Floats, estimates: Floats) -> Influence:
        return Influence.in_cells(self.cells, self.count * self.size, np.ones(len(weights)))


class Shares(Counts):
    """``p = N_k / N`` for a domain's counts N_k. Its derivative in them is ``(I - p) / N``."""

    in_r, is_total = "shares", False

    def estimate(self, weights: Floats) -> Floats:
        table = super().estimate(weights).reshape(-1, self.size)
        return divide(table, table.sum(axis=1, keepdims=True)).ravel()

    def influence(self, weights: Floats, estimates: Floats) -> Influence:
        count, size = self.count, self.size
        sizes = super().estimate(weights).reshape(count, size, 1).sum(axis=1, keepdims=True)
        blocks = divide(np.eye(size) - estimates.reshape(count, size, 1), sizes)
        jacobian = np.zeros((count, size, count, size))
        jacobian[np.arange(count), :, np.arange(count), :] = np.nan_to_num(blocks)
        counted = super().influence(weights, estimates).values
        return Influence(counted, jacobian.reshape(count * size, -1))


def of_levels(statistic: type[Counts], variables: Sequence[Variable]) -> Estimator:
    """An estimate for each level, or for each combination of levels."""
    names, labelled = _level_names(variables, labels=False), _level_names(variables, labels=True)

    def bind(i: int, domains: Codes, count: int, first: int) -> tuple[Statistic, Codes]:
        combined = np.zeros_like(domains)
        for variable in variables:
            codes = variable.codes(i, domains < count)
            combined = combined * len(variable.levels.levels) + codes
            domains = np.where(codes < 0, count, domains)
        return statistic(domains, count, combined, len(names)), domains

    groups, shares = {str(variables[0].name): names}, not statistic.is_total
    return Estimator(statistic, {"levels": variables}, names, labelled, bind, groups, shares=shares)


def _level_names(variables: Sequence[Variable], labels: bool) -> list[str]:
    each = [
        [f"{one.name}={one.levels.level_name(k, labels)}" for k in range(len(one.levels.levels))]
        for one in variables
    ]
    return [", ".join(combination) for combination in itertools.product(*each)]
