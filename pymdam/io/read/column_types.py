"""A grid of cells as a DataFrame: which are gaps, which columns are numbers, and their names."""

from __future__ import annotations

import datetime
import re
import unicodedata
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pymdam.common.arrays import Bools
from pymdam.errors import counted, listing
from pymdam.io.read.find_table import QUOTED_NA, Grid, TextColumn
from pymdam.io.read.numbers import is_number
from pymdam.io.read.source import Source
from pymdam.survey.by_column import is_named, skips_for, values_for
from pymdam.survey.columns import level_text
from pymdam.survey.gaps import marks as gap_marks
from pymdam.survey.gaps.wording import is_abbreviation, not_applicable_among

_ALWAYS_GAPS = {"nan", "<na>", "#n/a", "#null!"}
_MAYBE_GAPS = {"na", "n/a", "n.a.", "null", ".", r"\n", QUOTED_NA.casefold()}
GAP_SPELLINGS = _ALWAYS_GAPS | _MAYBE_GAPS
_TAGGED = re.compile(r"\.[a-z_]")
_SHEET_ERRORS = {"#div/0!", "#value!", "#ref!", "#name?", "#num!"}
# pandas warns of a frame in about this many pieces, and joining fewer only costs time.
_MOST_BLOCKS = 50
_ROW_NAMES = {"", "Unnamed: 0", "...1"}
_PADDED = re.compile(r"0\d+|\d{16,}")
_MOST_LEVELS = 100


@dataclass(frozen=True)
class _Column:
    """A column's distinct values, sorted into gaps, numbers and words."""

    name: str
    cells: TextColumn
    source: Source

    @cached_property
    def spellings(self) -> dict[int, str]:
        """The values that are neither empty nor numbers, folded, by their position."""
        others = np.flatnonzero(~self.cells.readings.numeric & ~self.cells.blank).tolist()
        return {at: str(self.cells.values[at]).casefold() for at in others}

    def spelled(self, wanted: Iterable[object]) -> Bools:
        folded = {str(word).strip().casefold() for word in wanted}
        found = np.zeros(len(self.cells.values), dtype=bool)
        found[[at for at, text in self.spellings.items() if text in folded]] = True
        return found

    @cached_property
    def kept(self) -> Bools:
        return self.spelled(values_for(self.name, self.source.not_missing))

    @cached_property
    def declared(self) -> Bools:
        return self.cells.blank | self.spelled(values_for(self.name, self.source.missing))

    @cached_property
    def skipped(self) -> Bools:
        """The text that means "does not apply", by its wording or because the user says so."""
        declared, worded = skips_for(self.name, self.source.not_applicable), []
        if declared != [] and len(self.spellings) <= _MOST_LEVELS:
            worded = not_applicable_among(self.spellings.values())
        worded = [text for text in worded if not is_abbreviation(text)]
        listed = declared if isinstance(declared, list) else []
        return (self.spelled(worded) & ~self.kept) | self.spelled(listed)

    @cached_property
    def words(self) -> Bools:
        """The values that stop the column from being numbers."""
        tagged = filter(_TAGGED.fullmatch, self.spellings.values())
        gaps = self.spelled([*GAP_SPELLINGS, *_SHEET_ERRORS, *tagged]) & ~self.kept
        if self.cells.readings.numeric.any():
            gaps |= self.skipped
        return ~(self.cells.readings.numeric | gaps | self.declared)

    @cached_property
    def padded(self) -> bool:
        """Whether the digits are a name: they have leading zeros, or more than a float holds."""
        numbers = [self.cells.values[at] for at in np.flatnonzero(self.cells.readings.numeric)]
        if not all(isinstance(n, int) or str(n).isdigit() for n in numbers):
            return False
        return any(isinstance(n, str) and _PADDED.fullmatch(n) for n in numbers)

    @cached_property
    def numeric(self) -> bool:
        if is_named(self.name, self.source.numeric):
            return True
        if self.words.any() or is_named(self.name, self.source.text) or self.padded:
            return False
        # "(1)" and "(2)" are levels; an accountant's negative numbers have positive company.
        bracketed = (str(v).startswith("(") for v in self.cells.values if is_number(v))
        return not (self.cells.readings.numeric.any() and all(bracketed))


