"""What the rest of a household says of a member who did not respond."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np

from pymdam.common.arrays import Bools, Codes, Floats, combine_codes, totals_by
from pymdam.models.features.scores import Scores
from pymdam.survey.encoded_survey import Survey

# As for the scores of the frame's model.
_LEAST_IN_LEVEL = 10
# For speed and memory only.
_MOST_COLUMNS = 40


def others_answers(survey: Survey, households: Codes) -> dict[Hashable, Floats]:
    """For every row, its household's size, and the other members' means of the answers' scores.

    A row's own answer is left out, so that respondents show how a person relates to the others,
    whether by being like them or unlike them. A mean is NaN where no other member answered. The
    means that are most closely correlated with the person's own score are kept.
    """
    found: list[tuple[float, str, Floats]] = []
    for column in (one for one in survey.columns if one.name not in survey.computed):
        values = survey.encoded(column.name)
        given = (~np.isnan(values) | survey.table.not_applicable(column.name)) & survey.informative
        counts = totals_by(households, given * 1.0)[households] - given
        if np.count_nonzero(both := given & (counts > 0)) < _LEAST_IN_LEVEL:
            continue
        for number, z in enumerate(Scores(column, values[given], _LEAST_IN_LEVEL)(values) * given):
            means = (totals_by(households, z)[households] - z) / np.where(counts, counts, np.nan)
            strength = abs(z[both] @ means[both]) / (np.linalg.norm(means[both]) + 1e-9)
            found.append((strength, f"(others' {column.name}, {number})", means.round(5)))
        found = sorted(found, key=lambda one: -one[0])[:_MOST_COLUMNS]
    sizes = np.bincount(households)[households] * 1.0
    return {"(household size)": sizes, **{name: means for _, name, means in found}}


def with_others(survey: Survey, households: Codes, least: int) -> Bools:
    """The donors: respondents who live with another, or all if a class has under `least`."""
    donor = survey.informative
    accompanied = donor & (np.bincount(households, donor)[households] > 1)
    groups = (margin.groups(survey.encoded) for margin in survey.margins if margin.by is not None)
    classes = combine_codes(survey.sample.strata, *groups)
    return accompanied | (donor & (np.bincount(classes, accompanied)[classes] < least))
