"""Donors from the same leaf of a tree, grown by scikit-learn."""

from __future__ import annotations

import math

import numpy as np

from pymdam.common.arrays import Codes, Floats, draw_within
from pymdam.items.native.visit import Visit
from pymdam.items.rules.admissible import DrawCells


def cart(visit: Visit, leaf: int = 5) -> DrawCells:
    """One tree, and a Bayesian bootstrap within its leaves (Burgette and Reiter 2010)."""
    data, (observed, missing) = visit.data, visit.model_matrices()
    weights = data.weights if data.weighted else None
    donor_leaves, recipient_leaves = _leaves(visit, observed, missing, weights, leaf, None)
    probabilities = visit.bootstrap_weights()
    return lambda cells: data.y[
        draw_within(donor_leaves, probabilities, recipient_leaves[cells], visit.rng)
    ]


def forest(visit: Visit, trees: int = 10, leaf: int = 5) -> DrawCells:
    """A donor from the gap's leaf in one of several random trees (Doove et al. 2014)."""
    data, (observed, missing) = visit.data, visit.model_matrices()
    tried = math.ceil(math.sqrt(observed.shape[1]))
    grown = [
        _leaves(visit, observed, missing, visit.bootstrap_weights(), leaf, tried)
        for _ in range(trees)
    ]
    probabilities = data.weights if data.weighted else None

    def draw(cells: Codes) -> Floats:
        chosen, drawn = visit.rng.integers(trees, size=len(cells)), np.empty(len(cells))
        for tree, (donor_leaves, recipient_leaves) in enumerate(grown):
            wanted = recipient_leaves[cells[chosen == tree]]
            drawn[chosen == tree] = data.y[
                draw_within(donor_leaves, probabilities, wanted, visit.rng)
            ]
        return drawn

    return draw


def _leaves(
    visit: Visit,
    observed: Floats,
    missing: Floats,
    weights: Floats | None,
    leaf: int,
    tried: int | None,
) -> tuple[Codes, Codes]:
    """The leaf of each observed and each missing row; `tried` predictors compete for a split."""
    from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

    data = visit.data
    nominal = data.column.kind == "nominal" and len(data.levels) > 2
    y = data.positions if nominal else (data.y - data.y.mean()) / data.y.std()
    tree = (DecisionTreeClassifier if nominal else DecisionTreeRegressor)(
        min_samples_leaf=leaf,
        min_samples_split=3 * leaf,
        max_features=tried,
        random_state=int(visit.rng.integers(2**31)),
    ).fit(observed, y, sample_weight=weights)
    return tree.apply(observed), tree.apply(missing)
