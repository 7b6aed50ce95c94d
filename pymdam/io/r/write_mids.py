"""Imputations as mice's ``mids``: a file that plain R opens, or a live object through rpy2."""

from __future__ import annotations

import tempfile
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from rdata.conversion import RLanguage

from pymdam.common.arrays import Codes, Floats
from pymdam.inference.completed_data import calibrated_name
from pymdam.inference.design.calibration import calibrated_weights
from pymdam.io.paths import PathLike, atomic_path
from pymdam.io.r import write_objects as r
from pymdam.io.r.write_design import design_field
from pymdam.io.write.blocks import names_as_text
from pymdam.survey.columns import Column, decode_column
from pymdam.survey.result import Result

_LAYOUT_OF_MICE = (3, 15, 0)


def to_mids(result: Result) -> Any:
    """The ``mids`` of `write_mids`, as an rpy2 object. mice is loaded, so its methods apply."""
    from pymdam.rbridge.probe import probe
    from pymdam.rbridge.session import call_for_object

    probe().require(("mice",), "to_r()")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "mids.rds"
        r.write_rds(_mids(result, result.calibrate), path)
        return call_for_object("mids", "open_mids", path=str(path))


def write_mids(result: Result, path: PathLike, calibrated: bool | None = None) -> None:
    """Write an RDS file that R reads as a ``mids``. R is not needed.

    The weight column holds the analysis weights. Those that differ between imputations are NA
    in the incomplete data and imputed like any other cell, as is the whole of the last column,
    ``calibrated_weight``, if `calibrated` (by default, if the method calibrates). A cell that
    is not applicable is NA in the completed data too.
    """
    mids = _mids(result, result.calibrate if calibrated is None else calibrated)
    with atomic_path(path) as temporary:
        r.write_rds(mids, temporary)


@dataclass
class _Variable:
    """A column before imputation, and for each imputation its values in the `rows` imputed."""

    data: r.Structure
    rows: Codes
    imputed: Sequence[Any]
    empty: int


def _mids(result: Result, calibrated: bool) -> r.Structure:
    table, m = result.survey.table, len(result)
    design = [result.design_columns(i) for i in range(m)]
    shown = zip(names_as_text(table.shown, " in R"), table.shown, strict=True)
    variables = {text: _variable(result, name, design) for text, name in shown}
    if calibrated:
        each = [calibrated_weights(result, i) for i in range(m)]
        variables[calibrated_name(result)] = _weights(each, np.arange(len(table.data)))

    names, size, row_names = list(variables), len(table.data), _row_names(table.data.index)
    where = np.zeros((size, len(names)), dtype=bool)
    imputed = []
    for marks, one in zip(where.T, variables.values(), strict=True):
        marks[one.rows] = True
        rows = one.rows + 1 if row_names is None else row_names[one.rows]
        imputed.append(r.data_frame({str(i + 1): one.imputed[i] for i in range(m)}, rows))
    data = {name: one.data for name, one in variables.items()}
    blank = r.named(r.texts([""] * len(names)), names)
    fields = {
        "data": r.data_frame(data, size if row_names is None else row_names),
        "imp": r.named(imputed, names),
        "m": m,
        "where": r.matrix(where, None, names),
        "blocks": r.named(
            [r.texts([name]) for name in names],
            names,
            calltype=r.named(r.texts(["type"] * len(names)), names),
        ),
        "call": RLanguage(["pymdam", result.method], {}),
        "nmis": r.named(np.array([one.empty for one in variables.values()]), names),
        # With no method, mice.mids() cannot replace these imputations by ones that ignore margins.
        "method": blank,
        "predictorMatrix": r.matrix(np.zeros((len(names), len(names))), names, names),
        "visitSequence": r.texts(names),
        "formulas": r.named([None] * len(names), names),
        "calltype": r.named(r.texts(["pred"] * len(names)), names),
        "post": blank,
        "blots": r.named([[] for _ in names], names),
        "ignore": np.zeros(size, dtype=bool),
        "seed": float(result.seed),
        "iteration": 0.0,
        "lastSeedValue": None,
        "chainMean": None,
        "chainVar": None,
        "loggedEvents": _events(result),
        "version": r.Structure(
            [np.array(_LAYOUT_OF_MICE)], {"class": r.texts(["package_version", "numeric_version"])}
        ),
        "date": r.Structure(np.array([r.R_FLOAT_NA]), {"class": "Date"}),
        "pymdam": design_field(result, calibrated),
    }
    return r.named(list(fields.values()), list(fields), **{"class": "mids"})


