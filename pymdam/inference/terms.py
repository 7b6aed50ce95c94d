"""The names of a table's estimates."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pymdam.arrays import Codes
from pymdam.errors import OptionError, did_you_mean, listing
from pymdam.survey.columns import Column


@dataclass(frozen=True)
class Terms:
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

    def take(self, positions: Codes) -> Terms:
        return Terms(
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
