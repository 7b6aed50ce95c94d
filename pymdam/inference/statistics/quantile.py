"""Weighted quantiles within domains, with Woodruff's standard errors."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pymdam.common.arrays import Codes, Floats
from pymdam.inference.pooling.rubin import t_quantile
from pymdam.inference.statistics.base import Measured, Weighting
from pymdam.inference.statistics.descriptive import DomainStatistic, Ratio, divide


class Quantile(DomainStatistic):
    """The least value at which the weighted distribution function reaches `probability`.

    An interval at `level` for the share at or below it is mapped back through the
    distribution function, and its width over 2 t is the standard error (Woodruff 1952).
    These are the defaults of R survey's ``svyquantile``.
    """

    def __init__(
        self, domains: Codes, count: int, values: Floats, probability: float, level: float
    ) -> None:
        super().__init__(domains, count, values)
        self.probability, self.level = probability, level
        order = np.lexsort((self.columns[0], domains))
        self._members = np.split(order, np.cumsum(np.bincount(domains, minlength=count)))[:count]

    def estimate(self, weights: Floats) -> Floats:
        return self._invert(weights, np.full((self.count, 1), self.probability))[:, 0]

    def measure(self, weighting: Weighting) -> Measured:
        quantiles = self.estimate(weighting.weights)
        below = self.columns[0] <= self.per_row(quantiles)
        shares = weighting.measure(Ratio(self.domains, self.count, below * 1.0))
        spread = np.sqrt(shares.covariance.diagonal())
        t = t_quantile(weighting.scheme.quantile_df(self.domains, self.count), self.level)
        ends = shares.estimates[:, None] + np.outer(t * spread, [-1, 1])
        low, high = self._invert(weighting.weights, ends).T
        slopes = np.where(spread == 0, 0.0, divide((high - low) / (2 * t), spread))
        covariance = shares.covariance * np.outer(slopes, slopes)
        least, most = self._invert(weighting.weights, np.tile([0.0, 1.0], (self.count, 1))).T
        ends = np.array([np.fmax(low, least), np.fmin(high, most), least, most])
        srs = shares.srs * slopes**2
        return replace(shares, estimates=quantiles, covariance=covariance, srs=srs, ends=ends)

    def _invert(self, weights: Floats, probabilities: Floats) -> Floats:
        found = np.full(probabilities.shape, np.nan)
        for domain, rows in enumerate(self._members):
            if rows.size:
                wanted, reached = probabilities[domain], np.cumsum(weights[rows])
                # With equal weights a probability often falls on a step, but for rounding.
                places = np.searchsorted(reached, (wanted - 1e-13) * reached[-1])
                values = self.columns[0][rows[np.minimum(places, rows.size - 1)]]
                found[domain] = np.where((wanted >= 0) & (wanted <= 1), values, np.nan)
        return found
