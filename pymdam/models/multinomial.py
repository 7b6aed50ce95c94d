"""Logistic and multinomial logit regression, finite under separation and collinearity."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pymdam.common.arrays import Codes, Floats, totals_by
from pymdam.models.newton import ROUNDING, SMALL, chunks, minimise
from pymdam.models.scaling import standardise

# Beyond this many coefficients the whole Hessian costs more than it saves.
_MOST_FOR_NEWTON = 300
_NEVER = -100.0


class Multinomial:
    """The negative log posterior of log(P(y = k) / P(y = 0)) = x'β_k, for k from 1.

    A point holds β_1, β_2 and so on. The normal prior, with `precision` for each column of `x`,
    is on each level's distance from the mean of all levels, so the base level does not
    matter. Sums over rows are done in the precision of `x`.
    """

    def __init__(self, x: Floats, y: Codes, levels: int, weights: Floats, precision: Floats):
        self.columns = x.T
        self.chosen = (y == np.arange(1, levels, dtype=y.dtype)[:, None]).astype(x.dtype)
        self.weights = weights.astype(x.dtype, copy=False)
        self.precision = 2 * precision
        self.shape = (levels - 1, x.shape[1])
        self.noise = ROUNDING[x.itemsize]
        self._dtype: Any = x.dtype if math.prod(self.shape) > SMALL else float

    def start(self) -> Floats:
        """The point at which only the intercepts are fitted."""
        totals = (self.chosen @ self.weights).astype(float)
        point = np.zeros(self.shape)
        point[:, 0] = np.log((totals + 0.1) / (max(self.weights.sum() - totals.sum(), 0) + 0.1))
        return point.ravel()

    def slope(self, point: Floats) -> tuple[float, Floats]:
        slopes = point.reshape(self.shape)
        others = len(slopes)
        centred = slopes / 2 if others == 1 else slopes - slopes.sum(axis=0) / (others + 1)
        gradient = centred * self.precision
        value = float(gradient.ravel().dot(point)) / 2
        narrow = slopes.astype(self.columns.dtype)
        for rows in chunks(len(self.weights), sum(self.shape)):
            columns, chosen = self.columns[:, rows], self.chosen[:, rows]
            logits = narrow @ columns
            shares, losses = _softmax(logits)
            logits *= chosen
            losses -= logits[0] if others == 1 else logits.sum(axis=0)
            value += float(losses.dot(self.weights[rows]))
            shares -= chosen
            shares *= self.weights[rows]
            gradient += shares @ columns.T
        return value, gradient.ravel()

    def curvature(self, point: Floats) -> Floats:
        if len(point) <= _MOST_FOR_NEWTON or self.shape[0] == 1:
            return self.hessian(point)
        levels = self.shape[0] + 1
        prior = np.diag(self.precision * (1 - 1 / levels)).astype(self._dtype)
        return self._blocks(point) + prior

    def hessian(self, point: Floats) -> Floats:
        """All second derivatives."""
        (others, width), slopes = self.shape, point.reshape(self.shape).astype(self._dtype)
        hessian = np.zeros((others, width, others, width), self._dtype)
        if others > 1:
            for rows in chunks(len(self.weights), len(point)):
                columns = self.columns[:, rows].astype(self._dtype, copy=False)
                shares = _softmax(slopes @ columns)[0]
                shares *= np.sqrt(self.weights[rows], dtype=self._dtype)
                spread = (shares[:, None] * columns).reshape(len(point), -1)
                hessian -= (spread @ spread.T).reshape(hessian.shape)
        each, column = np.arange(others), np.arange(width)
        hessian[each, :, each, :] = self._blocks(point)
        between = np.eye(others) - 1 / (others + 1)
        hessian[:, column, :, column] += self.precision[:, None, None] * between
        return hessian.reshape(len(point), len(point))

    def _blocks(self, point: Floats) -> Floats:
        """The likelihood's second derivatives within each level."""
        blocks = np.zeros((*self.shape, self.shape[1]), self._dtype)
        slopes = point.reshape(self.shape).astype(self._dtype)
        for rows in chunks(len(self.weights), sum(self.shape)):
            columns = self.columns[:, rows].astype(self._dtype, copy=False)
            shares = _softmax(slopes @ columns)[0]
            for block, spread in zip(blocks, shares * (1 - shares), strict=True):
                scaled = columns * np.sqrt(np.abs(spread * self.weights[rows]))
                block += scaled @ scaled.T
        return blocks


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
        return self._unscaled(self.point + self._root @ rng.standard_normal(len(self.point)))

    @cached_property
    def _root(self) -> Floats:
        if not self.point.size:
            return np.empty((0, 0))
        return np.linalg.inv(np.linalg.cholesky(self.objective.hessian(self.point))).T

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
    start: Floats | None = None,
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
    start
        The `coefficients` of an earlier fit.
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
    if start is not None:
        every = np.column_stack([np.zeros(len(back)), start])[:, present]
        used = np.diag(back) > 0
        warm = np.zeros(objective.shape)
        warm[:, used] = np.linalg.solve(back[used][:, used], (every[:, 1:] - every[:, :1])[used]).T
        point = min(point, warm.ravel(), key=lambda one: objective.slope(one)[0])
    found = minimise(objective, point, tolerance=1e-8)
    return MultinomialFit(objective, found.point, back, present, levels, found.converged)


def multinomial_probabilities(x: Floats, coefficients: Floats) -> Floats:
    """Each row's probability of each level, level 0 included."""
    others, log_total = _softmax(coefficients.T @ x.T)
    return np.concatenate([np.exp(-log_total)[None], others]).T


def _softmax(logits: Floats) -> tuple[Floats, Floats]:
    """The probabilities of all levels but the base, and the log of the sum of the odds."""
    large = logits.max(initial=0) > 60
    shift = np.maximum(logits.max(axis=0), 0) if large else 0.0
    odds = np.exp(logits - shift if large else logits)
    total = (odds[0] if len(odds) == 1 else odds.sum(axis=0)) + (np.exp(-shift) if large else 1)
    odds /= total
    np.log(total, out=total)
    return odds, total + shift if large else total
