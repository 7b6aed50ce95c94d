"""Predictors, the order of visits, the choice of engine, and convergence."""

import warnings

import numpy as np
import pandas as pd
import pytest

import pymdam as md
from pymdam.common.events import Log
from pymdam.items.convergence import convergence_tables, gelman_rubin
from pymdam.items.plan.build import make_plan
from pymdam.rbridge import probe
from tests.encoding import encode_survey


def plan_of(data, margins=None, design=None, frame=None, **options):
    survey = encode_survey(
        data.assign(unit=0), margins, design, nonrespondent="unit", frame=frame, log=Log()
    )
    return make_plan(survey, md.Items(**options), 1, Log())


def predictors(plan, name):
    return {term.label for model in plan.models if model.name == name for term in model.predictors}


@pytest.fixture
def survey(gaps, rng):
    data = pd.DataFrame(rng.normal(size=(600, 3)), columns=["x", "y", "z"])
    data = data.assign(a=rng.integers(2, size=600), b=rng.integers(2, size=600))
    data = gaps(gaps(gaps(data, "x", share=0.3), "y", share=0.1), "z")
    return {
        "data": data.assign(w=rng.uniform(1, 3, 600), h=np.arange(600) % 3),
        "margins": {"a": {0: 0.5, 1: 0.5}, "b": {0: 0.5, 1: 0.5}},
        "design": md.Design(weight="w", strata="h"),
    }


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, "x z a b w h"),
        ({"predictors": {"y": "I(x**2)"}}, "I(x**2) a b w h"),
        ({"predictors": {"y": ["x"]}, "keep_design": False}, "x"),
        ({"predictors": {"y": []}, "keep_design": False, "keep": ["z"]}, "z"),
        ({"predictors": {"y": "a:x"}, "keep_design": False}, "x a:x"),
        ({"predictors": "quick"}, "a b w h"),
        ({"indicators": True}, "x z a b w h xismissing zismissing"),
        ({"interactions": True}, "x z a b w h a:b"),
        ({"interactions": "all"}, "x z a b w h a:b a:x a:z b:x b:z"),
    ],
)
def test_predictors(survey, options, expected):
    found = predictors(plan_of(**survey, **options), "y")
    assert {label.replace(" ", "") for label in found} == set(expected.split())


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, "xyz"),
        ({"order": "monotone"}, "yzx"),
        ({"order": "revmonotone"}, "xzy"),
        ({"order": ["z"]}, "zxy"),
        ({"bounds": {"x": (None, "z + 99")}}, "zxy"),
    ],
)
def test_order(survey, options, expected):
    assert "".join(model.name for model in plan_of(**survey, **options).models) == expected


def test_selection_follows_the_four_rules(rng):
    data = pd.DataFrame(rng.normal(size=(2000, 50))).add_prefix("v")
    y = data.v0 + data.v1 + rng.normal(size=2000)
    data["y"] = y.mask(data.v2 > 0.5)
    data["v1"] = data.v1.mask(data.y.isna())
    found = predictors(plan_of(data, keep=["v3"]), "y")
    assert {"v0", "v2", "v3"} <= found and "v1" not in found and len(found) < 15


def test_a_formula_keeps_its_interaction(run, engine, gaps, rng):
    x, g = rng.normal(size=500), rng.choice([-1, 1], 500)
    data = gaps({"x": x, "g": g, "y": x * g + 0.2 * rng.normal(size=500)}, "y")
    frame = run(data, engine, m=1, predictors={"y": "x * g"}).complete(0)[data.y.isna()]
    assert frame.y.corr(frame.x * frame.g) > 0.9


@pytest.mark.parametrize("clusters", [10, 200])
def test_cluster_effects_are_kept_however_many_clusters(run, gaps, rng, clusters):
    psu = np.arange(2000) % clusters
    effect = rng.normal(size=clusters)[psu]
    data = gaps({"psu": psu, "y": effect + 0.5 * rng.normal(size=2000)}, "y")
    frame = run(data, m=1, given={"design": md.Design(psu="psu")}).complete(0)
    # Over 400 gaps the slope's standard error is about 0.03.
    assert np.polyfit(effect[data.y.isna()], frame.y[data.y.isna()], 1)[0] == pytest.approx(1, 0.15)


def test_a_chain_depends_on_its_own_seed_alone(run, survey):
    data = survey["data"].assign(a=lambda d: d.a.mask(d.x.isna()))
    few, more = run(data, m=2), run(data, m=3, given={"jobs": 2})
    pd.testing.assert_frame_equal(few.complete(1), more.complete(1))
    assert not few.complete(0).equals(few.complete(1))


