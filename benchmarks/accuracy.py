"""Bias and coverage on workload A when each imputer does the items, and `tilt` the units.

python -m benchmarks.accuracy REPLICATES [IMPUTER ...]
"""

from __future__ import annotations

import sys
from functools import partial

import numpy as np
import pandas as pd

import pymdam as md
from benchmarks.peers import PEERS
from benchmarks.workloads import DATA, ITERATIONS, acs_sample
from pymdam.common.events import Log
from pymdam.items.stage import GivenItems
from pymdam.pipeline import read_survey
from pymdam.running.parallel import Runner
from pymdam.stages import run_stages
from pymdam.studies.acs import acs_population
from pymdam.studies.arms import Arm, Draw
from pymdam.studies.estimands import estimate_all
from pymdam.studies.published import coverage, xu_reiter


def through_peer(name: str, draw: Draw) -> pd.DataFrame:
    workload = acs_sample(draw.arguments())
    frames, _ = PEERS[name](
        workload.for_peers(), workload.categorical, workload.m, ITERATIONS, draw.seed
    )
    survey, cells = read_survey(**workload.arguments, items=md.Items(), log=Log())[0], []
    for frame in frames:
        values = survey.values()
        values[survey.respondents] = frame[list(survey.variables)]  # 0 and 1 are their own codes
        cells.append(survey.imputed_items(values))
    stage = GivenItems(name, cells)
    result = run_stages(
        survey, md.Tilt(), md.Items(), workload.m, draw.seed, Runner(), Log(), stage
    )
    return estimate_all(xu_reiter.estimands(), result, True)


def run(replicates: int, names: list[str]) -> pd.DataFrame:
    """Each imputer on the same samples. Errors are taken against the complete sample's
    estimates, which removes most of the sampling noise from a short run."""
    population, rows = acs_population(DATA), []
    for name in names:
        arm = Arm("tilt", "native", 10) if name == "pymdam" else partial(through_peer, name)
        arms = {"complete": coverage.methods()["complete"], name: arm}
        checkpoint = f"build/accuracy/{name}.jsonl"
        result = coverage.study("items", population, arms).run(replicates, checkpoint=checkpoint)
        ours, full = (
            result.estimates.query("method == @key").reset_index() for key in (name, "complete")
        )
        errors = ((ours["estimate"] - full["estimate"]) / ours["truth"]).groupby(ours["estimand"])
        worst = errors.mean().abs().idxmax()
        covered = ours.eval("ci_low <= truth <= ci_high").groupby(ours["replicate"]).mean()
        rows.append(
            {
                "imputer": name,
                "replicates": replicates,
                "failed": len(result.failures),
                "mean |bias| %": 100 * errors.mean().abs().mean(),
                "largest bias %": 100 * errors.mean()[worst],
                "its error": 100 * errors.sem()[worst],
                "for": worst,
                "mean coverage": covered.mean(),
                "coverage error": np.std(covered, ddof=1) / np.sqrt(replicates),
            }
        )
    return pd.DataFrame(rows)


if __name__ == "__main__":
    print(run(int(sys.argv[1]), sys.argv[2:] or ["pymdam", *PEERS]).round(3).to_string(index=False))
