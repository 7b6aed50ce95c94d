"""Intervals that respect what an estimate can be: a share, or one of the data's values."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pymdam.common.arrays import Bools, Floats
from pymdam.inference.pooling.rubin import Combined, barnard_rubin, centred, t_quantile
from pymdam.inference.pooling.transforms import TRANSFORMS

INTERVALS = ("t", "logit", "korn-graubard")
# With fewer effective events than this, the logit interval covers too seldom. In samples of 1,000
# with 1 to 30 expected events and log weights of sd 0.7, the least coverage was .928 without the
# rule, .937 at 5, .945 at 10 and .965 at 20, each from 4,000 samples.
_RARE = 10.0


@dataclass(frozen=True)
class Support:
    """What lies behind each estimate, as means over the imputations.

    `members` and `kish` are its domain's size and Kish's effective size, and `srs` its variance
    under simple random sampling. `residual_df` is that of `Measured` where the domain's weights are
    unequal, else infinite. It is `signed` if it could be negative. Quantiles have a `reach`.
    """

    members: Floats
    kish: Floats
    srs: Floats
    residual_df: Floats
    signed: Bools
    reach: Floats | None = None

    @classmethod
    def joined(cls, parts: Sequence[Support]) -> Support:
        fields = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*(None if one[0] is None else np.hstack(one) for one in fields))  # type: ignore[arg-type]


def logit_interval(centre: Floats, half_widths: Floats) -> Floats:
    """``expit(logit(p) ± t se / (p (1 - p)))``, by the delta method."""
    logit, inside = TRANSFORMS["logit"], (centre > 0) & (centre < 1) & (half_widths[1] > 0)
    share = np.where(inside, centre, 0.5)
    ends = logit.inverse(logit.forward(share) + np.nan_to_num(half_widths) * logit.slope(share))
    return np.where(inside, ends, np.clip(centre + half_widths, 0, 1))


def korn_graubard(
    combined: Combined, support: Support, level: float, capped: bool
) -> tuple[Floats, Bools]:
    """Clopper and Pearson's limits for the effective sample size (Korn and Graubard 1998).

    Also whether each share is rare.

    1. The effective size is ``p (1 - p) / variance``, or Kish's for a share of 0 or 1. If `capped`,
       it is at most Kish's, since a few events with small weights make the variance look too small.
    2. It shrinks by the squared ratio of t on the members less one, to t on the pooled df.
    3. The limits are the beta quantiles for ``size * p`` events in that many trials.
    """
    from scipy.special import betaincinv

    p, variance = combined.estimate.clip(0, 1), combined.variance
    with np.errstate(divide="ignore", invalid="ignore"):
        size = np.where(variance > 0, p * (1 - p) / variance, support.kish)
        size = np.minimum(size, support.kish) if capped else size
        rare = (size * np.minimum(p, 1 - p) < _RARE) & (size > 0)
        of_sample = t_quantile(np.maximum(support.members - 1, 1), level)
        size = size * np.minimum(of_sample / t_quantile(combined.df, level), 1) ** 2
        low = betaincinv(size * p, size * (1 - p) + 1, (1 - level) / 2)
        high = betaincinv(size * p + 1, size * (1 - p), (1 + level) / 2)
    ends = np.array([np.where(p == 0, 0.0, low), np.where(p == 1, 1.0, high)])
    return np.where(np.isinf(size), p, ends), rare


def quantile_reach(estimates: Floats, ends: Floats) -> Floats:
    """Four rows, from each imputation's `Measured.ends`.

    They are the mean squared distances from a quantile to the lower and to the upper end of its own
    interval, and the least and the greatest value in any imputation.
    """
    low, high, least, most = ends.swapaxes(0, 1)
    below, above = (centred((end - estimates) ** 2)[0] for end in (low, high))
    return np.array([below, above, np.fmin.reduce(least), np.fmax.reduce(most)])


def quantile_interval(
    combined: Combined, reach: Floats, df_complete: Floats, level: float
) -> Floats:
    """Woodruff's (1952) asymmetric interval, widened by the variance between imputations.

    1. On each side, the squared distance to Woodruff's end, over t², serves as the within variance.
    2. Add ``(1 + 1 / m) B``, and take the pooled t times the root.
    3. Keep the ends within the values of the data.
    """
    count = np.maximum(combined.count, 2)
    alone = t_quantile(barnard_rubin(count, 0.0 * count, df_complete), level)
    t = np.where(np.isnan(combined.df), alone, t_quantile(combined.df, level))
    below, above = t * np.sqrt(reach[:2] / alone**2 + (1 + 1 / count) * combined.between)
    return np.clip([combined.estimate - below, combined.estimate + above], reach[2], reach[3])
