"""What `impute` asks of a method for unit nonrespondents."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from pymdam.common.arrays import Codes, Floats
from pymdam.common.events import Log
from pymdam.survey.encoded_survey import Survey


@dataclass(frozen=True)
class UnitDraw:
    """One imputation of the nonrespondents.

    Each copies the row in `donors`, except for the variables in `own`, which has their
    values by position. `weights` are the nonrespondents', if those were imputed too.
    """

    donors: Codes
    own: Mapping[int, Floats] = field(default_factory=dict)
    weights: Floats | None = None


Sampler = Callable[[Floats, np.random.Generator, Log], UnitDraw]
"""Draws nonrespondents, given a matrix of values whose respondents' rows are complete."""


@dataclass(frozen=True)
class UnitMethod:
    """A method's options. `calibrate` is its default for estimates."""

    name: ClassVar[str]
    calibrate: ClassVar[bool] = False
    uses_margins: ClassVar[bool] = True

    def check(self, survey: Survey) -> None:
        """Refuse, before any long work, what the method cannot do."""

    def prepare(
        self, survey: Survey, preliminary: Floats, rng: np.random.Generator, log: Log
    ) -> Sampler:
        """Do the work that all imputations share. `preliminary` is the first one's matrix."""
        raise NotImplementedError
