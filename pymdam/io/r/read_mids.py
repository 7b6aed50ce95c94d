"""The data and imputations of a ``mids``, from an RDS file or a live rpy2 object."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pymdam.errors import DataError, FileError
from pymdam.io.paths import add_origin, existing_file, protect
from pymdam.io.r.read_frames import Converter
from pymdam.io.read.archives import unpacked
from pymdam.io.read.missing_values import settle_gaps
from pymdam.io.read.source import Source
from pymdam.rbridge.probe import probe
from pymdam.rbridge.session import call

_LIST, _FIELDS = 19, 4


@dataclass(frozen=True)
class Mids:
    """`imputed` has a table for each column of `data`: by row number, and by imputation."""

    data: pd.DataFrame
    imputed: Mapping[Hashable, pd.DataFrame]
    m: int


def read_mids(mids: Any) -> Mids:
    """Read a ``mids``. R is needed only for a live one, or a file that rdata cannot parse."""
    if not isinstance(mids, str | os.PathLike):
        if "mids" not in getattr(mids, "rclass", ()):
            raise DataError(
                "expected a mids, the result of R's mice(), as an rpy2 object or the path of an "
                f"RDS file, and got a {type(mids).__name__}. For a DataFrame, use impute."
            )
        return _through_r(mids)
    path = existing_file(mids)
    protect(path)
    try:
        found = _from_file(path)
    except FileError as error:
        if error.__cause__ is None or probe().problem(()) is not None:
            raise
        found = _through_r(str(path))
    add_origin(found.data.attrs, [path])
    return found


def _through_r(mids: Any) -> Mids:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "mids.rds"
        call("mids", "save_plain", mids=mids, path=str(path))
        return _from_file(path)


def _from_file(path: Path) -> Mids:
    source = Source(path, header=1)
    converter = Converter(source)
    with unpacked(source) as (plain, _), source.parsing("a mids", "Write it with saveRDS."):
        fields = _first_fields(plain.read_bytes())
        kinds = [field.info.type.name for field in fields]
        if kinds[:2] + kinds[3:] != ["VEC", "VEC", "LGL"] or not converter.classes(fields[0]):
            raise source.error(
                "does not hold a mids. Save the result of mice() with saveRDS, or for a data "
                "frame use impute."
            )
        mids = _converted(converter, *fields)
    source.log.emit()
    return mids


def _first_fields(contents: bytes) -> list[Any]:
    """The data, imp, m and where that every mids starts with, or nothing for another object.

    The fields after them hold R functions and environments, which rdata cannot parse.
    """
    from rdata.parser import DEFAULT_ALTREP_MAP
    from rdata.parser._xdr import ParserXDR

    if contents.startswith(b"RD"):  # a workspace
        return []
    if not contents.startswith(b"X\n"):
        raise ValueError("it is not in R's usual binary format")
    parser = ParserXDR(
        memoryview(contents)[2:], expand_altrep=True, altrep_constructor_dict=DEFAULT_ALTREP_MAP
    )
    parser.parse_extra_info(parser.parse_versions())
    if parser.parse_int() & 0xFF != _LIST or parser.parse_int() < _FIELDS:
        return []
    references: list[Any] = []
    return [parser.parse_R_object(references) for _ in range(_FIELDS)]


def _converted(converter: Converter, frame: Any, imp: Any, count: Any, marks: Any) -> Mids:
    data, m = converter.frame(frame), int(converter.vector(count)[0])
    emptied = data.isna()
    settle_gaps(data, data.attrs, converter.source)
    where = np.asarray(converter.vector(marks), dtype=bool).reshape(data.shape, order="F")
    tables = converter.members(imp)
    imputed = {}
    for name, marked in zip(data.columns, where.T, strict=True):
        vectors = getattr(tables.get(name), "value", None) or []
        columns = [converter.column(name, one, converter.attributes(one)) for one in vectors]
        rows = np.flatnonzero(marked)
        if columns and len(columns[0]) != len(rows):  # cbind marks none, and lists every NA
            rows = np.flatnonzero(emptied[name])
        if columns and len(columns[0]) != len(rows):
            raise converter.source.error(
                f"holds a mids whose imputations of {name!r} fit neither its where nor that "
                "column's NAs. Run mice again, and change the data only through mice's functions."
            )
        table = pd.DataFrame(dict(enumerate(columns))) if columns else pd.DataFrame(index=rows)
        imputed[name] = table.reindex(columns=range(m)).set_axis(rows)
    return Mids(data, imputed, m)
