"""`read`: any supported file as a DataFrame with its labels."""

from __future__ import annotations

import dataclasses
import json
from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from pandas.api import types

from pymdam.common.limits import check_limit
from pymdam.errors import MarginError, did_you_mean, listing
from pymdam.io.paths import PathLike, add_origin, existing_file, protect
from pymdam.io.r.read_frames import read_r
from pymdam.io.read.archives import unpacked
from pymdam.io.read.column_types import GAP_SPELLINGS, as_frame
from pymdam.io.read.column_warnings import warn_of_columns
from pymdam.io.read.excel import read_worksheet, visible_sheets
from pymdam.io.read.find_table import Grid, clean, trim
from pymdam.io.read.headings import with_headings
from pymdam.io.read.missing_values import settle_gaps
from pymdam.io.read.readstat import read_catalogue, read_labelled
from pymdam.io.read.source import Source
from pymdam.io.read.text import read_delimited
from pymdam.survey.by_column import EVERY_COLUMN, is_named
from pymdam.survey.columns import is_numeric, level_key
from pymdam.survey.gaps import suspect_codes
from pymdam.survey.gaps.reasons import GAPS
from pymdam.survey.margins.declared import JOINT, level_parts
from pymdam.survey.margins.table import as_margins

_EXTENSIONS = {
    **dict.fromkeys(
        ("", ".csv", ".tsv", ".txt", ".tab", ".dat", ".psv", ".fwf", ".asc", ".prn"), "text"
    ),
    **dict.fromkeys((".xlsx", ".xlsm"), "excel"),
    **dict.fromkeys((".parquet", ".pq"), "parquet"),
    **dict.fromkeys((".rds", ".rda", ".rdata"), "r"),
    **{f".{kind}": kind for kind in ("sav", "por", "dta", "sas7bdat", "sas7bcat", "xpt")},
    ".zsav": "sav",
}
_SIGNATURES = {
    b"PK\x03\x04": "excel",
    b"PAR1\x15": "parquet",
    b"$FL2": "sav",
    b"$FL3": "sav",
    b"<stata_dta>": "dta",
    b"HEADER RECORD*": "xpt",
    b"RDX2\n": "r",
    b"RDX3\n": "r",
    b"X\n\x00\x00\x00": "r",
}


def read(
    path: PathLike,
    *,
    missing: Mapping[Hashable, Any] | Sequence[Any] | None = None,
    not_missing: Mapping[Hashable, Any] | Sequence[Any] | None = None,
    text: Sequence[Hashable] | str | None = None,
    numeric: Sequence[Hashable] | str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header: int | Sequence[int] | None = None,
    sheet: str | int | None = None,
    catalog: PathLike | None = None,
    empty_rows: str | None = None,
    not_applicable: Mapping[Hashable, Any] | Sequence[Any] | bool | None = None,
) -> pd.DataFrame:
    """Read CSV, TSV, Excel, Parquet, SPSS, Stata, SAS, RDS or RData, compressed or not.

    Labelled columns keep their codes. The labels are in ``attrs["value_labels"]`` and
    ``attrs["variable_labels"]``. The file's own missing values become gaps, and values that
    look like undeclared ones draw a warning. pymdam will not write over the file afterwards.

    Parameters
    ----------
    path
        The file. Its extension gives the format.
    missing
        More missing values: ``{"educ": [7, 9], "income": ["9997..9999", "Refused"]}``. A plain
        list, or the column ``"*"``, applies to every column.
    not_missing
        Answers that would be taken for gaps, in the same form: text such as "NA", or a code that
        the file declares missing or labels as not applicable.
    not_applicable
        Further codes that mean "does not apply", in the same form. For a column, True adds its
        blank cells, and False makes all such cells ordinary gaps. These cells are empty, and
        `impute` leaves them so. Default: the codes whose labels say so.
    text, numeric
        Columns of a text file or a worksheet to keep as text, or to read as numbers.
    encoding, delimiter, decimal
        For a file in which they cannot be recognised. `decimal` is "." or ",".
    header
        The line that holds the column names, counted from 1. A list, such as ``[1, 2]`` or ``[1]``,
        gives all the lines of headings, so that none is guessed.
    sheet
        An Excel sheet, by name or by number from 1, or a data frame in an RData file.
    catalog
        A SAS catalogue of formats. Default: one with the file's name, or ``formats.sas7bcat``.
    empty_rows
        "keep" rows of empty cells, as unit nonrespondents, or "skip" them. Default: keep them
        if they are many and scattered, and warn either way.

    Returns
    -------
    DataFrame
        The survey, ready for `impute`.

    Examples
    --------
    >>> import pathlib, pymdam as md
    >>> _ = pathlib.Path("ages.csv").write_text("id;age\\n1;34\\n2;999\\n")
    >>> md.read("ages.csv", missing={"age": [999]})["age"].tolist()
    [34.0, nan]
    """
    path = existing_file(path)
    source = Source(**locals())
    contents, label_rows = read_contents(source)
    if isinstance(contents, Grid):
        grid, questions = with_headings(trim(contents, source, units=True), source)
        frame, labels = as_frame(grid, source), _sheet_labels(label_rows)
        labels["variable_labels"] |= questions
    else:
        # pandas copies attrs at every step, which is slow when they hold many labels.
        frame, labels = contents, contents.attrs
        frame.attrs = {}
        _tidy_text(frame)
    _check_names(frame, source)
    attrs = {**labels, **_own_labels(frame, labels)}
    settle_gaps(frame, attrs, source)
    if events := warn_of_columns(frame, attrs["value_labels"], source):
        attrs[suspect_codes.READ_EVENTS] = [dataclasses.asdict(event) for event in events]
    frame.attrs = add_origin(attrs, [source.path])
    return frame


