"""The roles of rows and columns, and the checks that they fit together."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from pymdam.common.arrays import Bools
from pymdam.errors import DataError, listing
from pymdam.survey.by_column import as_list
from pymdam.survey.columns import Kind, find_column, is_numeric, level_key, which_rows
from pymdam.survey.design.declared import Design
from pymdam.survey.margins.declared import Margin

_DATE_KINDS = {"datetime64", "datetime", "date", "timedelta64", "timedelta", "time", "period"}
_FLAG_VALUES = {0.0: False, 1.0: True, "": False} | {
    word: answer
    for answer, words in ((False, "no n f"), (True, "yes y t x"))
    for word in words.split()
}


@dataclass(frozen=True)
class Roles:
    """What each row and column is, with nothing left open.

    `variables` are completed: the `questions`, and the columns that are computed from them. A
    blank in one of `tick_boxes` means not ticked.
    """

    variables: tuple[Hashable, ...]
    questions: tuple[Hashable, ...]
    frame: tuple[Hashable, ...]
    nonrespondent: Bools
    tick_boxes: tuple[Hashable, ...] = ()


def column_list(names: Iterable[Hashable], wanted: object, role: str) -> list[Hashable]:
    """The data's own names for a column or a list of them."""
    return list(dict.fromkeys(find_column(names, name, role) for name in as_list(wanted)))


def read_flag(series: pd.Series) -> Bools:
    """Where a column marks a nonrespondent: by 1, true or yes, against 0, false, no or a blank."""
    codes, levels = pd.factorize(series)
    meanings = [_FLAG_VALUES.get(level_key(level)) for level in levels]
    if None in meanings:
        raise DataError(
            f"the nonrespondent flag {series.name!r} holds {listing(levels)}. It must be 1 or "
            "true for unit nonrespondents and 0 or false for the rest: recode it, or give a "
            f'condition, as in nonrespondent="`{series.name}` == {listing(levels[-1:])}".'
        )
    # Beside explicit zeros, a blank means that the outcome is not known.
    if (empty := codes < 0).any() and False in meanings:
        raise DataError(
            f"the flag {series.name!r} is empty in {which_rows(series, empty)}. Fill in 0 or 1."
        )
    return np.array([*meanings, False], dtype=bool)[codes]


def check_flag_direction(data: pd.DataFrame, given: Hashable, flagged: Bools) -> None:
    """Refuse a flag that marks those who answered."""
    if flagged.all() or not flagged.any():
        return
    filled = data.notna()
    inside, outside = filled[flagged].mean(), filled[~flagged].mean()
    answers = inside.index[(inside > 0.5) & (outside == 0)]
    if len(answers) > max(1, ((outside > 0) & (inside == 0)).sum()) or (
        len(answers) == 1 and not (outside > inside).any()
    ):
        if given in data.columns:
            reverse = f"`{given}` != {listing(data[given][flagged].iloc[:1])}"
        else:
            reverse = f"not ({given})"
        raise DataError(
            f"{given!r} marks the respondents: only the rows that it marks have answers, as to "
            f'{listing(answers, most=3)}. Reverse it, with nonrespondent="{reverse}".'
        )


def is_date(series: pd.Series) -> bool:
    """Whether a column holds dates, times or durations."""
    return series.dtype.kind in "mM" or types.infer_dtype(series, skipna=True) in _DATE_KINDS


def margin_columns(margin: Any) -> tuple[Hashable, ...]:
    """The columns of a margin that `name_columns` has resolved."""
    return margin.variable


def declared_kinds(
    data: pd.DataFrame,
    design: Design,
    margins: Sequence[Margin],
    categorical: object,
    ordinal: object,
) -> dict[Hashable, Kind]:
    kinds: dict[Hashable, Kind] = {}
    grouping = [name for one in margins if not one.quantity for name in margin_columns(one)]
    grouping += [margin.by for margin in margins]
    listed = column_list(data.columns, categorical, "categorical")
    for name in (design.strata, design.psu, *grouping, *listed):
        if name is not None:
            kinds[name] = "ordinal" if getattr(data[name].dtype, "ordered", False) else "nominal"
    for name in column_list(data.columns, ordinal, "ordinal"):
        kinds[name] = "ordinal"
    if design.weight is not None and is_numeric(data[design.weight]):
        kinds[design.weight] = "numeric"
    return kinds
