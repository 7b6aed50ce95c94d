"""Pool the user's own analysis of each completed data set."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pymdam.errors import EstimateError, OptionError
from pymdam.inference.analysis import VarianceMode
from pymdam.inference.completed_data import completed_frame
from pymdam.inference.design.schemes import scheme_of
from pymdam.inference.pooling.given_estimates import pool
from pymdam.inference.pooling.result import Pooled
from pymdam.inference.pooling.rubin import check_several
from pymdam.survey.result import Result


def analyse_each(
    result: Result,
    mode: VarianceMode,
    function: Callable[[pd.DataFrame], Any],
    calibrate: bool,
    df: float | None,
    transform: Any,
    level: float,
) -> Pooled:
    if not callable(function):
        raise OptionError(
            "analyse needs a function of one completed DataFrame, such as "
            f"lambda frame: smf.ols('y ~ x', frame).fit(), not {function!r:.80}."
        )
    if mode == "rubin":
        check_several(len(result))
    outputs = [_unpack(function(analysis_frame(result, i, calibrate))) for i in range(len(result))]
    estimates, variances, residual_df = zip(*outputs * (2 if len(result) == 1 else 1), strict=True)
    if df is None:
        df = min(scheme_of(result.survey).design_df, *residual_df)
    pooled = pool(estimates, variances, df, transform=transform, level=level)
    note = "The variances are the function's own: they allow for the design only if it does."
    return replace(pooled, notes=[*pooled.notes, note])


def analysis_frame(result: Result, i: int, calibrate: bool) -> pd.DataFrame:
    """A completed data set. With `calibrate`, its weight column is calibrated too."""
    frame = completed_frame(result, i, calibrate)
    if calibrate and (weight := result.survey.design.weight) is not None:
        frame[weight] = frame.iloc[:, -1].to_numpy()
    return frame


def _unpack(output: Any) -> tuple[Any, Any, float]:
    """Estimates, their covariance, and their own degrees of freedom."""
    if hasattr(output, "params") and hasattr(output, "cov_params"):
        estimates, covariance = output.params, output.cov_params()
        if np.ndim(estimates) == 2:  # a multinomial model has a column for each outcome
            names = getattr(covariance, "index", None)
            estimates = pd.Series(np.ravel(estimates, order="F"), names)
        return estimates, covariance, getattr(output, "df_resid", None) or np.inf
    if isinstance(output, tuple | list) and len(output) == 2:
        return output[0], output[1], np.inf
    raise EstimateError(
        "the function must return (estimates, covariance) or a fitted statsmodels result, not "
        f"a {type(output).__name__}. For a statistic with no variance formula, use "
        "pymdam.bootstrap."
    )
