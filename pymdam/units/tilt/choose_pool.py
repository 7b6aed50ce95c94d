"""Whether donors come from classes, or are matched."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from pymdam.common.arrays import Codes, Floats, first_rows
from pymdam.common.events import Log
from pymdam.survey.encoded_survey import Survey
from pymdam.survey.roles import column_list
from pymdam.units.tilt.candidates import ClassPool, DonorPool
from pymdam.units.tilt.donor_classes import donor_classes, mostly_unplaced
from pymdam.units.tilt.matching.pool import KernelPool

# Of a variance within PSUs: under a tenth of a usual variance between them, which is 0.05 to 0.2.
_MOST_INFLATION = 0.004
# Matching models 200 scores, or about this many variables. Others would lose their PSU's effect.
_MOST_MODELLED = 60


@dataclass(frozen=True, kw_only=True)
class DonorOptions:
    """Those of `Tilt`."""

    classes: Sequence[Hashable] | str | None
    min_donors: int
    weight_classes: int
    donor_weights: bool
    balanced: bool
    match: bool | None

    @property
    def matches(self) -> bool:
        """Whether donors may be matched, and need not come from classes."""
        return self.classes is None and self.match is not False

    def columns(self, survey: Survey) -> Sequence[Hashable]:
        """The columns that donors should suit."""
        if self.classes is None:
            return survey.frame
        return column_list(survey.table.data.columns, self.classes, "classes")

    def pool(
        self,
        survey: Survey,
        names: Sequence[Hashable],
        sizes: Codes | None,
        values: Floats,
        rng: np.random.Generator,
        log: Log,
    ) -> DonorPool:
        """Classes, if they are asked for or hold the columns `names` constant; else the kernel.

        With `sizes`, a donor has its recipient's.
        """
        encoded, own_log = [survey.encoded(name) for name in names], Log()
        levels_only = all(survey.column(name).categorical for name in names)
        suitable = levels_only and not any(np.isnan(one).any() for one in encoded)
        if not self.matches or (not self.match and suitable and not _inflates_psus(survey)):
            options = self.min_donors, int(self.weight_classes), own_log
            classes = donor_classes(survey, names, sizes, *options)
            served = np.bincount(classes, survey.nonrespondent)[classes] > 0
            examples = first_rows(classes)[classes[served]]
            constant = (np.array_equal(one[served], one[examples]) for one in encoded)
            if not self.matches or all(constant):
                log.absorb(own_log, imputations=0)
                return ClassPool(survey, classes)
        return KernelPool(survey, names, sizes, self.min_donors, values, rng, log)


def _inflates_psus(survey: Survey) -> bool:
    """Whether donors from their own PSU would inflate the variance between PSUs.

    A PSU of n units would keep the mean of its r respondents. That passes for a variance between
    PSUs of 1 / r - 1 / n times the one within. Matching draws each PSU's effect instead.
    """
    if (psu := survey.sample.psu) is None or mostly_unplaced(survey):
        return False
    inflation = np.mean(1 / np.bincount(psu, survey.informative).clip(1) - 1 / np.bincount(psu))
    return bool(inflation > _MOST_INFLATION) and len(survey.variables) <= _MOST_MODELLED
