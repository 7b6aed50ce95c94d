"""The proportional-odds model (McCullagh 1980)."""

from __future__ import annotations

import math

import numpy as np

from pymdam.common.arrays import Codes, Floats, totals_by
from pymdam.models.newton import ROUNDING, chunks


class Ordinal:
    """The negative log posterior of logit P(y <= k) = c_k - x'β.

    A point holds the cuts c and then β. The first column of `x`, the intercept, is not used:
    its prior `precision` goes to the cuts. Every level must occur in `y`.

    With a = c_y - x'β and b = c_(y-1) - x'β, a row's likelihood is F(a) F(-b) (1 - exp(b - a)).
    The last factor depends on the cuts alone, and nothing is lost to cancellation.
    """

    def __init__(self, x: Floats, y: Codes, levels: int, weights: Floats, precision: Floats):
        self.columns = x.T[1:]
        self.y, self.levels = y, levels
        self.weights = weights.astype(x.dtype, copy=False)
        self.totals = totals_by(y, weights, levels)
        self.precision = np.concatenate([np.full(levels - 1, precision[0]), precision[1:]])
        self.noise = ROUNDING[x.itemsize]

    def start(self) -> Floats:
        """The point at which only the cuts are fitted."""
        below = np.cumsum(self.totals + 0.1)
        cuts = np.log(below[:-1] / (below[-1] - below[:-1]))
        return np.concatenate([cuts, np.zeros(len(self.columns))])

    def slope(self, point: Floats) -> tuple[float, Floats]:
        cuts = self.levels - 1
        gaps = np.diff(point[:cuts])
        if (gaps <= 0).any():
            return math.inf, point
        gradient = self.precision * point
        value = float(gradient @ point / 2 - self.totals[1:-1] @ np.log(-np.expm1(-gaps)))
        push = self.totals[1:-1] / np.expm1(np.minimum(gaps, 500))
        gradient[1:cuts] -= push
        gradient[: cuts - 1] += push
        for rows in chunks(len(self.y), len(self.columns) + 8):
            tails, losses = self._tails(point, rows)
            value += float((losses * self.weights[rows]).sum())
            tails *= self.weights[rows]
            above, below = (totals_by(self.y[rows], tail, self.levels) for tail in tails)
            gradient[:cuts] += below[1:] - above[:-1]
            gradient[cuts:] += self.columns[:, rows] @ (tails[0] - tails[1])
        return value, gradient

    def curvature(self, point: Floats) -> Floats:
        cuts = self.levels - 1
        hessian = np.diag(self.precision)
        gaps = np.minimum(np.diff(point[:cuts]), 500)
        differences = np.diff(np.eye(cuts), axis=0)
        bend = self.totals[1:-1] / (2 * np.sinh(gaps / 2)) ** 2
        hessian[:cuts, :cuts] += (differences.T * bend) @ differences
        for rows in chunks(len(self.y), len(point)):
            tails = self._tails(point, rows)[0].astype(float)
            above, below = tails * (1 - tails) * self.weights[rows]
            columns, cut = self.columns[:, rows].astype(float), np.arange(cuts)[:, None]
            at_cuts = (self.y[rows] == cut) * above + (self.y[rows] == cut + 1) * below
            mixed = at_cuts @ columns.T
            hessian[:cuts, :cuts] += np.diag(at_cuts.sum(axis=1))
            hessian[:cuts, cuts:] -= mixed
            hessian[cuts:, :cuts] -= mixed.T
            hessian[cuts:, cuts:] += (columns * (above + below)) @ columns.T
        return hessian

    def _tails(self, point: Floats, rows: slice) -> tuple[Floats, Floats]:
        """Each row's probability of a higher and a lower level, and minus the log of the rest."""
        narrow, y = point.astype(self.columns.dtype), self.y[rows]
        cuts = np.full(self.levels + 1, np.inf, dtype=narrow.dtype)
        cuts[0], cuts[1:-1] = -np.inf, narrow[: self.levels - 1]
        scores = narrow[self.levels - 1 :] @ self.columns[:, rows]
        logits = np.stack([scores - cuts[1:].take(y), cuts.take(y) - scores])
        capped = np.clip(logits, -60, 60)
        odds = np.exp(capped)
        total = odds + 1
        return odds / total, np.log(total) + np.maximum(logits - capped, 0)


def ordinal_probabilities(x: Floats, point: Floats) -> Floats:
    """Each row's probability of each level, at a point of `Ordinal`."""
    cuts = len(point) - x.shape[1] + 1
    below = 0.5 + 0.5 * np.tanh((point[:cuts, None] - x[:, 1:] @ point[cuts:]) / 2)
    return np.maximum(np.diff(below, axis=0, prepend=0.0, append=1.0), 0).T
