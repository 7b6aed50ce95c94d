"""Start from imputations of items that mice has already made, and add the unit stage."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pymdam.common.arrays import Bools, Codes, Floats
from pymdam.common.events import Log
from pymdam.diagnostics.cautions import reviewed
from pymdam.errors import DataError, OptionError, counted, listing
from pymdam.imputation import Imputation
from pymdam.io.paths import PathLike
from pymdam.items.options import Items, as_items
from pymdam.items.plan.build import Plan, make_plan
from pymdam.items.stage import GivenItems, PlannedStage, has_rules
from pymdam.pipeline import Margins, checked_seed, read_survey
from pymdam.running.parallel import Runner
from pymdam.specification import takes_data_options
from pymdam.stages import UnitOrJointMethod, as_method, run_stages
from pymdam.survey.columns import (
    Column,
    find_column,
    is_numeric,
    level_text,
    to_floats,
    unused_name,
)
from pymdam.survey.design.declared import Design
from pymdam.survey.encoded_survey import Survey
from pymdam.survey.roles import read_flag
from pymdam.units.method import UnitMethod

if TYPE_CHECKING:
    from pymdam.io.r.read_mids import Mids


RObject = object
"""An R object, as rpy2 holds it."""


@takes_data_options
def from_mids(
    mids: PathLike | RObject,
    margins: Margins | None = None,
    design: Design | None = None,
    *,
    nonrespondent: Hashable | None = None,
    add_nonrespondents: int | Mapping[Hashable, int] | pd.DataFrame | None = None,
    method: str | UnitOrJointMethod = "tilt",
    items: Items | None = None,
    seed: int | None = None,
    **declared: Any,
) -> Imputation:
    """Keep a ``mids``'s imputations of respondents' items, and impute the unit nonrespondents.

    There is one completed data set for each imputation of the ``mids``. Whatever mice imputed
    for nonrespondents is discarded.

    Parameters
    ----------
    mids
        The result of R's ``mice()``: an rpy2 object, or the path of a file from ``saveRDS``,
        for which R is not needed. Its data must hold the design's columns.
    add_nonrespondents
        For a ``mids`` of respondents only: the number of nonrespondents, ``{stratum: count}``,
        or a DataFrame of them with their design and frame columns.
    method
        Any method but the joint models, which impute items themselves.
    items
        An `Items` whose `bounds`, `only_if` and `derived` the nonrespondents must obey. Cells
        of a variable in `only_if` may have been left empty by mice.
    margins, design, nonrespondent, seed
        As in `impute`.
    **declared
        As in `impute`.

    Returns
    -------
    Imputation
        As from `impute`.

    Examples
    --------
    >>> import pymdam as md
    >>> survey = md.demo_survey(600)
    >>> imp = md.impute(survey.data, survey.margins, survey.design, nonrespondent="unit", m=5)
    >>> imp.write("mids.rds", calibrated=False)[0].name  # or saveRDS(mice(data), "mids.rds") in R
    'mids.rds'
    >>> md.from_mids("mids.rds", survey.margins, survey.design, nonrespondent="unit").m
    5
    """
    from pymdam.io.r.read_mids import read_mids

    log, chosen, seed = Log(), as_method(method), checked_seed(seed)
    options = as_items("native" if items is None else items)
    if not isinstance(chosen, UnitMethod):
        raise OptionError(
            f"the method {chosen.name!r} imputes items itself, so it cannot start from a mids. "
            "Use 'tilt', 'adj', 'sys', 'intercept' or 'hotdeck', or call impute."
        )
    given = read_mids(mids)
    # A mids that pymdam wrote has calibrated weights, which the new unit stage makes stale.
    data = given.data
    if "calibrated_weight" in data and data["calibrated_weight"].isna().all():
        data = data.drop(columns="calibrated_weight")
    if isinstance(add_nonrespondents, pd.DataFrame):
        data, nonrespondent = _appended(data, add_nonrespondents, nonrespondent)
        add_nonrespondents = None
    declared |= {"nonrespondent": nonrespondent, "add_nonrespondents": add_nonrespondents}
    survey, options = read_survey(data, margins, design, options, log, chosen, **declared)
    places = data.index.get_indexer(survey.table.data.index)
    stage = GivenItems("mice", list(_item_cells(survey, given, places, options, log)))
    if has_rules(survey, options):
        stage.rules = rules = PlannedStage(survey, make_plan(survey, options, given.m, Log()))
        stage.cells = [_obeying(survey, rules.plan, cells) for cells in stage.cells]
    _review(survey, given, places, log)
    log.emit()
    result = run_stages(survey, chosen, options, given.m, seed, Runner(), log, stage)
    result = reviewed(replace(result, items_given=True), log)
    log.emit()
    return Imputation(result)


def _appended(
    data: pd.DataFrame, absent: pd.DataFrame, flag: Hashable | None
) -> tuple[pd.DataFrame, Hashable]:
    """`data` with the nonrespondents' rows at its end, and the column that flags them."""
    added = absent.rename(columns=lambda n: find_column(data.columns, n, "add_nonrespondents"))
    longer = data.reset_index(drop=True).reindex(range(len(data) + len(added)))
    for name, series in added.items():
        longer[name] = _joined(data[name], series)
    flag = unused_name("nonrespondent", data.columns) if flag is None else flag
    flags = read_flag(data[flag]) if flag in data else np.zeros(len(data), dtype=bool)
    longer[flag] = np.concatenate([flags, np.ones(len(added), dtype=bool)]).astype(int)
    longer.attrs = data.attrs
    return longer, flag


