"""Each guess is listed with an option, and that option overrules it."""

import numpy as np
import pandas as pd
import pytest

import pymdam as md

pytestmark = pytest.mark.filterwarnings("ignore::pymdam.PymdamWarning")


def impute(data, **options):
    return md.impute(data, **{"items": "native", "m": 2, "seed": 1} | options)


def decisions(imp):
    return imp.events.query("overruled_by != ''").set_index("kind")


@pytest.fixture
def data():
    rng, size = np.random.default_rng(1), 400
    data = pd.DataFrame({"id": np.arange(size), "works": rng.integers(2, size=size) * 1.0})
    data["hours"] = rng.integers(5, 60, size) * data.works.replace(0, np.nan)
    data["bus"], data["car"] = np.where(rng.random((2, size)) < 0.4, 1, np.nan)
    data.loc[:19, "works":] = np.nan
    return data


def test_every_guess_is_listed_and_none_is_left_once_all_are_declared(data):
    guessed = impute(data)
    assert decisions(guessed)["overruled_by"].to_dict() == {
        "passed through": "variables=[..., 'id']",
        "nonrespondents": "nonrespondent=...",
        "tick boxes": "Items(tick_boxes=False)",
        "undeclared skip": "Items(only_if='auto')",
    }
    declared = impute(
        data,
        variables=["works", "hours", "bus", "car"],
        nonrespondent="id < 20",
        not_applicable={"hours": False},
        items=md.Items("native", tick_boxes=["bus", "car"]),
    )
    assert decisions(declared).empty
    pd.testing.assert_frame_equal(declared.long(), guessed.long())


def test_the_options_that_are_named_overrule(data):
    imp = impute(data, items=md.Items("native", tick_boxes=False, only_if="auto"))
    completed = imp.complete(0)
    assert (completed.bus == 1).all()
    assert completed.hours.isna().equals(completed.works == 0)


def test_decisions_are_saved(data, tmp_path):
    (imp := impute(data)).save(tmp_path / "result.mdam")
    pd.testing.assert_frame_equal(md.load(tmp_path / "result.mdam").events, imp.events)


@pytest.fixture
def oversampled():
    """Voters respond more. Both strata have the mean 5, and the first has the weight 1."""
    rng, size = np.random.default_rng(1), 2000
    data = pd.DataFrame({"h": np.arange(size) % 2, "voted": rng.integers(2, size=size)})
    data["y"], data["w"] = 10 * data.voted + rng.normal(size=size), 1 + data.h / 2
    return data[rng.random(size) > np.where(data.voted, 0.15, 0.55)]


def test_a_relative_weight_of_one_is_no_certainty(oversampled):
    margins, design = {"voted": {0: 0.5, 1: 0.5}}, md.Design("w", "h")
    with pytest.warns(md.DataWarning, match="taken to be relative.*stratum_size or population"):
        imp = impute(oversampled, margins=margins, design=design)
    means = imp.mean("y", by="h")
    assert np.all(np.abs(means.estimate - 5) < 3 * means.se)


@pytest.mark.parametrize("scale", ["population", "poisson", "stratum_size"])
def test_a_weight_of_one_is_certainty_where_weights_count_people(oversampled, scale):
    data = oversampled.assign(size=oversampled.groupby("h").w.transform("sum"))
    data["psu"] = np.arange(len(data))
    design = {
        "population": md.Design("w", "h", population=data.w.sum()),
        "poisson": md.Design("w", sampling="poisson"),
        "stratum_size": md.Design("w", "h", "psu", "size"),
    }[scale]
    options = {"margins": {"voted": {0: 0.45, 1: 0.55}}, "variables": ["voted", "y"]}
    imp = impute(data, design=design, **options)
    assert not decisions(imp).loc["certainty", "warning"]
    assert np.allclose(imp.complete(0, calibrated=True).query("h == 0").calibrated_weight, 1)


def test_weights_of_1_in_clusters_that_were_all_taken_are_not_certainty():
    rng, metro = np.random.default_rng(0), np.arange(600) < 400
    data = pd.DataFrame({"s": metro, "psu": np.arange(600) // 20, "x": rng.integers(2, size=600)})
    data = data.assign(y=2 * data.x + rng.normal(size=600), psus=np.where(metro, 20, 400))

    def means(scale):
        weighted = data.assign(w=scale * np.where(metro, 1, 1.5))
        design = md.Design("w", "s", "psu", "psus")
        return md.impute(weighted, {"x": {0: 0.42, 1: 0.58}}, design, m=2).mean("y", by="s")

    with pytest.warns(md.DataWarning, match="give the design's population"):
        relative = means(1)
    np.testing.assert_allclose(relative.estimate, means(250).estimate)
