"""What `impute` asks of a method for unit nonrespondents."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from pymdam.common.arrays import Codes, Floats
from pymdam.common.events import Log
from pymdam.errors import DataError, MarginWarning, MethodWarning, counted
from pymdam.survey.columns import which_rows
from pymdam.survey.encoded_survey import Survey
from pymdam.survey.nesting import nesting

Members = tuple[Codes, Codes]
"""For each member of a household who is not listed, its household's row and the row it copies."""

# Of the nonrespondents. With fewer in groups that refused, the variance loses little.
_MANY_IN_GROUPS = 0.05


@dataclass(frozen=True)
class UnitDraw:
    """One imputation of the nonrespondents.

    Each copies the row in `donors`, except for the variables in `own`, which has their
    values by position. `weights` are the nonrespondents', if those were imputed too.
    """

    donors: Codes
    own: Mapping[int, Floats] = field(default_factory=dict)
    weights: Floats | None = None
    members: Members = (np.empty(0, np.intp), np.empty(0, np.intp))


Sampler = Callable[[Floats, np.random.Generator, Log], UnitDraw]
"""Draws nonrespondents, given a matrix of values whose respondents' rows are complete."""


@dataclass(frozen=True)
class Method:
    """What the rest of the package may ask about any method, joint models included."""

    name: ClassVar[str]
    calibrate: ClassVar[bool] = False
    """Whether estimates are calibrated to the margins by default."""
    adaptive_items: ClassVar[bool] = False
    """Whether the item models' `terms` and `schedule` default to "adaptive"."""
    uses_margins: ClassVar[bool] = True
    uses_amounts: ClassVar[bool] = False
    """Whether it imputes towards known means and totals, as well as shares."""
    needs_complete_frame: ClassVar[bool] = True
    whole_groups: ClassVar[bool] = False
    """Whether a household or a cluster with no respondent is imputed as a whole."""

    def check_inputs(self, survey: Survey, log: Log) -> None:
        """Refuse a frame that the method cannot use, and warn of margins that it leaves unused."""
        for name in survey.frame if self.needs_complete_frame else ():
            if (empty := np.isnan(survey.encoded(name))).any():
                raise DataError(
                    f"the frame column {name!r} is empty in "
                    f"{which_rows(survey.table.data, empty)}. For {self.name!r} it must be known "
                    "for every sampled unit: fill it in, give 'unknown' a level, leave it out, or "
                    "use the method 'tilt'."
                )
        if not self.uses_amounts and (names := [a.name for a in survey.amounts if a.imputed]):
            message = (
                f"The method {self.name!r} does not use the {' or the '.join(names)}. It counts "
                "only in estimates with calibrate=True; the method 'tilt' also imputes towards it."
            )
            log.warn("margins", "amounts unused", message, category=MarginWarning)
        if not self.whole_groups:
            self._check_groups(survey, log)

    def _check_groups(self, survey: Survey, log: Log) -> None:
        if survey.sample.rule.people is not None:
            raise DataError(
                f"the method {self.name!r} imputes one row at a time, so it cannot give a "
                "household the members who are not listed. List them, or use the method 'tilt'."
            )
        for one in nesting(survey) if survey.nonrespondents.size else ():
            together = one.refused & (np.bincount(one.codes)[one.codes] > 1)
            if together.sum() >= _MANY_IN_GROUPS * len(survey.nonrespondents):
                count = counted(len(np.unique(one.codes[together])), "group")
                message = (
                    f"Nobody responded in {count} of {one.name!r}. The method {self.name!r} "
                    "imputes their members one by one, as strangers, so standard errors are too "
                    "small and figures for groups are wrong. The method 'tilt' imputes them whole."
                )
                log.warn("units", "whole groups", message, category=MethodWarning)
                return


@dataclass(frozen=True)
class UnitMethod(Method):
    """A method that imputes unit nonrespondents once the items are complete, with its options."""

    def check(self, survey: Survey) -> None:
        """Refuse, before any long work, what the method cannot do."""

    def prepare(
        self, survey: Survey, preliminary: Floats, rng: np.random.Generator, log: Log
    ) -> Sampler:
        """Do the work that all imputations share. `preliminary` is the first one's matrix."""
        raise NotImplementedError
