"""Questions of the kind "tick all that apply", in which a blank means not ticked."""

from __future__ import annotations

from typing import Any

import pandas as pd

from pymdam.common.arrays import Bools
from pymdam.errors import OptionError, listing
from pymdam.survey.columns import is_numeric, level_key
from pymdam.survey.gaps.marks import FIRST_CODE, read_marks

NOT_TICKED = "not ticked"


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
