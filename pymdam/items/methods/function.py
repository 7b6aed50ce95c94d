"""A method that the caller wrote."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from pymdam.common.arrays import Codes, Floats
from pymdam.errors import ModelError, listing
from pymdam.items.native.visit import Visit
from pymdam.items.rules.admissible import DrawCells


def impute(visit: Visit, function: Callable[..., Any]) -> DrawCells:
    """Call ``function(y, x_observed, x_missing, rng)``, and check what it returns.

    `y` holds the observed numbers or levels. The matrices hold the predictors on their own
    scale, with indicators for levels, 0 where not applicable, and no intercept.
    """
    data, column, size = visit.data, visit.data.column, visit.matrix.shape[1]
    parts = [term.raw(visit.values.__getitem__, size) for term in data.predictors]
    x = np.nan_to_num(np.vstack([np.empty((0, size)), *parts]).T, posinf=0, neginf=0)
    y = np.array(column.levels)[data.y.astype(np.intp)] if column.categorical else data.y
    subject = f"the function that imputes {column.name!r}"

    def draw(cells: Codes) -> Floats:
        given = function(y.copy(), x[data.observed_rows], x[visit.rows[cells]], visit.rng)
        if np.shape(given) != cells.shape:
            raise ModelError(
                f"{subject} returned shape {np.shape(given)} for {len(cells)} gaps. "
                "It must return one value for each row of x_missing."
            )
        given = np.asarray(given)
        if column.categorical:
            drawn = np.array([column.code(level) for level in given.tolist()], dtype=float)
        else:
            drawn = (
                given.astype(float) if given.dtype.kind in "iufb" else np.full(len(cells), np.nan)
            )
            drawn = np.rint(drawn) if column.whole else drawn
        wrong = ~np.isfinite(drawn) | (drawn < column.limits[0]) | (drawn > column.limits[1])
        if wrong.any():
            allowed = listing(column.levels) if column.categorical else "a finite number in range"
            raise ModelError(
                f"{subject} returned {listing(given[wrong], most=3)}. Each value must be {allowed}."
            )
        return drawn

    return draw
