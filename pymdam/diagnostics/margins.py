"""The margins beside the data, and what they asked of the nonrespondents."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd

from pymdam.common.arrays import Codes, Floats, totals_by
from pymdam.inference.design.variance import total_variances
from pymdam.survey.encoded_survey import Survey
from pymdam.survey.formulas.expressions import Fetch
from pymdam.survey.margins.amounts import Amount
from pymdam.survey.margins.target import Target
from pymdam.survey.result import Result

_KEYS = ["variable", "group", "level"]
_MARGIN_COLUMNS = ["target", "respondents", "completed", "se", "z"]
_TOTAL_COLUMNS = ["target_total", "respondents_total", "completed_total"]
_DEPARTURE_COLUMNS = ["respondents", "required", "nonrespondents", "difference", "odds_ratio"]
_BLOCK_CELLS = 4_000_000


def margin_table(result: Result) -> pd.DataFrame:
    """Each margin's shares and totals: its own, the respondents' and the completed data's.

    A known mean or total stands in place of the share, and its last three columns are empty.
    """
    columns = _MARGIN_COLUMNS + _TOTAL_COLUMNS
    table = _stack(result, result.survey.targets, _margin, columns)
    rows = [
        [amount.column.name, group, amount.quantity, *figures]
        for amount in result.survey.amounts
        for group, figures in zip(_groups(amount), _amount(result, amount), strict=True)
    ]
    if not rows:
        return table
    of_amounts = pd.DataFrame(rows, columns=_KEYS + columns)
    return pd.concat([table, of_amounts], ignore_index=True) if len(table) else of_amounts


def is_amount(table: pd.DataFrame) -> pd.Series:
    """The rows of `margin_table` that hold a mean or a total, and not a share."""
    return table["target_total"].isna()


def departure_table(result: Result) -> pd.DataFrame:
    """Nonrespondents' shares beside respondents', for each margin that was imputed."""
    survey = result.survey
    targets = [t for t in survey.targets if t.imputed and survey.nonrespondents.size]
    return _stack(result, targets, _departure, _DEPARTURE_COLUMNS)


def _stack(
    result: Result,
    targets: Sequence[Target],
    measure: Callable[[Result, Target], tuple],
    columns: list[str],
) -> pd.DataFrame:
    parts = []
    for target in targets:
        levels = [target.level_name(k, labelled=True) for k in range(len(target.levels))]
        keys = [(target.name, group, level) for group in _groups(target) for level in levels]
        figures = dict(zip(columns, map(np.ravel, measure(result, target)), strict=True))
        parts.append(pd.DataFrame(keys, columns=_KEYS).assign(**figures))
    if not parts:
        return pd.DataFrame(columns=_KEYS + columns).astype(dict.fromkeys(columns, float))
    return pd.concat(parts, ignore_index=True)


def _groups(target: Target | Amount) -> list[str]:
    if (by := target.by) is None:
        return [""]
    return [f"{by.name}={by.level_name(g, labelled=True)}" for g in range(len(by.levels))]


def _margin(result: Result, target: Target) -> tuple[Floats, ...]:
    survey = result.survey
    on_file = survey.sample.rule.file_weights * ~survey.nonrespondent
    respondents = _shares(_totals(target, target.cells(survey.encoded), on_file))
    totals = np.array(
        [_totals(target, _cells(result, target, i), result.weights(i)) for i in range(len(result))]
    )
    completed = _shares(totals).mean(axis=0)
    se = np.sqrt(_share_variances(survey, target, _cells(result, target, 0), result.weights(0)))
    z = _ratio(completed - target.shares, se)
    scaled = respondents * target.sizes[:, None]
    return target.shares, respondents, completed, se, z, target.totals, scaled, totals.mean(axis=0)


def _amount(result: Result, amount: Amount) -> Floats:
    """Groups by figures. The respondents' total is their mean times the population."""
    survey = result.survey

    def figure(fetch: Fetch, weights: Floats) -> Floats:
        members = amount.members(fetch)
        totals = (
            weights * np.nan_to_num(amount.column.as_numbers(fetch(amount.column.name))) @ members
        )
        if amount.quantity == "mean":
            return _ratio(totals, weights @ members)
        return totals * survey.sample.population / weights.sum()

    name = amount.column.name
    answered = ~np.isnan(survey.encoded(name)) | survey.table.not_applicable(name)
    on_file = survey.sample.rule.file_weights * answered * ~survey.nonrespondent
    fetches = [partial(result.values, i=i) for i in range(len(result))]
    completed = np.mean([figure(f, result.weights(i)) for i, f in enumerate(fetches)], axis=0)
    weights, deviations = result.weights(0), amount.deviations(fetches[0], survey.sample.population)
    se: Floats = amount.scale * np.sqrt(total_variances(survey, deviations, weights))
    if amount.quantity == "mean":
        se = _ratio(se, weights @ amount.members(fetches[0]))
    se = np.hypot(se, 0 if amount.se is None else amount.se)
    figures = amount.values, figure(survey.encoded, on_file), completed, se
    return np.column_stack(
        [*figures, _ratio(completed - amount.values, se), np.full((len(se), 3), np.nan)]
    )


