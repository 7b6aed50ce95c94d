import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import pymdam as md
from pymdam.running.fingerprint import fingerprint
from pymdam.running.parallel import Runner
from pymdam.studies.checkpoint import run_replicates


def noise(shared, stream):
    return [shared * np.random.default_rng(stream).random(), None]


def run(count, checkpoint=None, function=noise, seed=1):
    return run_replicates(function, 2.0, count, seed, Runner(), checkpoint, definition={"a": 1})


def test_an_interrupted_run_resumes_and_grows(tmp_path):
    path, ran = tmp_path / "new" / "run.jsonl", []

    def watched(shared, stream):
        ran.append(stream.spawn_key[0])
        if len(ran) == 4:
            raise KeyboardInterrupt
        return noise(shared, stream)

    with pytest.raises(KeyboardInterrupt):
        run(5, path, watched)
    assert run(7, path, watched) == run(7)
    assert run(2, path, watched) == run(2)
    assert ran == [0, 1, 2, 3, 3, 4, 5, 6]


def test_a_line_cut_short_is_run_again(tmp_path):
    path = tmp_path / "run.jsonl"
    run(3, path)
    whole = path.read_bytes()
    path.write_bytes(whole[:-9])
    assert run(3, path) == run(3)
    assert path.read_bytes() == whole


def test_lines_repeated_by_two_runs_count_once(tmp_path):
    path = tmp_path / "run.jsonl"
    run(2, path)
    path.write_text(path.read_text() + path.read_text().splitlines(keepends=True)[1])
    assert run(4, path) == run(4)


def test_other_files_are_refused_and_left_alone(tmp_path):
    path = tmp_path / "run.jsonl"
    run(3, path)
    with pytest.raises(md.FileError, match="differs in 'seed'"):
        run(3, path, seed=2)
    lines = path.read_text().splitlines(keepends=True)
    for text, message in [
        ("a,b\n1,2", "not a checkpoint"),
        (lines[0] + lines[1] + lines[3], "line 3 .* is damaged"),
    ]:
        path.write_text(text)
        with pytest.raises(md.FileError, match=message):
            run(3, path)
        assert path.read_text() == text


def test_fingerprints_tell_definitions_apart():
    def scaled(factor):
        return lambda x: factor * x

    frame = pd.DataFrame({"a": [1, 2], "b": ["x", "y"]})
    different = [
        *(scaled(2), scaled(3), lambda x: x + 1, lambda x: x + 2, lambda x: x.a, lambda x: x.b),
        *(frame, frame.assign(b=["x", "z"]), frame.rename(columns={"a": "c"}), frame[::-1]),
        *(md.Adj(), md.Sys(), md.Adj(weighted_donors=True), [[1], 2], [[1, 2]], 1, "1"),
    ]
    assert len({fingerprint(one) for one in different}) == len(different)
    assert fingerprint([scaled(2), frame]) == fingerprint([scaled(2), frame.copy()])


def test_a_fingerprint_is_the_same_in_another_process():
    code = (
        "import numpy as np, pandas as pd; from scipy.special import expit; import pymdam as md;"
        "from pymdam.running.fingerprint import fingerprint as f; k = {'a', 'b', 'c'};"
        "print(f([lambda s: expit(np.log(s.x)) in k, pd.DataFrame({'a': ['x']}), md.Tilt()]))"
    )
    printed = {subprocess.check_output([sys.executable, "-c", code]) for _ in range(2)}
    assert len(printed) == 1
