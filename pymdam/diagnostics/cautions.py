"""What in a finished imputation may change a published number."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from pymdam.common.arrays import as_codes, totals_by
from pymdam.common.events import Log
from pymdam.diagnostics.distributions import FEW
from pymdam.diagnostics.donors import donor_table, effective_donors
from pymdam.diagnostics.labels import cell_names, in_words
from pymdam.diagnostics.margins import departure_table, is_amount, margin_table
from pymdam.diagnostics.missingness import missingness_table
from pymdam.diagnostics.report.methods_paragraph import uses_margins
from pymdam.errors import DataWarning, MarginWarning, MethodWarning, PymdamWarning
from pymdam.inference.design.schemes import scheme_of
from pymdam.items.plan.choose_predictors import FEW_MISSING
from pymdam.survey.result import Result

STAGE = "review"
# These decide only whether to speak. docs/diagnostics.md lists them.
_MISSED = 3.0
_FAR_APART = 0.25
_BEYOND_CHANCE = 2.0
_MUCH_MISSING = 0.3
_CONCENTRATED = 0.2
_MOST_CODES = 6
_UNLIKE = 0.3


class Caution(NamedTuple):
    """One without a `category` of warning is unlikely to change a number."""

    kind: str
    message: str
    category: type[PymdamWarning] | None


def reviewed(result: Result, log: Log) -> Result:
    """`result` with its cautions among its events. They are warnings once `log` emits them."""
    for one in cautions(result):
        if one.category:
            log.warn(STAGE, one.kind, one.message, category=one.category)
    return replace(result, events=log.events)


def cautions(result: Result) -> list[Caution]:
    margins, missing = margin_table(result), missingness_table(result)
    coded = _coded_numbers(result)
    imputed = missing["variable"][missing["item_rate"] >= FEW_MISSING].isin(coded).any()
    checks = {
        "margin missed": (_missed_margins(result, margins), MarginWarning),
        "population missed": (_missed_population(result), MarginWarning),
        "population unknown": (_unknown_population(result), MarginWarning),
        "large departure": (_large_departures(result, margins), MarginWarning),
        "much missing": (_much_missing(result, missing), DataWarning),
        "unlike imputations": (_unlike_items(result), MethodWarning),
        "few donors": (_few_donors(donor_table(result)), MethodWarning),
        "codes as numbers": (_as_numbers(coded), DataWarning if imputed else None),
    }
    return [
        Caution(kind, one, category) for kind, (said, category) in checks.items() for one in said
    ]


def _missed_margins(result: Result, table: pd.DataFrame) -> Iterator[str]:
    """Completed shares that lie further from the margins than chance explains."""
    missed = table[table["z"].abs() > _MISSED]
    if missed.empty:
        return
    worst = missed.loc[[missed["z"].abs().idxmax()]]
    form = ",.6g" if is_amount(worst).item() else ".1%"
    cause = "Check that the margins and the weights describe one population."
    if not uses_margins(result):
        cause = "The imputation did not use the margins."
    elif result.method == "selection":
        cause = "The selection model meets the margins unweighted, and these shares are weighted."
    elif result.method == "constrained":
        cause = "The constrained model moves only the missing items towards the margins."
    yield (
        f"The completed data miss the margins for {in_words(dict.fromkeys(missed['variable']))} by "
        f"more than {_MISSED:g} standard errors. The furthest is {cell_names(worst)[0]}: "
        f"{worst['completed'].item():{form}}, against {worst['target'].item():{form}}. {cause}"
    )


def _unknown_population(result: Result) -> Iterator[str]:
    """A known total, over a population that is only estimated, gives a mean that seems exact."""
    survey, weights = result.survey, result.weights(0)
    totals = [one.name for one in survey.amounts if one.quantity == "total"]
    if not totals or survey.sample.population_known or survey.household_count:
        return
    variance = scheme_of(result.design(0)).total_variances(np.ones(len(weights)), weights)[0]
    if variance > (1e-6 * weights.sum()) ** 2:
        yield (
            f"With the {in_words(totals)} known, calibration takes the weights' sum of "
            f"{weights.sum():,.0f} as exact too. If it is only an estimate, the standard errors of "
            "means are too small. Give the design's population."
        )


def _missed_population(result: Result) -> Iterator[str]:
    """Imputed households' sizes, which the population's size shows to be wrong."""
    sample = result.survey.sample
    if not (sample.spare and sample.weights_known and sample.population_known):
        return
    totals, weights = [result.weights(i).sum() for i in range(len(result))], result.weights(0)
    variance = scheme_of(result.design(0)).total_variances(np.ones(len(weights)), weights)[0]
    if (np.mean(totals) - sample.population) ** 2 > _MISSED**2 * (variance + np.var(totals)):
        yield (
            f"With their donors' sizes, the households hold {np.mean(totals):,.0f} people, but the "
            f"population is {sample.population:,.0f}. Those that did not respond may be of other "
            "sizes: give a margin per household for a computed household_size()."
        )


def _large_departures(result: Result, margins: pd.DataFrame) -> Iterator[str]:
    """Margins that were met only by making nonrespondents very unlike respondents.

    With few nonrespondents, mere sampling error does that, and it is not raised.
    """
    real = (margins["respondents"] - margins["target"]).abs() > _BEYOND_CHANCE * margins["se"]
    if not real.any():
        return
    table = departure_table(result)
    far = table[
        (table["difference"].abs() > _FAR_APART)
        & np.isin(cell_names(table), cell_names(margins[real]))
    ]
    if far.empty:
        return
    # Of two levels that mirror each other, the second is usually the "yes".
    worst = far.loc[[far["difference"].abs().round(9)[::-1].idxmax()]]
    yield (
        f"Nonrespondents had to differ a good deal on {in_words(dict.fromkeys(far['variable']))}: "
        f"{cell_names(worst)[0]} holds for {worst['nonrespondents'].item():.0%} of them, against "
        f"{worst['respondents'].item():.0%} of respondents. The whole gap to a margin is put down "
        "to nonresponse, so check that misreporting, or a margin for another population, does "
        "not explain part of it."
    )


def _much_missing(result: Result, table: pd.DataFrame) -> Iterator[str]:
    """Variables whose results lean on the item models."""
    derived = table["variable"].isin(
        [*(result.settings["items"]["derived"] or ()), *result.survey.computed]
    )
    rows = table[(table["item_rate"] > _MUCH_MISSING) & ~derived].sort_values(
        "item_rate", ascending=False
    )
    if len(rows):
        names = in_words(map("{} ({:.0%})".format, rows["variable"], rows["item_rate"]))
        yield (
            f"Many respondents have no answer for {names}, so results lean on the item models. "
            "If a question did not apply to them, declare the skip pattern."
        )


def _unlike_items(result: Result) -> Iterator[str]:
    """Variables whose imputed items lie far from the answers given."""
    survey, names = result.survey, []
    weights = survey.sample.weights
    for column, rows, part in zip(
        survey.columns, survey.missing_rows, survey.item_slices, strict=True
    ):
        if len(rows) < FEW or column.name in survey.table.hidden:
            continue
        drawn = np.concatenate([one.imputed_items[part] for one in result.completions])
        both = (survey.encoded(column.name), weights), (drawn, np.tile(weights[rows], len(result)))
        (given, own), (drawn, theirs) = ((v[k := ~np.isnan(v) & (w > 0)], w[k]) for v, w in both)
        if not len(given) or len(drawn) < FEW * len(result):
            continue
        own, theirs = own / own.sum(), theirs / theirs.sum()
        if count := len(column.levels):
            shares = totals_by(as_codes(drawn), theirs, count) - totals_by(
                as_codes(given), own, count
            )
            far = np.abs(shares).max() > _UNLIKE
        else:
            far = (drawn @ theirs - given @ own) ** 2 > (
                given - given @ own
            ) ** 2 @ own + 1e-12 * given[0] ** 2
        names += [column.name] if far else []
    if names:
        yield (
            f"The imputed items of {in_words(names)} are far from the observed ones. See in the "
            "diagnostics whether those who did not answer could differ so much, or whether the "
            "question did not apply to them."
        )


def _coded_numbers(result: Result) -> list[str]:
    """Numeric variables that look like the codes of categories."""
    whole = {str(c.name): result.survey.encoded(c.name) for c in result.survey.columns if c.whole}
    return [n for n, v in whole.items() if 0 <= np.nanmin(v) <= 1 < np.nanmax(v) <= _MOST_CODES]


def _as_numbers(names: list[str]) -> Iterator[str]:
    if names:
        yield (
            f"Treated as numbers, though they may be codes: {in_words(names)}. If they stand for "
            "categories, say so with the option categorical or ordinal."
        )


def _few_donors(table: pd.DataFrame) -> Iterator[str]:
    """Nonrespondents who are copies of a few respondents."""
    served = table["nonrespondents"].sum()
    if served and (donors := effective_donors(table)) < _CONCENTRATED * served:
        yield (
            f"The {served:,.0f} nonrespondents rest on about {donors:,.0f} equally used donors in "
            "each imputation, so their records vary little. Check the margins and any donor "
            "classes, and backtest the estimates."
        )