def _departure(result: Result, target: Target) -> tuple[Floats, ...]:
    flagged = result.survey.nonrespondent
    present, absent = np.zeros_like(target.shares), np.zeros_like(target.shares)
    for i in range(len(result)):
        cells, weights = _cells(result, target, i), result.weights(i)
        present += _totals(target, cells, weights * ~flagged)
        absent += _totals(target, cells, weights * flagged)
    everyone = (present + absent).sum(axis=1, keepdims=True)
    required = _ratio(target.shares * everyone - present, absent.sum(axis=1, keepdims=True))
    absent_shares, present_shares = _shares(absent), _shares(present)
    with np.errstate(divide="ignore", invalid="ignore"):
        odds_ratio = absent_shares * (1 - present_shares) / (present_shares * (1 - absent_shares))
    return present_shares, required, absent_shares, absent_shares - present_shares, odds_ratio


def _share_variances(survey: Survey, target: Target, cells: Codes, weights: Floats) -> Floats:
    """How far each share may stray by chance, as a variance.

    The design variance is 0 for a level that nobody holds, or that the strata fix, so it is
    kept at or above that of a simple random sample.
    """
    totals, count = _totals(target, cells, weights), len(target.levels)
    sizes, shares = totals.sum(axis=1), np.nan_to_num(_shares(totals)).ravel()
    groups = np.where(cells < 0, -1, cells // count)
    width, found = max(1, _BLOCK_CELLS // len(cells)), []
    for start in range(0, totals.size, width):
        block = np.arange(start, min(start + width, totals.size))
        residuals = (cells[:, None] == block) - shares[block] * (groups[:, None] == block // count)
        found.append(total_variances(survey, residuals, weights))
    variances = _ratio(np.concatenate(found).reshape(totals.shape), sizes[:, None] ** 2)
    rows = np.bincount(groups + 1, minlength=len(sizes) + 1)[1:, None]
    variances = np.fmax(variances, _ratio(target.shares * (1 - target.shares), rows))
    if target.covariance is not None:
        variances += np.diagonal(target.covariance, axis1=1, axis2=2)
    if target.sd is not None:
        variances += np.nan_to_num(target.sd / target.sizes[:, None]) ** 2
    return variances


def _cells(result: Result, target: Target, i: int) -> Codes:
    return target.cells(partial(result.values, i=i))


def _totals(target: Target, cells: Codes, weights: Floats) -> Floats:
    return totals_by(cells + 1, weights, target.shares.size + 1)[1:].reshape(target.shares.shape)


def _shares(totals: Floats) -> Floats:
    return _ratio(totals, totals.sum(axis=-1, keepdims=True))


def _ratio(top: Floats, bottom: Floats | Codes) -> Floats:
    return top / np.where(bottom > 0, bottom, np.nan)
