"""The job file: the arguments of `impute`, the estimates wanted and the files to write, in TOML.

It is data alone. Its formulas and conditions are interpreted by `survey.formulas`.
"""

from __future__ import annotations

import dataclasses
import inspect
import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from pymdam.common.checks import check_count, check_switch
from pymdam.common.limits import check_limit
from pymdam.diagnostics.backtest.findings import budget
from pymdam.errors import FileError, OptionError, did_you_mean, listing
from pymdam.io.paths import (
    PathLike,
    add_origin,
    as_path,
    check_writable,
    existing_file,
    inputs_read,
    protect,
)
from pymdam.io.read.api import levels_like_gaps, read
from pymdam.io.read.column_warnings import for_job
from pymdam.io.read.encodings import decode
from pymdam.io.read.margins import read_margins
from pymdam.io.read.source import Source
from pymdam.io.saved.format import check_result_path
from pymdam.io.write.api import Export
from pymdam.items.options import Items, as_items
from pymdam.job.requests import Request
from pymdam.job.syntax import located, parse_job
from pymdam.specification import OPTIONS
from pymdam.stages import as_method
from pymdam.survey.by_column import as_list, by_column, skips_by_column
from pymdam.survey.design.declared import Design
from pymdam.survey.margins.declared import Margin

_ARGUMENTS = {name: option.form.value for name, option in OPTIONS["job"].items()}
_KEYS: dict[str, Any] = _ARGUMENTS | {
    "data": (str,),
    "data_folder": (str,),
    "backtest": (bool, int, float),
    "margins": (str, dict, list),
    "missing": (dict, list),
    "read": (dict,),
    "read_margins": (dict,),
    "design": (dict,),
    "estimates": (list, dict),
    "output": (dict,),
    "exports": (list, dict),
}
_TYPE_NAMES = {
    str: "text in quotes",
    int: "a whole number",
    float: "a number",
    bool: "true or false",
    list: "a list",
    dict: "a table",
}
_READ = list(inspect.signature(read).parameters)[1:]
_READ_MARGINS = ("encoding", "delimiter", "decimal", "header", "sheet", "confidence")
_OUTPUT_FILES = ("result", "report", "estimates")
_OUTPUT = (*_OUTPUT_FILES, "title", "escape_formulas")


@dataclass(frozen=True)
class Job:
    """A job whose files are read and whose outputs can be written.

    `files` has those of the "result", the "report" and the "estimates" that are wanted.
    `backtest` is in seconds.
    """

    data: pd.DataFrame
    arguments: Mapping[str, Any]
    requests: tuple[Request, ...]
    exports: tuple[Export, ...]
    files: Mapping[str, Path]
    title: str | None
    escape_formulas: bool
    backtest: float


def read_job(path: PathLike) -> Job:
    """Read a job file. Its paths are relative to its own folder."""
    source = Source(existing_file(path))
    protect(source.path)
    check_limit("bytes", source.path.stat().st_size, source.name)
    with source.parsing("text"):
        text = decode(source.path.read_bytes(), source)
    settings, folder = parse_job(text, source), source.path.parent
    source.log.emit()
    return as_job(settings, folder)


def as_job(settings: Mapping[str, Any], folder: Path) -> Job:
    """Check the contents of a job file, and read the files that it names."""
    _check_keys(settings, _KEYS, "the job")
    for key, value in settings.items():
        _check_type(key, value, _KEYS[key])
    if "data" not in settings:
        raise OptionError("the job names no survey. Begin it with data = 'survey.csv'.")

    arguments = {key: settings[key] for key in _ARGUMENTS if key in settings}
    arguments["design"] = Design(**_section(settings, "design", _fields(Design)))
    arguments["method"] = as_method(settings.get("method", "tilt"))
    arguments["items"] = as_items(_with_tables(settings.get("items", "auto"), folder))
    if "checkpoint" in arguments:
        arguments["checkpoint"] = located(folder, arguments["checkpoint"])
    requests = tuple(Request.of(one) for one in _tables(settings, "estimates"))
    exports = []
    for one in _tables(settings, "exports"):
        _check_keys(one, _fields(Export), "[[exports]]", needed=["path"])
        exports.append(Export(**{**one, "path": located(folder, one["path"])}))
    output = _section(settings, "output", _OUTPUT)
    check_switch("escape_formulas", escape := output.get("escape_formulas", False))
    files = {key: located(folder, output[key]) for key in _OUTPUT_FILES if key in output}

    margins = _margins(settings, folder)
    options = dict(_section(settings, "read", _READ))
    if "catalog" in options:
        options["catalog"] = _input(options["catalog"], folder, settings)
    options["missing"] = _joined(options.get("missing"), settings.get("missing"))
    options["not_missing"] = _joined(options.get("not_missing"), levels_like_gaps(margins))
    if "not_applicable" in settings:
        options["not_applicable"] = skips_by_column(options.get("not_applicable"))
        options["not_applicable"] |= skips_by_column(settings["not_applicable"])
    with for_job({**settings, "missing": None, "not_applicable": None, "margins": margins}):
        data = read(_input(settings["data"], folder, settings), **options)
    add_origin(data.attrs, inputs_read())
    arguments["items"] = _for_variables(arguments["items"], settings, data.columns)
    columns = data.columns.append(pd.Index(list(settings.get("compute", ())), dtype=object))
    for request in requests:
        request.check_columns(columns)
    _check_outputs(files, exports, requests, arguments.get("m", 20))
    return Job(
        data=data,
        arguments={**arguments, "margins": margins},
        requests=requests,
        exports=tuple(exports),
        files=files,
        title=str(output["title"]) if "title" in output else None,
        escape_formulas=escape,
        backtest=budget(settings.get("backtest", True)),
    )


