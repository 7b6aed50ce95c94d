"""The normal linear model, with more or less of its uncertainty."""

from __future__ import annotations

import numpy as np

from pymdam.common.arrays import Codes, Floats
from pymdam.errors import listing
from pymdam.items.native.visit import Visit
from pymdam.items.rules.admissible import DrawCells
from pymdam.models.linear import LinearFit, fit_linear
from pymdam.survey.columns import Column


def deterministic(visit: Visit) -> DrawCells:
    """mice's "norm.predict": the fitted value."""
    observed, missing = visit.model_matrices()
    return normal(visit, missing @ least_squares(visit, observed, visit.data.y).coefficients, 0.0)


def stochastic(visit: Visit) -> DrawCells:
    """mice's "norm.nob": the fitted value and a normal residual."""
    observed, missing = visit.model_matrices()
    fit = least_squares(visit, observed, visit.data.y)
    return normal(visit, missing @ fit.coefficients, fit.sigma)


def bayesian(visit: Visit) -> DrawCells:
    """mice's "norm": coefficients and σ are drawn too."""
    (observed, missing), y = visit.model_matrices(), visit.data.y
    coefficients, sigma = draw_parameters(visit, observed, y, least_squares(visit, observed, y))
    return normal(visit, missing @ coefficients, sigma)


def bootstrap(visit: Visit) -> DrawCells:
    """mice's "norm.boot": coefficients and σ come from a (Bayesian) bootstrap."""
    observed, missing = visit.model_matrices()
    fit = _refit(visit, observed, visit.data.y)
    return normal(visit, missing @ fit.coefficients, fit.sigma)


def least_squares(visit: Visit, x: Floats, y: Floats) -> LinearFit:
    """The fit, with the survey weights if the visit asks for them."""
    data = visit.data
    kept = visit.kept_fit("linear") if y is data.y else None
    fit = kept or fit_linear(x, y, data.weights if data.weighted else None)
    if y is data.y and visit.phase == "pilot":
        visit.starts["linear"] = fit
    if len(fit.kept) < x.shape[1] and visit.phase == "last":
        # An indicator of "not applicable" is expected to repeat its filter.
        owners = [
            None if data.design >= set(term.names) or j == term.width - term.optional else term
            for term in data.predictors
            for j in range(term.width)
        ]
        dropped = dict.fromkeys(owners[j - 1] for j in np.setdiff1d(range(x.shape[1]), fit.kept))
        if labels := [term.label for term in dropped if term is not None]:
            names = listing(labels)
            visit.note("collinear", f"was fitted without redundant columns of {names}.")
    return fit


def draw_parameters(visit: Visit, x: Floats, y: Floats, fit: LinearFit) -> tuple[Floats, float]:
    """From the posterior; or with survey weights, from a bootstrap, as the design requires.

    Before the last pass, the posterior widened by the design effect stands in for that.
    """
    if not visit.data.weighted or visit.phase != "last":
        return fit.draw(visit.rng, visit.data.design_effect)
    again = _refit(visit, x, y)
    return again.coefficients, again.sigma


def _refit(visit: Visit, x: Floats, y: Floats) -> LinearFit:
    weights = visit.bootstrap_weights()
    return fit_linear(x, y, weights * (len(weights) / weights.sum()))


def normal(visit: Visit, means: Floats, sigma: float) -> DrawCells:
    """Normal draws, truncated to the bounds and to what the column's dtype can hold."""
    column, (lower, upper) = visit.data.column, visit.limits()
    lower, upper = np.maximum(lower, column.limits[0]), np.minimum(upper, column.limits[1])
    if column.whole:
        lower, upper = np.ceil(lower) - 0.5, np.floor(upper) + 0.5

    def draw(cells: Codes) -> Floats:
        centre, low, high = means[cells], lower[cells], upper[cells]
        drawn = centre + sigma * visit.rng.standard_normal(len(cells))
        outside = ((drawn < low) | (drawn > high)) & (low < high)
        if sigma > 0 and outside.any():
            from scipy.stats import truncnorm

            ends = [(end - centre)[outside] / sigma for end in (low, high)]
            tails = truncnorm.ppf(visit.rng.random(len(ends[0])), *ends)
            drawn[outside] = centre[outside] + sigma * tails
        return in_dtype(column, drawn)

    return draw


def in_dtype(column: Column, drawn: Floats) -> Floats:
    """Whole numbers within the dtype's range, if the column holds only whole ones."""
    return np.clip(np.rint(drawn), *column.limits) + 0.0 if column.whole else drawn
