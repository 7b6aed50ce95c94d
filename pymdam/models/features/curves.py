"""Curves in a numeric predictor."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pymdam.common.arrays import Floats
from pymdam.survey.columns import Column
from pymdam.survey.formulas.expressions import Fetch
from pymdam.survey.formulas.model_matrix import Factor
from pymdam.survey.sizes import is_skewed

_DEGREES = 2, 3, 4
# The share in each tail beyond which a curve is flat: 2.6 standard deviations of a normal column.
_TAIL = 0.005
# The share at the lowest value that makes a heap: ten times what a tail holds.
_HEAP = 0.05


@dataclass(frozen=True)
class Curve(Factor):
    """A Legendre polynomial of a column, or of its log if it has an `offset` to add first.

    `low` and `high` map to -1 and 1. A power is flat beyond them, so that it cannot run wild in a
    tail. The degree 0 stands for an indicator of values up to `low`.
    """

    degree: int = 1
    low: float = -1.0
    high: float = 1.0
    offset: float | None = None

    def values(self, fetch: Fetch, rows: int) -> Floats:
        return self(super().values(fetch, rows))

    def __call__(self, values: Floats) -> Floats:
        if not self.degree:
            return (values <= self.low) + 0 * values
        if self.offset is not None:
            values = np.log(np.maximum(values, 0) + self.offset)
        u = (2 * values - self.low - self.high) / (self.high - self.low)
        if self.degree == 1:
            return u
        u = np.minimum(np.maximum(u, -1), 1)
        squares = u * u
        if self.degree == 2:
            return squares
        return u * (squares - 0.6) if self.degree == 3 else squares * (squares - 6 / 7)


@dataclass(frozen=True)
class Curves:
    """A column's `line`, its `powers` from the square up, and its `heap`, as far as it has them."""

    line: Curve | None = None
    powers: tuple[Curve, ...] = ()
    heap: Curve | None = None

    @property
    def log(self) -> Curve | None:
        """The line, if it is in logs."""
        return self.line if self.line and self.line.offset is not None else None


def curves_of(column: Column, values: Floats) -> Curves:
    """The curves that a numeric column's observed `values` can support.

    1. Values heaped at the lowest, such as incomes of 0, get an indicator, unless the column has
       so few values that the powers fit each.
    2. A skewed amount x is replaced by log(x + c). If it has zeros, c is the first decile of its
       positive values, and otherwise next to nothing. So the units of x do not matter.
    3. It gets powers up to the fourth, or to one below its number of distinct values.
    """
    values = values[~np.isnan(values)]
    distinct, name, offset = len(np.unique(values)), str(column.name), None
    if distinct < 3:
        return Curves()
    skewed, heap = is_skewed(values), None
    lowest = max(float(values.min()), 0.0) if skewed else float(values.min())
    if np.mean(values <= lowest) >= _HEAP and distinct > 2 + len(_DEGREES):
        heap = Curve(f"({name} <= {lowest:g})", column, degree=0, low=lowest)
    if skewed:
        offset = 1e-3 * lowest if lowest > 0 else float(np.quantile(values[values > 0], 0.1))
        values, name = np.log(np.maximum(values, 0) + offset), f"log({name})"
    low, high = np.quantile(values, [_TAIL, 1 - _TAIL]).tolist()
    if not low < high:
        return Curves(heap=heap)
    line = Curve(name, column, low=low, high=high, offset=offset)
    powers = (replace(line, label=f"{name}^{d}", degree=d) for d in _DEGREES if d < distinct)
    return Curves(line, tuple(powers), heap)
