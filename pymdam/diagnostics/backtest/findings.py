"""The backtest's schedule, its table and its warnings."""

from __future__ import annotations

import itertools
import math
import time
from collections.abc import Iterator, Mapping, Sequence
from numbers import Real

import numpy as np
import pandas as pd

from pymdam.common.arrays import Bools
from pymdam.common.events import warn
from pymdam.diagnostics.backtest.rounds import Rehearsal
from pymdam.diagnostics.backtest.trial import Trial
from pymdam.diagnostics.backtest.verdict import LEAST_ROUNDS, MATERIAL
from pymdam.diagnostics.backtest.wording import finding
from pymdam.diagnostics.labels import in_words
from pymdam.errors import EstimateError, EstimateWarning, OptionError, counted
from pymdam.inference.pooling.result import Pooled
from pymdam.running.parallel import progress_bar
from pymdam.survey.result import Result

DEFAULT_SECONDS = 60.0
LIMITS = "limits"
"""The key, in the table's attrs, of what was not or not fully backtested."""
NOT_JUDGED = "Too few respondents or rounds to judge."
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
    """How many estimates were judged and flagged, and how large a bias could have passed."""
    judged, flagged = table[table["finding"] != NOT_JUDGED], int(table["flagged"].sum())
    of_all = f" of {len(table):,}" if len(judged) < len(table) else ""
    count = counted(len(judged), "estimate") + of_all
    said = f"The backtest judged {count}, and flagged {flagged or 'none'}."
    if (errors := judged["bias_error"][judged["bias_error"] > 0]).size:
        least = max(3 * errors.median(), MATERIAL)
        said += f" A bias under about {least:.1f} standard errors would usually pass."
    return said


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
    for trial in trials.values():
        trial.check_source()
    rows = max(sum(int(np.sum((t.pooled.se > 0) & t.judged)) for t in trials.values()), 1)
    level, lenient = _LEVEL / (2 * rows), min(_DOUBTED / (2 * rows), _MOST_DOUBTED)
    waiting = [t for t in trials.values() if not t.failure and (rehearsal.units or rehearsal.items)]
    limits, traces, done = list(rehearsal.limits), {}, 0
    steps = _MOST_ROUNDS + _TRACING_ROUNDS
    with progress_bar("Backtesting", steps, bool(waiting) and progress) as advance:

        def run(rounds: int, units: bool, wanted: list[Trial]) -> Iterator[int]:
            each = itertools.islice(rehearsal.rounds(units, deadline), rounds * bool(wanted))
            for number, one in enumerate(each, 1):
                for trial in wanted:
                    trial.add(one)
                advance(1)
                yield number

        try:
            for done in run(_MOST_ROUNDS, True, waiting):
                if done >= _USUAL_ROUNDS:
                    waiting[:] = [
                        t for t in waiting if any(_flagged(t, lenient) & ~_flagged(t, level))
                    ]
                    if not waiting:
                        break
            advance(_MOST_ROUNDS - done)
            if waiting and done < _MOST_ROUNDS:
                limits.append(_out_of_time(done, seconds))
            flagged = (t for t in trials.values() if t.suspects and _flagged(t, level).any())
            traces = {t: Trial(t.pooled, rehearsal, False) for t in flagged}
            needed = [t for t in traces.values() if rehearsal.units or len(t.suspects) > 1]
            list(run(_TRACING_ROUNDS * (time.monotonic() < deadline), False, needed))
        except EstimateError as error:
            limits.append(f"The backtest stopped: {error}")
    parts = [_rows(title, trial, traces.get(trial), level) for title, trial in trials.items()]
    for (title, trial), part in zip(trials.items(), parts, strict=True):
        limits += [one for one in _untested(title, trial, part) if one not in limits]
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


def _flagged(trial: Trial, level: float) -> Bools:
    verdict = trial.verdict()
    return (verdict.biased(level) | verdict.understated(level)) & trial.judged


def _untested(title: str, trial: Trial, rows: pd.DataFrame) -> Iterator[str]:
    """What the rounds could not reach of one table."""
    empty = np.flatnonzero(rows["bias_in_se"].isna() & rows["estimate"].notna())
    if trial.failure and len(empty) == len(rows):
        yield f"{title!r} is not backtested: {trial.failure}"
    elif empty.size and rows["rounds"].max() >= LEAST_ROUNDS:
        names = in_words(map(trial.pooled.terms.describe, empty.tolist()), most=3)
        yield f"In {title!r}, the respondents give no estimate of {names}: it rests on imputing."
    losses = trial.rehearsal.items
    if apart := [repr(name) for name in trial.suspects if losses and name in losses.apart]:
        yield (
            f"Hardly anyone who answered {in_words(apart)} is like those who did not, so the "
            "backtest deleted it at random. It cannot see whether the model holds for them."
        )


def _out_of_time(done: int, seconds: float | None) -> str:
    effect = "too few to judge any estimate" if done < LEAST_ROUNDS else "so it may miss a fault"
    return (
        f"The backtest's {seconds:g} seconds allowed {counted(done, 'round')}, {effect}. Give it "
        "more seconds."
    )


def _rows(title: str, trial: Trial, trace: Trial | None, level: float) -> pd.DataFrame:
    pooled, verdict, rehearsal = trial.pooled, trial.verdict(), trial.rehearsal
    flagged, biased = _flagged(trial, level), verdict.biased(level)
    idle = not (rehearsal.items or rehearsal.units or rehearsal.limits or trial.failure)
    bias = np.where(idle, 0.0, verdict.bias)
    judged = (trial.judged & ~np.isnan(bias)) | (bias == 0)
    said = [
        finding(title, trial, verdict, trace, row, biased[row])
        if flagged[row]
        else ("", "" if judged[row] else NOT_JUDGED)
        for row in range(len(pooled))
    ]
    columns = {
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
        "flagged": flagged,
    }
    return pd.DataFrame(columns).join(pd.DataFrame(said, columns=["stage", "finding"]))
