"""Some rows of a table, which keep the levels of the whole."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pymdam.common.arrays import Codes, Floats
from pymdam.survey.columns import Column, decode_column
from pymdam.survey.encoded_survey import Table


@dataclass(frozen=True, eq=False, kw_only=True)
class Excerpt(Table):
    """`rows` of the `original` table, encoded as they are there.

    `changed` has the encoded values of the columns that differ. Those overrule `data`.
    """

    original: Table
    rows: Codes
    changed: Mapping[Hashable, Floats] = field(default_factory=dict)

    def decoded(self, name: Hashable, completed: Floats) -> pd.Series:
        if name not in self.changed:
            return super().decoded(name, completed)
        # The original's rows go first, so that every level has a cell to be copied from.
        encoded, size = self.original.encoded(name), len(self.original.data)
        both = self.original.data[name].take(np.append(np.arange(size), self.rows))
        unknown = np.pad(encoded, (0, len(self.rows)), constant_values=np.nan)
        filled = decode_column(self.column(name), both, unknown, np.append(encoded, completed))
        return filled.iloc[size:].set_axis(self.data.index).mask(np.isnan(completed))

    def _encoding(self, name: Any) -> tuple[Column, Floats]:
        column = self.original.column(name)
        if column.name not in self._encodings:
            values = self.changed.get(column.name)
            values = self.original.encoded(name)[self.rows] if values is None else values
            self._encodings[column.name] = column, values
        return self._encodings[column.name]
