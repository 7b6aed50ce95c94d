"""The normal linear model, with more or less of its uncertainty.

1. Weights: the survey weights if asked for, times a Bayesian bootstrap's for "norm.boot".
2. Fit y = x'β + σε by least squares, without redundant columns. For "norm", the chain then draws
   β and σ from their posterior (Rubin 1987, p. 167).
3. Draw x'β + σε, with ε standard normal and truncated to the bounds. "norm.predict" has σ = 0.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pymdam.common.arrays import Floats
from pymdam.errors import listing
from pymdam.items.native.steps import FitAndDraw, FitData, Notes, Start
from pymdam.models.draws import truncated_normal
from pymdam.models.linear import LinearFit, fit_linear


def fit(x: Floats, y: Floats, weights: Floats | None, start: Start) -> LinearFit:
    return fit_linear(x, y, None if weights is None else weights * (len(y) / weights.sum()))


def _fit_without_residuals(x: Floats, y: Floats, weights: Floats | None, start: Start) -> LinearFit:
    return replace(fit(x, y, weights, start), sigma=0.0)


def draw(fit: LinearFit, x_new: Floats, rng: np.random.Generator, *limits: Floats) -> Floats:
    return normal(x_new @ fit.coefficients, fit.sigma, rng, *limits)


def normal(
    means: Floats, sigma: float, rng: np.random.Generator, low: Floats, high: Floats
) -> Floats:
    """Truncated normal draws. Most lie within their limits at once, and need no more work."""
    drawn = means + sigma * rng.standard_normal(len(means))
    outside = ((drawn < low) | (drawn > high)) & (low < high)
    if sigma > 0 and outside.any():
        drawn[outside] = truncated_normal(means[outside], sigma, low[outside], high[outside], rng)
    return drawn


def review(fit: LinearFit, data: FitData) -> Notes:
    """Name the predictors that lost a column.

    The design's columns and an indicator of "not applicable" are expected to repeat others.
    """
    if len(fit.kept) < len(data.columns):
        owners = [
            None if data.design >= set(term.names) or j == term.width - term.optional else term
            for term in data.predictors
            for j in range(term.width)
        ]
        dropped = [owners[j - 1] for j in np.setdiff1d(range(len(data.columns)), fit.kept)]
        if labels := [term.label for term in dict.fromkeys(dropped) if term is not None]:
            yield "collinear", f"was fitted without redundant columns of {listing(labels)}."


POSTERIOR = FitAndDraw(fit, draw, "posterior", review=review, reusable=True)
BAYESIAN = replace(POSTERIOR, truncates=True, rounded=True)
BOOTSTRAP = replace(BAYESIAN, uncertainty="bootstrap", reusable=False)
STOCHASTIC = replace(BOOTSTRAP, uncertainty="none")
DETERMINISTIC = replace(STOCHASTIC, fit=_fit_without_residuals)
