"""Rubin's rules on arrays."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from pymdam.common.arrays import Codes, Floats
from pymdam.errors import EstimateError

# The power in the floor of `barnard_rubin`. For m of 5 to 100 and 5 to 1,000 complete-data df, it
# leaves the published df as they are up to λ = 0.8. A power of 10 does so only up to 0.7, and one
# of 40 lets them fall to 1 before the floor acts.
_STEEPNESS = 20

# A size for memory alone: longer tables of estimates keep their variances only.
MOST_COVARYING = 2_000


@dataclass(frozen=True)
class Combined:
    """Pooled figures, one for each estimate. `count` is the draws in which it is defined."""

    estimate: Floats
    variance: Floats
    within: Floats
    between: Floats
    df: Floats
    fmi: Floats
    mc_error: Floats
    count: Codes


class Draws(Protocol):
    """Repeated estimates, with the rule that pools them."""

    @property
    def estimates(self) -> Floats: ...

    @property
    def combined(self) -> Combined: ...

    def covariance(self) -> Floats:
        """The total covariance, with NaN where it is not known."""

    def mapped(self, estimates: Floats, slopes: Floats) -> Draws:
        """The draws of a function of each estimate, given its values and its slopes."""

    def differences(self, first: Codes, second: Codes) -> Draws:
        """The draws of the estimates at `first` less those at `second`."""

    def wald(self, positions: Codes) -> tuple[float, float]:
        """The F statistic that these estimates are all zero, and its denominator's df."""


@dataclass(frozen=True, eq=False)
class RubinDraws:
    """Estimates from m completed data sets, m by k, with NaN where one is undefined.

    `within` is their mean variance, and `within_covariance` their mean covariance if known.
    """

    estimates: Floats
    within: Floats
    within_covariance: Floats | None
    df_complete: Floats

    @cached_property
    def combined(self) -> Combined:
        """Rubin's (1987) rules, for each estimate over the m imputations that define it.

        1. The estimate is their mean, and B their variance.
        2. The total variance is ``T = W + (1 + 1 / m) B``, for the mean `within` variance W.
        3. ``λ = (1 + 1 / m) B / T`` gives the degrees of freedom of Barnard and Rubin (1999).
        4. The fraction of missing information is ``λ + (1 - λ) 2 / (df + 3)``.
        """
        count = np.isfinite(self.estimates).sum(axis=0)
        estimate, deviations = centred(self.estimates)
        m = np.where(count > 1, count, np.nan)
        between = (deviations**2).sum(axis=0) / (m - 1)
        added = (1 + 1 / m) * between
        variance = self.within + added
        lambda_ = added / np.where(variance == 0, 1.0, variance)
        df = barnard_rubin(m, lambda_, self.df_complete)
        fmi = np.where(lambda_ == 0, 0.0, lambda_ + (1 - lambda_) * 2 / (df + 3))
        mc_error = np.sqrt(between / m)
        return Combined(estimate, variance, self.within, between, df, fmi, mc_error, count)

    def covariance(self) -> Floats:
        return self._within() + self.added_covariance()

    def added_covariance(self) -> Floats:
        """``(1 + 1 / m) B``."""
        m = np.where(self.combined.count > 1, self.combined.count, np.nan)
        scaled = centred(self.estimates)[1] * np.sqrt((1 + 1 / m) / (m - 1))
        return scaled.T @ scaled

    def mapped(self, estimates: Floats, slopes: Floats) -> RubinDraws:
        covariance = self._within() * np.outer(slopes, slopes)
        return RubinDraws(estimates, self.within * slopes**2, covariance, self.df_complete)

    def differences(self, first: Codes, second: Codes) -> RubinDraws:
        known = self.within_covariance
        exist = np.isfinite(self.within[first] + self.within[second])
        if known is None or np.isnan(known[first, second][exist]).any():
            raise _no_covariance()
        rows = known[first] - known[second]
        diagonal = np.arange(len(first))
        within = np.maximum(rows[diagonal, first] - rows[diagonal, second], 0)
        return RubinDraws(
            self.estimates[:, first] - self.estimates[:, second],
            within,
            rows[:, first] - rows[:, second] if len(first) <= MOST_COVARYING else None,
            np.minimum(self.df_complete[first], self.df_complete[second]),
        )

    def wald(self, positions: Codes) -> tuple[float, float]:
        """D1 of Li, Raghunathan and Rubin (1991), for k estimates q.

        1. The mean relative increase in variance is ``r = (1 + 1 / m) tr(B W⁻¹) / k``.
        2. The statistic is ``q' W⁻¹ q / (k (1 + r))``.
        """
        block, size = np.ix_(positions, positions), len(positions)
        within = self._within()[block]
        if np.isnan(within).any():
            raise _no_covariance()
        precision, estimate = inverse_covariance(within), self.combined.estimate[positions]
        riv = float(np.sum(self.added_covariance()[block] * precision)) / size
        statistic = float(estimate @ precision @ estimate) / (size * (1 + riv))
        df_between = size * (int(self.combined.count[positions].min()) - 1)
        return statistic, _d1_df(size, df_between, riv, float(self.df_complete[positions].min()))

    def _within(self) -> Floats:
        if self.within_covariance is not None:
            return self.within_covariance
        return np.where(np.eye(len(self.within), dtype=bool), self.within, np.nan)


