"""One column's gaps with their reasons, and the codes, labels and ranges that declare them."""

from __future__ import annotations

import math
import re
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pymdam.common.arrays import Bools
from pymdam.errors import OptionError
from pymdam.survey.columns import is_numeric, level_key, to_floats
from pymdam.survey.gaps.marks import (
    BLANK,
    FIRST_CODE,
    MOST_CODES,
    UNMARKED,
    marked_codes,
    read_marks,
)
from pymdam.survey.gaps.wording import not_applicable_among

GAPS = "gaps"
"""The key, in a DataFrame's attrs, of what `read` knows of each column's gaps.

"codes" lists the codes that its marks stand for. "marked" says that some cells were marked as not
applicable. "not_applicable" and "not_missing" hold what the user declared.
"""

_RANGE = re.compile(r"\s*(-?\d+(?:\.\d+)?)?\s*\.\.\s*(-?\d+(?:\.\d+)?)?\s*")


class ColumnGaps:
    """A column, and for each of its gaps the code that stood there and whether it was skipped."""

    def __init__(self, series: pd.Series, codes: Sequence[Any], labels: Mapping[Any, str]) -> None:
        self.series, self.labels = series, labels
        self.reasons, self.not_applicable = read_marks(series)
        self.codes = list(codes) or marked_codes(series, self.reasons)
        self.reasons[self.reasons >= FIRST_CODE + len(self.codes)] = BLANK

    def holding(self, wanted: Sequence[Any]) -> Bools:
        """The cells that hold one of the `wanted` codes, labels or ranges."""
        return matches(self.series, wanted, self.labels)

    def emptied_from(self, wanted: Sequence[Any]) -> Bools:
        """The gaps that held one of them."""
        found = np.zeros(FIRST_CODE + len(self.codes), dtype=bool)
        if wanted and self.codes:
            keys, ranges = _read(wanted, self.labels, self.series.name)
            found[FIRST_CODE:] = _among([*map(level_key, self.codes)], keys, ranges)
        return found[self.reasons]

    def empty(self, rows: Bools) -> None:
        """Make gaps of some cells, and remember their codes."""
        if not rows.any():
            return
        positions, found = pd.factorize(self.series[rows])
        reasons = np.array([self._reason(code) for code in found.tolist()])
        self.reasons[rows] = reasons[positions]
        self.series = self.series.mask(rows)
        if isinstance(self.series.dtype, pd.CategoricalDtype):
            self.series = self.series.cat.remove_categories(list(found))

    def skip(self, declared: Sequence[Any] | bool | None, answers: Sequence[Any] = ()) -> None:
        """Settle which cells are not applicable, from the user's word and from the labels.

        `declared` is a list of further codes, True for the blank cells too, or False for no cell.
        An empty list leaves the labels unread. `answers` are never emptied for their labels.
        """
        listed = declared if isinstance(declared, Sequence) else []
        worded = [] if declared == [] else self.worded()
        if listed or worded:
            self.empty(self.holding(listed) | (self.holding(worded) & ~self.holding(answers)))
            self.not_applicable |= self.emptied_from([*listed, *worded])
        if declared is True:
            self.not_applicable |= self.series.isna().to_numpy() & (self.reasons < FIRST_CODE)
            self.reasons[self.not_applicable & (self.reasons == UNMARKED)] = BLANK
        elif declared is False:
            self.not_applicable[:] = False

    def worded(self) -> list[Any]:
        """The codes whose labels mean "does not apply"."""
        labels = not_applicable_among(self.labels.values())
        return [code for code, label in self.labels.items() if label in labels]

    def restore(self, answers: Sequence[Any]) -> None:
        """Put back the numeric codes that turn out to be `answers`."""
        for reason in np.unique(self.reasons[self.emptied_from(answers)]):
            code, rows = self.codes[reason - FIRST_CODE], self.reasons == reason
            if isinstance(code, int | float):
                self.series = self.series.mask(rows, code)
                self.reasons[rows], self.not_applicable[rows] = UNMARKED, False

    def _reason(self, code: Any) -> int:
        if code not in self.codes:
            if len(self.codes) == MOST_CODES:
                return BLANK
            self.codes.append(int(code) if isinstance(code, float) and code.is_integer() else code)
        return FIRST_CODE + self.codes.index(code)


def matches(series: pd.Series, wanted: Sequence[Any], labels: Mapping[Any, str]) -> Bools:
    """Where a column holds one of the `wanted` codes, labels, or ranges such as ``97..99``."""
    if not wanted:
        return np.zeros(len(series), dtype=bool)
    keys, ranges = _read(wanted, labels, series.name)
    if is_numeric(series):
        numbers = to_floats(series)
        found = np.isin(numbers, [key for key in keys if isinstance(key, float)])
        for low, high in ranges:
            found |= (numbers >= low) & (numbers <= high)
        return found
    positions, distinct = pd.factorize(series.astype(str).where(series.notna()))
    return np.array([*_among([*map(level_key, distinct)], keys, ranges), False])[positions]


def _read(
    wanted: Sequence[Any], labels: Mapping[Any, str], name: Hashable
) -> tuple[set[Hashable], list[list[float]]]:
    """The keys of the wanted codes and of the wanted labels' codes, and the ends of each range."""
    if unusable := [code for code in wanted if isinstance(code, list | tuple | Mapping)]:
        raise OptionError(
            f"the codes for {name!r} include {unusable[0]!r}. List single values, and write "
            "a range as text: '97..99'."
        )
    keys = {level_key(code) for code in wanted}
    texts, codes = {level_key(c) for c in wanted if isinstance(c, str)}, set(map(level_key, labels))
    for value, label in labels.items():
        if (key := level_key(label)) in texts and key != level_key(value):
            if key in codes:
                raise OptionError(
                    f"{label!r} could mean two levels of {name!r}: that code, or the label of the "
                    f"code {value!r}. Give the code as a number."
                )
            keys.add(level_key(value))
    return keys, [
        sorted([float(ends[1] or -math.inf), float(ends[2] or math.inf)])
        for code in wanted
        if isinstance(code, str) and (ends := _RANGE.fullmatch(code)) and any(ends.groups())
    ]


def _among(held: list[Hashable], keys: set[Hashable], ranges: list[list[float]]) -> list[bool]:
    return [
        key in keys or (isinstance(key, float) and any(low <= key <= high for low, high in ranges))
        for key in held
    ]
