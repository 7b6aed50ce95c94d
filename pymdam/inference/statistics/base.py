"""From a statistic's influence values to its covariance, in one completed data set."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pymdam.common.arrays import Bools, Codes, Floats, totals_by
from pymdam.inference.design.calibration import calibration_of
from pymdam.inference.design.schemes import Replicated, Scheme, scheme_of
from pymdam.inference.pooling import flags
from pymdam.models.linalg import Matrix, in_blocks, scale_rows
from pymdam.survey.result import Result

# A variance below this share of its uncentred sum of squares is rounding error: residuals that are
# 1e-9 of the values.
_NOISE = 1e-18
# The same for values that are centred after they are squared, which keeps half as many digits.
_SPARSE_NOISE = 1e-11


@dataclass(frozen=True)
class Influence:
    """Estimates move as `jacobian` (by default the identity) times the totals of `values`."""

    values: Matrix
    jacobian: Floats | None = None

    @classmethod
    def in_cells(
        cls, cells: Codes, count: int, values: Floats, jacobian: Floats | None = None
    ) -> Influence:
        """A row's value, or row of values, belongs to its own cell. Cell `count` is outside."""
        values = values.reshape(len(cells), -1)
        size = count * values.shape[1]
        # These sizes are for speed alone.
        if count == 1 or size <= 6 or (size <= 100 and size * len(cells) <= 200_000):
            members = cells == np.arange(count)[:, None, None]
            return cls(np.where(members, values.T, 0.0).reshape(size, -1).T, jacobian)
        inside = cells < count
        return cls(
            in_blocks(cells * inside, np.where(inside[:, None], values, 0.0), count), jacobian
        )

    def mapped(self, covariance: Floats) -> Floats:
        """The estimates' covariance, given that of the totals."""
        jacobian = self.jacobian
        if jacobian is None:
            return covariance
        unknown = np.where((jacobian != 0) @ np.isnan(covariance.diagonal()), np.nan, 1.0)
        return jacobian @ np.nan_to_num(covariance) @ jacobian.T * np.outer(unknown, unknown)


class Measured(NamedTuple):
    """Estimates in one data set, NaN where undefined.

    `fixed` marks those that no sample could change, and `incomplete` those that some
    replicate weights leave undefined. `srs` are the variances that simple random sampling with
    replacement would give. A quantile has `ends`: its interval, and the least and greatest value.
    `residual_df` are the degrees of freedom that the units' weighted residuals allow.
    """

    estimates: Floats
    fixed: Bools
    incomplete: Bools
    srs: Floats
    residual_df: Floats
    ends: Sequence[Floats] = ()


class Statistic:
    """A vector of estimates as a function of the weights, for one completed data set.

    A subclass gives `estimate` and `influence`, and declares below how it differs from the rest.
    """

    in_r: str | None = None
    """Its name in ``crosscheck.R``, if R's survey can check it."""
    tolerance = 1e-8
    """The relative difference within which R must agree."""
    scale: str | None = None
    """The transform that `estimate` has applied, on whose scale it is pooled."""
    interval: str | None = None
    """The default interval where it is a share, if not the usual choice by its rarity."""
    limits_df = False
    """Whether a few large weighted residuals lower its degrees of freedom."""
    is_judged = True
    """Whether it is flagged when it is too imprecise to publish."""
    signed = True
    """Whether it can be negative, so that a relative error says nothing."""
    undefined_flag = flags.NEVER
    """What it means when there is no estimate in any imputation."""
    no_error_flag = flags.ALL_LONELY
    """What it means when there is an estimate and no standard error."""
    is_total = False
    """Whether it is 0 in an empty domain, and grows with the population."""
    by_level = False
    """Whether it has a term for each level, which is 0 where nobody has that level."""
    has_base = False
    """Whether its terms are measured from a base level, and so change if a level is lost."""

    @staticmethod
    def unit(term: str) -> str:
        """What a term is measured in. Terms with the same word can share an axis."""
        return term

    def estimate(self, weights: Floats) -> Floats:
        raise NotImplementedError

    def influence(self, weights: Floats, estimates: Floats) -> Influence:
        """The derivative of the estimates in each unit's weight."""
        raise NotImplementedError

    def measure(self, weighting: Weighting) -> tuple[Measured, Floats]:
        """The estimates, and their covariance."""
        return weighting.measure(self)


