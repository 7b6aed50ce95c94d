"""Python, the job file and the command line agree on the estimators and their options."""

import inspect

import pytest

import pymdam as md
from pymdam.common.arguments import SHARED, EstimatorOptions
from pymdam.inference.catalogue import ESTIMATORS
from pymdam.inference.estimates import Estimates
from pymdam.job.requests import options_of
from tests.inference.building import by_rule


def test_every_estimator_is_listed():
    methods = {name for name, _ in inspect.getmembers(Estimates, inspect.isfunction)}
    assert {name for name in methods if name[0] != "_"} - {"analyse"} == set(ESTIMATORS)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_every_option_has_its_flag(name):
    # The flag of a group of columns takes the second argument too.
    own = options_of(name)[ESTIMATORS[name].subject == "group" :]
    assert set(own) - {"by", *SHARED} == set(ESTIMATORS[name].options)
    assert set(own) <= set(EstimatorOptions.__annotations__)


def test_a_misspelt_option_is_refused_with_the_nearest(data):
    with pytest.raises(md.OptionError, match="Did you mean 'calibrate'"):
        by_rule(data).mean("y", calibrated=True)
