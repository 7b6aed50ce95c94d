"""Donors from the same leaf of a tree, grown by scikit-learn: "cart" and "rf".

"cart" (Burgette and Reiter 2010):

1. Grow one tree, with the survey weights if asked for, and at least `leaf` rows in a leaf.
2. Draw a donor from the missing item's leaf, under a Bayesian bootstrap.

"rf" (Doove et al. 2014):

1. Grow each of `trees` under its own Bayesian bootstrap. Of p columns, √p compete for a split.
2. Take a tree at random, and a donor from the missing item's leaf in it.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from pymdam.common.arrays import Codes, Floats, draw_within
from pymdam.items.native.steps import FitAndDraw, Start


class Forest(NamedTuple):
    """Each tree with the leaf of each donor, and the donors' values and weights."""

    trees: list[tuple[Any, Codes]]
    y: Floats
    weights: Floats | None


def fit_tree(x: Floats, y: Floats, weights: Floats | None, start: Start, leaf: int) -> Forest:
    return Forest([_grow(x, y, weights, start, leaf, None)], y, start.bootstrap.weights())


def fit_forest(
    x: Floats, y: Floats, weights: Floats | None, start: Start, trees: int, leaf: int
) -> Forest:
    tried = math.ceil(math.sqrt(x.shape[1]))
    grown = [_grow(x, y, start.bootstrap.weights(), start, leaf, tried) for _ in range(trees)]
    return Forest(grown, y, weights)


def draw(forest: Forest, x_new: Floats, rng: np.random.Generator) -> Floats:
    chosen, donors = rng.integers(len(forest.trees), size=len(x_new)), np.empty(len(x_new), int)
    for number in np.unique(chosen):
        (tree, leaves), rows = forest.trees[number], chosen == number
        donors[rows] = draw_within(leaves, forest.weights, tree.apply(x_new[rows]), rng)
    return forest.y[donors]


def _grow(
    x: Floats, y: Floats, weights: Floats | None, start: Start, leaf: int, tried: int | None
) -> tuple[Any, Codes]:
    from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

    nominal = start.column.kind == "nominal" and y.max() > 1
    tree = (DecisionTreeClassifier if nominal else DecisionTreeRegressor)(
        min_samples_leaf=leaf,
        min_samples_split=3 * leaf,
        max_features=tried,
        random_state=int(start.bootstrap.multipliers.rng.integers(2**31)),
    ).fit(x, y if nominal else (y - y.mean()) / y.std(), sample_weight=weights)
    return tree, tree.apply(x)


CART = FitAndDraw(fit_tree, draw)
FOREST = FitAndDraw(fit_forest, draw)
