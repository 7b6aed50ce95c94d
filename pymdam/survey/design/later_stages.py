"""The stages of sampling within the PSUs, from the design's columns."""

from __future__ import annotations

from collections.abc import Callable, Hashable

import numpy as np
import pandas as pd

from pymdam.common.arrays import Bools, Codes, Floats, combine_codes
from pymdam.common.events import Log
from pymdam.errors import DesignError, listing
from pymdam.survey.columns import which_rows
from pymdam.survey.design.declared import Design
from pymdam.survey.design.households import numbered
from pymdam.survey.design.sample import Sample, Stage, count_psus

# Only for a warning. A missing stage takes at most the sampling fraction off a variance, so below
# this a standard error is at most 5% too small.
_LARGE_FRACTION = 0.1


def encode_stages(
    data: pd.DataFrame,
    outside: pd.DataFrame,
    design: Design,
    nonrespondent: Bools,
    stand_ins: Codes | None,
    sizes_of: Callable[[Hashable], Floats],
) -> tuple[Stage, ...]:
    """Each later stage, checked. A stage without a size ends them: its variance covers the rest.

    The rows `outside` the scope count as sampled. `sizes_of` reads a column as numbers.
    """
    if design.stratum_size is None or not design.later_stages:
        return ()
    size, stages, above = len(data), [], design.psu
    keys = [name for name in (design.strata, design.psu) if name is not None]
    names = list(dict.fromkeys([*keys, *(n for n, _ in design.later_stages if n is not None)]))
    both = pd.concat([data[names], outside[names]] if len(outside) else [data[names]])
    rows = np.arange(len(both))
    sources = rows if stand_ins is None else np.append(stand_ins, rows[size:])
    clusters = combine_codes(*(numbered(both[name])[sources] for name in keys))
    placed = sources == rows
    for number, (name, count) in enumerate(design.later_stages, 1):
        ids = rows if name is None else numbered(both[name])
        single = combine_codes(clusters, ids).max() + 1 == len(rows)
        own = bool(single or name == design.household) and number == len(design.later_stages)
        if name is not None:
            lacking = data[name].isna().to_numpy() & (~nonrespondent if own else placed[:size])
            _check_filled(data, name, lacking, design)
        if not own:  # a row out of scope that lacks its id shows nothing of the sample's size
            unknown = both[name].isna().to_numpy() & (rows >= size)
            clusters = combine_codes(clusters, unknown * 1)
        units = combine_codes(clusters, ids if own else ids[sources])
        counts, inside = count_psus(clusters, units), clusters[:size]
        fractions = np.zeros(inside.max() + 1)
        if count is not None:
            listed = count_psus(clusters[placed], combine_codes(units[placed]))
            sizes = _sizes(data, count, above, sizes_of(count), inside, listed)
            fractions = sizes if sizes.max() <= 1 else counts[: len(sizes)] / sizes
        empty = counts[: len(fractions)] - count_psus(inside, units[:size])
        stages.append(Stage(str(above), units[:size], fractions[inside], empty[inside], own))
        if count is None:
            break
        clusters, above = units, name
    return tuple(stages)


def _check_filled(data: pd.DataFrame, name: Hashable, lacking: Bools, design: Design) -> None:
    if lacking.any():
        raise DesignError(
            f"{name!r} is empty in {which_rows(data, lacking)}, so these have no place at that "
            f"stage of sampling. Fill it in; or for nonrespondents, empty {design.psu!r} too."
        )


def _sizes(
    data: pd.DataFrame, name: Hashable, above: Hashable, values: Floats, codes: Codes, listed: Codes
) -> Floats:
    """Each cluster's population count of units, or its sampling fraction."""
    by_cluster, ids = pd.Series(values).groupby(codes), data[above].groupby(codes).first()
    sizes = by_cluster.min().to_numpy()
    if (unclear := ~((sizes == by_cluster.max().to_numpy()) & (sizes > 0))).any():
        raise DesignError(
            f"{name!r} must hold one positive number for each {above!r}, and does not in "
            f"{listing(ids[unclear])}. Give the count of units from which its own were drawn."
        )
    if sizes.max() > 1 and (small := np.flatnonzero(sizes < listed[: len(sizes)])).size:
        raise DesignError(
            f"{name!r} is {sizes[small[0]]:g} in {above!r} {listing(ids.iloc[small[:1]])}, where "
            f"{listed[small[0]]:,} units were sampled. Give the population's count of them, and "
            "list psu and stratum_size in the same order, from the first stage to the last."
        )
    return sizes


def review_stages(data: pd.DataFrame, sample: Sample, design: Design, log: Log) -> None:
    """Warn of a cluster with one sampled unit, and of a stage that may have been left out."""
    last = sample.stages[-1]
    for stage, own in zip(sample.later_stages, sample.stages[1:], strict=True):
        if own.lonely.any() and design.lonely_psu in ("error", "average"):
            message = (
                f"One unit of several was sampled within a {stage.within!r}, in "
                f"{which_rows(data, own.lonely[own.strata])}, so no variance can be estimated. "
                "Set lonely_psu to 'certainty' or 'adjust-zero'."
            )
            log.warn("design", "lonely PSU", message, stage.within)
    members = len(data) if design.household is None else numbered(data[design.household]).max() + 1
    if last.psu is None or last.psu.max() + 1 >= members:
        return
    weights = sample.weights
    fraction = np.average(sample.fractions, weights=weights)
    # Weights that the declared stages explain leave no room for another.
    explained = np.allclose(weights * sample.fractions, 1, rtol=0.01)
    if fraction > _LARGE_FRACTION and not (explained and design.weight and weights.max() > 1):
        name = [design.psu, *(name for name, _ in design.later_stages)][-1]
        message = (
            f"By stratum_size, {fraction:.0%} of the clusters of {name!r} were sampled, and each "
            "is taken to be complete. If a further stage of sampling lay within them, standard "
            "errors are too small: list that stage's count in stratum_size too, or leave "
            "stratum_size out. If there was none, list a column of 1s as its sampling fraction."
        )
        log.warn("design", "stage left out", message, name)
