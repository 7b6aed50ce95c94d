"""Predictive mean matching (Little 1988)."""

from __future__ import annotations

import numpy as np

from pymdam.common.arrays import Codes, Floats, searchsorted
from pymdam.items.methods import nearest, norm
from pymdam.items.native.visit import Visit
from pymdam.items.rules.admissible import DrawCells
from pymdam.models.multinomial import Multinomial, multinomial_probabilities
from pymdam.models.newton import minimise


def impute(visit: Visit, donors: int = 5) -> DrawCells:
    """Take the value of one of the `donors` rows whose predicted mean is nearest.

    Donors are predicted with the fitted coefficients and gaps with drawn ones, as in mice. A
    nominal variable is matched on the predicted probabilities of its levels.

    If the predictors explain little more than chance would, drawn predictions can fall beyond
    all fitted ones, and a few extreme donors would fill every gap. Then the nearest tenth of
    the donors is used, after a Bayesian bootstrap.
    """
    data, (observed, missing) = visit.data, visit.model_matrices()
    if data.column.kind == "nominal" and len(data.levels) > 2:
        return nearest.match(visit, *_propensities(visit, observed, missing), donors, power=2)
    fit = norm.least_squares(visit, observed, data.y)
    drawn = norm.draw_parameters(visit, observed, data.y, fit)[0]
    # Without their common intercept and scale, predictions fit well in single precision.
    both = np.array([fit.coefficients, drawn])
    both[:, 0] -= fit.coefficients[0]
    fitted, drawn = (both / (np.abs(both).max() or 1.0)).astype(np.float32)
    # Unlike BLAS, einsum rounds every row alike, so equal rows are tied exactly.
    donor_means = np.einsum("ij,j->i", observed, fitted)
    if len(donor_means) >= 20 * donors and fit.explained < (10 + 3 * len(fit.kept)) * fit.sigma**2:
        return match(
            visit, donor_means, missing @ fitted, len(donor_means) // 10, visit.bootstrap_weights()
        )
    probabilities = data.weights if data.weighted else None
    return match(visit, donor_means, missing @ drawn, min(donors, len(donor_means)), probabilities)


def match(
    visit: Visit,
    donor_means: Floats,
    recipient_means: Floats,
    donors: int,
    probabilities: Floats | None,
) -> DrawCells:
    """Sort the donors once, and find each gap's run of nearest ones by bisection.

    Among tied donors the choice follows a Bayesian bootstrap, so that a large class of equal
    predictions is all used, and its mean is uncertain.
    """
    data, rng, low, size = visit.data, visit.rng, donor_means.min(), len(donor_means)
    donor_means = np.abs(donor_means - low)
    # Positive floats sort as their bits do. With the row's number in the low half, one sort
    # of integers does the work of argsort in half the time.
    keys = donor_means.view(np.int32).astype(np.int64)
    keys <<= 32
    keys |= np.arange(size)
    keys.sort()
    order = keys & 0xFFFFFFFF
    keys >>= 32
    ranked = keys.astype(np.int32).view(np.float32)
    windows = searchsorted(ranked[:-donors] + ranked[donors:], 2 * (recipient_means - low))
    masses = None if probabilities is None else _running(probabilities.take(order))

    def draw(cells: Codes) -> Floats:
        first = windows.take(cells)
        if masses is None:
            places = first + (rng.random(len(cells)) * donors).astype(np.intp)
        else:
            places = _in_window(masses, first, donors, rng)
        held = ranked.take(places)
        tied = (ranked.take(places - 1) == held) | (ranked.take(places + 1, mode="wrap") == held)
        if (tied := tied.nonzero()[0]).size:
            tied = tied.take(places.take(tied).argsort())
            held = held.take(tied)
            if data.weighted:
                shares = _running(visit.bootstrap_weights().take(order))
            else:
                shares = visit.multipliers.cumulative(size)
            runs = ranked.searchsorted(held), ranked.searchsorted(held, "right")
            places[tied] = _between(shares, *runs, rng)
        return data.y.take(order.take(places))

    return draw


def _running(masses: Floats) -> Floats:
    totals = np.zeros(len(masses) + 1)
    totals[1:] = masses
    return np.add.accumulate(totals, out=totals)


def _in_window(running: Floats, first: Codes, width: int, rng: np.random.Generator) -> Codes:
    """`_between` for runs of one width, of which short ones are quicker to scan than to bisect."""
    if width > 8:
        return _between(running, first, first + width, rng)
    edges = running.take(first + np.arange(width + 1)[:, None])
    points = edges[0] + rng.random(len(first)) * (edges[-1] - edges[0])
    return first + np.add.reduce(edges[1:-1] < points, dtype=np.int8)


def _between(running: Floats, first: Codes, last: Codes, rng: np.random.Generator) -> Codes:
    """A place from `first` up to but not including `last`, in proportion to its mass."""
    below = running.take(first)
    points = below + rng.random(len(first)) * (running.take(last) - below)
    return np.minimum(np.maximum(searchsorted(running, points) - 1, first), last - 1)


def _propensities(visit: Visit, observed: Floats, missing: Floats) -> tuple[Floats, Floats]:
    data, weights = visit.data, visit.bootstrap_weights()
    model = Multinomial(observed, data.positions, len(data.levels), weights, data.precision)
    start = model.start()
    slopes = minimise(model, start, 0.01 * len(start)).point.reshape(model.shape).T
    return multinomial_probabilities(observed, slopes), multinomial_probabilities(missing, slopes)
