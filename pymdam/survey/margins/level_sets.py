"""Which levels the data's columns have, for reading a table of margins."""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import pandas as pd

from pymdam.errors import MarginError, listing
from pymdam.survey.columns import level_key

# For speed only: a column with more distinct values is not searched for a margin's levels.
_MOST_LEVELS = 2000


class LevelSets:
    """Each column's levels, by code and by label, as `level_key` spells them."""

    def __init__(self, data: pd.DataFrame, attrs: Mapping[Hashable, Any]) -> None:
        self._data, self._labels = data, attrs.get("value_labels", {})
        self._names = {str(name).strip().casefold(): name for name in data.columns}
        self.empty = not self._names

    def column(self, wanted: object) -> Hashable | None:
        return self._names.get(str(wanted).strip().casefold())

    def has(self, wanted: object, level: object) -> bool:
        name = self.column(wanted)
        return name is not None and any(level_key(level) in one for one in self._spellings(name))

    def identified(
        self, levels: Sequence[Any], optional: Callable[[Any], bool], taken: Collection[Hashable]
    ) -> Hashable:
        """The one column that has just these levels, with or without the `optional` ones."""
        listed = {level_key(level) for level in levels}
        needed = {level_key(level) for level in levels if not optional(level)}
        fitting = [
            name
            for name in self._data.columns
            if name not in taken and any(needed <= one <= listed for one in self._spellings(name))
        ]
        if len(fitting) != 1:
            found = f"{listing(fitting)} all have" if fitting else "no column has just"
            raise MarginError(
                f"the margins do not name the variable with the levels {listing(levels)}, and "
                f"{found} those. Put its name above them; in the corner of a cross-table, write "
                "the rows' variable and the columns', as sex:educ."
            )
        return fitting[0]

    def _spellings(self, name: Hashable) -> list[set[Hashable]]:
        with suppress(TypeError):
            if len(values := self._data[name].dropna().unique()) <= _MOST_LEVELS:
                codes = {level_key(value) for value in values}
                labels = {level_key(k): level_key(v) for k, v in self._labels.get(name, {}).items()}
                return [codes, {labels.get(code, code) for code in codes}]
        return []
