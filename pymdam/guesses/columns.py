"""Which columns are questions and which the frame, and which rows are nonrespondents."""

from __future__ import annotations

import re
from collections.abc import Collection, Hashable, Iterable

import numpy as np
import pandas as pd

from pymdam.common.arrays import Bools
from pymdam.common.events import Decision
from pymdam.errors import DataWarning, counted
from pymdam.survey.columns import is_numeric, to_floats
from pymdam.survey.draft import Draft
from pymdam.survey.roles import is_date

_ID_NAME = re.compile(
    r"(^|[\W_])(id|seqn|serial(no)?)$|^(case|hh|p|resp|row)id$|^unnamed: 0$", re.I
)
_DATE_TEXT = re.compile(r"\d{4}-\d\d-\d\d([ T].*)?|\d\d?[./]\d\d?[./]\d{4}( .*)?")
# Below this many distinct values, text is a set of categories however few rows share them.
_FEW = 20


def frame_columns(draft: Draft) -> list[Decision]:
    """The columns that the margins need, and that can only be frame columns."""
    implied, recoder = draft.groups, draft.recoder
    following = recoder.readers(draft.variables or ())
    complete = [n for n in draft.on_margins if draft.data[n].notna().all() and n not in following]
    if draft.flagged is not None and draft.flagged.any():
        implied += complete
    elif draft.variables is not None:
        implied += [name for name in complete if name in recoder.computed]
    return [
        Decision(
            "data",
            "frame column",
            f"{name!r} is used as a frame column, known for every sampled unit.",
            f"variables=[..., {name!r}]",
            name,
        )
        for name in dict.fromkeys(implied)
        if name not in (*draft.frame, *draft.design.columns, *(draft.variables or ()))
    ]


def variables(draft: Draft, taken: Collection[Hashable]) -> tuple[list[Hashable], list[Decision]]:
    """The file's questions, then the new columns that read none of them. Others pass through."""
    chosen: list[Hashable] = []
    decisions, computed = [], draft.recoder.computed

    def sort(names: Iterable[Hashable]) -> None:
        for name in (name for name in names if name not in taken):
            if decision := _passing(draft, name):
                decisions.append(decision)
            else:
                chosen.append(name)

    sort(name for name in draft.data.columns if name not in computed)
    following = draft.recoder.readers(chosen)
    sort(name for name in computed if name not in following)
    return chosen, decisions


def _passing(draft: Draft, name: Hashable) -> Decision | None:
    series, flagged = draft.data[name], draft.flagged
    declared = name in draft.kinds or name in draft.derived
    reason, doubt = None if declared else not_a_variable(series), None
    option, advice = f"variables=[..., {name!r}]", ""
    if (
        reason == "free text"
        and pd.to_numeric(series, errors="coerce").count() > 0.8 * series.count()
    ):
        finding, advice = "is text that is mostly numbers", " Convert it to numbers to impute it."
        option, doubt = f"read(numeric=[{name!r}])", DataWarning
    elif reason:
        finding, advice = f"looks like {reason}", " List it in variables to impute it."
    elif flagged is not None and flagged.any() and series[flagged].notna().all():
        finding, advice = "is filled in for every nonrespondent", " List it in frame to use it."
        option = f"frame=[..., {name!r}]"
    elif not declared and series.isna().all():
        finding = "is empty in every row"
    else:
        return None
    message = f"{name!r} {finding}, so it passes through unchanged.{advice}"
    return Decision("data", "passed through", message, option, name, doubt)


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


def nonrespondents(draft: Draft, questions: Iterable[Hashable]) -> tuple[Bools, list[Decision]]:
    """The flagged rows. Without a flag, those with no answer, unless all rows are respondents."""
    if draft.flagged is not None:
        return draft.flagged, []
    skipped = draft.recoder.skipped
    missing = [draft.data[name].isna().to_numpy() & ~skipped.rows(name) for name in questions]
    rows = np.logical_and.reduce(missing) & (draft.options.response_rate is None)
    message = f"{counted(int(rows.sum()), 'row')} with no answer: taken for unit nonrespondents."
    decision = Decision("data", "nonrespondents", message, "nonrespondent=...")
    return rows, [decision] if rows.any() else []