def _input(given: Any, folder: Path, settings: Mapping[str, Any]) -> Path:
    """A file to read: from the job's folder, or failing that from its `data_folder`."""
    paths = [located(folder, given)]
    if "data_folder" in settings:
        paths.append(located(located(folder, settings["data_folder"]), given))
    try:
        return existing_file(next(filter(os.path.exists, paths), paths[0]))
    except FileError as error:
        relative = folder != Path() and not as_path(given).is_absolute()
        hint = " A job's paths are relative to its own folder." if relative else ""
        raise FileError(f"{error}{hint}") from None


def _fields(kind: Any) -> list[str]:
    return [field.name for field in dataclasses.fields(kind) if "own" not in field.metadata]


def _check_keys(
    table: Mapping[str, Any], allowed: Collection[str], place: str, needed: Collection[str] = ()
) -> None:
    for key in table:
        if key in allowed:
            continue
        if key in _KEYS:
            hint = " It belongs to the job itself: move it above the first [table]."
        elif place == "the job" and key in (*_fields(Design), *_READ, *_OUTPUT):
            section = "read" if key in _READ else "output" if key in _OUTPUT else "design"
            hint = f" It belongs under [{section}]."
        else:
            hint = did_you_mean(key, allowed) or f" Its keys are {listing(allowed, most=30)}."
        raise OptionError(f"{place} has an unknown key {key!r}.{hint}")
    if absent := [key for key in needed if key not in table]:
        raise OptionError(f"{place} needs the key {absent[0]!r}.")


def _check_type(key: str, value: Any, kinds: tuple[type, ...]) -> None:
    if type(value) not in kinds:
        wanted = " or ".join(_TYPE_NAMES[kind] for kind in kinds)
        raise OptionError(f"in the job, {key} must be {wanted}, not {value!r:.80}.")


def _section(settings: Mapping[str, Any], name: str, keys: Collection[str]) -> Mapping[str, Any]:
    _check_keys(table := settings.get(name, {}), keys, f"[{name}]")
    return table


def _tables(settings: Mapping[str, Any], name: str) -> list[dict[str, Any]]:
    given = settings.get(name, [])
    tables = given if isinstance(given, list) else [given]
    for table in tables:
        _check_type(f"each of {name}", table, (dict,))
    return tables


def _joined(first: Any, second: Any) -> dict[Any, list[Any]]:
    from_first, from_second = by_column(first), by_column(second)
    return {
        name: [*from_first.get(name, []), *from_second.get(name, [])]
        for name in from_first | from_second
    }


def _margins(settings: Mapping[str, Any], folder: Path) -> Any:
    given, options = settings.get("margins"), _section(settings, "read_margins", _READ_MARGINS)
    if isinstance(given, str):
        return read_margins(_input(given, folder, settings), **options)
    if isinstance(given, dict):
        for key, values in given.items():
            if not isinstance(values, dict):
                raise OptionError(
                    f"[margins] has {key} = {values!r}, where a margin such as "
                    f"{key} = {{ no = 0.4, yes = 0.6 }} was expected. For variable, values, by, "
                    "sd and se, write [[margins]]; the job's own keys go above the first [table]."
                )
        return given
    tables = _tables(settings, "margins")
    for table in tables:
        needed = ["variable"] if table.keys() & {"mean", "total"} else ["variable", "values"]
        _check_keys(table, _fields(Margin), "[[margins]]", needed=needed)
    return [Margin(**table) for table in tables]


def _with_tables(options: Any, folder: Path) -> Any:
    """The options of items, with the path of each cold deck's table replaced by the table."""
    if not isinstance(options, dict):
        return options
    if "name" in options and isinstance(options.get("table"), str):
        return {**options, "table": read(located(folder, options["table"]))}
    return {key: _with_tables(value, folder) for key, value in options.items()}


def _for_variables(items: Items, settings: Mapping[str, Any], columns: pd.Index) -> Items:
    """`init` writes every skip pattern, and the list of variables may have been cut since."""
    if "variables" not in settings or not items.conditions:
        return items
    listed = {str(name).casefold() for name in as_list(settings["variables"])}
    kept = {
        n: c for n, c in items.conditions.items() if n not in columns or str(n).casefold() in listed
    }
    return dataclasses.replace(items, only_if=kept)


def _check_outputs(
    files: Mapping[str, Path], exports: list[Export], requests: tuple[Request, ...], m: int
) -> None:
    check_count("m", m)
    check_limit("imputations", m, "the job")
    if "result" in files:
        check_result_path(files["result"])
    for key, extensions in (("report", (".html", ".htm")), ("estimates", (".csv",))):
        if key in files and check_writable(files[key]).suffix.lower() not in extensions:
            raise OptionError(f"the name of the {key} file must end in {extensions[0]}.")
    if "estimates" in files and not requests:
        raise OptionError("the job has a file for estimates, but no [[estimates]]. Add one.")
    paths = [*files.values(), *(path for one in exports for path in one.paths(m).values())]
    seen = set()
    for path in paths:
        if path.resolve() in seen:
            raise OptionError(f"two outputs are both named {str(path)!r}. Rename one.")
        seen.add(path.resolve())
