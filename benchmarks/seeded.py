"""Seeded results of many kinds of job, to show that a change of the code changes no number.

python -m benchmarks.seeded save before.json [JOB ...]
python -m benchmarks.seeded check before.json [JOB ...]

Completed data are compared bit for bit, and estimates to nine digits.
"""

from __future__ import annotations

import hashlib
import json
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import pymdam as md
from benchmarks import workloads
from benchmarks.questionnaire import DATA
from pymdam.studies.published import coverage, structured

Arguments = dict[str, Any]


def demo(size: int = 1500, **options: Any) -> Arguments:
    survey = md.demo_survey(size)
    given = {"data": survey.data, "margins": survey.margins, "design": survey.design}
    return given | {"nonrespondent": "unit"} | options


def generated(part: str) -> Arguments:
    study = coverage.with_methods(structured.GENERATED[part](), {"tilt": "tilt"})
    return study.draw().arguments()


def amounts() -> Arguments:
    job, people = demo(), md.demo_survey(1500).population
    voted = pd.crosstab(people["region"], people["voted"], normalize="index")
    margins = [
        md.Margin("voted", voted.T.to_dict(), by="region"),
        md.Margin("sex", job["margins"]["sex"], se=0.01),
        md.Margin("age", mean=people["age"].mean(), se=0.2),
        md.Margin("income", total=people["income"].sum()),
    ]
    return job | {"margins": margins}


