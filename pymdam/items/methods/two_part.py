"""Skewed amounts in two parts: whether an amount is positive, and then its log."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pymdam.common.arrays import Bools, Codes, Floats
from pymdam.items.native.visit import FitData, Visit
from pymdam.items.rules.admissible import DrawCells
from pymdam.survey.columns import Column

_LEAST_TO_MODEL = 30


@dataclass(frozen=True)
class TwoPart:
    """A method made of one for a yes/no variable and one for numbers (Javaras and van Dyk 2003).

    Negative amounts are imputed in the same way, if there are enough of them.
    """

    of_signs: Callable[[Visit], DrawCells]
    of_logs: Callable[[Visit], DrawCells]

    def __call__(self, visit: Visit) -> DrawCells:
        data, positive = visit.data, visit.data.y > 0
        if np.count_nonzero(positive) < _LEAST_TO_MODEL:
            return _at_random(visit)
        if "parts" not in visit.starts:
            visit.starts["parts"] = _Parts(data, positive)
        parts: _Parts = visit.starts["parts"]
        draw_logs = self.of_logs(replace(visit, data=parts.logs))

        def draw_amounts(cells: Codes) -> Floats:
            return parts.amounts(draw_logs(cells))

        if positive.all():
            return draw_amounts
        draw_signs = self.of_signs(replace(visit, data=parts.signs))
        draw_losses = self(replace(visit, data=parts.losses, starts=parts.starts))

        def draw(cells: Codes) -> Floats:
            drawn, above = np.empty(len(cells)), draw_signs(cells) == 1
            for rows, part, sign in ((above, draw_amounts, 1), (~above, draw_losses, -1)):
                if rows.any():
                    drawn[rows] = sign * part(cells[rows]) + 0.0
            return drawn

        return draw


class _Parts:
    """What each part is fitted to. `losses` are the amounts of 0 or less, with the sign turned."""

    def __init__(self, data: FitData, positive: Bools) -> None:
        self._column, name = data.column, data.column.name
        self.signs = replace(data, column=Column(name, "nominal", (0, 1)), y=positive * 1.0)
        logs = np.log(data.y[positive])
        self.logs = replace(_subset(data, positive, logs), column=Column(name, "numeric"))
        self.losses = data if positive.all() else _subset(data, ~positive, -data.y[~positive])
        self._logs, first = np.unique(logs, return_index=True)
        self._amounts = data.y[positive][first]
        self.starts: dict[str, object] = {}

    def amounts(self, logs: Floats) -> Floats:
        """The amounts with these logs. A donor's comes back to the last digit."""
        places = self._logs.searchsorted(logs).clip(max=len(self._logs) - 1)
        if (copied := self._logs[places] == logs).all():
            return self._amounts[places]
        amounts, column = np.where(copied, self._amounts[places], np.exp(logs)), self._column
        return np.rint(amounts).clip(1, column.limits[1]) if column.whole else amounts


def _subset(data: FitData, rows: Bools, y: Floats) -> FitData:
    weights = data.weights[rows]
    return replace(
        data, observed_rows=data.observed_rows[rows], y=y, weights=weights / weights.mean()
    )


def _at_random(visit: Visit) -> DrawCells:
    y = visit.data.y
    if not np.ptp(y):
        return lambda cells: np.full(len(cells), y[0])
    weights = visit.bootstrap_weights().astype(float)
    return lambda cells: visit.rng.choice(y, len(cells), p=weights / weights.sum())
