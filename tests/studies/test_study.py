from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import pymdam as md
from pymdam.studies import (
    Arm,
    Baseline,
    Clustered,
    Custom,
    Logistic,
    Mean,
    OtherSurvey,
    Poisson,
    Share,
    Total,
)

FIGURES = ["estimate", "se", "ci_low", "ci_high", "within", "between"]


def test_the_baseline_has_the_textbook_variance(small_study, people):
    study = replace(small_study, methods={"complete": Baseline()})
    row = study.run(200).summary().set_index("estimand").loc["income"]
    strata = people.groupby("region")["income"].agg(["size", "var"])
    shares = strata["size"] / len(people)
    variance = (shares**2 * (1 - 100 / strata["size"]) * strata["var"] / 100).sum()
    assert row.truth == pytest.approx(people["income"].mean())
    assert abs(row.bias) < 3 * row.bias_mc_error
    assert abs(row.variance - variance) < 3 * row.variance_mc_error
    assert abs(row.estimated_variance - variance) < 3 * row.estimated_variance_mc_error


@pytest.mark.parametrize("sampling", [Poisson(0.02), Clustered("age", 4, 25, "region")])
def test_arms_share_work_and_give_what_impute_gives(small_study, sampling, monkeypatch):
    monkeypatch.setenv("PYMDAM_VARIANCE", "builtin")
    arms = {
        "adj": Arm("adj", "native", 2),
        "adj, calibrated": Arm("adj", "native", 2, calibrate=True),
        "hotdeck": Arm("hotdeck", "native", 2),
        "tilt": Arm("tilt", "native", 2, weights="adjusted"),
        "one cycle": Arm("adj", md.Items("native", iterations=1), 2),
    }
    study = replace(small_study, sampling=sampling, methods=arms, items={"income": 0.2})
    got, draw = study.run(2, seed=5).estimates.query("replicate == 1"), study.draw(1, seed=5)
    for name, arm in arms.items():
        imputation = md.impute(
            **draw.arguments(arm.weights), method=arm.method, items=arm.items, m=2, seed=draw.seed
        )
        turnout = imputation.proportion("voted", where="sex == 'female'", calibrate=arm.calibrate)
        expected = [
            imputation.mean("income", calibrate=arm.calibrate).tidy(),
            imputation.total("voted", calibrate=arm.calibrate).tidy(),
            turnout.tidy().query("term == 'voted=1'"),
        ]
        own = got.loc[got["method"] == name, FIGURES]
        np.testing.assert_allclose(own, pd.concat(expected)[FIGURES], rtol=1e-7, atol=1e-12)


def test_nonresponse_follows_its_mechanisms(small_study):
    items = {"income": Logistic("0.03 * age", rate=0.4), "sex": lambda sample: sample["voted"]}
    study = replace(small_study, sampling=Poisson(0.5), items=items)
    draw = study.draw()
    data, full = draw.arguments()["data"], draw.full
    absent = data["nonrespondent"]
    assert list(data) == ["weight", "sex", "income", "voted", "nonrespondent"]
    assert data.loc[absent, ["sex", "income", "voted"]].isna().all(axis=None)
    assert data["sex"].isna().equals(absent | (full["voted"] == 1))
    # Three standard errors of rates among 10,000 and 7,000 units, and of a log odds ratio.
    assert absent.mean() == pytest.approx(0.3, abs=0.014)
    assert data.loc[~absent, "income"].isna().mean() == pytest.approx(0.4, abs=0.025)
    rates = absent.groupby(full["voted"]).mean()
    assert np.diff(np.log(rates / (1 - rates)))[0] == pytest.approx(-1.5, abs=0.15)


def test_hidden_weights(small_study):
    draw = small_study.draw()
    hidden, raised = (draw.arguments(rule)["data"] for rule in ("remainder", "adjusted"))
    assert hidden["weight"].equals(draw.full["weight"].mask(draw.nonrespondent))
    assert raised["weight"].isna().equals(raised["nonrespondent"])
    sizes = small_study.population["region"].value_counts().sort_index()
    np.testing.assert_allclose(raised.groupby("region")["weight"].sum(), sizes)


