"""Pearson's correlation within domains."""

from __future__ import annotations

import numpy as np

from pymdam.common.arrays import Floats
from pymdam.inference.statistics.base import Influence
from pymdam.inference.statistics.descriptive import DomainStatistic, divide


class Correlation(DomainStatistic):
    """``atanh(r)`` for Pearson's r.

    For standardised x and y, r has the influence ``(x y - r (x² + y²) / 2) / sum(w)``.
    """

    in_r, scale, is_judged = "correlation", "fisher", False

    @staticmethod
    def unit(term: str) -> str:
        return ""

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
