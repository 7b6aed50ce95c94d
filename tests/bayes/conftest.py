"""Short chains are enough for most tests here, so their warning is silenced."""

import warnings

import pytest

import pymdam as md


@pytest.fixture(autouse=True)
def _short_chains():
    with warnings.catch_warnings(action="ignore", category=md.ConvergenceWarning):
        yield


@pytest.fixture(scope="session")
def demo():
    """The arguments of `impute` for a small generated survey."""
    survey = md.demo_survey(1200)
    return {
        "data": survey.data,
        "margins": survey.margins,
        "design": survey.design,
        "nonrespondent": "unit",
        "items": "native",
        "seed": 1,
    }
