"""The distributions of a regression's outcome: log likelihood, score and information.

The item chains, the estimators and the joint models all fit these. Records run along the last
axis of every array:

- `design` has a row for each column of the model matrix;
- `predictors` has a row for each linear predictor: the coefficients times `design`;
- `extras` are the parameters that multiply no column: cut points, or a spread.

Parameters are ordered as each equation's coefficients in turn, and then the extras. The logit
families work in the precision of `predictors`, so a chain can use single precision.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pymdam.common.arrays import Bools, Codes, Floats, draw_levels
from pymdam.models.newton import chunks

Outcome = NDArray[Any]
"""Numbers, or the codes of levels as integers or as floats."""

NO_EXTRAS = np.empty(0)
_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
# Numerical limits. exp(60) fits in single precision, and exp(-60) is lost beside 1 in double.
_LARGEST_LOGIT = 60
# Stands for the infinite cuts at both ends of a scale, where a difference would be inf - inf.
_FAR = 1e30


class LogDensity(NamedTuple):
    """Each record's log density, and its derivatives by each predictor and each extra."""

    log_density: Floats
    slopes: Floats
    extra_slopes: Floats | None = None

    def gradient(self, design: Floats, weights: Floats) -> Floats:
        """The score of the weighted log likelihood."""
        gradient = ((self.slopes * weights) @ design.T).ravel()
        if self.extra_slopes is None:
            return gradient
        return np.concatenate([gradient, self.extra_slopes @ weights])

    def scores(self, design: Floats) -> Floats:
        """Each record's own score: parameters by records."""
        scores = (self.slopes[:, None] * design).reshape(-1, design.shape[1])
        return scores if self.extra_slopes is None else np.vstack([scores, self.extra_slopes])


@dataclass(frozen=True)
class Family:
    """The distribution of an outcome with `levels` levels, coded from 0.

    A new family needs only `terms`. The rest follows from it, unless a closed form is faster.
    """

    kind: ClassVar[str]
    extra_names: ClassVar[tuple[str, ...]] = ()
    levels: int = 2
    link: str = "logit"

    @property
    def equations(self) -> int:
        return 1

    def terms(self, predictors: Floats, extras: Floats, outcome: Outcome) -> LogDensity:
        raise NotImplementedError

    def log_density(self, predictors: Floats, extras: Floats, outcome: Outcome) -> Floats:
        return self.terms(predictors, extras, outcome).log_density

    def outcomes(self, predictors: Floats, extras: Floats) -> Iterator[tuple[Floats, Floats]]:
        """Outcomes and their probabilities, over which a sum is an expectation."""
        for level in range(self.levels):
            outcome = np.full(predictors.shape[1], float(level))
            yield outcome, np.exp(self.log_density(predictors, extras, outcome))

    def probabilities(self, predictors: Floats, extras: Floats) -> Floats:
        """Levels by records."""
        return np.array([probability for _, probability in self.outcomes(predictors, extras)])

    def draw(self, predictors: Floats, extras: Floats, rng: np.random.Generator) -> Floats:
        return draw_levels(self.probabilities(predictors, extras).T, rng).astype(float)

    def information(
        self, design: Floats, predictors: Floats, extras: Floats, outcome: Outcome, weights: Floats
    ) -> Floats:
        """Fisher's information: Σ w E[s s'], where s is a record's score and w >= 0 its weight."""
        total = np.zeros(())
        for possible, probabilities in self.outcomes(predictors, extras):
            scores = self.terms(predictors, extras, possible).scores(design)
            scores *= np.sqrt(weights * probabilities)
            total = total + scores @ scores.T
        return total

    def reported(self, extras: Floats) -> Floats:
        """Draws of the extras, one to a row, on the scale of `extra_names`."""
        return extras


class BinaryFamily(Family):
    """P(y = 1) = F(η), where F is the logistic or the normal distribution function."""

    kind = "binary"

    def terms(self, predictors: Floats, extras: Floats, outcome: Outcome) -> LogDensity:
        sign = 2 * outcome - 1
        points = sign * predictors[0]
        if self.link == "logit":
            log_cdf, slope = _logistic(points)
        else:
            log_cdf = _log_normal_cdf(points)
            slope = _normal_density_over(points, log_cdf)
        return LogDensity(log_cdf, (sign * slope)[None])

    def log_density(self, predictors: Floats, extras: Floats, outcome: Outcome) -> Floats:
        points = (2 * outcome - 1) * predictors[0]
        if self.link == "logit":
            return np.minimum(points, 0) - np.log(1 + np.exp(-np.abs(points)))
        return _log_normal_cdf(points)


