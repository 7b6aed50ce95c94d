"""Completed data as DataFrames, with their calibrated weights if wanted."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pymdam.common.arrays import Codes
from pymdam.common.checks import check_switches
from pymdam.errors import DataError
from pymdam.survey.columns import unused_name
from pymdam.survey.result import Result


def calibrated_name(result: Result) -> str:
    """The name of the column of calibrated weights."""
    return unused_name("calibrated_weight", result.survey.table.data.columns)


def completed_frame(result: Result, i: int | None, calibrated: bool = False) -> pd.DataFrame:
    """Imputation `i`, or the original data for None. It has the rows of `rows_of`."""
    check_switches(locals(), "calibrated")
    frame = result.original() if i is None else result.completed_data(i)
    if calibrated:
        from pymdam.inference.design.calibration import calibrated_weights

        frame[calibrated_name(result)] = (
            np.nan if i is None else calibrated_weights(result, i)[result.present(i)]
        )
    return frame


def rows_of(result: Result, i: int | None) -> Codes:
    """The survey's rows that imputation `i` has; for None, all."""
    return np.arange(len(result.survey)) if i is None else np.flatnonzero(result.present(i))


def long_blocks(
    result: Result, include_original: bool = False, calibrated: bool = False
) -> Iterator[pd.DataFrame]:
    """The blocks of mice's long format, one at a time. `.id` is the row's number, from 1."""
    check_switches(locals(), "include_original")
    for name in (".imp", ".id"):
        if name in result.survey.table.data.columns:
            raise DataError(f"the data have a column {name!r}, as the long format does. Rename it.")
    for number in range(0 if include_original else 1, len(result) + 1):
        frame = completed_frame(result, number - 1 if number else None, calibrated)
        frame.insert(0, ".id", rows_of(result, number - 1 if number else None) + 1)
        frame.insert(0, ".imp", number)
        yield frame
