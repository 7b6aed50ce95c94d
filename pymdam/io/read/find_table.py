"""Where the table lies in a text file or a worksheet: its header, its rows, and what is neither."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress, zip_longest
from typing import Any

import numpy as np
import pandas as pd

from pymdam.common.arrays import Bools, Codes
from pymdam.errors import counted, listing
from pymdam.io.read.numbers import Readings, is_number
from pymdam.io.read.source import NoTable, Source

LEADING_ROWS = 200
"""How many rows are searched for the header."""

QUOTED_NA = "NA\u2060"
"""Stands for "NA" in quotes, which R writes for that text and never for a gap."""

_INVISIBLE = {0: None, 0x200B: None, 0xFEFF: None, 0xA0: " ", 0x202F: " "}
_FOOTER = re.compile(r"(sources?|notes?)\b.*|[#*] ?[^\W\d].* .*|```|\(\d+ rows?.*\)", re.I | re.S)
_TOTAL = re.compile(r"(grand )?totals?:?|sum:?", re.IGNORECASE)


def clean(value: Any) -> Any:
    """A cell without outer spaces or invisible characters, and with its accents composed."""
    if not isinstance(value, str):
        return "" if value is None else value
    if not value.isascii() or "\0" in value:
        value = unicodedata.normalize("NFC", value).translate(_INVISIBLE)
    return value.strip()


@dataclass(frozen=True)
class TextColumn:
    """One column, as its distinct `values` and each row's position among them."""

    codes: Codes
    values: list[Any]

    @classmethod
    def of(cls, cells: Sequence[Any]) -> TextColumn:
        codes, values = pd.factorize(np.array(["" if c is None else c for c in cells], object))
        return cls(codes, [clean(value) for value in values])

    def __getitem__(self, row: int) -> Any:
        return self.values[self.codes[row]]

    def take(self, rows: Bools) -> TextColumn:
        used = np.bincount(self.codes[rows], minlength=len(self.values)) > 0
        values = list(compress(self.values, used.tolist()))
        return TextColumn((np.cumsum(used) - 1)[self.codes[rows]], values)

    @cached_property
    def counts(self) -> Codes:
        return np.bincount(self.codes, minlength=len(self.values))

    @cached_property
    def blank(self) -> Bools:
        """Which of `values` are empty."""
        return np.array([value == "" for value in self.values], dtype=bool)

    @cached_property
    def readings(self) -> Readings:
        return Readings.of(self.values)


@dataclass(frozen=True)
class Grid:
    """A header and the cells below it. `lines` has each row's number in the file, from 1.

    `delimiter` is None for a worksheet.
    """

    header: list[Any]
    columns: list[TextColumn]
    lines: Codes
    delimiter: str | None = None

    def row(self, number: int) -> list[Any]:
        return [column[number] for column in self.columns]

    def take(self, rows: Bools) -> Grid:
        if rows.all():
            return self
        columns = [column.take(rows) for column in self.columns]
        return replace(self, columns=columns, lines=self.lines[rows])

    def place(self, column: TextColumn, code: int) -> str:
        """Where a value first occurs, as ``'abc' on line 12``."""
        line = self.lines[np.argmax(column.codes == code)]
        text = str(column.values[code]).replace(QUOTED_NA, "NA")
        return f"{text[:60]!r} on {'line' if self.delimiter else 'row'} {line}"


def find_header(rows: Sequence[Sequence[Any]], lines: Sequence[int], source: Source) -> int:
    """Which of the leading rows names the columns: the first that is as full as any other."""
    cells = [list(map(clean, row)) for row in rows]
    filled = [[cell for cell in row if cell != ""] for row in cells]
    if source.heading_lines:
        line = source.heading_lines[0]
        if line not in lines or not filled[lines.index(line)]:
            raise source.error(f"has no column names on line {line}. Correct header.")
        return lines.index(line)
    if not any(filled):
        raise source.error("is empty.", NoTable)
    widest = max(map(len, filled))
    found = next(at for at, row in enumerate(filled) if len(row) == widest)
    wordy = [bool(row) and not any(map(is_number, row)) for row in filled]
    above = [at for at in range(found) if filled[at]]
    if above and (not wordy[found] or _recurs(cells[found], cells[found + 1 :])):
        # That was a row of data, so the header leaves some column unnamed.
        named = [at for at in above if wordy[at] and 2 * len(filled[at]) >= widest]
        named = [at for at in named if not _recurs(cells[at], cells[at + 1 :]) or at == named[0]]
        fullest = max((len(filled[at]) for at in named), default=0)
        found = next((at for at in named if len(filled[at]) == fullest), found)
    if above and len(filled[above[0]]) == widest - 1 and cells[above[0]][0] == "":
        found = above[0]  # R leaves the column of row names unnamed
    if _repeats(filled[found]) and found + 1 < len(rows) and wordy[found + 1]:
        below = filled[found + 1]
        if len(below) == widest and not _repeats(below) and not all(wordy[found + 1 :]):
            found += 1  # names of groups of columns, above the columns' own
    while found and wordy[found - 1] and _completes(cells[found - 1], cells[found]):
        found -= 1
    if skipped := [row for row in filled[:found] if row]:
        report = source.warn if max(map(len, skipped)) > 2 else source.note
        report(
            "title",
            f"line {lines[found]} was taken for the column names, and what is above it was "
            f"skipped, from {str(skipped[0][0])[:40]!r} on. If that is wrong, set header.",
        )
    return found


