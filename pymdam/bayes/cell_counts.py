"""Categorical data as counts: distinct records, and the cells that each could belong to."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pymdam.bayes.regression import ConditionalModel, design_of
from pymdam.common.arrays import Bools, Codes, Floats, combine_codes, first_rows, totals_by
from pymdam.common.limits import check_limit
from pymdam.errors import listing
from pymdam.survey.encoded_survey import Survey, imputed_targets

Columns = Mapping[Hashable, Floats]

# The log probability of a cell that a margin rules out: nil in effect, but still finite.
_RULED_OUT = -200.0


def distinct(columns: Sequence[Floats | Bools], rows: int) -> Codes:
    """Number the distinct combinations of values. Empty cells equal one another."""
    return combine_codes(np.zeros(rows, dtype=np.intp), *(pd.factorize(c)[0] + 1 for c in columns))


@dataclass(frozen=True, eq=False)
class CellCounts:
    """Every way to fill in some records' empty values, record after record.

    `columns` holds each cell's values, and `owners` its record.
    """

    columns: Columns
    owners: Codes

    @classmethod
    def of(cls, survey: Survey, records: Columns) -> CellCounts:
        """List the cells, or refuse at once if there are too many."""
        empty = {name: np.isnan(values) for name, values in records.items()}
        levels = {name: len(survey.column(name).levels) for name in records if empty[name].any()}
        sizes = np.ones(len(next(iter(records.values()))))
        for name, count in levels.items():
            sizes[empty[name]] *= count
        largest = sorted(records, key=lambda name: -len(pd.unique(records[name])))
        advice = (
            f"Merge levels, or use fewer columns: {listing(largest, most=3)} have the most "
            "values. A variable listed in the method's outside is still imputed."
        )
        check_limit("cells", int(min(sizes.sum(), 1e18)), "the joint model's table", advice)
        owners = np.repeat(np.arange(len(sizes)), sizes.astype(np.intp))
        number = np.arange(len(owners)) - first_rows(owners)[owners]
        columns = {name: values[owners] for name, values in records.items()}
        for name, count in levels.items():
            open_cells = empty[name][owners]
            number[open_cells], columns[name][open_cells] = np.divmod(number[open_cells], count)
        return cls(columns, owners)

    def __len__(self) -> int:
        return len(self.owners)

    def fetch(self, name: Hashable) -> Floats:
        return self.columns[name]

    def ruled_out(self, survey: Survey) -> Floats:
        """What to add to each cell's log probability: 0, unless a margin says that it is empty."""
        allowed = np.ones(len(self), dtype=bool)
        for target in imputed_targets(survey):
            allowed &= np.append(target.shares.ravel() > 0, False)[target.cells(self.fetch)]
        return np.where(allowed, 0.0, _RULED_OUT)

    def draw(self, probabilities: Floats, records: Codes, rng: np.random.Generator) -> Codes:
        """For each entry of `records`, one of its cells, in proportion to `probabilities`."""
        cumulative = np.cumsum(probabilities / totals_by(self.owners, probabilities)[self.owners])
        found = np.searchsorted(cumulative, records + rng.random(len(records)))
        first, last = self._ends
        return np.minimum(np.maximum(found, first[records]), last[records])

    @cached_property
    def _ends(self) -> tuple[Codes, Codes]:
        first = first_rows(self.owners)
        return first, np.append(first[1:], len(self)) - 1


@dataclass(frozen=True, eq=False)
class CellRegression:
    """A regression on its own distinct combinations of predictors and outcome.

    `index` gives each cell's combination. It is one past the last where the regression has no
    say, as an item model has none for a unit nonrespondent.
    """

    regression: ConditionalModel
    design: Floats
    outcome: Floats
    index: Codes

    @classmethod
    def of(cls, regression: ConditionalModel, columns: Columns, outcome: Floats) -> CellRegression:
        """`outcome` is NaN for the cells to which the regression does not apply."""
        cells = np.flatnonzero(~np.isnan(outcome))
        read = [columns[name][cells] for name in regression.formula.names]
        codes = distinct([*read, outcome[cells]], len(cells))
        examples = cells[first_rows(codes)]
        index = np.full(len(outcome), len(examples))
        index[cells] = codes
        design = design_of(
            regression.formula, lambda n: columns[n][examples], len(examples), regression.label
        )
        return cls(regression, design, outcome[examples], index)

    def spread(self, values: Floats) -> Floats:
        """From a value for each combination to one for each cell, with 0 where it has none."""
        return np.concatenate([values, (0.0,)])[self.index]

    def gather(self, counts: Floats) -> Floats:
        """From a count for each cell to one for each combination."""
        return totals_by(self.index, counts, len(self.outcome) + 1)[:-1]

    def generic_parameters(self, rng: np.random.Generator) -> Floats:
        """Random parameters at which no term has more than a moderate effect."""
        family, largest = self.regression.family, np.abs(self.design).max(axis=1).clip(min=1)
        scales = np.append(np.tile(largest, family.equations), np.ones(len(family.extra_names)))
        return rng.uniform(-1, 1, len(scales)) / scales
