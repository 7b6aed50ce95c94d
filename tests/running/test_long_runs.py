"""Checkpoints, workers that stop cleanly, limits before any work, and the choice of engine."""

import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import formulaic
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pymdam as md
from pymdam.items import engines
from pymdam.items.native import chain, model_matrix
from pymdam.survey.formulas.expansion import expanded_terms

pytestmark = pytest.mark.filterwarnings("ignore::pymdam.PymdamWarning")
DEMO = md.demo_survey(300)
JOB = {"margins": DEMO.margins, "design": DEMO.design, "nonrespondent": "unit", "items": "native"}
linux = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")


def impute(data=DEMO.data, **options):
    return md.impute(data, **{**JOB, "m": 4, "seed": 1, **options})


def cut(path, records):
    """As if the run had been killed while it wrote the next record."""
    lines = path.read_bytes().split(b"\n")
    path.write_bytes(b"\n".join([*lines[: records + 1], lines[records + 1][:20]]))


def assert_same(first, second):
    pd.testing.assert_frame_equal(first.long(), second.long(), check_exact=True)
    pd.testing.assert_frame_equal(first.events, second.events)
    pd.testing.assert_frame_equal(first.item_chains, second.item_chains)


def test_a_resumed_imputation_is_the_unbroken_one_and_repeats_no_chain(tmp_path, monkeypatch):
    first = impute(checkpoint=(path := tmp_path / "run.jsonl"), seed=None)
    unbroken = impute(seed=first.seed)
    cut(path, 3)
    ran, run_chain = [], chain.run_chain
    monkeypatch.setattr(chain, "run_chain", lambda *given: ran.append(1) or run_chain(*given))
    assert_same(impute(checkpoint=path, seed=None), unbroken)
    assert len(ran) == 1


def test_a_joint_model_resumes(tmp_path):
    options = {"method": md.Hybrid(iterations=40, chains=2), "variables": ["sex", "educ", "voted"]}
    impute(checkpoint=(path := tmp_path / "run.jsonl"), **options)
    cut(path, 1)
    resumed, unbroken = impute(checkpoint=path, **options), impute(**options)
    assert_same(resumed, unbroken)
    pd.testing.assert_frame_equal(resumed.acceptance, unbroken.acceptance)


def test_a_bootstrap_resumes_for_the_same_statistic(tmp_path):
    def bootstrap(name="age", **options):
        return md.bootstrap(
            DEMO.data, lambda imp: imp.mean(name), **JOB, replicates=6, seed=1, **options
        ).tidy()

    bootstrap(checkpoint=(path := tmp_path / "run.jsonl"))
    cut(path, 2)
    pd.testing.assert_frame_equal(bootstrap(checkpoint=path), bootstrap(), check_exact=True)
    with pytest.raises(md.FileError, match="differs in 'statistic'"):
        bootstrap("income", checkpoint=path)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"data": DEMO.data.assign(age=DEMO.data.age + (DEMO.data.id == 5))}, "data"),
        ({"margins": {"sex": DEMO.margins["sex"]}}, "data, margins"),
        ({"design": md.Design(weight="weight")}, "data, margins or design"),
        ({"categorical": ["age"]}, "data"),
        ({"items": md.Items("native", iterations=6)}, "items"),
        ({"method": md.Tilt(balanced=False)}, "method"),
        ({"seed": 2}, "seed"),
        ({"m": 5}, "m'"),
    ],
)
def test_a_checkpoint_from_another_job_is_refused_and_kept(tmp_path, change, named):
    impute(checkpoint=(path := tmp_path / "run.jsonl"))
    before = path.read_bytes()
    with pytest.raises(md.FileError, match=f"differs in '{named}"):
        impute(checkpoint=path, **change)
    assert path.read_bytes() == before


def test_another_file_is_not_taken_for_a_checkpoint(tmp_path):
    (path := tmp_path / "survey.csv").write_text("a,b\n1,2\n")
    with pytest.raises(md.FileError, match="is not a checkpoint"):
        impute(checkpoint=path)
    assert path.read_text() == "a,b\n1,2\n"


@pytest.mark.parametrize("schedule", ["adaptive", "plain"])
def test_chains_that_share_one_large_matrix_give_the_same_result(monkeypatch, schedule):
    items = md.Items("native", schedule=schedule)
    copied = impute(items=items)
    monkeypatch.setattr(model_matrix, "_MOST_TO_COPY", 0)
    with ThreadPoolExecutor(3) as threads:
        for executor in (None, threads):
            shared = impute(items=items, executor=executor)
            pd.testing.assert_frame_equal(shared.long(), copied.long(), check_exact=True)


@pytest.mark.parametrize(("schedule", "shared"), [("adaptive", 2), ("plain", 0)])
def test_the_chains_share_their_first_iterations_unless_the_schedule_is_plain(schedule, shared):
    traces = impute(items=md.Items("native", schedule=schedule)).item_chains
    means = traces.query("variable == 'income' and statistic == 'mean'")
    assert means.groupby("iteration")["value"].nunique().tolist() == [1] * shared + [4] * (
        5 - shared
    )


