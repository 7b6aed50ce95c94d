"""Interval regression, for amounts that are known only by a bracket or a top code.

1. Weights: the survey weights times a Bayesian bootstrap's, for reported and bracketed amounts.
2. Fit a censored normal regression by maximum likelihood, on the Box-Cox scale that fits best.
3. Draw each bracketed amount from that normal, truncated to its bracket. In a bracket with enough
   reported amounts, move the draw to the reported one of the same rank.
4. Impute missing items without a bracket by "pmm". Bracketed amounts are donors too, so that any
   missing item can pass the top code.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pymdam.common.arrays import Floats
from pymdam.items.methods import pmm
from pymdam.items.native.steps import FitAndDraw, FitData
from pymdam.items.native.visit import Visit
from pymdam.items.rules.admissible import DrawCells, by_case
from pymdam.models.draws import truncated_normal

# Box-Cox powers: the log, the cube root and the amount itself.
_POWERS = (0.0, 1 / 3, 1.0)
# With a larger share of negative amounts, only the last of those is tried: logs would drop them.
_MOST_NEGATIVE = 0.02
# The ranks of this many reported amounts give a bracket's shape in steps of 5%.
_LEAST_IN_BRACKET = 20
# EM stops when a step moves the fit by this share of σ, far below its standard error; or gives up.
_TOLERANCE = 1e-5
_MOST_STEPS = 300


def impute(visit: Visit) -> DrawCells:
    data, (lower, upper) = visit.data, visit.limits(visit.rows)
    inside = (lower > data.y.min()) | (upper < data.y.max())
    if not inside.any():
        return pmm.impute(visit)
    rows, ends = np.append(data.observed_rows, visit.rows[inside]), (lower[inside], upper[inside])
    both = data.of_rows(rows, np.hstack([[data.y, data.y], ends]).T, visit.weights[rows])
    model, x_new = replace(visit, data=both, rows=visit.rows[inside]).parameters(_CENSORED)
    amounts = draw(model, x_new, visit.rng, data, *ends)
    donors = replace(both, y=np.append(data.y, amounts))
    matched = pmm.impute(replace(visit, data=donors, rows=visit.rows[~inside]))

    def candidates() -> Iterator[Floats]:
        yield amounts
        while True:
            yield draw(model, x_new, visit.rng, data, *ends)

    offers = candidates()
    return by_case(~inside * 1, [lambda cells: next(offers)[cells], matched])


@dataclass(frozen=True)
class _Fit:
    """A regression on the scale of one power. `centre` and `spread` describe the whole sample."""

    power: float
    coefficients: Floats
    sigma: float
    centre: float
    spread: float
    log_likelihood: float


def _forward(amounts: Floats, power: float) -> Floats:
    with np.errstate(divide="ignore"):
        return (
            amounts if power == 1 else np.log(amounts.clip(0)) if power == 0 else np.cbrt(amounts)
        )


def _backward(points: Floats, power: float) -> Floats:
    return points if power == 1 else np.exp(points) if power == 0 else points**3


def fit(x: Floats, y: Floats, weights: Floats, start: object) -> _Fit:
    """`y` has each amount's two ends. Amounts of 0 say nothing of the size of the others."""
    x, (lower, upper) = x.astype(float), y.T
    if np.mean(upper < 0) > _MOST_NEGATIVE or np.sum(upper > 0) <= x.shape[1] + 2:
        return censored_fit(x, lower, upper, weights, 1.0)
    rows = upper > 0
    fits = [censored_fit(x[rows], lower[rows], upper[rows], weights[rows], p) for p in _POWERS]
    return max(fits, key=lambda one: one.log_likelihood)


