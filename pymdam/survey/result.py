"""The imputations as arrays: the data once, and for each imputation only what differs."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymdam.common.arrays import Bools, Codes, Floats
from pymdam.common.events import Event
from pymdam.survey.encoded_survey import Survey
from pymdam.survey.gaps.marks import Reasons, with_marks


@dataclass(frozen=True, eq=False)
class Completion:
    """One imputation.

    `imputed_items` fills the respondents' gaps, with NaN where a cell is not applicable. `donors`
    has the row that each nonrespondent copies, or -1. Where a nonrespondent's value is not
    its donor's, it is in `own_values`, at position ``variable * len(donors) + nonrespondent``
    of the sorted `own_places`. `weights` are the nonrespondents', if they were imputed.
    `hosts` has, for each spare row, the row of the household that it joins, or -1.
    """

    imputed_items: Floats
    donors: NDArray[np.int32]
    own_places: NDArray[np.int64]
    own_values: Floats
    weights: Floats | None = None
    hosts: NDArray[np.int32] | None = None

    @classmethod
    def pack(
        cls,
        survey: Survey,
        values: Floats,
        donors: Codes | None = None,
        weights: Floats | None = None,
        hosts: NDArray[np.integer] | None = None,
    ) -> Completion:
        """From a completed matrix of the survey's variables."""
        rows = survey.nonrespondents
        donors = np.full(len(rows), -1) if donors is None else donors
        places, own = [], []
        for j, column in enumerate(values.T):
            held, copied = column[rows], np.where(donors < 0, np.nan, column[donors])
            differs = np.flatnonzero((held != copied) & ~(np.isnan(held) & np.isnan(copied)))
            places.append(j * len(rows) + differs)
            own.append(held[differs])
        return cls(
            survey.imputed_items(values),
            donors.astype(np.int32),
            np.concatenate(places).astype(np.int64),
            np.concatenate(own),
            weights,
            None if hosts is None else hosts.astype(np.int32),
        )

    def variable(self, survey: Survey, j: int) -> Floats:
        """Variable number `j`, completed."""
        values = survey.encoded(survey.variables[j]).copy()
        values[survey.missing_rows[j]] = self.imputed_items[survey.item_slices[j]]
        rows = survey.nonrespondents
        values[rows] = np.where(self.donors < 0, np.nan, values[self.donors])
        own = slice(*np.searchsorted(self.own_places, [j * len(rows), (j + 1) * len(rows)]))
        values[rows[self.own_places[own] - j * len(rows)]] = self.own_values[own]
        return values


