"""How often the backtest flags a sound imputation, and what it costs.

python -m benchmarks.backtest SAMPLES [PART ...]
"""

from __future__ import annotations

import sys
import warnings
from dataclasses import replace

import pandas as pd

import pymdam as md
from benchmarks.measures import median_seconds
from benchmarks.questionnaire import DATA
from benchmarks.workloads import acs_sample
from pymdam.studies import Custom, Share, Study, Total
from pymdam.studies.acs import acs_population
from pymdam.studies.arms import Arm
from pymdam.studies.published import coverage, structured


def estimates(imp: md.Imputation, estimands: dict) -> dict[str, md.Pooled]:
    """A study's estimands, one public call each."""

    def table(one: Custom | Share | Total) -> md.Pooled:
        if isinstance(one, Custom):
            return one.estimate(imp)
        return (imp.total if isinstance(one, Total) else imp.mean)(one.value, where=one.where)

    return {name: table(one) for name, one in estimands.items()}


def study(part: str) -> Study:
    arms = {"tilt": "tilt"}
    if part in structured.GENERATED:
        return replace(structured.GENERATED[part](), methods=arms)
    people = acs_population(DATA)
    if part in structured.ON_THE_ACS:
        return replace(structured.ON_THE_ACS[part](people), methods=arms)
    return coverage.study(part, people, arms)


def flags(part: str, samples: int) -> pd.DataFrame:
    """The backtests of so many samples of one setting, stacked."""
    from numpy.random import SeedSequence

    from pymdam.studies.study import _Plan

    plan, tables = _Plan.of(study(part)), []
    arm = Arm(nonrespondents="rate" if part == "respondents-only" else "listed")
    for number in range(samples):
        draw = plan.draw(SeedSequence(1, spawn_key=(number,)))
        imp = md.impute(**draw.arguments_for(arm), items="native", m=10, seed=draw.seed)
        table = imp.backtest(estimates(imp, dict(plan.study.estimands)), progress=False)
        tables.append(table.assign(sample=number))
    return pd.concat(tables)


def cost(engine: str = "native") -> float:
    """The time to backtest 20 estimates of workload A, over that of imputing it with m = 20."""
    workload, twenty = acs_sample(), dict(list(coverage.estimands().items())[:20])
    seconds = {"imputing": 0.0, "backtesting": 0.0}
    for seed in range(10 if engine == "native" else 1):
        imp = workload.impute(engine, m=20, seed=seed)
        pooled = estimates(imp, twenty)
        seconds["imputing"] += median_seconds(
            lambda s=seed: workload.impute(engine, m=20, seed=s), 1e-9
        )
        seconds["backtesting"] += median_seconds(lambda i=imp, p=pooled: i.backtest(p), 1e-9)
    return seconds["backtesting"] / seconds["imputing"]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name in sys.argv[2:] or [*coverage.SETTINGS, *structured.GENERATED, *structured.ON_THE_ACS]:
        found = flags(name, int(sys.argv[1]))
        flagged = found.groupby("sample")["flagged"].any()
        print(f"{name}: {flagged.sum()} of {len(flagged)} samples flagged", flush=True)
        for finding in found["finding"][found["flagged"]]:
            print(f"  {finding.partition('. ')[0]}")
    if not sys.argv[2:]:
        print(f"A backtest of 20 estimates takes {cost():.1f} times as long as the imputation")
