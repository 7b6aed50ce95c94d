"""Variances from replicate weights."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from pymdam.common.arrays import Codes, Floats
from pymdam.errors import DesignError
from pymdam.inference.bootstrap.resample import Resample
from pymdam.inference.design.schemes.base import Scheme
from pymdam.models.linalg import Matrix, gram
from pymdam.survey.design.declared import Replicates


class Replicated(Scheme):
    """The `declared` replicates of a sample that was `drawn` by another scheme.

    `factors` (rows by replicates) multiply the weights, and `scales` the squared deviations.
    """

    def __init__(self, drawn: Scheme, declared: Replicates) -> None:
        self.sample, self.declared = drawn.sample, declared
        self.fractions, self.fixed_sizes = drawn.fractions, drawn.fixed_sizes
        assert drawn.sample.replicate_factors is not None
        self.factors = drawn.sample.replicate_factors
        self.scales = declared.scales(self.factors.shape[1])
        self.description = f"{len(self.scales)} {declared.type} replicate weights"

    def covariance(
        self, scores: Matrix, weights: Floats, domains: Codes | None = None, count: int = 1
    ) -> Floats:
        return self.spread(self.factors.T @ scores, scores.sum(axis=0))

    def spread(self, estimates: Floats, full: Floats) -> Floats:
        """The covariance of any statistic, from its `estimates` under each replicate's weights.

        It is ``sum scale (t - c)(t - c)'`` over the replicates, as in R survey's ``svrVar``. The
        centre c is the `full` sample's estimate under `mse`, and otherwise the replicates' mean.
        An undefined estimate is left out.
        """
        defined = np.isfinite(estimates) & (self.scales > 0)[:, None]
        deviations = np.where(defined, estimates - full, 0.0)
        if not self.declared.mse:
            deviations -= defined * deviations.sum(axis=0) / np.maximum(defined.sum(axis=0), 1)
        return gram(deviations, self.scales)

    def resample(self, rng: np.random.Generator, number: int = 0) -> Resample:
        """Replicate `number`, with each row repeated about as often as its factor says."""
        factors = self.factors[:, number]
        copies = np.ceil(factors - 0.5).clip(factors > 0).astype(np.intp)
        rows = np.repeat(np.arange(len(factors)), copies)
        return Resample(rows, factors[rows] / copies[rows])

    def given_resamples(self) -> int:
        declared = self.declared
        plain = declared.scale is None and declared.rscales is None and self.factors.min() >= 0
        if plain and declared.type in ("bootstrap", "brr"):
            return len(self.scales)
        raise DesignError(
            f"these {declared.type!r} replicate weights scale each replicate's deviation, and "
            "would scale the noise of imputing again with it. Only plain 'bootstrap' and 'brr' "
            "replicates can be used. Describe the design by strata and psu, or use impute."
        )

    def source(self, columns: int) -> str:
        return "replicate weights"

    @cached_property
    def design_df(self) -> int:
        """As declared, or the rank of the replicates less one, as in R survey's ``degf``."""
        products = self.factors.T @ self.factors
        return self.declared.df or max(int(np.linalg.matrix_rank(products, rtol=1e-10)) - 1, 1)
