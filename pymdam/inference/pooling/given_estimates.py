"""Rubin's rules for estimates that were made elsewhere."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pymdam.common.arrays import Floats
from pymdam.common.checks import check_level
from pymdam.errors import EstimateError, OptionError, listing
from pymdam.inference.pooling.flags import NEVER, SOMETIMES, definedness, warn_of
from pymdam.inference.pooling.result import Pooled
from pymdam.inference.pooling.row_labels import RowLabels
from pymdam.inference.pooling.rubin import Average, check_several
from pymdam.inference.pooling.transforms import Function, as_transform

ByImputation: TypeAlias = ArrayLike | pd.DataFrame | Sequence[pd.Series | pd.DataFrame | Mapping]
"""One entry for each imputation."""


def pool(
    estimates: ByImputation,
    variances: ByImputation,
    df: float | Sequence[float] | None = None,
    *,
    transform: str | Sequence[Function] | None = None,
    names: Sequence[str] | None = None,
    level: float = 0.95,
) -> Pooled:
    """Pool estimates from m completed data sets by Rubin's rules.

    The estimate is their mean, and its variance ``W + (1 + 1 / m) B`` for the mean variance
    W and the variance B between the estimates (Rubin 1987). The degrees of freedom are
    Barnard and Rubin's (1999).

    Parameters
    ----------
    estimates
        One entry for each imputation: a number, a vector, a Series or a dictionary. Named
        estimates are aligned by name; one that some imputations lack is flagged.
    variances
        For each imputation the variances (not standard errors), or their covariance matrix.
    df
        The complete-data degrees of freedom. Default: infinite.
    transform
        Pool on another scale: "log", "logit", "fisher", or a function and its inverse. Give
        estimates and variances on their own scale; the results are on that scale too.
    names
        Names for estimates that have none.
    level
        The confidence level.

    Returns
    -------
    Pooled
        A row for each estimate.

    References
    ----------
    Rubin (1987), Multiple Imputation for Nonresponse in Surveys.

    Barnard and Rubin (1999), Biometrika 86, 948-955.

    Examples
    --------
    >>> import pymdam as md
    >>> pooled = md.pool([1.0, 2.0, 3.0], [1.0, 1.0, 1.0])
    >>> print(pooled.estimate, pooled.se.round(3))
    [2.] [1.528]
    """
    check_level(level)
    scale = as_transform(transform)
    each, spreads = _per_imputation(estimates, "estimates"), _per_imputation(variances, "variances")
    if len(each) != len(spreads):
        raise EstimateError(
            f"there are estimates from {len(each)} imputations and variances from "
            f"{len(spreads)}. Give one entry of each for every imputation."
        )
    check_several(len(each))
    named = [named_values(one, names) for one in each]
    terms = list(dict.fromkeys(name for labels, _ in named for name in labels))
    places = {name: j for j, name in enumerate(terms)}
    draws, average = np.full((len(each), len(terms)), np.nan), Average(len(terms))
    for i, ((labels, values), spread) in enumerate(zip(named, spreads, strict=True)):
        covariance = _covariance(spread, labels, np.isfinite(values), i)
        if scale is not None:
            with np.errstate(all="ignore"):
                moved, slopes = scale.forward(values), scale.slope(values)
            if (outside := np.isfinite(values) & ~np.isfinite(moved * slopes)).any():
                raise EstimateError(
                    f"the estimate {values[outside][0]:g} of imputation {i} cannot be "
                    "transformed. Use another transform, or none."
                )
            values, covariance = moved, covariance * np.outer(slopes, slopes)
        at, aligned = [places[name] for name in labels], np.zeros((len(terms),) * 2)
        draws[i, at], aligned[np.ix_(at, at)] = values, covariance
        average.add(draws[i], aligned)
    defined, partly = definedness(draws)
    pooled = Pooled(
        terms=RowLabels(terms, terms),
        draws=average.imputed(draws, _checked_df(df, len(terms))),
        level=level,
        notes=[f"Rubin's rules over {len(each)} imputations."],
        flags={NEVER: ~defined, SOMETIMES: partly},
        transform=scale,
    )
    warn_of(pooled)
    return pooled


def named_values(given: Any, names: Sequence[str] | None = None) -> tuple[list[str], Floats]:
    """The names and numbers in a number, a vector, a Series or a dictionary."""
    labels: Any = names
    if isinstance(given, Mapping | pd.Series):
        labels, given = list(given.keys()), [value for _, value in given.items()]
    values = _numbers(given, "estimates")
    if values.ndim > 1 or not values.size:
        raise EstimateError(
            f"the estimates of one data set have the shape {values.shape}. Give a number, a "
            "vector, a Series or a dictionary."
        )
    values = np.atleast_1d(values)
    if labels is None:
        labels = ["estimate"] if len(values) == 1 else range(len(values))
    labels = [", ".join(map(str, n)) if isinstance(n, tuple) else str(n) for n in labels]
    if len(set(labels)) != len(values) or len(labels) != len(values):
        raise EstimateError(
            f"{len(values)} estimates need as many different names, not {listing(labels)}."
        )
    return labels, values


def _checked_df(df: Any, size: int) -> Floats:
    """Complete-data degrees of freedom for each of `size` estimates."""
    values = _numbers(np.inf if df is None else df, "df", finite=False)
    if values.shape not in ((), (size,)) or not np.all(values > 0):
        raise OptionError(f"df must be a positive number, or one for each estimate, not {df!r}.")
    return np.full(size, values)


def _per_imputation(given: Any, role: str) -> list[Any]:
    if isinstance(given, pd.DataFrame):
        return [row for _, row in given.iterrows()]
    try:
        return list(given.values() if isinstance(given, Mapping) else given)
    except TypeError:
        raise EstimateError(f"{role} must have one entry for each imputation.") from None


def _numbers(given: Any, role: str, finite: bool = True) -> Floats:
    try:
        values = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise EstimateError(f"the {role} must be numbers, not {given!r:.80}.") from None
    if finite and np.isinf(values).any():
        raise EstimateError(f"one of the {role} is infinite. Use NaN for one that is undefined.")
    return values


def _covariance(given: Any, labels: list[str], defined: Any, i: int) -> Floats:
    """One imputation's covariance matrix, with NaN off the diagonal if that was not given."""
    size = len(labels)
    if isinstance(given, pd.DataFrame | pd.Series | Mapping):
        own = named_values(dict.fromkeys(given.keys(), 0))[0]
        given = list(given.values()) if isinstance(given, Mapping) else given
        values = _numbers(given, "variances")
        if set(own) == set(labels) and values.shape in ((size,), (size, size)):
            values = values[np.ix_(*[[own.index(name) for name in labels]] * values.ndim)]
        elif not any(names in (["estimate"], [*map(str, range(size))]) for names in (own, labels)):
            raise EstimateError(
                f"imputation {i} has estimates of {listing(labels)} and variances of "
                f"{listing(own)}. Give them the same names."
            )
    else:
        values = np.atleast_1d(_numbers(given, "variances"))
    if values.shape == (size,):
        values = np.where(np.eye(size, dtype=bool), values, np.nan)
    if values.shape != (size, size):
        raise EstimateError(
            f"imputation {i} has {size} estimates, and variances of the shape {values.shape}. "
            "Give one variance for each, or their covariance matrix."
        )
    if (bad := np.flatnonzero(defined & ~(values.diagonal() >= 0))).size:
        raise EstimateError(
            f"the variance of {labels[bad[0]]!r} is {values[bad[0], bad[0]]:g} in imputation {i}. "
            "A variance must be 0 or more."
        )
    return values
