"""A file of margins, as the table that `impute` takes."""

from __future__ import annotations

import re
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pymdam.common.arrays import Bools, Floats
from pymdam.errors import FileError, MarginError, listing
from pymdam.io.paths import PathLike, add_origin, existing_file
from pymdam.io.read.api import read_contents, sheet_titles
from pymdam.io.read.column_types import GAP_SPELLINGS, column_names, decimal_mark
from pymdam.io.read.find_table import QUOTED_NA, Grid, TextColumn, trim
from pymdam.io.read.numbers import is_number
from pymdam.io.read.source import NoTable, Source
from pymdam.survey.columns import level_key, level_text
from pymdam.survey.margins import layouts
from pymdam.survey.margins.table import standardised

_PLUS_OR_MINUS = re.compile(r"^(±|\+/-) ?")
_DEFAULT_TITLE = re.compile(r"(sheet|tab(le|elle)?|feuil|hoja|blad)? ?\d*|margins?", re.IGNORECASE)
_MOST_CROSSED_ROWS = 100


def read_margins(path: PathLike, confidence: float | None = None, **options: Any) -> pd.DataFrame:
    """The columns variable, level and value, any of group, by, sd and se, and the file's others.

    Levels stay text, so "NA" and "None" are levels. `confidence` is that of any margins of error,
    and `options` are the encoding, delimiter, decimal, header and sheet of `read`.
    """
    source = Source(existing_file(path), **options)
    titles = sheet_titles(source) if source.sheet is None else []
    if len(titles) > 1:
        table = _from_sheets(source, titles, confidence)
    else:
        table = _from_table(source, confidence)
    source.log.emit()
    table = table.reset_index(drop=True)
    table.attrs = add_origin({}, [source.path])
    return table


def _from_sheets(source: Source, titles: list[str], confidence: float | None) -> pd.DataFrame:
    """Every sheet that holds margins. A sheet's title names a variable that its table does not."""
    tables, unused = {}, []
    for title in titles:
        named = layouts.UNNAMED if _DEFAULT_TITLE.fullmatch(title) else title
        try:
            tables[title] = _from_table(replace(source, sheet=title), confidence, named)
        except NoTable:
            unused.append(title)
    if not tables:
        raise source.error(
            f"has no margins in the sheets {listing(titles)}. Head a table's columns 'variable', "
            "'level' and 'value', with one row for each level."
        )
    if unused:
        source.warn("sheet", f"no margins were found in {listing(unused)}, which went unused.")
    table = pd.concat(tables)
    keys = [table[name].map(level_text) for name in ("variable", "level", "group") if name in table]
    cells = pd.concat(keys, axis=1)[table["variable"] != layouts.UNNAMED].reset_index(level=0)
    cells = cells.drop_duplicates()
    if (twice := cells.duplicated(list(cells)[1:], keep=False)).any():
        rivals = cells[twice.to_numpy()].iloc[:, 0].unique()
        raise source.error(
            f"has margins for one variable in the sheets {listing(rivals)}. Choose one with sheet."
        )
    return table


def _from_table(
    source: Source, confidence: float | None, title: str = layouts.UNNAMED
) -> pd.DataFrame:
    grid = read_contents(source, ragged=True)[0]
    grid = trim(grid if isinstance(grid, Grid) else _as_grid(grid), source)
    try:
        table = standardised(_long_table(grid, source, title), confidence)
    except MarginError as error:
        kind = NoTable if isinstance(error, layouts.Unrecognised) else FileError
        raise kind(f"In {source.name}, {error}") from None
    for name in ("variable", "level", "value"):
        if (empty := table[name].isna().to_numpy()).any():
            raise source.error(f"has no {name} on line {table.index[empty][0]}. Fill it in.")
    for name in table.columns.difference(layouts.NUMBERS, sort=False):
        table[name] = table[name].map(level_text, na_action="ignore").astype(object)
        if name not in ("variable", "level"):
            table[name] = _without_r_gaps(table[name], table["variable"])
    return table[~_spare_totals(table)]


def _long_table(grid: Grid, source: Source, title: str) -> pd.DataFrame:
    """One row for each level, with its numbers read."""
    table = layouts.one_row_a_level(_cells(grid, source), _may_be_number, title)
    if "value" not in table.attrs["headings"] and len(grid.lines) > _MOST_CROSSED_ROWS:
        raise NoTable(
            f"{source.name} has {len(grid.lines):,} rows and no column 'value', so it does not "
            "look like margins. Head its columns 'variable', 'level' and 'value'."
        )
    stray = table["level"].isna() & table["variable"].map(_is_total)
    for line in table.index[stray]:
        source.warn("row skipped", f"line {line} was skipped as a row of totals.")
    return _with_numbers(table[~stray].copy(), grid, source)


