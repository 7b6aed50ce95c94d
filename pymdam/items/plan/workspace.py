"""The columns that the item stage reads, cut down to the respondents' rows."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from pymdam.common.arrays import Bools, Codes, Floats
from pymdam.common.limits import check_limit
from pymdam.errors import DataError, OptionError
from pymdam.survey.columns import Column, find_column
from pymdam.survey.encoded_survey import Survey
from pymdam.survey.formulas.expressions import Fetch
from pymdam.survey.roles import column_list, is_date

Values = dict[Hashable, Floats]
"""Encoded columns by name, with one entry for each respondent."""


def at_rows(values: Mapping[Hashable, Floats], rows: Codes) -> Fetch:
    """Reads only `rows` of each column."""
    return lambda name: values[name].take(rows)


class Workspace:
    """Starts with the survey's variables, and takes in any other column that an option names.

    `missing_rows` are the cells to impute, and `skipped` those that the file marks as not
    applicable. `groups` has the group of each row, for variables with one value in each. Only
    `informative` rows serve as donors and inform models.
    """

    def __init__(self, survey: Survey) -> None:
        self.survey = survey
        self.columns: dict[Hashable, Column] = {}
        self.observed: Values = {}
        self.missing_rows: dict[Hashable, Codes] = {}
        self.skipped: dict[Hashable, Bools] = {}
        self.groups: dict[Hashable, Codes] = {}
        self.informative = survey.informative[survey.respondents]
        for name, column in zip(survey.variables, survey.columns, strict=True):
            self.hold(column, survey.encoded(name)[survey.respondents])

    def for_models(self, values: Floats) -> Floats:
        """A column without the rows that inform no model."""
        return values if self.informative.all() else np.where(self.informative, values, np.nan)

    def column(self, name: object) -> Column:
        """Describe a column of the data, and hold it from now on."""
        if isinstance(name, Hashable) and name in self.columns:
            return self.columns[name]
        data = self.survey.table.data
        name = find_column(data.columns, name, "items")
        if name not in self.columns:
            if is_date(data[name]):
                raise DataError(
                    f"{name!r} holds dates or times, which items cannot use. "
                    "Turn it into a number, such as a year or a count of days."
                )
            column, values = self.survey.column(name), self.survey.encoded(name)
            advice = "Merge its levels, or leave it out of items."
            check_limit("levels", len(column.levels), f"the column {name!r}", advice)
            self.hold(column, values[self.survey.respondents])
            if len(self.missing_rows[name]) == len(self.survey.respondents):
                raise DataError(f"no respondent has a value for {name!r}. Leave it out of items.")
        return self.columns[name]

    def listed(self, names: object, option: str) -> list[Column]:
        """The columns that an option lists."""
        found = column_list(self.survey.table.data.columns, names, option)
        return [self.column(name) for name in found]

    def by_variable(self, given: Mapping[Hashable, Any] | None, option: str) -> dict[Hashable, Any]:
        """An option's dictionary, keyed by the data's own names. Each must be a variable."""
        names = self.survey.table.data.columns
        found = {find_column(names, name, option): value for name, value in (given or {}).items()}
        for name in found:
            if name not in self.survey.positions:
                raise OptionError(
                    f"{option} names {name!r}, which is not being imputed. "
                    f"Add it to variables, or take it out of {option}."
                )
        return found

    def add(self, label: str, values: Floats, levels: tuple[int, ...] = ()) -> Column:
        """Hold a complete column that is not in the data, such as a response indicator."""
        while label in self.columns or label in self.survey.table.data.columns:
            label += "'"
        self.hold(Column(label, "nominal" if levels else "numeric", levels), values)
        return self.columns[label]

    def hold(self, column: Column, values: Floats) -> None:
        """Take `values` for what is known of a column."""
        name, table, empty = column.name, self.survey.table, np.isnan(values)
        if name in table.skipped:
            self.skipped[name] = table.not_applicable(name)[self.survey.respondents]
            empty &= ~self.skipped[name]
        self.columns[name], self.observed[name] = column, values
        self.missing_rows[name] = np.flatnonzero(empty)
