"""Nearest neighbour imputation, by a k-d tree and so without a matrix of all distances.

1. Weights: a Bayesian bootstrap's, times the survey weights if asked for.
2. Fit: place the donors in coordinates where the distance is Gower's (1971) or Mahalanobis's.
3. Draw among the `donors` nearest, and any as near as the last, in proportion to their weights.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from pymdam.common.arrays import Floats, draw_levels, draw_within, totals_by
from pymdam.items.native.steps import FitAndDraw, Start
from pymdam.items.native.visit import Visit
from pymdam.items.plan.workspace import Values
from pymdam.items.rules.admissible import DrawCells
from pymdam.models.features.terms import Predictor

# For speed alone: how many further points are looked at, for any as near as the last donor.
_SPARE_FOR_TIES = 15


def impute(visit: Visit, donors: int, distance: str) -> DrawCells:
    coordinates, power = DISTANCES[distance]
    method = FitAndDraw(fit, Neighbours.draw, "bootstrap", inputs=coordinates)
    return visit.impute(method, donors=donors, power=power)


class Neighbours:
    """Draws `y` from the `count` donors whose `points` are nearest in Minkowski distance."""

    def __init__(self, points: Floats, y: Floats, weights: Floats, count: int, power: int) -> None:
        from scipy.spatial import KDTree

        distinct, point_of = np.unique(points.round(10), axis=0, return_inverse=True)
        self._tree, self._point_of = KDTree(distinct), point_of.ravel()
        self._y, self._weights, self._count, self._power = y, weights, count, power

    def draw(self, points: Floats, rng: np.random.Generator) -> Floats:
        """A donor's value for each of `points`."""
        wanted = list(range(1, min(self._count + _SPARE_FOR_TIES, self._tree.n) + 1))
        distances, found = self._tree.query(points, wanted, p=self._power)
        counts = np.bincount(self._point_of)[found]
        needed = np.cumsum(counts, axis=1) - counts < self._count
        radius = np.where(needed, distances, 0).max(axis=1, keepdims=True)
        masses = totals_by(self._point_of, self._weights)[found] * (distances <= radius + 1e-9)
        chosen = found[np.arange(len(points)), draw_levels(masses, rng)]
        return self._y[draw_within(self._point_of, self._weights, chosen, rng)]


def fit(x: Floats, y: Floats, weights: Floats, start: Start, donors: int, power: int) -> Neighbours:
    return Neighbours(x, y, weights, donors, power)


def _whitened(visit: Visit) -> tuple[Floats, Floats]:
    """Coordinates in which the Euclidean distance is Mahalanobis's."""
    observed, missing = (x.astype(float) for x in visit.model_matrices())
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(observed, rowvar=False)))
    whiten = axes / np.sqrt(np.where(variances > 1e-9, variances, np.inf))
    return observed @ whiten, missing @ whiten


def _in_ranges(visit: Visit) -> tuple[Floats, Floats]:
    """Coordinates in which the city-block distance is Gower's, from 0 to 1 for each term."""
    parts = [_in_range(term, visit.values) for term in visit.data.predictors]
    points = np.vstack([np.zeros(visit.matrix.shape[1]), *parts]).T
    return points[visit.data.observed_rows], points[visit.rows]


def _in_range(term: Predictor, values: Values) -> Floats:
    held, column = values[term.names[0]], term.factors[0].levels
    if term.main and column is not None and column.kind == "nominal":
        codes = np.nan_to_num(held, nan=-1)
        return (codes == pd.unique(codes)[:, None]) / 2
    raw = held[None] if term.main else term.raw(values.__getitem__, len(held))
    empty = ~np.isfinite(raw).all(axis=0)
    if empty.all():
        return np.empty((0, len(held)))
    low, span = raw[:, ~empty].min(axis=1)[:, None], np.ptp(raw[:, ~empty], axis=1)[:, None]
    scaled = np.where(empty, 0.5, (raw - low) / np.where(span > 0, span, 1))
    return np.vstack([scaled, empty / 2]) if empty.any() else scaled


DISTANCES = {"gower": (_in_ranges, 1), "mahalanobis": (_whitened, 2)}
