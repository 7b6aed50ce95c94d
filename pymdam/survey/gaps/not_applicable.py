"""The cells of the caller's data that a question does not apply to."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pymdam.common.arrays import Bools
from pymdam.common.events import Log
from pymdam.errors import listing
from pymdam.survey.by_column import EVERY_COLUMN, skips_by_column, skips_for
from pymdam.survey.columns import find_column
from pymdam.survey.gaps.marks import UNMARKED, Reasons
from pymdam.survey.gaps.reasons import GAPS, ColumnGaps

_MOST_LISTED = 12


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

    def report(self, used: Collection[Hashable], responded: Bools, log: Log) -> None:
        """One warning for the cells that stay empty on the word of a label, one for lost marks."""
        counts = {
            name: count
            for name in used
            if name in self.cells and (count := int(np.sum(self.rows(name) & responded)))
        }
        listed = [f"{name!r} ({count:,})" for name, count in counts.items()]
        more = f" and {len(listed) - _MOST_LISTED:,} more, which missingness() lists"
        message = (
            "These cells are not applicable, so they stay empty and are outside each estimate: "
            f"{', '.join(listed[:_MOST_LISTED])}{more if len(listed) > _MOST_LISTED else ''}."
        )
        if undeclared := [name for name in counts if self._declared(name) is None]:
            remedy = (
                " To impute them, as for a split ballot or a file that tags every gap so, use "
                f"not_applicable={{{undeclared[0]!r}: False}}."
            )
            log.warn("data", "not applicable", message + remedy)
        elif counts:
            log.note("data", "not applicable", message)
        if lost := [name for name in self.lost if name in used]:
            log.warn(
                "data",
                "not applicable lost",
                f"When {listing(lost)} was read, some cells were marked as not applicable. The "
                "marks were lost, as by recoding or a change of dtype, so every gap will be "
                "imputed. Pass the column as read returned it, and recode with compute; or declare "
                "the skip with Items(only_if=...).",
            )

    def _declared(self, name: Hashable) -> list[Any] | bool | None:
        own = skips_for(name, self.declared)
        return self.attrs.get(GAPS, {}).get(name, {}).get("not_applicable") if own is None else own

    def _settle(self, series: pd.Series, answers: list[Any]) -> pd.Series:
        name = series.name
        known, declared = self.attrs.get(GAPS, {}).get(name, {}), self._declared(name)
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
