"""Split R-hat and effective sample size, on normal scores of ranks (Vehtari et al. 2021)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pymdam.common.arrays import Floats
from pymdam.common.events import Log
from pymdam.errors import ConvergenceWarning

# At this R-hat, a tenth of the variance lies between the chains' halves: 1 - 1 / 1.05².
_MOST_RHAT = 1.05
# With fewer, the Monte Carlo error of a posterior mean exceeds a tenth of the posterior's sd.
_LEAST_ESS = 100


def chain_summary(draws: Floats, names: Sequence[str]) -> pd.DataFrame:
    """One row for each parameter, from draws by chain, sweep and parameter."""
    pooled = draws.reshape(-1, len(names))
    low, median, high = np.quantile(pooled, [0.025, 0.5, 0.975], axis=0)
    scores = _normal_scores(_halves(draws))
    spreads = _normal_scores(_halves(np.abs(draws - median)))
    return pd.DataFrame(
        {
            "parameter": list(names),
            "mean": pooled.mean(axis=0),
            "sd": pooled.std(axis=0, ddof=1),
            "low": low,
            "high": high,
            "rhat": np.maximum(_rhat(scores), _rhat(spreads)),
            "ess": _effective_size(scores),
        }
    )


def warn_if_poor(summary: pd.DataFrame, log: Log) -> None:
    """Name the worst parameter when chains disagree, or hold little information."""
    poor = summary[~((summary["rhat"] <= _MOST_RHAT) & (summary["ess"] >= _LEAST_ESS))]
    if len(poor):
        worst = poor.sort_values("ess", na_position="first").iloc[0]
        log.warn(
            "model",
            "poor convergence",
            f"For {len(poor)} of {len(summary)} parameters, split R-hat is above {_MOST_RHAT} or "
            f"the effective sample size is below {_LEAST_ESS}. The worst is "
            f"{worst['parameter']!r}, with {worst['rhat']:.2f} and {worst['ess']:.0f}. Raise "
            "iterations, or simplify that model.",
            category=ConvergenceWarning,
        )


def _halves(draws: Floats) -> Floats:
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: Floats) -> Floats:
    from scipy.special import ndtri

    ranks = pd.DataFrame(draws.reshape(-1, draws.shape[2])).rank().to_numpy()
    return ndtri((ranks - 3 / 8) / (len(ranks) + 1 / 4)).reshape(draws.shape)


def _variances(draws: Floats) -> tuple[Floats, Floats]:
    """Within chains, and over all of them. Both are NaN for a parameter that never moved."""
    length = draws.shape[1]
    within = np.where(np.ptp(draws, axis=1).any(axis=0), draws.var(axis=1, ddof=1).mean(0), np.nan)
    return within, within * (length - 1) / length + draws.mean(axis=1).var(axis=0, ddof=1)


def _rhat(draws: Floats) -> Floats:
    within, total = _variances(draws)
    return np.sqrt(total / within)


def _effective_size(draws: Floats) -> Floats:
    """Autocorrelations are summed in pairs, while those stay positive and fall (Geyer 1992)."""
    chains, length, _ = draws.shape
    spectrum = np.fft.rfft(draws - draws.mean(axis=1, keepdims=True), 2 * length, axis=1)
    covariances = np.fft.irfft((np.abs(spectrum) ** 2).mean(axis=0), axis=0)[:length] / length
    within, total = _variances(draws)
    correlations = 1 - (within - covariances) / total
    correlations[0] = 1
    pairs = correlations[0 : length - 1 : 2] + correlations[1:length:2]
    time = 2 * np.minimum.accumulate(pairs, axis=0).clip(min=0).sum(axis=0) - 1
    count = chains * length
    return np.where(np.isnan(within), np.nan, count / np.maximum(time, 1 / np.log10(count)))
