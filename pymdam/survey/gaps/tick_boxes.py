"""Questions of the kind "tick all that apply", in which a blank means not ticked."""

from __future__ import annotations

import itertools
import re
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import pandas as pd

from pymdam.common.arrays import Bools
from pymdam.errors import OptionError, listing
from pymdam.survey.columns import is_numeric, level_key
from pymdam.survey.gaps.marks import FIRST_CODE, read_marks

NOT_TICKED = "not ticked"
# The name without its last part: drinks of drinks_tea, Q5 of Q5_2 and of Q5b, Q5 of Q5[tea].
_STEM = re.compile(r"(.+)[_.:\[(\-].+|(.*\d)[a-z]|(.*\d[a-z])\d+|(.*[^\d])\d+", re.IGNORECASE)


def blank_cells(series: pd.Series, responded: Bools, skipped: Bools) -> Bools:
    """The respondents' cells that hold nothing at all: no answer, no code and no skip."""
    return series.isna().to_numpy() & responded & ~skipped & (read_marks(series)[0] < FIRST_CODE)


def only_value(series: pd.Series) -> Any:
    """The one value of a column that has no other; else None."""
    try:
        values = series.dropna().unique()
    except (TypeError, NotImplementedError):
        return None
    return values[0] if len(values) == 1 else None


def batteries(order: Sequence[Hashable], values: Mapping[Hashable, Any]) -> list[Hashable]:
    """Of the columns with one value or a blank, those that have a like neighbour or namesake."""
    found: set[Hashable] = set()
    for first, second in itertools.pairwise(order):
        if first in values and second in values:
            pair = values[first], values[second]
            if all(isinstance(value, str) or value == 1 for value in pair):
                found |= {first, second}
    stems: dict[str, list[Hashable]] = {}
    for name in values:
        if (parts := _STEM.fullmatch(str(name))) and level_key(values[name]) != 0:
            stems.setdefault(next(filter(None, parts.groups())), []).append(name)
    found.update(*(names for names in stems.values() if len(names) > 1))
    return [name for name in order if name in found]


def not_ticked(series: pd.Series, rows: Bools) -> pd.Series:
    """`series` with 0, False or "not ticked" in these rows."""
    value = only_value(series)
    if value is None or level_key(value) in (0.0, NOT_TICKED):
        raise OptionError(
            f"{series.name!r} is in tick_boxes, but holds {listing(series.dropna().unique())}. "
            "A box has one value, other than 0, or a blank."
        )
    blank: Any = NOT_TICKED
    if isinstance(series.dtype, pd.CategoricalDtype):
        if NOT_TICKED not in series.cat.categories:
            series = series.cat.set_categories([NOT_TICKED, *series.cat.categories])
    elif not isinstance(value, str):
        blank = 0 if is_numeric(series) else False
    filled = series.copy()
    filled[rows] = blank
    return filled
