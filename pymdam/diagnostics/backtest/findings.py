"""The backtest's table, and its findings in words."""

from __future__ import annotations

import itertools
import math
import time
from collections.abc import Mapping, Sequence
from numbers import Real

import numpy as np
import pandas as pd

from pymdam.common.arrays import Bools
from pymdam.common.events import warn
from pymdam.common.formatting import decimal_places
from pymdam.diagnostics.backtest.rounds import Rehearsal, Trial
from pymdam.diagnostics.backtest.verdict import LEAST_ROUNDS, Verdict
from pymdam.diagnostics.labels import in_words
from pymdam.errors import EstimateError, EstimateWarning, OptionError, counted
from pymdam.inference.pooling.result import FIXED, Pooled
from pymdam.running.parallel import progress_bar
from pymdam.survey.result import Result

DEFAULT_SECONDS = 60.0
LIMITS = "limits"
"""The key, in the table's attrs, of what was not or not fully backtested."""
BLIND = (
    "The backtest cannot see the assumptions themselves: that the margins are right, that they and "
    "the frame explain who responds, and that items are missing at random."
)
# The chance of any false flag, which is shared equally among the estimates and the two tests.
_LEVEL = 0.05
# Every table has so many rounds. One with a row in doubt has more, up to the most.
_USUAL_ROUNDS = 10
_MOST_ROUNDS = 40
# How many sound rows are expected to be in doubt by chance, and their largest share.
_DOUBTED = 0.8
_MOST_DOUBTED = 0.25
# Of the items alone, to find the stage at fault. They give a bias to about a fifth of an error.
_TRACING_ROUNDS = 12
_MOST_WARNINGS = 3


def budget(given: object) -> float:
    """The seconds that the option `backtest` allows: the default for true, and 0 for false."""
    if isinstance(given, bool | np.bool_):
        return DEFAULT_SECONDS * bool(given)
    if not (isinstance(given, Real) and float(given) >= 0):
        raise OptionError(
            f"backtest must be True, False or a number of seconds, not {given!r:.80}."
        )
    return float(given)


def worst(table: pd.DataFrame) -> dict[str, str]:
    """For each flagged title, the finding of the row with the largest mean squared error."""
    flagged = table[table["flagged"]]
    errors = flagged["bias_in_se"] ** 2 + 1 / flagged["variance_ratio"]
    rows = flagged.loc[errors.sort_values(ascending=False).index].drop_duplicates("title")
    return dict(zip(rows["title"], rows["finding"], strict=True))


def summary(table: pd.DataFrame) -> str:
    """How many estimates were judged, and how many flagged."""
    judged, flagged = int(table["bias_in_se"].notna().sum()), int(table["flagged"].sum())
    return f"The backtest judged {counted(judged, 'estimate')}, and flagged {flagged or 'none'}."


def backtest(
    result: Result, estimates: Mapping[str, Pooled], seconds: float | None, progress: bool | None
) -> pd.DataFrame:
    """The table of `Imputation.backtest`, with its warnings.

    1. Every table has `_USUAL_ROUNDS` rounds.
    2. A table goes on while it has a row that is not flagged, but would be by a lenient test.
    3. A flagged table is run with its items alone deleted. What those do not explain is the units'.
    """
    deadline = time.monotonic() + (seconds or math.inf)
    rehearsal = Rehearsal(result)
    trials = {title: Trial(pooled, rehearsal, True) for title, pooled in estimates.items()}
    rows = max(sum(int(np.sum(_free(pooled))) for pooled in estimates.values()), 1)
    level, lenient = _LEVEL / (2 * rows), min(_DOUBTED / (2 * rows), _MOST_DOUBTED)
    waiting = [
        trial for trial in trials.values() if _free(trial.pooled).any() and not trial.failure
    ]
    waiting, limits = waiting if rehearsal.items or rehearsal.units else [], rehearsal.limits
    ran, done = bool(waiting), 0
    with progress_bar("Backtesting", _MOST_ROUNDS + _TRACING_ROUNDS, ran and progress) as advance:
        try:
            for one in itertools.islice(rehearsal.rounds(True, deadline), _MOST_ROUNDS * ran):
                for trial in waiting:
                    trial.add(one)
                advance(1)
                if (done := done + 1) >= _USUAL_ROUNDS:
                    waiting = [t for t in waiting if _in_doubt(t, level, lenient)]
                    if not waiting:
                        break
            advance(_MOST_ROUNDS - done)
            if waiting and done < _MOST_ROUNDS:
                limits.append(_out_of_time(done, seconds))
            flagged = [t for t in trials.values() if _flagged(t.verdict(), level).any()]
            traces = {t: Trial(t.pooled, rehearsal, False) for t in flagged if t.suspects}
            needed = [t for t in traces.values() if rehearsal.units or len(t.suspects) > 1]
            count = _TRACING_ROUNDS * bool(needed and time.monotonic() < deadline)
            for one in itertools.islice(rehearsal.rounds(False, deadline), count):
                for trial in needed:
                    trial.add(one)
                advance(1)
        except EstimateError as error:
            limits.append(f"The backtest stopped: {error}")
            traces = {}
    parts = [_rows(title, t, traces.get(t), level, ran) for title, t in trials.items()]
    for (title, trial), part in zip(trials.items(), parts, strict=True):
        if trial.failure and part["bias_in_se"].isna().all():
            limits.append(f"{title!r} is not backtested: {trial.failure}")
    table = pd.concat(parts, ignore_index=True)
    table.attrs = {LIMITS: limits, "note": BLIND}
    _warn(worst(table), limits)
    return table


