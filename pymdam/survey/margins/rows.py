"""The matrix of constraint values, with one row a unit, held in a sparse form."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import pandas as pd

from pymdam.common.arrays import Codes, Floats, combine_codes, first_rows, totals_by

# For memory and speed only: the cells of the classes' means that are held at once, and the number
# of terms from which a sparse link repays the import of SciPy.
_MEANS_AT_ONCE = 2**22
_MANY_TERMS = 400
# For speed only: the entries in a row from which a sparse product is quicker than a loop.
_MANY_ENTRIES = 12


@dataclass(frozen=True)
class Rows:
    """The units by figures matrix ``H = U L``.

    U is units by terms, and has a few entries in each row: for a margin of shares, a 1 for the
    unit's cell. Units with the same row share a pattern, and `patterns` has each unit's. `places`
    and `values` (entries by patterns) have the column and the value of each entry. `link` is L,
    terms by figures, which is small and dense.
    """

    patterns: Codes
    places: Codes
    values: Floats
    link: Floats

    def __matmul__(self, coefficients: Floats) -> Floats:
        """``H b``, for a vector b."""
        return ((self.link @ coefficients)[self.places] * self.values).sum(axis=0)[self.patterns]

    def take(self, units: Codes | slice) -> Rows:
        return replace(self, patterns=self.patterns[units])

    def of_groups(self, groups: Codes, shares: Floats) -> Rows:
        """One row for each group: the sum of its units' rows, times their `shares`."""
        # Groups with the same parts have the same sum of these keys, and others all but never.
        parts = combine_codes(self.patterns, pd.factorize(shares)[0])
        keys = np.asarray(np.random.PCG64(0).random_raw(parts.max() + 1))
        sums = np.zeros(groups.max() + 1, np.uint64)
        np.add.at(sums, groups, keys[parts])
        patterns = combine_codes(sums.view(np.int64))
        units = np.flatnonzero(first_rows(patterns)[patterns[groups]] == groups)
        own, values = groups[units], self.values[:, self.patterns[units]]
        cells = patterns[own] * len(self.link) + self.places[:, self.patterns[units]]
        cells, inverse = np.unique(cells.ravel(), return_inverse=True)
        owners, terms = np.divmod(cells, max(len(self.link), 1))
        entries = np.arange(len(cells)) - first_rows(owners)[owners]
        shape = entries.max(initial=-1) + 1, patterns.max() + 1
        rows = Rows(patterns, np.zeros(shape, np.intp), np.zeros(shape), self.link)
        rows.places[entries, owners] = terms
        rows.values[entries, owners] = totals_by(inverse, (values * shares[units]).ravel())
        return rows

    def distinct(self) -> Floats:
        """H as a dense matrix, with one row for each pattern."""
        matrix = np.zeros((self.places.shape[1], self.link.shape[1]))
        for places, values in zip(self.places, self.values, strict=True):
            used = np.flatnonzero(self.link[places.min() : places.max() + 1].any(axis=0))
            span = slice(used.min(initial=matrix.shape[1]), used.max(initial=0) + 1)
            matrix[:, span] += (self.link[places, span].T * values).T
        return matrix

    def term_totals(self, weights: Floats) -> Floats:
        """``w' U``."""
        return totals_by(self.places.ravel(), self._weighted(weights).ravel(), len(self.link))

    def moments(self, classes: Codes, chances: Floats, masses: Floats) -> tuple[Floats, Floats]:
        """``Σ M E(h)`` and ``Σ M Var(h)`` over classes, where M are their `masses`.

        `classes` are sorted, and the units' `chances` sum to 1 in each.
        """
        size, link = len(self.link), self._compact_link
        weighted = self._weighted(chances * masses[classes])
        totals, squares = np.zeros(size), self._squares(weighted)
        step = _MEANS_AT_ONCE // (size + 1) + 1
        for start in range(0, len(masses), step):
            own = masses[start : start + step]
            part = slice(*classes.searchsorted([start, start + step]))
            means = self.take(part)._sums_by(classes[part] - start, chances[part], len(own))
            totals += own @ means
            squares -= (means.T * own) @ means
        return totals @ link, link.T @ (link.T @ squares).T

    def _squares(self, weighted: Floats) -> Floats:
        """``U' W U``, from the `weighted` values."""
        size, places = len(self.link), self.places
        if len(places) > _MANY_ENTRIES:
            from scipy import sparse

            cells = np.tile(np.arange(places.shape[1]), len(places)), places.ravel()
            shape = places.shape[1], size
            first, second = (
                sparse.csr_array((one.ravel(), cells), shape) for one in (weighted, self.values)
            )
            return (first.T @ second).toarray()
        halves = np.zeros(size * size)
        for first, second in combinations_with_replacement(range(len(places)), 2):
            products = weighted[first] * self.values[second] / (1 + (first == second))
            np.add.at(halves, places[first] * size + places[second], products)
        return halves.reshape(size, size) + halves.reshape(size, size).T

    def _sums_by(self, groups: Codes, weights: Floats, count: int) -> Floats:
        """Groups by terms: the weighted sum of each group's rows of U."""
        sums, starts = np.zeros(count * len(self.link)), groups * len(self.link)
        for places, values in zip(self.places, self.values, strict=True):
            np.add.at(sums, starts + places[self.patterns], values[self.patterns] * weights)
        return sums.reshape(count, len(self.link))

    @cached_property
    def _compact_link(self) -> Any:
        if len(self.link) < _MANY_TERMS or np.count_nonzero(self.link) > self.link.size / 20:
            return self.link
        from scipy import sparse

        return sparse.csr_array(self.link)

    def _weighted(self, weights: Floats) -> Floats:
        return self.values * totals_by(self.patterns, weights, self.places.shape[1])
