"""The names of a table's estimates, and of the differences between its domains."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pymdam.common.arrays import Codes
from pymdam.common.limits import check_limit
from pymdam.errors import OptionError, did_you_mean, listing
from pymdam.survey.columns import Column, find_column


@dataclass(frozen=True)
class RowLabels:
    """Each estimate's term, plain and with value labels, and its domain.

    `by` pairs each grouping column with every estimate's position among its levels. `groups`
    lists, under the name of a variable or a model term, the terms that belong to it.
    """

    names: Sequence[str]
    labelled: Sequence[str]
    by: Sequence[tuple[Column, Codes]] = ()
    groups: Mapping[str, Sequence[str]] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.names)

    def columns(self, labels: bool = False) -> dict[Hashable, list[Any]]:
        """The `by` columns of a table."""
        found = {}
        for column, codes in self.by:
            shown = column.levels
            if labels and any(column.labels):
                shown = tuple(column.level_name(code, True) for code in range(len(shown)))
            found[column.name] = [shown[code] for code in codes]
        return found

    def keys(self) -> list[Hashable]:
        """What tells the estimates apart: the term, after the domain's levels if any."""
        if not self.by:
            return list(self.names)
        return list(zip(*self.columns().values(), self.names, strict=True))

    def domain(self, position: int) -> str:
        """One estimate's domain in words; empty without `by`."""
        return ", ".join(f"{c.name}={c.level_name(codes[position])}" for c, codes in self.by)

    def describe(self, position: int) -> str:
        """One estimate in words, for messages."""
        return self.names[position] + (f" where {self.domain(position)}" if self.by else "")

    def take(self, positions: Codes) -> RowLabels:
        return RowLabels(
            [self.names[p] for p in positions],
            [self.labelled[p] for p in positions],
            [(column, codes[positions]) for column, codes in self.by],
            self.groups,
        )

    def find(self, wanted: Sequence[str]) -> Codes:
        """The positions of the terms named, each by its own name or by its group's."""
        chosen = np.zeros(len(self), dtype=bool)
        for name in map(str, wanted):
            members = self.groups.get(name) or self.groups.get(name.replace(" ", "")) or [name]
            found = np.isin(self.names, members) | np.isin(self.labelled, members)
            if not found.any():
                known = list(dict.fromkeys([*self.groups, *self.names]))
                raise OptionError(
                    f"there is no term {name!r}. The terms are {listing(known, most=20)}."
                    + did_you_mean(name, known)
                )
            chosen |= found
        return np.flatnonzero(chosen)


def domain_pairs(
    terms: RowLabels, first: Any, second: Any, across: Hashable | None
) -> tuple[Codes, Codes, RowLabels]:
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
    return left, right, RowLabels(kept.names, kept.labelled, by, kept.groups)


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
