"""The weight rules, worked by hand, and designs that must be refused."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pymdam as md
from pymdam.common.events import Log
from tests.encoding import encode_survey

NA = np.nan


def sample(margins=None, changes=None, log=None, **design):
    data = pd.DataFrame(
        {
            "y": [0, 1, 1, NA, 0, 1, NA, NA],
            "w": [10, 20, 30, NA, 40, 60, NA, NA],
            "stratum": list("aaaabbbb"),
            "psu": [1, 1, 2, 2, 1, 1, 2, 2],
            "size": [100] * 4 + [300] * 4,
        }
    ).assign(**(changes or {}))
    design = md.Design(**{"weight": "w"} | design)
    return encode_survey(data, margins, design, variables="y", log=log or Log()).sample


def test_adjusted_weights_are_shared_by_equation_5_1():
    # Respondents keep 5/8 of their weights; each nonrespondent gets 160/8.
    expected = [6.25, 12.5, 18.75, 20, 25, 37.5, 20, 20]
    np.testing.assert_allclose(sample(nonrespondent_weights="adjusted").weights, expected)


def test_adjusted_weights_are_shared_within_strata():
    found = sample(nonrespondent_weights="adjusted", strata="stratum").weights
    np.testing.assert_allclose(found, [7.5, 15, 22.5, 15, 20, 30, 25, 25])


def test_the_remainder_is_shared_by_equation_2_7():
    expected = [10, 20, 30, 80, 40, 60, 80, 80]
    declared = sample(nonrespondent_weights="remainder", population=400)
    from_margin = sample({"y": {0: 150, 1: 250}}, nonrespondent_weights="remainder")
    np.testing.assert_allclose([declared.weights, from_margin.weights], [expected] * 2)


def test_the_remainder_is_shared_within_strata_of_known_size():
    rule = {"nonrespondent_weights": "remainder", "strata": "stratum"}
    margin = md.Margin("y", {"a": {0: 30, 1: 70}, "b": {0: 100, 1: 200}}, by="stratum")
    found = [sample(**rule, stratum_size="size").weights, sample([margin], **rule).weights]
    np.testing.assert_allclose(found, [[10, 20, 30, 40, 40, 60, 100, 100]] * 2)


def test_weights_without_a_column():
    np.testing.assert_allclose(sample(weight=None).weights, 1)
    np.testing.assert_allclose(sample(weight=None, population=80).weights, 10)
    found = sample(weight=None, strata="stratum", stratum_size="size").weights
    np.testing.assert_allclose(found, [25] * 4 + [75] * 4)


@given(st.lists(st.floats(0.01, 10), min_size=8, max_size=8))
def test_adjusted_keeps_the_respondents_multiplied_total(multipliers):
    rule = sample(nonrespondent_weights="adjusted", strata="stratum").rule
    assert rule.apply(np.array(multipliers)).sum() == pytest.approx(rule.file_weights @ multipliers)


def test_psu_ids_are_nested_in_strata():
    found = sample(nonrespondent_weights="adjusted", strata="stratum", psu="psu")
    assert found.psu.tolist() == [0, 0, 1, 1, 2, 2, 3, 3]


@pytest.mark.parametrize(
    ("changes", "design", "words"),
    [
        ({}, {"weight": "W8"}, "no column 'W8'"),
        ({}, {"nonrespondent_weights": None}, "no positive weight.*'adjusted'.*'remainder'"),
        ({}, {"nonrespondent_weights": "known"}, "no positive weight"),
        ({}, {"nonrespondent_weights": "remainder"}, "needs the population size"),
        ({}, {"nonrespondent_weights": "remainder", "population": 160}, "seem to be adjusted"),
        ({}, {"nonrespondent_weights": "adjust"}, "Did you mean 'adjusted'"),
        ({"w": [1, NA, 1, 1, 1, 1, 1, 1]}, {}, r"missing for respondents in 1 row \(index 1\)"),
        ({"w": [1, 1, -2, 1, 1, 1, 1, 1]}, {}, r"negative for respondents in 1 row \(index 2\)"),
        ({"w": [np.inf, 1, 1, 1, 1, 1, 1, 1]}, {}, "infinite for respondents"),
        ({"w": ["1", "x", *"111111"]}, {}, "not a number in 1 row"),
        ({"w": 0}, {}, "0 for every respondent"),
        ({"w": 0.5}, {"sampling": "poisson"}, "below 1"),
        ({"stratum": [None, *"aaabbbb"]}, {"strata": "stratum"}, "respondents have no stratum"),
        ({"psu": [NA, 1, 2, 2, 1, 1, 2, 2]}, {"psu": "psu"}, "respondents have no PSU"),
        ({"stratum": list("aaaabbcc")}, {"strata": "stratum"}, "no respondent.*stratum 'c'"),
        ({"size": 3}, {"strata": "stratum", "stratum_size": "size"}, "4 PSUs were sampled"),
        ({}, {"stratum_size": "size"}, "one positive number for each stratum"),
        ({}, {"psu": "psu", "sampling": "poisson"}, "has no psu"),
        ({}, {"population": -1}, "positive number"),
        ({}, {"weight": [1, 2]}, "name of one column"),
        ({}, {"replicates": ["psu", "size"]}, "columns and their type"),
        (
            {"w": 500},
            {"replicates": md.Replicates("psu|size", "brr"), "nonrespondent_weights": None},
            "full weights",
        ),
    ],
)
def test_a_bad_design_is_named(changes, design, words):
    with pytest.raises(md.PymdamError, match=words):
        sample(changes=changes, **{"nonrespondent_weights": "adjusted"} | design)


@pytest.mark.parametrize(
    ("changes", "design", "kind"),
    [
        ({"w": 10}, {"nonrespondent_weights": "adjusted"}, "weights replaced"),
        ({"w": 10}, {"population": 800}, "weights and population differ"),
        ({}, {"nonrespondent_weights": "remainder", "population": 161}, "small remainder"),
        (
            {"w": 10, "psu": [1, 1, 2, 2, 1, 1, 1, 1]},
            {"strata": "stratum", "psu": "psu"},
            "lonely PSU",
        ),
    ],
)
def test_a_doubtful_design_draws_a_warning(changes, design, kind):
    log = Log()
    sample(changes=changes, log=log, **design)
    assert [event.kind for event in log.events if event.warning] == [kind]
