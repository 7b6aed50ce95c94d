import io
import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest

import pymdam as md
from pymdam.cli import COMMANDS
from pymdam.common.formatting import table_text
from tests.released.interface import commands

IMPUTE = ["impute", "survey.csv", "--margins", "margins.csv", "--weight", "weight"]
IMPUTE += ["--strata", "region", "--nonrespondent", "unit", "--items", "native"]
IMPUTE += ["-m", "3", "--seed", "1", "--out", "result.mdam"]
PROGRAM = [sys.executable, "-m", "pymdam"]


@pytest.fixture
def result(pymdam, survey):
    assert pymdam(*IMPUTE).status == 0
    return md.load("result.mdam")


def printed(outcome):
    assert outcome.status == 0, outcome.err
    return pd.read_csv(io.StringIO(outcome.out))


@pytest.mark.parametrize("items", ["native", pytest.param("mice", marks=pytest.mark.r)])
def test_turnout_in_north_carolina(pymdam, cps2018, data_file, tmp_path, items):
    rows = [(name, *pair) for name, values in cps2018["margins"].items() for pair in values.items()]
    pd.DataFrame(rows, columns=["variable", "level", "value"]).to_csv("margins.csv", index=False)
    outcome = pymdam(
        *("impute", data_file("cps2018_nc.csv"), "--margins", "margins.csv", "--weight", "weight"),
        *("--nonrespondent", "unit", "--nonrespondent-weights", "adjusted", "--items", items),
        *("-m", 10, "--iterations", 1, "--seed", 1),
    )
    warning, wrote = outcome.err.splitlines()
    assert (outcome.status, wrote) == (0, "Wrote cps2018_nc.mdam")
    assert warning.startswith("Warning: Nonrespondents had to differ a good deal on voted")
    assert f"by engine {items!r}" in outcome.out
    options = ["--mean", "voted", "--no-calibrate", "--format", "csv"]
    turnout = printed(pymdam("estimate", "cps2018_nc.mdam", *options))
    assert turnout.estimate[0] == pytest.approx(0.49, abs=0.015)


def test_impute_equals_the_python_call(result):
    design = md.Design(weight="weight", strata="region")
    ours = md.impute(
        "survey.csv", "margins.csv", design, nonrespondent="unit", items="native", m=3, seed=1
    )
    pd.testing.assert_frame_equal(result.long(), ours.long())


def test_estimates_equal_the_python_calls(pymdam, result):
    calls = {
        "--mean voted --by educ,sex": result.mean("voted", ["educ", "sex"]),
        "--mean age,min(age,65) --where age>30": result.mean(
            ["age", "min(age,65)"], where="age>30"
        ),
        "--total voted --counts --level 0.9": result.total("voted", counts=True, level=0.9),
        "--proportion educ --no-calibrate": result.proportion("educ", calibrate=False),
        "--ratio income/age": result.ratio("income", "age"),
        "--quantile income --q 0.1,0.9": result.quantile("income", [0.1, 0.9]),
        "--correlation age,income": result.correlation("age", "income"),
        "--glm voted~age --family logit --exponentiate": result.glm(
            "voted~age", "logit", exponentiate=True
        ),
        "--mean age --by sex --difference male,female": result.mean("age", "sex").difference(
            "male", "female"
        ),
        "--independence sex,voted": result.independence("sex", "voted"),
    }
    for options, expected in calls.items():
        table = printed(pymdam("estimate", "result.mdam", *options.split(), "--format", "csv"))
        assert list(table) == list(expected.tidy())
        numbers = list(expected.tidy().select_dtypes(float))
        np.testing.assert_allclose(table[numbers], expected.tidy()[numbers], 1e-9, err_msg=options)


def test_several_estimates_in_each_format(pymdam, result):
    asked = ["estimate", "result.mdam", "--mean", "age", "--glm", "voted ~ educ", "--test", "educ"]
    assert repr(result.mean("age")) in pymdam(*asked).out
    rows = json.loads(pymdam(*asked, "--format", "json").out)
    assert [row["analysis"] for row in rows] == ["mean", "glm", "glm", "glm", "test"]
    assert rows[-1]["p_value"] == result.glm("voted ~ educ").test("educ").p_value
    assert pymdam(*asked, "--format", "markdown").out.startswith("| analysis |")


