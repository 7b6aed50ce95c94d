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
