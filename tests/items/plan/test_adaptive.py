"""Item models that find their curves and products, under both engines, and the check of fit."""

import numpy as np
import pandas as pd
import pytest

import pymdam as md

ENGINES = ["native", pytest.param("mice", marks=pytest.mark.r)]


def sample(seed, n=2000, product=0.8):
    rng = np.random.default_rng(seed)
    full = pd.DataFrame({"a": rng.uniform(-2, 2, n), "x": rng.integers(2, size=n)})
    full["y"] = full.a**2 + full.a * full.x + rng.normal(size=n)
    full["b"] = (rng.logistic(size=n) < product * (2 * full.x - 1) * full.a) * 1
    return full, full.assign(**{name: full[name].mask(rng.random(n) < 0.4) for name in "yb"})


def impute(data, engine="native", method="tilt", design=None, m=5, **items):
    return md.impute(
        data, None, design, method=method, items=md.Items(engine, **items), m=m, seed=1
    )


def terms_of(imp, name):
    return set(imp.item_models.set_index("variable").predictors[name].split(" + "))


@pytest.mark.parametrize("engine", ENGINES)
def test_curves_and_products_survive_imputation_unless_terms_are_main(engine):
    full, data = sample(1, n=6000)
    truth = impute(full).glm("y ~ a * x + I(a^2)").estimate

    def errors(**items):
        pooled = impute(data, engine, **items).glm("y ~ a * x + I(a^2)")
        return np.abs(pooled.estimate - truth) / pooled.se

    assert errors().max() < 2.5
    assert errors(terms="main").max() > 4
    assert errors(terms="main", analyses=["y ~ a * x + I(a^2)"]).max() < 2.5


def test_only_tilt_adapts_by_default():
    data = sample(2)[1]
    assert "a^2" in terms_of(impute(data), "y")
    assert terms_of(impute(data, method="hotdeck"), "y") == {"a", "x", "b"}
    assert "a^2" in terms_of(impute(data, method="hotdeck", terms="adaptive"), "y")


def test_a_predictor_of_a_planned_analysis_gets_the_outcome_in_its_products():
    data = sample(3)[1]
    imp = impute(data, terms="main", analyses="y ~ b * x", predictors={"b": ["a"]})
    assert terms_of(imp, "b") == {"a", "x", "y", "y:x"}
    with pytest.raises(md.OptionError, match="list of formulas"):
        impute(data, analyses=[3])


def test_a_small_linear_sample_loses_little():
    rng, squares = np.random.default_rng(4), {"adaptive": 0.0, "main": 0.0}
    for _ in range(40):
        full = pd.DataFrame(rng.normal(size=(120, 3)), columns=list("uvw"))
        full["y"] = full.sum(axis=1) + rng.normal(size=120)
        data = full.assign(y=full.y.mask(rng.random(120) < 0.3))
        for terms in squares:
            filled = np.mean([one.y for one in impute(data, terms=terms, iterations=1)], axis=0)
            squares[terms] += np.sum((filled - full.y) ** 2)
    assert squares["adaptive"] < 1.12 * squares["main"]


@pytest.mark.parametrize("engine", ENGINES)
def test_the_weights_count(engine):
    rng = np.random.default_rng(5)
    w = rng.choice([1.0, 10.0, 19.0], 3000)
    data = pd.DataFrame(
        {
            "y": np.where(rng.random(3000) < 0.5, np.nan, w == 19),
            "w": w,
            "other": 1.0 * (rng.random(3000) < 0.5),
        }
    )
    for weighted, share in ((True, 19 / 30), (False, 1 / 3)):
        imp = impute(data, engine, design=md.Design("w"), keep_design=False, weighted=weighted)
        filled = np.mean([one.y[data.y.isna()] for one in imp])
        # Without predictors, the share imputed is the donors'. Its sd is about 0.015.
        assert filled == pytest.approx(share, abs=0.05)


@pytest.mark.parametrize("engine", ENGINES)
def test_skewed_amounts_keep_their_zeros_losses_and_real_values(engine):
    rng, n = np.random.default_rng(6), 3000
    full = pd.DataFrame({"u": rng.normal(size=n)})
    sign = np.where(rng.logistic(size=n) < 1 + 2 * full.u, 1, -1.0 * (rng.random(n) < 0.1))
    full["pay"] = np.rint(sign * rng.lognormal(8 - 0.5 * full.u, 0.8)) + 0.0
    data = full.assign(pay=full.pay.mask(gap := rng.random(n) < 0.4))
    filled = pd.concat(one[gap] for one in impute(data, engine, iterations=1))
    # Only the 5% of amounts with the highest predictions are scaled. They have the lowest u.
    assert filled.pay[filled.u > 0].isin(data.pay).all()
    for condition in ("pay == 0 and u < -0.5", "pay < 0", "pay > 5000 and u > 0"):
        assert filled.eval(condition).mean() == pytest.approx(
            full.eval(condition).mean(), abs=0.025
        )


def test_check_fit_measures_a_distortion_and_warns():
    full, data = sample(7)
    imp = impute(data.drop(columns="y"), terms="main", m=10)
    pooled = imp.glm("b ~ a * x", "logit")
    with pytest.warns(md.EstimateWarning, match="the model for 'b' moves 'a:x'"):
        table = imp.check_fit(pooled).set_index("term")
    bias = pooled.estimate[-1] - impute(full).glm("b ~ a * x", "logit").estimate[-1]
    assert table.flagged["a:x"]
    assert table.distortion["a:x"] < bias / 2 < 0
    assert table.distortion["a:x"] > 2 * bias


@pytest.mark.filterwarnings("ignore::pymdam.EstimateWarning")
def test_check_fit_seldom_flags_a_sound_estimate():
    flags = []
    for seed in range(30):
        imp = impute(sample(seed, 600, product=0)[1].drop(columns="y"), terms="main", iterations=1)
        flags.append(imp.check_fit(imp.glm("b ~ a * x", "logit")).flagged.iloc[-1])
    assert sum(flags) <= 5  # more happens in 0.3% of runs at a rate of 5%


def test_the_report_and_derived_variables_are_checked(tmp_path):
    data = sample(8)[1]
    imp = md.impute(
        data, compute={"twice": "2 * y"}, items=md.Items("native", terms="main"), seed=1
    )
    page = imp.report(tmp_path / "r.html", imp.mean("twice", where="abs(a) > 1.5")).read_text(
        "utf-8"
    )
    assert "imputing the items of &#39;y&#39;" in page
    with pytest.raises(md.OptionError, match="needs a table"):
        imp.check_fit("y")
