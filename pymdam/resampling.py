"""`bootstrap`: resample the design, impute again, and estimate."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pymdam.common.arrays import Floats
from pymdam.common.checks import check_count, check_level
from pymdam.common.events import Log, warn
from pymdam.common.limits import check_limit
from pymdam.diagnostics.cautions import reviewed
from pymdam.errors import EstimateError, EstimateWarning, OptionError, PymdamError, counted
from pymdam.imputation import Imputation
from pymdam.inference.bootstrap.replicate_survey import in_original_levels, resampled_survey
from pymdam.inference.bootstrap.user_statistic import UserStatistic
from pymdam.inference.bootstrap.variance import Bootstrapped
from pymdam.inference.design.schemes import scheme_of
from pymdam.inference.pooling import flags
from pymdam.inference.pooling.result import Pooled
from pymdam.items.options import Items, as_items
from pymdam.pipeline import Margins, checked_seed, read_survey, resumable
from pymdam.running.checkpoint import storable
from pymdam.running.parallel import Runner
from pymdam.specification import takes_data_options
from pymdam.stages import UnitOrJointMethod, as_method, run_stages
from pymdam.survey.design.declared import Design
from pymdam.survey.encoded_survey import Survey

_REPLICATES = 200
_MOST_FAILED = 0.25
_LARGE_FRACTION = 0.1
# Keeps the replicates' random streams apart from those of the sample's own imputations.
_STREAM = 100


@takes_data_options
def bootstrap(
    data: pd.DataFrame | str | os.PathLike[str],
    statistic: Callable[[Any], Any],
    margins: Margins | None = None,
    design: Design | None = None,
    *,
    replicates: int | None = None,
    m: int = 2,
    level: float = 0.95,
    calibrate: bool = False,
    method: str | UnitOrJointMethod = "tilt",
    items: str | Items = "auto",
    seed: int | None = None,
    jobs: int = 1,
    executor: Executor | None = None,
    progress: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    **declared: Any,
) -> Pooled:
    """Estimates whose variance comes from imputing bootstrap samples, not from Rubin's rules.

    Each replicate resamples PSUs within strata (Rao and Wu 1988), applies the weight rule,
    draws any margin that has an `se`, imputes `m` times, and computes the statistic.

    Parameters
    ----------
    statistic
        A function of an `Imputation` that returns a table, such as
        ``lambda imp: imp.mean("voted", by="educ")``; or a function of one completed DataFrame
        that returns a number, a Series or a dictionary. The DataFrame's weight column holds
        the replicate's weights.
    replicates
        The number of bootstrap samples. Default: 200, or the file's own replicates.
    m
        Imputations of each. With 1, the estimate comes from one imputation of the sample, and
        has Shao and Sitter's (1996) variance. With 2 or more, it is the mean over all
        replicates, and has von Hippel and Bartlett's (2021).
    level
        The confidence level.
    calibrate
        Give a function of a DataFrame calibrated weights. Estimators take their own `calibrate`.
    data, margins, design, method, items
        As in `impute`.
    **declared
        As in `impute`.
    seed, jobs, executor, progress, checkpoint
        As in `impute`. The checkpoint keeps each finished bootstrap sample.

    Returns
    -------
    Pooled
        The statistic's table, with the bootstrap's standard errors.

    References
    ----------
    Rao and Wu (1988), Journal of the American Statistical Association 83, 231-241.

    Shao and Sitter (1996), Journal of the American Statistical Association 91, 1278-1288.

    von Hippel and Bartlett (2021), Statistical Science 36, 400-420.

    Examples
    --------
    >>> import pymdam as md
    >>> survey = md.demo_survey(600)
    >>> age = md.bootstrap(
    ...     survey.data, lambda imp: imp.mean("age"), survey.margins, survey.design,
    ...     nonrespondent="unit", items="native", replicates=10,
    ... )
    >>> age.tidy()["term"].tolist()
    ['age']
    """
    log, runner = Log(), Runner(jobs, executor, progress)
    chosen, options, seed = as_method(method), as_items(items), checked_seed(seed, checkpoint)
    check_count("m", m)
    check_level(level)
    if not callable(statistic):
        raise OptionError(
            "statistic, the second argument, must be a function such as "
            f"lambda imp: imp.mean('age'), not {statistic!r:.80}."
        )
    survey, options = read_survey(data, margins, design, options, log, chosen, **declared)
    count, scheme = _replicate_count(survey, replicates), scheme_of(survey)
    scheme.check()
    check_limit("imputations", max(count, m), "the bootstrap")
    log.emit()
    result = run_stages(survey, chosen, options, int(m), seed, Runner(), log, repeats=count + 1)
    result = reviewed(result, log)
    log.emit()
    if options.engine == "auto" and result.engine.endswith("native"):
        options = replace(options, engine="native")
    settings: dict[str, Any] = {"method": chosen, "items": (options, result.engine), "m": int(m)}
    settings |= {"statistic": (statistic, calibrate), "replicates": count}
    runner = resumable(runner, checkpoint, survey, seed, **settings)
    measure = UserStatistic(statistic, result, calibrate, Imputation)
    known = frozenset((event.kind, event.variable) for event in log.events)
    job = _Job(survey, chosen, options, int(m), seed, measure, known)
    own = measure.values(result)
    outcomes = list(runner.map(_replicate, job, range(count), "Bootstrapping"))

    kept = [one.estimates for one in outcomes if one.estimates is not None]
    estimates = np.array([own, *kept])
    notes = [
        f"{counted(len(kept), 'bootstrap sample')}, each imputed {counted(m, 'time')} by "
        f"{chosen.name!r}; seed {seed}.",
        *_cautions(survey, outcomes),
    ]
    draws = Bootstrapped(estimates, scheme.design_df, scheme.resample_inflation)
    marks = {
        flags.NEVER: draws.combined.count == 0,
        flags.SOME_SAMPLES: (draws.combined.count > 0) & (draws.combined.count < len(kept)),
        flags.NOISE_DOMINATES: draws.noise_dominates,
    }
    pooled = replace(measure.table, draws=draws, level=level, notes=notes, flags=marks, origin=None)
    flags.warn_of(pooled)
    return pooled


@dataclass(frozen=True)
class _Job:
    """What every replicate needs. `known` are the events of the sample's own imputation."""

    survey: Survey
    method: UnitOrJointMethod
    items: Items
    m: int
    seed: int
    statistic: UserStatistic
    known: frozenset[tuple[str, str]]


