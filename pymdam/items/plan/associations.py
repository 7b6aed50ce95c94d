"""Correlations among the columns, for choosing predictors and for finding copies."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Mapping, Sequence

import numpy as np

from pymdam.common.arrays import Floats
from pymdam.items.plan.workspace import Values
from pymdam.models.features.levels import as_numbers
from pymdam.models.features.selection import within_room
from pymdam.survey.columns import Column

# Of two columns with this correlation, either leaves the other only 4% of its variance.
_COPY = 0.98
# Two unrelated even splits agree, or disagree, in all of this many rows once in 512 times.
_LEAST_PAIRS = 10
# A predictor must be observed in this share of the variable's missing items: see `select`.
_LEAST_USABLE = 0.25
# Van Buuren (2018, section 6.3.2) finds that 15 to 25 predictors are enough.
_MOST_SELECTED = 25
# Numerical: far above the rounding error of a sum in single precision. One typical row adds 1.
_LEAST_SQUARES = 0.05

# For speed and memory: the rows and the levels that are read, and the columns at one time.
_MOST_ROWS = 20_000
_MOST_LEVELS = 12
_BLOCK = 256


class Associations:
    """Absolute correlations over the rows where both columns are observed.

    A nominal column is its commonest levels' indicators, and counts by the strongest of them.
    """

    def __init__(self, columns: Sequence[Column], known: Values) -> None:
        size = len(known[columns[0].name])
        rows: slice | np.ndarray = slice(None)
        if size > _MOST_ROWS:
            rows = np.sort(np.random.default_rng(0).choice(size, _MOST_ROWS, replace=False))
        self._names = [column.name for column in columns]
        self._places = {name: place for place, name in enumerate(self._names)}
        blocks = [_scores(column, known[column.name][rows]) for column in columns]
        self._widths = np.array([len(block) for block in blocks])
        self._starts = np.cumsum(self._widths) - self._widths
        scores = np.concatenate(blocks)
        self._present = np.array([~np.isnan(known[c.name][rows]) for c in columns], dtype=float)
        self._pairs = self._present @ self._present.T

        owner = np.repeat(np.arange(len(columns)), self._widths)
        sums, pairs = scores @ self._present.T, np.maximum(self._pairs[owner], 1)
        spread = np.maximum(scores**2 @ self._present.T - sums**2 / pairs, _LEAST_SQUARES) ** 0.5
        self._with_missing = np.maximum.reduceat(np.abs(sums), self._starts).T
        self._best = np.empty_like(sums)
        scores, sums, pairs, spread = (x.astype(np.float32) for x in (scores, sums, pairs, spread))
        for start in range(0, len(scores), _BLOCK):
            part = slice(start, start + _BLOCK)
            means = sums[part] / pairs[part]
            each = scores[part] @ scores.T - means[:, owner] * sums[:, owner[part]].T
            each = np.abs(each) / (spread[part][:, owner] * spread[:, owner[part]].T)
            self._best[part] = np.maximum.reduceat(each, self._starts, axis=1)

    @property
    def names(self) -> Collection[Hashable]:
        return self._places.keys()

    def copies(self, name: Hashable) -> list[Hashable]:
        """The other columns that say the same as this one, or nearly."""
        j = self._places[name]
        alike = self._rows_of(j).mean(axis=0) >= _COPY
        alike &= (self._pairs[j] >= _LEAST_PAIRS) & (self._widths == self._widths[j])
        return [self._names[k] for k in np.flatnonzero(alike) if k != j]

    def strong(self, name: Hashable, least: float) -> dict[Hashable, float]:
        """The other columns whose squared correlation with this one exceeds `least`, but copies."""
        j = self._places[name]
        squares = self._rows_of(j).max(axis=0).clip(max=1) ** 2 * (self._pairs[j] >= _LEAST_PAIRS)
        alike = {name, *self.copies(name)}
        found = {self._names[k]: float(squares[k]) for k in np.flatnonzero(squares > least)}
        return {other: square for other, square in found.items() if other not in alike}

    def select(
        self, name: Hashable, widths: Mapping[Hashable, int], room: int, least: float
    ) -> list[Hashable]:
        """The best predictors of `name` among the keys of `widths`, in at most `room` columns.

        These are rules 2 to 4 of Bruch (2023, section 2.3): rank by the correlation with the
        variable or with its response indicator, and pass over a column that is observed in
        under a quarter of its missing items. A correlation must exceed `least`, and two
        standard errors.
        """
        j = self._places[name]
        counts, pairs = self._pairs.diagonal(), self._pairs[j]
        with_value = self._rows_of(j).max(axis=0)
        with_value[with_value < 2 / np.sqrt(np.maximum(pairs, 1))] = 0
        spread = np.sqrt(np.maximum(pairs * (counts - pairs), 1))
        with_missing = self._with_missing[j] / spread
        with_missing[with_missing < 2 / np.sqrt(np.maximum(counts, 1))] = 0
        usable = counts - pairs >= _LEAST_USABLE * (self._present.shape[1] - counts[j])
        strength = np.maximum(with_value, with_missing) * usable
        order = np.argsort(-strength, kind="stable")[: np.count_nonzero(strength > least)]
        names = (self._names[place] for place in order.tolist())
        return within_room(((n, widths[n]) for n in names if n in widths), room)[:_MOST_SELECTED]

    def _rows_of(self, j: int) -> Floats:
        return self._best[self._starts[j] : self._starts[j] + self._widths[j]]


def _scores(column: Column, values: Floats) -> Floats:
    """Standardised columns by rows, with 0 for a missing item."""
    present = ~np.isnan(values)
    scores = np.array([*as_numbers(column, values, _MOST_LEVELS).values()])
    count = max(np.count_nonzero(present), 1)
    scores -= scores.sum(axis=1, keepdims=True) / count
    scores *= present
    spread = np.sqrt((scores**2).sum(axis=1, keepdims=True) / count)
    return scores / np.where(spread > 0, spread, 1.0)
