"""The survey as the stages see it."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pymdam.common.arrays import Bools, Codes, Floats, combine_codes
from pymdam.survey.columns import (
    COPY,
    HEAD,
    HOUSEHOLD,
    STATED_SIZE,
    Column,
    Kind,
    decode_column,
    encode_column,
    find_column,
)
from pymdam.survey.design.declared import Design
from pymdam.survey.design.households import is_shared, numbered
from pymdam.survey.design.sample import Sample
from pymdam.survey.formulas.expressions import Fetch
from pymdam.survey.gaps.marks import BLANK, Reasons
from pymdam.survey.gaps.reasons import GAPS
from pymdam.survey.margins.amounts import Amount
from pymdam.survey.margins.target import Target


@dataclass(frozen=True, eq=False)
class Table:
    """Our own copy of the caller's data, whose columns are encoded when first asked for.

    `attrs` are the DataFrame's, which hold its "value_labels" ({column: {value: label}}) and
    "variable_labels" ({column: label}). `kinds` overrides what a column's contents suggest.
    `plain_dtypes` are the dtypes of columns made nullable to hold added nonrespondents.
    `skipped` has, for each column with cells that are not applicable, those cells' reasons.
    `hidden` columns, such as a margin's bands, are left out of the completed data.
    """

    data: pd.DataFrame
    attrs: Mapping[Hashable, Any] = field(default_factory=dict)
    kinds: Mapping[Hashable, Kind] = field(default_factory=dict)
    plain_dtypes: Mapping[Hashable, str] = field(default_factory=dict)
    skipped: Mapping[Hashable, Reasons] = field(default_factory=dict)
    hidden: tuple[Hashable, ...] = ()

    @property
    def shown(self) -> pd.Index:
        """The columns of the completed data."""
        return self.data.columns.drop(list(self.hidden)) if self.hidden else self.data.columns

    def not_applicable(self, name: Hashable) -> Bools:
        """Where the file says that a question does not apply."""
        return self.skipped[name] > 0 if name in self.skipped else np.zeros(len(self.data), bool)

    def gap_codes(self, name: Hashable) -> list[Any]:
        """The file's codes that a column's reasons stand for."""
        return self.attrs.get(GAPS, {}).get(name, {}).get("codes", [])

    def gaps_are_ordinary(self, name: Hashable) -> bool:
        """Whether the user has said that the column applies to everyone."""
        return self.attrs.get(GAPS, {}).get(name, {}).get("not_applicable") is False

    def skipping(self, name: Hashable, rows: Bools) -> Table:
        """The table in which exactly these `rows` of a column are not applicable."""
        skipped = {other: own for other, own in self.skipped.items() if other != name}
        if rows.any():
            skipped[name] = np.maximum(self.skipped.get(name, 0), np.uint8(BLANK)) * rows
        return replace(self, skipped=skipped)

    def with_rows(self, data: pd.DataFrame) -> Table:
        """The table whose `data` are these: its first rows, or all of them and empty ones."""
        size = len(data)
        skipped = {n: np.pad(one, (0, size))[:size] for n, one in self.skipped.items()}
        return replace(self, data=data, skipped=skipped)

    def column(self, name: object) -> Column:
        """The description of any column."""
        return self._encoding(name)[0]

    def encoded(self, name: object) -> Floats:
        """Any column's values as on the file, with NaN for an empty cell. Read-only."""
        return self._encoding(name)[1]

    def decoded(self, name: Hashable, completed: Floats) -> pd.Series:
        """A column in its own dtype, with its empty cells filled from `completed`."""
        return decode_column(self.column(name), self.data[name], self.encoded(name), completed)

    def labels(self, name: Hashable) -> Mapping[Any, str]:
        """A column's value labels."""
        return self.attrs.get("value_labels", {}).get(name, {})

    def _encoding(self, name: Any) -> tuple[Column, Floats]:
        if not isinstance(name, Hashable) or name not in self._encodings:
            name = find_column(self.data.columns, name)
        if name not in self._encodings:
            column, values = encode_column(self.data[name], self.kinds.get(name), self.labels(name))
            values.flags.writeable = False
            self._encodings[name] = column, values
        return self._encodings[name]

    @cached_property
    def _encodings(self) -> dict[Hashable, tuple[Column, Floats]]:
        return {}


