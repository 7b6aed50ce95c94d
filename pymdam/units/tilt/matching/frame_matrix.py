"""What is known of every sampled unit, as the columns of a regression."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np

from pymdam.common.arrays import Codes, Floats
from pymdam.models.features.scores import Scores
from pymdam.models.features.selection import clear_products
from pymdam.models.linalg import ridge_inverse
from pymdam.survey.encoded_survey import Survey

__all__ = ["frame_matrix", "ridge_inverse"]

_LEAST_IN_LEVEL = 3
_ROWS_TO_CURVE = 150
_ROWS_PER_COLUMN = 5
_MOST_COLUMNS, _FEWEST_COLUMNS, _MOST_CELLS = 300, 40, 60_000_000
_MOST_CROSSED, _WIDEST_CROSSED = 12, 8
_ROWS_PER_PRODUCT = 25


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
    x = np.vstack([block[:, pilot] for block in blocks])
    return np.vstack(blocks + clear_products(plain[:_MOST_CROSSED], x, pilot, z, room))
