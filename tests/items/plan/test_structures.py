"""Batteries, blocks, clusters and tails: what analysts fit comes out as in the complete data."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.special import expit

import pymdam as md

pytestmark = pytest.mark.filterwarnings("ignore:Many respondents")


def impute(data, engine="native", design=None, m=3, **options):
    return md.impute(data, design=design, items=md.Items(engine, **options), m=m, seed=1)


def terms(imp, name):
    return imp.item_models.set_index("variable").predictors[name].split(" + ")


def coefficients(x, y):
    return np.linalg.lstsq(np.column_stack([np.ones(len(y)), x]), y, rcond=None)[0][1:]


@pytest.fixture
def battery(rng):
    """Eight scales of ten items. The outcome depends on all of them, and on a treatment."""
    traits = rng.normal(size=(6000, 8))
    answers = (traits.repeat(10, axis=1) + rng.normal(size=(6000, 80))).round().clip(-2, 2)
    data = pd.DataFrame(answers).add_prefix("q").assign(treat=rng.integers(0, 2, 6000))
    return data.assign(
        y=traits @ np.linspace(0.6, 0.15, 8) + 0.15 * data.treat + rng.normal(0, 0.5, 6000)
    )


def test_weak_scales_and_a_treatment_keep_their_coefficients(engine, battery, gaps):
    x = np.column_stack([battery.to_numpy()[:, :80].reshape(-1, 8, 10).mean(axis=2), battery.treat])
    imp = impute(gaps(battery, "y", share=0.4), engine)
    found = np.mean([coefficients(x, one.y) for one in imp], axis=0)
    # Deleting 40% adds a standard error of 0.009. Left out, a term loses 0.06 or more.
    np.testing.assert_allclose(found[:8], coefficients(x, battery.y)[:8], atol=0.036)
    assert "treat" in terms(imp, "y")


def test_the_variables_of_an_analysis_are_in_each_others_models(battery, gaps, rng):
    data = gaps(battery.assign(a=rng.normal(size=6000)), "y", "a")
    left_out = battery.columns[:80].difference(terms(impute(data, m=1), "a"))[0]
    imp = impute(data, m=1, analyses=f"y ~ a + {left_out}")
    assert {"a", left_out} <= set(terms(imp, "y"))
    assert {"y", left_out} <= set(terms(imp, "a"))


@pytest.mark.parametrize("iterations", [1, 5])
def test_questions_skipped_together_keep_no_random_start(engine, iterations, rng):
    age = rng.normal(size=4000)
    full = pd.DataFrame({"age": age, "a": age + rng.normal(0, 0.5, 4000)})
    full = full.assign(b=full.a + rng.normal(0, 0.3, 4000), c=full.a + rng.normal(0, 0.3, 4000))
    data = full.copy()
    data.loc[rng.random(4000) < expit(age - 0.5), ["a", "b", "c"]] = np.nan
    imp = impute(data, engine, iterations=iterations)
    # The observed mean is 0.33 too low, and deleting adds a standard error of 0.009.
    assert imp.mean("a").estimate[0] == pytest.approx(full.a.mean(), abs=0.036)
    assert all((one.b - one.c).std() < 0.5 for one in imp)


def pupils(rng, count=400, size=16, slopes=0.0):
    school = np.repeat(np.arange(count), size)
    level, start, slope = rng.normal(0, [0.6, 0.5, slopes], (count, 3))[school].T
    own = rng.normal(0, 0.8, len(school))
    y = start + 0.4 * level + (0.4 + slope) * own + rng.normal(0, 0.8, len(school))
    return pd.DataFrame({"school": school, "ses": level + own, "y": y})


SCHOOLS = md.Design(psu="school")


def test_no_contextual_effect_is_made_up(engine, rng, gaps):
    def contextual(data):
        return coefficients(
            data[["ses"]].assign(m=data.groupby("school").ses.transform("mean")), data.y
        )

    full = pupils(rng, 1000)
    imp = impute(gaps(full, "y", "ses", share=0.3), engine, SCHOOLS)
    # Deleting adds a standard error of 0.017 at most.
    found = np.mean([contextual(one) for one in imp], axis=0)
    np.testing.assert_allclose(found, contextual(full), atol=0.055)


def test_the_variances_of_intercepts_and_slopes_are_kept(engine, rng, gaps):
    def variances(data):
        fit = smf.mixedlm("y ~ ses", data, "~ ses", groups="school").fit()
        return np.diag(fit.cov_re)

    full = pupils(rng, 200, 30, slopes=0.35)
    imp = impute(gaps(full, "y", share=0.4), engine, SCHOOLS, m=2)
    assert "ses | school)" in terms(imp, "y")
    # Deleting adds an error of 0.014. With one slope for all, theirs would fall by 0.07.
    np.testing.assert_allclose(
        np.mean([variances(one) for one in imp], 0), variances(full), atol=0.045
    )


@pytest.mark.parametrize(
    "analysis", ["y ~ ses + (1 + ses | school)", "y ~ (ses | school) + ses", "y ~ (ses || school)"]
)
def test_an_analysis_asks_for_a_slope_in_a_column_that_is_no_cluster(analysis, rng, gaps):
    imp = impute(gaps(pupils(rng, 60), "y", "ses"), m=1, analyses=analysis)
    assert "ses | school)" in terms(imp, "y")
    assert "y | school)" in terms(imp, "ses")


def test_absent_pupils_keep_the_variance_between_schools(rng):
    def between(data):
        groups = data.groupby("school").y
        return groups.mean().var() - groups.var().mean() / 16

    full = pupils(rng, 1500)
    absent = rng.random(len(full)) < 0.35
    data = full.assign(unit=absent, y=full.y.mask(absent), ses=full.ses.mask(absent))
    imp = md.impute(data, design=SCHOOLS, nonrespondent="unit", items="native", m=4, seed=1)
    # Deleting adds a relative error of 0.017. Donors from the same school would add 0.12.
    assert np.mean([between(one) for one in imp]) == pytest.approx(between(full), rel=0.06)


def test_a_schools_own_variable_is_imputed_once_from_its_pupils(engine, rng):
    full = pupils(rng, 300)
    full["budget"] = (
        full.groupby("school").ses.transform("mean") + rng.normal(0, 0.2, 300)[full.school]
    )
    lost = (rng.random(300) < 0.3)[full.school]
    for one in impute(full.assign(budget=full.budget.mask(lost)), engine, SCHOOLS):
        assert (one.groupby("school").budget.nunique() == 1).all()
        # 0.91 from the school's mean, and 0.55 from one pupil.
        assert np.corrcoef(one.budget[lost], full.budget[lost])[0, 1] > 0.8


def test_noise_seldom_calls_for_terms():
    found = 0
    for seed in range(20):
        rng = np.random.default_rng(seed)
        data = pd.DataFrame({"school": np.arange(450) // 15, "x": rng.normal(size=450)})
        data["y"] = np.where(rng.random(450) < 0.3, np.nan, rng.integers(0, 2, 450))
        found += "by school" in "".join(
            impute(data, design=SCHOOLS, m=1).events.query("kind == 'terms found'").message
        )
    assert found <= 2


@pytest.mark.filterwarnings("ignore:Other answers fully explain")
def test_the_rich_who_do_not_answer_get_more_than_their_donors(engine, rng):
    """Above the 97th percentile of income only the richest answers, so most donors are poorer."""
    logs = []
    for _ in range(8):
        income = np.exp(rng.normal(0, 0.7, 3000))
        full = pd.DataFrame({"income": income, "wealth": income**1.5 * rng.lognormal(0, 0.3, 3000)})
        lost = (income > np.quantile(income, 0.97)) & (income < income.max())
        imp = impute(full.assign(wealth=full.wealth.mask(lost)), engine, iterations=1)
        logs += [np.log(one.wealth / full.wealth)[lost].mean() for one in imp]
    # The standard error is 0.05. The donors' own values give -0.38.
    assert abs(np.mean(logs)) < 0.18


@pytest.mark.parametrize(("unit", "top"), [(1, 100), (1, np.inf), (1000, 100)])
def test_a_scale_that_may_end_is_not_exceeded(unit, top, rng):
    x = rng.normal(size=1000)
    y = unit * pd.Series(np.exp(1.8 + 0.9 * x + 0.8 * rng.normal(size=1000))).clip(upper=top)
    y = y.mask(rng.random(1000) < expit(1.2 * x - 1))
    y[:2] = y.max() if top < np.inf else y[:2]
    imp = impute(pd.DataFrame({"x": x, "y": y}), m=10)
    assert max(one.y.max() for one in imp) == pytest.approx(y.max())


def test_dropouts_of_a_long_panel_follow_their_own_slopes(rng):
    start, slope = rng.normal([0, 0.5], [1, 0.5], (1500, 2)).T[..., None]
    y = start + slope * np.arange(5) + rng.normal(0, 0.5, (1500, 5))
    leaves = rng.random((1500, 3)) < expit(1.5 * (y[:, 1:4] - [1, 1.5, 2])) / 2
    seen = np.where(np.pad(leaves.cumsum(axis=1), [(0, 0), (2, 0)]), np.nan, y).ravel()
    data = pd.DataFrame({"id": np.arange(7500) // 5, "wave": np.arange(7500.0) % 5, "y": seen})
    last = impute(data, design=md.Design(psu="id"), m=5).mean("y", where="wave == 4")
    # Deleting adds a standard error of 0.03. With one slope for all, the mean is 0.48 too low.
    assert last.estimate[0] == pytest.approx(y[:, 4].mean(), abs=0.12)


@pytest.mark.parametrize(
    ("asked", "found"),
    [
        ("(1 + track | school)", "track | school)"),
        ("(1 + I(ses^2) | school)", "I(ses^2) | school)"),
        ("(ses | region:school)", "ses | school)"),
        ("(ses | region/school)", "ses | school)"),
    ],
)
def test_slopes_on_levels_and_on_expressions_in_nested_groups(asked, found, rng, gaps):
    data = pupils(rng, 60).assign(track=rng.choice(list("abc"), 960), region=np.arange(960) // 80)
    model = terms(impute(gaps(data, "y"), m=1, analyses=f"y ~ ses + {asked}"), "y")
    assert found in model
    assert any(term.endswith("| region)") for term in model) == ("/" in asked)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"terms": "main"}, "random effects, which the model for 'y' cannot have"),
        ({"methods": "joint"}, "random effects, which the model for 'y' cannot have"),
        ({"analyses": "y ~ (ses | school/seat)"}, "ids that do not start again"),
    ],
)
def test_random_effects_that_cannot_be_given_are_refused(options, message, rng, gaps):
    data = gaps(pupils(rng, 60).assign(seat=np.arange(960) % 2), "y")
    with pytest.raises(md.OptionError, match=message):
        impute(data, **{"analyses": "y ~ (ses | school)", **options})


@pytest.mark.parametrize("method", ["nearest", lambda y, x, new, rng: rng.choice(y, len(new))])
def test_methods_that_read_the_predictors_themselves_run_on_wide_clusters(method, battery, gaps):
    data = gaps(battery.head(600).assign(school=np.arange(600) // 10), "y")
    assert impute(data, design=SCHOOLS, methods={"y": method}).complete(0).y.notna().all()
