"""Design variances from samplics."""

from __future__ import annotations

import functools
import os
import warnings
from typing import Any

import numpy as np

from pymdam.common.arrays import Codes, Floats
from pymdam.common.checks import check_choice

# Sizes for speed alone. samplics loops over the strata, searches every PSU for each of them, and
# needs dense totals.
_MOST_STRATA = 500
_MOST_SEARCHED = 20_000_000
_MOST_CELLS = 2_000_000


def is_chosen(psu_counts: Codes, columns: int) -> bool:
    """Whether samplics is to give the variances: by default, wherever it is quick enough."""
    engine = os.environ.get("PYMDAM_VARIANCE") or "auto"
    check_choice("PYMDAM_VARIANCE", engine, ("auto", "samplics", "builtin"))
    strata, psus = len(psu_counts), int(psu_counts.sum())
    quick = strata <= _MOST_STRATA and strata * psus <= _MOST_SEARCHED
    suits = engine == "auto" and quick and psus * columns <= _MOST_CELLS
    return (suits or engine == "samplics") and module() is not None


def between_psus(totals: Floats, strata: Codes, fpc: Floats) -> Floats:
    """The covariance of the sums of PSU `totals`. A stratum with one PSU adds nothing.

    `fpc` is each stratum's factor 1 - n / N, which is what samplics calls fpc.
    """
    # The public method takes one variable at a time and gives no covariance between
    # variables, so this calls the method beneath it. pyproject.toml therefore caps the version.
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
