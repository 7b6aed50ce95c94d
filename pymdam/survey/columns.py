"""One column of the caller's data as numbers, and back again."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd
from pandas.api import types

from pymdam.common.arrays import Bools, Floats, as_codes, first_rows
from pymdam.errors import DataError, counted, did_you_mean, listing, typographic_hint

Kind = Literal["numeric", "nominal", "ordinal"]

HOUSEHOLD = "(household)"
"""A hidden column that numbers the households."""
HEAD = "(households)"
"""A hidden column that is 1 in one row of each household: its first respondent's, if it has one."""

STATED_SIZE = "(stated size)"
"""A hidden column with the size that the file gives a household of one row, if it gives one."""
COPY = "(copy)"
"""A hidden column of a bootstrap sample: how often the row had been drawn before."""
_NUMBER_KINDS = {"integer", "floating", "mixed-integer-float", "decimal", "empty"}


@dataclass(frozen=True)
class Column:
    """What the stages know of a column.

    Its values travel as floats, with NaN for an empty cell. A categorical column's values
    are positions in `levels`, which holds the observed levels only. `labels` is empty, or
    has a value label (or None) for each level. A numeric column is `whole` when every
    observed value is, and `limits` is the range that its dtype can hold.
    """

    name: Hashable
    kind: Kind
    levels: tuple[Any, ...] = ()
    labels: tuple[str | None, ...] = ()
    whole: bool = False
    limits: tuple[float, float] = (-math.inf, math.inf)

    @property
    def categorical(self) -> bool:
        return self.kind != "numeric"

    @cached_property
    def numbers(self) -> Floats | None:
        """The levels as numbers, or None unless every one is a number or a boolean."""
        keys = [level_key(level) for level in self.levels]
        return np.array(keys, dtype=float) if all(isinstance(k, float) for k in keys) else None

    def as_numbers(self, values: Floats) -> Floats:
        """Encoded values as the numbers they stand for."""
        if not self.categorical:
            return values
        if self.numbers is None:
            raise DataError(
                f"{self.name!r} has the levels {listing(self.levels)}, which are not numbers. "
                "Ask for its proportions, or compare it with one of its levels."
            )
        return np.concatenate([self.numbers, [np.nan]])[as_codes(values)]

    def code(self, level: object) -> int | None:
        """The position of a level typed as 1, 1.0, "1" or its label; None if there is none.

        Letter case and outer spaces are ignored, unless they tell two levels apart. A number is
        always a code. Text that is one level's code and another's label must say which it means,
        as "code:1" or "label:1".
        """
        as_code, as_label = self._readings(level)
        if as_code is not None and as_label is not None and as_code != as_label:
            raise DataError(
                f"{level!r} could mean two levels of {self.name!r}: that code, or the label of the "
                f"code {self.level_name(as_label)}. Write 'code:{level}' or 'label:{level}'."
            )
        return as_label if as_code is None else as_code

    def spelled_alike(self, levels: Iterable[object]) -> Column:
        """The column that reads `levels` as codes alone or labels alone, if only that fits all."""
        texts = [level if isinstance(level, str) else level_text(level) for level in levels]
        codes, labels = zip(*map(self._readings, texts), strict=True) if texts else ((), ())
        if None in labels and None not in codes:
            return replace(self, labels=())
        if None in codes and None not in labels:
            return replace(self, levels=self.labels, labels=())
        return self

    def _readings(self, level: object) -> tuple[int | None, int | None]:
        exact, codes, labels = self._lookup
        if not isinstance(level, str):
            return codes.get(level_key(level)), None
        found = exact.get(level, codes.get(level_key(level))), labels.get(level_key(level))
        kind, _, rest = level.partition(":")
        if found == (None, None) and kind in ("code", "label"):
            as_code, as_label = self._readings(rest)
            return (as_code, None) if kind == "code" else (None, as_label)
        return found

    def level_name(self, code: int, labelled: bool = False) -> str:
        """A level as text: its value label if asked for and present, else the level."""
        label = self.labels[code] if labelled and self.labels else None
        return label or level_text(self.levels[code])

    @cached_property
    def _lookup(
        self,
    ) -> tuple[dict[str, int], dict[Hashable, int | None], dict[Hashable, int | None]]:
        exact = {level: code for code, level in enumerate(self.levels) if isinstance(level, str)}
        return exact, _unambiguous(self.levels), _unambiguous(self.labels)


def level_key(level: object) -> Hashable:
    """What two spellings of one level have in common: a number, or folded text."""
    if isinstance(level, int | float) and abs(level) < 2**53:
        return float(level)
    text = " ".join(str(level).split()).casefold()
    if text in ("true", "false"):
        return float(text == "true")
    try:
        number = float(text)
    except ValueError:
        return text
    return number if math.isfinite(number) and "_" not in text else text


def level_text(level: object) -> str:
    """A level as people write it: 1, not 1.0."""
    if isinstance(level, float) and level.is_integer():
        return str(int(level))
    return str(level)


def _unambiguous(spellings: Iterable[object]) -> dict[Hashable, int | None]:
    codes: dict[Hashable, int | None] = {}
    for code, spelling in enumerate(spellings):
        if spelling is not None:
            key = level_key(spelling)
            codes[key] = None if key in codes else code
    return codes


