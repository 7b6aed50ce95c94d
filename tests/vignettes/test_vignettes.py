"""Each vignette runs, bears out what its text says, and has a rendered copy that is current."""

import re
import runpy
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

FOLDER = Path(__file__).parents[2] / "vignettes"
TOOLS = runpy.run_path(str(FOLDER / "render.py"))
SCRIPTS = sorted(FOLDER.glob("[0-9]*.py"))


@pytest.fixture
def run(tmp_path):
    return lambda name: TOOLS["render"](FOLDER / f"{name}.py", tmp_path)


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.stem)
def test_the_rendered_copy_has_the_scripts_text_and_code(script):
    page = script.with_suffix(".md").read_text(encoding="utf-8")
    stale = [text for _, text in TOOLS["cells"](script) if text not in page]
    assert not stale, "run python vignettes/render.py"
    links = re.findall(r"\]\(([^)#]+)", page)
    assert [link for link in links if not (FOLDER / link).exists()] == []
    assert f"({script.stem}.md)" in (FOLDER / "README.md").read_text(encoding="utf-8")


def test_first_analysis(run, tmp_path):
    found = run("1_first_analysis")
    turnout, plain = found["turnout"], found["imp"].mean("voted", by="educ", calibrate=False)
    assert (abs(plain.estimate - turnout.truth) < 3 * turnout.se).all()
    assert ((turnout.estimate - turnout.truth).abs() < 3 * turnout.se).all()
    assert (turnout.cc_estimate - turnout.truth > 3 * turnout.cc_se).all()
    assert "Mean of voted by educ" in (tmp_path / "1_first_analysis.md").read_text("utf-8")


def test_cps_turnout(run, data_file, monkeypatch):
    monkeypatch.setenv("PYMDAM_DATA", str(data_file("cps2018_nc.csv").parent.resolve()))
    overall = run("2_cps_turnout")["table"].loc["everyone"]
    # The margin is 49%, and the standard error of turnout about one point.
    assert_allclose(overall.drop("hotdeck"), 0.49, atol=0.02)
    assert overall.hotdeck > 0.6


def test_authors_scripts(run):
    found = run("3_authors_scripts")
    pooled, by_hand = found["imp"].total("Y1"), found["by_hand"]
    assert_allclose([pooled.estimate, pooled.se], [by_hand.estimate, by_hand.se])


@pytest.mark.r
def test_r_and_python(run):
    found = run("4_r_and_python")
    assert_allclose(found["from_r"].estimate, found["income"].estimate)
    assert_allclose(found["from_r"].se, found["income"].se)


def test_complex_design(run):
    found = run("5_complex_design")
    completed, bill = found["completed"], found["bill"]
    assert (completed.pay.notna() == (completed.works == 1)).all()
    for total in (bill, found["imp"].total("pay", calibrate=False)):
        assert abs(total.estimate - found["people"].pay.sum()) < 3 * bill.se
    assert found["sweep"].estimate.is_monotonic_increasing


def test_choosing_a_method(run):
    found = run("6_choosing_a_method")
    truth = found["truth"][0]
    plain = {name: imp.mean("voted", calibrate=False) for name, imp in found["runs"].items()}
    misses = {name: abs(pooled.estimate - truth) for name, pooled in plain.items()}
    # Three standard errors of turnout in a sample of 3,000.
    assert [name for name, miss in misses.items() if miss > 0.028] == ["hotdeck"]
    assert found["shares"]["AN-R"].imputed_items < 0.1


def test_general_social_survey(run, data_file, monkeypatch):
    monkeypatch.setenv("PYMDAM_DATA", str(data_file("GSS2018.dta").parent.resolve()))
    found = run("7_general_social_survey")
    completed = found["completed"]
    assert (completed.hrs1.notna() == completed.wrkstat.isin([1, 2])).all()
    assert_allclose(found["hours"].estimate, 41.2, atol=0.5)
    assert found["everyone"].complete(0).abany.notna().all()


def test_households(run, data_file, monkeypatch):
    monkeypatch.setenv("PYMDAM_DATA", str(data_file("eusilc.RData").parent.resolve()))
    found = run("8_households")
    table, homes = found["table"], found["completed"].groupby("home")
    assert ((table.estimate - table["whole file"]).abs() < 3 * table.se).all()
    assert homes.calibrated_weight.nunique().max() == 1
    assert homes.age.max().min() >= 16