@storable
@dataclass(frozen=True)
class _Outcome:
    """A replicate's estimates, or None; and its failure, or the kinds of its new warnings."""

    estimates: Floats | None
    troubles: tuple[str, ...]


def _replicate(job: _Job, number: int) -> _Outcome:
    rng = np.random.default_rng(np.random.SeedSequence(job.seed, spawn_key=(_STREAM, number)))
    resample, log = scheme_of(job.survey).resample(rng, number), Log()
    try:
        survey = resampled_survey(job.survey, resample, rng)
        seed = int(rng.integers(2**62))
        result = run_stages(survey, job.method, job.items, job.m, seed, Runner(), log)
        estimates = job.statistic.values(in_original_levels(result, job.survey, resample.rows))
    except (PymdamError, np.linalg.LinAlgError) as error:
        return _Outcome(None, (str(error),))
    new = {e.kind for e in log.events if e.warning and (e.kind, e.variable) not in job.known}
    return _Outcome(estimates, tuple(sorted(new)))


def _replicate_count(survey: Survey, wanted: int | None) -> int:
    if wanted is not None:
        check_count("replicates", wanted, least=2)
    given = scheme_of(survey).given_resamples()
    if given is not None and wanted not in (None, given):
        raise OptionError(f"the design has {given} replicates of its own. Leave replicates out.")
    return int(given or wanted or _REPLICATES)


def _cautions(survey: Survey, outcomes: list[_Outcome]) -> list[str]:
    """Notes on what went wrong in the replicates. Those that bias the variance also warn."""
    serious, failures = [], [one.troubles[0] for one in outcomes if one.estimates is None]
    if failures:
        cause = Counter(failures).most_common(1)[0][0]
        summary = f"{len(failures):,} of {len(outcomes):,} bootstrap samples failed"
        if len(failures) > _MOST_FAILED * len(outcomes) or len(outcomes) - len(failures) < 2:
            raise EstimateError(
                f"{summary}, too many for a variance. Merging rare levels or small strata often "
                f"helps. In one of them, {cause}"
            )
        serious.append(
            f"{summary} and are left out, so the variance may be too small. In one of them, {cause}"
        )
    missing = survey.nonrespondents.size or any(rows.size for rows in survey.missing_rows)
    fraction = np.average(scheme_of(survey).fractions, weights=survey.sample.weights)
    if missing and fraction > _LARGE_FRACTION:
        serious.append(
            f"The sample is {fraction:.0%} of the population. The bootstrap takes that share off "
            "the variance due to nonresponse too, which it should not. Rubin's rules do not."
        )
    for message in serious:
        warn(message, EstimateWarning)
    kinds = Counter(k for one in outcomes if one.estimates is not None for k in one.troubles)
    return serious + [
        f"Warning {kind!r} arose in {n:,} of the samples." for kind, n in kinds.items()
    ]