def _spare_totals(table: pd.DataFrame) -> Bools:
    """The rows of totals that cannot be levels, as the others make up the whole without them."""
    named = table["level"].map(_is_total).to_numpy(bool)
    keys = table.columns.intersection(["variable", "by", "group"])
    groups = [table[key].map(level_key).map(str).to_numpy() for key in keys]
    others = table["value"].mask(named, 0).groupby(groups).transform("sum").to_numpy()
    whole = np.isin(table["value"], (1, 100)) & np.isclose(
        others, table["value"], rtol=layouts.ROUNDING
    )
    return named & whole


def _as_grid(frame: pd.DataFrame) -> Grid:
    columns = [
        TextColumn.of(series.astype(object).where(series.notna(), None).tolist())
        for _, series in frame.items()
    ]
    return Grid(list(frame.columns), columns, np.arange(1, len(frame) + 1))


def _cells(grid: Grid, source: Source) -> pd.DataFrame:
    """Labelled by line, and without R's row numbers."""
    names = column_names(grid.header, source, numbers_too=True)
    columns = {}
    for name, cells in zip(names, grid.columns, strict=True):
        values = ["NA" if value == QUOTED_NA else value for value in cells.values]
        columns[name] = np.array(values, dtype=object)[cells.codes]
    table = pd.DataFrame(columns, grid.lines, dtype=object)
    first = list(map(level_key, table.iloc[:, 0]))
    counting = any(first == list(range(start, start + len(first))) for start in (0, 1))
    listed = any(layouts.role_of(name) and not _is_total(name) for name in names)
    if counting and listed and grid.header[0] == "" and len(names) > 2:
        return table.iloc[:, 1:]
    return table


def _may_be_number(cell: Any) -> bool:
    return is_number(cell) or str(cell).casefold() in GAP_SPELLINGS


def _is_total(text: Any) -> bool:
    return bool(layouts.TOTAL.fullmatch(str(text)))


def _without_r_gaps(groups: pd.Series, variables: pd.Series) -> pd.Series:
    """R writes NA as the group of a margin that has none. Beside other groups, it is one."""
    return groups.mask((groups == "NA").groupby(variables.to_numpy()).transform("all"), None)


def _with_numbers(table: pd.DataFrame, grid: Grid, source: Source) -> pd.DataFrame:
    grid = replace(grid, lines=table.index.to_numpy())
    numeric = {
        name: TextColumn.of([_PLUS_OR_MINUS.sub("", c) if isinstance(c, str) else c for c in cells])
        for name, cells in table.items()
        if name in layouts.NUMBERS
    }
    marks = {mark for cells in numeric.values() for mark in cells.readings.marks()}
    percent = {name: table[name].map(lambda c: "%" in str(c)).to_numpy(bool) for name in numeric}
    for name, cells in numeric.items():
        table[name] = _numbers(name, cells, grid, marks, source)
    if "percent" not in table:
        percent.pop("confidence", None)
        keys = table.columns.difference(["level", *layouts.NUMBERS])
        groups = table.groupby([table[key].map(str).to_numpy() for key in keys], sort=False)
        for rows in groups.indices.values():
            _to_one_scale(table, rows, percent, source)
    return table


def _numbers(
    name: Hashable, cells: TextColumn, grid: Grid, marks: set[str], source: Source
) -> Floats:
    readings = cells.readings
    for at in np.flatnonzero(~readings.numeric & ~cells.blank):
        if str(cells.values[at]).casefold() not in GAP_SPELLINGS:
            raise source.error(
                f"has the {name} {grid.place(cells, int(at))}, which is not a number. Correct it."
            )
    if len(readings.marks()) > 1 and readings.ambiguous.any():
        marks = readings.marks()
    return readings.under(decimal_mark(name, cells, grid, marks, source))[cells.codes]


def _to_one_scale(
    table: pd.DataFrame, rows: np.ndarray, percent: dict[Hashable, Bools], source: Source
) -> None:
    """Put one margin's percentages on the scale of its other numbers."""
    values, signed = table["value"].to_numpy()[rows], percent["value"][rows]
    if not any(marked[rows].any() for marked in percent.values()) or (
        signed.all() and all(marked[rows].any() for marked in percent.values())
    ):
        return
    named = table["level"].iloc[rows].map(_is_total).to_numpy(bool)

    def sums_to(whole: float, numbers: Floats) -> bool:
        return any(
            abs(part.sum() / whole - 1) < layouts.ROUNDING for part in (numbers, numbers[~named])
        )

    if not signed.all() and sums_to(1, np.where(signed, values / 100, values)):
        for column, marked in percent.items():
            table.iloc[rows[marked[rows]], table.columns.get_loc(column)] /= 100
    elif not sums_to(100, values):
        raise source.error(
            f"has percent signs in the margin for {table['variable'].iloc[rows[0]]!r}, whose "
            f"values sum to {values.sum():g}. Percentages must sum to 100, and the sd or se of "
            "totals must be totals too."
        )
