"""mice as the method of one variable, within a chain that Python runs."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymdam.common.arrays import Bools, Codes, Floats
from pymdam.items.mice.arguments import MiceMethod
from pymdam.items.mice.call import MiceBlock, MiceRun
from pymdam.items.native.visit import Visit
from pymdam.items.rules.admissible import DrawCells, redraw
from pymdam.survey.columns import Column

# For speed alone. A call of mice fits the model anew, so where draws may be rejected it makes
# several a cell: between these two, and about this many in all.
_FEWEST_SPARE = 4
_MOST_SPARE = 50
_SPARE_ROWS = 4000


@dataclass(frozen=True)
class MiceVisitor:
    """An imputation method. It is `constrained` if the chain may reject some of its draws.

    If `resampled`, mice is given a bootstrap sample of the observed rows, by their weights.
    """

    method: MiceMethod
    arguments: Mapping[str, Any]
    constrained: bool
    resampled: bool

    def __call__(self, visit: Visit) -> DrawCells:
        column = visit.data.column
        stock: list[list[float]] = [[] for _ in visit.rows]

        def unrestricted(cells: Codes) -> Floats:
            lacking = np.array([cell for cell in cells if not stock[cell]], dtype=np.intp)
            if lacking.size:
                several = self.constrained or len(cells) < len(visit.rows)
                each = np.clip(_SPARE_ROWS // len(lacking), _FEWEST_SPARE, _MOST_SPARE)
                drawn = self._impute(visit, lacking.repeat(each if several else 1))
                for cell, values in zip(lacking, drawn.reshape(len(lacking), -1), strict=True):
                    stock[cell] = values.tolist()
            return np.array([stock[cell].pop() for cell in cells])

        def fits_dtype(cells: Codes, values: Floats) -> Bools:
            return (values >= column.limits[0]) & (values <= column.limits[1])

        def draw(cells: Codes) -> Floats:
            drawn = np.empty(len(visit.rows))
            drawn[cells] = unrestricted(cells)
            left = redraw(drawn, cells, unrestricted, fits_dtype)
            drawn[left] = visit.rng.choice(visit.data.y, len(left))
            return drawn[cells]

        return draw

    def _impute(self, visit: Visit, cells: Codes) -> Floats:
        """One draw for each of `cells`, which may repeat."""
        data, (observed, missing) = visit.data, visit.model_matrices()
        values = np.vstack([observed, missing[cells]]).astype(float)
        # mice adds its own intercept, so the variable takes that column.
        values[:, 0] = np.concatenate([data.y, np.full(len(cells), np.nan)])
        labels = [
            term.label if term.width == 1 else f"{term.label} (column {number + 1})"
            for term in data.predictors
            for number in range(term.width)
        ]
        columns = [data.column, *(Column(label, "numeric") for label in labels)]
        weights = data.weights.astype(float) if data.weighted else np.ones(len(data.y))
        block = MiceBlock(
            0, range(1, len(columns)), self.method, weights if self.resampled else None
        )
        [chain] = MiceRun(columns, values, [block], 1, self.arguments).run(visit.rng, visit.log)
        return np.rint(chain["values"]) + 0.0 if data.column.whole else chain["values"]
