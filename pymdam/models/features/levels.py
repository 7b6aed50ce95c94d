"""Which levels of a categorical column get an indicator."""

from __future__ import annotations

import numpy as np

from pymdam.common.arrays import Codes, Floats
from pymdam.survey.columns import Column

MOST_INDICATORS = 50
"""For speed: groups beyond this many get a mean or a random effect, and not an indicator each."""
FEW_LEVELS = 5
"""For speed: where each level needs its own regression or mean, this many stand for all."""


def common_levels(values: Floats, least: int = 1) -> Codes:
    """The codes that occur `least` times or more, commonest first. The first is the base."""
    counts = np.bincount(values[~np.isnan(values)].astype(np.intp), minlength=1)
    return np.argsort(-counts, kind="stable")[: np.count_nonzero(counts >= least)]


def as_numbers(column: Column, values: Floats, most: int) -> dict[str, Floats]:
    """A column as numbers that can be averaged, by label, with 0 for a missing item.

    Unordered levels become indicators of the `most` commonest. Other columns stay as they are.
    """
    if column.kind == "nominal" and len(column.levels) > 2 and len(codes := common_levels(values)):
        return {f"{column.name}={column.level_name(k)}": (values == k) * 1.0 for k in codes[:most]}
    return {str(column.name): np.where(np.isnan(values), 0.0, values)}


class Standardised:
    """`as_numbers` with the mean 0 and the variance 1 in these `values`, for any values.

    A missing item is 0.
    """

    def __init__(self, column: Column, values: Floats, most: int) -> None:
        present, self._levels = values[~np.isnan(values)], None
        if column.kind == "nominal" and len(column.levels) > 2 and present.size:
            self._levels = common_levels(present)[:most, None]
        raw = self._raw(present if present.size else np.zeros(1))
        self._centre, spread = raw.mean(axis=1, keepdims=True), raw.std(axis=1, keepdims=True)
        self._spread, self.width = np.where(spread > 0, spread, 1.0), len(raw)

    def __call__(self, values: Floats) -> Floats:
        """Columns by rows."""
        scores = (self._raw(values) - self._centre) / self._spread
        return np.where(np.isnan(values), 0.0, scores)

    def _raw(self, values: Floats) -> Floats:
        return values[None] if self._levels is None else (values == self._levels) * 1.0


def working_outcomes(column: Column, y: Floats) -> Floats:
    """Outcomes by rows, for a linear model: a standardised number, or the commonest levels."""
    unordered = column.kind == "nominal" and len(column.levels) > 2
    return Standardised(column, y, min(FEW_LEVELS, len(np.unique(y)) - unordered) or 1)(y)
