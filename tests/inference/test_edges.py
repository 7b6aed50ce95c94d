"""Lonely PSUs, degrees of freedom, intervals, design effects and bounds on calibration."""

from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import pymdam as md

DESIGN = md.Design("w", "h", "psu")


@pytest.fixture(scope="module")
def data():
    rng, psu = np.random.default_rng(1), np.arange(800) // 20
    data = pd.DataFrame({"h": psu // 2, "psu": psu, "w": rng.uniform(20, 200, 800)})
    data = data.assign(
        y=rng.normal(50, 10, 800), g=rng.choice(list("ab"), 800), part=(psu % 8 < 4) * 1
    )
    pay = np.where(rng.random(800) < 0.55, 0, rng.lognormal(9, 1, 800).round())
    return data.assign(rare=(rng.random(800) < 0.008) * 1, pay=pay)


def complete(data, design=DESIGN, margins=None, **options):
    with pytest.warns(md.MarginWarning) if margins else nullcontext():
        return md.impute(data, margins, design, items="native", m=2, seed=1, **options)


def in_r(data, code):
    from rpy2.robjects import FloatVector, r

    numbers = data.assign(g=data.g == "b").astype(float)
    function = r(f"""function(...) {{
        design <- survey::svydesign(~psu, strata = ~h, weights = ~w, data = data.frame(...))
        as.numeric(unlist(eval(quote({code}), list(design = design), asNamespace("survey"))))
    }}""")
    return np.array(function(**{name: FloatVector(column) for name, column in numbers.items()}))


def lonely(data):
    return data.assign(h=np.where(data.psu < 36, data.h, data.psu))


def test_a_lonely_psu_is_measured_from_the_mean_psu_or_from_zero(data):
    totals = (data.w * data.y).groupby(data.psu).sum().to_numpy()
    paired = ((totals[:36:2] - totals[1:36:2]) ** 2).sum()
    imp = complete(lonely(data), replace(DESIGN, lonely_psu="adjust"))
    assert_allclose(imp.total("y").se ** 2, paired + ((totals[36:] - totals.mean()) ** 2).sum())
    assert_allclose(
        imp.total("y", lonely_psu="adjust-zero").se ** 2, paired + (totals[36:] ** 2).sum()
    )


def test_the_bootstrap_measures_a_lonely_psu_from_the_mean_too(data):
    design = replace(DESIGN, lonely_psu="adjust")
    options = {"design": design, "items": "native", "m": 1, "replicates": 200, "seed": 1}
    resampled = md.bootstrap(lonely(data), lambda imp: imp.total("y"), **options)
    # 200 resamples give a standard error to 5%; from zero it is four times as large.
    assert_allclose(resampled.se, complete(lonely(data), design).total("y").se, rtol=0.16)


def test_a_domain_averages_over_the_strata_that_it_touches(data):
    imp = complete(lonely(data), replace(DESIGN, lonely_psu="average"))
    for where, factor in (("h < 9", 1), ("h < 9 or h == 39", 10 / 9)):
        plain = imp.mean("y", where=where, lonely_psu="certainty")
        assert_allclose(imp.mean("y", where=where).se ** 2, factor * plain.se**2)
    with pytest.warns(md.EstimateWarning, match="no variance to average"):
        assert np.isnan(imp.proportion("g", where="h > 35").se).all()


@pytest.mark.r
@pytest.mark.filterwarnings("ignore:This version of R's survey")
@pytest.mark.parametrize("rule", ["adjust", "adjust-zero", "average"])
@pytest.mark.parametrize("margins", [None, {"g": {"a": 0.4, "b": 0.6}}])
def test_r_s_svyby_and_subset_agree_on_lonely_psus(data, rule, margins):
    imp = complete(lonely(data), replace(DESIGN, lonely_psu=rule), margins)
    tables = (
        imp.total("y", by="part"),
        imp.proportion("rare", by="part"),
        imp.total("y", where="h > 10"),
    )
    table = imp.crosscheck(*tables, imp.glm("y ~ pay", where="h < 9"), imp.quantile("y", by="part"))
    assert table.agrees.all(), table.to_string()


@pytest.mark.r
def test_r_agrees_when_a_psu_has_no_row_in_scope(data):
    imp = complete(data, where="psu != 3")
    assert imp.crosscheck(imp.total("y"), imp.mean("y", by="g")).agrees.all()


@settings(max_examples=200, deadline=None, derandomize=True)
@given(st.floats(0, 10), st.integers(1, 100), st.integers(2, 30))
def test_pooled_degrees_of_freedom_never_collapse(within, df, m):
    assert 1 <= md.pool(np.arange(m), [within] * m, df=df).df[0] <= max(df, m) + m


def test_degrees_of_freedom_tend_to_m_less_one():
    assert_allclose(
        [md.pool([1, 2, 3], [w] * 3, df=10).df[0] for w in (0, 1e-12, 1e-4)], 2, rtol=0.01
    )


def test_unequal_weights_lower_the_degrees_of_freedom_unless_r_s_are_asked_for(data):
    imp, (w, y) = complete(data, md.Design("w")), data[data.g == "a"][["w", "y"]].T.to_numpy()
    z = w * (y - np.average(y, weights=w))
    for name, df, expected in (
        ("part", None, (w**2).sum() ** 2 / (w**4).sum() - 1),
        ("y", None, (z**2).sum() ** 2 / (z**4).sum()),
        ("y", "design", len(w) - 1),
    ):
        assert imp.mean(name, where="g == 'a'", df=df).draws.df_complete == pytest.approx(expected)
    assert complete(data.drop(columns="w"), None).mean("pay").draws.df_complete == 799


def test_a_share_of_zero_has_clopper_and_pearson_s_limit(data):
    imp = complete(data.drop(columns="w").assign(rare=data.rare * data.part), None)
    for table in (
        imp.mean("rare", where="part == 0"),
        imp.proportion("rare == 1", where="part == 0"),
    ):
        assert table.ci_low[0] == 0
        assert table.ci_high[0] == pytest.approx(stats.beta.ppf(0.975, 1, 400), rel=1e-3)
    assert imp.mean("rare", where="part == 0", interval="t").ci_high[0] == 0
    assert_allclose(imp.mean("part").ci_low, imp.proportion("part").ci_low[1])
    with pytest.raises(md.OptionError, match="is for shares"):
        imp.mean("y", interval="logit")


@pytest.mark.r
def test_korn_and_graubard_s_limits_are_r_s(data):
    theirs = in_r(data, 'confint(svyciprop(~rare, design, method = "beta"))')
    # Barnard and Rubin's formula turns 21.756 degrees of freedom into the design's 20.
    ours = complete(data).mean("rare", interval="korn-graubard", df=21.756)
    assert_allclose([ours.ci_low[0], ours.ci_high[0]], theirs, rtol=1e-3)


@pytest.mark.r
def test_quantile_intervals_are_r_s_asymmetric_ones(data):
    theirs = in_r(data, "svyquantile(~pay, subset(design, g == 1), c(0.25, 0.55, 0.8))$pay")
    ours = complete(data).quantile("pay", [0.25, 0.55, 0.8], where="g == 'b'")
    assert_allclose([*ours.estimate, *ours.ci_low, *ours.ci_high, *ours.se], theirs, rtol=1e-10)


def test_a_pooled_quantile_interval_stays_within_the_data(data):
    table = complete(data.assign(pay=data.pay.mask(data.index % 3 == 0))).quantile(
        "pay", [0.25, 0.55, 0.6]
    )
    assert (table.ci_low >= 0).all()
    assert (table.ci_high - table.estimate > table.estimate - table.ci_low)[:2].all()


@pytest.mark.r
def test_design_effects_are_r_s(data):
    imp = complete(data)
    tables = imp.mean("y", by="g"), imp.total("y", where="g == 'b'"), imp.proportion("part")
    theirs = in_r(
        data,
        """list(deff(svymean(~y, subset(design, g == 0), deff = "replace")),
            deff(svymean(~y, subset(design, g == 1), deff = "replace")),
            deff(svytotal(~y, subset(design, g == 1), deff = "replace")),
            deff(svymean(~factor(part), design, deff = "replace")))""",
    )
    assert_allclose(np.concatenate([table.deff for table in tables]), theirs, rtol=1e-8)
    assert_allclose(tables[2].tidy(extras=True).n_effective, 800 / theirs[-2:])


def test_unstable_estimates_are_flagged_in_silence(data):
    imp = complete(data)
    flags = [imp.mean("y", where=one).tidy(extras=True).flag[0] for one in ("y > 0", "y > 70")]
    assert ["too unstable" in flag for flag in flags] == [False, True]


def test_successive_differences_centre_on_the_full_sample():
    assert md.Replicates("r", "sdr").mse
    assert not md.Replicates("r", "sdr", mse=False).mse
    assert not md.Replicates("r", "brr").mse


def test_calibration_factors_are_reported_warned_of_and_bounded(data):
    imp = complete(data, margins={"rare": {0: 0.9, 1: 0.1}})
    with pytest.warns(md.MarginWarning, match="multiplied the weights by 0.9"):
        imp.mean("y")
    with pytest.raises(md.MarginError, match="Widen calibration_bounds"):
        imp.mean("y", calibration_bounds=(0.5, 2))
    design = replace(DESIGN, calibration_bounds=(0.7, 1.4), population=1e6)
    imp = complete(data, design, md.Margin("y", mean=52))
    done = imp.complete(0, calibrated=True)
    factors = done.calibrated_weight / done.w * done.w.sum() / 1e6
    assert_allclose(
        [factors.min(), factors.max(), done.calibrated_weight @ done.y], [0.7, 1.4, 52e6]
    )
    assert "by 0.70 to 1.40" in repr(imp.mean("pay"))


@pytest.mark.r
def test_r_agrees_on_bounded_calibration(data):
    imp = complete(data, margins=md.Margin("y", mean=52))
    assert imp.crosscheck(imp.mean("pay", by="g", calibration_bounds=(0.7, 1.4))).agrees.all()


@pytest.mark.parametrize("design", [None, DESIGN, md.Design("w", "h"), "replicates"])
def test_samplics_gives_the_variances_and_its_own_estimators_agree(data, design):
    if design == "replicates":
        factors = np.random.default_rng(1).choice([0.5, 1.5], (800, 12))
        data = pd.concat(
            [data, pd.DataFrame(factors * data.w.values[:, None]).add_prefix("rw")], axis=1
        )
        design = md.Design("w", replicates=md.Replicates("rw[0-9]+", "fay", 0.5))
    imp = complete(data.assign(y=data.y.mask(data.index % 5 == 0)), design)
    tables = imp.mean("y", by="g"), imp.total("g"), imp.ratio("pay", "y"), imp.proportion("part")
    source = "from replicate weights" if imp.result.survey.design.replicates else "by samplics"
    assert all(source in repr(table) for table in tables)
    assert imp.crosscheck(*tables, against="samplics").agrees.all()


def test_a_number_is_a_code_and_text_that_could_be_either_is_refused():
    kids = pd.DataFrame({"kids": np.repeat([1.0, 2, 3, np.nan], [10, 20, 30, 20])})
    kids.attrs["value_labels"] = {"kids": {1: "0", 2: "1", 3: "2 or more"}}
    imp = complete(kids.dropna(), None)
    conditions = "kids == 1", "kids == '0'", "kids == 'label:1'", "kids == 'code:1'"
    assert [imp.total(one).estimate[0] for one in conditions] == [10, 10, 20, 10]
    for condition, message in (("kids == 0", "no code"), ("kids == '1'", "could mean two levels")):
        with pytest.raises(md.PymdamError, match=message):
            imp.total(condition)
    for levels in (["0", "1", "2 or more"], ["1", "2", "3"], [1, 2, 3]):
        margins = {"kids": dict(zip(levels, [0.2, 0.3, 0.5], strict=True))}
        imp = md.impute(kids, margins, items="native", m=2, seed=1)
        assert_allclose(imp.proportion("kids").estimate, [0.2, 0.3, 0.5])
