"""A flag in plain words: the stage at fault, by how much, and what to try."""

from __future__ import annotations

import math
from collections.abc import Hashable

from pymdam.common.formatting import decimal_places
from pymdam.diagnostics.backtest.rounds import Rehearsal
from pymdam.diagnostics.backtest.trial import Trial
from pymdam.diagnostics.backtest.verdict import LEAST_ROUNDS, Verdict


def finding(
    title: str, trial: Trial, verdict: Verdict, trace: Trial | None, row: int, biased: bool
) -> tuple[str, str]:
    """The stage, and the sentences. `trace` is the table's trial with the items alone deleted."""
    pooled, stage = trial.pooled, _stage(trial, verdict, trace, row, biased)
    name, se = (trace or trial).culprit(row, by_spread=not biased), pooled.se[row]
    subjects = {
        "units": "unit nonrespondents",
        "items": f"the items of {name!r}" if name else stage,
    }
    which = repr(pooled.terms.describe(row)) if len(pooled) > 1 else "it"
    bias, ratio = verdict.bias[row], verdict.variance_ratio[row]
    if not se or (not biased and ratio < 0.01):
        fault = f"moves {which}, and its standard error hardly shows that"
    elif biased:
        size = f"{abs(bias) * se:,.{decimal_places(se, 2)}f}, or {abs(bias):.1f} standard errors"
        fault = f"{'raises' if bias > 0 else 'lowers'} {which} by about {size}"
    else:
        fault = f"leaves {which} with an error {1 / math.sqrt(ratio):.1f} times its standard error"
    remedy = _for_units(trial.rehearsal) if stage == "units" else _for_items(trial.rehearsal, name)
    if not biased and trial.rehearsal.result.survey.design.replicates is None:
        remedy += " Or take the standard error from pymdam.bootstrap."
    said = f"The backtest flags {title!r}: imputing {subjects.get(stage, stage)} {fault}. {remedy}"
    return stage, said


def _stage(trial: Trial, verdict: Verdict, trace: Trial | None, row: int, biased: bool) -> str:
    """The items are at fault if they alone give over half of the bias, or of the lost variance."""
    if not trial.suspects or not trial.rehearsal.units:
        return "units" if trial.rehearsal.units else "items"
    if trace is None or (alone := trace.verdict()).rounds[row] < LEAST_ROUNDS:
        return "items or units"
    if biased:
        return "items" if alone.bias[row] / verdict.bias[row] > 0.5 else "units"
    own, whole = (1 - one.variance_ratio[row] for one in (alone, verdict))
    return "items" if own > whole / 2 else "units"


def _for_items(rehearsal: Rehearsal, name: Hashable) -> str:
    options = rehearsal.options
    for option in ("methods", "predictors"):
        given = getattr(options, option)
        if given and (not isinstance(given, dict) or str(name) in map(str, given)):
            return f"Impute it again without Items({option}=...)."
    if not options.adaptive:
        return "Impute again with Items(terms='adaptive')."
    return (
        "Impute again with a formula in Items(analyses=[...]) that relates it to the columns on "
        "which the estimate turns."
    )


def _for_units(rehearsal: Rehearsal) -> str:
    result, losses = rehearsal.result, rehearsal.units
    if result.method != "tilt":
        return "Try the method 'tilt', which uses the margins, the frame and the design together."
    if getattr(rehearsal.method, "classes", None) is not None:
        return "Impute again without Tilt(classes=...), so that the whole frame is used."
    if losses and losses.rates[:-1].sum() > losses.rates[-1]:
        return "Whole groups did not respond. Compare with the respondents alone, calibrated."
    if result.survey.frame:
        return "Name the frame columns on which the estimate turns in Tilt(classes=[...])."
    return "Compare with the respondents alone, calibrated."
