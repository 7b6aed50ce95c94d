"""An Excel worksheet, as a grid of cells."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from pymdam.common.limits import check_limit
from pymdam.errors import did_you_mean, listing
from pymdam.io.read.find_table import LEADING_ROWS, Grid, TextColumn, find_header
from pymdam.io.read.source import Source

LABEL_SHEET = "labels"
LABEL_HEADER = ("variable", "value", "label")
_FORMULA = object()


def read_worksheet(path: Path, source: Source) -> tuple[Grid, list[list[Any]]]:
    """The header and cells of the sheet with the data, and the rows of a sheet of labels."""
    with _workbook(path, source) as book:
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        labels = _labels(sheets)
        title = _chosen_title(sheets, source)
        rows = list(_rows(sheets[title], source))
    if any(cell is _FORMULA for row in rows for cell in row):
        with _workbook(path, source, computed=True) as book:
            _compute(rows, book[title], source)
    while rows and not rows[-1]:
        rows.pop()
    leading = rows[: LEADING_ROWS + max(source.heading_lines, default=0)]
    width = max(map(len, rows), default=0)
    at = find_header([row or [None] for row in leading], range(1, len(leading) + 1), source)
    check_limit("bytes", 8 * width * len(rows), f"{source.name} unpacked")
    header, *body = (row + [None] * (width - len(row)) for row in rows[at:])
    columns = [TextColumn.of([row[j] for row in body]) for j in range(width)]
    return Grid(header, columns, at + 2 + np.arange(len(body))), labels


def visible_sheets(path: Path, source: Source) -> list[str]:
    """The titles of the sheets that are not hidden."""
    with _workbook(path, source) as book:
        return [sheet.title for sheet in book.worksheets if sheet.sheet_state == "visible"]


@contextmanager
def _workbook(path: Path, source: Source, computed: bool = False) -> Iterator[Any]:
    import openpyxl

    parsing = source.parsing("an Excel workbook", "Save it again as .xlsx.")
    with parsing, path.open("rb") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
        with closing(openpyxl.load_workbook(file, read_only=True, data_only=computed)) as book:
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # some programs declare a wrong size
            yield book


def _labels(sheets: dict[str, Any]) -> list[list[Any]]:
    """Takes the sheet of labels that an export has out of `sheets`."""
    if LABEL_SHEET not in sheets or len(sheets) == 1:
        return []
    rows = [[*row, None, None, None][:3] for row in sheets[LABEL_SHEET].values]
    if not rows or tuple(rows[0]) != LABEL_HEADER:
        return []
    del sheets[LABEL_SHEET]
    return rows[1:]


def _chosen_title(sheets: dict[str, Any], source: Source) -> str:
    titles = list(sheets)
    if source.sheet is not None:
        numbered = {str(number): title for number, title in enumerate(titles, start=1)}
        wanted = str(source.sheet)
        if wanted not in sheets and wanted not in numbered:
            raise source.error(
                f"has no sheet {source.sheet!r}. It has {listing(titles)}, numbered from 1."
                + did_you_mean(wanted, titles)
            )
        return wanted if wanted in sheets else numbered[wanted]
    shown = [title for title in titles if sheets[title].sheet_state == "visible"] or titles
    if len(shown) == 1:
        return shown[0]
    sizes = {title: _leading_cells(sheets[title]) for title in shown}
    largest = max(sizes.values())
    rivals = [title for title in shown if sizes[title] > 0.5 * largest] or shown[:1]
    if len(rivals) > 1:
        raise source.error(f"has tables in the sheets {listing(rivals)}. Choose one with sheet.")
    if sum(size > 0 for size in sizes.values()) > 1:
        report = source.note if rivals[0] == shown[0] else source.warn
        report("sheet", f"the largest sheet, {rivals[0]!r}, was read. For another, set sheet.")
    return rivals[0]


def _leading_cells(sheet: Any) -> int:
    rows = sheet.iter_rows(max_row=5 * LEADING_ROWS, values_only=True)
    return sum(cell is not None for row in rows for cell in row)


def _rows(sheet: Any, source: Source) -> Iterator[list[Any]]:
    for number, cells in enumerate(sheet.iter_rows(), start=1):
        row = [_value(cell) for cell in cells]
        while row and row[-1] is None:
            row.pop()
        if row:
            source.check_size(number - 1, len(row))
        yield row


def _value(cell: Any) -> Any:
    value = cell.value
    if cell.data_type == "f":
        return _FORMULA
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int) and re.fullmatch("00+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))  # an identifier, shown with its zeros
    if isinstance(value, str) and "_x" in value:
        return re.sub("_x([0-9A-F]{4})_", lambda code: chr(int(code[1], 16)), value)
    return value


def _compute(rows: list[list[Any]], sheet: Any, source: Source) -> None:
    """Replace each formula in `rows` by the value that the spreadsheet last gave it."""
    for number, (row, cells) in enumerate(zip(rows, sheet.iter_rows(), strict=True), start=1):
        for at, cell in enumerate(cells[: len(row)]):
            if row[at] is _FORMULA:
                if cell.value is None and cell.data_type == "n":
                    raise source.error(
                        f"has a formula without a value in row {number}, column {at + 1}. "
                        "Open it in a spreadsheet program, and save it."
                    )
                row[at] = _value(cell)
