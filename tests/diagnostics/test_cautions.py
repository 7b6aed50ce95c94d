"""What the report raises, and may change a number, is a warning of `impute` too."""

import warnings

import numpy as np
import pandas as pd
import pytest

import pymdam as md


def data(out=0.3, gaps=0.1, size=2000):
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"x": rng.integers(2, size=size), "z": rng.normal(size=size)})
    frame["y"] = (frame.z + 0.3 * rng.normal(size=size)).mask(rng.random(size) < gaps)
    return frame.mask(np.repeat(rng.random((size, 1)) < out, 3, axis=1))


def share(p):
    return {"x": {0: 1 - p, 1: p}}


CASES = {
    "had to differ a good deal": (data(), {"margins": share(0.62)}),
    "records vary little": (data(out=0.9), {}),
    "miss the margins": (data(), {"margins": share(0.58), "method": "hotdeck"}),
    "Many respondents have no answer": (data(gaps=0.4), {}),
    "far from the observed": (data(gaps=0).assign(y=lambda d: d.y.mask(d.z > 0.8)), {}),
    "may be codes": (data().assign(y=lambda d: d.y.abs().round().clip(0, 3)), {}),
}


def warned(work):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", md.PymdamWarning)
        return work(), [
            str(one.message) for one in caught if issubclass(one.category, md.PymdamWarning)
        ]


@pytest.mark.parametrize("words", CASES)
def test_a_caution_is_one_warning_an_event_and_in_the_report(words, tmp_path):
    frame, options = CASES[words]
    items = md.Items("native", methods={"y": "norm"} if "far" in words else None)
    imp, heard = warned(lambda: md.impute(frame, **options, items=items, m=5, seed=1))
    assert sum(words in message for message in heard) == 1
    assert imp.events.query("warning").message.str.contains(words).sum() == 1
    page, again = warned(lambda: imp.report(tmp_path / "a.html", [], backtest=False))
    assert page.read_text("utf-8").count(words) == 1 and not again


def test_a_sound_job_has_no_warning_and_chance_is_no_departure():
    for frame, p in ((data(), 0.52), (data(out=0.02), 0.51)):
        assert warned(lambda f=frame, p=p: md.impute(f, share(p), items="native", m=5))[1] == []
