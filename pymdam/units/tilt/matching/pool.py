"""A kernel that ties each nonrespondent's donor to its own frame columns.

Let μ be a unit's predicted scores and z a donor's real ones, both in units of the residual. Unit i
takes donor j in proportion to ``p_j exp(-|z_j - μ_i|² / 2)``. The masses p are such that the
respondents, drawing in this way, would use each donor in proportion to its weight. It is the
semiparametric odds-ratio model of Chen (2007), with the donors as its support.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence

import numpy as np

from pymdam.common.arrays import Codes, Floats
from pymdam.common.events import Log
from pymdam.errors import counted, listing
from pymdam.survey.encoded_survey import Survey
from pymdam.units.tilt.candidates import Candidates
from pymdam.units.tilt.donor_classes import coarse_classes, mostly_unplaced, within_sampled_psu
from pymdam.units.tilt.matching.agreement import Agreement
from pymdam.units.tilt.matching.frame_model import FrameModel
from pymdam.units.tilt.matching.neighbourhoods import neighbourhoods

# A neighbourhood has this many times the donors of a class, as the kernel chooses within it.
_WIDENING = 3
# The share of candidates taken without regard to the tilt, so that any other tilt finds some. No
# importance weight then exceeds 4 (Hesterberg 1995).
_UNTILTED = 0.25
# In residual sds. Noise breaks ties, so that units who are alike are not divided by row order.
_JITTER = 0.02
# An amount is scaled to size, but best from a donor whose size is within about this log ratio.
_SIZE_BANDWIDTH = 0.5

# For speed and memory only. More scalings and candidates would follow the same kernel more closely.
_SCALINGS = 12
_MOST_CANDIDATES = 32
_FEWEST_CANDIDATES = 8
_CANDIDATES_IN_ALL = 1_000_000
_CELLS_AT_ONCE = 2**20


class KernelPool:
    """Each nonrespondent has a list of its own: a systematic sample from its row of the kernel."""

    def __init__(
        self,
        survey: Survey,
        names: Sequence[Hashable],
        sizes: Codes | None,
        min_donors: int,
        values: Floats,
        rng: np.random.Generator,
        log: Log,
    ) -> None:
        self.survey, self._agreement = survey, Agreement(survey, survey.frame, values, rng)
        self.determined: Mapping[Hashable, Hashable] = self._agreement.determined
        self.adapted = (*self._agreement.sizes, *self.determined)
        self._model = FrameModel(survey, names, self._agreement.sizes, values, rng)
        self._sizes = _logs([*map(survey.encoded, self._agreement.size_columns)], len(survey))
        least, rows = _WIDENING * min_donors, survey.nonrespondents
        points = self._points(values, rng)
        classes = coarse_classes(survey, sizes, least)
        groups = neighbourhoods(points, classes, survey.informative, least)
        numbers = np.cumsum(survey.nonrespondent) - 1, np.cumsum(survey.informative) - 1
        self._groups = [
            (numbers[0][one[survey.nonrespondent[one]]], numbers[1][one[survey.informative[one]]])
            for one in groups
            if survey.nonrespondent[one].any()
        ]
        self.lists, self.classes = np.arange(len(rows)), np.empty(len(rows), dtype=np.intp)
        for number, (takers, _) in enumerate(self._groups):
            self.classes[takers] = number
        everyone = np.zeros(len(survey), dtype=np.intp)
        self.in_own_psu = within_sampled_psu(survey, everyone) & mostly_unplaced(survey)
        affordable = _CANDIDATES_IN_ALL // len(rows)
        self._count = int(np.clip(affordable, _FEWEST_CANDIDATES, _MOST_CANDIDATES))
        predictors = f"{listing(names)} and the design predict" if names else "the design predicts"
        message = (
            f"Donors are matched on what {predictors}, within "
            f"{counted(len(self._groups), 'neighbourhood')}."
        )
        log.note("units", "matched donors", message)
        self._agreement.record(log)

    def offer(
        self, values: Floats, multipliers: Floats, leaning: Floats, rng: np.random.Generator
    ) -> Candidates:
        """One imputation's candidates.

        1. Refit the regression on the frame, with the weights times the `multipliers`. This and
           the next step are the draw of the parameters.
        2. In each neighbourhood, find the masses p under those weights.
        3. Sample each nonrespondent's candidates from its row of the kernel, mostly in proportion
           to ``exp(leaning)``, and give them importance weights that undo the leaning.
        """
        survey, pool, rows = self.survey, self._model.donors, self.survey.nonrespondents
        weights = survey.sample.rule.apply(multipliers)
        fit = self._model.fit(values, weights, rng)
        sizes = self._sizes / _SIZE_BANDWIDTH
        every_score, means = np.hstack([fit.scores, sizes[pool]]), np.hstack([fit.means, sizes])
        donors = np.empty((len(rows), self._count), dtype=np.intp)
        masses = np.empty(donors.shape)
        for takers, members in self._groups:
            members = members[np.argsort(leaning[pool[members]], kind="stable")]
            scores, own = every_score[members], pool[members]
            support = _support(_kernel(means[own], scores), weights[own])
            tilts = np.exp(np.maximum(leaning[own] - leaning[own].max(), -30))
            step = max(_CELLS_AT_ONCE // len(own), 1)
            for part in (takers[start : start + step] for start in range(0, len(takers), step)):
                kernel = _kernel(means[rows[part]], scores) * support
                picks, masses[part] = _thinned(kernel, tilts, self._count, rng)
                donors[part] = own[picks]
        takers = self.lists.repeat(self._count)
        fetch = self._agreement.fetcher(values, donors.ravel(), takers, weights, rng)
        return Candidates(donors.ravel(), takers, masses.ravel(), fetch)

    def _points(self, values: Floats, rng: np.random.Generator) -> Floats:
        """Where units lie: their predicted scores and response, and their weight and size."""
        sample = self.survey.sample
        weights = _logs([sample.weights] if sample.weights_known else [], len(self.survey))
        means = self._model.fit(values, sample.weights, None).means
        columns = [means, self._model.response_scores(), self._sizes, weights]
        points = np.column_stack(columns).astype(np.float32)
        return points + _JITTER * rng.standard_normal(points.shape, dtype=np.float32)


def _logs(columns: Sequence[Floats], rows: int) -> Floats:
    """Rows by columns of centred logs, with 0 for a value that has no log."""
    logs = (np.log(np.where(one > 0, one / np.median(one[one > 0]), 1.0)) for one in columns)
    return np.column_stack([np.empty((rows, 0)), *logs]).astype(np.float32)


def _kernel(means: Floats, scores: Floats) -> Floats:
    """Units by donors, with 1 as the largest entry of each row."""
    logs = means @ scores.T - (scores * scores).sum(axis=1) / 2
    logs -= logs.max(axis=1, keepdims=True)
    return np.exp(np.maximum(logs, -60.0), dtype=float)


def _support(kernel: Floats, weights: Floats) -> Floats:
    """The masses p, by alternating scalings (Sinkhorn 1967)."""
    support = weights
    for _ in range(_SCALINGS):
        support = weights / (weights / (kernel @ support) @ kernel)
    return support


def _thinned(
    kernel: Floats, tilts: Floats, count: int, rng: np.random.Generator
) -> tuple[Codes, Floats]:
    """`count` columns for each row, and the importance weights by which they stand for the row."""
    plain, tilted = kernel.sum(axis=1, keepdims=True), (kernel @ tilts)[:, None]
    boosts = _UNTILTED / plain + (1 - _UNTILTED) * tilts / tilted
    reached = np.cumsum(kernel * boosts, axis=1)
    taken = (reached * (count / reached[:, -1:]) + rng.random((len(kernel), 1))).astype(np.intp)
    taken[:, -1] = count
    copies = np.diff(np.minimum(taken, count), axis=1, prepend=0).ravel()
    places = np.arange(kernel.size).repeat(copies).reshape(len(kernel), count)
    return places % kernel.shape[1], 1 / (boosts * plain).take(places)
