"""What an export holds, one data set at a time, whatever the format."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pymdam.errors import DataError, listing
from pymdam.inference.completed_data import calibrated_name
from pymdam.io.read.column_types import counts_rows
from pymdam.survey.columns import is_numeric, level_key, level_text, to_floats, unused_name
from pymdam.survey.gaps.marks import Reasons
from pymdam.survey.result import Result


@dataclass(frozen=True)
class Blocks:
    """The data sets of one file, with text for column names and the index as a column.

    `numbers` counts imputations from 1, and 0 is the incomplete data. `keys` names the columns
    for that number and for the row's, which a stacked file begins with. With `spare`, all data sets
    have the same rows, and a spare one that is not used is empty and has the weight 0.
    """

    result: Result
    numbers: Sequence[int]
    keys: tuple[str, str] | None
    calibrated: bool
    flags: bool
    use_labels: bool
    spare: bool

    def __iter__(self) -> Iterator[pd.DataFrame]:
        return map(self._block, self.numbers)

    @property
    def rows(self) -> int:
        return len(self.numbers) * len(self.result.survey)

    @cached_property
    def variables(self) -> dict[str, Hashable]:
        """The survey variables that are written, by their names as text."""
        survey = self.result.survey
        return {str(name): name for name in survey.variables if name not in survey.table.hidden}

    @cached_property
    def value_labels(self) -> dict[str, Mapping[Any, str]]:
        return {} if self.use_labels else self._labels("value_labels")

    @cached_property
    def variable_labels(self) -> dict[str, str]:
        labels = self._labels("variable_labels")
        if self.keys:
            labels |= dict(zip(self.key_names, ("Imputation number", "Row number"), strict=True))
        if self.calibrated:
            labels[calibrated_name(self.result)] = "Weight calibrated to the margins"
        return labels | {flag: f"{name} was imputed" for name, flag in self._flag_names.items()}

    @cached_property
    def key_names(self) -> list[str]:
        return [unused_name(key, self._names) for key in self.keys or ()]

    @cached_property
    def _names(self) -> list[str]:
        return names_as_text(self.result.survey.table.shown)

    @cached_property
    def _flag_names(self) -> dict[Hashable, str]:
        flags: dict[Hashable, str] = {}
        if self.flags:
            for name in self.variables.values():
                flags[name] = unused_name(f"{name}_imputed", [*self._names, *flags.values()])
        return flags

    def skips(self, number: int) -> dict[str, tuple[list[Any], Reasons]]:
        """For each column with cells that are not applicable: its codes, and their reasons."""
        table, found = self.result.survey.table, {}
        for name, reasons in table.skipped.items():
            if number and name in self.result.survey.positions:
                empty = np.isnan(self.result.values(name, number - 1))
                reasons = self.result.skip_reasons(name, empty)
            found[str(name)] = table.gap_codes(name), reasons
        return {} if self.use_labels else found

    def _labels(self, kind: str) -> dict[str, Any]:
        table = self.result.survey.table
        given = table.attrs.get(kind, {})
        return {str(name): given[name] for name in table.data.columns if given.get(name)}

    def _block(self, number: int) -> pd.DataFrame:
        survey, i = self.result.survey, number - 1 if number else None
        frame = self.result.original() if i is None else self.result.completed_data(i, spare=True)
        frame.attrs = {}
        index, frame.index = frame.index, pd.RangeIndex(len(frame))
        columns = dict(zip(self._names, (series for _, series in frame.items()), strict=True))
        weights = survey.sample.weights if i is None else self.result.weights(i)
        if survey.design.weight is None and np.any(weights != 1):
            columns[unused_name("weight", columns)] = weights
        elif self.result.has_own_weights:
            columns[str(survey.design.weight)] = weights
        if self.calibrated:
            from pymdam.inference.design.calibration import calibrated_weights

            calibrated = np.nan * weights if i is None else calibrated_weights(self.result, i)
            columns[calibrated_name(self.result)] = calibrated
        for name, flag in self._flag_names.items():
            filled = np.isnan(survey.encoded(name)) & frame[name].notna().to_numpy()
            columns[flag] = filled.astype(np.int8)
        if self.use_labels:
            for name, labels in self._labels("value_labels").items():
                columns[name] = _spelled_out(columns[name], labels)
        leading: dict[str, Any] = {}
        if self.keys:
            counts = np.full(len(frame), number), np.arange(1, len(frame) + 1)
            leading = dict(zip(self.key_names, counts, strict=True))
        for at in range(0 if counts_rows(index) else index.nlevels):
            name = "row_name" if index.names[at] is None else str(index.names[at])
            leading[unused_name(name, [*columns, *leading])] = index.get_level_values(at).array
        block = pd.DataFrame(leading | columns, copy=False)
        if self.spare or i is None or not survey.sample.spare:
            return block
        return block[self.result.present(i)].reset_index(drop=True)


def names_as_text(columns: pd.Index, place: str = "") -> list[str]:
    """The columns' names, which must differ as text too: 1 and "1" do not."""
    names = pd.Index([str(name) for name in columns])
    if names.has_duplicates:
        alike = columns[names.duplicated(keep=False)]
        raise DataError(f"the columns {listing(alike)} would have one name{place}. Rename one.")
    return list(names)


def distinct_texts(levels: pd.Index) -> list[str]:
    """Levels as people write them; or as Python does, if two would be written alike."""
    texts = [level_text(level) for level in levels]
    return texts if len(set(texts)) == len(texts) else [repr(level) for level in levels]


def label_texts(levels: Iterable[Any], labels: Mapping[Any, str]) -> list[str]:
    """Each level's label, or the level as text if it has none."""
    by_key = {level_key(value): label for value, label in labels.items()}
    return [by_key.get(level_key(level), level_text(level)) for level in levels]


def as_texts(series: pd.Series) -> pd.Series:
    """A column as Python strings, with None for a gap."""
    if isinstance(series.dtype, pd.StringDtype):
        texts = series.astype(object)
    elif series.dtype.kind in "mM":
        texts = series.astype(str).astype(object)
    else:
        texts = pd.Series([level_text(v) for v in series.astype(object)], series.index, object)
    return texts.where(series.notna(), None)


def as_numbers(series: pd.Series) -> np.ndarray | None:
    """A column of numbers as floats; None if it is not one, or if a float would round it."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        levels = as_numbers(series.cat.categories.to_series())
        return None if levels is None else np.append(levels, np.nan)[series.cat.codes]
    if not is_numeric(series):
        return None
    numbers = to_floats(series)
    return None if series.dtype.kind != "f" and np.any(np.abs(numbers) >= 2**53) else numbers


def is_boolean(series: pd.Series) -> bool:
    return series.dtype.kind == "b" or pd.api.types.infer_dtype(series, skipna=True) == "boolean"


def _spelled_out(series: pd.Series, labels: Mapping[Any, str]) -> pd.Series:
    codes, levels = pd.factorize(series)
    texts = np.array([*label_texts(levels, labels), None], dtype=object)
    return pd.Series(texts[codes], dtype="string")
