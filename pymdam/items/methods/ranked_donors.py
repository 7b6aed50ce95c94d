"""The nearest donors on one predicted mean, found by sorting them once."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from pymdam.common.arrays import Codes, Floats, searchsorted
from pymdam.items.native.bootstrap import Bootstrap

# For speed alone: a run of donors up to this long is quicker to scan than to bisect.
_SHORT = 8


class RankedDonors:
    """Draws `y` from the `count` donors whose `means` are nearest, in proportion to any `weights`.

    Among tied donors the choice follows a Bayesian bootstrap, so that a large class of equal
    predictions is all used, and its mean is uncertain. `means` are in single precision.
    If `resampled`, the donors are instead a systematic sample by the fit's bootstrap weights.
    """

    def __init__(
        self,
        means: Floats,
        y: Floats,
        count: int,
        weights: Floats | None,
        bootstrap: Bootstrap,
        resampled: bool = False,
    ) -> None:
        self._y, self._count, self._bootstrap = y, min(count, len(y)), bootstrap
        self._least, self._resampled = means.min(), resampled
        # Positive floats sort as their bits do. With the row's number in the low half, one sort
        # of integers does the work of argsort in half the time.
        keys = np.abs(means - self._least).view(np.int32).astype(np.int64)
        keys <<= 32
        keys |= np.arange(len(y))
        keys.sort()
        if resampled:
            totals = np.cumsum(bootstrap.of_fit.take(keys & 0xFFFFFFFF), dtype=float)
            ends = totals * (len(y) / totals[-1]) + bootstrap.multipliers.rng.random()
            ends[-1] = len(y)
            keys = keys.repeat(np.diff(ends.astype(np.intp).clip(max=len(y)), prepend=0))
        self._order = keys & 0xFFFFFFFF
        keys >>= 32
        self._ranked = keys.astype(np.int32).view(np.float32)
        # Twice the mean at which the run of nearest donors moves up by one.
        self._edges = self._ranked[: -self._count] + self._ranked[self._count :]
        self._totals = None if weights is None else self._running(weights)

    def draw(self, means: Floats, rng: np.random.Generator) -> Floats:
        """A donor's value for each of `means`."""
        first, ranked = searchsorted(self._edges, 2 * (means - self._least)), self._ranked
        places = self._in_run(first, rng)
        held = ranked.take(places)
        tied = (ranked.take(places - 1) == held) | (ranked.take(places + 1, mode="wrap") == held)
        if (tied := tied.nonzero()[0]).size:
            tied = tied.take(places.take(tied).argsort())
            held = held.take(tied)
            runs = ranked.searchsorted(held), ranked.searchsorted(held, "right")
            places[tied] = _between(self._among_ties, *runs, rng)
        return self._y.take(self._order.take(places))

    @cached_property
    def _among_ties(self) -> Floats:
        """The running totals of one bootstrap, for all draws. Unweighted, any order will do."""
        if self._resampled:
            return np.arange(len(self._y) + 1.0)
        if self._bootstrap.survey is None:
            return self._bootstrap.multipliers.cumulative(len(self._y))
        return self._running(self._bootstrap.weights())

    def _running(self, weights: Floats) -> Floats:
        """Running totals from 0, in the donors' order."""
        totals = np.zeros(len(weights) + 1)
        totals[1:] = weights.take(self._order)
        return np.add.accumulate(totals, out=totals)

    def _in_run(self, first: Codes, rng: np.random.Generator) -> Codes:
        """One of the `count` places from each of `first`."""
        if self._totals is None:
            return first + (rng.random(len(first)) * self._count).astype(np.intp)
        if self._count > _SHORT:
            return _between(self._totals, first, first + self._count, rng)
        edges = self._totals.take(first + np.arange(self._count + 1)[:, None])
        points = edges[0] + rng.random(len(first)) * (edges[-1] - edges[0])
        return first + np.add.reduce(edges[1:-1] < points, dtype=np.int8)


def _between(totals: Floats, first: Codes, last: Codes, rng: np.random.Generator) -> Codes:
    """A place from `first` up to but not including `last`, in proportion to its weight."""
    below = totals.take(first)
    points = below + rng.random(len(first)) * (totals.take(last) - below)
    return np.minimum(np.maximum(searchsorted(totals, points) - 1, first), last - 1)
