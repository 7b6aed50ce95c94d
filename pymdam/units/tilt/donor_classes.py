"""Classes within which `tilt` draws donors."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pymdam.common.arrays import Bools, Codes, Floats, as_codes, combine_codes, first_rows
from pymdam.common.events import Log
from pymdam.errors import MarginError, counted, listing
from pymdam.inference.design.schemes import Replicated, scheme_of
from pymdam.survey.design.sample import Sample
from pymdam.survey.encoded_survey import Survey

# Donors from elsewhere understate a stratum's or a PSU's variance, so few will do there. Values
# drawn from r donors have (r - 1) / r of the variance, which is 80% at five.
_LEAST_IN_DESIGN = 5
# Four classes remove about 86% of the bias that is due to a normal covariate (Cochran 1968).
_HALVINGS_OF_A_NUMBER = 2
# The variance between PSUs is multiplied by 1 - f, and so loses that share of the variance due to
# nonresponse. Balanced donors leave that variance to it, so they need f to be this small.
_SMALL_FRACTION = 0.1


def donor_classes(
    survey: Survey,
    columns: Sequence[Hashable],
    sizes: Codes | None,
    least: int,
    weight_classes: int,
    log: Log,
) -> Codes:
    """Each unit's class. Every class with a nonrespondent has donors.

    Classes are split by the margins' groups, any `sizes`, the stratum, the PSU, each of `columns`,
    and the weight where nonrespondents have their own. Parts with too few donors stay together.
    """
    sample = survey.sample
    splitter = _Splitter(survey.informative, survey.nonrespondent)
    classes, used = _margin_groups(survey, sizes), []
    strata = None if _strata_unknown(sample) else sample.strata
    psu = None if mostly_unplaced(survey) else sample.psu
    for name, codes in ((survey.design.strata, strata), (survey.design.psu, psu)):
        if name is not None and codes is not None:
            classes, pooled = splitter.split(classes, codes, min(least, _LEAST_IN_DESIGN))
            used.append(name)
            if pooled:
                message = (
                    f"Too few responded in some values of {name!r}, so their "
                    f"{counted(pooled, 'nonrespondent')} share donors with other ones."
                )
                log.note("units", "classes pooled", message, name)
    steps = [(name, _HALVINGS_OF_A_NUMBER) for name in columns]
    if sample.weights_known and survey.design.weight is not None:
        steps.append((survey.design.weight, weight_classes.bit_length() - 1))
    for name, halvings in steps:
        before, values = classes.max(), survey.encoded(name)
        if survey.column(name).categorical:
            classes = splitter.split(classes, as_codes(values), least)[0]
        else:
            for _ in range(halvings):
                classes = splitter.split(classes, _halves(classes, values), least)[0]
        if classes.max() > before:
            used.append(name)
        elif name != survey.design.weight and name not in used:
            message = f"{name!r} does not divide the donor classes further: too few donors remain."
            log.note("units", "class column unused", message, name)
    if count := len(np.unique(classes[survey.nonrespondents])) - 1:
        by = f", by {listing(dict.fromkeys(used))}" if used else ""
        log.note("units", "donor classes", f"Donors are drawn within {count + 1:,} classes{by}.")
    return classes


def coarse_classes(survey: Survey, sizes: Codes | None, least: int) -> Codes:
    """The margins' groups and any `sizes`, split by those strata that have `least` donors.

    A nonrespondent who takes its donor's PSU needs one from its own stratum, however small.
    """
    splitter, sample = _Splitter(survey.informative, survey.nonrespondent), survey.sample
    classes = _margin_groups(survey, sizes)
    if _strata_unknown(sample):
        return classes
    return splitter.split(classes, sample.strata, 1 if mostly_unplaced(survey) else least)[0]


def _strata_unknown(sample: Sample) -> bool:
    return sample.stratum_open is not None and bool(sample.stratum_open.any())


@dataclass(frozen=True)
class _Splitter:
    donor: Bools
    recipient: Bools

    def split(self, classes: Codes, key: Codes, least: int) -> tuple[Codes, int]:
        """Finer classes, and the number of recipients whose own part was too small.

        A class's small parts are pooled. If the pool is still small, it joins the smallest
        part that stands on its own.
        """
        parts = combine_codes(classes, key)
        parents = classes[first_rows(parts)]
        donors = np.bincount(parts, self.donor)
        small, count = donors < least, parents.max() + 1
        pools = len(parents) + np.arange(count)
        standing = np.flatnonzero(~small)
        standing = standing[np.argsort(donors[standing], kind="stable")]
        smallest = first_rows(parents[standing], count)
        joins = (np.bincount(parents, donors * small) < least) & (smallest >= 0)
        pools[joins] = standing[smallest[joins]]
        merged = np.where(small, pools[parents], np.arange(len(parents)))
        return combine_codes(merged[parts]), int(np.sum(small[parts] & self.recipient))


def _halves(classes: Codes, values: Floats) -> Codes:
    """Above or below the class's median; ties go to the smaller side."""
    medians = pd.Series(values).groupby(classes).median().to_numpy()[classes]
    above, below = values > medians, values < medians
    ties_go_up = np.bincount(classes, above) < np.bincount(classes, below)
    return np.where(ties_go_up[classes], ~below, above).astype(np.intp)


