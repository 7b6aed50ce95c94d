"""One model matrix for a whole chain, kept up to date cell by cell."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence

import numpy as np

from pymdam.common.arrays import Codes, Floats
from pymdam.items.plan.workspace import Values
from pymdam.models.features.summaries import Component, CrossLevel, GroupMeans, group_means
from pymdam.models.features.terms import Predictor, Remembered
from pymdam.models.scaling import prior_precision

# For memory alone: chains take turns with a matrix of more cells than this.
_MOST_TO_COPY = 2**24


class Layout:
    """Where each predictor lies in the matrix, whose rows are columns of the model.

    Row 0 is the intercept, and any principal components come next. The matrix is in single
    precision, which halves its cost; its entries are scaled, and so good to seven digits.
    """

    def __init__(self, predictors: Iterable[Predictor], observed: Values, size: int) -> None:
        self.places: dict[Predictor, slice] = {}
        self._readers: dict[Hashable, list[Predictor]] = {}
        terms, indicator = dict.fromkeys(predictors), [False]
        first = next((term for term in terms if isinstance(term, Component)), None)
        self._components = None if first is None else first.components
        for term in dict.fromkeys([*(first.components.terms if first else ()), *terms]):
            self.places[term] = slice(len(indicator), len(indicator) + term.width)
            indicator += [term.indicators] * term.width
            if term.optional:
                indicator[-1] = True
            for name in () if isinstance(term, CrossLevel) else term.names:
                self._readers.setdefault(name, []).append(term)
        self.precision = prior_precision(np.array(indicator))
        self._shape = len(indicator), size
        self.blank = self._encoded(observed)
        self.large = self.blank.size > _MOST_TO_COPY
        self._free = [True]

    def _encoded(self, values: Values) -> Floats:
        matrix = np.ones(self._shape, dtype=np.float32)
        for term, place in self.places.items():
            matrix[place] = term.encode(values.__getitem__, self._shape[1])
        self._add_components(matrix, values)
        return matrix

    def _add_components(self, matrix: Floats, values: Values) -> None:
        if (components := self._components) is not None:
            parts = (components.part({name: values[name]}) for name in components.names)
            matrix[1 : 1 + len(components.terms)] = sum(parts)

    def lend(self, observed: Values) -> Floats:
        """A matrix for one chain. A `large` one is lent as the last chain left it."""
        if not self.large:
            return self.blank.copy()
        try:
            self._free.pop()
        except IndexError:  # a chain in another thread has it
            return self._encoded(observed)
        self._add_components(self.blank, observed)
        return self.blank

    def take_back(self, matrix: Floats) -> None:
        if self.large and matrix is self.blank:
            self._free.append(True)

    def columns(self, predictors: Sequence[Predictor]) -> Codes:
        """The intercept and the given predictors."""
        places = [self.places[term] for term in predictors]
        return np.array([0, *(j for place in places for j in range(place.start, place.stop))])

    def update(
        self, matrix: Floats, name: Hashable, values: Values, rows: Codes, old: Floats
    ) -> None:
        """Bring a chain's `matrix` up to date with `rows` of one variable, which held `old`."""
        fetch, components = Remembered(values, rows), self._components
        for term in self._readers.get(name, ()):
            if isinstance(term, GroupMeans):
                matrix[self.places[term]] = group_means(matrix[self.places[term.term]], term.groups)
                continue
            encoded = term.encode(fetch, len(rows)).astype(np.float32)
            for column, cells in zip(matrix[self.places[term]], encoded, strict=True):
                column[rows] = cells
        if components is not None and name in components.names:
            change = components.part({name: fetch(name)}) - components.part({name: old})
            matrix[1 : 1 + len(change), rows] += change
