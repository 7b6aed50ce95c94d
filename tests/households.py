"""Small samples of households and schools, whose every record can be traced to its owner."""

import numpy as np
import pandas as pd

import pymdam as md

ANSWERS = ["age", "sex", "pay", "rent", "owns"]


def homes(count=600, seed=1, refusing=0.3):
    """Each has an adult first, then a partner of the other sex, then children. Pay is unique."""
    rng = np.random.default_rng(seed)
    size = rng.integers(1, 5, count)
    home = np.repeat(np.arange(count), size)
    place = pd.Series(home).groupby(home).cumcount().to_numpy()
    data = pd.DataFrame(
        {"home": home, "area": home // 10, "w": rng.choice([80.0, 120], count)[home]}
    )
    adults = rng.uniform(25, 70, count)[home] + rng.normal(0, 2, len(home))
    data["age"] = np.where(place < 2, adults, rng.uniform(0, 15, len(home))).round()
    data["sex"] = (rng.integers(2, size=count)[home] + place) % 2 * 1.0
    data["pay"] = (place < 2) * (20 + 15 * data.sex) + rng.random(len(home))
    data["rent"] = rng.normal(700, 100, count).round(2)[home]
    data["owns"] = (rng.random(count) < 0.3 + 0.1 * size)[home] * 1.0
    return data.assign(unit=(rng.random(count) < refusing)[home])


def hidden(data, names=ANSWERS):
    return data.assign(**{name: data[name].mask(data.unit) for name in names})


def one_row_each(data):
    return hidden(data[~data.unit | ~data.home.duplicated()])


def impute(data, margins=None, design=None, **options):
    options = {"nonrespondent": "unit", "variables": ANSWERS, "items": "native", "m": 2} | options
    return md.impute(data, margins, design or md.Design("w", household="home"), seed=1, **options)


def lenders(data, completed, column="home"):
    """For each completed row, the `column` of the respondent whose pay it has."""
    return completed.pay.map(data[~data.unit].set_index("pay")[column])
