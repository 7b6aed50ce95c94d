"""The distributions of the joint models' regressions: log densities, slopes and draws.

`predictors` holds the linear predictors, one row for each equation and one column for each
record. `extras` are the parameters that multiply no column: cut points, or a spread.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pymdam.common.arrays import Floats, draw_levels

_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
_NO_EXTRAS = np.empty((0, 1))


class LogDensity(NamedTuple):
    """Each record's log density, and its derivatives by each predictor and each extra."""

    log_density: Floats
    slopes: Floats
    extra_slopes: Floats = _NO_EXTRAS


@dataclass(frozen=True)
class Family:
    """The distribution of an outcome with `levels` levels, coded from 0."""

    levels: int = 2
    link: str = "logit"

    @property
    def name(self) -> str:
        return f"{type(self).__name__.removesuffix('Family').lower()} {self.link}"

    @property
    def equations(self) -> int:
        return 1

    @property
    def extra_names(self) -> tuple[str, ...]:
        return ()

    def terms(self, predictors: Floats, extras: Floats, outcome: Floats) -> LogDensity:
        raise NotImplementedError

    def log_density(self, predictors: Floats, extras: Floats, outcome: Floats) -> Floats:
        return self.terms(predictors, extras, outcome).log_density

    def outcomes(self, predictors: Floats, extras: Floats) -> Iterator[tuple[Floats, Floats]]:
        """Outcomes and their probabilities, over which a sum is an expectation."""
        for level in range(self.levels):
            outcome = np.full(predictors.shape[1], float(level))
            yield outcome, np.exp(self.log_density(predictors, extras, outcome))

    def draw(self, predictors: Floats, extras: Floats, rng: np.random.Generator) -> Floats:
        probabilities = np.column_stack(
            [probability for _, probability in self.outcomes(predictors, extras)]
        )
        return draw_levels(probabilities, rng).astype(float)

    def reported(self, extras: Floats) -> Floats:
        """Draws of the extras, one to a row, on the scale of `extra_names`."""
        return extras


class BinaryFamily(Family):
    """Logistic or probit regression."""

    def terms(self, predictors: Floats, extras: Floats, outcome: Floats) -> LogDensity:
        sign = 2 * outcome - 1
        log_probability, slope = _log_cdf_and_slope(sign * predictors[0], self.link)
        return LogDensity(log_probability, (sign * slope)[None])

    def log_density(self, predictors: Floats, extras: Floats, outcome: Floats) -> Floats:
        return _log_cdf((2 * outcome - 1) * predictors[0], self.link)


class MultinomialFamily(Family):
    """Logits of each level against the first."""

    @property
    def equations(self) -> int:
        return self.levels - 1

    def terms(self, predictors: Floats, extras: Floats, outcome: Floats) -> LogDensity:
        chosen = outcome == np.arange(1, self.levels)[:, None]
        top = np.maximum(predictors.max(axis=0), 0)
        odds = np.exp(predictors - top)
        total = odds.sum(axis=0) + np.exp(-top)
        log_probability = (predictors * chosen).sum(axis=0) - top - np.log(total)
        return LogDensity(log_probability, chosen - odds / total)


class OrdinalFamily(Family):
    """P(outcome > k) = F(predictor - cut k): proportional odds, with the logit link.

    The first cut is 0, since the predictor has the intercept. The extras are the logs of the
    gaps between cuts, which keeps them in order.
    """

    @property
    def extra_names(self) -> tuple[str, ...]:
        return tuple(f"cut {k}" for k in range(2, self.levels))

    def terms(self, predictors: Floats, extras: Floats, outcome: Floats) -> LogDensity:
        gaps, codes = np.exp(extras), outcome.astype(np.intp)
        # Far cuts stand in for infinite ones, where the slopes would be 0 / 0.
        cuts = np.concatenate([[-1e3, 0], np.cumsum(gaps), [1e3 + gaps.sum()]])
        ends = predictors[0] - cuts[[codes, codes + 1]]
        # F(a) - F(b) = F(-b) - F(-a): take the form whose terms are not both near one.
        flipped = ends.sum(axis=0) > 0
        log_cdf, slope = _log_cdf_and_slope(np.where(flipped, -ends[::-1], ends), self.link)
        log_probability = log_cdf[0] + np.log(-np.expm1(log_cdf[1] - log_cdf[0]))
        densities = slope * np.exp(log_cdf - log_probability)
        below, above = np.where(flipped, densities[::-1], densities)
        first_moved = np.arange(1, self.levels - 1)[:, None]
        by_gap = above * (codes >= first_moved) - below * (codes > first_moved)
        return LogDensity(log_probability, (below - above)[None], by_gap * gaps[:, None])

    def reported(self, extras: Floats) -> Floats:
        return np.cumsum(np.exp(extras), axis=-1)


@dataclass(frozen=True)
class NormalFamily(Family):
    """Linear regression. Its extra is the log of the residual standard deviation."""

    levels: int = 0
    link: str = "linear"

    @property
    def extra_names(self) -> tuple[str, ...]:
        return ("sigma",)

    def terms(self, predictors: Floats, extras: Floats, outcome: Floats) -> LogDensity:
        precision = np.exp(-extras[0])
        residuals = (outcome - predictors) * precision
        squares = residuals * residuals
        log_density = -0.5 * squares[0] - (extras[0] + _LOG_ROOT_TWO_PI)
        return LogDensity(log_density, residuals * precision, squares - 1)

    def outcomes(self, predictors: Floats, extras: Floats) -> Iterator[tuple[Floats, Floats]]:
        """Three Gauss-Hermite points, which are exact for the products of two slopes."""
        for point, probability in ((-math.sqrt(3), 1 / 6), (0.0, 2 / 3), (math.sqrt(3), 1 / 6)):
            yield (
                predictors[0] + point * np.exp(extras[0]),
                np.full(predictors.shape[1], probability),
            )

    def draw(self, predictors: Floats, extras: Floats, rng: np.random.Generator) -> Floats:
        return predictors[0] + np.exp(extras[0]) * rng.standard_normal(predictors.shape[1])

    def reported(self, extras: Floats) -> Floats:
        return np.exp(extras)


def _log_cdf(points: Floats, link: str) -> Floats:
    if link == "probit":
        from scipy.special import log_ndtr

        return log_ndtr(points)
    return np.minimum(points, 0) - np.log(1 + np.exp(-np.abs(points)))


def _log_cdf_and_slope(points: Floats, link: str) -> tuple[Floats, Floats]:
    if link == "probit":
        log_cdf = _log_cdf(points, link)
        return log_cdf, np.exp(-0.5 * points * points - _LOG_ROOT_TWO_PI - log_cdf)
    # The cap keeps the odds finite; beyond it the log is the point itself, to rounding.
    capped = np.maximum(points, -700)
    odds = np.exp(-capped)
    total = 1 + odds
    return points - capped - np.log(total), odds / total