@dataclass(frozen=True, eq=False)
class Survey:
    """Everything that was declared, checked. Stages read it and never change it.

    A stage works on a matrix of `values`: one row for each sampled unit, and one column for
    each of `variables`. `design` and `flag` spell their columns as the data do; `flag` may
    be a condition. `computed` has the expression of each variable that follows other variables.
    `targets` are the margins that give shares, and `amounts` those that give a mean or a total.
    `within` has the column of groups of each variable that has one value in a group.
    """

    table: Table
    design: Design
    flag: Hashable | None
    variables: tuple[Hashable, ...]
    frame: tuple[Hashable, ...]
    sample: Sample
    targets: tuple[Target, ...]
    computed: Mapping[Hashable, str] = field(default_factory=dict)
    amounts: tuple[Amount, ...] = ()
    within: Mapping[Hashable, Hashable] = field(default_factory=dict)

    @property
    def margins(self) -> tuple[Target | Amount, ...]:
        return (*self.targets, *self.amounts)

    @property
    def household_count(self) -> Amount | None:
        """The number of households, if a margin gives it."""
        return next((one for one in self.amounts if one.column.name == HEAD), None)

    def __len__(self) -> int:
        return len(self.table.data)

    def column(self, name: object) -> Column:
        """The description of any column of the data, by the name that a user would type."""
        return self.table.column(name)

    def encoded(self, name: object) -> Floats:
        """Any column before imputation. The weight column holds the analysis weights.

        Where a nonrespondent lacks its stratum or PSU, that of its stand-in is given.
        """
        if name is not None and name == self.design.weight:
            return self.sample.weights
        if name in self.inherited and self.sample.stand_ins is not None:
            return self.table.encoded(name)[self.sample.stand_ins]
        if name in self.hosted and name != HOUSEHOLD:
            return self.table.encoded(name)[self.sample.hosts(None)]
        return self.table.encoded(name)

    @cached_property
    def households(self) -> Codes | None:
        """Each row's household, numbered from 0. A spare row is one of its own."""
        return None if self.design.household is None else self.groups(self.design.household)

    def groups(self, column: Hashable) -> Codes:
        """Each row's group in a column. A row without one is a group of its own."""
        if column not in self._groups:
            data, design, names = self.table.data, self.design, [column, COPY]
            if column == design.household:
                names = [HOUSEHOLD]
            elif column in design.clusters:  # ids may start again in each stratum or cluster
                names += [design.strata, *design.clusters[: design.clusters.index(column)]]
            self._groups[column] = combine_codes(*(numbered(data[n]) for n in names if n in data))
        return self._groups[column]

    @cached_property
    def _groups(self) -> dict[Hashable, Codes]:
        return {}

    @cached_property
    def hosted(self) -> dict[Hashable, bool]:
        """The columns that spare rows fill in: from their household if true, else from a donor."""
        if self.households is None or not (spare := self.sample.spare):
            return {}
        design, data = self.design, self.table.data.iloc[:-spare]
        weights = [design.weight, *(design.replicates.columns if design.replicates else ())]
        names = data.columns.difference([*self.variables, *self.inherited, *weights], sort=False)
        shared = {name: is_shared(self.households[:-spare], data[name]) for name in names}
        wanted = (name for name in names if shared[name] or name in self.frame)
        return {name: shared[name] for name in wanted if name not in (HEAD, self.flag)}

    @property
    def nonrespondent(self) -> Bools:
        return self.sample.rule.nonrespondent

    @cached_property
    def respondents(self) -> Codes:
        """Respondents' row numbers."""
        return np.flatnonzero(~self.nonrespondent)

    @cached_property
    def informative(self) -> Bools:
        """The respondents with a weight. Only they serve as donors and inform models."""
        return ~self.nonrespondent & (self.sample.weights > 0)

    @cached_property
    def inherited(self) -> tuple[Hashable, ...]:
        """The design's columns that some nonrespondents take from their donors."""
        if self.sample.stand_ins is None:
            return ()
        listed = len(self) - self.sample.spare
        named = [self.design.strata, self.design.psu, self.design.stratum_size]
        later = zip(self.design.later_stages, self.sample.later_stages, strict=False)
        for (ids, size), stage in later:
            named += [size] if stage.own else [ids, size]
        return tuple(n for n in named if n is not None and self.table.data[n].iloc[:listed].hasnans)

    @cached_property
    def sampling_fractions(self) -> Floats:
        """Each row's probability of selection as far as the design declares it, else 0."""
        sample = self.sample
        if self.design.sampling == "poisson":
            return 1 / np.maximum(sample.weights, 1)
        return sample.fractions

    @property
    def has_scale(self) -> bool:
        """Whether the design says what the weights count. If not, they may be merely relative."""
        sample, last = self.sample, self.sample.stages[-1].psu
        single = last is None or last.max() + 1 == len(self)
        sized = sample.population_known or (sample.stratum_size is not None and single)
        return sized or self.design.sampling == "poisson"

    @cached_property
    def weighs_one(self) -> Bools:
        """The units with the weight 1, if none has less and some have more."""
        weights = self.sample.weights
        ones = np.isclose(weights, 1, rtol=0, atol=1e-6)
        others = weights[~ones & (weights > 0)]
        return ones & bool(others.size and others.min() > 1)

    @cached_property
    def certain(self) -> Bools:
        """The units sampled with certainty: those with the weight 1, if the weights count people.

        They do under Poisson sampling, or if they sum to about a known population. Failing that,
        `stratum_size` must show that the unit's stratum was taken whole. It cannot if the last
        stage draws clusters, as it says nothing of sampling within them.
        """
        sample = self.sample
        if sample.population_known:
            return self.weighs_one & (0.8 < sample.weights.sum() / sample.population < 1.25)
        return self.weighs_one & (self.sampling_fractions > 1 - 1e-6) & self.has_scale

    @cached_property
    def nonrespondents(self) -> Codes:
        """Unit nonrespondents' row numbers."""
        return np.flatnonzero(self.nonrespondent)

    @property
    def listed_nonrespondents(self) -> Codes:
        """Those that are not spare rows."""
        return self.nonrespondents[: len(self.nonrespondents) - self.sample.spare]

    @cached_property
    def open_sizes(self) -> Bools:
        """The rows that stand for households whose size is not known."""
        several = self.sample.rule.counts > 1
        return several & np.isnan(self.table.encoded(STATED_SIZE)) if several.any() else several

    @cached_property
    def columns(self) -> tuple[Column, ...]:
        """The description of each of `variables`."""
        return tuple(self.column(name) for name in self.variables)

    @cached_property
    def positions(self) -> dict[Hashable, int]:
        """Each variable's column in a matrix of values."""
        return {name: position for position, name in enumerate(self.variables)}

    @cached_property
    def missing_rows(self) -> tuple[Codes, ...]:
        """For each variable, the respondents who have no value, unless it is not applicable."""
        responded, table = ~self.nonrespondent, self.table
        return tuple(
            np.flatnonzero(np.isnan(self.encoded(name)) & responded & ~table.not_applicable(name))
            for name in self.variables
        )

    @cached_property
    def item_slices(self) -> tuple[slice, ...]:
        """Where each variable's gaps lie in an imputation's vector of item `imputed_items`."""
        ends = np.cumsum([len(rows) for rows in self.missing_rows]).tolist()
        return tuple(slice(start, end) for start, end in zip([0, *ends], ends, strict=False))

    def values(self, imputed_items: Floats | None = None) -> Floats:
        """A new matrix of the variables, with respondents' gaps filled from `imputed_items`."""
        values = np.empty((len(self), len(self.variables)), order="F")
        for j, name in enumerate(self.variables):
            values[:, j] = self.encoded(name)
            if imputed_items is not None:
                values[self.missing_rows[j], j] = imputed_items[self.item_slices[j]]
        return values

    def imputed_items(self, values: Floats) -> Floats:
        """What a matrix holds in the respondents' gaps, variable after variable."""
        return np.concatenate([values[rows, j] for j, rows in enumerate(self.missing_rows)])

    def fetcher(self, values: Floats, rows: Codes | slice = slice(None)) -> Fetch:
        """Reads `rows` of the variables from `values`, and of other columns from the data."""

        def fetch(name: Hashable) -> Floats:
            j = self.positions.get(name)
            return self.encoded(name)[rows] if j is None else values[:, j][rows]

        return fetch


def imputed_targets(survey: Survey) -> list[Target]:
    """The margins that bear on the imputation."""
    return [target for target in survey.targets if target.imputed]
