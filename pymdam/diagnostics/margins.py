"""The margins beside the data, and what they asked of the nonrespondents."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd

from pymdam.common.arrays import Floats
from pymdam.survey.columns import HEAD
from pymdam.survey.margins.bands import without_bands
from pymdam.survey.margins.constraint import Constraint, Constraints
from pymdam.survey.margins.declared import JOINT
from pymdam.survey.margins.target import Target, cell_totals
from pymdam.survey.result import Result
from pymdam.units.feasibility import figure_variances, ratio

_KEYS = ["variable", "group", "level"]
_MARGIN_COLUMNS = ["target", "respondents", "completed", "se", "z"]
_MARGIN_COLUMNS += ["target_total", "respondents_total", "completed_total"]
_DEPARTURE_COLUMNS = ["respondents", "required", "nonrespondents", "difference", "odds_ratio"]


def margin_table(result: Result) -> pd.DataFrame:
    """Each margin's shares and totals: its own, the respondents' and the completed data's.

    A known mean or total stands in place of the share, and its last three columns are empty.
    """
    return _stack(result, result.survey.margins, _margin, _MARGIN_COLUMNS)


def is_amount(table: pd.DataFrame) -> pd.Series:
    """The rows of `margin_table` that hold a mean or a total, and not a share."""
    return table["target_total"].isna()


def departure_table(result: Result) -> pd.DataFrame:
    """Nonrespondents' shares beside respondents', for each margin that was imputed."""
    survey = result.survey
    targets = [t for t in survey.targets if t.imputed and survey.nonrespondents.size]
    return _stack(result, targets, _departure, _DEPARTURE_COLUMNS)


def _stack(
    result: Result, margins: Sequence[Constraint], measure: Callable[..., tuple], columns: list[str]
) -> pd.DataFrame:
    parts = []
    for margin in margins:
        name, (groups, levels) = (
            JOINT.join(map(without_bands, margin.variables)).replace(HEAD, "households")
            + " per household" * margin.per_household,
            margin.figures.shape,
        )
        keys = [
            (name, f"{by.name}={by.level_name(g, True)}" if (by := margin.by) else "", level)
            for g in range(groups)
            for level in (margin.level_name(k, labelled=True) for k in range(levels))
        ]
        figures = dict(zip(columns, map(np.ravel, measure(result, margin)), strict=True))
        parts.append(pd.DataFrame(keys, columns=_KEYS).assign(**figures))
    if not parts:
        return pd.DataFrame(columns=_KEYS + columns).astype(dict.fromkeys(columns, float))
    return pd.concat(parts, ignore_index=True)


def _margin(result: Result, margin: Constraint) -> tuple[Floats, ...]:
    """The respondents' total is their share, or their mean, times the population."""
    survey = result.survey
    alone, on_file = (
        Constraints([margin], survey.sample.population),
        survey.sample.rule.file_weights,
    )
    for name in margin.variables:
        on_file = on_file * (~np.isnan(survey.encoded(name)) | survey.table.not_applicable(name))
    respondents = ratio(*alone.sums(survey.encoded, on_file * ~survey.nonrespondent))
    fetches = [partial(result.values, i=i) for i in range(len(result))]
    sums = np.array([alone.sums(fetch, result.weights(i)) for i, fetch in enumerate(fetches)])
    completed = ratio(sums[:, 0], sums[:, 1]).mean(axis=0)
    variances = figure_variances(result.design(0), margin, fetches[0], result.weights(0))
    totals = np.full((3, len(completed)), np.nan)
    if isinstance(margin, Target):
        sizes = margin.sizes.repeat(len(margin.levels))
        if margin.partial:  # of households, or of those asked
            counted = margin.per_household and survey.household_count
            sizes = sums[:, 1].mean(axis=0)
            sizes *= counted.values.sum() * len(margin.levels) / sizes.sum() if counted else 1
        totals[:] = alone.stated * sizes, respondents * sizes, sums[:, 0].mean(axis=0)
        variances += 0 if margin.sd is None else np.nan_to_num(margin.sd.ravel() / sizes) ** 2
    se = np.sqrt(variances)
    return alone.stated, respondents, completed, se, ratio(completed - alone.stated, se), *totals


def _departure(result: Result, target: Target) -> tuple[Floats, ...]:
    flagged = result.survey.nonrespondent
    present, absent = np.zeros_like(target.shares), np.zeros_like(target.shares)
    for i in range(len(result)):
        cells, weights = target.cells(partial(result.values, i=i)), result.weights(i)
        present += cell_totals(target, cells, weights * ~flagged)
        absent += cell_totals(target, cells, weights * flagged)
    responding, missing = present.sum(axis=1, keepdims=True), absent.sum(axis=1, keepdims=True)
    required = ratio(target.shares * (responding + missing) - present, missing)
    present, absent = ratio(present, responding), ratio(absent, missing)
    with np.errstate(divide="ignore", invalid="ignore"):
        odds_ratio = absent * (1 - present) / (present * (1 - absent))
    return present, required, absent, absent - present, odds_ratio
