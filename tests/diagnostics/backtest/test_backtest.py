"""Crude methods are flagged, for the right reason and size, and sound ones are not."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import pymdam as md
from pymdam.rbridge.probe import probe

pytestmark = pytest.mark.filterwarnings("ignore::pymdam.PymdamWarning")
MARGINS = {"x": {0: 0.5, 1: 0.5}}


def sample(seed, size=1500, unit="0.3 - 1.5 * x", item=0.0):
    """`z` is on the frame. The mean of `y` is 1, and its slope in `z` is 1."""
    rng = np.random.default_rng(seed)
    full = pd.DataFrame({"x": rng.integers(2, size=size), "z": rng.normal(size=size)})
    full["y"] = 2 * full.x + full.z + rng.normal(size=size)
    full["v"] = full.y + rng.normal(size=size)
    out = rng.random(size) < (expit(full.eval(unit)) if unit else 0)
    data = full.assign(out=out * 1)
    data.loc[out, ["x", "y", "v"]] = np.nan
    data.loc[rng.random(size) < item, "y"] = np.nan
    return full, data


def impute(data, margins=MARGINS, **options):
    options = {"items": "native", "m": 5, "seed": 1, "variables": ["x", "y", "v"]} | options
    return md.impute(data, margins, nonrespondent="out", frame=["z"], **options)


def test_ignoring_the_margin_is_put_down_to_the_units_at_its_real_size():
    full, data = sample(1, 6000, "-0.3 - 1.2 * x")
    imp = impute(data, method="hotdeck")
    with pytest.warns(md.EstimateWarning, match="unit nonrespondents raises it by about 0.[12]"):
        [row] = imp.backtest(imp.mean("y")).itertuples()
    assert (row.flagged, row.stage) == (True, "units")
    assert "'tilt'" in row.finding
    # The respondents have fewer of x = 0 left to lose, so the size is right only roughly.
    assert row.bias == pytest.approx(row.estimate - full.y.mean(), rel=0.3)


def test_ignoring_the_frame_shows():
    data = sample(2, unit="-0.7 + z")[1]
    sound, crude = impute(data), impute(data, method=md.Tilt(classes=[]))
    assert not sound.backtest(sound.mean("y")).flagged.any()
    assert crude.backtest(crude.mean("y")).bias_in_se.item() < -3


def test_a_crude_item_model_is_named_and_its_bias_has_the_closed_form():
    """With a share f of y drawn at random, its slope keeps 1 - f of its size."""
    data = sample(3, 4000, item=0.3)[1]
    data.loc[::7, "v"] = np.nan
    imp = impute(data, items=md.Items("native", methods={"y": "hotdeck"}))
    row = imp.backtest(imp.glm("y ~ z")).iloc[-1]
    assert (row.flagged, row.stage) == (True, "items")
    assert "items of 'y' lowers 'z'" in row.finding
    assert row.bias == pytest.approx(-0.3, abs=0.06)


def test_the_variance_ratio_of_mean_imputation_has_the_closed_form():
    """It states (1 - f) σ² / n, against a true σ² / (n (1 - f))."""
    ratios = []
    for seed in range(12):
        data = sample(seed, 500, unit=None, item=0.3)[1]
        imp = impute(data, None, items=md.Items("native", methods={"y": "mean"}))
        ratios.append(imp.backtest(imp.mean("y")).iloc[0])
    found = pd.DataFrame(ratios)
    error = found.variance_ratio.std() / 12**0.5
    assert found.variance_ratio.mean() == pytest.approx(0.7**2, abs=3 * error + 0.01)
    assert found.flagged.sum() >= 11
    assert "times its standard error" in found.finding[found.flagged].iloc[0]


def test_items_are_deleted_by_what_predicts_their_loss():
    """Random draws are right for a mean only if items are missing completely at random."""
    full, data = sample(4, unit=None)
    data["y"] = data.y.mask(np.random.default_rng(4).random(len(data)) < expit(2 * full.z - 1))
    imp = impute(data, None, items=md.Items("native", methods={"y": "hotdeck"}))
    row = imp.backtest(imp.mean("y")).iloc[0]
    assert row.flagged and row.bias_in_se < -2


def test_whole_clusters_are_deleted():
    """The hot deck fills a refusing school with strangers, and so loses the schools' variance."""
    flags = []
    for seed in range(5):
        rng, school = np.random.default_rng(seed), np.arange(2000) // 25
        y = rng.normal(size=80)[school] + rng.normal(size=2000)
        data = pd.DataFrame({"school": school, "y": y}).assign(out=(rng.random(80) < 0.4)[school])
        data["y"] = data.y.mask(data.out)
        design = md.Design(psu="school")
        imp = md.impute(data, None, design, nonrespondent="out", method="hotdeck", m=5, seed=seed)
        flags.append(imp.backtest(imp.mean("y")).iloc[0])
    assert sum(row.flagged and row.variance_ratio < 0.7 for row in flags) >= 4


