"""Each completed data set's weights, raked to the margins, on the distinct patterns of cells."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from functools import cache, cached_property, partial

import numpy as np

from pymdam.common.arrays import (
    Bools,
    Codes,
    Floats,
    as_codes,
    combine_codes,
    first_rows,
    totals_by,
)
from pymdam.common.events import warn
from pymdam.common.limits import check_limit
from pymdam.errors import MarginError, MarginWarning
from pymdam.inference.design.calibration_equations import CalibrationEquations, equations_of
from pymdam.inference.memo import Memo
from pymdam.models.linalg import (
    Matrix,
    dense,
    in_blocks,
    independent_columns,
    scale_rows,
    sums_by,
    unit_triangle,
)
from pymdam.models.raking import rake, rake_within
from pymdam.survey.columns import HOUSEHOLD
from pymdam.survey.encoded_survey import Survey
from pymdam.survey.formulas.expressions import Fetch
from pymdam.survey.margins.constraint import Constraint
from pymdam.survey.margins.target import Target
from pymdam.survey.result import Result

# A constraint is set aside if its column, of length 1, lies this near the span of the earlier ones.
# Raking solves with their squares, which would lose ten of sixteen digits to it.
_DEPENDENT = 1e-5
_CALIBRATIONS = Memo(budget=256 * 2**20)


def calibrated_weights(result: Result, i: int) -> Floats:
    """The weights of imputation `i`, raked to every margin."""
    return calibration_of(result, i).apply(result.weights(i))


def calibration_of(result: Result, i: int) -> Calibration:
    if not result.survey.margins:
        raise MarginError(
            "there are no margins to calibrate to. Give margins to impute, or do not ask for "
            "calibration."
        )
    return _CALIBRATIONS.get(result, i, lambda: _calibrate(result, i))


class Calibration:
    """One completed data set's calibration.

    Raking gives a unit the factor ``exp(x'b)``, where x is its row of the `equations`, and b makes
    the weighted rows meet their totals (Deville and Särndal 1992). Units with the same row share
    one of the `factors`, and `patterns` says which. The `certain` units keep their weights, and
    the `free` patterns meet what remains of each margin. The members of a household all have its
    mean row, and so one factor (Lemaître and Dufour 1987).
    """

    def __init__(
        self,
        survey: Survey,
        equations: CalibrationEquations,
        fetch: Fetch,
        weights: Floats,
        certain: Bools,
        place: str,
    ) -> None:
        self._place, self.equations = place, equations
        self._rows = equations.rows(fetch, equations.with_ones, certain.astype(np.intp))
        if survey.households is not None:
            codes = combine_codes(as_codes(fetch(HOUSEHOLD)))
            self._rows = self._rows.of_groups(codes, 1 / np.bincount(codes)[codes]).take(codes)
        self.patterns, rows = self._rows.patterns, first_rows(self._rows.patterns)
        size = len(rows) * len(equations.totals) * 8
        check_limit("bytes", 3 * size, "the calibration", "Use fewer or coarser margins.")
        self.free, self._distinct = ~certain[rows], self._rows.take(rows)
        self._weights = totals_by(self.patterns, weights)
        self.scale = equations.totals[0] / (self._weights @ self._rows.distinct()[:, 0])
        self._bounds = survey.design.calibration_bounds
        self._kept, self.factors = self._rake(self._weights, place)
        self._replicate_factors: dict[int, Floats] = {}
        replicates = survey.sample.replicate_factors
        extra = 0 if replicates is None else 8 * len(rows) * replicates.shape[1]
        self.nbytes = self.patterns.nbytes + 2 * self._rows.values.nbytes + 3 * size + extra

    @cached_property
    def range(self) -> tuple[float, float]:
        """The least and the greatest factor, once the weights are scaled to the population."""
        factors = self.factors[self._weights > 0] / self.scale
        return float(factors.min()), float(factors.max())

    def constraints(self) -> tuple[Floats, Floats]:
        """Each pattern's independent constraint values, and their totals. The first counts units.

        Both leave out the units that keep their weights.
        """
        return self._matrix.copy(), (self._weights * self.factors) @ self._matrix

    def apply(self, weights: Floats) -> Floats:
        return weights * self.factors[self.patterns]

    def apply_replicate(self, weights: Floats, number: int) -> Floats:
        """The weights of replicate `number`, raked to the same margins."""
        if number not in self._replicate_factors:
            place = f"replicate {number + 1} of {self._place}"
            _, factors = self._rake(totals_by(self.patterns, weights), place)
            self._replicate_factors[number] = factors
        return weights * self._replicate_factors[number][self.patterns]

    def coefficients(self, values: Matrix, weights: Floats) -> Floats:
        """The regression of `values` on the constraints, by the weights before calibration."""
        return self._projection @ self._pattern_sums(values, weights)

    def fitted(self, coefficients: Floats) -> Floats:
        """What the regression predicts for each row."""
        return (self._matrix @ coefficients).T.take(self.patterns, axis=1).T

    def fitted_in_parts(self, coefficients: Floats) -> tuple[Matrix, Floats]:
        """`fitted` as the product of a sparse matrix and a small one."""
        rows, free = self._rows, self.free[self.patterns]
        parts = (
            in_blocks(places[self.patterns], values[self.patterns] * free, len(rows.link))
            for places, values in zip(rows.places, rows.values, strict=True)
        )
        return sum(parts), rows.link[:, self._kept] @ coefficients

    def margin_covariance(self, values: Matrix, calibrated: Floats) -> Floats:
        """``B' S B``: what the margins' own covariance S adds to that of the totals of `values`.

        B is the derivative of the calibrated totals in the margins, which is the regression
        by the calibrated weights.
        """
        weights = self._weights * self.factors
        products = (self._matrix.T * weights) @ self._matrix
        slopes = np.zeros((len(self.equations.totals), values.shape[1]))
        sums = self._matrix.T @ self._pattern_sums(values, calibrated)
        slopes[self._kept] = np.linalg.solve(products, sums)
        return self.equations.uncertainty(slopes[1:], self._distinct.term_totals(weights))

    @cached_property
    def _matrix(self) -> Floats:
        return self._rows.distinct()[:, self._kept] * self.free[:, None]

    @cached_property
    def _projection(self) -> Floats:
        return np.linalg.solve((self._matrix.T * self._weights) @ self._matrix, self._matrix.T)

    def _pattern_sums(self, values: Matrix, weights: Floats) -> Floats:
        return dense(sums_by(self.patterns, scale_rows(values, weights), len(self.factors)))

    def _rake(self, weights: Floats, place: str) -> tuple[Codes, Floats]:
        """The constraints that are kept, and each pattern's factor.

        1. Take what the certain units hold off the totals.
        2. Set aside each constraint that the earlier ones imply.
        3. Rake the free patterns, and again within any bounds.
        4. Check that the constraints which were set aside are met too.
        """
        equations = self.equations
        equations.check_filled(self._distinct.term_totals(weights), place)
        matrix, free = self._rows.distinct(), self.free
        totals = equations.totals - weights[~free] @ matrix[~free]
        kept = independent_columns(unit_triangle(matrix[free & (weights != 0)]), _DEPENDENT)
        factors = np.ones(len(weights))
        factors[free], met = rake(matrix[free][:, kept], weights[free], totals[kept])
        if not met:
            culprit = self._culprit(matrix[free], kept, weights[free], totals)
            raise equations.conflict(culprit, place)
        if self._bounds is not None:
            factors[free], met = rake_within(
                matrix[free][:, kept], self.scale * weights[free], totals[kept], *self._bounds
            )
            factors[free] *= self.scale
            if not met:
                raise MarginError(
                    f"the margins cannot be met in {place} with factors between "
                    f"{self._bounds[0]:g} and {self._bounds[1]:g}. Widen calibration_bounds."
                )
        equations.check_met((weights * factors) @ matrix, place)
        return kept, factors

    def _culprit(self, matrix: Floats, kept: Codes, weights: Floats, totals: Floats) -> Constraint:
        """The first margin that cannot be met together with those before it."""
        for margin, span in zip(self.equations.owners, self.equations.spans, strict=True):
            columns = kept[kept <= span.stop]
            if not rake(matrix[:, columns], weights, totals[columns])[1]:
                return margin
        return self.equations.owners[-1]


def _calibrate(result: Result, i: int) -> Calibration:
    survey, weights, place = result.survey, result.weights(i), f"imputation {i}"
    fetch = cache(partial(result.values, i=i))
    for target in survey.targets:
        _warn_of_empty_cells(target, fetch)
    certain = survey.certain & (np.abs(weights - 1) < 1e-6) & survey.design.keep_certainty
    # Strata that run up to certainty differ so much that moving weight among them adds variance.
    if certain.any():
        for with_strata in (True, False):
            with suppress(MarginError):
                equations = equations_of(survey, with_strata)
                return Calibration(survey, equations, fetch, weights, certain, place)
    equations = equations_of(survey, with_strata=False)
    calibration = Calibration(survey, equations, fetch, weights, np.zeros_like(certain), place)
    if certain.any():
        warn(
            "The margins cannot be met while the units sampled with certainty keep the weight 1, "
            "so their weights were calibrated too. Check the margins against those units.",
            MarginWarning,
        )
    return calibration


def _warn_of_empty_cells(target: Target, fetch: Fetch) -> None:
    combinations = math.prod(len(column.levels) for column in target.columns)
    if len(target.levels) == combinations and target.shares.all():
        return
    outside = np.append(target.shares, 0)[replace(target, per_household=False).cells(fetch)] == 0
    if np.isfinite([fetch(name)[outside] for name in target.variables]).all(axis=0).any():
        warn(
            f"Some imputed records have a level to which the margin for {target.name!r} "
            "gives no share. They keep a weight, and the margin is met among the other rows.",
            MarginWarning,
        )
