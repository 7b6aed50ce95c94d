"""A known mean or total of a numeric variable."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pymdam.common.arrays import Codes, Floats, as_codes
from pymdam.errors import MarginError, did_you_mean, listing
from pymdam.survey.columns import Column, level_key
from pymdam.survey.formulas.expressions import Describe, Fetch
from pymdam.survey.margins.declared import Margin


@dataclass(frozen=True)
class Amount:
    """The population `quantity`, "mean" or "total", of a column in each group of `by`.

    `values` and `se` have one entry for each group. `scale` is the column's spread. An amount
    that is not `imputed` is of a frame column, and serves calibration alone. A mean describes
    those to whom the question applies.
    """

    column: Column
    by: Column | None
    quantity: str
    values: Floats
    se: Floats | None
    scale: float
    imputed: bool = True

    @property
    def variables(self) -> tuple[Hashable, ...]:
        return (self.column.name,)

    @property
    def name(self) -> str:
        return f"{self.quantity} of {self.column.name}"

    def groups(self, fetch: Fetch) -> Codes:
        """Each row's group."""
        if self.by is None:
            return np.zeros(len(fetch(self.column.name)), dtype=np.intp)
        return fetch(self.by.name).astype(np.intp)

    def members(self, fetch: Fetch) -> Floats:
        """Rows by groups: 1 where a row is in the group and has a value."""
        inside = self.groups(fetch)[:, None] == np.arange(len(self.values))
        return (inside & ~np.isnan(fetch(self.column.name))[:, None]) * 1.0

    def deviations(self, fetch: Fetch, population: float) -> Floats:
        """Rows by groups, in units of `scale`. Each column sums to 0 in the population."""
        members = self.members(fetch)
        held = np.nan_to_num(self.column.as_numbers(fetch(self.column.name)))[:, None] * members
        expected = self.values * (members if self.quantity == "mean" else 1 / population)
        return (held - expected) / self.scale

    def drawn(self, rng: np.random.Generator) -> Amount:
        """The amount with values drawn around the stated ones, if they have an `se`."""
        if self.se is None:
            return self
        return replace(self, values=rng.normal(self.values, self.se), se=None)

    def describe(self, group: int) -> str:
        """One group's figure in words, for messages."""
        place = f" where {self.by.name!r} = {self.by.level_name(group)}" if self.by else ""
        return f"the {self.quantity} of {self.column.name!r}{place}"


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
    groups = np.zeros(len(numbers), np.intp) if by is None else as_codes(fetch(by.name))
    for group, value in enumerate(values if margin.quantity == "mean" else ()):
        held = numbers[(groups == group) & ~np.isnan(numbers)]
        if held.size and not held.min() <= value <= held.max():
            raise MarginError(
                f"{amount.describe(group)} is given as {value:,.6g}, but the data lie between "
                f"{held.min():,.6g} and {held.max():,.6g}. Check its units."
            )
    return amount


def check_distinct(amounts: Sequence[Amount]) -> None:
    """Refuse two figures for one column in the same groups."""
    keys = [(amount.column.name, amount.by) for amount in amounts]
    if twice := [name for name, by in dict.fromkeys(keys) if keys.count((name, by)) > 1]:
        raise MarginError(f"there are two means or totals for {listing(twice)}. Keep one.")


def _by_group(given: Any, by: Column | None, subject: str) -> Floats:
    if by is None or not isinstance(given, Mapping):
        return np.full(len(by.levels) if by else 1, _number(given, subject))
    found = np.full(len(by.levels), np.nan)
    for group, value in given.items():
        if (code := by.spelled_alike(given).code(group)) is None:
            raise MarginError(
                f"{subject} has a group {group!r}, in which nobody was sampled. {by.name!r} has "
                f"{listing(by.levels)}." + did_you_mean(group, by.levels)
            )
        found[code] = _number(value, subject)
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
