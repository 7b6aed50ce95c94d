"""A weighted model in one completed data set, with its influence values."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pymdam.common.arrays import Bools, Codes, Floats
from pymdam.inference.regression.families import Cases, Family
from pymdam.inference.statistics.base import Influence, Statistic
from pymdam.models.linalg import independent_columns, unit_triangle

# Numerical: one more Newton step moves a finite solution by rounding error, and a separated one
# by about 1. A coefficient that would move by more than this is not identified.
_SETTLED = 1e-4
# Numerical: a distance between columns of length 1 that only rounding explains.
_DEPENDENT = 1e-9


@dataclass(frozen=True)
class DomainFit:
    """A solution, with the `influence` on it of each of `rows`.

    It is 0 in the columns left out. `aliases` has, for each of those, a combination of columns
    that is 0 in every row. `identified` marks the entries that the data determine.
    """

    rows: Codes
    point: Floats
    influence: Floats
    aliases: Floats
    identified: Bools


class SurveyModel(Statistic):
    """Coefficients that solve the weighted score equations, in each of `count` domains.

    A unit's influence is its score times the inverse of the weighted information, so the
    design covariance is Binder's (1983) sandwich. A coefficient that the data do not
    identify, through collinearity, an empty level or separation, is NaN.
    """

    def __init__(
        self,
        domains: Codes,
        count: int,
        family: Family,
        matrix: Floats,
        outcome: Floats,
        offset: Floats,
    ) -> None:
        self.domains, self.count, self.family = domains, count, family
        self.matrix, self.outcome, self.offset = matrix, outcome, offset
        self._reported = family.reported(matrix.shape[1])
        self._latest: tuple[Floats, list[DomainFit | None]] | None = None
        self._starts: list[DomainFit | None] = [None] * count

    def estimate(self, weights: Floats) -> Floats:
        coefficients = np.full((self.count, len(self._reported)), np.nan)
        for row, fit in zip(coefficients, self.fits(weights), strict=True):
            if fit is not None:
                known = ~(self._reported[:, ~fit.identified] != 0).any(axis=1)
                row[known] = self._reported[known] @ fit.point
        return coefficients.ravel()

    def influence(self, weights: Floats, estimates: Floats) -> Influence:
        values = np.zeros((len(weights), len(self._reported)), order="F")
        for fit in filter(None, self.fits(weights)):
            values[fit.rows] = fit.influence @ self._reported.T
        return Influence.in_cells(self.domains, self.count, values)

    def fits(self, weights: Floats) -> list[DomainFit | None]:
        """Each domain's fit. Those under the first weights are the start for any replicates."""
        if self._latest is None or self._latest[0] is not weights:
            with np.errstate(all="ignore"):
                found = [self._fit(domain, weights) for domain in range(self.count)]
            self._starts = found if self._latest is None else self._starts
            self._latest = weights, found
        return self._latest[1]

    def _fit(self, domain: int, weights: Floats) -> DomainFit | None:
        """Solve Σ w s(θ) = 0 over the domain's rows, where s is a row's score.

        1. Columns that the earlier ones span are left out, and the rest made orthonormal.
        2. The family solves the equations, from the full sample's solution for a replicate.
        3. A row's influence is J⁻¹ s, where J is the weighted information.
        4. A coefficient that a further step would still move is separated, and not identified.
        """
        family, rows = self.family, np.flatnonzero((self.domains == domain) & (weights != 0))
        levels = family.blocks + family.extra + 1
        if not rows.size or (levels > 2 and len(np.unique(self.outcome[rows])) < levels):
            return None
        matrix, scale = self.matrix[rows], np.abs(weights[rows]).sum()
        shares = weights[rows] / scale
        triangle = _triangle(matrix * np.sqrt(np.abs(shares))[:, None])
        kept, identified = _identified(triangle)
        if not 0 < len(kept) < len(rows):
            return None
        # On orthonormal columns, tolerances mean the same whatever the predictors' scales.
        back = np.zeros((len(identified), len(kept)))
        back[kept] = np.linalg.inv(_triangle(triangle[:, kept]))
        cases = Cases(matrix @ back, self.outcome[rows], self.offset[rows], shares)
        if (solution := self._solve(self._starts[domain], cases, matrix)) is None:
            return None
        scores, information = family.scores(solution, cases)
        expand = np.pad(np.kron(np.eye(family.blocks), back), (0, family.extra))
        if family.extra:
            expand[-family.extra :, -family.extra :] = np.eye(family.extra)
        each = scores @ np.linalg.pinv(information, 1e-15, hermitian=True) @ expand.T
        known = np.append(np.tile(identified, family.blocks), np.ones(family.extra, dtype=bool))
        if family.name != "gaussian":
            known &= np.abs(shares @ each) < _SETTLED * np.linalg.norm(expand, axis=1)
        spanned = back @ (cases.matrix.T * np.abs(shares)) @ matrix
        aliases = np.delete(np.eye(len(identified)) - spanned, kept, axis=1)
        return DomainFit(rows, expand @ solution, each / scale, aliases, known)

    def _solve(self, start: DomainFit | None, cases: Cases, matrix: Floats) -> Floats | None:
        family, positive = self.family, replace(cases, weights=np.abs(cases.weights))
        if start is None:
            point = family.fit(positive)
            if point is None or cases.weights.min() > 0:
                return point
            return family.newton(point, cases)
        slopes, extra = np.split(start.point, [family.blocks * matrix.shape[1]])
        predictors = slopes.reshape(family.blocks, -1) @ matrix.T
        return family.newton(np.append(predictors * positive.weights @ cases.matrix, extra), cases)


def _triangle(matrix: Floats) -> Floats:
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def _identified(triangle: Floats) -> tuple[Codes, Bools]:
    """Columns that span the rest, and those that take no part in any dependence."""
    columns = unit_triangle(triangle)
    kept = independent_columns(columns, _DEPENDENT)
    identified = np.isin(np.arange(len(columns)), kept)
    if kept.size and not identified.all():
        parts = np.linalg.lstsq(columns[:, kept], columns[:, ~identified])[0]
        identified[kept] = np.abs(parts).max(axis=1) < 1e-7
    return kept, identified