def test_what_mice_cannot_do_is_an_error_or_goes_native(run, survey):
    with pytest.raises(md.PymdamError, match="nearest"):
        run(survey["data"], "mice", methods="nearest")
    result = run(survey["data"], "auto", methods="nearest")
    assert result.engine == "native" and "engine" in set(result.events.kind)


def test_r_is_needed_for_mice_even_without_gaps_but_not_for_auto(run, survey, monkeypatch):
    asked = []

    class Absent:
        def problem(self):
            asked.append(True)
            return "R is not installed."

    monkeypatch.setattr(probe, "probe", Absent)
    assert run(survey["data"].dropna(), "auto").engine == "native" and not asked
    assert run(survey["data"], "auto").engine == "native"
    with pytest.raises(md.PymdamError, match="R is not installed"):
        run(survey["data"].dropna(), "mice")


def test_rhat_by_hand():
    # The later halves have variances of 2, and means of 1 and 4.
    assert gelman_rubin(np.array([[9.0, 9, 0, 2], [9, 9, 3, 5]])) == pytest.approx(
        (0.5 + 4.5 / 2) ** 0.5
    )


@pytest.mark.parametrize("chains", [2, 5, 20, 100])
def test_healthy_chains_seldom_draw_a_warning(rng, chains):
    alarms = 0
    for _ in range(60):
        traces, log = rng.normal(size=(chains, 5, 6, 2)), Log()
        for step in range(1, 5):
            traces[:, step] = 0.5 * traces[:, step - 1] + 0.75**0.5 * traces[:, step]
        convergence_tables(list("abcdef"), traces, log)
        alarms += bool(log.events)
    # At the intended rate of 1 in 500, two alarms in 60 runs have a chance below 1%.
    assert alarms <= 1


def test_stuck_chains_draw_a_warning_that_names_the_variable(run, rng):
    a, b = rng.normal(size=(2, 1000))
    data = pd.DataFrame({"a": a, "b": b, "total": a + b + 0.01 * rng.normal(size=1000)})
    data.loc[:29, ["a", "total"]] = np.nan
    with pytest.warns(md.PymdamWarning, match="chains for 'a', 'total' disagree"):
        run(data, m=10, methods="norm")


def test_convergence_table_holds_the_chains_means_and_variances(run, survey):
    data, result = survey["data"], run(survey["data"])
    last = result.result.tables["convergence"].query(
        "variable == 'x' and chain == 2 and iteration == 5"
    )
    drawn = result.complete(1).x[data.x.isna()]
    assert dict(zip(last.statistic, last.value, strict=True)) == pytest.approx(
        {"mean": drawn.mean(), "variance": drawn.var()}
    )


def test_the_last_pass_of_a_weighted_chain_is_like_the_others():
    """Early passes take short cuts. If those moved the mean, healthy chains would seem to drift."""
    steps = []
    for seed in range(8):
        s = md.demo_survey(3000, seed=seed)
        imp = md.impute(s.data, design=s.design, nonrespondent="unit", items="native", seed=seed)
        means = imp.item_chains.query("statistic == 'mean'")
        means = means.pivot_table("value", ["variable", "chain"], "iteration")
        last = (means[5] - means[4]).groupby("variable")
        steps += list(last.mean() / last.sem())
    # Squares of t on 19 df have mean 1.12 and standard deviation 1.73.
    assert np.mean(np.square(steps)) < 1.12 + 3 * 1.73 / np.sqrt(len(steps))


def test_a_battery_that_goes_missing_together_is_visited_until_it_has_mixed(run, rng):
    x = rng.normal(size=20_000)
    trait = 0.5 * x + 0.87 * rng.normal(size=len(x))
    full = pd.DataFrame({name: 0.93 * trait + 0.37 * rng.normal(size=len(x)) for name in "abc"})
    data = full.mask(pd.Series(rng.logistic(size=len(x)) < 0.6 * x), axis=0).assign(x=x)

    def error(schedule):
        pooled = run(data, m=10, methods="norm", schedule=schedule).mean("a")
        return abs(pooled.estimate[0] - full.a.mean()) / pooled.se[0]

    with warnings.catch_warnings(action="ignore", category=md.ConvergenceWarning):
        assert error("adaptive") < 3 < error("plain")
