"""The Bayesian bootstrap (Rubin 1981), from which the item methods take their uncertainty."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pymdam.common.arrays import Floats

# For speed alone: how many places a stretch of multipliers can start from.
_SPARE = 4096


class Multipliers:
    """Exp(1) draws for all the bootstraps of one chain.

    They are drawn once. Each bootstrap takes a stretch that starts at random, which pairs them
    with other rows, and costs nothing.
    """

    def __init__(self, rows: int, rng: np.random.Generator) -> None:
        self.rng = rng
        self._pool = rng.standard_exponential(rows + _SPARE, dtype=np.float32) + np.float32(1e-9)

    def take(self, size: int) -> Floats:
        """`size` multipliers, which must not be changed."""
        return self._stretch(self._pool, size)

    def cumulative(self, size: int) -> Floats:
        """`size` + 1 running totals, whose differences are multipliers."""
        return self._stretch(self._totals, size + 1)

    def _stretch(self, pool: Floats, size: int) -> Floats:
        start = int(self.rng.random() * _SPARE)
        return pool[start : start + size]

    @cached_property
    def _totals(self) -> Floats:
        return np.cumsum(self._pool, dtype=float)


@dataclass
class Bootstrap:
    """Bootstraps of `size` rows, whose `survey` weights have mean 1 or are None.

    A row's weight is its survey weight times an Exp(1) multiplier. A fit under those varies by the
    sandwich variance, and so has the `design_effect` of the survey weights. An `idle` bootstrap
    has multipliers of 1.
    """

    multipliers: Multipliers
    size: int
    survey: Floats | None
    design_effect: float
    idle: bool

    def weights(self) -> Floats:
        """The rows' weights in a new bootstrap, which average about 1."""
        weights = np.ones(self.size) if self.idle else self.multipliers.take(self.size)
        return weights if self.survey is None else weights * self.survey

    @cached_property
    def of_fit(self) -> Floats:
        """The `weights` under which the model is fitted."""
        return self.weights()