class MultinomialFamily(Family):
    """log(P(y = k) / P(y = 0)) = η_k, for k from 1.

    With p the probabilities, the score of η_k is 1(y = k) - p_k. The information between η_k
    and η_l is p_k (1(k = l) - p_l), whatever the outcome.
    """

    kind = "multinomial"

    @property
    def equations(self) -> int:
        return self.levels - 1

    def terms(self, predictors: Floats, extras: Floats, outcome: Outcome) -> LogDensity:
        """`outcome` holds codes, or the `indicators` that a fit has made of them once."""
        chosen = outcome if outcome.ndim == 2 else self.indicators(outcome)
        shares, log_total = _softmax(predictors)
        own = predictors[0] * chosen[0] if len(chosen) == 1 else (predictors * chosen).sum(axis=0)
        own -= log_total
        return LogDensity(own, np.subtract(chosen, shares, out=shares))

    def indicators(self, outcome: Outcome) -> Bools:
        """A row for each level but level 0."""
        return outcome == np.arange(1, self.levels, dtype=outcome.dtype)[:, None]

    def probabilities(self, predictors: Floats, extras: Floats) -> Floats:
        shares, log_total = _softmax(predictors)
        return np.concatenate([np.exp(-log_total)[None], shares])

    def information(
        self, design: Floats, predictors: Floats, extras: Floats, outcome: Outcome, weights: Floats
    ) -> Floats:
        blocks = self.within_levels(design, predictors, weights)
        if len(blocks) == 1:
            return blocks[0]
        shares = _softmax(predictors)[0] * np.sqrt(weights, dtype=predictors.dtype)
        size, each = len(blocks) * len(design), np.arange(len(blocks))
        total = np.zeros((size, size), blocks.dtype)
        for rows in chunks(len(weights), size):
            spread = (shares[:, None, rows] * design[:, rows]).reshape(size, -1)
            total -= spread @ spread.T
        total.reshape(2 * blocks.shape[:2])[each, :, each, :] = blocks
        return total

    def within_levels(self, design: Floats, predictors: Floats, weights: Floats) -> Floats:
        """The diagonal blocks of the information, one for each equation."""
        shares = _softmax(predictors)[0]
        scaled = (design * root for root in np.sqrt(np.abs(shares * (1 - shares) * weights)))
        return np.array([one @ one.T for one in scaled])


class OrdinalFamily(Family):
    """P(y <= k) = F(c_k - η): proportional odds (McCullagh 1980), or the ordered probit.

    The extras are the `levels` - 1 increasing cuts c. A record lies u = c_y - η below its upper
    cut and v = η - c_(y-1) above its lower one, so its likelihood is F(u) - F(-v). For the logit
    that equals F(u) F(v) (1 - exp(c_(y-1) - c_y)), in which nothing is lost to cancellation.
    """

    kind = "ordinal"

    def terms(self, predictors: Floats, extras: Floats, outcome: Outcome) -> LogDensity:
        codes = outcome.astype(np.intp, copy=False)
        ends, widths = self._ends(predictors, extras, codes)
        if self.link == "logit":
            logs, by_end = _logistic(ends)
            between = -np.expm1(-widths)
            log_density = logs[0] + logs[1] + np.log(between).take(codes)
            slopes = by_end[1] - by_end[0]
            by_end += (np.exp(-widths) / between).take(codes)
        else:
            # F(u) - F(-v) = F(v) - F(-u): take the form whose terms are not both near one.
            first, second = _log_normal_cdf(ends.min(axis=0)), _log_normal_cdf(-ends.max(axis=0))
            log_density = first + np.log(-np.expm1(second - first))
            by_end = _normal_density_over(ends, log_density)
            slopes = by_end[1] - by_end[0]
        return LogDensity(log_density, slopes[None], self._by_cut(codes, by_end[0], -by_end[1]))

    def probabilities(self, predictors: Floats, extras: Floats) -> Floats:
        if self.link != "logit":
            return super().probabilities(predictors, extras)
        below = 0.5 + 0.5 * np.tanh((extras[:, None] - predictors) / 2)
        return np.maximum(np.diff(below, axis=0, prepend=0.0, append=1.0), 0)

    def information(
        self, design: Floats, predictors: Floats, extras: Floats, outcome: Outcome, weights: Floats
    ) -> Floats:
        """For the logit, the observed information, which R's ``polr`` and ``svyolr`` use too."""
        if self.link != "logit":
            return super().information(design, predictors, extras, outcome, weights)
        codes = outcome.astype(np.intp, copy=False)
        ends, widths = self._ends(predictors, extras, codes)
        tails = _logistic(ends)[1]
        upper, lower = tails * (1 - tails) * weights
        at_cuts, steps = self._by_cut(codes, upper, lower), np.diff(np.eye(len(extras)), axis=0)
        totals = np.bincount(codes, weights, self.levels)
        bends = (totals * np.exp(-widths) / np.expm1(-widths) ** 2)[1:-1]
        of_cuts = np.diag(at_cuts.sum(axis=1)) + (steps.T * bends) @ steps
        mixed = -(at_cuts @ design.T)
        return np.block([[(design * (upper + lower)) @ design.T, mixed.T], [mixed, of_cuts]])

    def _ends(self, predictors: Floats, extras: Floats, codes: Codes) -> tuple[Floats, Floats]:
        """Each record's u and v, and the distance between each level's two cuts."""
        cuts = np.concatenate([(-_FAR,), extras, (_FAR,)])
        ends = np.array([cuts[1:], -cuts[:-1]], predictors.dtype).take(codes, axis=1)
        ends[0] -= predictors[0]
        ends[1] += predictors[0]
        return ends, (cuts[1:] - cuts[:-1]).astype(predictors.dtype)

    def _by_cut(self, codes: Codes, upper: Floats, lower: Floats) -> Floats:
        """Cuts by records: `upper` at a record's upper cut, `lower` at its lower one, else 0."""
        table, places = np.zeros((self.levels + 1) * len(codes), upper.dtype), np.arange(len(codes))
        places += codes * len(codes)
        table[places], table[len(codes) :][places] = lower, upper
        return table.reshape(self.levels + 1, -1)[1:-1]


