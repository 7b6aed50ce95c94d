"""Cold deck: values from another table, such as an earlier wave or a register.

1. A respondent who is linked to a row of the table takes its value.
2. Any other takes that of a random row in the same class, widened as in the hot deck.

Nothing is fitted, and the table is taken as certain.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pymdam.common.arrays import Codes, Floats
from pymdam.errors import DataError, OptionError, listing
from pymdam.items.methods import hot_deck
from pymdam.items.native.visit import Visit
from pymdam.items.plan.workspace import Workspace
from pymdam.items.rules.admissible import DrawCells
from pymdam.survey.columns import Column, encode_column, is_numeric, level_key
from pymdam.survey.roles import column_list


@dataclass(frozen=True)
class Deck:
    """The table, encoded as the survey is. `linked` has each respondent's own value, or NaN."""

    values: Floats
    classes: list[Floats]
    linked: Floats | None


def impute(visit: Visit, deck: Deck) -> DrawCells:
    of_deck, classes = hot_deck.classes_of(visit, deck.classes, len(deck.values))
    donors = hot_deck.Donors(of_deck, deck.values, None)
    own = np.full(len(classes), np.nan) if deck.linked is None else deck.linked[visit.rows]
    if deck.linked is not None and np.isnan(own).any():
        message = "has missing items with no value in the cold deck: they took another's."
        visit.note("not linked", message)

    def draw(cells: Codes) -> Floats:
        random = hot_deck.draw(donors, classes[cells], visit.rng)
        return np.where(np.isnan(own[cells]), random, own[cells])

    return draw


def read_deck(
    space: Workspace,
    column: Column,
    classes: Sequence[Hashable],
    table: Any = None,
    on: object = None,
) -> Deck:
    """Check a `table` that has the variable, its classes, and any key columns `on`."""
    role = f"the cold deck of {column.name!r}"
    if not isinstance(table, pd.DataFrame):
        raise OptionError(f"{role} needs a DataFrame: use {{'name': 'colddeck', 'table': frame}}.")
    series = table[column_list(table.columns, [column.name], role)[0]]
    table, series = table[series.notna().to_numpy()], series.dropna()
    values = _encode(series, column, role)
    if not values.size:
        raise DataError(f"{role} has no value for it. Give a table that does.")
    if (unknown := np.isnan(values)).any():
        raise DataError(
            f"{role} has {listing(series[unknown].unique())}, which the survey's column cannot "
            "hold. Recode the table to the levels, or the whole numbers, that the survey has."
        )
    in_table = [
        _encode(table[found], space.columns[name], role)
        for name, found in zip(classes, column_list(table.columns, classes, role), strict=True)
    ]
    if on is None:
        return Deck(values, in_table, None)
    data = space.survey.table.data
    keys = _keys(table, on, role)
    rows = {key: row for row, key in enumerate(keys) if None not in key}
    if twice := [key for row, key in enumerate(keys) if rows.get(key, row) != row]:
        raise DataError(f"{role} has more than one row for {listing(twice, most=3)}. Keep one.")
    in_survey = _keys(data.iloc[space.survey.respondents], on, role)
    return Deck(
        values, in_table, np.append(values, np.nan)[[rows.get(key, -1) for key in in_survey]]
    )


def _encode(series: pd.Series, column: Column, role: str) -> Floats:
    """NaN stands for an empty cell, and for a value that the column cannot hold."""
    if column.categorical:
        in_table, codes = encode_column(series, "nominal")
        lookup = np.array([*map(column.code, in_table.levels), None], dtype=float)
        return lookup[np.nan_to_num(codes, nan=-1).astype(np.intp)]
    if not is_numeric(series):
        raise DataError(f"in {role}, {series.name!r} is not numeric as it is in the survey.")
    values = encode_column(series, "numeric")[1]
    values = np.rint(values) if column.whole else values
    return np.where((values < column.limits[0]) | (values > column.limits[1]), np.nan, values)


def _keys(table: pd.DataFrame, on: object, role: str) -> list[tuple[Hashable, ...]]:
    def key(value: object) -> Hashable:
        # Long identifiers must not pass through floats, which would merge neighbours.
        if pd.isna(value):
            return None
        text = str(value).strip()
        if text.isdecimal():
            return int(text)
        return level_key(value) if isinstance(value, float) else text

    columns = [map(key, table[name]) for name in column_list(table.columns, on, role)]
    return list(zip(*columns, strict=True))
