"""The default method: its solver, its donor classes, and what it promises."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special

import pymdam as md
from pymdam.survey.margins.rows import Rows
from pymdam.units.tilt.solver import DonorTable, solve


def survey(size=2000, seed=1, rate=0.3):
    """`row` identifies a record, so a nonrespondent's donor can be looked up."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {
            "a": rng.choice(2, size, p=[0.6, 0.4]),
            "b": rng.choice(3, size, p=[0.5, 0.3, 0.2]),
            "row": np.arange(size),
        },
        dtype=float,
    )
    data[rng.random(size) < rate] = np.nan
    return data.assign(
        w=rng.uniform(5, 50, size), area=rng.choice(4, size), psu=np.arange(size) % 25
    )


def impute(data, margins, design=None, **options):
    options = {"variables": ["a", "b", "row"], "items": "native", "m": 10, "seed": 1} | options
    return md.impute(data, margins, design or md.Design(weight="w"), **options)


def donors_of(imp, data, i=0):
    return data.iloc[imp.complete(i)["row"][imp.nonrespondent].astype(int)]


def share(imp, condition):
    return np.mean([np.average(frame.eval(condition), weights=frame["w"]) for frame in imp])


def rows_of(matrix):
    """Any dense matrix as `Rows`."""
    units, columns = matrix.shape
    places = np.arange(columns).repeat(units).reshape(columns, units)
    return Rows(np.arange(units), places, matrix.T, np.eye(columns))


@given(st.integers(0, 10_000), st.floats(0.01, 10))
def test_newton_finds_the_minimum_that_scipy_finds(seed, ridge):
    rng = np.random.default_rng(seed)
    classes, weights = np.arange(60) % 4, rng.uniform(1, 5, 60)
    shares = np.eye(5)[[rng.integers(0, 2, 60), rng.integers(2, 5, 60)]].sum(axis=0)
    matrix, masses = np.column_stack([shares, rng.normal(size=60)]), rng.uniform(5, 20, 4)
    figures = rng.dirichlet([2, 2]), rng.dirichlet([2, 2, 2]), rng.normal(0, 0.3, 1)
    supplies = masses.sum() * np.concatenate(figures)

    def objective(theta):
        logs = np.log(weights) + matrix @ theta
        sums = [special.logsumexp(logs[classes == c]) for c in range(4)]
        return masses @ sums - theta @ supplies + ridge * theta @ theta / 2

    table = DonorTable.build(classes, rows_of(matrix), weights)
    theta = solve([(table, masses)], supplies, np.full(6, ridge), np.zeros(6))
    assert objective(theta) <= optimize.minimize(objective, np.zeros(6)).fun + 1e-8


def test_one_binary_margin_has_a_closed_form():
    # Donors are 3 to 1 for level 0 and must supply 1 to 4: the odds change by a factor of 12.
    table = DonorTable.build(np.zeros(4, int), rows_of(np.eye(2)[[0, 0, 0, 1]]), np.ones(4))
    theta = solve([(table, np.array([10.0]))], np.array([2.0, 8]), np.full(2, 1e-9), np.zeros(2))
    assert np.exp(theta[1] - theta[0]) == pytest.approx(12, rel=1e-6)


def test_every_imputed_record_was_reported():
    data = survey()
    imp = impute(data, {"a": {0: 0.5, 1: 0.5}})
    units = imp.complete(0)[imp.nonrespondent]
    np.testing.assert_array_equal(units[["a", "b"]], donors_of(imp, data)[["a", "b"]])


def test_order_of_margins_and_levels_does_not_matter():
    first = impute(survey(), {"a": {0: 0.5, 1: 0.5}, "b": {0: 0.45, 1: 0.3, 2: 0.25}})
    second = impute(survey(), {"b": {2: 0.25, 0: 0.45, 1: 0.3}, "a": {1: 0.5, 0: 0.5}})
    pd.testing.assert_frame_equal(first.long(), second.long())


@pytest.mark.parametrize("method", ["tilt", "adj", "sys", "intercept"])
def test_joint_margins_are_met(method):
    cells = {(0, 0): 0.32, (0, 1): 0.16, (0, 2): 0.10, (1, 0): 0.17, (1, 1): 0.13, (1, 2): 0.12}
    imp = impute(survey(), [md.Margin(("a", "b"), cells)], method=method, m=60)
    for (a, b), wanted in cells.items():
        # One imputation strays by about .013 at most, so the mean of 60 by .0017.
        assert share(imp, f"a == {a} and b == {b}") == pytest.approx(wanted, abs=0.006)


def test_donors_come_from_the_own_psu_and_frame_class():
    data = survey()
    imp = impute(
        data,
        {"a": {0: 0.55, 1: 0.45}},
        md.Design(weight="w", psu="psu"),
        method=md.Tilt(match=False),
    )
    assert (donors_of(imp, data)["psu"].to_numpy() == data["psu"][imp.nonrespondent]).all()
    imp = impute(data, {"a": {0: 0.55, 1: 0.45}}, frame="area", categorical="area")
    assert (donors_of(imp, data)["area"].to_numpy() == data["area"][imp.nonrespondent]).all()


