"""A small population and a quick study of it."""

import pytest

import pymdam as md
from pymdam.studies import Arm, Baseline, Logistic, Mean, Share, Stratified, Study, Total


@pytest.fixture(scope="session")
def people():
    """20,000 people with region, sex, age, educ, income and voted. Do not change them."""
    return md.demo_survey(size=500).population


@pytest.fixture(scope="session")
def small_study(people):
    return Study(
        people,
        Stratified(100, "region"),
        variables=["sex", "income", "voted"],
        methods={"complete": Baseline(), "tilt": Arm("tilt", "native", m=3)},
        estimands={
            "income": Mean("income"),
            "voters": Total("voted"),
            "women's turnout": Share("voted == 1", where="sex == 'female'"),
        },
        margins=["voted"],
        unit=Logistic("-1.5 * voted", rate=0.3),
    )
