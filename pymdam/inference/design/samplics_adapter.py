"""Design variances from samplics."""

from __future__ import annotations

import functools
import warnings
from typing import Any

import numpy as np

from pymdam.common.arrays import Codes, Floats

# samplics loops over the strata, searches every PSU for each of them, and needs dense totals.
_MOST_STRATA = 500
_MOST_SEARCHED = 20_000_000
_MOST_CELLS = 2_000_000


def is_available() -> bool:
    return module() is not None


def is_practical(psu_counts: Codes, columns: int) -> bool:
    """Whether samplics is quick enough for strata with these numbers of PSUs."""
    strata, psus = len(psu_counts), int(psu_counts.sum())
    quick = strata <= _MOST_STRATA and strata * psus <= _MOST_SEARCHED
    return quick and psus * columns <= _MOST_CELLS


def between_psus(totals: Floats, strata: Codes, fpc: Floats) -> Floats:
    """The covariance of the sums of PSU `totals`. A stratum with one PSU adds nothing.

    `fpc` is each stratum's factor 1 - n / N, which is what samplics calls fpc.
    """
    # The public method takes one variable at a time and gives no covariance between
    # variables, so this calls the method beneath it. samplics will have no further release.
    return (
        module()
        .TaylorEstimator(module().PopParam.total)
        ._taylor_variance(
            y_score=totals,
            samp_weight=np.ones(len(totals)),
            stratum=strata,
            psu=np.empty(0),
            ssu=np.empty(0),
            fpc=dict(enumerate(fpc)),
            skipped_strata=np.flatnonzero(np.bincount(strata) == 1),
        )
    )


def between_replicates(deviations: Floats, scales: Floats) -> list[float]:
    """The variance of each column, from each replicate's deviation from the centre."""
    samplics = module()
    # One unit with the value 1, whose replicate weights are the deviations, has them as totals.
    estimator = samplics.ReplicateEstimator(samplics.RepMethod.bootstrap, samplics.PopParam.total)
    one = np.ones(1)
    return [estimator._variance(one, row[None], scales, one, 0.0, True) for row in deviations.T]


@functools.cache
def module() -> Any:
    """samplics; or None where it cannot be imported."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            import samplics
    except Exception:  # an archived package can fail in any way beside newer dependencies
        return None
    return samplics
