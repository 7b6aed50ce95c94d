"""Marks on estimates that need care, and the warning that announces them."""

from __future__ import annotations

import numpy as np

from pymdam.common.arrays import Bools, Floats
from pymdam.common.events import warn
from pymdam.errors import EstimateWarning
from pymdam.inference.pooling.result import FIXED, Pooled

NEVER = "empty or undefined in every imputation"
UNIDENTIFIED = "not identified: a level is empty, terms are collinear, or it separates the outcome"
SOMETIMES = "empty or undefined in some imputations, and pooled over the others"
SOMETIMES_EMPTY = "empty in some imputations, which count as 0"
ONE_PSU = "rests on a single unit or PSU, so the standard error is too small"
NO_SPREAD = "does not vary in the sample, so the standard error of 0 says little"
NO_ERROR = "too near the end of the distribution for a standard error"
REPLICATES = "undefined under some replicate weights, so the standard error is too small"
SOME_SAMPLES = "undefined in some bootstrap samples, so the standard error may be too small"
NOISE_DOMINATES = (
    "too few bootstrap samples to take out the noise of imputing; use more, or a larger m"
)
ALL_LONELY = "every stratum of the domain has one PSU, so there is no variance to average"
NO_DF = (
    "the model has more coefficients than the design has degrees of freedom, so its intervals and "
    "tests rest on 1; use fewer terms, or give df"
)
REBASED = "a factor's base level is absent from this domain, so its first level there is the base"
UNSTABLE = "too unstable to publish: an effective sample under 30, or too wide an interval"

_QUIET = (FIXED, NO_SPREAD, NEVER, UNSTABLE)

# The standards of the US National Center for Health Statistics for shares (Parker et al. 2017): the
# least effective sample, the width of an interval that always fails, the width that always passes,
# and in between, the greatest width relative to the share.
_LEAST_EFFECTIVE = 30
_WIDE = 0.3
_NARROW = 0.05
_WIDE_FOR_ITS_SIZE = 1.3
# The limit on the relative standard error that those standards replaced, which suits an amount.
_MOST_RELATIVE_ERROR = 0.3


def definedness(draws: Floats) -> tuple[Bools, Bools]:
    """Which estimates are defined in some imputation, and which of those not in every one."""
    count = np.isfinite(draws).sum(axis=0)
    return count > 0, (count > 0) & (count < len(draws))


def unstable(pooled: Pooled) -> Bools:
    """Shares that fail the standards of Parker et al. (2017), and their like for other estimates.

    Those fail with an effective sample under 30, or with a relative standard error above 30% unless
    they can be negative.
    """
    assert pooled.support is not None
    estimate, width, support = pooled.estimate, pooled.ci_high - pooled.ci_low, pooled.support
    effective = np.where(np.isnan(pooled.n_effective), support.kish, pooled.n_effective)
    few = (np.minimum(effective, support.members) < _LEAST_EFFECTIVE) & np.isfinite(support.kish)
    of_share = (width >= _WIDE) | (
        (width > _NARROW) & (width > _WIDE_FOR_ITS_SIZE * estimate) & (estimate > 0)
    )
    of_amount = ~support.signed & (pooled.se > _MOST_RELATIVE_ERROR * estimate)
    wide = np.where(pooled.proportions, of_share, of_amount)
    return (few | wide) & ~pooled.flags[FIXED] & np.isfinite(estimate)


def warn_of(pooled: Pooled) -> None:
    """One warning for each kind of flag, other than those that the figures make plain."""
    for text, rows in pooled.flags.items():
        if text not in _QUIET and rows.any():
            first, *others = np.flatnonzero(rows).tolist()
            more = f" (and {len(others):,} more)" if others else ""
            warn(f"{pooled.terms.describe(first)}{more}: {text}.", EstimateWarning)
