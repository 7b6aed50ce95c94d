"""Plausible totals around a margin, and what they leave the nonrespondents to supply."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pymdam.common.arrays import Codes, Floats
from pymdam.common.events import Log
from pymdam.models.draws import truncated_normal
from pymdam.survey.encoded_survey import Survey
from pymdam.survey.margins.target import Target
from pymdam.units.feasibility import variances_of

OUT_OF_REACH = ("limit", "truncate")
# A limit is recorded once it is within this many standard deviations, and so cuts 5% of the draws.
_NEAR = 1.645


@dataclass(frozen=True)
class MarginSampler:
    """Draws totals from N(T, V), as in section 3.2 of Xu and Reiter (2026).

    `sd` is the square root of V for each group and level. In each group, level `rest` is not
    drawn, and gets what the others leave. `out_of_reach` is as in `Adj`.
    """

    target: Target
    sd: Floats
    rest: Codes
    out_of_reach: str

    @classmethod
    def prepare(
        cls, survey: Survey, target: Target, cells: Codes, out_of_reach: str
    ) -> MarginSampler:
        """Where no `sd` is given, V is the design variance on the preliminary `cells`.

        The variance of a margin that has an `se` is added to V.
        """
        sd = np.full_like(target.shares, np.nan) if target.sd is None else target.sd.copy()
        rest = _rest_levels(target, np.isnan(sd))
        groups, wanted = target.groups(survey.encoded), np.flatnonzero(np.isnan(sd))

        def indicators(numbers: Codes) -> Floats:
            # Where a group's size is itself estimated, only its shares can stray.
            centres = 0.0 if target.sizes_known else target.shares.flat[numbers]
            inside = groups[:, None] == numbers // len(target.levels)
            return (cells[:, None] == numbers) - centres * inside

        sd.flat[wanted] = np.sqrt(variances_of(survey, indicators, wanted, survey.sample.weights))
        sd = np.sqrt(sd**2 + target.own_variances * target.sizes[:, None] ** 2)
        return cls(target, sd * (target.shares > 0), rest, out_of_reach)

    def supplies(
        self, responding: Floats, available: Floats, rng: np.random.Generator, log: Log
    ) -> Floats:
        """The weight that nonrespondents must bring to each cell: the numerator of (3.1).

        `responding` is the respondents' weight by cell, and `available` the nonrespondents'
        by group. Each draw is kept within what is still available.
        """
        means = self.target.totals - responding
        supplies, left = np.zeros_like(means), available.copy()
        for level, (mean, sd) in enumerate(zip(means.T, self.sd.T, strict=True)):
            drawn = self.rest != level
            if self.out_of_reach == "truncate":
                totals = truncated_normal(mean, sd, np.zeros_like(left), left, rng)
            else:
                totals = rng.normal(mean, sd).clip(0, left)
            supplies[:, level] = drawn * totals
            if np.any(drawn & (left > 0) & (np.minimum(mean, left - mean) < _NEAR * sd)):
                log.note(
                    "units",
                    "totals truncated",
                    f"Plausible totals of {self.target.name!r} were kept within what the "
                    "nonrespondents' weight can reach, which may move them off the margin.",
                    self.target.name,
                )
            left = np.maximum(left - supplies[:, level], 0)
        supplies[np.arange(len(left)), self.rest] = left
        return supplies


def _rest_levels(target: Target, unspecified: np.ndarray) -> Codes:
    """The level without an `sd`, if it is the only one; else the last of two; else the largest.

    The rest absorbs every other level's noise. A rare level could not, and its limit would
    then bias it; Yang and Reiter (2025, appendix A) use the largest too.
    """
    possible = target.shares > 0
    unspecified = unspecified & possible
    last = possible.shape[1] - 1 - possible[:, ::-1].argmax(axis=1)
    default = np.where(possible.sum(axis=1) == 2, last, target.shares.argmax(axis=1))
    return np.where(unspecified.sum(axis=1) == 1, unspecified.argmax(axis=1), default)
