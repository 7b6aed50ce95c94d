"""Shared by the tests of item imputation."""

import numpy as np
import pandas as pd
import pytest

import pymdam as md


@pytest.fixture(params=["native", pytest.param("mice", marks=pytest.mark.r)])
def engine(request):
    return request.param


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.fixture
def gaps(rng):
    """Empties a random share of some columns, in a copy."""

    def blank(data, *names, share=0.2):
        data = pd.DataFrame(data).copy()
        for name in names or data.columns:
            data[name] = data[name].mask(rng.random(len(data)) < share)
        return data

    return blank


@pytest.fixture(scope="session")
def run():
    """Imputes items with the options of `Items`, and checks what must always hold."""

    def impute(data, engine="native", *, m=2, given=None, **options):
        before, given = data.copy(), {"seed": 1, **(given or {})}
        if "nonrespondent" not in given:
            flagged = data.copy()
            flagged["_unit"] = 0
            given["nonrespondent"] = "_unit"
        else:
            flagged = data
        result = md.impute(flagged, items=md.Items(engine, **options), m=m, **given)
        pd.testing.assert_frame_equal(data, before)
        may_be_empty = {*(options.get("only_if") or ()), *(options.get("derived") or ())}
        for completed in result:
            pd.testing.assert_index_equal(completed.index, data.index)
            for name in given.get("variables", data.columns):
                seen = data[name].notna().to_numpy()
                pd.testing.assert_series_equal(completed[name][seen], data[name][seen])
                assert name in may_be_empty or completed[name].notna().all(), name
        return result

    return impute


@pytest.fixture(scope="session")
def events():
    """The kinds of event that a result records for one variable."""
    return lambda result, name: set(result.events.kind[result.events.variable == str(name)])
