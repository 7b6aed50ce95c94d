"""Which family a joint model gives each variable."""

from __future__ import annotations

import numpy as np

from pymdam.common.arrays import Floats
from pymdam.models.families import (
    BinaryFamily,
    Family,
    LogDensity,
    MultinomialFamily,
    NormalFamily,
    OrdinalFamily,
)
from pymdam.survey.columns import Column


class FreeOrdinalFamily(Family):
    """`OrdinalFamily` with extras that may take any value, as a sampler needs.

    The first cut is 0, since the predictor has the intercept. The extras are the logs of the
    distances between cuts, which keeps the cuts in order.
    """

    kind = "ordinal"

    @property
    def extra_names(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(f"cut {k}" for k in range(2, self.levels))

    def terms(self, predictors: Floats, extras: Floats, outcome: Floats) -> LogDensity:
        cuts = np.concatenate([(0.0,), self.reported(extras)])
        terms = OrdinalFamily(self.levels, self.link).terms(predictors, cuts, outcome)
        # Widening one distance moves every later cut.
        moves = np.exp(extras)[:, None] * (np.arange(len(cuts)) > np.arange(len(extras))[:, None])
        return LogDensity(terms.log_density, terms.slopes, moves @ terms.extra_slopes)

    def reported(self, extras: Floats) -> Floats:
        return np.exp(extras).cumsum(axis=-1)


def natural_family(column: Column, link: str = "logit", ordered: bool = True) -> Family:
    """The family for a variable's kind. `link` serves binary and ordinal ones."""
    levels = len(column.levels)
    if not column.categorical:
        return NormalFamily()
    if levels == 2:
        return BinaryFamily(link=link)
    if ordered and column.kind == "ordinal":
        return FreeOrdinalFamily(levels, link)
    return MultinomialFamily(levels)