def _recurs(row: Sequence[Any], later: Sequence[Sequence[Any]]) -> bool:
    """Whether all of a row's cells but one occur again in their columns, as answers do."""
    again = [
        any(other[at : at + 1] == [cell] for other in later)
        for at, cell in enumerate(row)
        if cell != ""
    ]
    return sum(again) >= max(len(again) - 1, 2)


def _completes(upper: Sequence[Any], lower: Sequence[Any]) -> bool:
    """Whether a row of headings is needed to tell apart the columns of the one below it."""
    pairs = [pair for pair in zip_longest(upper, lower, fillvalue="") if pair != ("", "")]
    own = [below for _, below in pairs]
    unnamed = "" in own[1:] or (own[0] == "" and any(above == "" for above, _ in pairs))
    return sum(above != "" for above, _ in pairs) > 1 and (unnamed or _repeats(own))


def is_footer(row: Sequence[Any]) -> bool:
    """Whether a row holds nothing but a remark, such as the source of the figures."""
    filled = [cell for cell in map(clean, row) if cell != ""]
    return len(filled) == 1 and filled[0] == clean(row[0]) and bool(_FOOTER.fullmatch(str(row[0])))


def trim(grid: Grid, source: Source, units: bool = False) -> Grid:
    """The table alone: without empty rows and columns, or remarks below it.

    If the rows are sampled `units`, an empty one may be a nonrespondent, and totals are left out.
    """
    used = [
        at
        for at, (name, column) in enumerate(zip(grid.header, grid.columns, strict=True))
        if clean(name) != "" or not column.blank.all()
    ]
    header = [clean(grid.header[at]) for at in used]
    grid = replace(grid, header=header, columns=[grid.columns[at] for at in used])
    empty = np.logical_and.reduce([column.blank[column.codes] for column in grid.columns])
    if not (units and empty.any() and _keeps_empty(empty, grid, source)):
        grid = grid.take(~empty)
    kept = np.ones(len(grid.lines), dtype=bool)
    for number, what in _last_rows(grid, units).items():
        kept[number] = False
        start = next(str(cell) for cell in grid.row(number) if cell != "")
        message = f"line {grid.lines[number]} ({start[:40]!r}) was skipped as {what}."
        source.warn("row skipped", message)
    if not kept.any():
        raise source.error(
            f"has the columns {listing(grid.header)}, but no rows below them.", NoTable
        )
    return grid.take(kept)


def _keeps_empty(empty: Bools, grid: Grid, source: Source) -> bool:
    """A few empty rows, or a block at the end, are layout. Many at odd places are records."""
    if source.empty_rows is not None:
        return source.empty_rows == "keep"
    runs = np.diff(np.flatnonzero(~empty)) - 1
    keep = np.count_nonzero(runs) >= max(10, 0.02 * len(empty)) and runs.min() != runs.max()
    found = f"{counted(int(empty.sum()), 'empty row')} (line {listing(grid.lines[empty], most=3)})"
    source.warn(
        "empty rows",
        f"kept {found}, as units with no answer. If they are not, set empty_rows to 'skip'."
        if keep
        else f"skipped {found}. If they are unit nonrespondents, set empty_rows to 'keep'.",
    )
    return bool(keep)


def _last_rows(grid: Grid, units: bool) -> dict[int, str]:
    found, last = {}, len(grid.lines) - 1
    while last > 0 and len(grid.columns) > 1:
        if is_footer(grid.row(last)):
            found[last] = "a remark"
        elif units and _is_total(grid, last):
            found[last] = "a row of totals"
        else:
            break
        last -= 1
    return found


def _is_total(grid: Grid, number: int) -> bool:
    """Whether a row starts with a word for totals, and holds a sum or lacks what others have."""
    first, *rest = [column for column in grid.columns if column[number] != ""] or grid.columns[:1]
    if first.counts[first.codes[number]] > 1 or not _TOTAL.fullmatch(str(first[number])):
        return False
    if not all(is_number(column[number]) for column in rest):
        return False
    for column in grid.columns:
        for numbers in (column.readings.point, column.readings.comma):
            values = numbers[column.codes]
            if values[number] and np.isclose(values[number], np.nansum(values[:number]), 1e-3):
                return True
        if column[number] == "" and not column.blank[column.codes[:number]].any():
            return True
    return not rest


def _repeats(cells: Sequence[Any]) -> bool:
    return max(Counter(cells).values()) > 1
