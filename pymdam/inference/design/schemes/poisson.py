"""Poisson sampling: each unit is drawn on its own, with the probability one over its weight."""

from __future__ import annotations

import numpy as np

from pymdam.common.arrays import Codes, Floats
from pymdam.inference.bootstrap.resample import Resample
from pymdam.inference.design.schemes.base import Scheme
from pymdam.models.linalg import Matrix, gram
from pymdam.survey.design.sample import Sample


class Poisson(Scheme):
    """A weight below 1 counts as a certainty."""

    description, fixed_sizes = "Poisson sampling", False

    def __init__(self, sample: Sample) -> None:
        self.sample, self.fractions = sample, 1 / np.maximum(sample.weights, 1)

    def covariance(
        self, scores: Matrix, weights: Floats, domains: Codes | None = None, count: int = 1
    ) -> Floats:
        """``sum (1 - π) z z'`` over the units (Särndal, Swensson and Wretman 1992, section 3.5)."""
        return gram(scores, 1 - 1 / np.maximum(weights, 1))

    def resample(self, rng: np.random.Generator, number: int = 0) -> Resample:
        """Each unit is kept once with probability π, and otherwise a Poisson(1) number of times.

        That count has the mean 1 and the variance ``1 - π``.
        """
        size = len(self.fractions)
        once = rng.random(size) < self.fractions
        rows = np.repeat(np.arange(size), np.where(once, 1, rng.poisson(size=size)))
        return Resample(rows, np.ones(len(rows)))

    def source(self, columns: int) -> str:
        return "linearisation, by the built-in formula for Poisson sampling"

    @property
    def design_df(self) -> int:
        return max(len(self.fractions) - 1, 1)
