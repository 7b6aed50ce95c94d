"""What is known of every sampled unit, as the columns of a regression."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Sequence

import numpy as np

from pymdam.common.arrays import Codes, Floats
from pymdam.survey.encoded_survey import Survey
from pymdam.units.tilt.matching.scores import Scores

_LEAST_IN_LEVEL = 3
_ROWS_TO_CURVE = 150
_ROWS_PER_COLUMN = 5
_MOST_COLUMNS, _FEWEST_COLUMNS, _MOST_CELLS = 300, 40, 60_000_000
_MOST_CROSSED, _WIDEST_CROSSED = 12, 8
_ROWS_PER_PRODUCT = 25
_PRODUCT_Z = 3.5


def frame_matrix(survey: Survey, names: Sequence[Hashable], pilot: Codes, z: Floats) -> Floats:
    """Columns by rows: the frame columns, their curves, and those products that matter.

    `z` holds the scores of the survey's variables in the `pilot` rows. Where there is not room for
    all frame columns, those with the strongest correlation with any score come first.
    """
    curved, scorers, strengths = len(pilot) >= _ROWS_TO_CURVE, {}, {}
    for name in names:
        values = survey.encoded(name)[pilot]
        scorer = Scores(survey.column(name), values, _LEAST_IN_LEVEL, curved)
        if scorer.width:
            scorers[name], strengths[name] = scorer, np.abs(scorer(values) @ z.T).max(initial=0)
    room = min(
        len(pilot) // _ROWS_PER_COLUMN,
        np.clip(_MOST_CELLS // len(survey), _FEWEST_COLUMNS, _MOST_COLUMNS),
    )
    blocks: list[Floats] = [np.empty((0, len(survey)), np.float32)]
    plain: list[Floats] = []
    for name in sorted(scorers, key=lambda name: -strengths[name]):
        if scorers[name].width <= room or not plain:
            blocks.append(scorers[name](survey.encoded(name)))
            plain.append(blocks[-1][: _WIDEST_CROSSED if survey.column(name).categorical else 1])
            room -= scorers[name].width
    room = min(room, len(pilot) // _ROWS_PER_PRODUCT)
    return np.vstack(
        blocks + _products(plain[:_MOST_CROSSED], np.vstack(blocks)[:, pilot], pilot, z, room)
    )


def ridge_inverse(x: Floats, weights: Floats) -> Floats:
    """The inverse of X'WX for centred columns, with a ridge that grows as they near the rows."""
    width, rows = x.shape
    ridge = max(4 * width**2 / rows, 1e-4 * rows)
    return np.linalg.inv(((x * weights) @ x.T).astype(float) + ridge * np.eye(width))


def _products(blocks: list[Floats], x: Floats, pilot: Codes, z: Floats, room: int) -> list[Floats]:
    """The products of two columns that add clearly to the regression of some score."""
    pairs = [
        (first, second)
        for one, other in itertools.combinations(blocks, 2)
        for first in one
        for second in other
    ]
    if not pairs or not len(z):
        return []
    projection = (ridge_inverse(x, np.ones(len(pilot))) @ x).astype(np.float32)
    products = np.array([first[pilot] * second[pilot] for first, second in pairs])
    products -= products.mean(axis=1, keepdims=True)
    products -= products @ x.T @ projection
    residuals = z - z @ x.T @ projection
    errors = np.sqrt(products**2 @ (residuals**2 + residuals.var(axis=1, keepdims=True)).T / 2)
    evidence = (np.abs(products @ residuals.T) / (errors + 1e-3 * len(pilot) ** 0.5)).max(axis=1)
    least = max(_PRODUCT_Z, np.sqrt(2 * np.log(len(pairs) * len(z))))
    chosen = [k for k in np.argsort(-evidence)[: max(room, 0)] if evidence[k] > least]
    found = [pairs[k][0] * pairs[k][1] for k in chosen]
    return [((one - one[pilot].mean()) / one[pilot].std())[None] for one in found]
