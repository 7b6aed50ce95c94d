"""Predictive mean matching (Little 1988)."""

from __future__ import annotations

import numpy as np

from pymdam.arrays import Codes, Floats
from pymdam.items.admissible import Draw
from pymdam.items.methods import nearest, regression
from pymdam.items.task import Task
from pymdam.models.multinomial import Multinomial, probabilities
from pymdam.models.newton import minimise

# Predictions are compared in this many steps of their range, so that rounding splits no tie.
_STEPS = 2**36


def impute(task: Task, donors: int = 5) -> Draw:
    """Take the value of one of the `donors` rows whose predicted mean is nearest.

    Donors are predicted with the fitted coefficients and gaps with drawn ones, as in mice. A
    nominal variable is matched on the predicted probabilities of its levels.
    """
    problem, (observed, missing) = task.problem, task.model_matrices()
    if problem.column.kind == "nominal" and len(problem.levels) > 2:
        return nearest.match(task, *_propensities(task, observed, missing), donors, power=2)
    fit = regression.least_squares(task, observed, problem.y)
    drawn = regression.draw_parameters(task, observed, problem.y, fit)[0]
    # Without the intercept, a large mean costs the predictions no precision.
    theirs = observed[:, 1:] @ fit.coefficients[1:]
    ours = missing[:, 1:] @ drawn[1:] + (drawn[0] - fit.coefficients[0])
    return _match(task, theirs, ours, min(donors, len(theirs)))


def _match(task: Task, theirs: Floats, ours: Floats, donors: int) -> Draw:
    """Sort the donors once, and find each gap's run of nearest ones by bisection.

    Among tied donors the choice follows a Bayesian bootstrap, so that a large class of equal
    predictions is all used, and its mean is uncertain.
    """
    problem, rng, low = task.problem, task.rng, theirs.min()
    scale = _STEPS / (theirs.max() - low or 1.0)
    # A row's number rides in the low bits of its key: one sort of integers is the fastest way.
    keys = ((theirs - low) * scale).astype(np.int64) << 26 | np.arange(len(theirs))
    keys.sort()
    order, steps = keys & (2**26 - 1), keys >> 26
    targets = np.clip((ours - low) * (2 * scale), -1, 4 * _STEPS).astype(np.int64)
    windows = _bisect(steps[:-donors] + steps[donors:], targets)

    changes = steps[1:] != steps[:-1]
    edges = np.flatnonzero(np.concatenate([[True], changes, [True]]))
    tied = len(edges) <= len(steps)
    if tied:
        runs = np.concatenate([[0], np.cumsum(changes)])
        shares = np.concatenate([[0], np.cumsum(task.bootstrap_weights().take(order))])
    if problem.weighted:
        masses = np.concatenate([[0], np.cumsum(problem.weights.take(order))])

    def draw(cells: Codes) -> Floats:
        first = windows.take(cells)
        if problem.weighted:
            places = _between(masses, first, first + donors, rng)
        else:
            places = first + rng.integers(donors, size=len(cells))
        if tied:
            run = runs.take(places)
            first, last = edges.take(run), edges.take(run + 1)
            many = np.flatnonzero(last - first > 1)
            places[many] = _between(shares, first[many], last[many], rng)
        return problem.y.take(order.take(places))

    return draw


def _between(cumulative: Floats, first: Codes, last: Codes, rng: np.random.Generator) -> Codes:
    """A place from `first` up to but not including `last`, in proportion to its mass."""
    below = cumulative.take(first)
    points = below + rng.random(len(first)) * (cumulative.take(last) - below)
    return np.minimum(np.maximum(_bisect(cumulative, points) - 1, first), last - 1)


def _bisect(sorted_values: np.ndarray, points: np.ndarray) -> Codes:
    """`searchsorted`, which is several times faster for points that are in order."""
    order = points.argsort()
    places = np.empty(len(points), dtype=np.intp)
    places[order] = sorted_values.searchsorted(points.take(order))
    return places


def _propensities(task: Task, observed: Floats, missing: Floats) -> tuple[Floats, Floats]:
    problem, weights = task.problem, task.bootstrap_weights()
    model = Multinomial(
        observed, problem.positions, len(problem.levels), weights, problem.precision
    )
    start = model.start()
    slopes = minimise(model, start, 0.01 * len(start)).point.reshape(model.shape).T
    return probabilities(observed, slopes), probabilities(missing, slopes)
