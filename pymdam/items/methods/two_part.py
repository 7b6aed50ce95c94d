"""Skewed amounts in two parts (Javaras and van Dyk 2003).

1. Impute whether an amount is positive, by a logistic regression.
2. If it is, impute its log by the variable's method, fitted to the positive amounts.
3. If not, turn the sign of the amounts of 0 or less, and treat those in the same way.

Too few amounts for a model are drawn from a hot deck.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pymdam.common.arrays import Codes, Floats
from pymdam.items.methods import hot_deck
from pymdam.items.native.steps import FitAndDraw, FitData
from pymdam.items.native.visit import Route, Visit
from pymdam.items.rules.admissible import DrawCells
from pymdam.survey.columns import Column

LEAST_AMOUNTS = 30
"""The fewest amounts of one sign whose logs get a model. That is six runs of five donors."""


@dataclass(frozen=True)
class TwoPart:
    """A method made of one for a yes/no variable and one for numbers."""

    of_signs: FitAndDraw | Route
    of_logs: FitAndDraw | Route

    def __call__(self, visit: Visit) -> DrawCells:
        data = visit.data
        if np.count_nonzero(data.y > 0) < LEAST_AMOUNTS:
            if np.ptp(data.y):
                return visit.impute(hot_deck.PROPER)
            return lambda cells: np.full(len(cells), data.y[0])
        parts: _Parts = data.kept.get(_Parts) or data.kept.setdefault(_Parts, _Parts(data))
        draw_logs = replace(visit, data=parts.logs).impute(self.of_logs)
        if parts.losses is None:
            return lambda cells: parts.amounts(draw_logs(cells))
        draw_signs = replace(visit, data=parts.signs).impute(self.of_signs)
        draw_losses = self(replace(visit, data=parts.losses))

        def draw(cells: Codes) -> Floats:
            drawn, above = np.empty(len(cells)), draw_signs(cells) == 1
            if above.any():
                drawn[above] = parts.amounts(draw_logs(cells[above]))
            if not above.all():
                drawn[~above] = 0.0 - draw_losses(cells[~above])
            return drawn

        return draw


class _Parts:
    """What each part is fitted to. `losses` are any amounts of 0 or less, with the sign turned."""

    def __init__(self, data: FitData) -> None:
        self._column, up, rows = data.column, data.y > 0, data.observed_rows
        self.signs = replace(data, column=Column(data.column.name, "nominal", (0, 1)), y=up * 1.0)
        logs = data.of_rows(rows[up], np.log(data.y[up]), data.weights[up])
        self.logs = replace(logs, column=Column(data.column.name, "numeric"))
        self.losses = None if up.all() else data.of_rows(rows[~up], -data.y[~up], data.weights[~up])
        self._logs, first = np.unique(logs.y, return_index=True)
        self._amounts = data.y[up][first]

    def amounts(self, logs: Floats) -> Floats:
        """The amounts with these logs. A donor's comes back to the last digit."""
        places = self._logs.searchsorted(logs).clip(max=len(self._logs) - 1)
        if (copied := self._logs[places] == logs).all():
            return self._amounts[places]
        amounts, column = np.where(copied, self._amounts[places], np.exp(logs)), self._column
        return np.rint(amounts).clip(1, column.limits[1]) if column.whole else amounts
