"""Whether a hot deck that ignores the frame columns biases a mean."""

from __future__ import annotations

from collections.abc import Collection, Hashable

import numpy as np

from pymdam.common.arrays import Floats
from pymdam.common.events import Log
from pymdam.errors import MethodWarning, listing
from pymdam.survey.encoded_survey import Survey
from pymdam.units.tilt.matching.frame_matrix import frame_matrix, ridge_inverse
from pymdam.units.tilt.matching.scores import Scores

_ROWS = 20_000
# In standard errors: of the evidence for a bias, and of the mean that it would move.
_EVIDENT, _MATERIAL = 3.0, 0.5


def warn_of_unused_frame(
    survey: Survey, values: Floats, matched: Collection[Hashable], log: Log
) -> None:
    """Warn if frame columns predict both response and a variable that a hot deck fills.

    The hot deck's donors agree on the `matched` columns. Its bias in a variable's mean is about
    the variable's slopes on the other frame columns, times the nonrespondents' departure on those.
    """
    names = [name for name in survey.frame if name not in matched]
    filled = [name for name in survey.variables if name not in matched]
    pilot = np.flatnonzero(survey.informative)
    pilot = pilot[:: max(len(pilot) // _ROWS, 1)]
    if not names or not filled:
        return
    fetch = survey.fetcher(values, pilot)

    def scores(name: Hashable) -> Floats:
        return Scores(survey.column(name), fetch(name), 10)(fetch(name))

    each = [scores(name) for name in filled]
    z = np.vstack(each)
    frame = frame_matrix(survey, names, pilot, z)
    x = np.vstack([frame[:, pilot], *map(scores, matched)])
    departure = np.zeros(len(x))
    departure[: len(frame)] = frame[:, survey.nonrespondents].mean(axis=1) - x[: len(frame)].mean(
        axis=1
    )
    inverse = ridge_inverse(x, np.ones(len(pilot)))
    slopes = z @ x.T @ inverse
    shifts, rate = np.abs(slopes @ departure), survey.nonrespondent.mean()
    explained = (slopes[:, : len(frame)] @ x[: len(frame)]).var(axis=1)
    errors = np.sqrt(
        departure @ inverse @ departure
        + explained * (1 / len(pilot) + 1 / len(survey.nonrespondents))
    )
    biased = shifts > np.maximum(
        _EVIDENT * errors, _MATERIAL / rate / len(survey.respondents) ** 0.5
    )
    owners = np.repeat(np.arange(len(filled)), [len(block) for block in each])
    if biased.any():
        message = (
            f"The frame columns {listing(names)} predict both response and "
            f"{listing(filled[j] for j in np.unique(owners[biased]))}, which this method's hot "
            "deck fills without them. Those estimates will be biased. Use the method 'tilt'."
        )
        log.warn("units", "frame unused", message, category=MethodWarning)
