"""Fixtures shared by all tests, and the rule for a missing R or data file."""

import os
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import settings

import pymdam as md

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=30)
settings.load_profile("seeded")

ROOT = Path(__file__).parent.parent
DATA = Path(os.environ.get("PYMDAM_DATA", ROOT.parent / "shared" / "data"))


def _unavailable(reason):
    if os.environ.get("CI"):
        pytest.fail(f"CI needs everything: {reason}", pytrace=False)
    pytest.skip(reason)


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    if item.get_closest_marker("r"):
        from pymdam.rbridge import embedded
        from pymdam.rbridge.probe import probe

        if problem := probe().problem(("mice", "survey", "mitools")):
            _unavailable(problem)
        embedded.start()  # before a test imports rpy2.robjects, which would alter the environment


@pytest.fixture(scope="session")
def unavailable():
    """Call with a reason: skips, or fails in CI."""
    return _unavailable


@pytest.fixture(scope="session")
def data_file():
    """The path of a real data file."""

    def find(name):
        if not (DATA / name).exists():
            _unavailable(f"{name} is not in {DATA}; set PYMDAM_DATA to the folder that has it")
        return DATA / name

    return find


@pytest.fixture
def cps2018(data_file):
    """The arguments of `impute` for turnout in North Carolina, 2018."""
    return {
        "data": pd.read_csv(data_file("cps2018_nc.csv"), index_col=0),
        "margins": {
            "sex": {0: 0.48, 1: 0.52},
            "race": {1: 0.699, 2: 0.218, 3: 0.039, 4: 0.044},
            "voted": {0: 0.51, 1: 0.49},
        },
        "design": md.Design(weight="weight", nonrespondent_weights="adjusted"),
        "nonrespondent": "unit",
        "variables": ["sex", "race", "educ", "age", "voted"],
    }


@pytest.fixture(scope="session")
def acs(data_file):
    """A population of 2.7 million with Xu and Reiter's variables. Do not change it."""
    people = pd.read_parquet(data_file("acs2024_persons.parquet"))
    return pd.DataFrame(
        {
            "Z": people["PWGTP"].astype(float),
            "X1": (people["SEX"] == 1).astype(float),
            "X2": (people["MAR"] == 1).astype(float),
            "X3": (people["HICOV"] == 1).astype(float),
            "X4": (people["SCHL"].fillna(0) >= 21).astype(float),
            "X5": people["JWMNP"].fillna(0).astype(float),
            "X6": (people["PINCP"].fillna(0) / 2000).round().clip(0, 80).astype(float),
        }
    )
