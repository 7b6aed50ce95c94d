"""Writers of CSV, Parquet, Excel and R data frames."""

from __future__ import annotations

import bz2
import datetime
import gzip
import json
import lzma
import math
import re
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from pymdam.errors import FileError
from pymdam.io.read.excel import LABEL_HEADER, LABEL_SHEET
from pymdam.io.write.blocks import Blocks, as_numbers, as_texts, distinct_texts, is_boolean
from pymdam.io.write.formulas import FORMULA_STARTS, FormulaGuard
from pymdam.survey.columns import is_numeric, level_text

COMPRESSORS: dict[str, Any] = {
    ".gz": lambda file: gzip.GzipFile("", "wb", 6, file, mtime=0),
    ".bz2": lambda file: bz2.BZ2File(file, "wb"),
    ".xz": lambda file: lzma.LZMAFile(file, "wb", preset=3),  # noqa: SIM115 - the caller closes it
}
_SHEET_ROWS, _SHEET_COLUMNS, _CELL_LENGTH = 1_048_576, 16_384, 32_767
_NOT_IN_XML = re.compile("[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-F]{4}_)")


def write_delimited(
    blocks: Blocks, path: Path, delimiter: str = ",", escape_formulas: bool = False
) -> None:
    """UTF-8, with text in quotes, every digit of a number, and nothing for a gap."""
    import pyarrow.csv

    guarded = FormulaGuard(escape_formulas)

    def column(series: pd.Series) -> pa.Array:
        if series.dtype.kind in "iuf" and not isinstance(series.dtype, pd.SparseDtype):
            return pa.array(series.astype("float32") if series.dtype == "float16" else series)
        if is_boolean(series):
            truths = as_texts(series).str.upper()
            return pa.array(truths, pa.large_string(), from_pandas=True)
        if (numbers := as_numbers(series)) is not None:
            return pa.array(numbers, from_pandas=True)
        codes, texts = pd.factorize(as_texts(series))
        distinct = pa.array([guarded(text) for text in texts], pa.large_string())
        return distinct.take(pa.array(codes, mask=codes < 0))

    with ExitStack() as stack:
        file = stack.enter_context(path.open("wb"))
        if compressor := COMPRESSORS.get(path.suffix.lower()):
            file = stack.enter_context(compressor(file))
        for at, block in enumerate(blocks):
            names = [guarded(name) for name in block.columns]
            table = pa.table([column(series) for _, series in block.items()], names=names)
            options = pyarrow.csv.WriteOptions(include_header=at == 0, delimiter=delimiter)
            pyarrow.csv.write_csv(table, file, options)
    guarded.warn("For spreadsheets write .xlsx, or set escape_formulas.")


def write_parquet(blocks: Blocks, path: Path) -> None:
    """A row group for each data set. The labels go where pandas keeps a DataFrame's attrs."""
    import pyarrow.parquet as pq

    value_labels = {
        name: {level_text(value): label for value, label in labels.items()}
        for name, labels in blocks.value_labels.items()
    }
    attrs = {"value_labels": value_labels, "variable_labels": blocks.variable_labels}
    with ExitStack() as stack:
        writer = None
        for block in blocks:
            columns = {name: _for_parquet(series) for name, series in block.items()}
            table = pa.Table.from_pandas(pd.DataFrame(columns, copy=False), preserve_index=False)
            if writer is None:
                metadata = {
                    **table.schema.metadata,
                    b"PANDAS_ATTRS": json.dumps(attrs, default=str),
                }
                schema = table.schema.with_metadata(metadata)
                writer = stack.enter_context(pq.ParquetWriter(path, schema, compression="zstd"))
            writer.write_table(table.cast(writer.schema))


