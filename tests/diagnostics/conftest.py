"""Imputations that the tests of the diagnostics share. Do not change them."""

import numpy as np
import pandas as pd
import pytest

import pymdam as md


@pytest.fixture(scope="session")
def demo():
    return md.demo_survey(size=1200, seed=1)


@pytest.fixture(scope="session")
def run(demo):
    """`impute` on the generated survey, with any argument replaced."""

    def impute(**changes):
        arguments = {
            "data": demo.data,
            "margins": demo.margins,
            "design": demo.design,
            "nonrespondent": "unit",
            "items": "native",
            "m": 4,
            "seed": 1,
        }
        return md.impute(**arguments | changes)

    return impute


@pytest.fixture(scope="session")
def imp(run):
    return run()


@pytest.fixture(scope="session")
def stacked(imp):
    """The completed data, stacked."""
    return imp.long()


@pytest.fixture(scope="session")
def by_region(demo):
    shares = pd.crosstab(demo.population.region, demo.population.voted, normalize="index")
    return md.Margin("voted", shares.to_dict("index"), by="region")


@pytest.fixture(scope="session")
def joint(demo):
    shares = demo.population.value_counts(["sex", "educ"], normalize=True)
    return md.Margin(("sex", "educ"), shares.to_dict())


@pytest.fixture(scope="session")
def constrained(demo, run):
    """Hours are asked of workers only and are at most 60, and pay is derived from them."""
    rng, data = np.random.default_rng(2), demo.data[["region", "weight", "unit", "sex"]].copy()
    answered = data.unit == 0
    data["works"] = pd.Series(rng.random(len(data)) < 0.6, dtype=float).where(answered)
    data["hours"] = pd.Series(rng.integers(5, 61, len(data))).where(data.works == 1)
    data["hours"] = data.hours.mask(rng.random(len(data)) < 0.15)
    data["pay"] = 20 * data.hours
    items = md.Items(
        "native",
        only_if={"hours": "works == 1"},
        bounds={"hours": (5, 60)},
        derived={"pay": "20 * hours"},
    )
    return run(data=data, margins={"sex": demo.margins["sex"]}, items=items, m=2)


@pytest.fixture(scope="session")
def hostile(demo, run):
    """Names, levels and labels that HTML, mathtext or a spreadsheet would act on."""
    names = {"sex": "<script>alert(1)</script>", "income": r"$\broken{ & $", "educ": "=1+1"}
    data = demo.data.drop(columns="age").rename(columns=names)
    levels = {"female": '"><img src=x onerror=alert(2)>', "male": "$5 to $^{10 日本\x01"}
    data[names["sex"]] = data[names["sex"]].map(levels)
    data.attrs = {
        "variable_labels": {"voted": "<b>Voted</b>"},
        "value_labels": {"voted": {0: "<i>no</i>", 1: "</td>yes"}},
    }
    margins = {
        names["sex"]: {levels[sex]: share for sex, share in demo.margins["sex"].items()},
        "voted": demo.margins["voted"],
    }
    return run(data=data, margins=margins, m=2)
