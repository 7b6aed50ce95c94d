from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pymdam as md
from pymdam.inference.design.calibration import Calibration, calibrated_weights
from pymdam.inference.memo import Memo
from tests.inference.building import MARGINS, by_rule, generated, with_replicates, with_values

DESIGN = md.Design("weight", "stratum", population=4400)


def shares(frame, *columns):
    weights = frame.groupby(list(columns)).calibrated_weight.sum()
    return (weights / weights.sum()).to_dict()


@given(st.floats(0.01, 0.99), st.floats(0.01, 0.9), st.floats(1e3, 1e9))
def test_weights_are_positive_and_meet_any_margins(female, p, population):
    margins = {"a": {"f": female, "m": 1 - female}, "c": {"p": p, "q": 0.05, "r": 0.95 - p}}
    imp = by_rule(generated(), margins, md.Design("weight", population=population), m=1)
    frame = imp.complete(0, calibrated=True)
    assert frame.calibrated_weight.min() > 0
    assert frame.calibrated_weight.sum() == pytest.approx(population, rel=1e-12)
    for name, margin in margins.items():
        assert shares(frame, name) == pytest.approx(margin, rel=1e-11)


def test_one_margin_is_post_stratification(data):
    frame = by_rule(data, {"a": {"f": 3000, "m": 1000}}, md.Design("weight")).complete(
        1, calibrated=True
    )
    sums = frame.groupby("a").weight.transform("sum")
    expected = frame.weight * np.where(frame.a == "f", 3000, 1000) / sums
    np.testing.assert_allclose(frame.calibrated_weight, expected, 1e-13)


def test_the_variance_is_that_of_the_residuals_from_the_post_strata(data, monkeypatch):
    def mean():
        imp = by_rule(data, {"c": MARGINS["c"]}, md.Design("weight"), alike=True)
        return imp.complete(0, calibrated=True), imp.mean("y", calibrate=True).within[0]

    frame, variance = mean()
    sums = frame.assign(wy=frame.weight * frame.y).groupby("c")[["wy", "weight"]].transform("sum")
    shares = frame.calibrated_weight / frame.calibrated_weight.sum()
    closed = len(frame) * (shares * (frame.y - sums.wy / sums.weight)).var()
    assert variance == pytest.approx(closed, rel=1e-10)
    monkeypatch.setattr(Calibration, "fitted", lambda self, coefficients: 0.0)
    assert mean()[1] != pytest.approx(closed, rel=1e-3)


@pytest.mark.parametrize(
    "design",
    [
        DESIGN,
        md.Design("weight", "stratum", "psu"),
        md.Design("weight", sampling="poisson"),
        md.Design("weight", replicates=md.Replicates("rw", "fay", rho=0.5)),
    ],
)
def test_a_margins_own_estimate_is_the_margin_with_its_own_se_or_none(data, design):
    margins = [md.Margin("c", MARGINS["c"]), md.Margin("b", {0: 0.45, 1: 0.55}, se=0.02)]
    imp = by_rule(with_replicates(data), margins, design)
    exact = imp.proportion("c", calibrate=True).tidy()
    assert list(exact.estimate) == list(exact.ci_low) == list(exact.ci_high) == [0.5, 0.3, 0.2]
    assert not exact[["se", "within", "between", "fmi", "mc_error"]].to_numpy().any()
    assert np.isfinite(exact.df).all()
    known = imp.mean("b", calibrate=True)
    assert (known.estimate[0], known.between[0], known.fmi[0]) == (0.55, 0, 0)
    assert known.se[0] == pytest.approx(0.02, rel=1e-10)
    assert imp.total("c", calibrate=True).se.tolist() == [0, 0, 0]


def test_a_margins_se_adds_the_squared_slope_of_the_estimate(data):
    def mean(share, se=None):
        margins = [md.Margin("c", MARGINS["c"]), md.Margin("b", {0: 1 - share, 1: share}, se=se)]
        return by_rule(data, margins, DESIGN, alike=True).mean("y", by="g", calibrate=True)

    slopes = (mean(0.4001).estimate - mean(0.3999).estimate) / 0.0002
    added = mean(0.4, 0.03).within - mean(0.4).within
    np.testing.assert_allclose(added, (0.03 * slopes) ** 2, 1e-6)


