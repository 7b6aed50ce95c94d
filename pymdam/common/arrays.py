"""Array types, and the few operations on codes that several stages share."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Codes = NDArray[np.intp]
Bools = NDArray[np.bool_]


def totals_by(codes: Codes, weights: Floats, size: int = 0) -> Floats:
    """Sum of `weights` for each code from 0 to at least `size` - 1."""
    return np.bincount(codes, weights, minlength=size).astype(np.float64, copy=False)


def combine_codes(first: Codes, *others: Codes) -> Codes:
    """Number the distinct combinations of non-negative codes from 0, by first appearance."""
    combined = pd.factorize(first)[0] if not others else first
    for codes in others:
        combined = pd.factorize(combined * (int(codes.max(initial=0)) + 1) + codes)[0]
    return combined


def ranks(first: Codes, *others: Codes) -> Codes:
    """Like `combine_codes`, but numbered in sorted order. Small codes need no hashing."""
    combined = first
    for codes in others:
        if int(combined.max(initial=0)) > len(combined):
            combined = ranks(combined)
        combined = combined * (int(codes.max(initial=0)) + 1) + codes
    if int(combined.max(initial=0)) > len(combined):
        return pd.factorize(combined, sort=True)[0]
    return (np.cumsum(np.bincount(combined) > 0) - 1).take(combined)


def first_rows(codes: Codes, size: int | None = None) -> Codes:
    """The first row that holds each code, or -1 for a code that no row holds."""
    rows = np.full(int(codes.max(initial=-1)) + 1 if size is None else size, -1, dtype=np.intp)
    rows[codes[::-1]] = np.arange(len(codes) - 1, -1, -1)
    return rows


def draw_levels(probabilities: Floats, rng: np.random.Generator) -> Codes:
    """One column number per row, with probability in proportion to the row's entries."""
    cumulative = np.cumsum(probabilities, axis=1)
    points = rng.random(len(cumulative)) * cumulative[:, -1]
    return (cumulative[:, :-1] <= points[:, None]).sum(axis=1)


def draw_within(
    donor_classes: Codes,
    probabilities: Floats | None,
    classes: Codes,
    rng: np.random.Generator,
    systematic: Codes | None = None,
) -> Codes:
    """For each entry of `classes`, the position of a random donor in that class.

    Donors are drawn in proportion to `probabilities`, or equally without them. Every class that
    is asked for must hold a donor with a positive probability. Entries that share a code
    in `systematic` keep their probabilities, but have their picks spread evenly along the donors.
    """
    if probabilities is None:
        probabilities = np.ones(len(donor_classes))
    usable = np.flatnonzero(probabilities > 0)
    keys = donor_classes[usable]
    # NumPy sorts 16-bit keys by radix, several times faster than wider ones.
    narrow = keys.astype(np.uint16) if keys.max(initial=0) < 2**16 else keys
    order = usable[np.argsort(narrow, kind="stable")]
    keys = donor_classes[order]
    counts = np.bincount(keys)
    ends = np.cumsum(counts)
    # Scaled to sum to one in each class, so that a light class keeps its precision.
    cumulative = np.cumsum(probabilities[order] / totals_by(keys, probabilities[order])[keys])
    classes_before = np.cumsum(counts > 0) - 1
    points = rng.random(len(classes)) if systematic is None else _evenly(systematic, rng)
    found = searchsorted(cumulative, classes_before[classes] + points)
    return order[np.clip(found, (ends - counts)[classes], ends[classes] - 1)]


def _evenly(classes: Codes, rng: np.random.Generator) -> Floats:
    """Uniform numbers that are equally spaced within each class, in random order."""
    order, counts = np.lexsort([rng.random(len(classes)), classes]), np.bincount(classes)
    places = np.empty(len(classes))
    places[order] = np.arange(len(classes))
    # A random start in each class, less the places that earlier classes take up.
    offsets = rng.random(len(counts)) - counts.cumsum() + counts
    return (places + offsets[classes]) / counts[classes]


def searchsorted(ranked: Floats, points: Floats) -> Codes:
    """NumPy's function, which is faster for many points if they are put in order first."""
    if len(points) < 500:
        return ranked.searchsorted(points)
    order = points.argsort()
    places = np.empty(len(points), dtype=np.intp)
    places[order] = ranked.searchsorted(points.take(order))
    return places


def as_codes(values: Floats) -> Codes:
    """A categorical column's encoded values as integers, with -1 for an empty cell."""
    return np.fmax(values, -1).astype(np.intp)
