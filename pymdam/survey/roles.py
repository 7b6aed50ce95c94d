"""Which rows are nonrespondents, and which columns are survey variables."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from pymdam.common.arrays import Bools
from pymdam.common.events import Log
from pymdam.errors import DataError, MarginError, counted, listing
from pymdam.survey.columns import Kind, find_column, is_numeric, level_key, to_floats, which_rows
from pymdam.survey.design.declared import Design
from pymdam.survey.margins.declared import Margin

_ID_NAME = re.compile(
    r"(^|[\W_])(id|seqn|serial(no)?)$|^(case|hh|p|resp|row)id$|^unnamed: 0$", re.I
)
_DATE_TEXT = re.compile(r"\d{4}-\d\d-\d\d([ T].*)?|\d\d?[./]\d\d?[./]\d{4}( .*)?")
_DATE_KINDS = {"datetime64", "datetime", "date", "timedelta64", "timedelta", "time", "period"}
_FLAG_VALUES = {0.0: False, 1.0: True, "": False} | {
    word: answer
    for answer, words in ((False, "no n f"), (True, "yes y t x"))
    for word in words.split()
}
# Below this many distinct values, text is a set of categories however few rows share them.
_FEW = 20


def column_list(names: Iterable[Hashable], wanted: object, role: str) -> list[Hashable]:
    """The data's own names for a column or a list of them."""
    if wanted is None:
        return []
    listed = wanted if isinstance(wanted, Iterable) and not isinstance(wanted, str) else [wanted]
    return list(dict.fromkeys(find_column(names, name, role) for name in listed))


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


def not_a_variable(series: pd.Series) -> str | None:
    """Why a column is no survey variable, as a noun; None if it looks like one."""
    if is_date(series):
        return "a date"
    if isinstance(series.dtype, pd.CategoricalDtype):
        return None
    observed = series.dropna()
    try:
        distinct = observed.unique()
    except (TypeError, NotImplementedError):
        return "a column of lists or other objects"
    complete, unique = len(observed) == len(series), len(distinct) == len(observed)
    if _ID_NAME.search(str(series.name)) and len(distinct) > 2 and (unique or len(distinct) > _FEW):
        return "an identifier"
    if is_numeric(series):
        if not (complete and unique and len(series) >= _FEW):
            return None
        values = to_floats(series)
        serial = bool(np.all(np.diff(values) > 0)) or np.ptp(values) < 2 * len(values)
        return "an identifier" if serial and np.all(values == np.rint(values)) else None
    if len(distinct) and all(_DATE_TEXT.fullmatch(str(value)) for value in distinct[:200]):
        return "a date"
    if complete and unique and len(series) >= _FEW // 2:
        return "an identifier"
    wordy = len(distinct) > _FEW and np.mean([len(str(value)) for value in distinct[:200]]) > 60
    return "free text" if wordy or len(distinct) > max(_FEW, 0.6 * len(observed)) else None


def check_no_answers(data: pd.DataFrame, variables: Sequence[Hashable], flagged: Bools) -> None:
    """Refuse flagged nonrespondents who have a value for a survey variable."""
    for name in variables:
        if (rows := flagged & data[name].notna().to_numpy()).any():
            raise DataError(
                f"{name!r} has a value for {counted(int(rows.sum()), 'flagged nonrespondent')} "
                f"(index {listing(data.index[rows], most=3)}). If it is known for every sampled "
                "unit, list it in frame. Otherwise leave it out of variables, empty those cells, "
                "or flag those rows as respondents."
            )


def margin_columns(margin: Any) -> tuple[Hashable, ...]:
    """The columns of a margin that `name_columns` has resolved."""
    return margin.variable


def implied_frame(
    data: pd.DataFrame,
    margins: Sequence[Margin],
    design: Design,
    known: Sequence[Hashable],
    chosen: Sequence[Hashable] | None,
    flagged: Bools | None,
    log: Log,
) -> list[Hashable]:
    """Columns that the margins need, and that can only be frame columns."""
    implied = [margin.by for margin in margins if margin.by is not None]
    if flagged is not None and flagged.any():
        implied += [
            n for margin in margins for n in margin_columns(margin) if data[n].notna().all()
        ]
    added = []
    for name in dict.fromkeys(implied):
        if name not in (*known, *design.columns, *(chosen or ())):
            message = f"{name!r} is used as a frame column, known for every sampled unit."
            log.note("data", "frame column", message, name)
            added.append(name)
    for margin in margins:
        if margin.by in (chosen or ()):
            raise MarginError(
                f"the margin for {margin.name!r} is by {margin.by!r}, which is listed in "
                "variables. List it in frame if it is known for every sampled unit; "
                "otherwise give a joint margin of the two."
            )
    return added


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


def default_variables(
    data: pd.DataFrame, taken: set[Hashable], kept: set[Hashable], flagged: Bools | None, log: Log
) -> list[Hashable]:
    chosen = []
    for name, series in data.items():
        if name in taken:
            continue
        reason = None if name in kept else not_a_variable(series)
        advice = "List it in variables to impute it."
        if not reason and flagged is not None and flagged.any() and series[flagged].notna().all():
            reason, advice = "filled in for every nonrespondent", "List it in frame to use it."
        if not reason and name not in kept and series.isna().all():
            message = f"{name!r} is empty in every row, so it passes through unchanged."
            log.note("data", "passed through", message, name)
            continue
        if reason is None:
            chosen.append(name)
            continue
        verb = "is" if reason.startswith("filled") else "looks like"
        message = f"{name!r} {verb} {reason}, so it passes through unchanged. {advice}"
        numbers = reason == "free text" and pd.to_numeric(series, errors="coerce").notna()
        if numbers is not False and numbers.sum() > 0.8 * series.notna().sum():
            message = (
                f"{name!r} is text that is mostly numbers, so it passes through unchanged. "
                "Convert it to numbers to impute it."
            )
            log.warn("data", "passed through", message, name)
        else:
            log.note("data", "passed through", message, name)
    return chosen


def check_roles(
    data: pd.DataFrame,
    chosen: Sequence[Hashable],
    taken: set[Hashable],
    on_margins: Sequence[Hashable],
    known: Sequence[Hashable],
) -> None:
    if not chosen:
        raise DataError("no column is left to impute. Name the survey's questions in variables.")
    if both := [name for name in chosen if name in taken]:
        raise DataError(
            f"{listing(both)} cannot be in variables and also be a design, flag or frame column, "
            "which is never imputed. Keep one role."
        )
    if absent := [name for name in on_margins if name not in chosen and name not in taken]:
        raise MarginError(
            f"there is a margin for {listing(absent)}, which is not in variables. "
            "Add it to variables, or to frame if it is known for every sampled unit."
        )
    if dates := [name for name in (*chosen, *known) if is_date(data[name])]:
        raise DataError(
            f"{listing(dates)} holds dates or times, which cannot be modelled. "
            "Turn it into a number, such as a year or a count of days, or leave it out."
        )
