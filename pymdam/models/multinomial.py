"""Logistic and multinomial logit regression, finite under separation and collinearity."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pymdam.common.arrays import Codes, Floats, totals_by
from pymdam.models.families import NO_EXTRAS, MultinomialFamily
from pymdam.models.linalg import covariance_root
from pymdam.models.newton import ROUNDING, SMALL, chunks, minimise
from pymdam.models.scaling import standardise

# For speed: beyond this many coefficients the whole Hessian costs more than it saves.
_MOST_FOR_NEWTON = 300
# The log odds of a level that no row has: nil in effect, but still finite.
_NEVER = -100.0


class Multinomial:
    """The negative log posterior of log(P(y = k) / P(y = 0)) = x'β_k, for k from 1.

    A point holds β_1, β_2 and so on. The normal prior, with `precision` for each column of `x`,
    is on each level's distance from the mean of all levels, so the base level does not
    matter. Sums over rows are done in the precision of `x`.
    """

    def __init__(self, x: Floats, y: Codes, levels: int, weights: Floats, precision: Floats):
        self.family, self.columns = MultinomialFamily(levels), x.T
        self.chosen = self.family.indicators(y).astype(x.dtype)
        self.weights = weights.astype(x.dtype, copy=False)
        self.precision = 2 * precision
        self.shape = (levels - 1, x.shape[1])
        self.noise = ROUNDING[x.itemsize]
        self._dtype: Any = x.dtype if math.prod(self.shape) > SMALL else float

    def start(self) -> Floats:
        """The point at which only the intercepts are fitted. A tenth of a row keeps them finite."""
        totals = (self.chosen @ self.weights).astype(float)
        point = np.zeros(self.shape)
        point[:, 0] = np.log((totals + 0.1) / (max(self.weights.sum() - totals.sum(), 0) + 0.1))
        return point.ravel()

    def slope(self, point: Floats) -> tuple[float, Floats]:
        slopes = point.reshape(self.shape)
        others = len(slopes)
        centred = slopes / 2 if others == 1 else slopes - slopes.sum(axis=0) / (others + 1)
        gradient = (centred * self.precision).ravel()
        value = float(gradient.dot(point)) / 2
        narrow = slopes.astype(self.columns.dtype)
        for rows in chunks(len(self.weights), sum(self.shape)):
            columns, weights = self.columns[:, rows], self.weights[rows]
            terms = self.family.terms(narrow @ columns, NO_EXTRAS, self.chosen[:, rows])
            value -= float(terms.log_density.dot(weights))
            gradient -= terms.gradient(columns, weights)
        return value, gradient

    def curvature(self, point: Floats) -> Floats:
        if len(point) <= _MOST_FOR_NEWTON or self.shape[0] == 1:
            return self.hessian(point)
        prior = np.diag(self.precision * (1 - 1 / self.family.levels)).astype(self._dtype)
        return sum((self.family.within_levels(*part) for part in self._parts(point)), prior)

    def hessian(self, point: Floats) -> Floats:
        """All second derivatives."""
        hessian, column = np.zeros(2 * self.shape, self._dtype), np.arange(self.shape[1])
        between = np.eye(self.shape[0]) - 1 / self.family.levels
        hessian[:, column, :, column] = self.precision[:, None, None] * between
        hessian = hessian.reshape(len(point), len(point))
        for columns, logits, weights in self._parts(point):
            hessian += self.family.information(columns, logits, NO_EXTRAS, self.chosen, weights)
        return hessian

    def _parts(self, point: Floats) -> Iterator[tuple[Floats, Floats, Floats]]:
        """The columns, logits and weights of each run of rows, in the curvature's precision."""
        slopes = point.reshape(self.shape).astype(self._dtype)
        for rows in chunks(len(self.weights), sum(self.shape)):
            columns = self.columns[:, rows].astype(self._dtype, copy=False)
            yield columns, slopes @ columns, self.weights[rows]


@dataclass(frozen=True, eq=False)
class MultinomialFit:
    """A posterior mode. Only the levels in `present` were fitted."""

    objective: Multinomial
    point: Floats
    back: Floats
    present: Codes
    levels: int
    converged: bool

    @cached_property
    def coefficients(self) -> Floats:
        """One row for each column of x, and one column for each level but level 0."""
        return self._unscaled(self.point)

    def draw(self, rng: np.random.Generator) -> Floats:
        """Coefficients from the normal approximation to their posterior."""
        if not self.point.size:
            return self.coefficients
        root = covariance_root(self.objective.hessian(self.point))
        return self._unscaled(self.point + root @ rng.standard_normal(len(self.point)))

    def _unscaled(self, point: Floats) -> Floats:
        every = np.zeros((len(self.back), self.levels))
        every[0] = _NEVER
        every[:, self.present[0]] = 0.0
        every[:, self.present[1:]] = self.back @ point.reshape(self.objective.shape).T
        return every[:, 1:] - every[:, :1]


def fit_multinomial(
    x: Floats,
    y: Codes,
    levels: int,
    weights: Floats | None = None,
    *,
    prior: float = 1.0,
) -> MultinomialFit:
    """Regress the codes `y`, from 0 to `levels` - 1, on `x`, with level 0 as the base.

    Parameters
    ----------
    x
        Rows by columns, on any scale. The first column is the intercept.
    weights
        How many observations each row counts as. Scale survey weights to the sample size.
    prior
        Multiplies the precision of the weak prior of `scaling.prior_precision`. Near 0, the
        fit is maximum likelihood. A level that no row has gets a probability of about 1e-44.
    """
    x, y = np.asarray(x, dtype=float), np.asarray(y, dtype=np.intp)
    weights = np.ones(len(y)) if weights is None else np.asarray(weights, dtype=float)
    totals = totals_by(y, weights, levels)
    present = np.argsort(-totals, kind="stable")[: np.count_nonzero(totals)]
    codes = np.zeros(levels, dtype=np.intp)
    codes[present] = np.arange(len(present))
    scaled, back, precision = standardise(x, weights)
    objective = Multinomial(scaled, codes[y], len(present), weights, max(prior, 1e-9) * precision)
    point = objective.start()
    if not point.size:
        return MultinomialFit(objective, point, back, present, levels, True)
    found = minimise(objective, point, tolerance=1e-8)
    return MultinomialFit(objective, found.point, back, present, levels, found.converged)


def multinomial_probabilities(x: Floats, coefficients: Floats) -> Floats:
    """Each row's probability of each level, level 0 included."""
    family = MultinomialFamily(coefficients.shape[1] + 1)
    return family.probabilities(coefficients.T @ x.T, NO_EXTRAS).T
