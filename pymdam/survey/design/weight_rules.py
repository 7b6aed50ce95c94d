"""The three rules that give nonrespondents a weight."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pymdam.common.arrays import Bools, Codes, Floats, totals_by

# Random multipliers can lift the respondents' weights past the population, which would leave the
# nonrespondents negative ones. They keep at least this part of their remainder in the sample.
# With 13 nonrespondents in 399, this acted in 2.6% of 500 draws, and 1.2% would have been negative.
_LEAST_REMAINDER = 0.1


@dataclass(frozen=True)
class WeightRule:
    """A rule, with all that it needs.

    `file_weights` is 0 for a nonrespondent unless the rule is "known", or its household responded.
    The rule applies within each of `groups`, whose population `sizes` only "remainder" uses. Where
    one row stands for a household, `people` has how many each row stands for, and its analysis
    weight is theirs together.
    """

    name: str
    file_weights: Floats
    nonrespondent: Bools
    groups: Codes
    sizes: Floats
    people: Floats | None = None

    @cached_property
    def unweighted(self) -> Bools:
        """The nonrespondents to whom the rule gives a weight."""
        return self.nonrespondent & (self.file_weights == 0)

    @property
    def counts(self) -> Floats:
        """How many people each row stands for."""
        return np.ones(len(self.groups)) if self.people is None else self.people

    def apply(self, multipliers: Floats | None = None) -> Floats:
        """Every unit's analysis weight, when each counts `multipliers` times.

        Within each group:

        - "remainder": nonrespondents share the population less the respondents' weights. This is
          equation (2.7) of Yang and Reiter (2025), with its sum taken over respondents.
        - "adjusted": respondents' weights are multiplied by the response rate, and nonrespondents
          share what that takes off. This is their (5.1).
        """
        if self.people is not None:
            multipliers = self.people * (1.0 if multipliers is None else multipliers)
        if self.name == "known":
            return self.file_weights if multipliers is None else self.file_weights * multipliers
        counts = np.ones(len(self.groups)) if multipliers is None else multipliers
        weights = self.file_weights * counts
        responding, absent = self._sums(weights), self._sums(counts * self.unweighted)
        if self.name == "remainder":
            least = _LEAST_REMAINDER * self.remainders()
            shared = np.maximum(self.sizes - responding, least)
        else:
            rates = absent / self._sums(counts)
            shared = responding * rates
            weights *= (1 - rates)[self.groups]
        each = np.divide(shared, absent, out=np.zeros_like(shared), where=absent > 0)
        return np.where(self.unweighted, each[self.groups] * counts, weights)

    def take(self, rows: Codes) -> WeightRule:
        """The rule for these rows."""
        arrays = {n: getattr(self, n)[rows] for n in ("file_weights", "nonrespondent", "groups")}
        people = self.counts[rows]
        return replace(self, **arrays, people=people if np.any(people != 1) else None)

    def remainders(self) -> Floats:
        """Each group's size less its respondents' weights."""
        return self.sizes - self._sums(self.file_weights)

    def _sums(self, values: Floats) -> Floats:
        return totals_by(self.groups, values, len(self.sizes))
