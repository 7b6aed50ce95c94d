"""The default item models on a battery, in schools and in a heavy tail.

python -m benchmarks.item_models SAMPLES [ENGINE [SETTING ...]]

A SETTING is one of `SETTINGS`, or "slopes" for a mixed model in High School and Beyond.
"""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from scipy.special import expit

import pymdam as md
from benchmarks.questionnaire import DATA

Estimand = tuple[Callable[[md.Imputation], md.Pooled], float]
"""A table whose last row is the estimate, and the truth."""


@dataclass(frozen=True)
class Setting:
    """`draw` gives a sample, and the same with gaps. `shares` names a variable with a margin."""

    people: pd.DataFrame
    draw: Callable[[np.random.Generator], tuple[pd.DataFrame, pd.DataFrame]]
    design: md.Design
    estimands: dict[str, Estimand]
    shares: str | None = None


def coefficient(people: pd.DataFrame, formula: str) -> Estimand:
    return lambda imp: imp.glm(formula), smf.ols(formula, people).fit().params.iloc[-1]


def deleted(
    data: pd.DataFrame, names: list[str], share: float, rng: np.random.Generator
) -> pd.DataFrame:
    return data.assign(**{n: data[n].mask(rng.random(len(data)) < share) for n in names})


def battery(rng: np.random.Generator, size: int = 100_000) -> Setting:
    """Six scales of ten Likert items, a randomised treatment, and an outcome with 30% missing."""
    traits = rng.multivariate_normal(np.zeros(6), 0.7 * np.eye(6) + 0.3, size)
    latent = 0.65 * traits.repeat(10, axis=1) + 0.76 * rng.normal(size=(size, 60))
    people = pd.DataFrame(np.digitize(latent, [-1.3, -0.5, 0.3, 1.1]) + 1).add_prefix("q")
    terms = {f"scale {k + 1}": f"I({' + '.join(people.columns[10 * k :][:10])})" for k in range(6)}
    people["treat"], terms["treat"] = rng.integers(0, 2, size), "treat"
    effects = traits @ [0.4, 0.3, 0.2, -0.2, -0.15, 0] + 0.12 * people.treat
    people["y"] = effects + rng.normal(0, 0.8, size)

    def draw(rng: np.random.Generator) -> tuple[pd.DataFrame, pd.DataFrame]:
        sample = people.iloc[rng.choice(size, 2000, replace=False)]
        return sample, deleted(sample, ["y"], 0.3, rng)

    estimands = {
        name: coefficient(people, "y ~ " + "+".join(sorted(terms.values(), key=terms[name].__eq__)))
        for name in ("scale 4", "scale 5", "treat")
    }
    return Setting(people, draw, md.Design(population=size), estimands)


def schools(rng: np.random.Generator, count: int = 4000) -> Setting:
    """Random slopes in 80 schools of 20. A quarter of the score and of its predictor is missing."""
    school, size = np.repeat(np.arange(count), 20), 20 * count
    private, level = (rng.random(count) < 0.4) * 1, rng.normal(0, 0.6, count)
    girl, own = rng.integers(0, 2, size), rng.normal(0, 0.8, size)
    start = rng.normal(0, 0.4, count) + 0.3 * private + 0.4 * level
    slope = 0.4 - 0.2 * private + rng.normal(0, 0.25, count)
    people = pd.DataFrame({"school": school, "w": 50.0, "private": private[school], "girl": girl})
    people["ses"] = level[school] + own
    people["y"] = start[school] + slope[school] * own - 0.1 * girl + rng.normal(0, 0.8, size)

    def draw(rng: np.random.Generator) -> tuple[pd.DataFrame, pd.DataFrame]:
        rows = (20 * rng.choice(count, 80)[:, None] + np.arange(20)).ravel()
        sample = people.iloc[rows].assign(school=school[:1600])
        return sample, deleted(sample, ["y", "ses"], 0.25, rng)

    def contextual(data: pd.DataFrame) -> tuple[float, float]:
        data = data.assign(level=data.groupby("school").ses.transform("mean"))
        fit = smf.ols("y ~ ses + level", data).fit("pinv", "cluster", {"groups": data.school})
        return fit.params.level, fit.bse.level**2

    estimands = {
        "contextual": (lambda imp: imp.analyse(contextual), contextual(people)[0]),
        "ses:private": coefficient(people, "y ~ ses * private"),
    }
    return Setting(people, draw, md.Design("w", psu="school"), estimands, "girl")