def test_shares_by_group_leave_the_groups_sizes_uncertain(data):
    margin = {h: {"f": 0.4 + 0.02 * h, "m": 0.6 - 0.02 * h} for h in range(8)}
    imp = by_rule(data, [md.Margin("a", margin, by="stratum")], DESIGN)
    within = imp.proportion("a", by="stratum", calibrate=True)
    assert within.estimate[::2] == pytest.approx(0.4 + 0.02 * np.arange(8))
    assert not within.se.any()
    assert imp.total("stratum", counts=True, calibrate=True).se.all()

    totals = {h: {"f": 200 + 10 * h, "m": 350 - 10 * h} for h in range(8)}
    known = by_rule(data, [md.Margin("a", totals, by="stratum")], DESIGN)
    sizes = known.total("stratum", counts=True, calibrate=True)
    assert (sizes.estimate.tolist(), sizes.se.any()) == ([550] * 8, False)


def test_overlapping_margins_need_agree_only_to_rounding(data):
    joint = {("f", 0): 0.25, ("f", 1): 0.272, ("m", 0): 0.2, ("m", 1): 0.278}
    imp = by_rule(data, [md.Margin(("a", "b"), joint), md.Margin("a", MARGINS["a"])], DESIGN)
    assert shares(imp.complete(0, calibrated=True), "a", "b") == pytest.approx(joint)


def test_a_margin_applies_among_those_to_whom_its_variable_applies(data):
    imp = by_rule(data, MARGINS, DESIGN)
    imp = with_values(imp, "c", np.flatnonzero(data.unit)[:20], [np.nan] * 3)
    assert imp.proportion("c", calibrate=True).estimate.tolist() == [0.5, 0.3, 0.2]
    assert calibrated_weights(imp.result, 0).sum() == pytest.approx(4400)


def test_a_total_says_when_it_takes_the_sum_of_the_weights_as_known(data, imp):
    assumed = by_rule(data, MARGINS, md.Design("weight"))
    assert "as known" in repr(assumed.total("y", calibrate=True))
    assert "as known" not in repr(assumed.total("y", calibrate=False))
    assert "as known" not in repr(imp.total("y", calibrate=True))


def test_the_method_sets_the_default(imp):
    tilted = md.Imputation(replace(imp.result, calibrate=True))
    assert tilted.mean("y").se == imp.mean("y", calibrate=True).se != imp.mean("y").se


def test_a_margin_that_cannot_be_met_is_named():
    nested = pd.DataFrame({"a": list("ffmm") * 20, "c": list("pqqq") * 20, "g": list("uv") * 40})
    margins = {"a": {"f": 0.3, "m": 0.7}, "c": {"p": 0.5, "q": 0.5}}
    with pytest.raises(md.MarginError, match=r"for 'c' cannot be met in imputation 0.*for 'a'"):
        by_rule(nested, margins, variables=["a", "c"]).mean("a == 'f'", calibrate=True)
    twins = nested.assign(c=nested.a)
    margins["c"] = {"f": 0.302, "m": 0.698}
    with pytest.raises(md.MarginError, match="for 'c' cannot be met"):
        by_rule(twins, margins, variables=["a", "c"]).complete(0, calibrated=True)


def test_a_replicate_without_a_level_is_named(data):
    data = with_replicates(data)
    data["rw4"] = data.rw4.where((data.c != "r") & data.c.notna(), 0)
    imp = by_rule(data, MARGINS, md.Design("weight", replicates=md.Replicates("rw", "brr")))
    with pytest.raises(md.MarginError, match=r"replicate 5 of imputation 0.*'c' = r"):
        imp.mean("y", calibrate=True)


def test_calibration_needs_margins(data):
    with pytest.raises(md.MarginError, match="no margins"):
        by_rule(data).mean("y", calibrate=True)


def test_what_is_kept_between_estimates_is_bounded(imp):
    memo, made = Memo(budget=200), []
    for key in [0, 1, 2] * 2:
        memo.get(imp, key, lambda key=key: made.append(key) or np.zeros(10))
    assert made == [0, 1, 2, 2]
