"""The variance of estimates that were imputed again in each bootstrap sample."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pymdam.common.arrays import Codes, Floats
from pymdam.inference.pooling.rubin import Combined, centred, inverse_covariance


@dataclass(frozen=True, eq=False)
class Bootstrapped:
    """Estimates by replicate, imputation and term, with NaN where one is undefined.

    The first "replicate" is the sample itself. With one imputation, the estimate is the
    sample's and the variance is that over replicates (Shao and Sitter 1996). With m of 2 or
    more, the estimate is the mean over B replicates, and a one-way analysis of variance gives
    it ``(1 + 1 / B) (MSB - MSW) / m + MSW / (B m)`` (von Hippel and Bartlett 2021).
    `inflation` multiplies the variance, for strata that could not be resampled.
    """

    estimates: Floats
    df_complete: float
    inflation: float = 1.0

    @cached_property
    def combined(self) -> Combined:
        m, (mean, across, inside) = self.estimates.shape[1], self._deviations
        count = np.isfinite(self.estimates[1:]).all(axis=1).sum(axis=0)
        b = np.where(count > 1, count, np.nan)
        spread, unknown = (across**2).sum(axis=0) / (b - 1), np.full(len(b), np.nan)
        if m == 1:
            variance, df = spread * self.inflation, np.minimum(b - 1, self.df_complete)
            sample = self.estimates[0, 0]
            return Combined(sample, variance, variance, unknown, df, unknown, unknown, count)
        noise = (inside**2).sum(axis=(0, 1)) / (b * (m - 1))
        first, second = (1 + 1 / b) * spread, noise / m * ~self.noise_dominates
        variance = (first - second) * self.inflation
        uncertainty = first**2 / (b - 1) + second**2 / (b * (m - 1))
        df = (first - second) ** 2 / np.where(uncertainty == 0, np.nan, uncertainty)
        df = np.minimum(np.where(uncertainty == 0, b - 1, df), self.df_complete)
        fmi = np.minimum(noise / np.where(variance == 0, 1.0, variance), 1)
        resampling = (spread - second) * self.inflation
        return Combined(mean, variance, resampling, noise, df, fmi, np.sqrt(spread / b), count)

    @cached_property
    def noise_dominates(self) -> np.ndarray:
        """Where imputation noise hides the sampling variance, and so is not taken off."""
        m, (_, across, inside) = self.estimates.shape[1], self._deviations
        noise = (inside**2).sum(axis=(0, 1)) / (m * max(m - 1, 1))
        return (noise > 0) & (noise >= (across**2).sum(axis=0))

    def covariance(self) -> Floats:
        m, (_, across, inside) = self.estimates.shape[1], self._deviations
        b = np.where(self.combined.count > 1, self.combined.count, np.nan)
        across = across * np.sqrt((1 + (m > 1) / b) / (b - 1))
        inside = inside.reshape(-1, len(b)) * ~self.noise_dominates / np.sqrt(b * m * max(m - 1, 1))
        return (across.T @ across - inside.T @ inside) * self.inflation

    def mapped(self, estimates: Floats, slopes: Floats) -> Bootstrapped:
        return replace(self, estimates=estimates)

    def differences(self, first: Codes, second: Codes) -> Bootstrapped:
        return replace(self, estimates=self.estimates[..., first] - self.estimates[..., second])

    def wald(self, positions: Codes) -> tuple[float, float]:
        """Hotelling's statistic, on the fewest degrees of freedom of the estimates."""
        estimate, size = self.combined.estimate[positions], len(positions)
        precision = inverse_covariance(self.covariance()[np.ix_(positions, positions)])
        df = float(self.combined.df[positions].min())
        left = max(df - size + 1, min(df, 1.0))
        return float(estimate @ precision @ estimate) * left / (df * size), left

    @cached_property
    def _deviations(self) -> tuple[Floats, Floats, Floats]:
        """The mean, the replicates' means about it, and the imputations about those."""
        draws = self.estimates[1:]
        draws = np.where(np.isfinite(draws).all(axis=1, keepdims=True), draws, np.nan)
        # An estimate that the margins fix differs between replicates only by rounding.
        high, low = (extreme.reduce(draws, axis=(0, 1)) for extreme in (np.fmax, np.fmin))
        fixed = (high - low <= 1e-12 * np.abs(high)) & np.isfinite(draws)
        means, inside = centred(np.where(fixed, high, draws).swapaxes(0, 1))
        return *centred(means), inside