def wealth(rng: np.random.Generator) -> Setting:
    """Net financial assets in the 1991 SIPP, missing more often as income rises."""
    people = pd.read_csv(DATA / "sipp1991.csv")

    def draw(rng: np.random.Generator) -> tuple[pd.DataFrame, pd.DataFrame]:
        sample = people.iloc[rng.choice(len(people), 2000)].reset_index(drop=True)
        gaps = sample.mask(sample.pira.pipe(lambda v: rng.random(2000) < expit(-0.5 - 0.6 * v)))
        lost = rng.random(2000) < expit(-1 + 0.02 * (sample.inc - 39))
        return sample, gaps.assign(nettfa=gaps.nettfa.mask(lost))

    rich = people.nettfa[people.inc > 70].mean()
    estimands = {
        "mean": (lambda imp: imp.mean("nettfa"), people.nettfa.mean()),
        "mean of the rich": (lambda imp: imp.mean("nettfa", where="inc > 70"), rich),
        "slope on income": coefficient(people, "nettfa ~ age + p401k + inc"),
    }
    return Setting(people, draw, md.Design(population=1e6), estimands, "pira")


SETTINGS = {"battery": battery, "schools": schools, "wealth": wealth}


def runs(setting: Setting, samples: int, engine: str) -> np.ndarray:
    """Samples by (complete, imputed) by estimands by (estimate, se, low, high)."""
    name, found = setting.shares, []
    margins = {name: setting.people[name].value_counts(normalize=True).to_dict()} if name else None
    for seed in range(samples):
        for data in setting.draw(np.random.default_rng([7, seed])):
            data = data.assign(unit=data.isna().all(axis=1)).reset_index(drop=True)
            imp = md.impute(
                data, margins, setting.design, nonrespondent="unit", items=engine, m=5, seed=seed
            )
            tables = (estimate(imp).tidy() for estimate, _ in setting.estimands.values())
            found.append([t[["estimate", "se", "ci_low", "ci_high"]].iloc[-1] for t in tables])
    return np.reshape(np.array(found, float), (samples, 2, -1, 4))


def study(name: str, samples: int, engine: str) -> pd.DataFrame:
    setting = SETTINGS[name](np.random.default_rng(1))
    true = np.array([truth for _, truth in setting.estimands.values()])
    estimate, se, low, high = np.moveaxis(runs(setting, samples, engine), 3, 0)
    complete, covered = ((low <= true) & (true <= high)).mean(axis=0)
    columns = {
        "bias in sd": (estimate[:, 1].mean(axis=0) - true) / estimate[:, 1].std(axis=0),
        "ratio": (se[:, 1] ** 2).mean(axis=0) / estimate[:, 1].var(axis=0, ddof=1),
        "coverage": covered,
        "of complete data": complete,
    }
    return pd.DataFrame(columns, list(setting.estimands))


def slopes(deletions: int, engine: str) -> pd.DataFrame:
    """A mixed model, after a quarter of the scores and of socio-economic status is deleted."""
    file = pd.read_csv(DATA / "hsb82.csv")
    full = file[["school", "sector", "sx", "ses", "mAch"]]

    def fit(data: pd.DataFrame) -> pd.Series:
        fit = smf.mixedlm("mAch ~ ses * sector", data, "~ ses", groups="school").fit()
        variances = [*np.ravel(fit.cov_re)[[0, 1, 3]], fit.scale]
        names = ["intercepts", "covariance", "slopes", "residuals"]
        return pd.concat([fit.fe_params, pd.Series(variances, names)])

    found = []
    for seed in range(deletions):
        data = deleted(full, ["mAch", "ses"], 0.25, np.random.default_rng(seed))
        imp = md.impute(data, design=md.Design(psu="school"), items=engine, m=3, seed=seed)
        found.append([np.mean([fit(one) for one in imp], axis=0), fit(data.dropna())])
    (imputed, cases), spread, right = np.mean(found, axis=0), np.std(found, axis=0)[0], fit(full)
    columns = {"complete": right, "imputed": imputed, "sd": spread, "complete cases": cases}
    return pd.DataFrame(columns, right.index)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    samples, engine = int(sys.argv[1]), (*sys.argv[2:], "native")[0]
    for name in sys.argv[3:] or [*SETTINGS, "slopes"]:
        table = slopes(samples, engine) if name == "slopes" else study(name, samples, engine)
        print(name, table.round(3).to_string(), sep="\n", flush=True)
