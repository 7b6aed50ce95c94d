"""Known margins, as the user declares them."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from pymdam.common.arguments import PER
from pymdam.common.checks import check_choice
from pymdam.errors import MarginError, listing
from pymdam.survey.columns import level_key

JOINT = ":"
QUANTITIES = ("mean", "total")


@dataclass(frozen=True)
class Margin:
    """What is known of a variable in the population: its distribution, or its mean or total.

    Parameters
    ----------
    variable
        A column, or a tuple of columns for a joint margin, whose levels are then tuples.
    values
        ``{level: value}``, or with `by`, ``{group: {level: value}}``. Values that sum to 1 or
        100 are shares; others are totals.
    by
        A frame or stratum column. Left out for grouped values, it is the design's strata, or
        the one frame column that has those groups.
    sd
        How far a completed-data total may stray: the square root of V in Xu and Reiter (2026).
    se
        The standard error of the margin itself, when it comes from another survey.
        Like `sd`, it is a number or has the shape of `values`, and is on their scale.
    mean, total
        In place of `values`, the mean or the total of a numeric variable: a number, or with
        `by`, ``{group: number}``. In `values` or in a table, it is the level "mean" or "total".
    per
        "household" counts each household once. Totals then give the number of households too.

    Examples
    --------
    >>> import pymdam as md
    >>> margins = [md.Margin("voted", {0: 0.45, 1: 0.55}, se=0.01), md.Margin("age", mean=47.5)]
    """

    variable: Hashable
    values: Mapping[Any, Any] = field(default_factory=dict)
    by: Hashable | None = None
    sd: float | Mapping[Any, Any] | None = None
    se: float | Mapping[Any, Any] | None = None
    mean: float | Mapping[Any, float] | None = None
    total: float | Mapping[Any, float] | None = None
    per: str | None = None

    def __post_init__(self) -> None:
        if self.per is not None:
            check_choice("per", self.per, PER)
            object.__setattr__(self, "per", None if self.per == "person" else self.per)
        if isinstance(self.variable, list):
            object.__setattr__(self, "variable", tuple(self.variable))
        for name in ("values", "sd", "se", *QUANTITIES):
            object.__setattr__(self, name, self._copied(getattr(self, name)))
        for quantity in QUANTITIES:
            if (given := getattr(self, quantity)) is not None:
                self._set_quantity(quantity, given)
        if not isinstance(self.values, dict) or not self.values:
            raise MarginError(
                f"the margin for {self.name!r} must map each level to its share or total, as in "
                f"{{0: 0.48, 1: 0.52}}, and is {self.values!r}."
            )
        nested = {isinstance(value, dict) for value in self.values.values()}
        if len(nested) > 1 or (self.by is not None and not self.grouped):
            raise MarginError(
                f"the margin for {self.name!r} is by group, so its values must all have the form "
                "{group: {level: value}}."
            )

    @property
    def name(self) -> str:
        parts = self.variable if isinstance(self.variable, tuple) else (self.variable,)
        return JOINT.join(map(str, parts))

    @property
    def grouped(self) -> bool:
        return all(isinstance(value, dict) for value in self.values.values())

    @property
    def quantity(self) -> str | None:
        """Which of `QUANTITIES` is known; or None for a distribution."""
        tables = self.values.values() if self.grouped else [self.values]
        levels = {level_key(level) for table in tables for level in table}
        return next((name for name in QUANTITIES if levels == {name}), None)

    def _set_quantity(self, quantity: str, given: Any) -> None:
        values: dict[Any, Any] = {quantity: given}
        if isinstance(given, dict):
            values = {group: {quantity: value} for group, value in given.items()}
        if self.values and self.values != values:
            raise MarginError(
                f"the margin for {self.name!r} has more than one of values, mean and total. "
                "Give one, or make two margins."
            )
        object.__setattr__(self, "values", values)

    def _copied(self, given: Any) -> Any:
        if isinstance(given, pd.Series) and given.index.has_duplicates:
            twice = given.index[given.index.duplicated()]
            raise MarginError(f"the margin for {self.name!r} lists {listing(twice)} twice.")
        if isinstance(given, Mapping | pd.Series):
            return {key: self._copied(value) for key, value in given.items()}
        return given


def level_parts(level: object, count: int) -> tuple[Any, ...]:
    """A level of a margin on `count` variables, as one value for each."""
    if isinstance(level, tuple):
        return level
    return tuple(level.split(JOINT)) if count > 1 and isinstance(level, str) else (level,)
