"""The default method where whole households refuse, and how its time grows.

python -m benchmarks.households SAMPLES [FILE ...]

The population is laeken's synthetic EU-SILC data for Austria. A FILE is one of `FILES`.
"""

from __future__ import annotations

import sys
import time
import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import pymdam as md
from benchmarks.questionnaire import DATA

FILES = ("roster", "one-row", "respondents")
"""What the file has of a refusing household: its members' age and sex, one row, or nothing."""
PERSONAL = ["earnings", "pension", "benefits"]
ANSWERS = ["source", "works", *PERSONAL, "other"]
LINE = 10_860
COMPUTE = {
    "size": "ifelse(household_size() > 4, 4, household_size())",
    "income": "(household_sum(earnings + pension + benefits) + other)"
    " / (0.5 + household_sum(ifelse(age >= 14, 0.5, 0.3)))",
}


def population() -> pd.DataFrame:
    """People, with their household's main source of income. Children have no income items."""
    with warnings.catch_warnings(action="ignore"):
        file = md.read(DATA / "eusilc.RData")
    people = pd.DataFrame({"home": file.db030, "age": file.age.clip(0), "sex": file.rb090})
    people["works"] = file.pl030.isin(["1", "2"]) * 1
    people["earnings"], people["pension"] = file.py010n + file.py050n, file.py100n
    people["benefits"] = file.filter(regex="py(09|1[1-4])0n").sum(axis=1, min_count=1)
    people["other"] = file.filter(regex="hy(0.|11)0n").sum(axis=1) - file.hy130n - file.hy145n
    return people.assign(source=people.groupby("home")[PERSONAL].transform("sum").idxmax(axis=1))


def truths(people: pd.DataFrame) -> pd.Series:
    homes = people.assign(
        own=people[PERSONAL].sum(axis=1), unit=np.where(people.age < 14, 0.3, 0.5)
    )
    sums = homes.groupby("home")[["own", "unit", "works"]].transform("sum")
    income = (sums.own + people.other) / (0.5 + sums.unit)
    jobless = (sums.works == 0).groupby(people.home).first()
    return pd.Series(
        {"income": income.mean(), "poor": (income < LINE).mean(), "jobless": jobless.mean()}
    )


def estimates(imp: md.Imputation) -> list[md.Pooled]:
    jobless = imp.mean("household_sum(works) == 0", per="household")
    return [imp.mean("income"), imp.mean(f"income < {LINE}"), jobless]


def sample(people: pd.DataFrame, homes: int, rng: np.random.Generator) -> pd.DataFrame:
    """A third of the households refuse, by size and source, and a tenth of income items go."""
    members = list(people.groupby("home").indices.values())
    chosen = [members[k] for k in rng.integers(len(members), size=homes)]
    home = np.repeat(np.arange(homes), [len(one) for one in chosen])
    data = people.iloc[np.concatenate(chosen)].reset_index(drop=True)
    data = data.assign(home=home, w=1000 * len(members) / homes)
    odds = 0.4 - 0.35 * np.bincount(home).clip(max=4)[home] - 0.9 * (data.source == "pension")
    data["unit"] = (rng.random(homes)[home] < expit(odds)) * 1
    data[PERSONAL] = data[PERSONAL].mask(rng.random((len(data), 3)) < 0.1)
    data["other"] = data.other.mask(rng.random(homes)[home] < 0.1)
    data[ANSWERS] = data[ANSWERS].mask(data.unit == 1)
    return data


def job(people: pd.DataFrame, data: pd.DataFrame, file: str) -> dict[str, Any]:
    """The arguments of `impute`. The file "raked" has the respondents alone."""
    homes = people.groupby("home").agg(source=("source", "first"), size=("age", "size"))
    homes["size"] = homes["size"].clip(upper=4)
    margins = [
        md.Margin(n, (1000 * homes[n].value_counts()).to_dict(), per="household") for n in homes
    ]
    margins.append(md.Margin("sex", (1000 * people.sex.value_counts()).to_dict()))
    options: dict[str, Any] = {"variables": ["age", "sex", *ANSWERS], "nonrespondent": "unit"}
    if file == "roster":
        options |= {"variables": ANSWERS, "frame": ["age", "sex"]}
    elif file == "one-row":
        data = data[(data.unit == 0) | ~data.home.duplicated()].copy()
        data[["age", "sex"]] = data[["age", "sex"]].mask(data.unit == 1)
    else:
        rate = 1 - data.groupby("home").unit.first().mean()
        data = data[data.unit == 0].eval(f"w = w / {rate}")
        options |= {"response_rate": rate} if file == "respondents" else {}
    items = md.Items("native", only_if=dict.fromkeys(PERSONAL, "age >= 16"))
    design = md.Design("w", household="home")
    return dict(data=data, margins=margins, design=design, items=items, compute=COMPUTE, **options)


def study(file: str, samples: int) -> pd.DataFrame:
    """Samples of 1,500 households, imputed five times."""
    people, runs, faults = population(), [], 0
    for seed in range(samples):
        data = sample(people, 1500, np.random.default_rng([23, seed]))
        imp = md.impute(**job(people, data, file), m=5, seed=seed)
        runs.append(
            [
                [t.estimate[0], t.se[0], *t.tidy()[["ci_low", "ci_high"]].iloc[0]]
                for t in estimates(imp)
            ]
        )
        homes = imp.complete(seed % 5, calibrated=True).groupby("home")
        faults += (homes.age.max() < 16).sum() + (homes.calibrated_weight.nunique() > 1).sum()
    (estimate, se, low, high), truth = np.transpose(runs, (2, 0, 1)), truths(people)
    true = truth.to_numpy()
    columns = {
        "bias in sd": (estimate.mean(axis=0) - true) / estimate.std(axis=0),
        "ratio": (se**2).mean(axis=0) / estimate.var(axis=0, ddof=1),
        "coverage": ((low <= true) & (true <= high)).mean(axis=0),
        "relative RMSE": np.sqrt(((estimate - true) ** 2).mean(axis=0)) / true,
        "homes with no adult or two weights": faults,
    }
    return pd.DataFrame(columns, truth.index)


def seconds(file: str, size: int) -> float:
    """To impute a sample of about `size` people twice, and to estimate."""
    people = population()
    data = sample(people, size * 6000 // len(people), np.random.default_rng(1))
    arguments, start = job(people, data, file), time.process_time()
    estimates(md.impute(**arguments, m=2, seed=1))
    return time.process_time() - start


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name in sys.argv[2:] or [*FILES, "raked"]:
        print(name, study(name, int(sys.argv[1])).round(4).to_string(), sep="\n", flush=True)
    for name in () if sys.argv[2:] else FILES:
        small, large = (seconds(name, size) for size in (50_000, 500_000))
        print(f"{name}: ten times the people take {large / small:.1f} times as long")
