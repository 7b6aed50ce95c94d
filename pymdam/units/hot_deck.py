"""Random donors: whole records at random (IH), or within the cross of some columns."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from pymdam.common.arrays import Codes, Floats
from pymdam.common.checks import check_switch
from pymdam.common.events import Log
from pymdam.errors import listing
from pymdam.models.donors import draw_donors, find_classes
from pymdam.survey.encoded_survey import Survey
from pymdam.units.method import Sampler, UnitDraw, UnitMethod
from pymdam.units.unused_frame import warn_of_unused_frame


@dataclass(frozen=True)
class HotDeck(UnitMethod):
    """Each nonrespondent takes a random respondent's record; the margins are not used.

    This is IH in section 4 of Xu and Reiter (2026). As there, the donors are not bootstrapped, so
    the variance between imputations leaves out the uncertainty in their distribution.

    Parameters
    ----------
    weighted
        Draw donors in proportion to their weights. The paper draws them equally.

    References
    ----------
    Xu and Reiter (2026), Survey Methodology, June 2026.

    Examples
    --------
    >>> import pymdam as md
    >>> s = md.demo_survey(300)
    >>> method = md.HotDeck(weighted=True)
    >>> md.impute(s.data, nonrespondent="unit", method=method, items="native", m=2, seed=1).method
    'hotdeck'
    """

    name: ClassVar[str] = "hotdeck"
    uses_margins: ClassVar[bool] = False
    weighted: bool = False

    def __post_init__(self) -> None:
        check_switch("weighted", self.weighted)

    def prepare(
        self, survey: Survey, preliminary: Floats, rng: np.random.Generator, log: Log
    ) -> Sampler:
        warn_of_unused_frame(survey, preliminary, (), log)
        if survey.margins:
            message = "The method 'hotdeck' does not use the margins to impute."
            log.note("units", "margins unused", message)

        def draw(values: Floats, rng: np.random.Generator, log: Log) -> UnitDraw:
            return UnitDraw(matched_donors(survey, values, (), rng, log, self.weighted))

        return draw


def matched_donors(
    survey: Survey,
    values: Floats,
    names: Sequence[Hashable],
    rng: np.random.Generator,
    log: Log,
    weighted: bool = False,
) -> Codes:
    """For each nonrespondent, the row of a respondent who agrees on the columns `names`.

    `values` must hold those columns for nonrespondents too. Where no respondent agrees, the
    last name is let go, then the one before it (Xu and Reiter 2026, section 3.3).
    """
    pool = np.flatnonzero(survey.informative)
    classes = find_classes(map(survey.fetcher(values), names), pool, survey.nonrespondents)
    for kept in np.unique(classes.agreed[classes.agreed < len(names)])[::-1]:
        message = (
            f"No respondent had some nonrespondents' combination of {listing(names)}, so their "
            f"donors need not agree on {listing(names[kept:])}."
        )
        log.note("units", "match widened", message, names[kept])
    weights = survey.sample.weights[pool] if weighted else None
    return pool[draw_donors(classes.of_donors, classes.of_recipients, weights, rng)]