def test_sound_imputations_are_seldom_flagged():
    flags, ratios, biases = [], [], []
    for seed in range(25):
        imp = impute(sample(seed, 800, "-0.4 - x + 0.5 * z", item=0.2)[1], seed=seed)
        table = imp.backtest([imp.mean(["y", "v"]), imp.mean("y", by="x"), imp.glm("y ~ z + x")])
        flags.append(table.flagged.any())
        ratios.append(np.log(table.variance_ratio).mean())
        biases.append(table.bias_in_se.mean())
    assert sum(flags) <= 4  # more happens in 0.7% of runs at a rate of 5%
    for each in (ratios, biases):
        assert abs(np.mean(each)) < 3.5 * np.std(each) / 25**0.5


def test_functions_loaded_results_and_the_defaults(tmp_path):
    imp = impute(sample(5, 600, item=0.2)[1])
    imp.save(tmp_path / "a.mdam")
    loaded = md.load(tmp_path / "a.mdam")

    def spread(frame):
        return frame.y.std(), frame.y.var() / len(frame) / 2

    table = imp.backtest([imp.analyse(spread), imp.mean("y", by="x").difference(), imp.mean("x")])
    again = loaded.backtest(
        [spread, lambda one: one.mean("y", by="x").difference(), loaded.mean("x")]
    )
    pd.testing.assert_frame_equal(table, again)
    assert table.bias_in_se.notna().all()
    assert table.iloc[-1][["bias_in_se", "variance_ratio"]].tolist() == [0, 1]
    assert imp.backtest().term.tolist() == ["y", "v", "x=0", "x=1"]


def test_what_cannot_be_backtested_is_said(tmp_path):
    data = sample(6, 600, item=0.3)[1]
    items = md.Items(
        "native", methods={"y": lambda y, x, new, rng: np.full(len(new), y.mean() + 3)}
    )
    (imp := impute(data, items=items)).save(tmp_path / "a.mdam")
    assert imp.backtest(imp.mean("y")).stage.item() == "items"
    loaded = md.load(tmp_path / "a.mdam")
    with pytest.warns(md.EstimateWarning, match="item models are not backtested"):
        assert loaded.backtest(loaded.mean("y")).rounds.item() >= 8
    with pytest.warns(md.EstimateWarning, match="is not backtested: it does not come from"):
        assert imp.backtest(md.pool([1.0, 2.0], [1.0, 1.0])).bias_in_se.isna().all()
    with pytest.warns(md.EstimateWarning, match="allowed 1 round, too few"):
        assert imp.backtest(imp.mean("y"), seconds=1e-6).bias_in_se.isna().all()
    with pytest.raises(md.OptionError, match="Number 1 is a str"):
        imp.backtest("y")


def test_nothing_missing_has_nothing_to_flag():
    imp = impute(sample(7, 200, unit=None)[1], None)
    row = imp.backtest(imp.mean("y")).iloc[0]
    assert (row.bias_in_se, row.variance_ratio, row.flagged) == (0, 1, False)


def test_a_flag_leads_the_report_and_is_a_warning(tmp_path):
    imp = impute(sample(8)[1], method="hotdeck")
    with pytest.warns(md.EstimateWarning, match="The backtest flags '<Pay>'"):
        page = imp.report(tmp_path / "a.html", {"<Pay>": imp.mean("y")}).read_text("utf-8")
    assert page.index("flags &#39;&lt;Pay&gt;") < page.index("<h2>Estimates")
    assert "Do not publish" in page and "cannot see the assumptions" in page
    given = imp.report(tmp_path / "b.html", imp.mean("y"), backtest=imp.backtest(imp.mean("y")))
    assert "Flagged by the backtest" in given.read_text("utf-8")
    assert "acktest" not in imp.report(tmp_path / "c.html", backtest=False).read_text("utf-8")
    with pytest.raises(md.OptionError, match="number of seconds"):
        imp.report(tmp_path / "d.html", backtest="no")