def as_frame(grid: Grid, source: Source) -> pd.DataFrame:
    """Each column as numbers, booleans, dates or text. R's row names become the index."""
    names = column_names(grid.header, source)
    columns = [_Column(*pair, source) for pair in zip(names, grid.columns, strict=True)]
    numeric = [column for column in columns if column.numeric]
    marks = {mark for column in numeric for mark in column.cells.readings.marks()}
    # "NA" among words is a gap only where the file writes its gaps so.
    gaps = {
        text
        for c in numeric
        for at, text in c.spellings.items()
        if not (c.declared | c.skipped)[at]
    }
    if grid.delimiter and not any(column.cells.blank.any() for column in columns):
        gaps.add("na")
    gaps |= _ALWAYS_GAPS
    frame = pd.DataFrame(
        {
            c.name: _numbers(c, grid, marks) if c.numeric else _not_numbers(c, grid, gaps)
            for c in columns
        },
        copy=len(columns) > _MOST_BLOCKS,
    )
    first = frame[names[0]]
    if grid.header[0] in _ROW_NAMES and len(names) > 1 and first.is_unique and not first.hasnans:
        frame = with_row_names(frame.drop(columns=names[0]), pd.Index(first.rename(None)))
    return frame


def with_row_names(frame: pd.DataFrame, names: pd.Index) -> pd.DataFrame:
    """`frame` indexed by its row names, unless they only count the rows."""
    return frame if counts_rows(names) else frame.set_axis(names)


def counts_rows(index: pd.Index) -> bool:
    """Whether an index is no more than the rows' numbers, from 0 or from 1."""
    if index.name is not None or index.dtype.kind not in "iu" or index.hasnans:
        return False
    return any(np.array_equal(index, np.arange(start, start + len(index))) for start in (0, 1))


def column_names(header: Sequence[Any], source: Source, numbers_too: bool = False) -> list[str]:
    """The header as distinct names. With `numbers_too`, numbers there are no sign of data."""
    names = [level_text(name) or f"Unnamed: {at}" for at, name in enumerate(header)]
    numbers = [name for name in names if is_number(name)]
    if not numbers_too and source.header is None and 2 * len(numbers) >= len(names):
        problem = f"the first row ({listing(names, most=4)}) looks like data, not column names."
        if len(set(names)) < len(names) or not all(name.isdigit() for name in numbers):
            raise source.error(f"has no header: {problem} Add one, or set header=1 if it is one.")
        source.warn("header", f"{problem} If it is data, add a row of names above it.")
    if twice := [name for name, count in pd.Series(names).value_counts().items() if count > 1]:
        raise source.error(f"has more than one column named {listing(twice)}. Rename one.")
    return names


def decimal_mark(
    name: Hashable, cells: TextColumn, grid: Grid, marks: set[str], source: Source
) -> str:
    """The mark for values such as ``1,234``: the column's own, or else `marks`, the file's."""
    readings = cells.readings
    own = readings.marks()
    if source.decimal is not None:
        return source.decimal
    if len(own) == 1 or not readings.ambiguous.any():
        return min(own, default=".")
    at = int(np.argmax(readings.ambiguous))
    # Files with commas between fields come from places that write decimal points. There, "1,2"
    # in another column may be a list of answers, and is too little to make 1.234 a thousand.
    if marks == {"."} or (
        marks == {","} and not (grid.delimiter == "," and "." in cells.values[at])
    ):
        return min(marks)
    usual = grid.delimiter == "," or (grid.delimiter != ";" and "." in cells.values[at])
    if usual and not marks:
        return "."
    raise source.error(
        f"has {grid.place(cells, at)}, in {name!r}, which is {readings.point[at]:g} with a "
        f"decimal point and {readings.comma[at]:g} with a decimal comma. Set decimal to '.' or ','."
    )


def _numbers(column: _Column, grid: Grid, marks: set[str]) -> Any:
    name, cells, source = column.name, column.cells, column.source
    readings = cells.readings
    mark = decimal_mark(name, cells, grid, marks, source)
    numbers = readings.under(mark)
    misfits = readings.numeric & np.isnan(readings.point if mark == "." else readings.comma)
    if column.words.any() or (source.decimal and misfits.any()):
        at = int(np.argmax(column.words if column.words.any() else misfits))
        raise source.error(
            f"has {grid.place(cells, at)}, in {name!r}, which is not a number with the decimal "
            f"mark {mark!r}. Correct it, declare it in missing, or list the column in text."
        )
    if not source.decimal and "," in readings.marks() and ("." in marks or grid.delimiter == ","):
        at = int(np.argmax(readings.numeric & np.isnan(readings.point)))
        message = f"{grid.place(cells, at)} was read as {numbers[at]:g}."
        source.warn(
            "decimal comma", f"{message} If {name!r} is not numbers, list it in text.", name
        )
    if (errors := column.spelled(_SHEET_ERRORS) & ~column.declared).any():
        message = f"{name!r} has spreadsheet errors ({grid.place(cells, int(np.argmax(errors)))})"
        source.warn("spreadsheet error", f"{message}, which were read as missing.", name)
    if percents := sum(isinstance(value, str) and "%" in value for value in cells.values):
        report = source.note if percents == readings.numeric.sum() else source.warn
        report("percent", f"the percent signs in {name!r} were dropped: 48% is 48.", name)
    if (skipped := column.skipped).any():
        numbers = np.where(
            skipped, gap_marks.marks(np.uint8(gap_marks.BLANK) * skipped, skipped), numbers
        )
    whole = np.all((numbers == np.rint(numbers)) & (np.abs(numbers) <= 2**53))
    return (numbers.astype(np.int64) if whole else numbers)[cells.codes]


