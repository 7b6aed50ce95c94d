"""Each group as one unit: its size, what the frame says of it, and its members' answers."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from pymdam.common.arrays import Bools, Codes, Floats, first_rows, totals_by
from pymdam.models.linalg import ridge_inverse, sums_by
from pymdam.survey.design.households import is_shared
from pymdam.survey.encoded_survey import Survey
from pymdam.survey.nesting import Grouping
from pymdam.units.tilt.matching.frame_matrix import frame_matrix
from pymdam.units.tilt.matching.frame_model import FrameModel
from pymdam.units.tilt.recipients import pool_survey

SIZE = "(size)"

# In residual variances. Predictions that vary less explain under 1% of a score.
_LEAST_PREDICTED = 0.01
# The share of the rows of unlisted households that may be taken for oddities.
_IMPLAUSIBLE = 0.02
# For speed only: the principal components of the predictions that are kept.
_MOST_PREDICTIONS = 10


class Summaries:
    """What is known of the groups, from the columns `names` and from their `sizes`, if any.

    A person's answers are reduced to the scores that `FrameModel` finds predictable. `shared` are
    the columns on which members always agree. If others are known too, the members `differ`.
    """

    def __init__(
        self,
        survey: Survey,
        grouping: Grouping,
        names: Sequence[Hashable],
        sizes: Floats | None,
        values: Floats,
        rng: np.random.Generator,
    ) -> None:
        self.survey, self.grouping, self._names, self._sizes = survey, grouping, names, sizes
        self._values, self._rng = values, rng
        self.shared = [name for name in names if self.is_shared(survey.encoded(name))]
        by_weight = survey.sample.weights_known and not self.is_shared(survey.sample.weights)
        self.differ = len(self.shared) < len(names) or by_weight
        psu = survey.sample.psu
        self._in_psus = psu is not None and self.is_shared(psu * 1.0)
        self._in_psus &= psu is not None and psu.max() < grouping.codes.max()

    def is_shared(self, values: Floats) -> bool:
        """Whether each group's members have one value."""
        first = values[self.grouping.heads][self.grouping.codes]
        return np.array_equal(values, first, equal_nan=True)

    def survey_of(
        self, groups: Codes, weights: Floats, fronts: Codes | None
    ) -> tuple[Survey, list[Hashable]]:
        """These `groups` as a survey whose variables are their `scores`; and its predictors.

        A group's prediction is its members' mean, or with `fronts` that of its member there.
        """
        heads, added = self.grouping.heads[groups], dict[Hashable, Floats]()
        if self._sizes is not None and np.ptp(self._sizes[groups]) > 0:
            added[SIZE] = self._sizes[groups]
        if self.differ:
            everyone = np.ones(len(self.survey), dtype=bool)
            means = (
                self.means(self.points, everyone)[groups]
                if fronts is None
                else self.points[fronts[groups]]
            )
            added |= {f"(prediction {j})": one.round(5) for j, one in enumerate(means.T)}
        predictors = [*self.shared, *added]
        scores = {f"(score {j})": one for j, one in enumerate(self.scores(self._values)[groups].T)}
        own = pool_survey(self.survey, heads, self.grouping.codes, weights[groups], added | scores)
        if not self._in_psus:
            own = replace(own, sample=replace(own.sample, psu=None))

        def margins(given: Sequence) -> tuple:
            return tuple(
                m for m in given if m.by and self.is_shared(self.survey.encoded(m.by.name))
            )

        own = replace(own, targets=margins(own.targets), amounts=margins(own.amounts))
        return replace(own, variables=tuple(scores), frame=(), computed={}), predictors

    def scores(self, values: Floats) -> Floats:
        """Groups by scores: the means of the members who responded."""
        return self.means(self._model.scores(values).T, self.survey.informative)

    def means(self, table: Floats, rows: Bools) -> Floats:
        """Each group's means of a `table`, which has a row for each of the `rows`."""
        codes, count = self.grouping.codes[rows], len(self.grouping.heads)
        sizes = totals_by(codes, np.ones(len(codes)), count)
        return sums_by(codes, table.astype(float), count) / np.where(sizes, sizes, np.nan)[:, None]

    @cached_property
    def points(self) -> Floats:
        """Rows by principal components of what the frame predicts, in units of the residual."""
        means = self._model.fit(self._values, self.survey.sample.weights, None, effects=False).means
        means = means - means.mean(axis=0)
        variances, vectors = np.linalg.eigh(means.T @ means / len(means))
        return (means @ vectors[:, variances > _LEAST_PREDICTED][:, -_MOST_PREDICTIONS:]).astype(
            float
        )

    @cached_property
    def _model(self) -> FrameModel:
        survey, rows = self.survey, np.arange(len(self.survey))
        added = dict[Hashable, Floats]()
        if self._sizes is not None:
            added[SIZE] = self._sizes[self.grouping.codes]
        people = pool_survey(
            survey, rows, rows, survey.sample.weights / survey.sample.rule.counts, added
        )
        if not self._in_psus:
            people = replace(people, sample=replace(people.sample, psu=None))
        return FrameModel(people, [*self._names, *added], {}, self._values, self._rng)


def fronts(survey: Survey, grouping: Grouping, unlisted: Bools) -> Codes:
    """In each household, the member whom one row would describe, as it does the `unlisted`.

    1. Regress being such a row on the frame columns in which members differ.
    2. Take the first member who scores as those rows do, or else the one who scores highest.
    """
    codes, lone = grouping.codes, unlisted[grouping.codes]
    names = [name for name in survey.frame if not is_shared(codes, survey.table.data[name])]
    if not names:
        return grouping.heads
    rows = np.flatnonzero(lone | ~grouping.refused)
    flags = ((lone[rows] - lone[rows].mean()) / lone[rows].std()).astype(np.float32)
    x = frame_matrix(survey, names, rows, flags[None])
    scores = ridge_inverse(x[:, rows], np.ones(len(rows))) @ (x[:, rows] @ flags) @ x
    plausible = np.minimum(scores, np.quantile(scores[lone], _IMPLAUSIBLE))
    order = np.lexsort([survey.nonrespondent, -plausible])
    return order[first_rows(codes[order])]
