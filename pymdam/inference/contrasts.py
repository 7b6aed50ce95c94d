"""Which estimates a difference between domains compares, and what it is called."""

from __future__ import annotations

import itertools
from collections.abc import Hashable
from typing import Any

import numpy as np

from pymdam.arrays import Codes
from pymdam.errors import OptionError, did_you_mean, listing
from pymdam.inference.terms import Terms
from pymdam.limits import check_limit
from pymdam.survey.columns import Column, find_column


def domain_pairs(
    terms: Terms, first: Any, second: Any, across: Hashable | None
) -> tuple[Codes, Codes, Terms]:
    """The positions to subtract, and the names of the differences."""
    if not terms.by:
        raise OptionError("a difference is between domains, and these have none. Estimate with by.")
    names = [column.name for column, _ in terms.by]
    axis = len(names) - 1 if across is None else names.index(find_column(names, across, "across"))
    column, codes = terms.by[axis]
    pairs = _level_pairs(column, np.unique(codes).tolist(), first, second)
    others = [other for j, (_, other) in enumerate(terms.by) if j != axis]
    alike: dict[Hashable, dict[int, int]] = {}
    for position, key in enumerate(zip(terms.names, *others, strict=True)):
        alike.setdefault(key, {})[codes[position]] = position
    check_limit("cells", len(pairs) * len(alike), "the table of differences", "Name the levels.")
    found = [
        (places[a], places[b], number)
        for places in alike.values()
        for number, (a, b) in enumerate(pairs)
        if a in places and b in places
    ]
    if not found:
        raise OptionError(f"no two domains differ only in {column.name!r}: nothing to compare.")
    left, right, numbers = np.array(found).T
    plain, labelled = (
        tuple(f"{column.level_name(a, labels)} - {column.level_name(b, labels)}" for a, b in pairs)
        for labels in (False, True)
    )
    kept = terms.take(left)
    by = list(kept.by)
    by[axis] = Column(column.name, "nominal", plain, labelled), numbers
    return left, right, Terms(kept.names, kept.labelled, by, kept.groups)


def _level_pairs(
    column: Column, present: list[int], first: Any, second: Any
) -> list[tuple[int, int]]:
    def codes(level: Any) -> list[int]:
        if level is None:
            return present
        if (code := column.code(level)) is None or code not in present:
            known = [column.levels[code] for code in present]
            raise OptionError(
                f"{column.name!r} has no domain {level!r}. It has {listing(known)}."
                + did_you_mean(level, known)
            )
        return [code]

    if first is None and second is None:
        return [(b, a) for a, b in itertools.combinations(present, 2)]
    return [(a, b) for a in codes(first) for b in codes(second) if a != b]
