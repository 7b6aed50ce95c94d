"""What an estimate reads from the completed data: variables, conditions and domains."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pymdam.common.arrays import Bools, Codes, Floats, as_codes, combine_codes, first_rows
from pymdam.common.limits import check_limit
from pymdam.errors import DataError, EstimateError, OptionError, counted, listing
from pymdam.inference.memo import Memo
from pymdam.survey.columns import HEAD, HOUSEHOLD, Column
from pymdam.survey.formulas.expressions import Expression, Fetch
from pymdam.survey.result import Result

_ARRAYS = Memo(budget=32 * 2**20)
_SMALL = Memo(budget=2**20)


def fetcher(result: Result, i: int) -> Fetch:
    """Reads the columns of imputation `i`. The arrays are shared, and must not be changed."""
    return lambda name: _ARRAYS.get(result, (name, i), lambda: result.values(name, i))


def as_list(result: Result, given: Any) -> list[Any]:
    """One name or several, as a list."""
    several = isinstance(given, Iterable) and not isinstance(given, str)
    if not several or (isinstance(given, tuple) and given in result.survey.table.data.columns):
        return [] if given is None else [given]
    return list(given)


def check_imputed(result: Result, names: Iterable[Hashable], rows: Bools) -> None:
    """Refuse a column that was not imputed, and is empty in any of `rows`."""
    survey, names = result.survey, list(names)
    if survey.households is not None and HOUSEHOLD in names:
        rows = np.isin(survey.households, survey.households[rows])
    for name in names:
        if name in survey.positions:
            continue
        if (
            empty := np.isnan(survey.encoded(name)) & rows & ~survey.table.not_applicable(name)
        ).any():
            raise EstimateError(
                f"{name!r} was not imputed, and is empty in {counted(int(empty.sum()), 'row')}, "
                f"{int((empty & survey.nonrespondent).sum()):,} of them unit nonrespondents. "
                "Add it to variables and impute again. To describe only the rows that have it, "
                f"say so: where='not isna(`{name}`)'."
            )


class Variable:
    """A column, or an expression of columns, across the imputations."""

    def __init__(self, result: Result, given: Any) -> None:
        self.result, survey = result, result.survey
        self.source: Column | Expression
        try:
            self.source = survey.column(given)
        except DataError:
            plain = not isinstance(given, str) or not set(given) & set("`+-*/%^<>=!&|~([")
            if plain and " in " not in str(given) and not str(given).startswith("not "):
                raise
            self.source = Expression(given, survey.column)
        column = self.column = self.source if isinstance(self.source, Column) else None
        self.name: Hashable = given if column is None else column.name
        self.names = (self.name,) if isinstance(self.source, Column) else self.source.names
        self.is_text = column is not None and column.categorical and column.numbers is None

    def first(self) -> Floats:
        """The encoded values of the first imputation."""
        return self._encoded(0, None)

    def numbers(self, i: int, rows: Bools) -> Floats:
        """The values as numbers, NaN where not applicable. Those in `rows` must be usable."""
        values = self._encoded(i, rows)
        if (column := self.column) is None or not column.categorical:
            return values
        return _ARRAYS.get(
            self.result, (self.name, i, "numbers"), lambda: column.as_numbers(values)
        )

    def from_columns(self, fetch: Fetch) -> Floats:
        """The values as numbers, for any values of the columns."""
        if isinstance(self.source, Column):
            return self.source.as_numbers(fetch(self.name))
        return self.source.values(fetch, len(self.result.survey))

    @cached_property
    def is_binary(self) -> bool:
        """Whether it is 0 or 1 wherever it has a value."""
        each = (self.from_columns(fetcher(self.result, i)) for i in range(len(self.result)))
        return all(np.all((one == 0) | (one == 1) | np.isnan(one)) for one in each)

    def codes(self, i: int, rows: Bools) -> Codes:
        """Positions in `levels`, -1 where not applicable."""
        values = self._encoded(i, rows)
        if self.levels is self.source:
            return as_codes(values)
        return np.where(np.isfinite(values), np.searchsorted(self._distinct, values), -1)

    @cached_property
    def levels(self) -> Column:
        """The variable as a categorical one, with every value of any imputation."""
        if self.column is not None and self.column.categorical:
            return self.column
        whole = np.all(self._distinct == np.rint(self._distinct))
        levels = tuple(int(v) if whole else v for v in self._distinct.tolist())
        known = {} if self.column is None else self.result.survey.table.labels(self.name)
        return Column(self.name, "nominal", levels, tuple(map(known.get, levels)) if known else ())

    @property
    def is_condition(self) -> bool:
        return self.column is None and set(self.levels.levels) <= {0, 1}

    @cached_property
    def _distinct(self) -> Floats:
        def gather() -> Floats:
            found = np.empty(0)
            for i in range(len(self.result)):
                values = pd.unique(self._encoded(i, None))
                found = np.union1d(found, values[np.isfinite(values)])
                check_limit("levels", len(found), repr(self.name), "Group its values first.")
            return found

        return _SMALL.get(self.result, ("levels", self.name), gather)

    def _encoded(self, i: int, rows: Bools | None) -> Floats:
        fetch = fetcher(self.result, i)
        if rows is not None:
            check_imputed(self.result, self.names, rows)
        if isinstance(self.source, Column):
            return fetch(self.name)
        values = self.source.values(fetch, len(self.result.survey))
        if rows is not None:
            check_defined(self.source.text, values, map(fetch, self.names), rows)
        return values


def check_defined(text: str, values: Floats, inputs: Iterable[Floats], rows: Bools) -> None:
    """Refuse a result such as log(0), which would silently drop its rows."""
    undefined = ~np.isfinite(values) & rows
    if undefined.any():
        for column in inputs:
            undefined &= ~np.isnan(column) | np.isinf(values)
    if undefined.any():
        raise EstimateError(
            f"{text!r} is infinite or undefined in {counted(int(undefined.sum()), 'row')}. "
            "Change it, or leave those rows out with where."
        )


class Domains:
    """The combinations of the `by` variables that meet `where` in some imputation.

    `levels` has, for each variable, every domain's position among its levels.
    """

    def __init__(self, result: Result, by: Any, where: str | None, per_household: bool) -> None:
        self.result, self.per_household = result, per_household
        self.by = [Variable(result, name) for name in as_list(result, by)]
        self.where = None if where is None else Expression(where, result.survey.column)
        names = tuple(variable.name for variable in self.by)
        if len(set(names)) < len(names):
            raise OptionError(f"by names a column twice: {listing(names)}. Name each once.")
        self.description = f" by {', '.join(map(str, names))}" if names else ""
        self.description += "" if self.where is None else f", where {self.where.text}"
        self.description += ", per household" * per_household
        self._key = ("domains", names, where, per_household)
        self._shape = tuple(len(variable.levels.levels) for variable in self.by)
        if math.prod(self._shape) >= 2**62:
            raise OptionError(f"{listing(names)} have too many combinations. Use fewer in by.")
        self._present = _SMALL.get(result, self._key, self._find_present)
        self.count = len(self._present)
        self.levels = np.unravel_index(self._present, self._shape) if self.by else ()

    def check_shared(self, name: object, values: Floats) -> None:
        """Per household, refuse what differs among its members in the first imputation."""
        homes = combine_codes(as_codes(self.result.values(HOUSEHOLD, 0)))
        first = values[first_rows(homes)[homes]]
        if (differs := ~np.isclose(values, first, rtol=1e-9, atol=0, equal_nan=True)).any():
            raise EstimateError(
                f"{name!r} differs within {counted(len(np.unique(homes[differs])), 'household')}, "
                "so it has no value per household. Use household_sum, household_mean, "
                "household_min or household_max; or if it should not differ, Items(within=...)."
            )

    def parts(self, size: int) -> list[range]:
        """The domains' numbers, `size` at a time."""
        return [range(self.count)[start : start + size] for start in range(0, self.count, size)]

    def codes(self, i: int) -> Codes:
        """Each row's domain in imputation `i`, or `count` for a row in none."""

        def look_up() -> Codes:
            combined = self._combined(i)
            return np.where(combined < 0, self.count, np.searchsorted(self._present, combined))

        return _ARRAYS.get(self.result, (*self._key, i), look_up)

    def _combined(self, i: int) -> Codes:
        inside = self.result.weights(i) > 0
        if self.per_household:
            inside &= self.result.survey.encoded(HEAD) == 1
        if self.where is not None:
            truth = self.where.values(fetcher(self.result, i), len(inside))
            check_imputed(self.result, self.where.names, inside & np.isnan(truth))
            if np.any((truth != 0) & (truth != 1) & ~np.isnan(truth)):
                raise OptionError(
                    f"where must be a condition, and {self.where.text!r} is a number. "
                    "Compare it with something, as in 'age >= 18'."
                )
            inside &= truth == 1
        combined = np.zeros(len(inside), dtype=np.intp)
        for variable, size in zip(self.by, self._shape, strict=True):
            codes = variable.codes(i, inside)
            combined = combined * size + codes
            inside &= codes >= 0
        return np.where(inside, combined, -1)

    def _find_present(self) -> Codes:
        found = np.empty(0, dtype=np.intp)
        for i in range(len(self.result)):
            combined = self._combined(i)
            found = np.union1d(found, pd.unique(combined) if self.by else combined.max())
            found = found[found >= 0]
            if len(found) == math.prod(self._shape):
                break
        if not found.size:
            condition = f"meets {self.where.text!r}" if self.where else "has a value of by"
            raise EstimateError(
                f"no row with a weight {condition}, so there is nothing to estimate."
            )
        check_limit("cells", len(found), "the table of domains", "Use fewer columns in by.")
        return found