def _joined(first: pd.Series, second: pd.Series) -> pd.Series:
    """One column after another. A level typed as 1 is the factor level "1"."""
    if isinstance(first.dtype, pd.CategoricalDtype):
        text = second.astype(object).map(level_text, na_action="ignore")
        levels = dict.fromkeys([*first.cat.categories, *text.dropna()])
        both = pd.concat([first.astype(object), text.astype(object)], ignore_index=True)
        return both.astype(pd.CategoricalDtype(list(levels), first.dtype.ordered))
    if second.notna().any() and is_numeric(first) != is_numeric(second):
        raise DataError(
            f"{first.name!r} holds numbers in only one of the mids and add_nonrespondents. "
            "Give it the same type in both."
        )
    return pd.concat([first, second], ignore_index=True)


def _obeying(survey: Survey, plan: Plan, cells: Floats) -> Floats:
    """mice's items, less those that a skip pattern rules out, and with the computed ones."""
    values = survey.values(cells)
    for name, rule in plan.enforcer.rules.items():
        rows, j = survey.missing_rows[survey.positions[name]], survey.positions[name]
        fetch = survey.fetcher(values, rows)
        if name in survey.computed:
            results = rule.derive(fetch, len(rows))
            values[rows, j] = np.where(np.isinf(results), np.nan, results)
        values[rows[rule.applies(fetch, len(rows)) == 0], j] = np.nan
    return survey.imputed_items(values)


def _item_cells(survey: Survey, mids: Mids, in_mids: Codes, items: Items, log: Log) -> Floats:
    """Imputations by cells: what the mids holds for the respondents' gaps.

    `in_mids` has each row's number in the mids.
    """
    skippable = {
        survey.column(name).name for name in (*(items.only_if or ()), *(items.derived or ()))
    }
    on_margins = {column.name for target in survey.targets for column in target.columns}
    blocks = []
    for column, gaps in zip(survey.columns, survey.missing_rows, strict=True):
        name = column.name
        block = np.full((mids.m, len(gaps)), np.nan)
        if name not in mids.imputed:  # a computed column
            blocks.append(block)
            continue
        places = mids.imputed[name].index.get_indexer(in_mids[gaps])
        asked = places >= 0
        for cells, (_, drawn) in zip(block, mids.imputed[name].items(), strict=True):
            cells[asked] = _encoded(column, drawn.iloc[places[asked]])
        empty = np.isnan(block).any(axis=0)
        if name in on_margins or name not in skippable:
            _check_filled(name, empty if name in on_margins else empty & asked)
            if empty.any():
                log.warn(
                    "items",
                    "left empty",
                    f"The mids's where leaves {name!r} empty for "
                    f"{counted(int(empty.sum()), 'respondent')}, which is taken to mean not "
                    "applicable. Declare the skip pattern with items=Items(only_if=...).",
                    name,
                )
        blocks.append(block)
    return np.hstack(blocks)


def _check_filled(name: Hashable, empty: Bools) -> None:
    if empty.any():
        raise DataError(
            f"mice left {name!r} empty for {counted(int(empty.sum()), 'respondent')}, as it does "
            "for a column that is constant, collinear or without a method: see its loggedEvents. "
            "Run mice again, leave the column out of variables, or declare a skip pattern with "
            "items=Items(only_if=...)."
        )


def _encoded(column: Column, drawn: pd.Series) -> Floats:
    if not column.categorical:
        return to_floats(pd.to_numeric(drawn))
    positions, levels = pd.factorize(drawn)
    codes = [column.code(level) for level in levels]
    if strange := [level for level, code in zip(levels, codes, strict=True) if code is None]:
        raise DataError(
            f"mice imputed {listing(strange, most=3)} for {column.name!r}, whose reported levels "
            f"are {listing(column.levels)}. Make it a factor, drop its unused levels, and run "
            "mice again."
        )
    return np.array([*codes, np.nan], dtype=float)[positions]


def _review(survey: Survey, mids: Mids, in_mids: Codes, log: Log) -> None:
    log.note("items", "from mids", f"Items come from a mids of {counted(mids.m, 'imputation')}.")
    for name, drawn in mids.imputed.items():
        rows = drawn.index.to_numpy()[drawn.notna().any(axis=1).to_numpy()]
        rows = rows[np.isin(rows, in_mids)]
        absent = np.isin(rows, in_mids[survey.nonrespondents])
        if absent.any():
            message = "mice imputed unit nonrespondents too. Those imputations are discarded."
            log.note("items", "nonrespondents replaced", message)
        observed = mids.data[name].notna().to_numpy()[rows]
        if observed.any():
            message = f"mice imputed observed cells of {name!r}. The observed values are kept."
            log.warn("items", "observed kept", message, name)
        if (
            name in survey.table.data
            and name not in survey.positions
            and (~absent & ~observed).any()
        ):
            message = f"{name!r} is not in variables, so mice's imputations of it are not used."
            log.note("items", "imputations unused", message, name)