def sheet_titles(source: Source) -> list[str]:
    """A workbook's visible sheets. Other files have none."""
    with unpacked(source) as (path, extension):
        return visible_sheets(path, source) if _kind(path, extension, source) == "excel" else []


def read_contents(source: Source, ragged: bool = False) -> tuple[Grid | pd.DataFrame, list[Any]]:
    """A grid of cells, or a DataFrame if the format has types; and a workbook's rows of labels."""
    protect(source.path)
    with unpacked(source) as (path, extension):
        match kind := _kind(path, extension, source):
            case "text":
                return read_delimited(path, source, ragged), []
            case "excel":
                return read_worksheet(path, source)
            case "parquet":
                return _read_parquet(path, source), []
            case "r":
                return read_r(path, source), []
            case "sas7bcat":
                return read_catalogue(path, source), []
        return read_labelled(path, source, kind), []


def levels_like_gaps(margins: object) -> dict[Hashable, list[str]]:
    """The `not_missing` that margins imply: a level that has a population share is an answer."""
    found: dict[Hashable, list[str]] = {}
    try:
        declared = as_margins(margins)
    except MarginError:  # the data may settle it, and otherwise `impute` says so
        return found
    for margin in declared:
        groups = margin.values if margin.grouped else {None: margin.values}
        names = [name.strip() for name in margin.name.split(JOINT)]
        pairs: list[tuple[Any, Any]] = [(margin.by or EVERY_COLUMN, group) for group in groups]
        for level in (level for values in groups.values() for level in values):
            pairs += zip(names, level_parts(level, len(names)), strict=False)
        for name, level in pairs:
            if str(level).strip().casefold() in GAP_SPELLINGS:
                found.setdefault(name, []).append(str(level))
    return found


def _kind(path: Path, extension: str, source: Source) -> str:
    """The format, by the file's first bytes where they tell, and otherwise by its extension."""
    with path.open("rb") as file:
        start = file.read(16)
    if not start:
        raise source.error("is empty.")
    if extension in (".ods", ".xlsb") or start.startswith(b"\xd0\xcf\x11\xe0"):
        raise source.error(
            "is a spreadsheet of a kind that cannot be read, or has a password. "
            "Save it as .xlsx without one, or as CSV."
        )
    for signature, kind in _SIGNATURES.items():
        if start.startswith(signature):
            return kind
    if extension not in _EXTENSIONS:
        known = [name for name in _EXTENSIONS if name]
        raise source.error(
            f"has an extension that cannot be read. Use one of {', '.join(known)}."
            + did_you_mean(extension, known)
        )
    return _EXTENSIONS[extension]


def _read_parquet(path: Path, source: Source) -> pd.DataFrame:
    import pyarrow.parquet as pq

    with source.parsing("a Parquet file"), path.open("rb") as stream:
        file = pq.ParquetFile(stream)
        rows, columns = file.metadata.num_rows, file.metadata.num_columns
        source.check_size(rows, columns)
        check_limit("bytes", 8 * rows * columns, f"{source.name} unpacked")
        frame = file.read().to_pandas()
        frame.attrs = json.loads((file.schema_arrow.metadata or {}).get(b"PANDAS_ATTRS", b"{}"))
        for stale in (suspect_codes.READ_EVENTS, GAPS):
            frame.attrs.pop(stale, None)
    return frame


def _tidy_text(frame: pd.DataFrame) -> None:
    """SPSS, Stata and SAS have no gap for text but the empty string, and pad it with spaces."""
    for name, series in list(frame.items()):
        if isinstance(series.dtype, pd.CategoricalDtype):
            blank = [level for level in series.cat.categories if clean(level) == ""]
            if blank:
                frame[name] = series.cat.remove_categories(blank)
        elif types.infer_dtype(series, skipna=True) == "string":
            stripped = series.str.strip()
            frame[name] = stripped.mask(stripped.isin([""]))


def _check_names(frame: pd.DataFrame, source: Source) -> None:
    for option in ("missing", "not_applicable", "text", "numeric"):
        for wanted in getattr(source, option):
            if not any(is_named(name, [wanted]) for name in frame.columns):
                raise source.error(
                    f"has no column {wanted!r} (named in {option})."
                    + (did_you_mean(wanted, frame.columns) or f" It has {listing(frame.columns)}.")
                )


def _sheet_labels(rows: list[Any]) -> dict[Hashable, Any]:
    values: dict[str, dict[Any, str]] = {}
    for name, value, label in rows:
        if value is not None:
            values.setdefault(str(name), {})[value] = label
    variables = {str(name): label for name, value, label in rows if value is None}
    return {"value_labels": values, "variable_labels": variables}


def _own_labels(frame: pd.DataFrame, attrs: Mapping[Hashable, Any]) -> dict[Hashable, Any]:
    """The labels that exist, by the columns' own names, and with a numeric column's codes."""
    given_values, given_names = attrs.get("value_labels", {}), attrs.get("variable_labels", {})
    value_labels, variable_labels = {}, {}
    for name in frame.columns:
        if label := given_names.get(str(name)):
            variable_labels[name] = label
        if labels := given_values.get(str(name)):
            numeric = is_numeric(frame[name])
            value_labels[name] = {_code(key) if numeric else key: v for key, v in labels.items()}
    return {"value_labels": value_labels, "variable_labels": variable_labels}


def _code(value: Any) -> Any:
    key = level_key(value)
    return value if not isinstance(key, float) else int(key) if key.is_integer() else key
