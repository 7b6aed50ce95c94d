import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import pymdam as md
from pymdam.studies.published import akande_reiter

pytestmark = pytest.mark.filterwarnings("ignore::pymdam.errors.ConvergenceWarning")


def paper_run(scenario, preset):
    arguments, x = akande_reiter.draw_survey(
        akande_reiter.SCENARIOS[scenario], np.random.default_rng(scenario)
    )
    result = md.impute(**arguments, method=akande_reiter.method(preset, 3000), m=30, seed=1)
    return result, x.attrs["population"]


def imputation_steps(result):
    return result.acceptance[result.acceptance["step"].str.startswith("imputations")]


@pytest.mark.parametrize(
    ("scenario", "preset"), [(1, "AN+Constraint"), (3, "AN+Constraint+Weight")]
)
def test_the_paper_s_total_coefficient_and_acceptance(scenario, preset):
    result, truth = paper_run(scenario, preset)
    (total,) = result.total("X").tidy().itertuples()
    gamma = result.chains.set_index("parameter").loc["missing(X) ~ X"]
    assert abs(total.estimate - truth) < 3 * np.sqrt(total.between)
    assert abs(gamma["mean"] + 1.1) < 3 * gamma["sd"] < 0.6
    steps = imputation_steps(result)
    # The range of the paper's runs.
    assert steps["rate"].between(0.61, 0.91).all()
    assert steps["blocks"].tolist() == [1] * (2 if scenario == 3 else 1)


def test_the_rivals_ignore_the_margin():
    result, truth = paper_run(1, "MAR+Weight")
    (total,) = result.total("X").tidy().itertuples()
    assert total.estimate - truth == pytest.approx(30579 - 25026, abs=3 * total.se)
    assert result.model["formula"].tolist() == ["Intercept + Y + weight", "Intercept + Y"]
    with pytest.warns(md.MethodWarning, match="only the prior"):
        paper_run(1, "AN+Weight")


def unequal_survey(size=2500):
    """Two margin variables, of two and three levels, that make people skip them."""
    rng = np.random.default_rng(1)
    weights = rng.lognormal(3, 0.6, size)
    a = rng.random(size) < 0.5
    b = (rng.random((size, 2)) < 0.35 + 0.25 * a[:, None]).sum(axis=1)
    full = pd.DataFrame({"a": a * 1.0, "b": b * 1.0})
    margins = {
        name: (pd.Series(weights).groupby(full[name]).sum() / weights.sum()) for name in full
    }
    skips = rng.random((size, 2)) < expit(np.column_stack([-1.8 + 1.5 * a, -2 + 0.9 * b]))
    data = full.mask(skips).assign(w=weights, unit=0)
    return {"data": data, "design": md.Design(weight="w"), "nonrespondent": "unit"}, margins


def test_several_margins_and_distinct_weights_are_met_in_blocks():
    arguments, shares = unequal_survey()
    margins = [md.Margin(name, values, sd=0.0005) for name, values in shares.items()]
    options = {"link": "logit", "iterations": 800, "chains": 1}
    result = md.impute(**arguments, margins=margins, method=md.Constrained(**options), m=40, seed=1)
    for name, values in shares.items():
        table = result.proportion(name).tidy()
        assert np.all(np.abs(table["estimate"] - values.to_numpy()) < 4 * 0.0005 / np.sqrt(40))
        # The constraint is far tighter than the model, so it sets the spread.
        assert np.sqrt(table["between"]).to_numpy() == pytest.approx(0.0005, rel=4 / np.sqrt(80))
    slope = result.chains.set_index("parameter").loc["missing(a) ~ a"]
    assert abs(slope["mean"] - 1.5) < 3 * slope["sd"]
    whole = md.impute(**arguments, margins=margins, method=md.Constrained(blocks=1, **options), m=2)
    assert imputation_steps(whole)["rate"].item() < 0.05
    assert imputation_steps(result)["rate"].item() > 0.2


def test_unit_nonrespondents_do_not_move_the_totals_off_the_margin():
    """Most of the stratum in which `a` is common does not respond."""
    arguments, shares = unequal_survey()
    data, rng = arguments["data"], np.random.default_rng(2)
    data["stratum"] = (data["a"] == 1) ^ (rng.random(len(data)) < 0.15)
    data["unit"] = data["stratum"] & (rng.random(len(data)) < 0.6)
    data.loc[data["unit"], ["a", "b"]] = np.nan
    arguments["design"] = md.Design(weight="w", strata="stratum")
    margin = md.Margin("a", shares["a"], sd=0.002)
    method = md.Constrained(iterations=800, chains=1)
    result = md.impute(**arguments, margins=margin, categorical="b", method=method, m=40, seed=1)
    (mean,) = result.mean("a").tidy().itertuples()
    assert abs(mean.estimate - shares["a"][1]) < 4 * mean.mc_error
    assert "ignorable units" in set(result.events["kind"])


def test_a_joint_margin_is_met():
    arguments, _ = unequal_survey()
    cells = {(0, 0): 0.21, (0, 1): 0.23, (0, 2): 0.06, (1, 0): 0.08, (1, 1): 0.24, (1, 2): 0.18}
    margin = md.Margin(("a", "b"), cells, sd=0.001)
    method = md.Constrained(iterations=500, chains=1)
    long = md.impute(**arguments, margins=margin, method=method, m=10, seed=1).long()
    achieved = long.groupby(["a", "b"])["w"].sum() / long["w"].sum()
    assert achieved.to_numpy() == pytest.approx(list(cells.values()), abs=3 * 0.001)


def test_a_margin_beyond_the_missing_items_draws_a_warning():
    arguments, _ = unequal_survey()
    method = md.Constrained(iterations=200, chains=1)
    with pytest.warns(md.MarginWarning, match="far from its margin of 0"):
        md.impute(**arguments, margins={"a": {0: 0.1, 1: 0.9}}, method=method, m=3, items="native")


@pytest.mark.parametrize(
    ("margins", "options", "message"),
    [
        (None, {}, "needs a margin"),
        (["a"], {"items": {"b": "b"}}, "term 'b' in the model for missing.b. cannot be identified"),
        (["a", "b"], {"items": {"a": "a * b"}}, "term 'a:b' .* joint margin"),
        (["a"], {"items": {"a": "a"}, "preset": "MAR+Weight"}, "cannot identify"),
    ],
)
def test_unidentified_models_are_refused(margins, options, message):
    arguments, shares = unequal_survey(300)
    margins = margins and {name: shares[name] for name in margins}
    with pytest.raises(md.ModelError, match=message):
        md.impute(**arguments, margins=margins, categorical="b", method=md.Constrained(**options))


def test_a_formula_for_a_complete_variable_counts_in_any_letter_case():
    arguments, margins = unequal_survey(300)
    arguments["data"]["c"] = np.arange(300) % 2
    method = md.Constrained({"C": "1"}, iterations=20, chains=1)
    imp = md.impute(**arguments, margins=margins, method=method, m=2, seed=1)
    assert imp.model.set_index("outcome").formula["c"] == "Intercept"
