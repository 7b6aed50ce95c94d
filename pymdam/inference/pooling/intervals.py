"""Intervals that respect what an estimate can be: a share, or one of the data's values."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from pymdam.common.arrays import Bools, Floats
from pymdam.inference.pooling.rubin import Combined, barnard_rubin, t_quantile
from pymdam.inference.pooling.transforms import TRANSFORMS

INTERVALS = ("t", "logit", "korn-graubard")
# With fewer effective events than this, the logit interval covers too seldom.
_RARE = 10.0


@dataclass(frozen=True)
class Support:
    """What lies behind each estimate, as means over the imputations.

    `members` and `kish` are its domain's size and Kish's effective size, and `srs` its variance
    under simple random sampling. For a quantile, `below` and `above` are the squared distances
    to the ends of its own interval, and `least` and `most` the extreme values; otherwise NaN.
    `residual_df` is that of `Measured` where the domain's weights are unequal, else infinite.
    """

    members: Floats
    kish: Floats
    srs: Floats
    below: Floats
    above: Floats
    least: Floats
    most: Floats
    residual_df: Floats

    @classmethod
    def joined(cls, parts: Sequence[Support]) -> Support:
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))


def logit_interval(centre: Floats, half_widths: Floats) -> Floats:
    logit, inside = TRANSFORMS["logit"], (centre > 0) & (centre < 1) & (half_widths[1] > 0)
    share = np.where(inside, centre, 0.5)
    ends = logit.inverse(logit.forward(share) + np.nan_to_num(half_widths) * logit.slope(share))
    return np.where(inside, ends, np.clip(centre + half_widths, 0, 1))


def korn_graubard(
    combined: Combined, support: Support, level: float, capped: bool
) -> tuple[Floats, Bools]:
    """Clopper and Pearson's limits for the effective sample size (Korn and Graubard 1998).

    Also whether each share is rare. A share of 0 or 1 has Kish's size. If `capped`, no share has
    more, since a few events with small weights make the variance look too small.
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


def quantile_interval(
    combined: Combined, support: Support, df_complete: Floats, level: float
) -> Floats:
    """Woodruff's asymmetric interval, each side widened by the variance between imputations."""
    count = np.maximum(combined.count, 2)
    alone = t_quantile(barnard_rubin(count, 0.0 * count, df_complete), level)
    t = np.where(np.isnan(combined.df), alone, t_quantile(combined.df, level))
    added = (1 + 1 / count) * combined.between
    below, above = (t * np.sqrt(side / alone**2 + added) for side in (support.below, support.above))
    return np.clip(
        [combined.estimate - below, combined.estimate + above], support.least, support.most
    )