def _variable(result: Result, name: Hashable, design: Sequence[dict[Hashable, Any]]) -> _Variable:
    survey = result.survey
    series = survey.table.data[name]
    if name == survey.design.weight:
        each = [result.weights(i) for i in range(len(result))]
        drawn = any(completion.weights is not None for completion in result.completions)
        variable = _weights(each, survey.nonrespondents if drawn else np.arange(0))
    elif name in (*survey.inherited, *survey.hosted):
        variable = _answers(result, survey.column(name), series)
    elif name in design[0]:  # replicate weights
        variable = _weights([one[name] for one in design], survey.nonrespondents)
    elif name in survey.positions:
        variable = _answers(result, survey.column(name), series)
    else:
        data = r.vector(series)
        none = [r.Structure(data.value[:0], data.attributes)] * len(result)
        variable = _Variable(data, np.arange(0), none, series.isna().sum())
    variable.data = r.labelled(variable.data, survey.table.attrs, name, series)
    return variable


def _weights(each: Sequence[Floats], rows: Codes) -> _Variable:
    fixed = each[0].copy()
    fixed[rows] = r.R_FLOAT_NA
    return _Variable(r.Structure(fixed), rows, [weights[rows] for weights in each], len(rows))


def _answers(result: Result, column: Column, series: pd.Series) -> _Variable:
    encoded = result.survey.table.encoded(column.name)
    empty = np.flatnonzero(np.isnan(encoded))
    drawn = np.array([result.values(column.name, i)[empty] for i in range(len(result))])
    drawn[~np.array([result.present(i)[empty] for i in range(len(result))])] = np.nan
    filled = ~np.isnan(drawn).all(axis=0)
    rows, imputed = empty[filled], []
    # mice's tools expect text to be a factor. Numbers stay numbers, so that means can be taken.
    if column.categorical and r.vector(series).value.dtype == object:
        kind = pd.CategoricalDtype(pd.Index(column.levels, dtype=object), column.kind == "ordinal")
        codes = np.nan_to_num(encoded, nan=-1).astype(int)
        series = pd.Series(pd.Categorical.from_codes(codes, dtype=kind))
    for values in drawn:
        completed = encoded.copy()
        completed[empty] = values
        imputed.append(r.vector(decode_column(column, series, encoded, completed).iloc[rows]))
    return _Variable(r.vector(series), rows, imputed, len(empty))


def _row_names(index: pd.Index) -> np.ndarray | None:
    """The index, unless it only counts rows from 0 or could not name them in R."""
    if index.equals(pd.RangeIndex(len(index))) or index.nlevels > 1 or index.hasnans:
        return None
    names = r.vector(index.to_series()).value if index.dtype.kind in "iu" else None
    if names is None or names.dtype != np.int32:
        names = r.texts(index)
    return names if pd.Index(names).is_unique else None


def _events(result: Result) -> r.Structure | None:
    if not (events := result.events):
        return None
    columns = {
        "it": np.zeros(len(events)),
        "im": np.zeros(len(events)),
        "dep": r.texts(event.variable for event in events),
        "meth": r.texts(event.kind for event in events),
        "out": r.texts(event.message for event in events),
    }
    return r.data_frame(columns, len(events))
