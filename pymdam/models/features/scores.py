"""Any column as a few standardised columns of numbers."""

from __future__ import annotations

import numpy as np

from pymdam.common.arrays import Floats
from pymdam.models.features.levels import MOST_INDICATORS, common_levels
from pymdam.models.normal_scores import NormalScores
from pymdam.survey.columns import Column
from pymdam.survey.sizes import is_skewed

_MOST_ORDERED_LEVELS = 12
_HEAP, _TAIL = 0.1, 0.005
_FEW_VALUES, _ALIKE = 10, 0.97
_KNOTS = np.array([-1.2, -0.4, 0.4, 1.2])


class Scores:
    """An indicator for each level that `least` of the `values` hold, but for the commonest.

    A number has its normal score, and an indicator if many values are heaped at the lowest. With
    `curved`, the score may change its slope at four knots. If the scores hide a gap
    between clusters of values, the value itself is there too. An empty cell is a level.
    """

    def __init__(self, column: Column, values: Floats, least: int, curved: bool = False) -> None:
        present = values[~np.isnan(values)]
        long_scale = column.kind == "ordinal" and len(column.levels) > _MOST_ORDERED_LEVELS
        self._normal, self._ends, self._skewed = None, None, False
        if column.categorical and not long_scale:
            self._marked = common_levels(values, least)[1:MOST_INDICATORS].astype(float)
        else:
            self._normal, lowest = NormalScores.of(present), present.min(initial=np.inf)
            heaped = np.count_nonzero(present == lowest) >= max(_HEAP * len(present), least)
            self._marked = np.array([lowest] if heaped else [])
            if len(self._normal.knots) > _FEW_VALUES and (lowest > 0 or not is_skewed(present)):
                self._ends, self._skewed = (
                    np.quantile(present, [_TAIL, 1 - _TAIL]),
                    is_skewed(present),
                )
                both = self._value(present), self._normal(present)
                if not np.ptp(both[0]) or np.min(np.corrcoef(both)) > _ALIKE:
                    self._ends = None
        self._knots = _KNOTS if curved else _KNOTS[:0]
        self._gaps = len(values) - len(present) >= least
        raw = self._raw(values)
        self._centre, self._spread = raw.mean(axis=1), raw.std(axis=1)
        self._varying = self._spread > 1e-6
        self.width = int(self._varying.sum())

    def __call__(self, values: Floats) -> Floats:
        """Columns by rows. The first is a number's score."""
        kept = self._varying
        return (self._raw(values)[kept] - self._centre[kept, None]) / self._spread[kept, None]

    def _value(self, values: Floats) -> Floats:
        """The values, or their logs if skewed, without their tails and on a scale of -1 to 1."""
        assert self._ends is not None
        values, ends = np.clip(values, *self._ends), self._ends
        if self._skewed:
            values, ends = np.log(values), np.log(ends)
        return (2 * values - ends.sum()) / (np.ptp(ends) or 1.0)

    def _raw(self, values: Floats) -> Floats:
        parts = []
        if self._normal is not None:
            scores = np.nan_to_num(self._normal(values))
            parts += [
                scores,
                np.maximum((scores - self._knots[:, None]) * np.sign(self._knots)[:, None], 0),
            ]
        if self._ends is not None:
            parts.append(np.nan_to_num(self._value(values)))
        parts.append(values == self._marked[:, None])
        if self._gaps:
            parts.append(np.isnan(values))
        return np.vstack(parts).astype(np.float32)