def find_column(names: Iterable[Hashable], wanted: object, role: str = "") -> Hashable:
    """The column called `wanted`, or else the only one so spelled but for letter case.

    An integer name may be typed as text, and the reverse.
    """
    if isinstance(names, pd.Index) and isinstance(wanted, str) and wanted in names:
        return wanted
    names = list(names)
    for spelling in (lambda name: name, str, lambda name: str(name).casefold()):
        matches = [name for name in names if spelling(name) == spelling(wanted)]
        if len(matches) == 1:
            return matches[0]
    raise DataError(
        f"there is no column {wanted!r}{f' (named in {role})' if role else ''}."
        + typographic_hint(str(wanted))
        + (did_you_mean(wanted, names) or f" The columns are {listing(names, most=12)}.")
    )


def which_rows(data: pd.DataFrame | pd.Series, rows: Bools, noun: str = "row") -> str:
    """Some rows in words, for a message: how many, and the first few of their labels."""
    return f"{counted(int(rows.sum()), noun)} (index {listing(data.index[rows], most=3)})"


def is_numeric(series: pd.Series) -> bool:
    """Whether a column holds real numbers, whatever its dtype. Booleans do not count."""
    if series.dtype == object:
        return types.infer_dtype(series, skipna=True) in _NUMBER_KINDS
    dtype = series.dtype
    return types.is_numeric_dtype(dtype) and dtype.kind not in "bc"


def to_floats(series: pd.Series) -> Floats:
    """A numeric column as a new float array, with NaN for an empty cell."""
    return np.array(series.to_numpy(dtype=float, na_value=np.nan))


def encode_column(
    series: pd.Series, kind: Kind | None = None, labels: Mapping[Any, str] | None = None
) -> tuple[Column, Floats]:
    """Describe a column and turn it into floats. Without `kind`, its contents decide."""
    kind = kind or _natural_kind(series, labels or {})
    if kind == "numeric":
        values = to_floats(series)
        if (infinite := np.isinf(values)).any():
            raise DataError(
                f"{series.name!r} is infinite in {which_rows(series, infinite)}. "
                "Correct these cells or empty them."
            )
        observed = values[~np.isnan(values)]
        whole = bool(observed.size and np.all(observed == np.rint(observed)))
        return Column(series.name, kind, whole=whole, limits=_dtype_limits(series)), values
    try:
        codes, uniques = pd.factorize(series, sort=True)
    except (TypeError, NotImplementedError):
        raise DataError(
            f"{series.name!r} holds values that cannot be compared, such as lists. "
            "Turn them into text or numbers, or leave the column out."
        ) from None
    levels = tuple(level.item() if isinstance(level, np.generic) else level for level in uniques)
    by_key = {level_key(level): label for level, label in (labels or {}).items()}
    named = tuple(by_key.get(level_key(level)) for level in levels) if by_key else ()
    return Column(series.name, kind, levels, named), np.where(codes < 0, np.nan, codes)


def _natural_kind(series: pd.Series, labels: Mapping[Any, str]) -> Kind:
    if isinstance(series.dtype, pd.CategoricalDtype):
        return "ordinal" if series.dtype.ordered else "nominal"
    if not is_numeric(series):
        return "nominal"
    values = to_floats(series)
    distinct = pd.unique(values[~np.isnan(values)])
    # A few labels on a long scale, such as 80 for "80 or older", do not make it categorical.
    keys = {level_key(level) for level in labels}
    labelled = sum(float(value) in keys for value in distinct) if keys else 0
    return "nominal" if len(distinct) == 2 or 2 * labelled >= len(distinct) > 0 else "numeric"


def _dtype_limits(series: pd.Series) -> tuple[float, float]:
    dtype = getattr(series.dtype, "numpy_dtype", series.dtype)
    if dtype.kind not in "iu":
        return -math.inf, math.inf
    info = np.iinfo(dtype)
    return float(max(info.min, -(2**53))), float(min(info.max, 2**53))


def decode_column(
    column: Column, series: pd.Series, encoded: Floats, completed: Floats
) -> pd.Series:
    """`series` with its empty cells filled from `completed`, in the dtype it came in."""
    observed = ~np.isnan(encoded)
    rows = np.flatnonzero(~observed & ~np.isnan(completed))
    if column.categorical:
        # Copying a cell that holds the level keeps every dtype, category and spelling.
        holders = np.flatnonzero(observed)
        examples = holders[first_rows(encoded[holders].astype(np.intp))]
        sources = np.arange(len(series))
        sources[rows] = examples[completed[rows].astype(np.intp)]
        array = series.array.take(sources)
    else:
        array = series.array.copy()
        dtype = getattr(series.dtype, "numpy_dtype", series.dtype)
        if dtype.kind == "O":
            dtype = np.int64 if column.whole else np.float64
        if rows.size:
            array[rows] = completed[rows].astype(dtype)
    return pd.Series(array, index=series.index, name=series.name, dtype=series.dtype)


def unused_name(wanted: str, names: Iterable[Hashable]) -> str:
    """`wanted`, with underscores added until no column has that name."""
    taken = {str(name).casefold() for name in names}
    while wanted.casefold() in taken:
        wanted += "_"
    return wanted