def _not_numbers(column: _Column, grid: Grid, gap_spellings: set[str]) -> Any:
    name, cells, source = column.name, column.cells, column.source
    among_digits = not column.words.any() and not is_named(name, source.text)
    spelled = ~cells.readings.numeric if among_digits else column.spelled(gap_spellings)
    gaps = (column.declared | (spelled & ~column.kept)) & ~column.skipped
    values = np.array([level_text(value) for value in cells.values], dtype=object)
    values[values == QUOTED_NA] = "NA"
    values[gaps] = np.nan
    if not is_named(name, source.text):
        answers = {column.spellings.get(at) for at in np.flatnonzero(~gaps).tolist()}
        if answers - _MAYBE_GAPS and answers - _MAYBE_GAPS <= {"true", "false"}:
            gaps = gaps | column.spelled(_MAYBE_GAPS)
            truths = pd.arrays.BooleanArray(column.spelled(["true"]), gaps)[cells.codes]
            return truths if gaps.any() else truths.to_numpy(dtype=bool)
        if all(isinstance(cells.values[at], datetime.datetime) for at in np.flatnonzero(~gaps)):
            return pd.to_datetime(values, format="ISO8601")[cells.codes]
        _review_words(column, grid, gaps)
        _merge_spellings(column, values, gaps)
    return pd.Series(values).take(cells.codes).reset_index(drop=True)


def _review_words(column: _Column, grid: Grid, gaps: Bools) -> None:
    name, cells, source = column.name, column.cells, column.source
    words, numbers = cells.counts[column.words].sum(), cells.counts[cells.readings.numeric].sum()
    if not words:
        message = f"{name!r} was kept as text, to keep every digit. If it is a quantity, list it"
        source.note("digits kept", f"{message} in numeric.", name)
        return
    stray = words <= max(1, 0.01 * numbers) or cells.readings.numeric.sum() > 20
    if stray and words < 0.5 * numbers and not column.kept.any():
        source.warn(
            "text among numbers",
            f"{name!r} is text, because {grid.place(cells, int(np.argmax(column.words)))} is not "
            f"a number ({counted(int(words), 'such cell')}). Correct it, declare it in missing, "
            "or list the column in text.",
            name,
        )
    doubtful = column.spelled(_MAYBE_GAPS) & ~gaps & ~column.kept & ~column.skipped
    if doubtful.any():
        source.warn(
            "level like a gap",
            f"{grid.place(cells, int(np.argmax(doubtful)))} is a level of {name!r}, since the file "
            "writes its gaps another way. Declare it in missing, or confirm it in not_missing.",
            name,
        )


def _merge_spellings(column: _Column, values: Any, gaps: Bools) -> None:
    """Give levels that differ only in case, spacing or a full stop their commonest spelling."""
    if len(values) > 3 * _MOST_LEVELS:
        return
    answers = pd.Series(column.cells.counts[~gaps], index=values[~gaps]).groupby(level=0).sum()
    spellings: dict[str, list[str]] = {}
    for text in sorted(answers.index, key=lambda text: (-answers[text], len(text.encode()))):
        key = " ".join(unicodedata.normalize("NFKC", text).casefold().split())
        spellings.setdefault(key.removesuffix("."), []).append(text)
    changes = {other: usual for usual, *others in spellings.values() for other in others}
    if changes and len(spellings) <= _MOST_LEVELS:
        values[:] = [changes.get(value, value) for value in values]
        examples = ", ".join(f"{a!r} as {b!r}" for a, b in list(changes.items())[:3])
        column.source.warn(
            "spellings merged",
            f"{column.name!r} spells a level in more than one way, and was read with {examples}. "
            "To keep them apart, list the column in text.",
            column.name,
        )
