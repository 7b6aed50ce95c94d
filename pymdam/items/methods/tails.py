"""Donors' amounts, scaled up to the missing items that lie beyond most donors.

In a heavy tail the few donors mostly have lower predictions than the missing items, and plain
matching pulls a mean down.

1. Impute by the variable's method.
2. Fit the regression again, under a bootstrap, and predict the missing items and their donors.
3. If an item's prediction is among the highest, multiply its value by the ratio of the two. That
   keeps zeros and signs. It can give more than any donor has, unless the scale may end there.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pymdam.common.arrays import Codes, Floats
from pymdam.items.methods import norm
from pymdam.items.native.steps import in_dtype
from pymdam.items.native.visit import Route, Visit
from pymdam.items.rules.admissible import DrawCells

# The share of donors with the highest predictions. Below them, donors lie close on both sides.
_TAIL = 0.05
# The largest ratio. A prediction far beyond all donors is a poor one.
_MOST_SCALING = 3.0
# Percentages, hours of a week and days of a year end by here. A tie at the top marks an end too.
_LONGEST_SCALE = 366


@dataclass(frozen=True)
class Scaled:
    """A `method` that takes donors' values, which may be `in_logs`."""

    method: Route
    in_logs: bool

    def __call__(self, visit: Visit) -> DrawCells:
        draw, y = visit.impute(self.method), visit.data.y
        if visit.phase != "last":
            return draw
        fit, x_new = visit.parameters(norm.BOOTSTRAP)
        own, theirs = x_new @ fit.coefficients, visit.model_matrices()[0] @ fit.coefficients
        if not self.in_logs:  # a ratio of predictions near 0 would mean nothing
            own, theirs = (
                np.log(np.maximum(np.abs(one), np.abs(y).mean())) for one in (own, theirs)
            )
        beyond, order = own > np.quantile(theirs, 1 - _TAIL), np.lexsort([theirs, y])
        lowest, highest = np.exp([y.min(), y.max()]) if self.in_logs else (y.min(), y.max())
        ends = np.count_nonzero(y == y.max()) > 1 or 0 <= lowest <= highest <= _LONGEST_SCALE

        def scaled(cells: Codes) -> Floats:
            drawn, far = draw(cells), beyond[cells]
            # Of the donors with one value, that with the highest prediction is the nearest.
            donors = order[y[order].searchsorted(drawn[far], "right") - 1]
            logs = (own[cells[far]] - theirs[donors]).clip(
                *np.log([1 / _MOST_SCALING, _MOST_SCALING])
            )
            drawn[far] = drawn[far] + logs if self.in_logs else drawn[far] * np.exp(logs)
            return in_dtype(visit.data.column, drawn.clip(y.min(), y.max()) if ends else drawn)

        return scaled
