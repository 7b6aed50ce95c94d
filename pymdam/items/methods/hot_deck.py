"""Random donors and means within imputation classes: "hotdeck", "sample" and "mean".

1. Weights: the survey weights if asked for. "hotdeck" multiplies them by a Bayesian bootstrap's,
   without which imputations would vary too little (Rubin and Schenker 1986).
2. Fit: cross the class columns, and widen a class that has no donor. "sample" has one class.
3. Draw a donor of the same class in proportion to its weight, or take the class's mean.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pymdam.common.arrays import Codes, Floats, totals_by
from pymdam.items.native.steps import FitAndDraw
from pymdam.items.native.visit import Visit
from pymdam.items.rules.totals import FEW_VALUES
from pymdam.models.donors import draw_donors, find_classes


class Donors(NamedTuple):
    """`classes` are as in `Classes.of_donors`."""

    classes: Codes
    y: Floats
    weights: Floats | None


def fit(classes: Codes, y: Floats, weights: Floats | None, start: object) -> Donors:
    return Donors(classes, y, weights)


def draw(donors: Donors, classes: Codes, rng: np.random.Generator) -> Floats:
    return donors.y[draw_donors(donors.classes, classes, donors.weights, rng)]


def _class_means(donors: Donors, classes: Codes, rng: np.random.Generator) -> Floats:
    weights = np.ones(len(donors.y)) if donors.weights is None else donors.weights
    totals, counts = (
        totals_by(donors.classes.ravel(), amounts.repeat(donors.classes.shape[1]))[classes]
        for amounts in (weights * donors.y, weights)
    )
    return totals / counts


def classes_of(visit: Visit, of_donors: Sequence[Floats], size: int) -> tuple[Codes, Codes]:
    """The classes of `size` donors, who have these class columns, and of the missing items.

    A number with many values is cut at its quintiles.
    """
    columns, keys = visit.data.classes, []
    for column, held in zip(columns, of_donors, strict=True):
        values = np.concatenate([held, visit.values[column.name][visit.rows]])
        present = ~np.isnan(values)
        if not column.categorical and len(np.unique(values[present])) > FEW_VALUES:
            cuts = np.quantile(values[present], [0.2, 0.4, 0.6, 0.8])
            values = np.where(present, np.searchsorted(cuts, values), np.nan)
        keys.append(np.unique(values, return_inverse=True)[1])
    found = find_classes(keys, np.arange(size), size + np.arange(len(visit.rows)))
    for column in reversed(columns[found.agreed.min() :]):
        message = f"has missing items in classes without a donor: {column.name!r} was let go."
        visit.note("class widened", message)
    return found.of_donors, found.of_recipients


def _observed_classes(visit: Visit) -> tuple[Codes, Codes]:
    rows = visit.data.observed_rows
    return classes_of(visit, [visit.values[c.name][rows] for c in visit.data.classes], len(rows))


PROPER = FitAndDraw(fit, draw, "bootstrap", inputs=_observed_classes)
SIMPLE = FitAndDraw(fit, draw, inputs=_observed_classes)
MEAN = FitAndDraw(fit, _class_means, inputs=_observed_classes, rounded=True)
