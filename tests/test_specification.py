"""The Python calls, the job file and the flags offer the same options."""

import inspect
from dataclasses import fields

import pytest

import pymdam as md
from pymdam.specification import OPTIONS, DataOptions
from tests.released import interface

DATA_OPTIONS = {field.name for field in fields(DataOptions)}


def test_the_job_has_the_keywords_of_impute():
    parameters = inspect.signature(md.impute).parameters.values()
    keywords = {one.name for one in parameters if one.kind is one.KEYWORD_ONLY}
    assert DATA_OPTIONS <= set(OPTIONS["job"]) == keywords - {"executor"}


@pytest.mark.parametrize("function", [md.bootstrap, md.from_mids])
def test_the_other_calls_take_the_data_options_and_no_others(function):
    assert set(inspect.signature(function).parameters) >= DATA_OPTIONS
    with pytest.raises(TypeError, match="fraem"):
        function("survey.csv", len, fraem="age")


@pytest.mark.parametrize(
    ("part", "kind"), [("design", md.Design), ("replicates", md.Replicates), ("items", md.Items)]
)
def test_the_flags_of_a_table_are_fields_of_its_class(part, kind):
    assert set(OPTIONS[part]) <= {field.name for field in fields(kind)}


def test_every_data_option_is_a_flag():
    flags = set(interface.commands()["impute"]["flags"])
    assert {f"--{name.replace('_', '-')}" for name in DATA_OPTIONS} <= flags
