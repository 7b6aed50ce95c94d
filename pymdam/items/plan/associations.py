"""Correlations among the columns, for choosing predictors and for finding copies."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Mapping, Sequence

import numpy as np

from pymdam.common.arrays import Floats
from pymdam.items.plan.workspace import Values
from pymdam.models.features.levels import Standardised
from pymdam.models.features.selection import within_room
from pymdam.models.features.summaries import Components
from pymdam.survey.columns import Column

# Of two columns with this correlation, either leaves the other only 4% of its variance.
_COPY = 0.98
# Two unrelated even splits agree, or disagree, in all of this many rows once in 512 times.
_LEAST_PAIRS = 10
# A predictor must be observed in this share of the variable's missing items: see `select`.
_LEAST_USABLE = 0.25
# A column stands apart if the components leave this share of its variance.
_APART = 0.95
# Numerical: far above the rounding error of a sum in single precision. One typical row adds 1.
_LEAST_SQUARES = 0.05

# For speed and memory: the rows and the levels that are read, and the columns at one time.
_MOST_ROWS = 20_000
_MOST_LEVELS = 12
_BLOCK = 256
# For speed: the columns that are kept because they stand apart.
_MOST_APART = 5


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
        self._coders = {c.name: Standardised(c, known[c.name][rows], _MOST_LEVELS) for c in columns}
        self._widths = np.array([coder.width for coder in self._coders.values()])
        self._starts = np.cumsum(self._widths) - self._widths
        self._scores = np.concatenate(
            [one(known[name][rows]) for name, one in self._coders.items()]
        )
        self._present = np.array([~np.isnan(known[c.name][rows]) for c in columns], dtype=float)
        self._pairs = self._present @ self._present.T
        self._owner = np.repeat(np.arange(len(columns)), self._widths)
        sums, self._best = self._correlations(self._scores)
        self._with_missing = np.maximum.reduceat(np.abs(sums), self._starts).T
        self._partial, self._apart = self._best, list[int]()

    def _correlations(self, scores: Floats) -> tuple[Floats, Floats]:
        """Scores by columns: their sums where the column is observed, and the best correlations."""
        owner, exact = self._owner, scores @ self._present.T
        pairs = np.maximum(self._pairs[owner], 1)
        spread = np.maximum(scores**2 @ self._present.T - exact**2 / pairs, _LEAST_SQUARES) ** 0.5
        best = np.empty_like(exact)
        scores, sums, pairs, spread = (x.astype(np.float32) for x in (scores, exact, pairs, spread))
        for start in range(0, len(scores), _BLOCK):
            part = slice(start, start + _BLOCK)
            means = sums[part] / pairs[part]
            each = scores[part] @ scores.T - means[:, owner] * sums[:, owner[part]].T
            each = np.abs(each) / (spread[part][:, owner] * spread[:, owner[part]].T)
            best[part] = np.maximum.reduceat(each, self._starts, axis=1)
        return exact, best

    def components(self, names: Sequence[Hashable]) -> Components:
        """The principal components of these columns. `beyond` allows for them from now on."""
        places = sorted(self._places[name] for name in names)
        coders = {self._names[j]: self._coders[self._names[j]] for j in places}
        found = Components(coders, self._scores[np.isin(self._owner, places)].astype(np.float32))
        residuals, patterns = self._scores.copy(), found.patterns.astype(float)
        for j, present in enumerate(self._present > 0):
            own, x = residuals[self._starts[j] :][: self._widths[j]], patterns[:, present]
            slopes = np.linalg.solve(x @ x.T + len(x) * np.eye(len(x)), x @ own[:, present].T)
            own[:, present] -= slopes.T @ x
        self._partial = self._correlations(residuals)[1]
        left, whole = (np.bincount(self._owner, (x**2).sum(1)) for x in (residuals, self._scores))
        apart = (j for j in places if left[j] > _APART * whole[j])
        self._apart = sorted(apart, key=lambda j: whole[j] / left[j])[:_MOST_APART]
        return found

    @property
    def names(self) -> Collection[Hashable]:
        return self._places.keys()

    def copies(self, name: Hashable) -> list[Hashable]:
        """The other columns that say the same as this one, or nearly."""
        j = self._places[name]
        alike = self._rows_of(j).mean(axis=0) >= _COPY
        alike &= (self._pairs[j] >= _LEAST_PAIRS) & (self._widths == self._widths[j])
        return [self._names[k] for k in np.flatnonzero(alike) if k != j]

    def squares(self, name: Hashable) -> dict[Hashable, float]:
        """The squared correlations with this column, beyond what chance gives."""
        pairs = self._pairs[j := self._places[name]]
        squares = self._rows_of(j).max(axis=0).clip(max=1) ** 2 - 1 / np.maximum(pairs, 1)
        squares = squares.clip(min=1e-9) * (pairs >= _LEAST_PAIRS)
        return dict(zip(self._names, squares.tolist(), strict=True))

    def beyond(self, name: Hashable, least: float) -> list[Hashable]:
        """The columns that add to the components with a z statistic above `least`, the best first.

        The largest of k correlations has a χ² that is larger by about 2 log k. Last come those
        that stand apart from the components, as a randomised treatment does. To choose these by
        their evidence would shrink a weak effect just when it is low by chance.
        """
        j = self._places[name]
        own = self._partial[self._starts[j] :][: self._widths[j]].max(axis=0)
        evidence = own**2 * self._pairs[j] - 2 * np.log(self._widths * self._widths[j])
        order = np.argsort(-evidence, kind="stable")[: np.count_nonzero(evidence > least**2)]
        return [self._names[place] for place in dict.fromkeys(order.tolist() + self._apart)]

    def select(
        self, name: Hashable, widths: Mapping[Hashable, int], room: int, least: float, most: int
    ) -> list[Hashable]:
        """The best predictors of `name` among the keys of `widths`, `most` in `room` columns.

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
        return within_room(((n, widths[n]) for n in names if n in widths), room)[:most]

    def _rows_of(self, j: int) -> Floats:
        return self._best[self._starts[j] : self._starts[j] + self._widths[j]]