def _warn(flags: Mapping[str, str], limits: Sequence[str]) -> None:
    messages = list(flags.values())[:_MOST_WARNINGS]
    if others := list(flags)[_MOST_WARNINGS:]:
        messages[-1] += f" The backtest also flags {in_words(map(repr, others))}."
    for message in filter(None, (*messages, " ".join(limits[:_MOST_WARNINGS]))):
        warn(message, EstimateWarning)


def _free(pooled: Pooled) -> Bools:
    return (pooled.se > 0) & ~pooled.flags.get(FIXED, np.False_)


def _flagged(verdict: Verdict, level: float) -> Bools:
    return verdict.biased(level) | verdict.understated(level)


def _in_doubt(trial: Trial, level: float, lenient: float) -> bool:
    verdict = trial.verdict()
    return bool(np.any(_flagged(verdict, lenient) & ~_flagged(verdict, level)))


def _out_of_time(done: int, seconds: float | None) -> str:
    effect = "too few to judge any estimate" if done < LEAST_ROUNDS else "so it may miss a fault"
    return (
        f"The backtest's {seconds:g} seconds allowed {counted(done, 'round')}, {effect}. Give it "
        "more seconds."
    )


def _rows(title: str, trial: Trial, trace: Trial | None, level: float, ran: bool) -> pd.DataFrame:
    pooled, verdict = trial.pooled, trial.verdict()
    biased, understated = (
        test(level) & _free(pooled) for test in (verdict.biased, verdict.understated)
    )
    # Where nothing was imputed, or the estimate is fixed, imputing changes nothing.
    idle = (pooled.se == 0) | (not ran and not trial.failure and not trial.rehearsal.limits)
    stages, findings = [""] * len(pooled), [""] * len(pooled)
    for row in np.flatnonzero(biased | understated).tolist():
        stages[row] = _stage(trial, verdict, trace, row, biased[row])
        findings[row] = _finding(title, trial, verdict, trace, row, stages[row], biased[row])
    bias = np.where(idle, 0.0, verdict.bias)
    return pd.DataFrame(
        {
            "title": title,
            "domain": [pooled.terms.domain(row) for row in range(len(pooled))],
            "term": pooled.terms.names,
            "estimate": pooled.estimate,
            "se": pooled.se,
            "bias": bias * pooled.se,
            "bias_in_se": bias,
            "bias_error": np.where(idle, 0.0, verdict.error),
            "variance_ratio": np.where(idle, 1.0, verdict.variance_ratio),
            "rounds": verdict.rounds,
            "flagged": biased | understated,
            "stage": stages,
            "finding": findings,
        }
    )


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


def _finding(
    title: str,
    trial: Trial,
    verdict: Verdict,
    trace: Trial | None,
    row: int,
    stage: str,
    biased: bool,
) -> str:
    pooled, rehearsal = trial.pooled, trial.rehearsal
    name = (trace or trial).culprit(row, by_spread=not biased)
    subject = {
        "units": "unit nonrespondents",
        "items": f"the items of {name!r}" if name else "items",
    }
    which = f"{pooled.terms.describe(row)!r}" if len(pooled) > 1 else "it"
    if biased:
        bias = verdict.bias[row]
        size = f"{abs(bias) * pooled.se[row]:,.{decimal_places(pooled.se[row], 2)}f}"
        verb = "raises" if bias > 0 else "lowers"
        fault = f"{verb} {which} by about {size}, or {abs(bias):.1f} standard errors"
    else:
        factor = 1 / math.sqrt(max(verdict.variance_ratio[row], 1e-4))
        fault = f"leaves {which} with an error {factor:.1f} times its standard error"
    return (
        f"The backtest flags {title!r}: imputing {subject.get(stage, stage)} {fault}. "
        + _remedy(rehearsal, stage, name, biased)
    )


def _remedy(rehearsal: Rehearsal, stage: str, name: object, biased: bool) -> str:
    result, losses = rehearsal.result, rehearsal.units
    if not biased:
        return "Take the standard error from pymdam.bootstrap, or widen it by that factor."
    if stage != "units":
        other = f", or give {name!r} another method" if name else ""
        return f"Impute again with this analysis's formula in Items(analyses=[...]){other}."
    assert losses is not None
    if result.method != "tilt":
        return "Try the method 'tilt', which uses the margins, the frame and the design together."
    if losses.rates[:-1].sum() > losses.rates[-1]:
        return "Whole groups did not respond. Compare with the respondents alone, calibrated."
    return (
        "Name the frame columns that the estimate turns on in Tilt(classes=[...]), or compare with "
        "the respondents alone, calibrated."
    )