def questionnaire() -> Arguments:
    """Skips, a margin among those asked, bands, bounds, a total, tick boxes and households."""
    rng, size = np.random.default_rng(1), 1200
    data = pd.DataFrame({"home": np.arange(size) // 2, "age": rng.integers(16, 80, size)})
    data["works"] = rng.random(size) < 0.9 - data["age"] / 150
    data["hours"] = np.where(data["works"], rng.integers(5, 60, size), 97)
    data["union"] = np.where(data["works"], rng.random(size) < 0.3, 97)
    data["rent"] = np.rint(rng.lognormal(6, 0.4, size // 2))[data["home"]]
    data["pay"] = np.rint(rng.lognormal(7, 0.8, size) * data["works"])
    data["other"] = np.rint(rng.lognormal(5, 1, size))
    data["income"] = data["pay"] + data["other"]
    data = data.astype(float).mask(rng.random(data.shape) < np.r_[0, [0.1] * 8])
    for box in ("bus", "car", "bike"):
        data[box] = np.where(rng.random(size) < 0.4, 1, np.nan)
    items = md.Items(
        "native",
        bounds={"hours": (1, 80)},
        derived={"income": "pay + other"},
        within={"rent": "home"},
        only_if={"hours": "works == 1"},
    )
    return {
        "data": data,
        "margins": {"age": {"18-44": 0.47, "45+": 0.53}, "union": {0: 0.72, 1: 0.28}},
        "response_rate": 0.6,
        "not_applicable": {"hours": [97], "union": [97]},
        "where": "not age < 18",
        "compute": {"long": "hours > 40"},
        "items": items,
    }


def replicates() -> Arguments:
    job = demo()
    data, signs = job["data"], np.random.default_rng(1).choice([0.5, 1.5], (1500, 24))
    names = [f"r{number}" for number in range(24)]
    data[names] = signs * data[["weight"]].to_numpy()
    fay = md.Replicates(names, "fay", rho=0.5)
    return job | {"design": md.Design("weight", replicates=fay)}


def respondents_only() -> Arguments:
    job = generated("respondents-only")
    flag = job.pop("nonrespondent")
    data = job["data"][job["data"][flag] == 0].drop(columns=flag)
    design = md.Design(job["design"].weight, job["design"].strata, job["design"].psu)
    return job | {"data": data, "design": design, "response_rate": 0.45}


def with_items(**options: Any) -> Arguments:
    return demo(800, items=md.Items("native", **options))


def joint(method: Any) -> Arguments:
    job = demo(600, method=method, variables=["sex", "educ", "voted"])
    return job | {"margins": {name: job["margins"][name] for name in ("sex", "voted")}}


def gss() -> Arguments:
    job = workloads.questionnaire()
    kept = job.arguments["variables"][:60]
    return job.arguments | {"variables": kept, "categorical": job.categorical[:40]}


def nhanes() -> Arguments:
    data = md.read(DATA / "P_DEMO.xpt").merge(md.read(DATA / "P_BMX.xpt"), how="left").head(5000)
    return {
        "data": data,
        "design": md.Design("WTINTPRP", "SDMVSTRA", "SDMVPSU"),
        "variables": ["BMXWT", "BMXHT", "BMXWAIST"],
        "frame": ["RIAGENDR", "RIDAGEYR", "RIDRETH3"],
        "categorical": ["RIDRETH3"],
    }


_OTHERS = "norm norm.boot norm.nob norm.predict lrd cart rf nearest sample joint"
JOBS: dict[str, Callable[[], Arguments]] = {
    "demo": demo,
    "amounts": amounts,
    "questionnaire": questionnaire,
    "replicates": replicates,
    "respondents-only": respondents_only,
    **{
        part: lambda part=part: generated(part)
        for part in ("frame", "frame-in-psus", "business", "curved", "small-clusters")
    },
    "acs": lambda: workloads.acs_sample().arguments,
    "cps": lambda: workloads.cps().arguments,
    "gss": gss,
    "nhanes": nhanes,
    "classes": lambda: generated("frame") | {"method": md.Tilt(match=False)},
    "plain": lambda: with_items(terms="main", schedule="plain", weighted=False),
    **{
        name: lambda name=name: with_items(methods=name, classes=["sex", "region"])
        for name in ("mean", "hotdeck")
    },
    **{name: lambda name=name: with_items(methods=name) for name in _OTHERS.split()},
    **{name: lambda name=name: demo(800, method=name) for name in ("adj", "sys", "intercept")},
    "unit-hotdeck": lambda: demo(800, method="hotdeck"),
    "hybrid": lambda: joint(md.Hybrid(iterations=200, burn_in=100)),
    "selection": lambda: joint(md.Selection(iterations=200, burn_in=100)),
    "mice": lambda: demo(400, items=md.Items("mice", iterations=2)),
}


def outcome(job: Arguments) -> dict[str, Any]:
    """A digest of the completed data, and the figures of each kind of estimate."""
    imp = md.impute(**{"items": "native", "m": 3, "seed": 1} | job)
    cells = pd.util.hash_pandas_object(imp.long(), index=False).to_numpy()
    columns = [one for one in imp.result.survey.columns if one.name in imp.complete(0)]
    numbers = [one.name for one in columns if one.kind == "numeric"]
    groups = [one.name for one in columns if 1 < len(one.levels) < 6]
    tables = [imp.proportion(groups[0])] if groups else []
    if len(groups) > 1:
        tables.append(imp.glm(f"`{groups[0]}` ~ `{groups[1]}`", "multinomial"))
        tables.append(imp.proportion(groups[1], by=groups[0], calibrate=False))
    if numbers:
        y = numbers[-1]
        tables += [imp.mean(y, by=groups[:1]), imp.total(y), imp.quantile(y)]
    if len(numbers) > 1:
        tables += [imp.glm(f"`{y}` ~ `{numbers[0]}`"), imp.correlation(y, numbers[0])]
    figures = pd.concat([one.tidy()[["estimate", "se", "ci_low", "ci_high"]] for one in tables])
    return {
        "data": hashlib.sha256(cells.tobytes()).hexdigest()[:16],
        "estimates": figures.to_numpy().ravel().tolist(),
        "warnings": sorted(set(imp.events.query("warning")["kind"])),
    }


def differences(then: dict[str, Any], now: dict[str, Any]) -> list[str]:
    """The parts of an outcome that changed."""
    found = [part for part in ("data", "warnings") if then[part] != now[part]]
    old, new = np.array(then["estimates"]), np.array(now["estimates"])
    if old.shape != new.shape or not np.allclose(old, new, 1e-9, 1e-9, equal_nan=True):
        found.append("estimates")
    return found


def main(action: str, path: str, *names: str) -> int:
    warnings.simplefilter("ignore")
    found = {name: outcome(JOBS[name]()) for name in names or JOBS}
    if action == "save":
        Path(path).write_text(json.dumps(found), "utf-8")
        return 0
    stored = json.loads(Path(path).read_text("utf-8"))
    changed = {name: parts for name in found if (parts := differences(stored[name], found[name]))}
    for name, parts in changed.items():
        print(f"{name}: {', '.join(parts)} changed")
    print(f"{len(found) - len(changed)} of {len(found)} jobs are unchanged.")
    return bool(changed)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
