"""A generated survey, from a population whose true figures are known."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pymdam.common.arrays import Floats, draw_levels
from pymdam.common.checks import check_count
from pymdam.survey.design.declared import Design

_REGIONS = np.array(["east", "north", "south", "west"])
_EDUCATION = ["school", "college", "degree"]
_QUESTIONS = ["sex", "age", "educ", "income", "voted"]


@dataclass(frozen=True)
class DemoSurvey:
    """A sample with nonresponse, its margins and design, and the population it came from."""

    data: pd.DataFrame
    margins: dict[str, dict[Any, float]]
    design: Design
    population: pd.DataFrame


def demo_survey(size: int = 3000, seed: int = 1) -> DemoSurvey:
    """An election survey of `size` people, a fortieth of the population, stratified by region.

    The columns are id, region, weight, unit (1 for a nonrespondent), sex, age, educ, income
    and voted. People who did not vote, men and those with less schooling respond less often,
    and sex, educ and voted have known margins.

    Parameters
    ----------
    size
        The number of people sampled.
    seed
        For the population and the sample.

    Returns
    -------
    DemoSurvey
        Its `data`, `margins` and `design`, and the whole `population` to compare with.

    Examples
    --------
    >>> import pymdam as md
    >>> survey = md.demo_survey(600)
    >>> len(survey.data), list(survey.margins)
    (600, ['sex', 'educ', 'voted'])
    """
    check_count("size", size, least=100)
    rng = np.random.default_rng(seed)
    people = _population(40 * size, rng)
    regions = [group.index.to_numpy() for _, group in people.groupby("region")]
    counts = [len(part) for part in np.array_split(np.arange(size), len(regions))]
    rows = [rng.choice(region, n, replace=False) for region, n in zip(regions, counts, strict=True)]
    data = people.loc[np.concatenate(rows)].reset_index(drop=True)
    weights = np.repeat(np.array([len(region) for region in regions]) / counts, counts)

    reluctance = 0.2 - 1.5 * data.voted - 0.35 * data.educ.cat.codes + 0.3 * (data.sex == "male")
    unit = rng.random(size) < _logistic(reluctance)
    skipping = {"age": -3.0, "educ": -2.8, "income": -2.4 + 0.02 * data.age, "voted": -2.6}
    skipped = {name: rng.random(size) < _logistic(odds) for name, odds in skipping.items()}
    for name in _QUESTIONS:
        data[name] = data[name].mask(unit | skipped.get(name, False))
    data.insert(0, "id", np.arange(1, size + 1))
    data.insert(2, "weight", weights)
    data.insert(3, "unit", unit.astype(int))
    margins = {
        name: people[name].value_counts(normalize=True).sort_index().to_dict()
        for name in ("sex", "educ", "voted")
    }
    design = Design(weight="weight", strata="region", population=len(people))
    return DemoSurvey(data, margins, design, people)


def _population(size: int, rng: np.random.Generator) -> pd.DataFrame:
    region = rng.choice(len(_REGIONS), size, p=[0.35, 0.15, 0.3, 0.2])
    age = np.rint(18 + 70 * rng.beta(1.6, 2.2, size))
    female = rng.random(size) < 0.51
    slope = 0.15 * female - 0.008 * (age - 45) + np.array([0.2, -0.2, -0.1, 0.1])[region]
    educ = draw_levels(np.exp(np.outer(slope - 0.2, np.arange(3))), rng)
    earnings = 10.2 + 0.35 * educ - 0.15 * female - ((age - 50) / 45) ** 2
    income = np.round(rng.lognormal(earnings, 0.5), -2)
    keenness = -0.6 + 0.75 * educ + 0.03 * (age - 45) + 0.15 * female
    return pd.DataFrame(
        {
            "region": _REGIONS[region],
            "sex": np.where(female, "female", "male"),
            "age": age,
            "educ": pd.Categorical.from_codes(educ, _EDUCATION, ordered=True),
            "income": income,
            "voted": (rng.random(size) < _logistic(keenness)).astype(int),
        }
    )


def _logistic(log_odds: Any) -> Floats:
    return 1 / (1 + np.exp(-np.asarray(log_odds)))
