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
_TAIL = 0.005
_HEAP = 0.05


@dataclass(frozen=True)
class Curve(Factor):
    """A polynomial of a column, or of its log if it has an `offset` to add first.

    It is flat beyond `low` and `high`, so that it cannot run wild in a tail. The degree 0 stands
    for an indicator of values up to `low`.
    """

    degree: int = 1
    low: float = -1.0
    high: float = 1.0
    offset: float | None = None

    def values(self, fetch: Fetch, rows: int) -> Floats:
        values = super().values(fetch, rows)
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
    """A column's `log` if it is skewed, its `powers` from the square up, and its `heap` if any."""

    log: Curve | None
    powers: tuple[Curve, ...]
    heap: Curve | None


def curves_of(column: Column, values: Floats) -> Curves:
    """The curves that a numeric column's observed `values` can support."""
    values = values[~np.isnan(values)]
    distinct, name, offset = len(np.unique(values[:5000])), str(column.name), None
    if distinct < 3:
        return Curves(None, (), None)
    skewed, heap = is_skewed(values), None
    lowest = max(float(values.min()), 0.0) if skewed else float(values.min())
    if np.mean(values <= lowest) >= _HEAP and distinct > 2 + len(_DEGREES):
        heap = Curve(f"({name} <= {lowest:g})", column, degree=0, low=lowest)
    if skewed:
        offset = 1e-3 * lowest if lowest > 0 else float(np.quantile(values[values > 0], 0.1))
        values, name = np.log(np.maximum(values, 0) + offset), f"log({name})"
    low, high = np.quantile(values, [_TAIL, 1 - _TAIL]).tolist()
    if not low < high:
        return Curves(None, (), heap)
    line = Curve(name, column, low=low, high=high, offset=offset)
    powers = (replace(line, label=f"{name}^{d}", degree=d) for d in _DEGREES if d < distinct)
    return Curves(None if offset is None else line, tuple(powers), heap)