def _margin_groups(survey: Survey, sizes: Codes | None) -> Codes:
    grouped = [one for one in survey.margins if one.imputed and one.by is not None]
    keys = [margin.groups(survey.encoded) for margin in grouped]
    classes = combine_codes(np.zeros(len(survey), dtype=np.intp), *keys)
    unserved = survey.nonrespondent & (np.bincount(classes, survey.informative)[classes] == 0)
    if unserved.any():
        places = {one.place(key[unserved][0]) for one, key in zip(grouped, keys, strict=True)}
        raise MarginError(
            f"nobody responded{' and'.join(sorted(places))}, so the nonrespondents there "
            "have no donor for the margins by group. Merge that group with another."
        )
    if sizes is None:
        return classes
    return combine_codes(classes, nearest_sizes(classes, sizes, survey.informative))


def nearest_sizes(classes: Codes, sizes: Codes, donor: Bools) -> Codes:
    """Each unit's size, if a donor in its class has that; else the next smaller, or the least.

    A smaller household gives all its members, so that no copy of it lacks an adult.
    """
    span = int(sizes.max()) + 1
    keys = classes * span + sizes
    held = np.unique(keys[donor])
    places = np.maximum(held.searchsorted(keys, "right") - 1, held.searchsorted(classes * span))
    return held[places.clip(max=len(held) - 1)] % span


def mostly_unplaced(survey: Survey) -> bool:
    """Whether nonrespondents take their PSUs from their donors, in place of the reverse."""
    return bool(survey.sample.unplaced[survey.nonrespondents].mean() > 0.5)


def within_sampled_psu(survey: Survey, classes: Codes) -> Bools:
    """The units whose class lies within a PSU that the design's variance fully reflects.

    It does not if the PSU is alone in its stratum, or if much of the stratum was sampled. With
    replicate weights, that is not known. A nonrespondent who joins its donor's PSU, or takes its
    replicate weights, lies within that PSU whatever its class.
    """
    sample, replicated = survey.sample, isinstance(scheme_of(survey), Replicated)
    if sample.psu is None or replicated:
        return np.full(len(classes), replicated and mostly_unplaced(survey))
    strangers = sample.psu != sample.psu[first_rows(classes)][classes]
    strangers &= not mostly_unplaced(survey)
    sampled = (sample.psu_counts > 1) & (sample.stratum_fractions <= _SMALL_FRACTION)
    return (np.bincount(classes, strangers) == 0)[classes] & sampled[sample.strata]
