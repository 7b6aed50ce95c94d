"""Whether a hot deck that ignores the frame columns biases a mean."""

from __future__ import annotations

from collections.abc import Collection, Hashable

import numpy as np

from pymdam.common.arrays import Floats
from pymdam.common.events import Log
from pymdam.errors import MethodWarning, listing
from pymdam.models.features.scores import Scores
from pymdam.models.linalg import ridge_inverse
from pymdam.survey.encoded_survey import Survey
from pymdam.units.feasibility import NOTICEABLE
from pymdam.units.tilt.matching.frame_matrix import frame_matrix

# A bias counts as real from this many of its own standard errors, which chance gives once in 370.
_EVIDENT = 3.0
# For speed only: about how many respondents the regression uses.
_ROWS = 20_000


def warn_of_unused_frame(
    survey: Survey, values: Floats, matched: Collection[Hashable], log: Log
) -> None:
    """Warn if frame columns predict both response and a variable that a hot deck fills.

    1. Regress each variable's scores on the frame, and on the `matched` columns, on which the hot
       deck's donors agree.
    2. The bias in the nonrespondents' mean is about the slopes on the frame, times the amount by
       which the nonrespondents' frame columns depart from the respondents'.
    3. Warn if that is evident beside its own error, and if, times the rate of nonresponse, it is
       noticeable beside the error of the variable's mean, which is ``1 / sqrt(respondents)``.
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
    departure = frame[:, survey.nonrespondents].mean(axis=1) - frame[:, pilot].mean(axis=1)
    departure = np.append(departure, np.zeros(len(x) - len(frame)))
    inverse = ridge_inverse(x, np.ones(len(pilot)))
    slopes = z @ x.T @ inverse
    shifts, rate = np.abs(slopes @ departure), survey.nonrespondent.mean()
    explained = (slopes[:, : len(frame)] @ x[: len(frame)]).var(axis=1)
    sampling = explained * (1 / len(pilot) + 1 / len(survey.nonrespondents))
    evident = shifts > _EVIDENT * np.sqrt(departure @ inverse @ departure + sampling)
    biased = evident & (shifts * rate > NOTICEABLE / np.sqrt(len(survey.respondents)))
    owners = np.repeat(np.arange(len(filled)), [len(block) for block in each])
    if biased.any():
        message = (
            f"The frame columns {listing(names)} predict both response and "
            f"{listing(filled[j] for j in np.unique(owners[biased]))}, which this method's hot "
            "deck fills without them. Those estimates will be biased. Use the method 'tilt'."
        )
        log.warn("units", "frame unused", message, category=MethodWarning)
