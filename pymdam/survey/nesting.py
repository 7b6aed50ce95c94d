"""The groups in which people were sampled or live, and those in which nobody responded."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pymdam.common.arrays import Bools, Codes, combine_codes, first_rows
from pymdam.survey.design.households import heads, wholly
from pymdam.survey.encoded_survey import Survey


@dataclass(frozen=True, eq=False)
class Grouping:
    """The groups of the column `name`. A row whose group is not `known` has a code of its own."""

    name: Hashable
    codes: Codes
    known: Bools
    nonrespondent: Bools
    household: bool

    @cached_property
    def refused(self) -> Bools:
        """The rows of the groups in which nobody responded."""
        return self.known & wholly(self.codes, self.nonrespondent)

    @cached_property
    def heads(self) -> Codes:
        """Each group's first respondent, or else its first row."""
        return heads(self.codes, self.nonrespondent)

    def holds(self, finer: Grouping) -> bool:
        """Whether each of the `finer` groups lies in one of these, and some share one."""
        rows = np.flatnonzero(self.known & finer.known)
        own, theirs = combine_codes(self.codes[rows]), combine_codes(finer.codes[rows])
        nested = np.array_equal(own, own[first_rows(theirs)][theirs])
        return nested and own.max(initial=0) < theirs.max(initial=0)


def nesting(survey: Survey) -> list[Grouping]:
    """Households, clusters and the groups of `within`, the finest first, as far as they nest."""
    design, absent, found = survey.design, survey.nonrespondent, {}
    for name in dict.fromkeys([design.household, *design.clusters, *survey.within.values()]):
        if name is None:
            continue
        known = survey.table.data[name].notna().to_numpy()
        found[name] = Grouping(name, survey.groups(name), known, absent, name == design.household)
    nested = [found.pop(design.household)] if design.household is not None else []
    for one in sorted(found.values(), key=lambda one: -one.codes.max()):
        if one.holds(nested[-1]) if nested else one.codes.max() + 1 < len(survey):
            nested.append(one)
    return nested