@dataclass(frozen=True, eq=False)
class Result:
    """All that a run produced.

    `calibrate` is the method's default for estimates. `settings` holds the options of the
    "method" and of the "items" as JSON values; `tables` holds "convergence", "posterior"
    and whatever else a stage reports. `items_given` says that the items were imputed elsewhere.
    `stages.settings_of` makes the settings options again.
    """

    survey: Survey
    completions: tuple[Completion, ...]
    engine: str
    method: str
    seed: int
    calibrate: bool = False
    events: tuple[Event, ...] = ()
    settings: Mapping[str, Any] = field(default_factory=dict)
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    versions: Mapping[str, str] = field(default_factory=dict)
    items_given: bool = False

    def __len__(self) -> int:
        return len(self.completions)

    def values(self, name: Hashable, i: int) -> Floats:
        """Any column, encoded, as it stands in imputation `i`."""
        survey = self.survey
        if name in survey.positions:
            return self.completions[i].variable(survey, survey.positions[name])
        if name in survey.inherited:
            return survey.table.encoded(name)[self.sources(i)]
        if name in survey.hosted:
            return survey.encoded(name)[self._lenders(name, i)]
        return self.weights(i) if name == survey.design.weight else survey.encoded(name)

    def sources(self, i: int) -> Codes:
        """The row whose place in the design each row has in imputation `i`."""
        sample, completion = self.survey.sample, self.completions[i]
        hosts = sample.hosts(completion.hosts)
        if sample.stand_ins is None:
            return hosts
        return sample.sources(completion.donors.astype(np.intp))[hosts]

    def present(self, i: int) -> Bools:
        """The rows that are people in imputation `i`: all but the spare ones left over."""
        hosts = self.completions[i].hosts
        listed = np.ones(len(self.survey) - self.survey.sample.spare, dtype=bool)
        return listed if hosts is None else np.append(listed, hosts >= 0)

    def _lenders(self, name: Hashable, i: int) -> Codes:
        """The row from which each row has one of the `hosted` columns."""
        completion, rows = self.completions[i], np.arange(len(self.survey))
        if (hosts := completion.hosts) is not None:
            lenders = hosts if self.survey.hosted[name] else completion.donors[-len(hosts) :]
            rows[-len(hosts) :] = np.where(hosts < 0, rows[-len(hosts) :], lenders)
        return rows

    def design(self, i: int) -> Survey:
        """The survey with the design of imputation `i`, in which donors have given their PSUs."""
        sample = self.survey.sample
        if not sample.varies:
            return self.survey
        placed = sample.placed(self.sources(i), self.completions[i].hosts)
        return replace(self.survey, sample=placed)

    def design_columns(self, i: int) -> dict[Hashable, Any]:
        """The columns, other than variables and the weight, that imputation `i` changes."""
        survey, data = self.survey, self.survey.table.data
        found = {name: data[name].array.take(self.sources(i)) for name in survey.inherited}
        found |= {name: data[name].array.take(self._lenders(name, i)) for name in survey.hosted}
        changed = survey.sample.varies or not survey.sample.weights_known
        if survey.design.replicates is not None and changed:
            factors = self.design(i).sample.replicate_factors
            assert factors is not None
            found |= zip(survey.design.replicates.columns, factors.T * self.weights(i), strict=True)
        return found

    def weights(self, i: int) -> Floats:
        """The analysis weights of imputation `i`, before any calibration."""
        weights, imputed = self.survey.sample.weights, self.completions[i].weights
        if imputed is not None:
            weights = weights.copy()
            weights[self.survey.nonrespondents] = imputed
        return weights

    @property
    def has_own_weights(self) -> bool:
        """Whether the weight column of the completed data differs from the file's."""
        sample = self.survey.sample
        return self.survey.design.weight is not None and bool(
            sample.spare or not sample.weights_known
        )

    def original(self) -> pd.DataFrame:
        """A copy of the data before imputation, with any rows added for nonrespondents."""
        frame = self.survey.table.data.drop(columns=list(self.survey.table.hidden))
        frame.attrs = copy.deepcopy(dict(self.survey.table.attrs))
        return frame

    def completed_data(self, i: int, spare: bool = False) -> pd.DataFrame:
        """Imputation `i` as a new DataFrame, in the caller's dtypes; with `spare`, every row."""
        survey, table = self.survey, self.survey.table
        frame = table.data.copy()
        for name in survey.variables:
            frame[name] = self._marked(table.decoded(name, self.values(name, i)))
        for name, values in self.design_columns(i).items():
            frame[name] = values
        if self.has_own_weights:
            frame[survey.design.weight] = self.weights(i)
        if survey.sample.spare and not spare:
            frame = frame[self.present(i)].copy()
        for name, dtype in table.plain_dtypes.items():
            if frame[name].dtype.kind in "iub" and frame[name].notna().all():
                frame[name] = frame[name].astype(dtype)
        frame = frame.drop(columns=list(table.hidden))
        frame.attrs = copy.deepcopy(dict(table.attrs))
        return frame

    def skip_reasons(self, name: Hashable, empty: Bools) -> Reasons:
        """The reason of each of a completed column's `empty` cells.

        A cell that the file does not mark takes the column's commonest.
        """
        own = self.survey.table.skipped[name]
        usual = np.bincount(own[own > 0]).argmax()
        return (np.where(own > 0, own, usual) * empty).astype(np.uint8)

    def _marked(self, series: pd.Series) -> pd.Series:
        if series.name not in self.survey.table.skipped or series.dtype != float:
            return series
        empty = series.isna().to_numpy()
        codes = self.survey.table.gap_codes(series.name)
        return with_marks(series, self.skip_reasons(series.name, empty), empty, codes)
