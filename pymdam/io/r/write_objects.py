"""Columns and lists as R objects in an RDS file, written without R.

rdata does the serialising. Its own conversion of DataFrames is not used, because it loses
the order of factors, labels, dates and missing values.
"""

from __future__ import annotations

import gzip
import io
import os
import struct
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types
from rdata.conversion import ConverterFromPythonToR
from rdata.conversion.to_r import build_r_object
from rdata.missing import R_FLOAT_NA, R_INT_NA
from rdata.parser import RObject, RObjectType
from rdata.unparser._xdr import UnparserXDR

from pymdam.io.write.blocks import distinct_texts
from pymdam.survey.columns import is_numeric, level_key, to_floats


@dataclass(frozen=True)
class Structure:
    """A value with attributes, as R's ``structure`` makes."""

    value: Any
    attributes: Mapping[str, Any] = field(default_factory=dict)


class _Converter(ConverterFromPythonToR):
    def convert_to_r_sym(self, name: str) -> RObject:
        """Spelled out each time: a reference would depend on the order of conversion."""
        return build_r_object(RObjectType.SYM, value=self.convert_to_r_object(name.encode()))

    def convert_to_r_object(self, data: Any) -> RObject:
        if isinstance(data, np.ndarray) and data.dtype == object and data.ndim == 1:
            return build_r_object(RObjectType.STR, value=list(map(_string, data.tolist())))
        if not isinstance(data, Structure):
            return super().convert_to_r_object(data)
        bare = self.convert_to_r_object(data.value)
        return build_r_object(
            bare.info.type,
            value=bare.value,
            is_object="class" in data.attributes,
            attributes=self.convert_to_r_attributes({**data.attributes})
            if data.attributes
            else None,
        )


class _Unparser(UnparserXDR):
    """Takes strings that are serialised already, since rdata makes several arrays for each."""

    def unparse_r_object(self, obj: RObject | bytes) -> None:
        if isinstance(obj, bytes):
            self.file.write(obj)
        else:
            super().unparse_r_object(obj)


def _string(text: str | None) -> bytes:
    """A CHARSXP: flags that say ASCII or UTF-8, the length and the bytes (R Internals, 1.8)."""
    if text is None:
        return struct.pack(">ii", 9, -1)
    encoded = text.encode()
    return struct.pack(">ii", 0x40009 if text.isascii() else 0x8009, len(encoded)) + encoded


def write_rds(value: Any, path: str | os.PathLike[str]) -> None:
    """Write arrays, lists, dictionaries and `Structure`s. The bytes depend on `value` alone."""
    converted = _Converter().convert_to_r_data(value)
    with (
        open(path, "wb") as file,  # noqa: PTH123
        gzip.GzipFile("", "wb", compresslevel=2, fileobj=file, mtime=0) as packed,
        io.BufferedWriter(packed, 2**20) as buffered,  # type: ignore[arg-type, type-var, unused-ignore]
    ):
        _Unparser(buffered).unparse_r_data(converted)


def texts(items: Any) -> np.ndarray:
    """A character vector, in which None is NA. R's strings cannot hold a zero byte."""
    kept = [None if item is None else str(item).replace("\0", "") for item in items]
    return np.array(kept, dtype=object)


def named(values: Any, names: Sequence[str], **attributes: Any) -> Structure:
    """A vector or a list with names."""
    return Structure(values, {"names": texts(names), **attributes})


def matrix(values: np.ndarray, *names: Sequence[str] | None) -> Structure:
    """A matrix or an array, with the names of each dimension."""
    dimnames = [None if some is None else texts(some) for some in names]
    return Structure(values.ravel(order="F"), {"dim": np.array(values.shape), "dimnames": dimnames})


def data_frame(columns: Mapping[str, Any], rows: int | np.ndarray) -> Structure:
    """A data frame. `rows` is their count, or their names."""
    row_names = np.array([R_INT_NA, -rows], dtype=np.int32) if isinstance(rows, int) else rows
    attributes = {"class": "data.frame", "row.names": row_names}
    return named(list(columns.values()), list(columns), **attributes)


def vector(series: pd.Series) -> Structure:
    """A column as the R vector that holds the same values, with NA for an empty cell."""
    dtype, empty = series.dtype, series.isna().to_numpy()
    inferred = types.infer_dtype(series, skipna=True)
    if isinstance(dtype, pd.CategoricalDtype):
        return _factor(series)
    if inferred == "boolean":
        return Structure(
            np.ma.array(series.to_numpy(dtype=object, na_value=0).astype(bool), mask=empty)
        )
    if is_numeric(series):
        return _numbers(series, empty)
    if inferred == "date":
        days = [np.nan if gap else day.toordinal() for day, gap in zip(series, empty, strict=True)]
        return Structure(_doubles(np.array(days) - 719163.0), {"class": "Date"})
    if dtype.kind == "m":
        seconds = to_floats(series.dt.total_seconds())
        return Structure(_doubles(seconds), {"class": "difftime", "units": "secs"})
    if dtype.kind == "M":
        elapsed = pd.to_datetime(series, utc=True) - pd.Timestamp(0, tz="UTC")
        attributes = {"class": texts(["POSIXct", "POSIXt"]), "tzone": _zone(series)}
        return Structure(_doubles(to_floats(elapsed.dt.total_seconds())), attributes)
    return Structure(texts(np.where(empty, None, series.to_numpy(dtype=object))))


def _factor(series: pd.Series) -> Structure:
    codes, levels = series.cat.codes.to_numpy(), distinct_texts(series.cat.categories)
    classes = texts(["ordered", "factor"] if series.cat.ordered else ["factor"])
    values = np.where(codes < 0, R_INT_NA, codes.astype(np.int32) + 1)
    return Structure(values, {"levels": texts(levels), "class": classes})


def labelled(plain: Structure, attrs: Any, name: Hashable, series: pd.Series) -> Structure:
    """With labels as haven's attributes, but without its class, which model functions refuse."""
    found = dict(plain.attributes)
    if label := attrs.get("variable_labels", {}).get(name):
        found["label"] = texts([label])
    if by_value := attrs.get("value_labels", {}).get(name):
        keys = [level_key(value) for value in by_value]
        numbers = is_numeric(series) and all(isinstance(key, float) for key in keys)
        found["labels"] = named(
            np.array(keys) if numbers else texts(by_value), [*by_value.values()]
        )
    return Structure(plain.value, found)


def _numbers(series: pd.Series, empty: np.ndarray) -> Structure:
    values = to_floats(series)
    largest = np.abs(values[~empty]).max(initial=0)
    if series.dtype.kind in "iu" and largest < 2**31:
        return Structure(np.where(empty, R_INT_NA, values).astype(np.int32))
    if series.dtype.kind in "iu" and largest >= 2**53:
        # Long identifiers would lose their last digits as doubles.
        return Structure(texts(np.where(empty, None, series.to_numpy(dtype=object))))
    return Structure(_doubles(values))


def _doubles(values: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(values), R_FLOAT_NA, values)


def _zone(series: pd.Series) -> str:
    """The time zone, if it has a name that R knows."""
    name = str(series.dt.tz)
    return name if "/" in name and "(" not in name else "UTC"
