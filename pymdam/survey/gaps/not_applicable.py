"""The cells of the caller's data that a question does not apply to."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pymdam.common.arrays import Bools
from pymdam.survey.by_column import EVERY_COLUMN, skips_by_column, skips_for
from pymdam.survey.columns import find_column
from pymdam.survey.gaps.marks import UNMARKED, Reasons
from pymdam.survey.gaps.reasons import GAPS, ColumnGaps


class SkippedCells:
    """Empties such cells in `data`, which must be our own copy.

    `cells` has the reasons of each column that has any, with 0 where the question applies.
    `answers` are the levels to which a margin gives a share.
    """

    def __init__(
        self,
        data: pd.DataFrame,
        attrs: dict[Hashable, Any],
        declared: object,
        answers: Mapping[Hashable, list[Any]],
    ) -> None:
        self.attrs, self.declared, self.size = attrs, skips_by_column(declared), len(data)
        self.cells: dict[Hashable, Reasons] = {}
        self.lost: list[Hashable] = []
        for name in self.declared.keys() - {EVERY_COLUMN}:
            find_column(data.columns, name, "not_applicable")
        for name, series in list(data.items()):
            if (settled := self._settle(series, answers.get(name, []))) is not series:
                data[name] = settled

    def rows(self, name: Hashable) -> Bools:
        """Where a column does not apply."""
        return self.cells[name] > 0 if name in self.cells else np.zeros(self.size, dtype=bool)

    def keep_rows(self, rows: Bools) -> None:
        """Forget the other rows."""
        self.size, self.cells = int(rows.sum()), {n: own[rows] for n, own in self.cells.items()}

    def declared_for(self, name: Hashable) -> list[Any] | bool | None:
        """What the user has said of a column, here or to `read`."""
        own = skips_for(name, self.declared)
        return self.attrs.get(GAPS, {}).get(name, {}).get("not_applicable") if own is None else own

    def _settle(self, series: pd.Series, answers: list[Any]) -> pd.Series:
        name = series.name
        known, declared = self.attrs.get(GAPS, {}).get(name, {}), self.declared_for(name)
        labels = self.attrs.get("value_labels", {}).get(name, {})
        gaps = ColumnGaps(series, known.get("codes", ()), labels)
        unmarked = bool(series.hasnans and np.all(gaps.reasons == UNMARKED))
        if known.get("marked") and unmarked and not isinstance(declared, bool):
            self.lost.append(name)
        if answers and gaps.codes:
            gaps.restore(answers)
        gaps.skip(declared, [*known.get("not_missing", ()), *answers])
        if gaps.not_applicable.any():
            self.cells[name] = gaps.reasons * gaps.not_applicable
            self.attrs.setdefault(GAPS, {})[name] = {**known, "codes": gaps.codes}
        elif declared is False:
            self.attrs.setdefault(GAPS, {})[name] = {**known, "not_applicable": False}
        return gaps.series
