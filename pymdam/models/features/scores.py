"""Any column as a few standardised columns of numbers, which no outlier can dominate."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping

import numpy as np

from pymdam.common.arrays import Floats
from pymdam.models.features.curves import curves_of
from pymdam.models.features.levels import MOST_INDICATORS, common_levels
from pymdam.models.features.selection import within_room
from pymdam.models.normal_scores import NormalScores
from pymdam.survey.columns import Column

# A longer ordered scale is treated as a number. Months, or ratings to 10, keep their levels.
_MOST_ORDERED_LEVELS = 12
# A uniform column has the correlation √(3 / π) = 0.977 with its normal scores. Well below that,
# the scores hide the shape of the values, such as the distance between two clusters.
_ALIKE = 0.97
# On the normal scores, so each of the five pieces holds between 11% and 31% of the rows.
_KNOTS = np.array([[-1.2], [-0.4], [0.4], [1.2]])


class Scores:
    """Learns a coding from `values`, and applies it to any values of that column.

    - Levels get an indicator each if `least` rows hold them, but for the commonest.
    - A number gets its normal score, the heap from `curves_of`, and the line if the score hides
      the shape of the values.
    - Being empty gets an indicator, like a level.
    - With `curved`, bends let a number's slope change at four knots. They follow the other
      columns, of which there are `straight`.
    """

    def __init__(self, column: Column, values: Floats, least: int, curved: bool = False) -> None:
        present = values[~np.isnan(values)]
        self._levels, self._knots = np.empty((0, 1), np.intp), _KNOTS[:0]
        self._normal: NormalScores | None = None
        self._others: list[Callable] = [np.isnan] if len(values) - len(present) >= least else []
        long_scale = column.kind == "ordinal" and len(column.levels) > _MOST_ORDERED_LEVELS
        if column.categorical and not long_scale:
            self._levels = common_levels(present, least)[1:MOST_INDICATORS, None]
        else:
            self._normal, curves = NormalScores.of(present), curves_of(column, present)
            self._knots = _KNOTS if curved else self._knots
            if curves.heap and curves.heap(present).sum() >= least:
                self._others.append(curves.heap)
            if line := curves.line:
                correlation = np.corrcoef(line(present).clip(-1, 1), self._normal(present))[0, 1]
                self._others += [line] if correlation < _ALIKE else []
        raw = self._raw(values)
        self._centre, self._spread = raw.mean(axis=1), raw.std(axis=1)
        self._varying = self._spread > 1e-6
        self.width = int(self._varying.sum())
        self.straight = int(self._varying[: len(raw) - len(self._knots)].sum())

    def __call__(self, values: Floats) -> Floats:
        """Columns by rows. The first is a number's score."""
        kept = self._varying
        return (self._raw(values)[kept] - self._centre[kept, None]) / self._spread[kept, None]

    def _raw(self, values: Floats) -> Floats:
        others = [np.nan_to_num(other(values)).clip(-1, 1) for other in self._others]
        if self._normal is None:
            return np.vstack([values == self._levels, *others], dtype=np.float32)
        scores = np.nan_to_num(self._normal(values))
        bends = np.maximum((scores - self._knots) * np.sign(self._knots), 0)
        return np.vstack([scores, *others, bends], dtype=np.float32)


def strongest(
    scorers: Mapping[Hashable, Scores], strengths: Mapping[Hashable, float], room: int
) -> dict[Hashable, Scores]:
    """The scorers by falling strength, if their `straight` columns fit. One always does."""
    names = sorted((n for n in scorers if scorers[n].width), key=lambda name: -strengths[name])
    widths = [(name, scorers[name].straight) for name in names]
    kept = within_room(widths, max(room, widths[0][1]) if widths else 0)
    return {name: scorers[name] for name in kept}
