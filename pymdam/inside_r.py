"""The Python side of the R package in r_scripts/pymdam. Data pass between them as RDS files."""

from __future__ import annotations

import inspect
import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from pymdam import compat
from pymdam.common.checks import check_choices
from pymdam.diagnostics.overview import describe
from pymdam.errors import PymdamError, PymdamWarning
from pymdam.interop import from_mids
from pymdam.io.paths import check_writable
from pymdam.io.r import write_objects as r
from pymdam.io.r.write_mids import write_mids
from pymdam.io.read.api import read
from pymdam.pipeline import impute
from pymdam.rbridge.embedded import script_path
from pymdam.rbridge.wording import in_r_terms
from pymdam.survey.design.declared import Design
from pymdam.survey.margins.declared import Margin


def script() -> str:
    """The path of the R file that defines the R package's functions, for R's ``source``."""
    return str(script_path("mdam"))


def run(
    source: str, is_mids: bool, target: str, arguments: dict[str, Any], save: str | None
) -> dict[str, Any]:
    """Impute the RDS file `source` into the mids `target`, and return what `_reported` does."""

    def work() -> dict[str, Any]:
        function = from_mids if is_mids else impute
        check_choices("an argument", arguments, list(inspect.signature(function).parameters)[1:])
        if save is not None:
            check_writable(save)
        margins, design = _margins(arguments.get("margins")), _design(arguments.get("design"))
        imputation = function(source, **{**arguments, "margins": margins, "design": design})
        write_mids(imputation.result, target)
        if save is not None:
            imputation.save(save)
        events = imputation.events.assign(message=lambda table: table["message"].map(in_r_terms))
        tables = {
            "margins": imputation.margins(),
            "item_models": imputation.item_models,
            "events": events[["kind", "variable", "warning", "message"]],
        }
        return {
            "description": describe(imputation.result, "summary()"),
            "tables": {name: _columns(table) for name, table in tables.items()},
        }

    return _reported(work)


def run_script(name: str, source: str, target: str, arguments: dict[str, Any]) -> dict[str, Any]:
    """Run an entry point of `compat` as its script, and write a list of matrices to `target`."""

    def work() -> dict[str, Any]:
        found = getattr(compat, name)(read(source), **arguments, as_scripts=True)
        if isinstance(found, list):
            columns = [one for one in found[0] if re.fullmatch(r"[XY]\d+|W", one)]
            found = {one: np.array([frame[one] for frame in found], dtype=float) for one in columns}
        values = [r.matrix(one, None, None) if one.ndim > 1 else one for one in found.values()]
        r.write_rds(r.named(values, list(found)), target)
        return {}

    return _reported(work)


def _reported(work: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    """What `work` returns, with its "warnings" and any "error" for R to raise as its own.

    Their "classes" are in the same order, with the error's last.
    """
    outcome: dict[str, Any] = {}
    error = None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PymdamWarning)
        try:
            outcome = work()
        except PymdamError as raised:
            error = raised
    ours = [one.message for one in caught if issubclass(one.category, PymdamWarning)]
    kinds = [type(one).__name__.lstrip("_") for one in (*ours, *([error] if error else []))]
    return outcome | {
        "warnings": [in_r_terms(str(message)) for message in ours],
        "error": error and in_r_terms(str(error)),
        "classes": ["pymdam" + re.sub("([A-Z])", r"_\1", kind).lower() for kind in kinds],
    }


def _columns(table: pd.DataFrame) -> dict[str, list[Any]]:
    """Plain lists of one type each, which every version of reticulate converts."""
    return {
        str(name): (column if column.dtype.kind in "biuf" else column.map(str)).tolist()
        for name, column in table.items()
    }


def _design(given: Any) -> Any:
    if not isinstance(given, Mapping):
        return given or None
    return _built(Design, given, "an element of design")


def _margins(given: Any) -> Any:
    if not isinstance(given, list):
        return given
    return [
        _built(Margin, one, "an element of a margin") if isinstance(one, Mapping) else one
        for one in given
    ]


def _built(kind: Any, given: Mapping[str, Any], what: str) -> Any:
    check_choices(what, given, [one.name for one in fields(kind) if "own" not in one.metadata])
    return kind(**({"variable": None} if kind is Margin else {}) | dict(given))
