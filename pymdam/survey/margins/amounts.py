"""A known mean or total of a numeric variable."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pymdam.common.arrays import Codes, Floats
from pymdam.errors import MarginError, listing
from pymdam.survey.columns import HEAD, Column, level_key
from pymdam.survey.formulas.expressions import Describe, Fetch
from pymdam.survey.margins.checks import Matched, group_code
from pymdam.survey.margins.constraint import Constraint
from pymdam.survey.margins.declared import Margin


@dataclass(frozen=True)
class Amount(Constraint):
    """The population `quantity`, "mean" or "total", of a column in each group of `by`.

    `values` and `se` have one entry for each group. `scale` is the column's spread. A mean
    describes those to whom the question applies.
    """

    number_format = ",.6g"

    column: Column
    by: Column | None
    quantity: str
    values: Floats
    se: Floats | None
    scale: float
    imputed: bool = True
    per_household: bool = False

    @property
    def variables(self) -> tuple[Hashable, ...]:
        return (self.column.name,)

    @property
    def name(self) -> str:
        if self.column.name == HEAD:
            return "number of households"
        return f"{self.quantity} of {self.column.name}" + " per household" * self.per_household

    @property
    def figures(self) -> Floats:
        return self.values[:, None]

    @property
    def covariance(self) -> Floats | None:
        return None if self.se is None else self.se[:, None, None] ** 2

    def level_codes(self, fetch: Fetch) -> Codes:
        return np.where(np.isnan(fetch(self.column.name)), -1, 0)

    def level_name(self, level: int, labelled: bool = False) -> str:
        return self.quantity

    def describe(self, cell: int) -> str:
        return f"{self.column.name!r}{self.place(cell)}"

    def drawn(self, rng: np.random.Generator, floor: float = 0.0) -> Amount:
        if self.se is None:
            return self
        return replace(self, values=rng.normal(self.values, self.se), se=None)

    def terms(self, fetch: Fetch) -> list[tuple[Codes, Floats | None]]:
        """After the cells, each group has a column for its units' values less `_centres`."""
        groups, numbers = self.groups(fetch), self.column.as_numbers(fetch(self.column.name))
        centred = np.nan_to_num(numbers - self._centres[groups])
        centred *= fetch(HEAD) if self.per_household else 1
        return [*super().terms(fetch), (1 + len(self.values) + groups, centred)]

    def ratios(self, population: float) -> tuple[Floats, Floats]:
        cells, counted = super().ratios(population)
        if self.quantity == "total":
            counted = np.full_like(cells, 1 / population)
        own = np.eye(len(self.values))
        return np.vstack([cells * self._centres, own]), np.vstack([counted, 0 * own])

    @property
    def _centres(self) -> Floats:
        """Squares about the mean lose no digits to a large one, such as that of a year."""
        return self.values * (self.quantity == "mean")


def match_amount(
    margin: Margin, describe: Describe, fetch: Fetch, frame: Sequence[Hashable]
) -> Amount:
    """Check a mean or total whose columns `name_columns` has resolved."""
    names: Any = margin.variable
    column, by = describe(names[0]), None if margin.by is None else describe(margin.by)
    subject = f"the {margin.quantity} of {margin.name!r}"
    if len(names) > 1 or (column.categorical and column.numbers is None):
        raise MarginError(f"{subject} needs one numeric column. Give its levels' shares instead.")
    if margin.sd is not None:
        raise MarginError(f"{subject} cannot have an sd. For its own standard error, give se.")
    numbers = column.as_numbers(fetch(column.name))
    if not (scale := float(np.nanstd(numbers))) > 0:
        raise MarginError(f"{subject} cannot be used, as every value is the same. Leave it out.")
    values = _by_group(margin.values, by, subject)
    se = None if margin.se is None else _by_group(margin.se, by, f"the se of {subject}")
    if se is not None and np.any(se < 0):
        raise MarginError(f"the se of {subject} is negative. Give a number of 0 or more.")
    amount = Amount(column, by, str(margin.quantity), values, se, scale, column.name not in frame)
    amount = replace(amount, per_household=bool(margin.per))
    for group, value in enumerate(values if margin.quantity == "mean" else ()):
        held = numbers[amount.cells(fetch) == group]
        if held.size and not held.min() <= value <= held.max():
            raise MarginError(
                f"the mean of {amount.describe(group)} is given as {value:,.6g}, but the data lie "
                f"between {held.min():,.6g} and {held.max():,.6g}. Check its units."
            )
    return amount


def household_counts(matched: Sequence[Matched], head: Column, imputed: bool) -> list[Amount]:
    """The number of households, if an exact margin counts them: by group, if any does so."""
    targets = [one.target for one in matched if one.households and one.target.covariance is None]
    best = max(targets, key=lambda target: len(target.sizes), default=None)
    return [Amount(head, best.by, "total", best.sizes, None, 1.0, imputed)] if best else []


def check_distinct(amounts: Sequence[Amount]) -> None:
    """Refuse two figures for one column in the same groups."""
    keys = [(amount.column.name, amount.by, amount.per_household) for amount in amounts]
    if twice := [key[0] for key in dict.fromkeys(keys) if keys.count(key) > 1]:
        raise MarginError(f"there are two means or totals for {listing(twice)}. Keep one.")


def _by_group(given: Any, by: Column | None, subject: str) -> Floats:
    if by is None or not isinstance(given, Mapping):
        return np.full(len(by.levels) if by else 1, _number(given, subject))
    found = np.full(len(by.levels), np.nan)
    for group, value in given.items():
        found[group_code(by.spelled_alike(given), group, subject)] = _number(value, subject)
    if absent := [by.levels[code] for code in np.flatnonzero(np.isnan(found))]:
        raise MarginError(
            f"{subject} has no value for {by.name!r} = {listing(absent)}. Give every group."
        )
    return found


def _number(given: Any, subject: str) -> float:
    if isinstance(given, Mapping) and len(given) == 1:
        [given] = given.values()
    number = level_key(given)
    if not isinstance(number, float) or not math.isfinite(number) or isinstance(given, bool):
        raise MarginError(f"{subject} must be a number, and is {given!r:.80}.")
    return number
