"""A numeric column's normal scores, as a function that also takes new values."""

from __future__ import annotations

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from pymdam.common.arrays import Floats

_GRID = np.linspace(-3.5, 3.5, 71)
_PROBABILITIES = np.array([NormalDist().cdf(score) for score in _GRID])


@dataclass(frozen=True, eq=False)
class NormalScores:
    """The score at each of `knots`. It is linear between them, and flat beyond."""

    knots: Floats
    scores: Floats

    @classmethod
    def of(cls, values: Floats) -> NormalScores:
        """From a column's values. Tied ones have the score of their middle rank."""
        ranked = np.sort(values[np.isfinite(values)])
        if not ranked.size:
            return cls(np.zeros(1), np.zeros(1))
        knots = np.unique(ranked[(_PROBABILITIES * len(ranked)).astype(np.intp)])
        ranks = ranked.searchsorted(knots) + ranked.searchsorted(knots, "right")
        return cls(knots, np.interp(ranks / (2 * len(ranked)), _PROBABILITIES, _GRID))

    def __call__(self, values: Floats) -> Floats:
        return np.where(np.isnan(values), np.nan, np.interp(values, self.knots, self.scores))