@dataclass(frozen=True)
class NormalFamily(Family):
    """y ~ N(η, σ²). Its extra is log σ."""

    kind, extra_names = "normal", ("sigma",)
    levels: int = 0
    link: str = "linear"

    def terms(self, predictors: Floats, extras: Floats, outcome: Outcome) -> LogDensity:
        precision = np.exp(-extras[0])
        residuals = (outcome - predictors) * precision
        squares = residuals * residuals
        log_density = -0.5 * squares[0] - (extras[0] + _LOG_ROOT_TWO_PI)
        return LogDensity(log_density, residuals * precision, squares - 1)

    def outcomes(self, predictors: Floats, extras: Floats) -> Iterator[tuple[Floats, Floats]]:
        """Three Gauss-Hermite points, which are exact for the products of two scores."""
        for point, probability in ((-math.sqrt(3), 1 / 6), (0.0, 2 / 3), (math.sqrt(3), 1 / 6)):
            outcome = predictors[0] + point * np.exp(extras[0])
            yield outcome, np.full(len(outcome), probability)

    def draw(self, predictors: Floats, extras: Floats, rng: np.random.Generator) -> Floats:
        return predictors[0] + np.exp(extras[0]) * rng.standard_normal(predictors.shape[1])

    def reported(self, extras: Floats) -> Floats:
        return np.exp(extras)


def _softmax(logits: Floats) -> tuple[Floats, Floats]:
    """The probabilities of all levels but the base, and the log of the sum of the odds."""
    large = logits.max(initial=0) > _LARGEST_LOGIT
    shift = np.maximum(logits.max(axis=0), 0) if large else 0.0
    odds = np.exp(logits - shift if large else logits)
    total = (odds[0] if len(odds) == 1 else odds.sum(axis=0)) + (np.exp(-shift) if large else 1)
    odds /= total
    np.log(total, out=total)
    return odds, total + shift if large else total


def _logistic(points: Floats) -> tuple[Floats, Floats]:
    """log F and its slope 1 - F, for the logistic F. Far below 0, log F is the point itself."""
    capped = np.maximum(points, -_LARGEST_LOGIT)
    odds = np.exp(-capped)
    total = 1 + odds
    return points - capped - np.log(total), odds / total


def _log_normal_cdf(points: Floats) -> Floats:
    from scipy.special import log_ndtr

    return log_ndtr(points)


def _normal_density_over(points: Floats, log_divisor: Floats) -> Floats:
    return np.exp(-0.5 * points * points - _LOG_ROOT_TWO_PI - log_divisor)