def test_a_psu_without_respondents_takes_a_donor_like_its_stratum():
    data = survey().assign(stratum=lambda d: d["psu"] // 5)
    data["b"] += 10 * data["stratum"]
    data.loc[data["psu"] == 7, ["a", "b", "row"]] = np.nan
    imp = impute(data, None, md.Design(weight="w", strata="stratum", psu="psu"))
    assert (donors_of(imp, data)["stratum"].to_numpy() == data["stratum"][imp.nonrespondent]).all()


def test_donors_have_similar_weights():
    data = survey()
    imp = impute(data, None)
    # Eight classes of a uniform variable leave a correlation of 1 - 1/64.
    assert np.corrcoef(donors_of(imp, data)["w"], data["w"][imp.nonrespondent])[0, 1] > 0.97


@pytest.mark.parametrize("rule", ["adjusted", "remainder"])
def test_unknown_weights_come_from_donors_and_keep_the_total(rule):
    data = survey()
    data["w"] = data["w"].where(data["a"].notna())
    population = 55_000 if rule == "remainder" else None
    design = md.Design(weight="w", nonrespondent_weights=rule, population=population)
    imp = impute(data, {"a": {0: 0.55, 1: 0.45}}, design)
    weights = imp.complete(0)["w"]
    assert weights.sum() == pytest.approx(population or data["w"].sum())
    ratios = weights[imp.nonrespondent].to_numpy() / donors_of(imp, data)["w"].to_numpy()
    np.testing.assert_allclose(ratios, ratios[0])


def test_a_margin_just_out_of_reach_is_recorded():
    data = survey(rate=0.02)
    most = np.average(data["a"] != 0, weights=data["w"])
    imp = impute(data, {"a": {0: 1 - most - 0.015, 1: most + 0.015}})
    assert "prior on tilt" in set(imp.events["kind"])


@pytest.mark.parametrize("method", ["tilt", "adj", "sys", "intercept"])
def test_an_unreachable_margin_gives_the_range(method):
    data = survey()
    low, high = (np.average(rows, weights=data["w"]) for rows in (data["a"] == 0, data["a"] != 1))
    with pytest.raises(md.MarginError, match="Constrained or Selection") as error:
        impute(data, {"a": {0: 0.1, 1: 0.9}}, method=method)
    ranges = (f"{low:.3f} and {high:.3f}", f"{1 - high:.3f} and {1 - low:.3f}")
    assert any(text in str(error.value) for text in ranges)


def test_margins_that_no_donor_can_meet_together_are_refused():
    data = survey().assign(b=lambda d: d["a"])
    with pytest.raises(md.MarginError, match="with the other margins"):
        impute(data, {"a": {0: 0.45, 1: 0.55}, "b": {0: 0.7, 1: 0.3}})


def test_sd_is_refused_with_a_pointer():
    with pytest.raises(md.MarginError, match="'adj', 'sys' or 'intercept'"):
        impute(survey(), [md.Margin("a", {0: 0.5, 1: 0.5}, sd=0.01)])


@pytest.mark.parametrize("method", ["tilt", "adj"])
def test_a_margin_with_an_se_is_drawn(method):
    margin = md.Margin("a", {0: 0.58, 1: 0.42}, se=0.03)
    imp = impute(survey(size=20_000), [margin], method=method, m=100)
    shares = [np.average(frame["a"], weights=frame["w"]) for frame in imp]
    # Sampling adds under .005 in quadrature; an sd from 100 draws has a 7% error.
    assert np.std(shares, ddof=1) == pytest.approx(0.03, rel=0.22)


@pytest.mark.parametrize("method", ["tilt", "sys"])
def test_items_stay_out_of_a_joint_margins_empty_cells(method):
    data = survey()
    data.loc[(data["a"] == 1) & (data["b"] == 1), "b"] = 0
    data.loc[::4, "b"] = np.nan
    cells = {(0, 0): 0.3, (0, 1): 0.18, (0, 2): 0.12, (1, 0): 0.32, (1, 2): 0.08}
    items = md.Items("native", methods={"b": "sample"})
    imp = impute(data, [md.Margin(("a", "b"), cells)], method=method, items=items)
    assert share(imp, "a == 1 and b == 1") == 0
    assert "empty cell" in set(imp.events["kind"])


@pytest.mark.parametrize("in_population", [10_000, 40])
def test_the_variance_of_a_clustered_mean_is_counted_once(in_population):
    """40 PSUs of 60, half responding. If all PSUs were taken, only nonresponse is uncertain."""
    rng, ratios = np.random.default_rng(1), []
    for seed in range(20):
        data = pd.DataFrame({"psu": np.arange(2400) // 60, "psus": in_population, "w": 1.0})
        data["y"] = np.where(np.arange(2400) % 2, rng.normal(size=2400), np.nan)
        design = md.Design("w", psu="psu", stratum_size="psus")
        imp = md.impute(data, design=design, items="native", m=20, seed=seed)
        ratios.append(imp.mean("y").se[0] ** 2 / (1 / 1200 - 1 / (60 * in_population)))
    # The variance of a mean of 1,200, less that of the population's; m = 20 adds up to 5%.
    assert np.mean(ratios) == pytest.approx(1.02, abs=0.03 + 3 * np.std(ratios) / np.sqrt(20))


@pytest.mark.filterwarnings("ignore::pymdam.PymdamWarning")
@pytest.mark.parametrize("absent", [1, 3, 10])
def test_weights_taken_from_donors_leave_a_mean_unbiased_in_small_strata(absent):
    """Without margins, nonrespondents' expected weighted mean is their stratum's respondents'."""
    rng, strata, size = np.random.default_rng(1), 20, 400
    y = rng.normal(size=strata * size)
    data = pd.DataFrame({"h": np.arange(len(y)) // size, "y": y, "w": np.exp(0.8 * y)})
    design = md.Design("w", "h", nonrespondent_weights="adjusted")
    added = dict.fromkeys(range(strata), absent)
    imp = md.impute(data, None, design, add_nonrespondents=added, items="native", m=200, seed=1)
    rows = imp.nonrespondent.to_numpy()
    means = [np.average(one.y[rows], weights=one.w[rows]) for one in imp]
    error = np.std(means) / np.sqrt(len(means))
    assert np.mean(means) == pytest.approx(np.average(y, weights=data.w), abs=3.5 * error)
