"""A method that the caller wrote, as ``function(y, x_observed, x_missing, rng)``.

`y` holds the observed numbers or levels. The matrices hold the predictors on their own scale, with
indicators for levels, 0 where not applicable, and no intercept.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from pymdam.common.arrays import Floats
from pymdam.errors import ModelError, listing
from pymdam.items.native.steps import FitAndDraw, Start
from pymdam.items.native.visit import Visit
from pymdam.survey.columns import Column

Call = tuple[Callable[..., Any], Column, Floats, Any]


def fit(x: Floats, y: Floats, weights: None, start: Start, function: Callable[..., Any]) -> Call:
    column = start.column
    return function, column, x, np.array(column.levels)[y.astype(int)] if column.categorical else y


def draw(call: Call, x_new: Floats, rng: np.random.Generator) -> Floats:
    """Call the function, and check what it returns."""
    function, column, x, y = call
    given = function(y.copy(), x.copy(), x_new, rng)
    subject = f"the function that imputes {column.name!r}"
    if np.shape(given) != (len(x_new),):
        raise ModelError(
            f"{subject} returned shape {np.shape(given)} for {len(x_new)} missing items. "
            "It must return one value for each row of x_missing."
        )
    given = np.asarray(given)
    if column.categorical:
        drawn = np.array([column.code(level) for level in given.tolist()], dtype=float)
    else:
        drawn = given.astype(float) if given.dtype.kind in "iufb" else np.full(len(given), np.nan)
        drawn = np.rint(drawn) if column.whole else drawn
    wrong = ~np.isfinite(drawn) | (drawn < column.limits[0]) | (drawn > column.limits[1])
    if wrong.any():
        allowed = listing(column.levels) if column.categorical else "a finite number in range"
        raise ModelError(
            f"{subject} returned {listing(given[wrong], most=3)}. Each value must be {allowed}."
        )
    return drawn


def _unscaled(visit: Visit) -> tuple[Floats, Floats]:
    size = visit.matrix.shape[1]
    parts = [term.raw(visit.values.__getitem__, size) for term in visit.data.predictors]
    x = np.nan_to_num(np.vstack([np.empty((0, size)), *parts]).T, posinf=0, neginf=0)
    return x[visit.data.observed_rows], x[visit.rows]


STEPS = FitAndDraw(fit, draw, inputs=_unscaled)
