"""The default method on populations that nobody tuned it to."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pymdam.errors import PymdamError, PymdamWarning
from pymdam.imputation import Imputation
from pymdam.pipeline import impute
from pymdam.studies.checkpoint import run_replicates
from pymdam.studies.published.replication import Report, Settings
from pymdam.studies.random_population import RandomSurvey, random_survey

_POPULATIONS = 20
_SAMPLES = 40
# For speed: how many samples of each population are backtested too.
_BACKTESTED = 4
# A population fails if an estimate's bias, in sd, or its coverage is beyond these. Both must also
# be so by this many Monte Carlo errors, as a population has about ten estimates.
_MOST_BIAS = 0.5
_LEAST_COVERAGE = 0.9
_ERRORS = 2.5


@dataclass(frozen=True)
class Run:
    """What is done with each population."""

    samples: int
    m: int
    engine: str


def report(settings: Settings) -> Report:
    """A row for each population, and one for each of its estimates."""
    run = Run(settings.replicates or _SAMPLES, settings.m or 10, settings.items)
    count = settings.populations or _POPULATIONS
    records = run_replicates(judge, run, count, settings.seed, settings.runner, settings.checkpoint)
    rows = pd.concat(
        pd.DataFrame(record["estimands"]).assign(population=str(number))
        for number, record in enumerate(records)
    ).set_index("population")
    overview = pd.DataFrame(
        {"population": number, "kinds": record["kinds"], **_overview(own), **record["shares"]}
        for record, (number, own) in zip(records, rows.groupby(level=0, sort=False), strict=True)
    )
    notes = [
        f"{count} random populations from the seed {settings.seed}, with {run.samples} samples of "
        f"each; m = {run.m}, and the {run.engine} engine.",
        "Bias is the mean difference from the complete data's estimate, in standard deviations. "
        "rmse_ratio compares with the respondents alone, with their items imputed, and raked.",
        f"Mean coverage was {rows['coverage'].mean():.3f}, against "
        f"{rows['complete_coverage'].mean():.3f} with complete data. Populations that failed: "
        f"{int((overview['failed'] != '').sum())}.",
    ]
    return Report(notes, {"Overview": overview, "Each estimand": rows.reset_index()})


def judge(run: Run, stream: np.random.SeedSequence) -> dict[str, Any]:
    """Make one population, and score the default method on its samples."""
    rng = np.random.default_rng(stream)
    survey = random_survey(rng)
    arguments, runs, warned, flags = survey.arguments(run.engine), [], [], list[pd.Series]()

    def imputed(data: pd.DataFrame, m: int) -> Imputation:
        return impute(data, **arguments, m=m, seed=int(rng.integers(2**31)), progress=False)

    with warnings.catch_warnings(action="ignore", category=PymdamWarning):
        truth = _figures(survey, imputed(survey.people.assign(weight=1.0, out=0), 2))[0]
        for _ in range(run.samples):
            full, lost = survey.sample(rng)
            try:
                arms = imputed(lost, run.m), imputed(full, 2), imputed(lost[lost["out"] == 0], 3)
                runs.append([_figures(survey, arm) for arm in arms])
            except PymdamError as refused:
                refusal = str(refused)
                continue
            warned.append(any(event.warning for event in arms[0].result.events))
            if len(flags) < _BACKTESTED:
                tables = {name: ask(arms[0]) for name, ask in survey.estimands.items()}
                found = arms[0].backtest(tables, progress=False)
                flags.append(found.groupby("title", sort=False)["flagged"].any())
    if len(runs) < 2 or not flags:
        rows = {"estimand": [f"refused: {refusal:.60}"], "failed": [True]}
        return {"kinds": ", ".join(survey.kinds), "estimands": rows, "shares": {"refused": 1.0}}
    (estimate, low, high), complete, alone = np.moveaxis(np.array(runs), 0, 2)
    sd, difference = estimate.std(axis=0, ddof=1), estimate - complete[0]
    estimands = {
        "estimand": list(survey.estimands),
        "bias_in_sd": difference.mean(axis=0) / sd,
        "bias_mc_error": difference.std(axis=0, ddof=1) / sd / len(runs) ** 0.5,
        "coverage": np.mean((low <= truth) & (truth <= high), axis=0),
        "complete_coverage": np.mean((complete[1] <= truth) & (truth <= complete[2]), axis=0),
        "rmse_ratio": np.sqrt(((estimate - truth) ** 2).sum(0) / ((alone[0] - truth) ** 2).sum(0)),
        "flagged": np.mean(flags, axis=0),
    }
    error = np.sqrt(_LEAST_COVERAGE * (1 - _LEAST_COVERAGE) / len(runs))
    biased = np.abs(estimands["bias_in_sd"]) - _ERRORS * estimands["bias_mc_error"] > _MOST_BIAS  # type: ignore[operator]
    estimands["failed"] = biased | (estimands["coverage"] < _LEAST_COVERAGE - _ERRORS * error)  # type: ignore[operator]
    shares = {
        "refused": 1 - len(runs) / run.samples,
        "warned": float(np.mean(warned)),
        "flagged": float(np.any(flags, axis=1).mean()),
    }
    listed = {name: np.asarray(values).tolist() for name, values in estimands.items()}
    return {"kinds": ", ".join(survey.kinds), "estimands": listed, "shares": shares}


def _figures(survey: RandomSurvey, imputation: Imputation) -> np.ndarray:
    """Three rows: the estimates, and the ends of their intervals."""
    tables = [ask(imputation) for ask in survey.estimands.values()]
    return np.array([(one.estimate[-1], one.ci_low[-1], one.ci_high[-1]) for one in tables]).T


def _overview(rows: pd.DataFrame) -> dict[str, Any]:
    return {
        "failed": "; ".join(rows["estimand"][rows["failed"]]),
        "max_bias_in_sd": rows["bias_in_sd"].abs().max(),
        "mean_coverage": rows["coverage"].mean(),
        "min_coverage": rows["coverage"].min(),
        "median_rmse_ratio": rows["rmse_ratio"].median(),
    }
