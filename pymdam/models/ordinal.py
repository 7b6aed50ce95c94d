"""Ordered logit regression, finite under separation and collinearity."""

from __future__ import annotations

import math

import numpy as np

from pymdam.common.arrays import Codes, Floats, totals_by
from pymdam.models.families import OrdinalFamily
from pymdam.models.newton import ROUNDING, chunks


class Ordinal:
    """The negative log posterior of logit P(y <= k) = c_k - x'β, for `newton.minimise`.

    A point holds the cuts c and then β. The first column of `x`, the intercept, is not used:
    its prior `precision` goes to the cuts. Every level must occur in `y`.
    """

    def __init__(self, x: Floats, y: Codes, levels: int, weights: Floats, precision: Floats):
        self.family, self.noise = OrdinalFamily(levels), ROUNDING[x.itemsize]
        self.columns, self.y = x.T[1:], y.astype(np.intp, copy=False)
        self.weights = weights.astype(x.dtype, copy=False)
        self.precision = np.concatenate([np.full(levels - 1, precision[0]), precision[1:]])
        # The family has the cuts last.
        self._order = np.arange(len(self.precision)) - (levels - 1)

    def start(self) -> Floats:
        """The point at which only the cuts are fitted. A tenth of a row keeps them apart."""
        below = np.cumsum(totals_by(self.y, self.weights, self.family.levels) + 0.1)
        cuts = np.log(below[:-1] / (below[-1] - below[:-1]))
        return np.concatenate([cuts, np.zeros(len(self.columns))])

    def slope(self, point: Floats) -> tuple[float, Floats]:
        cuts, slopes = self._split(point)
        if (cuts[1:] <= cuts[:-1]).any():
            return math.inf, point
        gradient = self.precision * point
        value = float(gradient @ point) / 2
        for rows in chunks(len(self.y), len(point) + 8):
            columns, weights = self.columns[:, rows], self.weights[rows]
            terms = self.family.terms(slopes @ columns, cuts, self.y[rows])
            value -= float(terms.log_density @ weights)
            gradient -= terms.gradient(columns, weights)[self._order]
        return value, gradient

    def curvature(self, point: Floats) -> Floats:
        (cuts, slopes), total = self._split(point), np.zeros((len(point), len(point)))
        for rows in chunks(len(self.y), len(point)):
            columns, y, weights = self.columns[:, rows].astype(float), self.y[rows], self.weights
            total += self.family.information(columns, slopes @ columns, cuts, y, weights[rows])
        return total[self._order][:, self._order] + np.diag(self.precision)

    def _split(self, point: Floats) -> tuple[Floats, Floats]:
        cuts = self.family.levels - 1
        return point[:cuts], point[None, cuts:].astype(self.columns.dtype)


def ordinal_probabilities(x: Floats, point: Floats) -> Floats:
    """Each row's probability of each level, at a point of `Ordinal`."""
    cuts = len(point) - x.shape[1] + 1
    return OrdinalFamily(cuts + 1).probabilities(x[:, 1:] @ point[cuts:], point[:cuts]).T
