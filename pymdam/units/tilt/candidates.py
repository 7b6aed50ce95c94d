"""The donors among whom nonrespondents choose, before the margins tilt the choice."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pymdam.common.arrays import Bools, Codes, Floats, combine_codes
from pymdam.survey.encoded_survey import Survey
from pymdam.survey.formulas.expressions import Fetch
from pymdam.units.tilt.donor_classes import within_sampled_psu


@dataclass(frozen=True)
class Candidates:
    """Each candidate's row, list and positive mass. `fetch` reads the values that it would give."""

    donors: Codes
    lists: Codes
    masses: Floats
    fetch: Fetch


class DonorPool(Protocol):
    """Offers lists of candidates.

    Each nonrespondent chooses from its entry of `lists`, and lies in its entry of `classes`.
    `in_own_psu` marks the units whose donors come from their own PSU. `adapted` are the variables
    that a nonrespondent does not simply copy, and no tilt can move the `determined` ones.
    """

    survey: Survey
    lists: Codes
    classes: Codes
    in_own_psu: Bools
    adapted: tuple[Hashable, ...]
    determined: Mapping[Hashable, Hashable]

    def offer(
        self, values: Floats, multipliers: Floats, leaning: Floats, rng: np.random.Generator
    ) -> Candidates:
        """One imputation's candidates. `leaning` is about the log tilt that each row will get."""


class ClassPool:
    """The nonrespondents of a class share one list: all its respondents."""

    adapted: tuple[Hashable, ...] = ()

    def __init__(self, survey: Survey, classes: Codes) -> None:
        self.survey, rows = survey, survey.nonrespondents
        self.determined: Mapping[Hashable, Hashable] = {}
        served = np.bincount(classes, survey.nonrespondent)[classes] > 0
        self._donors = np.flatnonzero(served & survey.informative)
        numbered = combine_codes(classes[np.concatenate([rows, self._donors])])
        self.lists, self._donor_lists = np.split(numbered, [len(rows)])
        self.classes, self.in_own_psu = self.lists, within_sampled_psu(survey, classes)

    def offer(
        self, values: Floats, multipliers: Floats, leaning: Floats, rng: np.random.Generator
    ) -> Candidates:
        masses = self.survey.sample.rule.apply(multipliers)[self._donors]
        fetch = self.survey.fetcher(values, self._donors)
        return Candidates(self._donors, self._donor_lists, masses, fetch)
