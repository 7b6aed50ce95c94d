"""Chain means and variances, R-hat, and when to warn."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from statistics import NormalDist

import numpy as np
import pandas as pd

from pymdam.common.arrays import Floats
from pymdam.common.events import Log
from pymdam.errors import ConvergenceWarning, listing

STATISTICS = ("mean", "variance")
# The share of healthy runs that may draw a warning, whatever their number of variables.
_FALSE_ALARMS = 0.002
# A chain counts as healthy up to this correlation between iterations. Five leave 8% of its start.
_HEALTHY_AUTOCORRELATION = 0.6
# The customary limit (Gelman et al., Bayesian Data Analysis). With many long chains, a smaller
# R-hat can be significant and still harmless.
_LEAST_RHAT = 1.1


def summary(imputed: Floats) -> tuple[float, float]:
    """The mean and variance of one variable's imputed cells, encoded, at one iteration."""
    if not imputed.size:
        return math.nan, math.nan
    mean = float(imputed.sum()) / len(imputed)
    if math.isnan(mean):
        return summary(imputed[~np.isnan(imputed)])
    deviations = imputed - mean
    return mean, float(deviations @ deviations) / (len(imputed) - 1 or math.nan)


def gelman_rubin(means: Floats) -> float:
    """Gelman and Rubin's (1992) R-hat over the later half of chains by iterations.

    With n iterations, R-hat² = 1 - 1/n + (variance of the chains' means) / (mean variance within).
    """
    late = _later_half(means)
    if min(late.shape) < 2 or np.ptp(late) == 0:
        return math.nan
    within, between = late.var(axis=1, ddof=1).mean(), late.mean(axis=1).var(ddof=1)
    return math.sqrt(1 - 1 / late.shape[1] + between / within) if within > 0 else math.inf


def convergence_tables(
    names: Sequence[Hashable], traces: Floats, log: Log
) -> dict[str, pd.DataFrame]:
    """The tables "convergence" and "rhat", from chains by iterations by variables by statistics.

    A few iterations give a noisy R-hat, so it draws a warning only when it is beyond what
    healthy chains would show in one run in 500. So does a drift that all chains share.
    """
    labels = np.array([str(name) for name in names], dtype=object)
    ordered = traces.transpose(2, 3, 0, 1)
    variable, statistic, chain, iteration = np.indices(ordered.shape).reshape(4, -1)
    long = {
        "variable": labels[variable],
        "statistic": np.array(STATISTICS, dtype=object)[statistic],
        "chain": chain + 1,
        "iteration": iteration + 1,
        "value": ordered.ravel(),
    }
    rhats = [gelman_rubin(means) for means in ordered[:, 0]]
    normal = NormalDist().inv_cdf(1 - _FALSE_ALARMS / 2 / max(len(names), 1))
    apart, drifting = [], []
    largest = _largest_healthy(len(traces), traces.shape[1] - traces.shape[1] // 2, normal)
    for name, means, value in zip(names, ordered[:, 0], rhats, strict=True):
        if value > largest and _varied(means):
            apart.append(name)
        elif _drifts(means, normal):
            drifting.append(name)
    for fault, found in (("disagree", apart), ("were still drifting at the end", drifting)):
        if found:
            message = (
                f"The chains for {listing(found, most=20)} {fault}. If some variables determine "
                "another, declare it derived or leave it out. If they are skipped together, keep "
                "Items(terms='adaptive', schedule='adaptive'). Otherwise raise iterations."
            )
            name = found[0] if len(found) == 1 else ""
            log.warn("items", "convergence", message, name, ConvergenceWarning)
    rhat_table = pd.DataFrame({"variable": labels, "rhat": np.array(rhats, dtype=float)})
    return {"convergence": pd.DataFrame(long), "rhat": rhat_table}


def _later_half(means: Floats) -> Floats:
    late = means[:, means.shape[1] // 2 :]
    return late[~np.isnan(late).any(axis=1)]


def _varied(means: Floats) -> bool:
    """A few cells of a categorical variable repeat their mean too often to be judged."""
    late = _later_half(means)
    return len(np.unique(late)) >= min(late.size, 5)


def _largest_healthy(chains: int, length: int, normal: float) -> float:
    """A high quantile of R-hat for stationary AR(1) chains, from the F distribution."""
    if min(chains, length) < 2:
        return math.inf
    lags = np.abs(np.subtract.outer(np.arange(length), np.arange(length)))
    between = float(np.mean(_HEALTHY_AUTOCORRELATION**lags))
    within = (1 - between) * length / (length - 1)
    ratio = between / within * _f_quantile(chains - 1, chains * (length - 1), normal)
    return max(math.sqrt(1 - 1 / length + ratio), _LEAST_RHAT)


def _drifts(means: Floats, normal: float) -> bool:
    """Whether the last step, in all chains alike, was larger than their spread."""
    late = _later_half(means)
    if len(late) < 3 or late.shape[1] < 2:
        return False
    steps = late[:, -1] - late[:, -2]
    noise = float(steps.var(ddof=1)) / len(steps) * _f_quantile(1, len(steps) - 1, normal)
    return bool(noise > 0 and steps.mean() ** 2 > max(noise, late[:, -1].var(ddof=1)))


def _f_quantile(top: int, bottom: int, normal: float) -> float:
    """Paulson's (1942) approximation, at the tail of a standard normal deviate."""
    a, b = 2 / (9 * top), 2 / (9 * bottom)
    lead = (1 - b) ** 2 - normal**2 * b
    if lead <= 0:
        return math.inf
    half = (1 - a) * (1 - b)
    return ((half + math.sqrt(half**2 - lead * ((1 - a) ** 2 - normal**2 * a))) / lead) ** 3
