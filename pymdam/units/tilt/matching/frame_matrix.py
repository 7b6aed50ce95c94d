"""What is known of every sampled unit, as the columns of a regression."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np

from pymdam.common.arrays import Codes, Floats
from pymdam.models.features.scores import Scores, strongest
from pymdam.models.features.selection import clear_products, within_room
from pymdam.survey.encoded_survey import Survey

ROWS_PER_COLUMN = 5
"""A column that predicts nothing adds about 1 / n to the squared error of prediction, in units of
the residual variance. So all the columns together can add about a fifth."""
# With one or two donors, a level's coefficient would only repeat their own answers.
_LEAST_IN_LEVEL = 3

# For speed and memory: the matrix's columns and cells, and the columns that are multiplied.
_MOST_COLUMNS = 300
_FEWEST_COLUMNS = 40
_MOST_CELLS = 60_000_000
_MOST_CROSSED = 12
_WIDEST_CROSSED = 8


def frame_matrix(survey: Survey, names: Sequence[Hashable], pilot: Codes, z: Floats) -> Floats:
    """Standardised columns by rows, to predict `z`: the variables' scores in the `pilot` rows.

    The room that the pilot's size allows goes in turn to:

    1. the frame columns, those with the strongest correlation with any score first;
    2. the bends of the numeric ones, in the same order;
    3. the products that add clearly to the regression of some score.
    """
    scorers, strengths = {}, {}
    for name in names:
        values = survey.encoded(name)[pilot]
        scorers[name] = Scores(survey.column(name), values, _LEAST_IN_LEVEL, curved=True)
        strengths[name] = np.abs(scorers[name](values) @ z.T).max(initial=0)
    most = np.clip(_MOST_CELLS // len(survey), _FEWEST_COLUMNS, _MOST_COLUMNS)
    room = min(len(pilot) // ROWS_PER_COLUMN, most)
    scorers = strongest(scorers, strengths, room)
    room -= sum(one.straight for one in scorers.values())
    bent = within_room(((name, one.width - one.straight) for name, one in scorers.items()), room)
    blocks: list[Floats] = [np.empty((0, len(survey)), np.float32)]
    crossed = []
    for name, scorer in scorers.items():
        blocks.append(scorer(survey.encoded(name))[: None if name in bent else scorer.straight])
        crossed.append(blocks[-1][: _WIDEST_CROSSED if survey.column(name).categorical else 1])
        room -= len(blocks[-1]) - scorer.straight
    x = np.vstack([block[:, pilot] for block in blocks])
    return np.vstack(blocks + clear_products(crossed[:_MOST_CROSSED], x, pilot, z, room))
