"""Weighted quantiles within domains, with Woodruff's standard errors."""

from __future__ import annotations

import numpy as np

from pymdam.common.arrays import Codes, Floats
from pymdam.inference.pooling import flags
from pymdam.inference.pooling.rubin import t_quantile
from pymdam.inference.statistics.base import Measured, Weighting
from pymdam.inference.statistics.descriptive import DomainStatistic, Mean, divide


class Quantile(DomainStatistic):
    """The least value at which the weighted distribution function reaches `probability`.

    Its standard error is Woodruff's (1952), as by default in R survey's ``svyquantile``:

    1. Take an interval at `level` for the share at or below the quantile.
    2. Map its ends back through the distribution function.
    3. Divide the distance between them by 2 t.
    """

    in_r, no_error_flag = "quantile", flags.NO_ERROR

    @staticmethod
    def unit(term: str) -> str:
        return term.rpartition(" p")[0]

    def __init__(
        self, domains: Codes, count: int, values: Floats, probability: float, level: float
    ) -> None:
        super().__init__(domains, count, values)
        self.probability, self.level = probability, level
        order = np.lexsort((self.columns[0], domains))
        self._members = np.split(order, np.cumsum(np.bincount(domains, minlength=count)))[:count]

    def estimate(self, weights: Floats) -> Floats:
        return self._invert(weights, np.full((self.count, 1), self.probability))[:, 0]

    def measure(self, weighting: Weighting) -> tuple[Measured, Floats]:
        quantiles = self.estimate(weighting.weights)
        below = self.columns[0] <= self.per_row(quantiles)
        shares, covariance = weighting.measure(Mean(self.domains, self.count, below * 1.0))
        spread = np.sqrt(covariance.diagonal())
        t = t_quantile(weighting.scheme.quantile_df(self.domains, self.count), self.level)
        ends = shares.estimates[:, None] + np.outer(t * spread, [-1, 1])
        low, high = self._invert(weighting.weights, ends).T
        slopes = np.where(spread == 0, 0.0, divide((high - low) / (2 * t), spread))
        least, most = self._invert(weighting.weights, np.tile([0.0, 1.0], (self.count, 1))).T
        limits = np.fmax(low, least), np.fmin(high, most), least, most
        measured = shares._replace(estimates=quantiles, srs=shares.srs * slopes**2, ends=limits)
        return measured, covariance * np.outer(slopes, slopes)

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
