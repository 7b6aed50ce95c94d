"""What a method is given: one variable, at one visit of one chain."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from pymdam.common.arrays import Codes, Floats
from pymdam.common.events import Log
from pymdam.items.plan.terms import Predictor
from pymdam.items.plan.workspace import Values
from pymdam.survey.columns import Column

Phase = Literal["pilot", "replay", "early", "last"]
_SPARE = 4096
# With this many rows, a copy of whole columns costs more than a loop over them.
_LONG = 6000


@dataclass(frozen=True, eq=False)
class FitData:
    """What stays the same at every visit.

    `y` holds the encoded values in `observed_rows`. `weights` are those rows' survey weights,
    with mean 1, and are used if `weighted`. `columns` are the model's in the chain's matrix,
    and `precision` is their prior in a logit model. `design` is as in `Plan`. With `few_gaps`,
    the pilot's fit serves until the last pass.
    """

    column: Column
    observed_rows: Codes
    y: Floats
    weights: Floats
    weighted: bool
    predictors: tuple[Predictor, ...]
    classes: tuple[Column, ...]
    columns: Codes
    precision: Floats
    design: frozenset[Hashable]
    few_gaps: bool

    @cached_property
    def design_effect(self) -> float:
        """Kish's factor, by which the weights inflate a fit's variance."""
        return float(np.mean(self.weights**2)) if self.weighted else 1.0

    @cached_property
    def levels(self) -> Codes:
        """The codes that occur in `y`: in their order if ordinal, else commonest first."""
        counts = np.bincount(self.y.astype(np.intp))
        if self.column.kind == "ordinal":
            return np.flatnonzero(counts)
        return np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]

    @cached_property
    def positions(self) -> NDArray[Any]:
        """`y` as positions in `levels`."""
        positions = np.zeros(len(self.column.levels), dtype=np.int32)
        positions[self.levels] = np.arange(len(self.levels))
        return positions[self.y.astype(np.intp)]


class Multipliers:
    """Exp(1) draws for a chain's Bayesian bootstraps.

    They are drawn once. Each bootstrap takes a stretch that starts at random, which pairs them
    with other rows, and costs nothing.
    """

    def __init__(self, rows: int, rng: np.random.Generator) -> None:
        self._rng = rng
        self._pool = rng.standard_exponential(rows + _SPARE, dtype=np.float32) + np.float32(1e-9)

    def take(self, size: int) -> NDArray[Any]:
        """`size` multipliers, which must not be changed."""
        start = self._start()
        return self._pool[start : start + size]

    def cumulative(self, size: int) -> Floats:
        """`size` + 1 running totals, whose differences are multipliers."""
        start = self._start()
        return self._totals[start : start + size + 1]

    def _start(self) -> int:
        return int(self._rng.random() * _SPARE)

    @cached_property
    def _totals(self) -> Floats:
        return np.cumsum(self._pool, dtype=float)


@dataclass(eq=False)
class Visit:
    """A method takes a visit and returns a `DrawCells` for positions in `rows`.

    `values` and `matrix` are the chain's state. `limits` gives the bounds of `rows`, which a
    method may use to draw within them; if it does not, the chain draws again. `joint` is this
    pass's draw of the joint normal model. In the "pilot" `phase`, a method may leave a warm
    start in `starts` for all chains, which a "replay" uses as it is. In the "early" phase its
    draws will be replaced. `weights` are the survey weights of all respondents.
    """

    data: FitData
    rows: Codes
    values: Values
    matrix: Floats
    rng: np.random.Generator
    multipliers: Multipliers
    log: Log
    limits: Callable[[], tuple[Floats, Floats]]
    joint: Any
    phase: Phase
    starts: dict[str, Any]
    weights: Floats

    def kept_fit(self, key: str) -> Any:
        """The pilot's fit from `starts`, if it is to serve in place of a new one."""
        keep = self.phase == "replay" or (self.data.few_gaps and self.phase == "early")
        return self.starts.get(key) if keep else None

    def missing_matrix(self) -> Floats:
        """The second of `model_matrices`."""
        if self.matrix.shape[1] >= _LONG:
            return np.array([self.matrix[j].take(self.rows) for j in self.data.columns]).T
        return self.matrix.take(self.data.columns[:, None] * self.matrix.shape[1] + self.rows).T

    def model_matrices(self) -> tuple[Floats, Floats]:
        """The scaled predictors, intercept first, of the observed rows and of `rows`."""
        columns, parts = self.data.columns, (self.data.observed_rows, self.rows)
        if self.matrix.shape[1] < _LONG:
            used = self.matrix.take(columns, axis=0)
            observed, missing = (used.take(rows, axis=1, mode="wrap") for rows in parts)
            return observed.T, missing.T
        observed, missing = (np.empty((len(columns), len(r)), self.matrix.dtype) for r in parts)
        for j, column in enumerate(columns):
            self.matrix[column].take(parts[0], out=observed[j], mode="wrap")
            self.matrix[column].take(parts[1], out=missing[j], mode="wrap")
        return observed.T, missing.T

    def bootstrap_weights(self, weighted: bool | None = None) -> Floats:
        """The observed rows' weights in one Bayesian bootstrap (Rubin 1981), averaging about 1."""
        data, size = self.data, len(self.data.y)
        weights = np.ones(size) if self.phase == "pilot" else self.multipliers.take(size)
        if data.weighted if weighted is None else weighted:
            return weights * data.weights
        return weights

    def note(self, kind: str, message: str) -> None:
        """Record a decision. `message` follows the variable's name."""
        name = self.data.column.name
        self.log.note("items", kind, f"{name!r} {message}", name)