class Weighting:
    """The weights of imputation `i`, calibrated or not, and the variances that go with them.

    A statistic has the same number of estimates for each of `count` domains, one after another.
    """

    def __init__(
        self, result: Result, i: int, calibrate: bool, lonely: str, domains: Codes, count: int
    ) -> None:
        self.domains, self.count, self.columns = domains, count, 0
        self._result, self._i, self._lonely = result, i, lonely
        self.base = result.weights(i)
        self.calibration = calibration_of(result, i) if calibrate else None
        self.weights = self.calibration.apply(self.base) if self.calibration else self.base

    @cached_property
    def scheme(self) -> Scheme:
        return scheme_of(self._result.design(self._i), self._lonely)

    def sizes(self) -> Floats:
        """Rows of each domain's PSUs and degrees of freedom, and then its `effective_sizes`."""
        df, psus = self.scheme.df(self.domains, self.count)
        return np.array(
            [psus, df, *self.scheme.effective_sizes(self.base, self.domains, self.count)]
        )

    def measure(self, statistic: Statistic) -> tuple[Measured, Floats]:
        """A statistic's estimates, and their covariance.

        1. Take the design's covariance, by replicate weights or else by linearisation.
        2. A variance that is only rounding error is 0. If units do bear on that estimate, it is
           fixed by the margins or the design.
        3. Add what is due to the margins' own standard errors.
        """
        estimates = statistic.estimate(self.weights)
        influence = statistic.influence(self.weights, estimates)
        values, jacobian = influence.values, influence.jacobian
        squares = self.weights**2 @ (values * values)
        squares = squares if jacobian is None else jacobian**2 @ squares
        if isinstance(self.scheme, Replicated):
            covariance, incomplete = self._replicated(self.scheme, statistic, estimates)
        else:
            covariance, incomplete = self._linearised(influence), np.zeros(len(estimates), bool)
        exact = isinstance(values, np.ndarray) and jacobian is None
        noise = squares * (_NOISE if exact else _SPARSE_NOISE)
        noise += np.nan_to_num(1e-13 * estimates) ** 2
        covariance = _without_noise(covariance, noise)
        fixed = (covariance.diagonal() == 0) & (squares > 0)
        if self.calibration and self.calibration.equations.uncertain:
            added = influence.mapped(self.calibration.margin_covariance(values, self.weights))
            covariance += _without_noise(added, noise)
        srs, df = self._srs(influence), self._residual_df(influence)
        return Measured(estimates, fixed, incomplete, srs, df), covariance

    def _residual_df(self, influence: Influence) -> Floats:
        """Satterthwaite's (1946) ``sum(a)² / sum(a²)``, for the units' parts a in the variance."""
        if influence.jacobian is not None:
            return np.full(len(influence.jacobian), np.inf)
        scales = self.weights**2 * (1 - self.scheme.fractions)
        squares = influence.values * influence.values
        first, second = scales @ squares, scales**2 @ (squares * squares)
        return np.divide(first**2, second, out=np.full(len(first), np.inf), where=second > 0)

    def _srs(self, influence: Influence) -> Floats:
        """R survey's reference for ``deff="replace"``: a sample of each domain's own size."""
        values, weights = influence.values, self.weights
        sizes, members = (
            totals_by(self.domains, one, self.count + 1)[:-1].repeat(values.shape[1] // self.count)
            for one in (weights, np.ones(len(weights)))
        )
        squares, sums = weights @ (values * values), weights @ values
        if influence.jacobian is not None:
            # Its values indicate cells, so no two columns share a row.
            squares, sums = influence.jacobian**2 @ squares, influence.jacobian @ sums
        return (sizes * squares - sums**2) / np.where(members > 1, members - 1, np.nan)

    def _linearised(self, influence: Influence) -> Floats:
        """The design covariance of the totals of calibration residuals, as in R survey."""
        values, calibration, combination = influence.values, self.calibration, None
        if calibration is not None:
            coefficients = calibration.coefficients(values, self.base)
            if isinstance(values, np.ndarray):
                values = values - calibration.fitted(coefficients)
            else:
                from scipy import sparse

                # Residuals would be dense, so the margins' cells go along as further totals.
                cells, effects = calibration.fitted_in_parts(coefficients)
                combination = np.vstack([np.eye(values.shape[1]), -effects])
                values = sparse.hstack([values, cells], format="csr")
        scores = scale_rows(values, self.weights)
        self.columns = scores.shape[1]
        # Calibration residuals reach every stratum, whatever the domain.
        domains = self.domains if calibration is None else None
        covariance = self.scheme.covariance(scores, self.base, domains, self.count)
        if combination is not None:
            covariance = combination.T @ covariance @ combination
        return influence.mapped(covariance)

    def _replicated(
        self, scheme: Replicated, statistic: Statistic, estimates: Floats
    ) -> tuple[Floats, Bools]:
        """The statistic again under each replicate's weights, each calibrated afresh."""
        repeats = np.empty((len(scheme.scales), len(estimates)))
        for number, column in enumerate(scheme.factors.T):
            weights = self.base * column
            if self.calibration is not None:
                weights = self.calibration.apply_replicate(weights, number)
            repeats[number] = statistic.estimate(weights)
        incomplete = np.isfinite(estimates) & ~np.isfinite(repeats).all(axis=0)
        return scheme.spread(repeats, np.nan_to_num(estimates)), incomplete


def _without_noise(covariance: Floats, noise: Floats) -> Floats:
    real = ~(covariance.diagonal() <= noise)
    return covariance if real.all() else np.where(np.outer(real, real), covariance, 0.0)


@dataclass(frozen=True)
class Estimator:
    """What is estimated in each domain.

    `bind(i, domains, count, first)` gives imputation i's statistic, and the rows' domains once
    those with a cell that is not applicable are taken out. Domain 0 is the table's number `first`.
    `inputs` describe it to R. `shares` says that its estimates lie between 0 and 1. A model's
    `parameters` are taken off the df, and `domain_flags` mark whole domains.
    """

    statistic: type[Statistic]
    inputs: Mapping[str, Any]
    names: list[str]
    labelled: list[str]
    bind: Callable[[int, Codes, int, int], tuple[Statistic, Codes]]
    groups: Mapping[str, Sequence[str]] = field(default_factory=dict)
    shares: bool = False
    parameters: int = 0
    domain_flags: Mapping[str, Bools] = field(default_factory=dict)
