"""Nearest neighbour imputation, by a k-d tree and so without a matrix of all distances."""

from __future__ import annotations

import numpy as np

from pymdam.common.arrays import Codes, Floats, draw_levels, draw_within, totals_by
from pymdam.items.native.visit import Visit
from pymdam.items.plan.terms import Predictor
from pymdam.items.plan.workspace import Values
from pymdam.items.rules.admissible import DrawCells

DISTANCES = ("gower", "mahalanobis")
_SPARE_FOR_TIES = 15


def impute(visit: Visit, donors: int = 5, distance: str = "gower") -> DrawCells:
    """Take the value of one of the `donors` nearest rows, or of any row as near as the last."""
    if distance == "gower":
        parts = [_gower(term, visit.values) for term in visit.data.predictors]
        points = np.vstack([np.zeros(visit.matrix.shape[1]), *parts]).T
        return match(visit, points[visit.data.observed_rows], points[visit.rows], donors, power=1)
    observed, missing = (x.astype(float) for x in visit.model_matrices())
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(observed, rowvar=False)))
    whiten = axes / np.sqrt(np.where(variances > 1e-9, variances, np.inf))
    return match(visit, observed @ whiten, missing @ whiten, donors, power=2)


def match(
    visit: Visit, donor_points: Floats, recipient_points: Floats, donors: int, power: int
) -> DrawCells:
    """Draw among the nearest of `donor_points`, in Minkowski distance, by a Bayesian bootstrap."""
    from scipy.spatial import KDTree

    points, point_of = np.unique(donor_points.round(10), axis=0, return_inverse=True)
    point_of, weights = point_of.ravel(), visit.bootstrap_weights()
    wanted = list(range(1, min(donors + _SPARE_FOR_TIES, len(points)) + 1))
    distances, found = KDTree(points).query(recipient_points, wanted, p=power)
    counts = np.bincount(point_of)[found]
    needed = np.cumsum(counts, axis=1) - counts < donors
    radius = np.where(needed, distances, 0).max(axis=1, keepdims=True)
    probabilities = totals_by(point_of, weights)[found] * (distances <= radius + 1e-9)

    def draw(cells: Codes) -> Floats:
        chosen = found[cells, draw_levels(probabilities[cells], visit.rng)]
        return visit.data.y[draw_within(point_of, weights, chosen, visit.rng)]

    return draw


def _gower(term: Predictor, values: Values) -> Floats:
    """Coordinates in which the city-block distance is Gower's (1971), from 0 to 1 a term."""
    held, column = values[term.names[0]], term.factors[0].levels
    if term.main and column is not None and column.kind == "nominal":
        codes = np.nan_to_num(held, nan=-1)
        return (codes == np.unique(codes)[:, None]) / 2
    raw = held[None] if term.main else term.raw(values.__getitem__, len(held))
    empty = ~np.isfinite(raw).all(axis=0)
    if empty.all():
        return np.empty((0, len(held)))
    low, span = raw[:, ~empty].min(axis=1)[:, None], np.ptp(raw[:, ~empty], axis=1)[:, None]
    scaled = np.where(empty, 0.5, (raw - low) / np.where(span > 0, span, 1))
    return np.vstack([scaled, empty / 2]) if empty.any() else scaled
