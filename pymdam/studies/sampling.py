"""Ways to draw a sample from a population."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pymdam.common.arrays import Codes, Floats, combine_codes, first_rows
from pymdam.common.checks import check_count
from pymdam.errors import DesignError, counted, listing
from pymdam.studies.columns import evaluate
from pymdam.survey.columns import find_column
from pymdam.survey.design.declared import Design

WEIGHT, STRATUM_SIZE = "weight", "stratum_size"
SampleSizes = int | Mapping[Hashable, int]


@dataclass(frozen=True)
class Selected:
    """The population's row numbers in one sample, and the columns that the design adds."""

    rows: Codes
    columns: Mapping[str, Floats]


@dataclass(frozen=True)
class Frame:
    """A population indexed once, so that a draw costs time in proportion to the sample."""

    design: Design
    draw: Callable[[np.random.Generator], Selected]


@dataclass(frozen=True)
class Poisson:
    """Each unit enters the sample on its own.

    Parameters
    ----------
    probability
        A number, a column or an expression.

    Examples
    --------
    >>> from pymdam import studies
    >>> sampling = studies.Poisson("0.001 * age")
    """

    probability: float | str

    def frame(self, population: pd.DataFrame) -> Frame:
        probabilities = evaluate(str(self.probability), population)
        if (bad := ~((probabilities > 0) & (probabilities <= 1))).any():
            raise DesignError(
                f"the probability {self.probability!r} must be above 0 and at most 1, and is "
                f"{listing(probabilities[bad], most=3)} in {counted(int(bad.sum()), 'row')}."
            )
        octaves = np.floor(-np.log2(probabilities)).astype(np.intp)
        bands = [(rows, probabilities[rows].max()) for rows in _members(octaves) if len(rows)]
        design = Design(weight=WEIGHT, sampling="poisson", population=len(population))
        return Frame(design, partial(_draw_poisson, bands, probabilities))


@dataclass(frozen=True)
class Stratified:
    """A simple random sample in each stratum.

    Parameters
    ----------
    size
        Units in each stratum: a number, or ``{stratum: n}``.
    strata
        A column of the population. Without it, there is one stratum.

    Examples
    --------
    >>> from pymdam import studies
    >>> sampling = studies.Stratified({"north": 200, "south": 400}, "region")
    """

    size: SampleSizes
    strata: Hashable | None = None

    def frame(self, population: pd.DataFrame) -> Frame:
        strata, codes, names = _groups(population, self.strata)
        members = _members(codes)
        sizes = _counts("size", self.size, names, members, "unit")
        design = Design(WEIGHT, strata, stratum_size=STRATUM_SIZE, population=len(population))
        return Frame(design, partial(_draw_stratified, members, sizes))


@dataclass(frozen=True)
class Clustered:
    """Two stages: PSUs within strata, then a simple random sample within each PSU.

    Variances treat the PSUs as drawn with replacement, as is usual, so they are too large
    when a stratum gives up much of its population.

    Parameters
    ----------
    psu, strata
        Columns of the population. PSU ids are nested in strata.
    psus
        PSUs to draw in each stratum: a number, or ``{stratum: n}``.
    size
        Units to draw in each PSU. A smaller PSU is taken whole.
    proportional
        Draw PSUs in proportion to their sizes, systematically from a shuffled list.
        Otherwise they have equal probabilities.

    Examples
    --------
    >>> from pymdam import studies
    >>> sampling = studies.Clustered("school", psus=30, size=20)
    """

    psu: Hashable
    psus: SampleSizes
    size: int
    strata: Hashable | None = None
    proportional: bool = False

    def frame(self, population: pd.DataFrame) -> Frame:
        check_count("size", self.size)
        strata, codes, names = _groups(population, self.strata)
        psu, ids, _ = _groups(population, self.psu)
        clusters = combine_codes(codes, ids)
        by_stratum = _members(codes[first_rows(clusters)])
        counts = _counts("psus", self.psus, names, by_stratum, "PSU")
        measures = np.bincount(clusters) if self.proportional else np.ones(clusters.max() + 1)
        probabilities = np.empty(len(measures))
        for name, own, count in zip(names, by_stratum, counts, strict=True):
            probabilities[own] = count * measures[own] / measures[own].sum()
            if probabilities[own].max() > 1:
                raise DesignError(
                    f"a PSU of stratum {name!r} is too large to be one of {count} drawn in "
                    "proportion to size. Draw fewer, split it, or set proportional=False."
                )
        draw = partial(_draw_clustered, by_stratum, probabilities, _members(clusters), self.size)
        return Frame(Design(WEIGHT, strata, psu, population=len(population)), draw)


