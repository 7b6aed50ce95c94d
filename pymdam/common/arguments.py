"""The forms that the public functions' arguments may take, by the names that `help` shows."""

from __future__ import annotations

import os
from collections.abc import Callable, Hashable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any, TypedDict

import pandas as pd
from numpy.typing import ArrayLike

Columns = Hashable | Sequence[Hashable]
"""A column or an expression, or a list of them."""

NotApplicable = Mapping[Hashable, Any] | Sequence[Any] | bool
"""Codes, labels or ranges: by column, or for every column."""

ByImputation = ArrayLike | pd.DataFrame | Sequence[pd.Series | pd.DataFrame | Mapping[str, float]]
"""One entry for each imputation."""

MethodForItems = str | Mapping[str, Any] | Callable[..., ArrayLike]
"""A name, a name with options, or a function."""


class EstimatorOptions(TypedDict, total=False):
    """The keyword arguments of the estimators."""

    by: Columns
    where: str | None
    calibrate: bool | None
    level: float
    lonely_psu: str | None
    df: float | str | None
    interval: str | None
    calibration_bounds: Sequence[float] | None
    counts: bool
    q: float | Sequence[float]
    family: str
    offset: str | None
    exponentiate: bool


class RunOptions(TypedDict, total=False):
    """The keyword arguments of `impute` that the authors' entry points leave open."""

    items: Any
    seed: int | None
    jobs: int
    executor: Executor | None
    progress: bool | None
    checkpoint: str | os.PathLike[str] | None
