"""Every kind of margin as one linear constraint.

A margin gives figures, and each is a ratio of two population totals, ``figure = Σ a / Σ b``:

======  ==========================  ===========================================
figure  a unit's numerator a        its denominator b
======  ==========================  ===========================================
share   1 if it is in the cell      1 if it is in the group and was asked
mean    its value, if in the group  1 if it is in the group and was asked
total   its value, if in the group  1 / N
======  ==========================  ===========================================

So ``h = (a - figure × b) / scale`` sums to 0 in the population. The tilt and the calibration both
make its weighted sum 0 in the sample.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from pymdam.common.arrays import Codes, Floats, combine_codes, first_rows, ranks
from pymdam.survey.columns import HEAD, Column
from pymdam.survey.formulas.expressions import Fetch
from pymdam.survey.margins.rows import Rows


class Constraint:
    """A margin's `figures`, for K levels in each of G groups. An amount has one level.

    Group g is code g of `by`, and G is 1 without it. A cell is a level in a group, numbered
    g * K + k. `covariance` (G by K by K) is that of the figures, where they have an `se`.
    `quantity` is "share", "mean" or "total", and `scale` the unit of h. A margin that is not
    `imputed` is on frame columns, and serves calibration alone. In one that is `per_household`,
    only a household's `HEAD` counts as asked.
    """

    by: Column | None
    quantity: str
    scale: float
    imputed: bool
    per_household: bool
    number_format: ClassVar[str]
    # The type checker lets only Any stand for a property in a subclass.
    name: Any
    variables: Any
    figures: Any
    covariance: Any

    def level_codes(self, fetch: Fetch) -> Codes:
        """Each row's level k, or -1 where it has none."""
        raise NotImplementedError

    def level_name(self, level: int, labelled: bool = False) -> str:
        raise NotImplementedError

    def describe(self, cell: int) -> str:
        """A cell in words, for messages: ``'vote' = 2 where 'state' = 12``."""
        raise NotImplementedError

    def drawn(self, rng: np.random.Generator, floor: float = 0.0) -> Constraint:
        """The margin with exact figures, which are drawn around these if they have an `se`.

        No share falls below `floor` times its stated value.
        """
        raise NotImplementedError

    def groups(self, fetch: Fetch) -> Codes:
        """Each row's group g."""
        if self.by is None:
            return np.zeros(len(fetch(self.variables[0])), dtype=np.intp)
        return fetch(self.by.name).astype(np.intp)

    def cells(self, fetch: Fetch) -> Codes:
        """Each row's cell, or -1 where it has no level."""
        codes = self.level_codes(fetch)
        if self.per_household:
            codes = np.where(fetch(HEAD) == 1, codes, -1)
        if self.by is None:
            return codes
        return np.where(codes < 0, -1, self.groups(fetch) * self.figures.shape[1] + codes)

    def terms(self, fetch: Fetch) -> list[tuple[Codes, Floats | None]]:
        """The entries of each row of U (see `Rows`): their column, and their value if not 1.

        Column 0 marks the units without a level, and the next ones mark the cells.
        """
        return [(self.cells(fetch) + 1, None)]

    def ratios(self, population: float) -> tuple[Floats, Floats]:
        """Terms by figures, twice: what turns a row of U into the unit's a, and into its b."""
        count, levels = self.figures.size, self.figures.shape[1]
        groups = np.arange(-1, count) // levels
        return np.eye(count + 1, count, -1), (groups[:, None] == groups[1:]) * 1.0

    @property
    def own_variances(self) -> Floats:
        """The squared `se` of the figures themselves; 0 where they are exact."""
        if self.covariance is None:
            return np.zeros_like(self.figures)
        return np.diagonal(self.covariance, axis1=1, axis2=2)

    @property
    def unit_variances(self) -> Floats:
        """The variance of one unit's h, as far as the figures imply one."""
        return np.zeros_like(self.figures)

    def place(self, group: int) -> str:
        """The end of a phrase about a group: `` where 'state' = 12``."""
        return f" where {self.by.name!r} = {self.by.level_name(group)}" if self.by else ""


class Constraints:
    """Several margins side by side. A vector of figures runs through each one's cells in turn.

    `spans` has each margin's place in that vector, and `starts` its first column of U.
    """

    def __init__(self, margins: Sequence[Constraint], population: float) -> None:
        self.margins, ratios = margins, [margin.ratios(population) for margin in margins]
        self.starts, ends = np.cumsum([(0, 0), *(a.shape for a, _ in ratios)], axis=0).T
        self.spans = [slice(*ends[j : j + 2]) for j in range(len(margins))]
        self.numerators, self.denominators = np.zeros((2, self.starts[-1], ends[-1]))
        for start, span, (a, b) in zip(self.starts, self.spans, ratios, strict=False):
            terms = slice(start, start + len(a))
            self.numerators[terms, span], self.denominators[terms, span] = a, b
        self.stated = joined(margin.figures for margin in margins)
        self.scales = np.repeat([margin.scale for margin in margins], np.diff(ends))

    def draw(self, rng: np.random.Generator) -> Floats:
        """The figures, drawn around those that have an `se`."""
        return joined(margin.drawn(rng).figures for margin in self.margins)

    def link(self, figures: Floats) -> Floats:
        """What turns a row of U into the unit's h, if the margins are these `figures`."""
        return (self.numerators - self.denominators * figures) / self.scales

    def rows(self, fetch: Fetch, link: Floats, apart: Codes) -> Rows:
        """The units' rows. Those that differ in `apart` have different patterns."""
        pairs = zip(self.starts, self.margins, strict=False)
        terms = [(start, *term) for start, margin in pairs for term in margin.terms(fetch)]
        patterns = ranks(apart, *(places for _, places, _ in terms))
        for numbers in (values for _, _, values in terms if values is not None):
            patterns = combine_codes(patterns, pd.factorize(numbers)[0])
        examples = first_rows(patterns)
        shape = len(terms), len(examples)
        rows = Rows(patterns, np.empty(shape, np.intp), np.ones(shape), link)
        for entry, (start, places, values) in enumerate(terms):
            rows.places[entry] = start + places[examples]
            if values is not None:
                rows.values[entry] = values[examples]
        return rows

    def sums(self, fetch: Fetch, weights: Floats) -> tuple[Floats, Floats]:
        """The weighted sums of a and of b. Their ratio estimates the figures."""
        rows = self.rows(fetch, self.numerators, np.zeros(len(weights), np.intp))
        totals = rows.term_totals(weights)
        return totals @ self.numerators, totals @ self.denominators


def joined(tables: Iterable[Floats]) -> Floats:
    """One table for each margin, as a vector."""
    return np.concatenate([np.empty(0), *(table.ravel() for table in tables)])