Sampling = Poisson | Stratified | Clustered


def _draw_poisson(
    bands: list[tuple[Codes, float]], probabilities: Floats, rng: np.random.Generator
) -> Selected:
    """Draw each band at its highest rate and thin it: exact, and never a pass over all rows."""
    kept = []
    for members, highest in bands:
        rows = _choose(members, rng.binomial(len(members), highest), rng)
        kept.append(rows[rng.random(len(rows)) * highest < probabilities[rows]])
    rows = np.sort(np.concatenate(kept))
    return Selected(rows, {WEIGHT: 1 / probabilities[rows]})


def _draw_stratified(members: list[Codes], sizes: list[int], rng: np.random.Generator) -> Selected:
    rows = [_choose(own, size, rng) for own, size in zip(members, sizes, strict=True)]
    counts = np.repeat([float(len(own)) for own in members], sizes)
    weights = counts / np.repeat(sizes, sizes)
    return Selected(np.concatenate(rows), {WEIGHT: weights, STRATUM_SIZE: counts})


def _draw_clustered(
    by_stratum: list[Codes],
    probabilities: Floats,
    members: list[Codes],
    size: int,
    rng: np.random.Generator,
) -> Selected:
    rows, weights = [], []
    for own in by_stratum:
        order = rng.permutation(own)
        ends = np.cumsum(probabilities[order])
        points = rng.random() + np.arange(round(ends[-1]))
        for psu in order[np.searchsorted(ends[:-1], points, side="right")]:
            taken = min(size, len(members[psu]))
            rows.append(_choose(members[psu], taken, rng))
            weights.append(np.full(taken, len(members[psu]) / taken / probabilities[psu]))
    return Selected(np.concatenate(rows), {WEIGHT: np.concatenate(weights)})


def _choose(members: Codes, size: int, rng: np.random.Generator) -> Codes:
    return members[rng.choice(len(members), size, replace=False, shuffle=False)]


def _members(codes: Codes) -> list[Codes]:
    """The positions that hold each code."""
    return np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])


def _groups(population: pd.DataFrame, name: Hashable | None) -> tuple[Any, Codes, list[Any]]:
    if name is None:
        return None, np.zeros(len(population), dtype=np.intp), ["all"]
    name = find_column(population.columns, name, "the sampling design")
    codes, levels = pd.factorize(population[name], sort=True)
    if empty := int((codes < 0).sum()):
        raise DesignError(f"{name!r} is empty in {counted(empty, 'row')}. Fill it in.")
    return name, codes, levels.tolist()


def _counts(
    argument: str, given: SampleSizes, names: list[Any], members: list[Codes], noun: str
) -> list[int]:
    wanted = given if isinstance(given, Mapping) else dict.fromkeys(names, given)
    if set(wanted) != set(names):
        raise DesignError(
            f"{argument} must have a count for each of the strata {listing(names)}, "
            f"and has them for {listing(wanted)}."
        )
    for name, own in zip(names, members, strict=True):
        check_count(argument, wanted[name])
        if wanted[name] > len(own):
            raise DesignError(
                f"{argument} asks for {counted(wanted[name], noun)} from stratum {name!r}, "
                f"which has {len(own):,}. Ask for fewer, or merge strata."
            )
    return [int(wanted[name]) for name in names]