def test_another_survey_s_margin_varies_by_its_stated_error(small_study):
    study = replace(
        small_study, margins=OtherSurvey(["voted"], 500), methods={"a": Baseline(calibrate=True)}
    )
    row = study.run(100).summary().set_index("estimand").loc["voters"]
    size = len(study.population)
    variance = row.truth * (size - row.truth) / 500
    assert abs(row.variance - variance) < 3 * row.variance_mc_error
    assert row.estimated_variance == pytest.approx(variance, rel=0.01)


def test_custom_estimands_and_methods(small_study, people):
    def by_hand(draw):
        imputation = md.impute(**draw.arguments(), items="native", m=3, seed=draw.seed)
        return imputation.quantile("income", 0.5).tidy().set_axis(["median"])

    median = Custom(lambda imp: imp.quantile("income", 0.5), lambda all: all["income"].median())
    methods = {"arm": {"items": "native", "m": 3}, "own": by_hand}
    table = replace(small_study, methods=methods, estimands={"median": median}).run(2).estimates
    assert (table["truth"] == people["income"].median()).all()
    np.testing.assert_array_equal(table[FIGURES][::2], table[FIGURES][1::2])


def test_failures_are_counted_and_other_methods_go_on(small_study):
    unlucky = {small_study.draw(number).seed for number in (0, 2)}

    def fragile(draw):
        if draw.seed in unlucky:
            raise ZeroDivisionError("bad luck")
        return pd.DataFrame(1.0, list(small_study.estimands), FIGURES)

    study = replace(small_study, methods={"fragile": fragile, "complete": Baseline()})
    with pytest.warns(md.EstimateWarning, match="'fragile' failed in 2 of 5"):
        simulation = study.run(5)
    assert simulation.failures["replicate"].tolist() == [0, 2]
    assert simulation.summary()["failed"].tolist() == [2] * 3 + [0] * 3
    assert "ZeroDivisionError: bad luck" in repr(simulation)


def test_an_empty_domain_is_a_failure_of_that_estimand_alone(small_study, people):
    richest = f"income == {people['income'].max()}"
    estimands = {"rare": Mean("voted", richest), "all": Mean("voted")}
    with pytest.warns(md.EstimateWarning, match="no estimate or interval for 'rare'"):
        summary = replace(small_study, estimands=estimands).run(2).summary()
    assert summary["failed"].tolist() == [2, 0, 2, 0]


def test_results_depend_on_neither_workers_nor_a_checkpoint(small_study, tmp_path):
    path = tmp_path / "study.jsonl"
    small_study.run(2, checkpoint=path)
    resumed = small_study.run(5, jobs=2, checkpoint=path)
    pd.testing.assert_frame_equal(resumed.estimates, small_study.run(5).estimates, check_exact=True)
    other = replace(small_study, unit=0.3, population=small_study.population[1:])
    with pytest.raises(md.FileError, match="differs in 'population', 'unit'"):
        other.run(5, checkpoint=path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"variables": ["incme"]}, "Did you mean 'income'"),
        ({"items": {"age": 0.1}}, "'age'"),
        ({"items": "native"}, "belongs to a method"),
        ({"unit": "0.3 * voted"}, "Logistic"),
        ({"unit": 30}, "from 0 to 1"),
        ({"unit": lambda sample: 0.3}, "for each of"),
        ({"methods": ["tilt"]}, "dictionary"),
        ({"methods": {"a": "tlit"}}, "Did you mean 'tilt'"),
        ({"methods": {"a": {"seed": 1}}}, "cannot be 'seed'"),
        ({"methods": {"a": md.Adj(models={"sex": "1"})}}, "in the method 'a': .* no margin"),
        ({"methods": {"a": lambda draw: 1.0}}, "must return a DataFrame"),
        ({"estimands": {"a": "income"}}, "Total, Mean"),
        ({"estimands": {"a": Share("income")}}, "must be a condition"),
        ({"estimands": {"a": Total("age")}}, "'age'"),
        ({"estimands": {"a": Mean("income", "income < 0")}}, "undefined in the population"),
        ({"margins": ["educ"]}, "'educ'"),
    ],
)
def test_mistakes_stop_the_study_at_once(small_study, change, message):
    with pytest.raises(md.PymdamError, match=message):
        replace(small_study, **change).run(2)