def test_export_and_report(pymdam, result, tmp_path):
    outcome = pymdam("export", "result.mdam", "c.dta", "--flags")
    assert "mi import flong, m(imp) id(id_) imputed(sex age educ income voted)" in outcome.err
    assert (outcome.out, len(md.read("c.dta"))) == ("", 4 * 400)
    outcome = pymdam("report", "result.mdam", "r.html", "--mean", "age", "--title", "<b>Ours")
    assert outcome.status == 0, outcome.err
    assert "&lt;b&gt;Ours" in (tmp_path / "r.html").read_text(encoding="utf-8")


def test_bad_input_exits_2_with_one_message(refusal, result, tmp_path):
    estimate = ["estimate", "result.mdam"]
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for arguments, message in [
        ([*IMPUTE, "--weight", "wieght"], "Did you mean 'weight'?"),
        ([*IMPUTE, "--method", "tlit"], "Did you mean 'tilt'?"),
        ([*IMPUTE, "--missing", "edu=7"], "Did you mean 'educ'?"),
        ([*IMPUTE, "--add-nonrespondents", "many"], "--add-nonrespondents cannot be 'many'"),
        ([*IMPUTE, "--rho", "0.5"], "--replicate-weights"),
        ([*IMPUTE, "-m", "0"], "m must be a whole number"),
        ([*IMPUTE, "-m", "99999999"], "PYMDAM_MAX_IMPUTATIONS"),
        ([*IMPUTE, "--out", "margins.csv"], "is an input"),
        ([*IMPUTE, "--out", "none/r.mdam"], "no folder"),
        (["impute", "survy.csv"], "Did you mean 'survey.csv'?"),
        (["impute", "result.mdam"], "is a saved result"),
        (["estimate", "survey.csv", "--mean", "age"], "cannot be read as a saved result"),
        (estimate, "nothing was asked for"),
        ([*estimate, "--mean", "[bold]agee"], "[bold]agee"),
        ([*estimate, "--mean", "age", "--q", "0.5"], "--q applies to none"),
        ([*estimate, "--quantile", "age", "--q", "half"], "--q must be numbers"),
        ([*estimate, "--ratio", "age"], "needs two variables"),
        ([*estimate, "--independence", "sex,voted", "--by", "educ"], "cannot be 'by'"),
        ([*estimate, "--mena", "age"], "--mean"),
        (["export", "result.mdam", "survey.csv"], "is an input"),
        (["export", "result.mdam", "c.doc"], "its extension must be"),
        (["report", "result.mdam", "result.mdam"], "is an input"),
        (["report", "result.mdam", "r.html", "--by", "sex"], "name the estimates"),
    ]:
        assert message in refusal(*arguments)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_inspect(pymdam, survey):
    data = survey.data.assign(age=survey.data.age.replace(40, 999))
    data.rename(columns={"sex": "[red]\x1b[2J"}).to_csv("coded.csv", index=False)
    outcome = pymdam("inspect", "coded.csv")
    assert ("[red]\\x1b[2J" in outcome.out, outcome.err) == (True, "")
    table = printed(pymdam("inspect", "coded.csv", "--format", "csv")).set_index("column")
    assert table.type[["id", "region", "age"]].tolist() == ["identifier", "nominal", "numeric"]
    assert (table.suspect["age"], table.missing["age"]) == (999, data.age.isna().sum())
    declared = printed(pymdam("inspect", "coded.csv", "--missing", "age=999", "--format", "csv"))
    assert declared.suspect.isna().all()


def test_warnings_go_to_standard_error(pymdam, survey):
    survey.data.assign(age=survey.data.age.replace(40, 999)).to_csv("survey.csv", index=False)
    outcome = pymdam(*IMPUTE)
    assert outcome.err.count("Warning: 'age' has the value 999") == 1
    assert "999" not in outcome.out
    assert "'age' has the value 999" in pymdam("inspect", "result.mdam").out


