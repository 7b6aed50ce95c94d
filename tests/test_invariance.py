"""What cannot matter changes no seeded result: the weights' scale, names, and labels."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit

import pymdam as md

pytestmark = pytest.mark.filterwarnings("ignore::pymdam.PymdamWarning")
QUESTIONS = ["sex", "party", "educ", "pay"]
MARGINS = {"sex": {0: 0.5, 1: 0.5}, "party": {1: 0.4, 2: 0.35, 3: 0.25}}


def sample(size=600):
    """Relative weights, of exactly 1 in the first stratum."""
    rng, rows = np.random.default_rng(1), np.arange(size)
    data = pd.DataFrame({"h": rows % 3, "psu": rows % 24, "age": rng.integers(18, 80, size)})
    data["w"] = 1 + data.h * rng.uniform(0.2, 1.5, size)
    data["sex"], data["party"] = rng.integers(2, size=size), rng.choice([1, 2, 3], size)
    data["educ"] = np.digitize(rng.normal(data.age / 40), [0.7, 1.6])
    data["pay"] = rng.lognormal(7 + 0.4 * data.educ + 0.3 * data.sex + data.psu / 50, 0.7).round()
    data["unit"] = (rng.random(size) < expit(data.sex - data.age / 40)).astype(int)
    lost = (rng.random((size, 4)) < 0.12) | (data[["unit"]].to_numpy() == 1)
    data[QUESTIONS] = data[QUESTIONS].mask(lost)
    return data


DATA = sample()
STRATIFIED = md.Design("w", "h")
JOBS = {
    "stratified": {},
    "clusters": {"design": md.Design("w", "h", "psu")},
    "frame": {"frame": ["age"]},
    "adjusted weights": {"design": replace(STRATIFIED, nonrespondent_weights="adjusted")},
    "respondents only": {"response_rate": 0.6},
    "no nonrespondents": {"where": "unit == 0"},
    "adj": {"method": "adj"},
    "sys": {"method": "sys"},
    "intercept": {"method": "intercept"},
    "hotdeck": {"method": "hotdeck"},
    "mice": {"items": md.Items("mice", iterations=1)},
}
NAMES = [pytest.param(name, marks=[pytest.mark.r] if name == "mice" else []) for name in JOBS]


def outcome(job, data=DATA, names=None, levels=None):
    """The completed answers and some estimates, in the original names and levels."""
    names, levels = names or {}, levels or {}
    options = {"design": STRATIFIED, "items": "native", "m": 2, "seed": 1} | JOBS[job]

    def name(old):
        return names.get(old, old)

    if "response_rate" in options or options.pop("where", None):
        data = data[data.unit == 0]
    design = options.pop("design")
    imp = md.impute(
        data.assign(**{n: data[n].map(new) for n, new in levels.items()}).rename(columns=names),
        {
            name(n): {levels.get(n, {}).get(level, level): p for level, p in shares.items()}
            for n, shares in MARGINS.items()
        },
        replace(design, weight=name("w"), strata=name("h"), psu=name(design.psu)),
        nonrespondent=name("unit"),
        variables=[name(n) for n in QUESTIONS],
        frame=[name(n) for n in options.pop("frame", [])],
        ordinal=[name("educ")],
        **options,
    )
    completed = imp.long()[[name(n) for n in QUESTIONS]].set_axis(QUESTIONS, axis=1)
    for column in set(levels) & set(QUESTIONS):
        completed[column] = completed[column].map({v: k for k, v in levels[column].items()})
    tables = imp.mean(name("pay"), by=name("h")), imp.proportion(name("educ"), by=name("sex"))
    figures = pd.concat([table.tidy()[["estimate", "se", "df"]] for table in tables])
    return completed.to_numpy(dtype=float), figures.to_numpy()


def assert_same(first, second):
    np.testing.assert_array_equal(first[0], second[0])
    np.testing.assert_allclose(first[1], second[1], rtol=1e-6)


@pytest.mark.parametrize("job", NAMES)
@pytest.mark.parametrize("scale", [100, 1 / 7, 1e-4])
def test_scaling_the_weights_changes_nothing(job, scale):
    assert_same(outcome(job), outcome(job, DATA.assign(w=DATA.w * scale)))


@settings(max_examples=8)
@given(st.floats(-6, 9))
def test_any_scale_of_the_weights_changes_nothing(power):
    assert_same(outcome("frame"), outcome("frame", DATA.assign(w=DATA.w * 10**power)))


@pytest.mark.parametrize("job", NAMES)
def test_renaming_columns_changes_nothing(job):
    """The new names sort in another order, and some look like identifiers or R code."""
    new = ["z id", "y~x", "weight", "strata", "q_1", "q_2", "ünï", "T", "a"]
    assert_same(outcome(job), outcome(job, names=dict(zip(DATA.columns, new, strict=True))))


@pytest.mark.parametrize("job", NAMES)
def test_relabelling_levels_changes_nothing(job):
    """The labels keep the levels' order, which says which random number goes to which level."""
    levels = {
        "sex": {0: "female", 1: "male"},
        "party": {1: 10, 2: 25, 3: 700},
        "educ": {0: "a: none", 1: "b: school", 2: "c: degree"},
        "h": {0: "east", 1: "north", 2: "south"},
        "psu": {number: 1000 + 7 * number for number in range(24)},
    }
    assert_same(outcome(job), outcome(job, levels=levels))


def test_labels_in_another_order_change_estimates_by_monte_carlo_error_alone():
    def estimates(labels):
        data = DATA.assign(party=DATA.party.map(labels), sex=DATA.sex.map(labels))
        margins = {n: {labels[k]: p for k, p in shares.items()} for n, shares in MARGINS.items()}
        given = {"nonrespondent": "unit", "variables": QUESTIONS, "items": "native"}
        imp = md.impute(data, margins, STRATIFIED, **given, m=100, seed=1)
        table = imp.mean("pay", by="party").tidy().set_index("party")
        return table.loc[[labels[party] for party in (1, 2, 3)]].reset_index()

    first, second = (estimates(dict(enumerate(letters))) for letters in ("abcd", "dcba"))
    z = (first.estimate - second.estimate) / np.hypot(first.mc_error, second.mc_error)
    assert z.abs().max() < 3.5


def test_an_equal_data_frame_gives_the_same_result():
    copied = pickle.loads(pickle.dumps(DATA))
    by_rows = pd.DataFrame(np.ascontiguousarray(DATA.to_numpy()), columns=DATA.columns)
    for other in (copied, by_rows, DATA.convert_dtypes(), DATA.set_axis(DATA.index[::-1] * 3)):
        assert_same(outcome("frame"), outcome("frame", other))
