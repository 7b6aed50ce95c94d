"""Some rows of a table, which keep the levels of the whole."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from pymdam.common.arrays import Codes, Floats
from pymdam.survey.columns import HEAD, HOUSEHOLD, Column, decode_column, to_floats
from pymdam.survey.design.sample import Sample
from pymdam.survey.encoded_survey import Survey, Table


@dataclass(frozen=True, eq=False, kw_only=True)
class Excerpt(Table):
    """`rows` of the `original` table, encoded as they are there.

    `changed` has the encoded values of the columns that differ. Those overrule `data`.
    `added` has further numeric columns, which `data` lacks.
    """

    original: Table
    rows: Codes
    changed: Mapping[Hashable, Floats] = field(default_factory=dict)
    added: Mapping[Hashable, Floats] = field(default_factory=dict)

    def decoded(self, name: Hashable, completed: Floats) -> pd.Series:
        if name not in self.changed:
            return super().decoded(name, completed)
        # The original's rows go first, so that every level has a cell to be copied from.
        encoded, size = self.original.encoded(name), len(self.original.data)
        both = self.original.data[name].take(np.append(np.arange(size), self.rows))
        unknown = np.pad(encoded, (0, len(self.rows)), constant_values=np.nan)
        filled = decode_column(self.column(name), both, unknown, np.append(encoded, completed))
        return filled.iloc[size:].set_axis(self.data.index).mask(np.isnan(completed))

    def with_rows(self, data: pd.DataFrame) -> Table:
        more = len(data) - len(self.data)
        changed = {n: np.pad(v, (0, more), constant_values=np.nan) for n, v in self.changed.items()}
        changed |= {name: to_floats(data[name]) for name in (HOUSEHOLD, HEAD)}
        rows = np.pad(self.rows, (0, more), mode="edge")
        return replace(super().with_rows(data), rows=rows, changed=changed)  # type: ignore[call-arg]

    def _encoding(self, name: Any) -> tuple[Column, Floats]:
        if isinstance(name, Hashable) and name in self.added:
            return Column(name, "numeric"), self.added[name]
        column = self.original.column(name)
        if column.name not in self._encodings:
            values = self.changed.get(column.name)
            values = self.original.encoded(name)[self.rows] if values is None else values
            self._encodings[column.name] = column, values
        return self._encodings[column.name]


def part_of(
    survey: Survey, rows: Codes, sample: Sample, added: Mapping[Hashable, Floats]
) -> Survey:
    """The survey of these rows, with this design and these further columns."""
    table = survey.table
    skipped = {name: reasons[rows] for name, reasons in table.skipped.items()}
    shared = {name: getattr(table, name) for name in ("attrs", "plain_dtypes", "hidden")}
    own = Excerpt(
        table.data.take(rows), **shared, skipped=skipped, original=table, rows=rows, added=added
    )
    return replace(survey, table=own, sample=sample)