def test_demo_shows_what_the_margins_repair(pymdam, tmp_path):
    table = printed(pymdam("demo", "-m", 5, "--format", "csv"))[:4]
    assert table.truth[0] == pytest.approx(100 * md.demo_survey().population.voted.mean())
    assert (table.without_low > table.truth).all()
    # Within a whole interval's width, which is about four standard errors.
    assert (abs(table.with_margins - table.truth) <= table.with_high - table.with_low + 1e-6).all()
    assert not list(tmp_path.iterdir())


def test_demo_writes_a_job_that_runs(pymdam, refusal):
    assert "with margins" in pymdam("demo", "-m", 2, "--size", 400, "--out", "new").out
    assert "Mean of voted" in pymdam("run", "new/job.toml").out
    assert "exists already" in refusal("demo", "--out", "new")


@pytest.mark.parametrize("command", COMMANDS)
def test_help_has_examples(pymdam, command):
    outcome = pymdam(command, "--help")
    assert (outcome.status, outcome.out.count(f"pymdam {command}") > 1) == (0, True)


def test_help_imports_nothing_heavy():
    code = "import sys; from pymdam.cli import main; main(['--help']); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numpy", "pandas", "pyarrow", "scipy", "rpy2"} & set(loaded)


def test_closed_pipe_is_quiet(survey, tmp_path):
    reading, writing = os.pipe()
    os.close(reading)
    command = [*PROGRAM, "inspect", tmp_path / "survey.csv"]
    outcome = subprocess.run(command, stdout=writing, stderr=subprocess.PIPE, check=False)
    os.close(writing)
    assert (outcome.returncode, outcome.stderr) == (1, b"")


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_interrupted_export_leaves_nothing(survey, tmp_path, stop):
    md.impute(survey.data.dropna(), items="native", m=400).save(tmp_path / "r.mdam")
    (folder := tmp_path / "out").mkdir()
    command = [*PROGRAM, "export", tmp_path / "r.mdam", folder / "c.sav"]

    def as_in_a_terminal():
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with subprocess.Popen(command, stderr=subprocess.PIPE, preexec_fn=as_in_a_terminal) as process:
        while process.poll() is None and not any(p.stat().st_size for p in folder.glob("*.sav")):
            time.sleep(0.01)
        process.send_signal(stop)
        assert (process.stderr.read(), process.wait()) == (b"Interrupted.\n", 130)
    assert not list(folder.iterdir())


def test_tables_keep_small_numbers_and_wide_letters():
    table = pd.DataFrame({"名前": ["a", "bb"], "x": [1234567.8, 0.00012], "y": [0.5, np.nan]})
    assert table_text(table).splitlines() == [
        "名前          x    y",
        "----  ---------  ---",
        "a     1,234,568  0.5",
        "bb      0.00012",
    ]


def test_the_commands_that_estimate_differ_only_in_their_output_flags():
    output = {"--format", "--labels", "--no-labels", "--extras", "--title", "--sensitivity"}
    output |= {"--escape-formulas", "--against", "--backtest"}
    first, *others = (
        set(commands()[name]["flags"]) - output for name in ("estimate", "report", "crosscheck")
    )
    assert {"--mean", "--offset", "--lonely-psu", "--test"} <= first
    assert others == [first, first]


def test_the_report_shows_the_tests_that_were_asked_for(pymdam, refusal, survey, tmp_path):
    imp = md.impute(survey.data, nonrespondent="unit", items="native", m=3, seed=1)
    imp.save(tmp_path / "r.mdam")
    assert pymdam("report", "r.mdam", "r.html", "--independence", "sex,voted").status == 0
    page = (tmp_path / "r.html").read_text("utf-8")
    assert "sex and voted are independent" in page
    assert f"{imp.independence('sex', 'voted').statistic:.2f}" in page
    assert "--independence" in refusal("crosscheck", "r.mdam", "--independence", "sex,voted")
