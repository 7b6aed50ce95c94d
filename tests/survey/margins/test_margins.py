"""Every way of writing a margin gives the same target, and a bad one is named."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pymdam as md
from pymdam.common.events import Log
from pymdam.survey.margins.target import share_covariance
from tests.encoding import encode_survey


def encode(margins, design=None, **options):
    data = pd.DataFrame(
        {
            "sex": [0, 1, 1, 0, np.nan, np.nan] * 5,
            "race": ["White", "Black", "Other", "White", None, None] * 5,
            "area": np.repeat([1, 2, 3], 10),
            "w": 40.0,
        }
    )
    data.attrs["value_labels"] = {"sex": {0: "Male", 1: "Female"}}
    return encode_survey(
        data, margins, design or md.Design(weight="w"), frame="area", log=Log(), **options
    )


def table(*rows, columns=("variable", "level", "value")):
    return pd.DataFrame(rows, columns=list(columns))


@pytest.mark.parametrize(
    "margins",
    [
        {"sex": {0: 0.4, 1: 0.6}},
        {"sex": {0.0: 40, 1.0: 60}},
        {"sex": {"0": 480, "1.0": 720}},
        {"sex": {False: "0.4", True: "0.6"}},
        {"SEX": {"male": 0.4, " Female ": 0.6}},
        {"sex": pd.Series([0.4, 0.6])},
        {"sex": {0: 0.4, 1: 0.6, 9: 0}},
        [md.Margin("sex", {0: 0.4, 1: 0.6})],
        table(("sex", 0, 0.4), ("sex", "1", 0.6)),
        table(
            ("sex", 0, 0.4, None),
            (None,) * 4,
            ("sex", 1, 0.6, ""),
            columns=["Variable", "level ", "VALUE", "group"],
        ),
    ],
)
def test_spellings_of_one_margin(margins):
    (target,) = encode(margins).targets
    np.testing.assert_allclose(target.totals, [[480, 720]])
    assert target.levels.ravel().tolist() == [0, 1]


def test_rounded_shares_are_scaled_to_one():
    (target,) = encode({"race": {"White": 0.33, "Black": 0.33, "Other": 0.33}}).targets
    np.testing.assert_allclose(target.shares, 1 / 3)


def test_a_table_carries_groups_and_standard_errors():
    rows = [("sex", level, 50, area, 2) for area in (3, 1, 2) for level in (0, 1)]
    (target,) = encode(table(*rows, columns=["variable", "level", "value", "group", "se"])).targets
    assert target.by.name == "area" and not target.sizes_known
    np.testing.assert_allclose(
        target.covariance, np.tile([[4e-4, -4e-4], [-4e-4, 4e-4]], (3, 1, 1))
    )


def test_sd_is_on_the_scale_of_the_values():
    for values, sd in (({0: 0.4, 1: 0.6}, 0.01), ({0: 40, 1: 60}, 1), ({0: 480, 1: 720}, 12)):
        (target,) = encode([md.Margin("sex", values, sd={1: sd})]).targets
        np.testing.assert_allclose(target.sd, [[np.nan, 12]])


def test_a_joint_margin_from_tuples_or_text():
    cells = {(0, "White"): 0.5, (1, "Black"): 0.3, (1, "Other"): 0.2}
    (first,) = encode({("sex", "race"): cells}).targets
    (second,) = encode(table(*(("sex:race", f"{a}:{b}", v) for (a, b), v in cells.items()))).targets
    np.testing.assert_array_equal(first.levels, second.levels)
    assert first.level_name(1, labelled=True) == "Female:Black"


def test_a_joint_margin_with_a_frame_column_is_one_by_group():
    cells = {(sex, area): 100 * area + 50 * sex - 25 for sex in (0, 1) for area in (1, 2, 3)}
    (target,) = encode({("sex", "area"): cells}).targets
    assert (target.variables, target.by.name, target.sizes_known) == (("sex",), "area", True)
    np.testing.assert_allclose(target.totals, [[75, 125], [175, 225], [275, 325]])


@given(st.lists(st.floats(0.1, 1), min_size=3, max_size=8))
def test_multinomial_errors_give_the_multinomial_covariance(sizes):
    shares = np.array(sizes) / sum(sizes)
    expected = (np.diag(shares) - np.outer(shares, shares)) / 500
    se = np.sqrt(np.diag(expected))
    np.testing.assert_allclose(share_covariance(se, shares), expected, rtol=1e-6)
    se[1:] = np.nan
    np.testing.assert_allclose(share_covariance(se, shares), expected, rtol=1e-6)


RACE = {"White": 0.7, "Black": 0.2, "Other": 0.1}


@pytest.mark.parametrize(
    ("margins", "words"),
    [
        ({"sexx": {0: 0.4, 1: 0.6}}, "no column 'sexx'.*Did you mean 'sex'"),
        ({"sex": {0: 0.4, 1: 0.5}}, "'sex' sums to 0.9"),
        ({"sex": {0: 0.48, 1: 0.51}}, "'sex' sums to 0.99"),
        ({"sex": {0: 48, 1: 47}}, "'sex' sums to 95"),
        ({"sex": {0: 1.2, 1: -0.2}}, "value -0.2 for 1"),
        ({"sex": {0: 0.4, 1: np.nan}}, "value nan for 1"),
        ({"sex": {0: 0.2, "0": 0.2, 1: 0.6}}, "lists level '0' twice"),
        ({"sex": 0.5}, "must map each level"),
        ({"race": {"White": 0.8, "Black": 0.2}}, "no value for level 'Other', which 5 respondents"),
        ({"race": RACE | {"White": 0.8, "Other": 0}}, "the value 0 for level 'Other'"),
        ({"race": {"White": 0.7, "Black": 0.2, "Othr": 0.1}}, "'Othr'.*Did you mean 'Other'"),
        ({"sex": {0: 500, 1: 700}, "race": {k: 1300 * v for k, v in RACE.items()}}, "1,200.*1,300"),
        ([md.Margin("sex", {1: {0: 0.5, 1: 0.5}}, by="area")], "no values for 'area' = 2, 3"),
        ([md.Margin("sex", {7: {0: 0.5, 1: 0.5}}, by="area")], "group 7, in which nobody"),
        ([md.Margin("sex", {0: 0.4, 1: 0.6}, se=2)], "scale of the margin's values"),
        ([md.Margin("sex", {0: 0.4, 1: 0.6})] * 2, "two margins for 'sex'"),
        (
            {
                "race": RACE,
                ("sex", "race"): {(0, "White"): 0.5, (1, "Black"): 0.3, (1, "Other"): 0.2},
            },
            "imply shares of 'race' that differ by 0.200",
        ),
        (table(("sex", 0, 0.4), ("sex", 1, None)), "row 2 of the margins has no value"),
        (table(("sex", "x", "y"), columns=["a", "b", "c"]), "not clear which hold what"),
        ([0.4, 0.6], "margins must be"),
    ],
)
def test_a_bad_margin_is_named(margins, words):
    with pytest.raises(md.PymdamError, match=words):
        encode(margins)


def test_totals_must_agree_with_the_declared_population():
    with pytest.raises(md.MarginError, match=r"population is 2,000.*'sex' sums to 1,200"):
        encode({"sex": {0: 500, 1: 700}}, md.Design(weight="w", population=2000))


def test_a_margin_needs_its_variable():
    with pytest.raises(md.MarginError, match="'race', which is not in variables"):
        encode({"race": RACE}, variables=["sex"])
