"""A result as a file: a zip of one JSON manifest and Parquet arrays.

The file holds the survey as it was resolved, so loading repeats no guess about it. `schema`
lists what is stored. Any change to that list needs a new `FORMAT` that still reads the old ones.
"""

from __future__ import annotations

import dataclasses
import json
import zipfile
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from pymdam.common.events import warn
from pymdam.common.limits import check_limit
from pymdam.errors import DataWarning, FileError
from pymdam.io import paths
from pymdam.io.read.archives import check_archive
from pymdam.io.read.source import Source
from pymdam.io.saved.arrays import ArrayReader, ArrayWriter, Description
from pymdam.io.saved.schema import RECORDS, STORED_NAMES
from pymdam.io.saved.values import Unstorable, from_json, to_json
from pymdam.survey.columns import Column
from pymdam.survey.result import Result
from pymdam.version import __version__

FORMAT = 3
_MANIFEST = "manifest.json"


def save_result(result: Result, path: paths.PathLike) -> None:
    """Write `result`, whole or not at all."""
    path = check_result_path(path)
    survey, arrays = result.survey, ArrayWriter()
    columns = [survey.column(name) for name in (*survey.variables, *survey.frame)]
    kinds = {**survey.table.kinds, **{column.name: column.kind for column in columns}}
    table = dataclasses.replace(survey.table, kinds=kinds, attrs=_storable(survey.table.attrs))
    pinned = dataclasses.replace(result, survey=dataclasses.replace(survey, table=table))
    try:
        manifest = {
            "format": FORMAT,
            "written_by": f"pymdam {__version__}",
            "inputs": paths.input_fingerprints(survey.table.attrs),
            "columns": _describe(columns, arrays),
            "result": _describe(pinned, arrays),
        }
    except Unstorable as error:
        raise FileError(
            f"cannot save {path.name!r}: the data have {error}, which only a pickle could hold. "
            "Convert it to text or numbers before imputing, or leave it out."
        ) from None
    with paths.atomic_path(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_MANIFEST), json.dumps(manifest), zipfile.ZIP_DEFLATED)
        with Source(path).parsing("Parquet", "A column has a type that it cannot hold."):
            arrays.write(archive)


def check_result_path(path: paths.PathLike) -> Any:
    """Refuse a path that cannot be written, or whose extension promises another format."""
    from pymdam.io.write.api import EXTENSIONS

    path = paths.check_writable(path)
    if path.suffix.lower() in (*EXTENSIONS, ".html", ".toml"):
        raise FileError(
            f"a saved result is not a {path.suffix} file: name it {path.stem + '.mdam'!r}. "
            "For completed data, use write in Python or export on the command line."
        )
    return path


def load_result(path: paths.PathLike) -> Result:
    """Read a result of this or any earlier format."""
    source = Source(paths.existing_file(path))
    advice = "It is damaged, or was not written by pymdam's save."
    with source.parsing("a saved result", advice), zipfile.ZipFile(source.path) as archive:
        check_archive(archive, source.name)
        manifest = json.loads(archive.read(_MANIFEST))
        if type(manifest["format"]) is not int or manifest["format"] < 1:
            raise ValueError("it has no format number")
        if manifest["format"] > FORMAT:
            raise source.error(
                f"has format {manifest['format']}, from a newer pymdam. This is pymdam "
                f"{__version__}, which reads up to format {FORMAT}. Upgrade it."
            )
        arrays = ArrayReader(archive, source.name)
        result = _rebuild(manifest["result"], arrays)
        if manifest["format"] < 3:
            given = any(event.kind == "from mids" for event in result.events)
            result = dataclasses.replace(result, items_given=given)
        source.check_size(*result.survey.table.data.shape)
        check_limit("imputations", len(result), source.name)
        _check_whole(result, _rebuild(manifest["columns"], arrays))
        inputs = [(int(size), str(digest)) for size, digest in manifest["inputs"]]
        paths.protect_contents(inputs)
        paths.add_origin(result.survey.table.attrs, inputs)
    return result


def _storable(attrs: Any) -> dict[Hashable, Any]:
    kept = {}
    for key, given in attrs.items():
        value = dict(given) if isinstance(given, dict) else given
        try:
            _describe({key: value}, ArrayWriter())
            kept[key] = value
        except Unstorable as error:
            warn(f"The data's attrs[{key!r}] has {error}, and was not saved.", DataWarning)
    return kept


def _describe(value: Any, arrays: ArrayWriter) -> Any:
    def other(value: Any) -> Description:
        if isinstance(value, pd.DataFrame):
            return arrays.frame(value) | {"attrs": to_json(value.attrs, other)}
        if isinstance(value, np.ndarray):
            return arrays.array(value)
        if type(value) not in STORED_NAMES:
            raise Unstorable(f"a value of type {type(value).__name__}")
        kind = STORED_NAMES[type(value)]
        fields = {name: to_json(one, other) for name, one in RECORDS[kind].stored(value).items()}
        return {"type": kind, "fields": fields}

    return to_json(value, other)


def _rebuild(stored: Any, arrays: ArrayReader) -> Any:
    def other(stored: Description) -> Any:
        if stored["type"] == "frame":
            frame = arrays.frame(stored)
            frame.attrs = from_json(stored["attrs"], other)
            return frame
        if stored["type"] not in RECORDS:
            return arrays.array(stored)
        fields = {name: from_json(value, other) for name, value in stored["fields"].items()}
        return RECORDS[stored["type"]].build(fields)

    return from_json(stored, other)


def _check_whole(result: Result, columns: list[Column]) -> None:
    """The zip's checksums find flipped bits. This finds parts that do not belong together."""
    survey = result.survey
    for column in (*columns, *(column for target in survey.targets for column in target.columns)):
        if survey.column(column.name).levels != column.levels:
            raise ValueError(f"the levels of {column.name!r} are not those that were saved")
    sample, gaps = survey.sample, sum(map(len, survey.missing_rows))
    if {len(sample.weights), len(sample.strata)} != {len(survey)} or not result.completions:
        raise ValueError("its design does not fit its data")
    for one in result.completions:
        sizes = len(one.imputed_items), len(one.donors), len(one.own_places)
        fitting = gaps, len(survey.nonrespondents), len(one.own_values)
        if sizes != fitting or not np.all((one.donors >= -1) & (one.donors < len(survey))):
            raise ValueError("its imputations do not fit its data")