def side_by_side(parts: Sequence[RubinDraws]) -> RubinDraws:
    """Several sets of estimates as one. The covariances between sets are not known."""
    if len(parts) == 1:
        return parts[0]
    within, covariance = np.concatenate([part.within for part in parts]), None
    if len(within) <= MOST_COVARYING:
        covariance, start = np.full((len(within),) * 2, np.nan), 0
        for part in parts:
            block = slice(start, start + len(part.within))
            start = block.stop
            covariance[block, block] = part._within()
    estimates = np.hstack([part.estimates for part in parts])
    return RubinDraws(estimates, within, covariance, np.concatenate([p.df_complete for p in parts]))


class Average:
    """The mean of covariance matrices, each entry over the draws that define its estimates."""

    def __init__(self, size: int) -> None:
        self._sum, self._count = np.zeros((size, size)), np.zeros((size, size))

    def add(self, estimates: Floats, covariance: Floats) -> None:
        both = np.outer(*[np.isfinite(estimates)] * 2)
        self._sum += np.where(both, covariance, 0.0)
        self._count += both

    def imputed(self, estimates: Floats, df_complete: Floats) -> RubinDraws:
        mean = self._sum / np.where(self._count == 0, np.nan, self._count)
        # A single data set stands for imputations that are all alike.
        estimates = estimates.repeat(2 if len(estimates) == 1 else 1, axis=0)
        return RubinDraws(estimates, mean.diagonal().copy(), mean, df_complete)


def centred(draws: Floats) -> tuple[Floats, Floats]:
    """The mean of the defined draws, and deviations that are exactly 0 if all are equal."""
    defined = np.isfinite(draws)
    count = defined.sum(axis=0)
    origin = np.fmax.reduce(draws, axis=0)
    shifted = np.where(defined, draws - origin, 0.0)
    offset = shifted.sum(axis=0) / np.maximum(count, 1)
    return origin + offset, (shifted - offset) * defined


def barnard_rubin(m: Any, lambda_: Any, df_complete: Any) -> Floats:
    """Degrees of freedom when `lambda_` of the variance is due to the missing data.

    1. Barnard and Rubin's (1999) are ``1 / (λ² / (m - 1) + 1 / (v (v + 1) / (v + 3) (1 - λ)))``,
       for v complete-data df.
    2. That falls to 0 as the within variance does, though nothing is then left for v to describe.
       So it has a floor: Satterthwaite's ``1 / (λ² / (m - 1) + (1 - λ)² / v)`` times a high power
       of λ, which counts only near 1 and there tends to m - 1.
    3. They are at least 1.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        between = lambda_**2 / (m - 1)
        published = 1 / (between + 1 / (_shrunk(df_complete) * (1 - lambda_)))
        floor = lambda_**_STEEPNESS / (between + (1 - lambda_) ** 2 / df_complete)
    return np.maximum(np.fmax(published, floor), 1.0)


def t_quantile(df: Floats, level: float) -> Floats:
    """What multiplies a standard error in a two-sided interval."""
    from scipy.special import stdtrit

    return stdtrit(np.minimum(df, 1e15), (1 + level) / 2)


def inverse_covariance(covariance: Floats) -> Floats:
    scale = np.outer(*[np.sqrt(covariance.diagonal())] * 2)
    if not scale.all() or np.linalg.eigvalsh(covariance / scale)[0] < 1e-11:
        raise EstimateError(
            f"these {len(covariance)} estimates cannot be tested together: one has no variance "
            "or follows from the others, or the design has too few PSUs. Test fewer terms."
        )
    return np.linalg.inv(covariance / scale) / scale


def check_several(m: int) -> None:
    if m < 2:
        raise EstimateError(
            "Rubin's rules need at least 2 imputations: one says nothing of the variance that "
            "imputing adds. Impute with a larger m, or use pymdam.bootstrap, which gives a "
            "variance for a single imputation."
        )


def _shrunk(df_complete: Floats | float) -> Floats | float:
    return df_complete * (1 - 2 / (df_complete + 3))


def _d1_df(size: int, df_between: int, riv: float, df_complete: float) -> float:
    """Reiter (2007) where his expansion holds; otherwise Barnard and Rubin's combination."""
    df_observed = float(_shrunk(df_complete))
    if riv == 0:
        return df_observed
    if df_between <= 4:
        df_large = df_between * (1 + 1 / size) * (1 + 1 / riv) ** 2 / 2
    else:
        df_large = 4 + (df_between - 4) * (1 + (1 - 2 / df_between) / riv) ** 2
        a = riv * df_between / (df_between - 2)
        two, four = df_observed - 2 * (1 + a), df_observed - 4 * (1 + a)
        if 0 < four < np.inf:
            terms = two / ((1 + a) ** 2 * four) + (8 * two / four + 4) / ((1 + a) * four)
            terms += 4 / (four * two) + 16 * two / four**3 + 8 / four**2
            return 4 + 1 / (1 / four + a**2 * terms / (df_between - 4))
    lambda_ = np.float64(riv / (1 + riv))
    return float(barnard_rubin(df_large * lambda_**2 + 1, lambda_, df_complete))


def _no_covariance() -> EstimateError:
    return EstimateError(
        "the covariance of these estimates is not known. It is kept among the domains and levels "
        "of one variable, in tables of up to 1,000 estimates, and where pool is given matrices. "
        "Ask for fewer domains, or estimate an expression such as 'a - b'."
    )