@pytest.mark.parametrize(("setting", "expected"), [("", True), ("backtest = false", False)])
def test_a_job_backtests_its_estimates(tmp_path, capsys, setting, expected):
    from pymdam.cli import main

    sample(8)[1].drop(columns="z").to_csv(tmp_path / "a.csv", index=False)
    lines = ["data = 'a.csv'", "nonrespondent = 'out'", "method = 'hotdeck'", "m = 5", setting]
    lines += ["margins = {x = {0 = 0.5, 1 = 0.5}}", "[[estimates]]", "mean = 'y'"]
    (tmp_path / "job.toml").write_text("\n".join(lines))
    assert main(["run", str(tmp_path / "job.toml")]) == 0
    said = capsys.readouterr().err
    assert ("Warning: The backtest flags 'Mean of y'" in said) == expected
    assert "Warning: The completed data miss the margins" in said


@pytest.mark.r
def test_mice_runs_in_the_backtest_and_its_twin_where_r_is_absent(monkeypatch):
    items = md.Items("mice", iterations=1, terms="main", predictors={"y": ["x"]})
    imp = impute(sample(9, 500, unit=None, item=0.4)[1], None, items=items, m=3)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert imp.backtest(imp.glm("y ~ z")).flagged.iloc[-1]
    assert not any("not at hand" in str(one.message) for one in caught)
    monkeypatch.setattr(type(probe()), "problem", lambda *_: "no R")
    with pytest.warns(md.EstimateWarning, match="mice is not at hand"):
        assert imp.backtest(imp.glm("y ~ z")).flagged.iloc[-1]


def test_a_split_ballot_is_deleted_at_random_and_that_is_said():
    data = sample(10, unit=None)[1].assign(form=lambda d: d.index % 2)
    data["y"] = data.y.mask(data.form == 1)
    items = md.Items("native", methods={"y": "mean"})
    imp = impute(data, None, items=items, variables=["x", "y", "form"])
    with pytest.warns(md.EstimateWarning, match="deleted it at random"):
        row = imp.backtest(imp.glm("y ~ z")).iloc[-1]
    assert row.flagged and row.bias == pytest.approx(-0.5, abs=0.1)
    assert "without Items(methods=...)" in row.finding


@pytest.mark.parametrize(("method", "flagged"), [("hotdeck", True), ("norm", False)])
def test_an_incomplete_variable_can_drive_the_losses(method, flagged):
    data, rng = sample(11, 3000, unit=None)[1], np.random.default_rng(11)
    data["v"] = data.v.mask(rng.random(3000) < 0.25)
    data["y"] = data.y.mask(rng.random(3000) < expit(data.v.fillna(1) - 2))
    items = md.Items("native", methods={"y": method})
    imp = md.impute(data[["y", "v"]], items=items, m=5, seed=1)
    assert imp.backtest(imp.mean("y")).flagged.item() == flagged


def test_a_function_is_traced_to_the_variable_that_it_reads():
    data, rng = sample(12, unit=None, item=0.3)[1], np.random.default_rng(12)
    noise = pd.DataFrame(rng.normal(size=(1500, 9))).mask(rng.random((1500, 9)) < 0.4)
    data = data.join(noise.add_prefix("q"))
    imp = impute(data, None, items=md.Items("native", methods="hotdeck"), variables=None)
    row = imp.backtest(lambda frame: (frame.y.cov(frame.z), 0.002)).iloc[0]
    assert "items of 'y' lowers" in row.finding and row.bias == pytest.approx(-0.3, abs=0.08)


def test_rows_that_cannot_be_judged_and_tables_from_elsewhere():
    data = sample(13)[1]
    data.loc[data.z > 1.8, ["x", "y", "v", "out"]] = [np.nan] * 3 + [1]
    imp = impute(data)
    with pytest.warns(md.EstimateWarning, match="respondents give no estimate"):
        table = imp.backtest([imp.mean("y", by="z > 1.8"), imp.mean("y", where="z < -2.5")])
    assert table.finding.str.startswith("Too few").tolist() == [False, True, True]
    with pytest.raises(md.OptionError, match="comes from other imputations"):
        imp.backtest(impute(data, seed=2).mean("y"))
    with pytest.raises(md.OptionError, match="bye"):
        imp.backtest(lambda one: one.mean("y", bye="x"))
