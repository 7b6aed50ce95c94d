import numpy as np
import pandas as pd
import pytest

import pymdam as md

pytestmark = pytest.mark.filterwarnings("ignore::pymdam.PymdamWarning")

rng = np.random.default_rng(1)
TICKED = pd.DataFrame(rng.random((300, 2)) < [0.3, 0.7], columns=["drinks_tea", "drinks_cocoa"])
AGE = rng.integers(18, 80, 300)


def impute(data, **options):
    return md.impute(data, items=md.Items("native", **options), m=2, seed=1)


def boxes(value):
    return pd.DataFrame({n: pd.Series([value] * 300).where(t) for n, t in TICKED.items()})


@pytest.mark.parametrize(("value", "blank"), [(1, 0), ("Yes", "not ticked"), (True, False)])
def test_in_a_battery_blank_means_not_ticked(value, blank):
    with pytest.warns(md.PymdamWarning, match="'drinks_tea'.*tick boxes"):
        completed = impute(boxes(value).assign(age=AGE)).complete(0)
    assert (completed[list(TICKED)] == np.where(TICKED, value, np.array(blank, object))).all(
        axis=None
    )


def test_a_lone_box_is_never_filled_in_silence():
    data = boxes(1)[["drinks_tea"]].assign(age=AGE)
    with pytest.warns(md.PymdamWarning, match="'drinks_tea'.*tick_boxes"):
        impute(data)
    imp = impute(data, tick_boxes=["drinks_tea"])
    assert imp.mean("drinks_tea").estimate == pytest.approx(TICKED.drinks_tea.mean())
    assert not imp.events.warning.any()


def test_false_treats_blanks_as_missing():
    assert (impute(boxes(1).assign(age=AGE), tick_boxes=False).complete(0).drinks_tea == 1).all()


def test_nonrespondents_have_not_left_a_box_blank():
    data = boxes(1).assign(age=AGE).reindex(range(600))
    imp = impute(data)
    assert imp.nonrespondent.sum() == 300
    assert imp.complete(0).drinks_cocoa[300:].mean() == pytest.approx(0.7, abs=0.15)


def test_a_skipped_battery_stays_empty():
    data = boxes(1).where(pd.Series(AGE < 60), axis=0).assign(age=AGE)
    completed = impute(data, only_if=dict.fromkeys(TICKED, "age < 60")).complete(0)
    assert (completed.drinks_tea.isna() == (AGE >= 60)).all()
    assert (completed.drinks_tea == TICKED.drinks_tea)[AGE < 60].all()
