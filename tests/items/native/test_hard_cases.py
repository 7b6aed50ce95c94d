"""Data that break other imputers must give complete, sensible output under both engines."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pymdam as md
from pymdam.items.methods import logit
from pymdam.models.ordinal import Ordinal

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def imputed(result, data, name):
    return pd.concat([frame[name][data[name].isna().to_numpy()] for frame in result])


@pytest.mark.parametrize("noise", [0, 1e-4])
def test_copies_agree_and_keep_their_other_relations(run, events, engine, gaps, rng, noise):
    z = rng.normal(size=600)
    a = z + 0.5 * rng.normal(size=600)
    data = gaps({"a": a, "b": 2 * a + noise * rng.normal(size=600), "z": z}, "a", "b", share=0.4)
    result = run(data, engine, iterations=2)
    both = result.complete(0)[data.a.isna() & data.b.isna()]
    assert result.complete(0).corr().loc["a", "b"] > 0.99
    # The true correlation is 0.89, with a standard error of 0.02. A stuck chain would give 0.
    assert both.a.corr(both.z) > 0.8
    assert "copies" in events(result, "a") | events(result, "b")


def test_categorical_copies(run, engine, gaps, rng):
    a = rng.choice(list("pqr"), 400)
    completed = run(gaps({"a": a, "b": a}), engine, iterations=2).complete(0)
    assert (completed.a == completed.b).mean() > 0.97


def test_constant_columns(run, events, engine, gaps, rng):
    data = gaps({"number": 7.5, "text": "yes", "y": rng.normal(size=60)})
    result = run(data, engine, iterations=2)
    assert set(result.complete(0).number) == {7.5} and set(result.complete(0).text) == {"yes"}
    assert "constant" in events(result, "number") & events(result, "text")


def test_predictor_constant_where_the_target_is_observed(run, events, engine, rng):
    x = np.r_[np.zeros(80), rng.normal(50, 10, 20)]
    data = pd.DataFrame({"x": x, "y": np.where(x == 0, rng.normal(size=100), np.nan)})
    result = run(data, engine, methods={"y": "norm"})
    assert imputed(result, data, "y").abs().max() < 5
    assert "constant predictor" in events(result, "y")


def test_perfectly_predicted_binary(run, events, engine, gaps, rng):
    group = rng.choice(list("abcd"), 500)
    truth = np.isin(group, ["a", "b"])
    data = gaps({"group": group, "y": truth * 1.0}, "y")
    result = run(data, engine, m=4, iterations=2)
    assert np.mean([(frame.y == truth)[data.y.isna()].mean() for frame in result]) > 0.95
    assert engine == "mice" or "separation" in events(result, "y")


def test_level_seen_once_stays_rare_and_an_unused_one_absent(run, events, engine, gaps, rng):
    data = pd.DataFrame(rng.normal(size=(400, 6)), columns=list("uvwxyz"))
    data["c"] = pd.Categorical(rng.choice(["a", "b"], 400), ["unused", "a", "b", "once"])
    data = gaps(data, "c", share=0.4)
    data.loc[0, "c"] = "once"
    result = run(data, engine, m=4, iterations=1)
    shares = imputed(result, data, "c").value_counts(normalize=True)
    assert shares["unused"] == 0 and shares["once"] < 0.03
    assert {"rare level", "unused level"} <= events(result, "c")


def test_ordered_variable_that_maximum_likelihood_cannot_fit(run, engine, gaps, rng):
    x = rng.normal(size=400)
    truth = pd.cut(x, [-9, -0.5, 0.5, 9], labels=["low", "mid", "high"])
    data = gaps({"x": x, "twice": 2 * x, "y": truth}, "y")
    completed = run(data, engine, iterations=2).complete(0)
    assert (completed.y == truth)[data.y.isna()].mean() > 0.8


def test_failed_ordered_fit_falls_back_to_multinomial(run, events, gaps, rng, monkeypatch):
    class Failing(Ordinal):
        def slope(self, point):
            return np.nan, np.full(len(point), 1e3)

    monkeypatch.setattr(logit, "Ordinal", Failing)
    x = rng.normal(size=200)
    result = run(gaps({"x": x, "y": pd.cut(x, 3, labels=list("abc"))}, "y"))
    assert "method replaced" in events(result, "y")


def test_sixty_levels(run, engine, gaps, rng):
    level = rng.integers(60, size=900)
    full = {"job": [f"job {k:02}" for k in level], "x": level + rng.normal(0, 3, 900)}
    data = gaps(gaps(full, "job"), "x", share=0.05)
    completed = run(data, engine, m=1, iterations=2).complete(0)[data.job.isna() & data.x.notna()]
    assert completed.job.nunique() > 40
    assert completed.job.str[4:].astype(int).corr(completed.x) > 0.8


def test_300_columns_on_500_rows(run, events, engine, gaps, rng):
    full = pd.DataFrame(
        np.repeat(rng.normal(size=(500, 60)), 5, 1) + rng.normal(0, 0.5, (500, 300))
    )
    # mice takes minutes over all 300, and 20 incomplete ones test the same things.
    data = gaps(full, *range(300 if engine == "native" else 20), share=0.1)
    result = run(data, engine, m=1, iterations=2, given={"variables": list(range(300))})
    hidden = data.isna().to_numpy()
    guesses = result.complete(0).to_numpy()[:, :300][hidden]
    # Draws from the true conditional would correlate 0.75 with the hidden values.
    assert np.corrcoef(guesses, full.to_numpy()[hidden])[0, 1] > 0.65
    assert "predictors selected" in events(result, 0)


@pytest.mark.parametrize("method", ["pmm", "norm"])
def test_huge_values_beside_tiny_ones(run, engine, gaps, rng, method):
    z = rng.normal(size=300)
    full = {"huge": 1e12 + 1e3 * z, "tiny": 1e-6 * (z + 0.3 * rng.normal(size=300)), "b": z > 0}
    completed = run(gaps(full, "huge", "tiny"), engine, methods=method).complete(0)
    assert (completed.huge - 1e12).corr(completed.tiny) > 0.9
    assert completed.tiny.std() == pytest.approx(1e-6, rel=0.25)


def test_incomplete_predictor_left_out_of_variables(run, events, engine, gaps, rng):
    x = rng.normal(size=400)
    data = gaps({"x": x, "y": x + 0.3 * rng.normal(size=400), "z": rng.normal(size=400)}, "x", "y")
    result = run(data, engine, predictors={"y": ["x"]}, given={"variables": ["y", "z"]})
    completed = result.complete(0)
    pd.testing.assert_series_equal(completed.x, data.x)
    assert completed[data.y.isna()].corr().loc["x", "y"] > 0.8
    assert "auxiliary imputed" in events(result, "x")


def test_odd_names_dtypes_and_index(run, engine, gaps, rng):
    number, text = rng.integers(0, 200, 80), rng.choice(["ä", "b c", "NA"], 80)
    data = gaps(
        {
            "two words": pd.array(number, dtype="UInt8"),
            'it\'s "so"': pd.array(rng.random(80), dtype="Float32"),
            "a+b~c": pd.array(rng.random(80) < 0.5, dtype="boolean"),
            "年齢": pd.array(number + rng.integers(99, size=80), dtype="int64[pyarrow]"),
            7: pd.array(text, dtype="string[pyarrow]"),
            "if": pd.Categorical(rng.permutation(text), ordered=True),
            "flag": pd.array(rng.random(80) < 0.5, dtype="bool[pyarrow]"),
        }
    ).set_axis(rng.choice(list("xyz"), 80))
    run(data, engine, iterations=1)
    formula = {7: "`a+b~c` * log1p(年齢)"}
    run(data, engine, iterations=1, predictors=formula, methods={"two words": "norm"})


def test_identifier_date_and_free_text_pass_through(run, events, engine, gaps, rng):
    data = gaps({"x": rng.normal(size=60), "y": rng.normal(size=60)}, "y").assign(
        id=range(60),
        when=pd.date_range("2020-01-01", periods=60),
        comment=[f"remark number {k}" if k % 3 else None for k in range(60)],
    )
    result = md.impute(data, items=engine, m=1, seed=1)
    assert result.complete(0).y.notna().all()
    pd.testing.assert_frame_equal(result.complete(0).iloc[:, 2:], data.iloc[:, 2:])
    assert all("passed through" in events(result, name) for name in ("id", "when", "comment"))


def test_near_separation_does_not_bias_a_share(run, acs, gaps, data_file):
    """Being aged 3 to 21 is almost determined by income and marriage."""
    age = pd.read_parquet(data_file("acs2024_persons.parquet"), columns=["AGEP"]).AGEP
    full = acs.assign(X4=age.between(3, 21).astype(float)).sample(6000, random_state=1)
    result = run(gaps(full.drop(columns="Z")), m=10)
    share = np.mean([frame.X4.mean() for frame in result])
    # 1,200 hidden cells, each with a variance below 0.1 given the rest, over 6,000 rows.
    assert share == pytest.approx(full.X4.mean(), abs=3 * np.sqrt(1200 * 0.1) / 6000)


COLUMNS = {
    "float": lambda rng, n: rng.normal(size=n) * 10.0 ** rng.integers(-8, 12),
    "skewed": lambda rng, n: np.exp(8 * rng.normal(size=n)),
    "whole": lambda rng, n: pd.array(rng.integers(-128, 128, n), dtype="Int8"),
    "rare": lambda rng, n: (rng.random(n) < 0.1) * 1.0,
    "boolean": lambda rng, n: pd.array(rng.random(n) < 0.5, dtype="boolean"),
    "text": lambda rng, n: rng.choice(list("abcdefg"), n),
    "ordered": lambda rng, n: pd.Categorical(rng.integers(4, size=n), range(6), ordered=True),
    "constant": lambda rng, n: np.ones(n),
}
METHODS = [None, "pmm", "norm", "norm.boot", "cart", "nearest", "hotdeck", "polyreg"]


@pytest.mark.filterwarnings("ignore::pymdam.PymdamWarning")
@settings(max_examples=60)
@given(
    kinds=st.lists(st.sampled_from([*COLUMNS, "copy"]), min_size=1, max_size=6),
    rows=st.integers(2, 60),
    share=st.floats(0, 0.9),
    method=st.sampled_from(METHODS),
    extras=st.booleans(),
    seed=st.integers(0, 2**16),
)
def test_random_frames_are_completed(run, kinds, rows, share, method, extras, seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"first": rng.normal(size=rows)})
    for j, kind in enumerate(kinds):
        data[f"{kind}{j}"] = data.iloc[:, -1] if kind == "copy" else COLUMNS[kind](rng, rows)
    for name in data:
        data[name] = data[name].mask(
            (rng.random(rows) < share) & (np.arange(rows) != rng.choice(rows))
        )
    options = {"methods": method, "weighted": extras, "indicators": extras, "iterations": 2}
    options["tick_boxes"] = False
    for completed in run(data, given={"variables": list(data)}, **options):
        for name in data:
            if name.startswith(("boolean", "text", "ordered")):
                assert set(completed[name]) == set(data[name].dropna())
