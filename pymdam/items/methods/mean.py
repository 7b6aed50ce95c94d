"""Mean imputation."""

from __future__ import annotations

import numpy as np

from pymdam.common.arrays import totals_by
from pymdam.items.methods.hot_deck import observed_classes, widening
from pymdam.items.native.visit import Visit
from pymdam.items.rules.admissible import DrawCells


def impute(visit: Visit, weighted: bool | None = None) -> DrawCells:
    """The mean of the observed values in the same class, rounded if they are all whole."""
    data, means = visit.data, np.empty(len(visit.rows))
    weighted = data.weighted if weighted is None else weighted
    weights = data.weights if weighted else np.ones(len(data.y))
    for donor_classes, recipient_classes, served in widening(
        visit, observed_classes(visit), len(data.y)
    ):
        totals, counts = (
            totals_by(donor_classes, weights * data.y),
            totals_by(donor_classes, weights),
        )
        means[served] = totals[recipient_classes[served]] / counts[recipient_classes[served]]
    return (np.rint(means) if data.column.whole else means).take
