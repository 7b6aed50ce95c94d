"""What the three joint models do alike."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pymdam as md
from pymdam.stages import as_method

pytestmark = pytest.mark.filterwarnings("ignore::pymdam.errors.PymdamWarning")
each_method = pytest.mark.parametrize("kind", [md.Hybrid, md.Constrained, md.Selection])
SHORT = {"iterations": 40, "chains": 2}


def assert_completes(result, data, names):
    for frame in result:
        assert frame[names].notna().all().all()
        pd.testing.assert_frame_equal(frame[names].where(data[names].notna()), data[names])


@each_method
def test_a_result_is_complete_and_survives_saving(kind, demo, tmp_path):
    result = md.impute(**demo, method=kind(**SHORT), m=4)
    assert_completes(result, demo["data"], ["sex", "age", "educ", "income", "voted"])
    assert result.posterior.shape == (2 * 20, 2 + len(result.chains))
    assert result.posterior.iloc[:, 2:].mean().to_numpy() == pytest.approx(result.chains["mean"])
    assert not result.complete(0).equals(result.complete(1))
    result.save(tmp_path / "result.mdam")
    loaded = md.load(tmp_path / "result.mdam")
    for name, table in result.result.tables.items():
        pd.testing.assert_frame_equal(loaded.result.tables[name], table)
    options = json.loads(json.dumps(loaded.result.settings["method"]))
    assert as_method(options) == kind(**SHORT)


@each_method
def test_results_depend_on_the_seed_and_not_on_the_workers(kind, demo):
    from concurrent.futures import ThreadPoolExecutor

    arguments = {**demo, "variables": ["sex", "educ", "voted"], "method": kind(**SHORT), "m": 3}
    serial, other = md.impute(**arguments), md.impute(**{**arguments, "seed": 2})
    with ThreadPoolExecutor(1) as executor:
        spread = md.impute(**arguments, executor=executor)
    pd.testing.assert_frame_equal(spread.long(), serial.long())
    pd.testing.assert_frame_equal(spread.posterior, serial.posterior)
    assert not other.long().equals(serial.long())
    first, second = (one.iloc[:, 2:].to_numpy() for _, one in serial.posterior.groupby("chain"))
    assert not np.any(first == second)


def test_chains_run_in_other_processes(demo):
    arguments = {**demo, "variables": ["sex", "educ", "voted"], "m": 2}
    method = md.Selection(**SHORT)
    results = [md.impute(**arguments, method=method, jobs=jobs) for jobs in (1, 2)]
    pd.testing.assert_frame_equal(results[0].posterior, results[1].posterior)


@each_method
def test_rules_for_items_hold_in_every_row(kind, demo):
    data = demo["data"].copy()
    data["queue"] = (data["age"] % 7 * 5).where((data["sex"] == "female") & (data["id"] % 9 > 0))
    data["decades"] = data["age"] / 10
    items = md.Items(
        "native",
        bounds={"income": (20_000, None)},
        only_if={"queue": "sex == 'female'"},
        derived={"decades": "age / 10"},
    )
    data.loc[data["income"] < 20_000, "income"] = np.nan
    result = md.impute(**{**demo, "data": data, "items": items}, method=kind(**SHORT), m=2)
    for frame in result:
        assert frame["income"].min() >= 20_000
        assert frame["queue"].notna().equals(frame["sex"] == "female")
        assert frame["decades"].to_numpy() == pytest.approx(frame["age"] / 10)
    outside = result.events.query("kind == 'outside the model'")["variable"]
    assert {"income", "queue", "decades"} <= set(outside)
    assert result.engine == "joint model and native"


@each_method
def test_a_variable_outside_keeps_its_tie_to_imputed_members(kind):
    rng = np.random.default_rng(1)
    x = rng.integers(2, size=900)
    data = pd.DataFrame({"x": x, "y": 10 * x + rng.random(900)}, dtype=float)
    data.loc[:299, ["x", "y"]] = np.nan
    data["unit"] = data.index < 150
    method = kind(outside=["y"], **SHORT)
    margins = {"x": {0: 0.45, 1: 0.55}}
    result = md.impute(
        data, margins, nonrespondent="unit", method=method, items="native", seed=1, m=2
    )
    assert all((frame["y"] // 10 == frame["x"]).all() for frame in result)


@each_method
def test_cells_that_a_margin_rules_out_stay_empty(kind):
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"g": np.repeat(["a", "b"], 300), "x": rng.integers(3, size=600) * 1.0})
    data["z"] = rng.integers(2, size=600) * 1.0
    data.loc[(data["g"] == "b") & (data["x"] == 2), "x"] = 0
    data.loc[data.index % 4 == 0, "x"] = np.nan
    data.loc[data.index % 8 == 0, "z"] = np.nan
    shares = {"a": {0: 1 / 3, 1: 1 / 3, 2: 1 / 3}, "b": {0: 2 / 3, 1: 1 / 3, 2: 0}}
    method = kind({"x": "1"}, **SHORT)
    result = md.impute(data, md.Margin("x", shares, by="g"), method=method, m=3, seed=1)
    assert result.long().query("g == 'b'")["x"].max() == 1


@settings(max_examples=12)
@given(
    st.sampled_from([md.Hybrid, md.Constrained, md.Selection]),
    st.integers(0, 1000),
    st.sampled_from(["float64", "Int64", "category", "object"]),
)
def test_any_categorical_survey_is_completed_with_reported_levels(kind, seed, dtype):
    rng = np.random.default_rng(seed)
    codes = pd.DataFrame(
        rng.integers(rng.integers(2, 5, 3), size=(200, 3)), columns=[7, "b c", "é"]
    )
    unit = rng.random((200, 1)) < 0.2
    data = codes.mask(unit | (rng.random(codes.shape) < 0.12)).astype(dtype)
    margins = {7: codes[7].value_counts(normalize=True).to_dict()}
    method = kind(iterations=12, chains=1)
    result = md.impute(data, margins, categorical=list(data), method=method, m=2, seed=seed)
    assert_completes(result, data, list(data))


def test_short_chains_draw_a_warning_that_names_a_parameter(demo):
    with pytest.warns(md.ConvergenceWarning, match=r"The worst is '.* ~ .*Raise iterations"):
        md.impute(**demo, method=md.Hybrid(**SHORT), m=2)


def test_the_progress_bar_goes_to_standard_error(demo, capsys):
    md.impute(**demo, method=md.Hybrid(**SHORT), m=2, progress=True)
    printed = capsys.readouterr()
    assert "Sampling" in printed.err
    assert not printed.out


@pytest.mark.parametrize("kind", [md.Constrained, md.Selection])
def test_too_many_cells_are_refused_before_they_are_listed(kind):
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.integers(5, size=(300, 30)) * 1.0).add_prefix("q")
    data.iloc[:5, 1:] = np.nan
    margins = {"q1": dict.fromkeys(range(5), 0.2)}
    with pytest.raises(md.LimitError, match=r"cells, and the limit is 100,000.*outside"):
        md.impute(data, margins, categorical=list(data), method=kind())


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"variables": {"sex": "voted", "voted": "sex"}}, md.FormulaError, "round in a circle"),
        ({"variables": {"voted": "voted"}}, md.FormulaError, "round in a circle"),
        ({"variables": {"votd": "sex"}}, md.DataError, "Did you mean 'voted'"),
        ({"variables": {"region": "sex"}}, md.OptionError, "'region', which is not imputed"),
        ({"variables": {"voted": "unit"}}, md.FormulaError, "nonrespondent flag"),
        ({"variables": {"voted": "0"}}, md.FormulaError, "has no term"),
        ({"variables": {"voted": "log(id - 1)"}}, md.FormulaError, "is not finite"),
        ({"outside": ["voted"]}, md.ModelError, "listed in outside, but it has a margin"),
        ({"iterations": 8, "chains": 1}, md.OptionError, "keep only 4 draws"),
    ],
)
@each_method
def test_unusable_models_are_refused(kind, demo, options, error, message):
    data = demo["data"].sort_values("unit", ignore_index=True).assign(id=lambda d: d.index + 1)
    with pytest.raises(error, match=message):
        md.impute(**{**demo, "data": data}, method=kind(**options))


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        (md.Hybrid, {"variables": ["x"]}, "must map variables to formulas"),
        (md.Hybrid, {"iterations": 100, "burn_in": 100}, "includes burn_in"),
        (md.Hybrid, {"chains": 0}, "chains must be"),
        (md.Hybrid, {"hot_deck": "false"}, "True or False"),
        (md.Constrained, {"link": "logistic"}, "Did you mean 'logit'"),
        (md.Constrained, {"blocks": 0}, "blocks must be"),
        (md.Selection, {"preset": "AN-u"}, "Did you mean 'AN-U'"),
        (md.Selection, {"prior_sd": float("inf")}, "positive number"),
    ],
)
def test_bad_options_are_refused_at_once(kind, options, message):
    with pytest.raises(md.OptionError, match=message):
        kind(**options)


def test_burn_in_alone_may_be_given():
    method = md.Hybrid(burn_in=5000)
    assert method.draws == md.Hybrid().draws
