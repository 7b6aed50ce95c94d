"""Skewed amounts that follow a measure of size on the frame, as in a business survey."""

from __future__ import annotations

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from pymdam.common.arrays import Floats
from pymdam.survey.encoded_survey import Survey
from pymdam.survey.formulas.expressions import Fetch

# With fewer distinct values, a column is a count or a scale, and not an amount.
_LEAST_VALUES = 20
# That of a lognormal whose log has the sd 0.44. It is three standard errors, √(6 / n), above a
# normal column's with only 24 values.
_LEAST_SKEWNESS = 1.5
# The log treats losses like zeros, so they must be rare.
_MOST_NEGATIVE = 0.05
# In logs. The size then explains about two thirds of the amount's variance.
_LEAST_CORRELATION = 0.8
# In logs. Outside these slopes, an amount is far from being in proportion to the size.
_SLOPES = 0.5, 1.6
# A slope this near 1 is taken as 1: with one power, the parts of a total keep adding up to it.
# Between sizes that differ by half, the error is at most 6%.
_ABOUT_ONE = 0.15
# A share at the largest value that marks a top code, beyond which scaling would take an amount.
_TOP_CODED = 0.01


def is_skewed(values: Floats) -> bool:
    """Whether a column holds amounts with a long upper tail."""
    values = values[~np.isnan(values)]
    if len(values) < _LEAST_VALUES or np.mean(values < 0) > _MOST_NEGATIVE or not values.std() > 0:
        return False
    skewness = np.mean(((values - values.mean()) / values.std()) ** 3)
    return bool(skewness > _LEAST_SKEWNESS) and len(np.unique(values)) >= _LEAST_VALUES


def is_top_coded(values: Floats) -> bool:
    """Whether values are heaped at their largest."""
    held = np.abs(values[~np.isnan(values)])
    return bool(np.sum(held == held.max(initial=0)) > max(_TOP_CODED * len(held), 2))


class Size(NamedTuple):
    """An amount is about in proportion to this frame `column`, raised to the `power`."""

    column: Hashable
    power: float

    def values(self, fetch: Fetch) -> Floats:
        """That measure of size; NaN where the column is empty or not positive."""
        sizes = fetch(self.column)
        return np.where(sizes > 0, sizes, np.nan) ** self.power


def followed_sizes(survey: Survey) -> dict[Hashable, Size]:
    """The size of each variable that closely follows a skewed frame column, and has no top code.

    log |amount| is regressed on the log of each such column. The best correlated one is its size,
    and the slope is the power, so that amount ≈ c × size ^ power.
    """
    numeric = (name for name in survey.frame if not survey.column(name).categorical)
    sizes = [name for name in numeric if is_skewed(survey.encoded(name))]
    found = {}
    for column in survey.columns if sizes else ():
        amounts = np.abs(survey.encoded(column.name))
        if column.categorical or is_top_coded(amounts):
            continue
        fits = [_in_logs(amounts, survey.encoded(size)) for size in sizes]
        correlation, slope = max(fits)
        if correlation >= _LEAST_CORRELATION and _SLOPES[0] <= slope <= _SLOPES[1]:
            power = 1.0 if abs(slope - 1) <= _ABOUT_ONE else slope
            found[column.name] = Size(sizes[fits.index((correlation, slope))], power)
    return found


def _in_logs(amounts: Floats, sizes: Floats) -> tuple[float, float]:
    """The correlation of the logs, and their slope."""
    both = (amounts > 0) & (sizes > 0)
    if min(len(np.unique(amounts[both])), len(np.unique(sizes[both]))) < _LEAST_VALUES:
        return 0.0, 0.0
    (of_size, cross), (_, of_amount) = np.cov(np.log(sizes[both]), np.log(amounts[both]))
    return float(cross / np.sqrt(of_size * of_amount)), float(cross / of_size)
