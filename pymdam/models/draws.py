"""Random draws that NumPy and SciPy do not offer in this form."""

from __future__ import annotations

import numpy as np

from pymdam.common.arrays import Floats


def truncated_normal(
    mean: Floats, sd: Floats | float, low: Floats, high: Floats, rng: np.random.Generator
) -> Floats:
    """Draws by inverting the distribution function in logs, which holds far into a tail.

    SciPy's ``truncnorm`` does the same, but needs a positive `sd` and unequal bounds.
    """
    from scipy.special import log_ndtr, ndtri_exp

    scale = np.where(low > mean, -1.0, 1.0) * np.where(sd > 0, sd, 1.0)
    ends = log_ndtr((low - mean) / scale), log_ndtr((high - mean) / scale)
    point = rng.uniform(np.finfo(float).tiny, 1.0, len(mean))
    standard = ndtri_exp(
        np.logaddexp(ends[0] + np.log1p(-point), ends[1] + np.log(point)).clip(max=0)
    )
    return np.clip(np.where(sd > 0, mean + scale * standard, mean), low, high)
