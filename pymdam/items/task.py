"""What a method is given: one variable, at one visit of one chain."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from pymdam.arrays import Codes, Floats
from pymdam.events import Log
from pymdam.items.predictors import Predictor
from pymdam.items.workspace import Values
from pymdam.survey.columns import Column


@dataclass(frozen=True, eq=False)
class Problem:
    """What stays the same at every visit.

    `y` holds the encoded values in `observed_rows`. `weights` are those rows' survey weights,
    with mean 1, and are used if `weighted`. `columns` are the model's in the chain's matrix,
    and `precision` is their prior in a logit model.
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

    @cached_property
    def levels(self) -> Codes:
        """The codes that occur in `y`: in their order if ordinal, else commonest first."""
        counts = np.bincount(self.y.astype(np.intp))
        if self.column.kind == "ordinal":
            return np.flatnonzero(counts)
        return np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]

    @cached_property
    def positions(self) -> Codes:
        """`y` as positions in `levels`."""
        positions = np.zeros(len(self.column.levels), dtype=np.intp)
        positions[self.levels] = np.arange(len(self.levels))
        return positions[self.y.astype(np.intp)]


@dataclass(eq=False)
class Task:
    """A method takes a task and returns a `Draw` for positions in `rows`.

    `values` and `matrix` are the chain's state. `limits` gives the bounds of `rows`, which a
    method may use to draw within them; if it does not, the chain draws again. `memory` lasts
    from one visit to the next, and `joint` is this pass's draw of the joint normal model.
    """

    problem: Problem
    rows: Codes
    values: Values
    matrix: Floats
    rng: np.random.Generator
    log: Log
    limits: Callable[[], tuple[Floats, Floats]]
    joint: Any
    memory: dict[str, Any] = field(default_factory=dict)

    def model_matrices(self) -> tuple[Floats, Floats]:
        """The scaled predictors, intercept first, of the observed rows and of `rows`."""
        used = self.matrix.take(self.problem.columns, axis=0)
        return used.take(self.problem.observed_rows, axis=1).T, used.take(self.rows, axis=1).T

    def bootstrap_weights(self, weighted: bool | None = None) -> Floats:
        """Weights of the observed rows in one Bayesian bootstrap (Rubin 1981), with mean 1."""
        weights = self.rng.standard_exponential(len(self.problem.y))
        if self.problem.weighted if weighted is None else weighted:
            weights *= self.problem.weights
        weights *= len(weights) / weights.sum()
        return weights

    def note(self, kind: str, message: str) -> None:
        """Record a decision. `message` follows the variable's name."""
        name = self.problem.column.name
        self.log.note("items", kind, f"{name!r} {message}", name)
