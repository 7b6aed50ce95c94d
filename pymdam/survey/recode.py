"""What the user says in expressions: new columns, the rows in scope, and who did not respond."""

from __future__ import annotations

import re
from collections.abc import Collection, Hashable, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pymdam.common.arrays import Bools, Codes, Floats, as_codes, combine_codes
from pymdam.common.checks import check_mapping
from pymdam.common.events import Log
from pymdam.errors import DataError, OptionError, counted, listing
from pymdam.survey.columns import (
    HOUSEHOLD,
    find_column,
    is_numeric,
    level_key,
    to_floats,
    which_rows,
)
from pymdam.survey.design.households import numbered, wholly
from pymdam.survey.encoded_survey import Table
from pymdam.survey.formulas.expressions import Expression, household_calls
from pymdam.survey.gaps.marks import BLANK
from pymdam.survey.gaps.not_applicable import SkippedCells
from pymdam.survey.margins.bands import bands_expression, bands_name, read_band
from pymdam.survey.margins.declared import Margin, level_parts
from pymdam.survey.roles import margin_columns, read_flag


class Recoder:
    """Changes `data`, our own copy, and keeps `skipped` in step with it.

    `computed` has the expression of each new column, and `hidden` those that only hold bands.
    `outside` has the rows that are out of scope. `household` names the column of households. With
    `open_sizes`, some of those have members who are not listed.
    """

    def __init__(
        self,
        data: pd.DataFrame,
        attrs: dict[Hashable, Any],
        skipped: SkippedCells,
        household: Hashable | None,
        log: Log,
    ) -> None:
        self.household, self.open_sizes = household, False
        self.data, self.attrs, self.skipped, self.log = data, attrs, skipped, log
        self.computed: dict[Hashable, Expression] = {}
        self.hidden: list[Hashable] = []
        self.outside = data.iloc[:0]
        self._unasked: dict[Hashable, Bools] = {}

    def compute(self, wanted: Mapping[Hashable, str] | None) -> None:
        """Add columns, each of which may read those before it."""
        check_mapping("compute", wanted, "{'senior': 'age >= 65'}")
        self._number_households()
        for name, text in (wanted or {}).items():
            if name in self.data.columns:
                raise OptionError(f"compute makes new columns, and {name!r} exists. Rename it.")
            self._add(name, text)
            self._number_households()

    def lifted(self, text: str) -> str:
        """`text` with a hidden column in place of each function of the household.

        Rules and item models read a few rows at a time, and such a column is kept for all.
        """
        for call in dict.fromkeys(household_calls(text)):
            if (name := call.replace("`", "")) not in self.computed:
                self.hidden.append(name)
                self._add(name, call)
            text = text.replace(call, f"`{name}`")
        return text

    def restrict(self, where: str | None) -> None:
        """Keep the rows in scope. A row stays if its empty cells leave that open."""
        if where is None:
            return
        expression, truth = self._condition(where, "where")
        truth[np.isnan(truth) & self._any_skipped(expression.names)] = 0
        if not (truth == 1).any():
            raise DataError(f"no row meets where={where!r}, so there is nothing to impute.")
        message = f"{counted(int(np.sum(truth == 0)), 'row')} fail {where!r}, and are left out."
        self.log.note("data", "rows out of scope", message)
        if (unknown := np.isnan(truth)).any():
            message = (
                f"Whether {where!r} holds is not known in {which_rows(self.data, unknown)}, which "
                "are taken to be in scope. If some are not, use a column that all rows have."
            )
            self.log.warn("data", "scope unknown", message)
        if HOUSEHOLD in self.data and np.any((truth == 0) & ~wholly(self.households, truth == 0)):
            message = (
                f"{where!r} leaves out some members of households, who then count in no "
                "household's size or sums. To keep them, give the condition to each estimate."
            )
            self.log.warn("data", "households split", message)
        self.outside, self.data = self.data[truth == 0], self.data[truth != 0].copy()
        self.skipped.keep_rows(truth != 0)
        for name, computed in self.computed.items() if HOUSEHOLD in self.data else ():
            self._add(name, computed.text)

    @property
    def given(self) -> list[Hashable]:
        """The file's own columns."""
        return [name for name in self.data if name not in self.computed and name != HOUSEHOLD]

    @property
    def households(self) -> Codes:
        return combine_codes(as_codes(self.data[HOUSEHOLD].to_numpy()))

    def nonrespondents(self, given: Hashable) -> tuple[Hashable, Bools]:
        """The flag's column or its condition, and the rows that it marks."""
        try:
            name = find_column(self.data.columns, given, "nonrespondent")
        except DataError:
            if not isinstance(given, str) or not re.search(r"[=<>(!]| in |^not ", given):
                raise
        else:
            return name, read_flag(self.data[name])
        expression, truth = self._condition(given, "nonrespondent")
        if (unknown := np.isnan(truth)).any():
            raise DataError(
                f"whether {given!r} holds is not known in {which_rows(self.data, unknown)}. Say "
                f'what a blank means, as in "isna(`{expression.names[0]}`) or {given}".'
            )
        return given, truth == 1

    def holds(self, condition: str) -> Bools:
        """Where the file alone shows that a condition is true."""
        return self._evaluate(condition)[1] == 1

    def with_bands(self, margin: Margin) -> Margin:
        """`margin` on columns of bands, wherever it gives a numeric column in bands."""
        names = margin_columns(margin)
        tables = list(margin.values.values()) if margin.grouped else [margin.values]
        levels = [level_parts(level, len(names)) for table in tables for level in table]
        if any(len(parts) != len(names) for parts in levels):
            return margin
        banded = tuple(
            self._bands(*pair) for pair in zip(names, zip(*levels, strict=True), strict=True)
        )
        by = None if margin.by is None else self._bands(margin.by, margin.values)
        return replace(margin, variable=banded, by=by)

    def follow(
        self,
        variables: Collection[Hashable],
        nonrespondent: Bools,
        shown_if: Mapping[Hashable, str],
    ) -> dict[Hashable, str]:
        """The new columns that read `variables`, emptied wherever an input is to be imputed.

        An input is not, where the file shows that its condition in `shown_if` fails.
        """
        for name, condition in shown_if.items() if self.computed else ():
            self._unasked[name] = (self._evaluate(condition)[1] == 0) & ~nonrespondent
        following: dict[Hashable, str] = {}
        for name in self.readers(variables):
            expression = self.computed[name]
            self._add(name, expression.text)  # a box may have been set to "not ticked" since
            sources = [one for one in expression.names if one in variables or one in following]
            waiting = nonrespondent | self._any_missing(sources)
            if HOUSEHOLD in expression.names and sources:
                waiting = ~wholly(self.households, ~waiting)
            self.data[name] = self.data[name].mask(waiting)
            if name in self.skipped.cells:
                self.skipped.cells[name] *= ~waiting
            following[name] = expression.text
        return following

    def readers(self, variables: Collection[Hashable]) -> list[Hashable]:
        """The new columns that read `variables`, directly or through one another."""
        found: list[Hashable] = []
        imputed = {*variables, *[HOUSEHOLD] * self.open_sizes}
        for name, expression in self.computed.items():
            if any(source in imputed or source in found for source in expression.names):
                found.append(name)
        return found

    def _evaluate(self, text: str, texts: bool = False) -> tuple[Expression, Floats]:
        table = Table(self.data, self.attrs)
        expression = Expression(text, table.column, texts)
        return expression, np.array(expression.values(table.encoded, len(self.data)))

    def _condition(self, text: str, option: str) -> tuple[Expression, Floats]:
        expression, truth = self._evaluate(text)
        if np.any((truth != 0) & (truth != 1) & ~np.isnan(truth)):
            raise OptionError(
                f"{option} must be a condition, and {text!r} is a number. Compare it with "
                "something, as in 'age >= 18'."
            )
        return expression, truth

    def _skipped(self, name: Hashable) -> Bools:
        return self.skipped.rows(name) | self._unasked.get(name, False)

    def _any_skipped(self, names: Iterable[Hashable]) -> Bools:
        return np.any([np.zeros(len(self.data), bool), *map(self._skipped, names)], axis=0)

    def _any_missing(self, names: Iterable[Hashable]) -> Bools:
        each = (self.data[name].isna().to_numpy() & ~self._skipped(name) for name in names)
        return np.any([np.zeros(len(self.data), bool), *each], axis=0)

    def _number_households(self) -> None:
        """As soon as their column exists: it may be a computed one."""
        if self.household is not None and HOUSEHOLD not in self.data:
            with suppress(DataError):
                ids = self.data[find_column(self.data.columns, self.household)]
                self.data[HOUSEHOLD] = numbered(ids) * 1.0

    def _add(self, name: Hashable, text: str) -> None:
        expression, values = self._evaluate(text, texts=True)
        given = self.data[list(expression.names)].notna().all(axis=1).to_numpy()
        if (undefined := np.isinf(values) | (given & np.isnan(values))).any():
            raise DataError(
                f"{text!r}, which computes {name!r}, is infinite or undefined in "
                f"{which_rows(self.data, undefined)}. Say what it should be there, with ifelse."
            )
        if HOUSEHOLD in expression.names:
            values[~wholly(self.households, ~self._any_missing(expression.names))] = np.nan
        column: Any = values
        if expression.levels:
            column = pd.Categorical.from_codes(
                as_codes(values), list(expression.levels), ordered=name in self.hidden
            ).remove_unused_categories()
        self.data[name], self.computed[name] = column, expression
        skipped = np.isnan(values) & self._any_skipped(expression.names)
        if HOUSEHOLD in expression.names:
            skipped &= wholly(self.households, ~self._any_missing(expression.names))
        if skipped.any():
            self.skipped.cells[name] = skipped * np.uint8(BLANK)

    def _bands(self, variable: Hashable, levels: Iterable[object]) -> Hashable:
        """The column of the bands that `levels` describe; or `variable`, if they are its levels."""
        series, labels = self.data[variable], self.attrs.get("value_labels", {}).get(variable, {})
        known, levels = set(map(level_key, labels.values())), list(dict.fromkeys(levels))
        strange = [one for one in levels if not isinstance(level_key(one), float)]
        if not is_numeric(series) or not any(
            read_band(one) and level_key(one) not in known for one in strange
        ):
            return variable
        values = to_floats(series)
        text = bands_expression(variable, levels, values[~np.isnan(values)])
        for name in self.hidden:
            if self.computed[name].text == text:
                return name
        number = 1
        while (name := bands_name(variable, number)) in self.data.columns:
            number += 1
        self.hidden.append(name)
        self._add(name, text)
        bands = listing(self.data[name].cat.categories, most=20)
        message = f"The margin for {variable!r} is in the bands {bands}."
        self.log.note("margins", "bands", message, variable)
        return name
