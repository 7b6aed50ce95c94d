"""Known means and totals, and calibration with units that were sampled with certainty."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import pymdam as md
from pymdam.studies.published import structured


@pytest.fixture(scope="module")
def people():
    """Response depends on y itself, so only its known mean can remove the bias."""
    rng = np.random.default_rng(5)
    data = pd.DataFrame(
        {"y": rng.normal(10, 2, 4000), "group": rng.choice(["a", "b"], 4000), "w": 25.0}
    )
    data["z"] = data.y + rng.normal(size=4000)
    data["out"] = rng.logistic(size=4000) < 0.5 * (data.y - 11)
    return data


def impute(people, margins, **options):
    data = people.assign(y=people.y.mask(people.out), z=people.z.mask(people.out))
    options = {"items": "native", "m": 10, "seed": 1, **options}
    return md.impute(
        data, margins, md.Design("w"), nonrespondent="out", variables=["y", "z"], **options
    )


def forms(people):
    mean, by_group = people.y.mean(), people.groupby("group").y
    return {
        "mean": md.Margin("y", mean=mean),
        "total": md.Margin("y", total=mean * 100_000),
        "means": md.Margin("y", mean=by_group.mean(), by="group"),
        "totals": md.Margin("y", total=25 * by_group.sum(), by="group"),
        "dictionary": {"y": {"mean": mean}},
        "table": pd.DataFrame({"variable": ["y"], "level": "Mean", "value": mean}),
    }


@pytest.mark.parametrize("form", ["mean", "total", "means", "totals", "dictionary", "table"])
def test_a_known_amount_removes_the_bias_before_calibration_and_is_met_after(people, form):
    imp = impute(people, forms(people)[form])
    # Respondents are 0.6 too low. One imputation's mean has the sd 0.045, and so ten's 0.015.
    assert imp.mean("z", calibrate=False).estimate == pytest.approx(people.z.mean(), abs=0.06)
    calibrated, known = imp.mean("y"), people.y.mean()
    if form == "means":
        calibrated, known = imp.mean("y", by="group"), people.groupby("group").y.mean()
    np.testing.assert_allclose(calibrated.estimate, known, rtol=1e-9)
    assert not calibrated.se.any()


def test_true_totals_by_group_are_met_where_one_group_has_no_nonrespondents(people):
    margin = forms(people)["totals"]
    imp = impute(people.assign(out=people.out & (people.group == "a")), margin)
    known = list(margin.total.values())
    np.testing.assert_allclose(imp.total("y", by="group").estimate, known, rtol=1e-9)
    assert imp.margins().z.abs().max() < 1


@pytest.mark.parametrize("quantity", ["total", "mean"])
@pytest.mark.parametrize("factor", [0.85, 1.15])
def test_a_false_amount_is_refused_for_a_group_without_nonrespondents(people, quantity, factor):
    known = people.groupby("group").y.mean().to_dict()
    known = dict(forms(people)["totals"].total) if quantity == "total" else known
    margin = md.Margin("y", by="group", **{quantity: known | {"b": factor * known["b"]}})
    with pytest.raises(md.MarginError, match=r"'group' = b .* out of reach"):
        impute(people.assign(out=people.out & (people.group == "a")), margin)


def test_an_amount_s_own_error_is_that_of_its_estimate(people):
    assert impute(people, md.Margin("y", mean=10, se=0.05)).mean("y").se == pytest.approx(0.05)
    assert impute(people, md.Margin("y", total=1e6, se=900)).total("y").se == pytest.approx(900)


def test_amounts_are_saved_shown_and_varied(people, tmp_path):
    imp = impute(people, md.Margin("y", mean=10), m=3)
    imp.save(tmp_path / "a.mdam")
    assert md.load(tmp_path / "a.mdam").mean("z").estimate == imp.mean("z").estimate
    row = imp.margins().iloc[0]
    assert (row.target, row.respondents) == (10, pytest.approx(people.y[~people.out].mean()))
    assert "Means and totals" in imp.report(tmp_path / "a.html").read_text("utf-8")
    sweep = imp.sensitivity(lambda one: one.mean("y"), "y", shifts=[0.1])
    np.testing.assert_allclose(sweep.estimate, [10, 10.1])


@pytest.mark.parametrize(
    ("margin", "message"),
    [
        ({"mean": 10_000}, "data lie between"),
        ({"total": 5e6}, "total of 'y' is 5e.06, which is out of reach"),
        ({"mean": "ten"}, "must be a number"),
        ({"mean": 10, "total": 10}, "more than one of"),
        ({"mean": {"a": 10}, "by": "group"}, "no value for 'group' = 'b'"),
    ],
)
def test_a_bad_amount_is_refused(people, margin, message):
    with pytest.raises(md.MarginError, match=message):
        impute(people, md.Margin("y", **margin))


def test_another_method_says_that_it_does_not_impute_towards_an_amount(people):
    with pytest.warns(md.MarginWarning, match="does not use the mean of y"):
        impute(people, md.Margin("y", mean=10), method="hotdeck")


@pytest.fixture(scope="module")
def firms():
    study = replace(structured.business(), methods={"tilt": "tilt"})
    given = study.draw().arguments()
    given["margins"] = [
        *given["margins"],
        md.Margin("size", total=study.population["size"].sum()),
        md.Margin("y", mean=study.population.y.mean(), se=0.05),
    ]
    return given, study.population


def test_calibration_leaves_certainty_units_and_the_strata_alone(firms):
    given, population = firms
    data = md.impute(**given, items="native", m=2, seed=1).complete(0, calibrated=True)
    weights = data.calibrated_weight
    assert (weights[data.band == 3] == 1).all()
    np.testing.assert_allclose(weights.groupby(data.band).sum(), population.groupby("band").size())
    np.testing.assert_allclose(
        weights @ data[["x", "y", "size"]], population[["x", "y", "size"]].sum()
    )
    free = given | {"design": replace(given["design"], keep_certainty=False)}
    data = md.impute(**free, items="native", m=2, seed=1).complete(0, calibrated=True)
    assert (data.calibrated_weight[data.band == 3] != 1).all()


@pytest.mark.r
def test_r_agrees_with_amounts_and_certainty_units(firms):
    imp = md.impute(**firms[0], items="native", m=2, seed=1)
    tables = imp.total("y", by="band"), imp.mean("y", by=["band", "x"]), imp.mean("y * x")
    assert imp.crosscheck(*tables).agrees.all()
