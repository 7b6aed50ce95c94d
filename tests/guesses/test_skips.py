"""Skip patterns that the user did not declare."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit

import pymdam as md
from pymdam.common.events import Log
from pymdam.guesses.skip_finder import SkipFinder
from tests.encoding import encode_survey

pytestmark = pytest.mark.filterwarnings("ignore::pymdam.PymdamWarning")


def impute(data, only_if=None, engine="native", **options):
    items = md.Items(engine, only_if=only_if, iterations=2)
    return md.impute(data, items=items, m=2, seed=1, **options)


def found(data):
    survey = encode_survey(data, log=Log())
    skips = SkipFinder(survey.table, survey.respondents, data.columns).undeclared(data.columns)
    return {skip.variable: skip.condition for skip in skips}


@pytest.fixture
def homes():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"garden": rng.choice(["yes", "no"], 600), "age": rng.integers(5, 80, 600)})
    data["area"] = rng.gamma(4, 30, 600).round()
    data["area"] = data.area.where((data.garden == "yes") & (rng.random(600) > 0.1))
    data["degree"] = pd.Series(rng.choice(list("abc"), 600)).where(data.age >= 20)
    return data


def test_the_warning_gives_the_lines(homes):
    with pytest.warns(md.PymdamWarning) as said:
        completed = impute(homes).complete(0)
    lines = {"area": "garden == 'yes'", "degree": "age >= 20"}
    assert [f"only_if={lines!r}" in str(one.message) for one in said].count(True) == 1
    assert completed.notna().all(axis=None)


@pytest.mark.parametrize("engine", ["native", pytest.param("mice", marks=pytest.mark.r)])
def test_auto_applies_them(homes, engine):
    completed = impute(homes, "auto", engine).complete(0)
    assert (completed.area.notna() == (homes.garden == "yes")).all()
    assert (completed.degree.notna() == (homes.age >= 20)).all()


def test_a_declared_skip_or_none_draws_no_warning(homes):
    imp = impute(homes, {"area": "garden == 'yes'"}, not_applicable={"degree": False})
    assert not imp.events.warning.any()


def missing_at_random(seed):
    """Eight questions, whose gaps depend strongly on a level, on a number, or on nothing."""
    rng = np.random.default_rng(seed)
    n = int(rng.choice([100, 300, 2000]))
    data = pd.DataFrame(
        {"g": rng.choice(8, n, p=rng.dirichlet(np.ones(8))), "z": rng.normal(size=n)}
    )
    for j in range(8):
        odds = [rng.normal(size=8)[data.g], rng.normal() * data.z, 0][j % 3] + rng.uniform(-3, 0)
        values = pd.Series(rng.integers(0, [2, 5, 1000][j % 3], n) + (data.z > 0))
        data[f"q{j}"] = values.mask(rng.random(n) < expit(odds))
    return data


def test_false_alarms_are_rare():
    # The rate is about 1%. At 5%, these would raise seven or eight.
    assert sum(bool(found(missing_at_random(seed))) for seed in range(150)) < 4


def questionnaire(rng, size, n=300):
    """Answers, and for each filtered question its earlier one and the answers that lead on."""
    data, routes = pd.DataFrame(index=range(n)), {}
    for j in range(size):
        data[f"q{j}"] = rng.integers(1, 4, n).astype(float)
        if j and rng.random() < 0.7:
            earlier, leading = f"q{rng.integers(max(j - 2, 0), j)}", rng.permutation([1, 2, 3])[:2]
            routes[f"q{j}"] = earlier, sorted(leading.tolist())
            data[f"q{j}"] = data[f"q{j}"].where(data[earlier].isin(leading))
    return data, routes


def check_routes(seed, size, engine, method, coded):
    rng = np.random.default_rng(seed)
    truth, routes = questionnaire(rng, size)
    data = truth.mask(rng.random(truth.shape) < 0.15)
    if coded:
        data = data.mask(truth.isna(), 66)
    unit = rng.random(len(data)) < 0.25
    data = data.mask(np.tile(unit[:, None], size)).assign(unit=unit)
    imp = impute(
        data,
        {name: f"{earlier} in {leading}" for name, (earlier, leading) in routes.items()},
        engine,
        margins={"q0": truth.q0.value_counts(normalize=True).to_dict()},
        nonrespondent="unit",
        not_applicable={"*": [66]},
        method=method,
    )
    for completed in imp:
        for name in truth:
            asked = completed[routes[name][0]].isin(routes[name][1]) if name in routes else True
            assert (completed[name].notna() == asked).all(), name
            reported = data[name] < 66
            assert (completed[name][reported] == data[name][reported]).all()


@given(st.integers(0, 10**6), st.integers(2, 6), st.sampled_from(["tilt", "adj"]), st.booleans())
def test_no_completed_record_breaks_the_questionnaire(seed, size, method, coded):
    check_routes(seed, size, "native", method, coded)


@pytest.mark.r
@pytest.mark.parametrize("coded", [False, True])
def test_nor_under_mice(coded):
    check_routes(1, 5, "mice", "tilt", coded)


def test_recs(data_file):
    with warnings.catch_warnings(action="ignore"):
        recs = md.read(data_file("recs_2015.rda"))
    imp = impute(
        recs,
        "auto",
        margins={"ACUsed": {False: 0.15, True: 0.85}},
        design=md.Design("NWEIGHT", replicates=md.Replicates(r"BRRWT\d+", "fay", rho=0.5)),
        variables=["ACUsed", "SummerTempDay", "TOTALDOL", "Region"],
        response_rate=0.51,
    )
    for completed in imp:
        assert (completed.SummerTempDay.notna() == completed.ACUsed).all()
    # R survey gives the respondents 1,859 with a standard error of 15.6.
    bill = imp.mean("TOTALDOL").tidy().iloc[0]
    assert abs(bill.estimate - 1859) < 2 * 15.6 and 12 < bill.se < 20