def censored_fit(x: Floats, lower: Floats, upper: Floats, weights: Floats, power: float) -> _Fit:
    """Maximum likelihood by EM. An amount is exact where its two ends are equal.

    1. Regress the points on `x`. σ² is their mean squared residual, plus their mean variance.
    2. Replace each censored point, and its variance, by those of the truncated normal.

    The likelihood includes the Jacobian of the `power`, so that powers can be compared.
    """
    exact, weights = lower == upper, weights / weights.mean()
    low, high = _forward(lower, power), _forward(upper, power)
    points = np.where(np.isfinite(low), low, high)
    solver = np.linalg.solve((x.T * weights) @ x + 1e-6 * np.eye(x.shape[1]), x.T * weights)
    variances, means, sigma = np.zeros(len(x)), np.zeros(len(x)), 0.0
    for _ in range(_MOST_STEPS):
        before, coefficients = (means, sigma), solver @ points
        means = x @ coefficients
        sigma = float(np.sqrt(np.mean(weights * ((points - means) ** 2 + variances)))) or 1.0
        a, b = ((end[~exact] - means[~exact]) / sigma for end in (low, high))
        log_mass, first, second = _truncated_moments(a, b)
        points[~exact], variances[~exact] = means[~exact] + sigma * first, sigma**2 * second
        if max(np.abs(means - before[0]).mean(), abs(sigma - before[1])) < _TOLERANCE * sigma:
            break
    densities = -0.5 * ((points - means)[exact] / sigma) ** 2 - np.log(sigma)
    if power != 1:
        densities += (power - 1) * np.log(lower[exact]) + np.log(power or 1)
    likelihood = float(weights[exact] @ densities + weights[~exact] @ log_mass)
    spread = float(np.sqrt(np.cov(means, aweights=weights, ddof=0) + sigma**2))
    return _Fit(power, coefficients, sigma, float(np.mean(weights * means)), spread, likelihood)


def _truncated_moments(a: Floats, b: Floats) -> tuple[Floats, Floats, Floats]:
    """The log probability, mean and variance of a standard normal between a and b."""
    from scipy.special import log_ndtr

    sign = np.where(a > 0, -1.0, 1.0)
    low, high = np.sort([sign * a, sign * b], axis=0).clip(-1e3, 1e3)
    log_mass = log_ndtr(high) + np.log(-np.expm1(log_ndtr(low) - log_ndtr(high)) + 1e-300)
    at_low, at_high = (np.exp(-(end**2) / 2 - log_mass) / np.sqrt(2 * np.pi) for end in (low, high))
    mean = at_low - at_high
    return log_mass, sign * mean, np.maximum(1 + low * at_low - high * at_high - mean**2, 0)


def draw(
    fit: _Fit, x_new: Floats, rng: np.random.Generator, data: FitData, lower: Floats, upper: Floats
) -> Floats:
    """An amount within each pair of limits. `data` has the amounts that were reported."""
    from scipy.special import ndtr

    reported, column = np.sort(data.y), data.column
    lower = np.maximum(lower, column.limits[0] if reported[0] < 0 else np.minimum(upper, 0))
    upper = np.minimum(upper, column.limits[1])
    low, high = (_forward(end, fit.power).clip(-1e300) for end in (lower, upper))
    points = truncated_normal(x_new @ fit.coefficients, fit.sigma, low, high, rng)
    amounts = np.clip(_backward(points, fit.power), lower, upper)
    if column.whole:
        amounts = np.clip(np.rint(amounts), np.ceil(lower), np.floor(upper))
    # Amounts heaped on a top code say nothing of those above it.
    inside = np.searchsorted(reported, upper, "right") - np.searchsorted(reported, lower, "right")
    ranked = inside >= _LEAST_IN_BRACKET
    pool = np.sort(np.concatenate([reported, amounts[~ranked]]))
    start, at, end = (ndtr((z[ranked] - fit.centre) / fit.spread) for z in (low, points, high))
    first = np.searchsorted(pool, lower[ranked])
    count = np.searchsorted(pool, upper[ranked], "right") - first
    ranks = (at - start) / np.maximum(end - start, 1e-300) * count
    amounts[ranked] = pool[first + np.minimum(ranks.astype(np.intp), count - 1)]
    return amounts


_CENSORED = FitAndDraw(fit, draw, "bootstrap")