def _for_parquet(series: pd.Series) -> pd.Series:
    """A Parquet column has one type, so one that mixes several becomes text."""
    if isinstance(series.dtype, pd.SparseDtype):
        return series.sparse.to_dense()
    if isinstance(series.dtype, pd.CategoricalDtype) and series.cat.categories.dtype.kind == "O":
        return series.cat.rename_categories(distinct_texts(series.cat.categories))
    if series.dtype == object and (numbers := as_numbers(series)) is not None:
        return pd.Series(numbers)
    try:
        if series.dtype.kind in "Oc":
            pa.array(series)
    except (pa.ArrowException, OverflowError):
        return as_texts(series).astype("string")
    return series


def write_excel(blocks: Blocks, path: Path) -> None:
    """A sheet of data and a sheet of labels. Text is typed as text, and is never a formula."""
    from openpyxl import Workbook

    if blocks.rows >= _SHEET_ROWS:
        raise FileError(
            f"the export has {blocks.rows:,} rows, and a worksheet holds {_SHEET_ROWS - 1:,}. "
            "Write each imputation to its own file with separate, or use another format."
        )
    book = Workbook(write_only=True)
    sheet = book.create_sheet("data")
    sheet.freeze_panes = "A2"
    try:
        for at, block in enumerate(blocks):
            if block.shape[1] > _SHEET_COLUMNS:
                raise FileError(
                    f"a worksheet holds {_SHEET_COLUMNS:,} columns. Use another format."
                )
            if at == 0:
                _append(sheet, block.columns)
            for row in zip(*(_for_sheet(series) for _, series in block.items()), strict=True):
                _append(sheet, row)
    except BaseException:
        sheet.close()
        raise
    rows = [(name, None, label) for name, label in blocks.variable_labels.items()]
    rows += [(name, *pair) for name, own in blocks.value_labels.items() for pair in own.items()]
    if rows:
        sheet = book.create_sheet(LABEL_SHEET)
        for row in (LABEL_HEADER, *rows):
            _append(sheet, row)
    book.save(path)


def _for_sheet(series: pd.Series) -> list[Any]:
    numbers = as_numbers(series)
    if numbers is None and (is_numeric(series) or not _sheet_has_type(series)):
        return as_texts(series).tolist()
    series = series if numbers is None else pd.Series(numbers)
    return series.astype(object).where(series.notna(), None).tolist()


def _sheet_has_type(series: pd.Series) -> bool:
    """Booleans, and dates from 1900 on without a time zone."""
    return is_boolean(series) or all(
        isinstance(value, datetime.date) and value.year > 1900 and not getattr(value, "tzinfo", 0)
        for value in series.dropna().astype(object)
    )


def _append(sheet: Any, row: Any) -> None:
    sheet.append([_sheet_cell(sheet, value) for value in row])


def _sheet_cell(sheet: Any, value: Any) -> Any:
    if isinstance(value, float) and math.isinf(value):
        return str(value)
    if not isinstance(value, str):
        return value
    if len(value) > _CELL_LENGTH:
        raise FileError(
            f"the text {value[:30]!r}... is longer than the {_CELL_LENGTH:,} characters that a "
            "cell holds. Use another format."
        )
    text = _NOT_IN_XML.sub(lambda found: f"_x{ord(found[0]):04X}_", value)
    if not text.startswith((*FORMULA_STARTS, "#")):
        return text
    from openpyxl.cell import WriteOnlyCell

    cell = WriteOnlyCell(sheet, text)
    cell.data_type, cell.quotePrefix = "s", True
    return cell


def write_data_frame(blocks: Blocks, path: Path) -> None:
    """An RDS file of a plain data frame. R stores it by column, so it cannot be streamed."""
    from pymdam.io.r import write_objects as r

    frame = pd.concat(blocks, ignore_index=True)
    attrs = {"value_labels": blocks.value_labels, "variable_labels": blocks.variable_labels}
    columns = {name: r.labelled(r.vector(one), attrs, name, one) for name, one in frame.items()}
    r.write_rds(r.data_frame(columns, len(frame)), path)