def workers(leader):
    """The live workers in a session, with the processor seconds that each has used."""
    found = {}
    for folder in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            fields = (folder / "stat").read_text().rsplit(")", 1)[1].split()
            if int(fields[3]) == leader and b"popen_loky" in (folder / "cmdline").read_bytes():
                found[int(folder.name)] = int(fields[11]) / os.sysconf("SC_CLK_TCK")
    return found


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.1)


@pytest.fixture
def running(tmp_path):
    """Starts a long command, and returns it once it has kept some of its workers' chains."""
    DEMO.data.to_csv(tmp_path / "survey.csv", index=False)
    (tmp_path / "temporary").mkdir()
    started = []

    def start(engine):
        flags = f"impute survey.csv --nonrespondent unit -m 9000 --jobs 2 --items {engine}"
        with (tmp_path / "errors").open("w") as errors:
            process = subprocess.Popen(
                [sys.executable, "-m", "pymdam", *flags.split(), "--checkpoint", "kept"],
                cwd=tmp_path,
                env=os.environ | {"TMPDIR": str(tmp_path / "temporary")},
                stderr=errors,
                start_new_session=True,
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
            )
        started.append(process)
        kept = tmp_path / "kept"
        wait_for(lambda: kept.exists() and kept.read_bytes().count(b"\n") > 4)
        return process

    yield start
    for process in started:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


@linux
@pytest.mark.parametrize(
    ("engine", "stop", "status", "said"),
    [
        ("native", lambda pid: os.killpg(pid, signal.SIGINT), 130, "Interrupted."),
        ("native", lambda pid: os.kill(pid, signal.SIGTERM), 130, "Interrupted."),
        ("native", lambda pid: os.kill(min(workers(pid)), signal.SIGKILL), 2, "Use fewer jobs"),
        pytest.param(
            "mice",
            lambda pid: os.killpg(pid, signal.SIGINT),
            130,
            "Interrupted.",
            marks=pytest.mark.r,
        ),
    ],
    ids=["Ctrl-C", "SIGTERM", "killed worker", "Ctrl-C in mice"],
)
def test_a_stopped_run_says_one_line_and_leaves_nothing(
    running, tmp_path, engine, stop, status, said
):
    process = running(engine)
    stop(process.pid)
    assert process.wait(60) == status
    wait_for(lambda: not workers(process.pid))
    lines = (tmp_path / "errors").read_text().splitlines()
    (line,) = (line for line in lines if not line.startswith("Warning: "))
    assert said in line
    assert not list((tmp_path / "temporary").iterdir())


@linux
def test_workers_end_with_a_killed_parent(running, tmp_path):
    process = running("native")
    process.kill()
    wait_for(lambda: not workers(process.pid))
    assert not list((tmp_path / "temporary").iterdir())


@pytest.mark.parametrize(
    ("call", "limit"),
    [
        (lambda imp: imp.glm("voted ~ C(income)*C(age)", "logit"), "COEFFICIENTS"),
        (lambda imp: imp.glm("voted ~ (age+sex+educ+income+region)^10", "logit"), "TERMS"),
        (lambda imp: imp.glm("voted ~ " + "*".join(["(age + sex)"] * 30), "logit"), "TERMS"),
        (lambda imp: imp.mean("+".join(["age"] * 5000)), "OPERATORS"),
        (lambda imp: imp.mean("-" * 300 + "age"), "NESTINGS"),
        (lambda imp: md.Items(iterations=10**9), "ITERATIONS"),
        (lambda imp: md.Hybrid(iterations=10**9), "SWEEPS"),
    ],
)
def test_a_job_beyond_a_limit_is_refused_with_its_override(call, limit):
    with pytest.raises(md.LimitError, match=f"PYMDAM_MAX_{limit}="):
        call(impute(m=2))


def test_a_long_sum_is_not_deep():
    imp = impute(m=2)
    total = imp.mean("+".join(["age"] * 600) + " - age * 2 / 4").estimate
    np.testing.assert_allclose(total, 599.5 * imp.mean("age").estimate)


FORMULAS = st.recursive(
    st.sampled_from("abcdef"),
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from("+*:/"), inner)
        | st.builds("({})^2".format, inner)
    ),
    max_leaves=6,
)


@given(FORMULAS)
def test_no_formula_has_more_terms_than_were_counted(text):
    assert len(formulaic.Formula(f"0 + {text}")) <= expanded_terms(text)


@pytest.mark.r
def test_auto_leaves_mice_for_a_large_job_and_says_how_to_insist(monkeypatch):
    assert impute(items="auto", m=2).engine == "mice"
    monkeypatch.setattr(engines, "_MOST_SECONDS", 0.1)
    with pytest.warns(md.MethodWarning, match="To insist on mice, give items='mice'"):
        assert impute(items="auto", m=2).engine == "native"
    assert impute(items="mice", m=2).engine == "mice"


def test_a_wide_job_and_its_report_show_progress_with_the_time_left(capsys, tmp_path):
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.normal(size=(60, 40))).mask(rng.random((60, 40)) < 0.1)
    md.impute(data, items="native", m=2, progress=True).report(
        tmp_path / "r.html", [], progress=True
    )
    shown = capsys.readouterr().err
    for stage in ("Choosing models", "First fits", "Imputing", "Comparing distributions"):
        assert stage in shown
    assert "0:00:00" in shown
