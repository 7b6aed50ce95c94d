"""Calls into R."""

import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import pymdam as md
from pymdam.rbridge import embedded
from pymdam.rbridge.session import call

pytestmark = pytest.mark.r


@pytest.fixture(autouse=True)
def helpers(monkeypatch):
    real, ours = embedded.script_path, Path(__file__).with_name("helpers.R")
    monkeypatch.setattr(embedded, "script_path", lambda s: ours if s == "helpers" else real(s))


@pytest.mark.parametrize(
    "array",
    [
        np.array([1.5, np.nan, np.inf]),
        np.arange(6).reshape(2, 3),
        np.arange(24.0).reshape(2, 3, 4)[:, ::2],
        np.array([[True, False, False], [True, True, False]]),
        np.empty((0, 3)),
    ],
)
def test_arrays_come_back_as_they_went(array):
    np.testing.assert_array_equal(call("helpers", "echo", value=array), array, strict=True)


def test_lists_text_and_large_numbers_survive():
    back = call("helpers", "echo", value={"a": ['é"); x', "NA"], "b": [None, {}], "c": -(2**31)})
    assert back == {"a": ['é"); x', "NA"], "b": [None, {}], "c": [-(2**31)]}


def test_na_is_never_a_number():
    back = call("helpers", "missing_values")
    np.testing.assert_array_equal(back["whole"], [1, np.nan])
    np.testing.assert_array_equal(back["truth"], [1, np.nan])
    assert back["text"] == ["a", None]


def test_a_call_is_silent_and_leaves_the_users_session_alone(capfd):
    from rpy2.robjects import r

    state = "list(RNGkind(), getOption('digits'), search(), ls(globalenv()), runif(1))"
    expected = r(f"set.seed(5); {state}")
    r("set.seed(5)")
    call("helpers", "noisy", seed=1)
    assert r["identical"](r(state), expected)[0]
    assert capfd.readouterr() == ("", "")
    r("rm(.Random.seed)")
    call("helpers", "noisy", seed=1)
    assert not r("exists('.Random.seed')")[0]


def test_an_error_in_r_is_an_r_error(capfd):
    with pytest.raises(md.RError, match=r"fail\(\) of helpers.R: no such level"):
        call("helpers", "fail")
    assert capfd.readouterr() == ("", "")


def test_threads_take_turns():
    def draw(seed):
        return call("helpers", "noisy", seed=seed)

    with ThreadPoolExecutor(4) as threads:
        np.testing.assert_array_equal(list(threads.map(draw, range(60))), [*map(draw, range(60))])


def test_control_c_stops_r_and_reaches_python(capfd):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            call("helpers", "press_control_c")
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
    assert call("helpers", "finished") == ["no"]
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    "starter", ["from pymdam.rbridge import embedded; embedded.start()", "import rpy2.robjects"]
)
def test_workers_do_not_inherit_the_library_path_of_r(starter):
    script = (
        f"import os; before = os.getenv('LD_LIBRARY_PATH', ''); {starter}\n"
        "from pymdam.running.parallel import Runner\n"
        "seen = Runner(2).map(os.getenv, 'LD_LIBRARY_PATH', ['', ''], '')\n"
        "assert list(seen) == [before] * 2\n"
        f"assert {'rpy2' in starter} or os.getenv('LD_LIBRARY_PATH', '') == before"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_r_asks_no_questions():
    assert not call("helpers", "ask")


def test_numbers_from_r_cost_no_reference_to_none():
    embedded.start()
    from pymdam.rbridge.convert import from_r, to_r

    vector, before = to_r(np.arange(5.0)), sys.getrefcount(None)
    for _ in range(3000):
        assert from_r(vector)[-1] == 4
    assert sys.getrefcount(None) > before - 1000
