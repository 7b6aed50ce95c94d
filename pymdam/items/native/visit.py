"""One variable at one visit of one chain: its arrays, its parameter draw and its schedule."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np

from pymdam.common.arrays import Codes, Floats
from pymdam.common.events import Log
from pymdam.items.native.bootstrap import Bootstrap, Multipliers
from pymdam.items.native.steps import FitAndDraw, FitData, Start, in_dtype
from pymdam.items.native.summaries import own_matrix
from pymdam.items.plan.workspace import Values
from pymdam.items.rules.admissible import DrawCells
from pymdam.models.newton import SMALL

Phase = Literal["pilot", "early", "last"]
"""The "pilot" makes the fits that all chains start from. The draws of an "early" pass will be
replaced, and those of the "last" are the imputations."""

# For speed alone: with this many rows, a copy of whole columns costs more than a loop over them.
_LONG = 6000


@dataclass(eq=False, kw_only=True)
class Visit:
    """Imputes the cells in `rows` from the chain's state, which is `values` and `matrix`.

    `limits` gives the bounds of some rows. `weights` are the survey weights of all respondents.
    `joint` is this pass's draw of the joint normal model.
    """

    data: FitData
    rows: Codes
    values: Values
    matrix: Floats
    multipliers: Multipliers
    limits: Callable[[Codes], tuple[Floats, Floats]]
    weights: Floats
    phase: Phase = "last"
    joint: Any = None
    log: Log = field(default_factory=Log)

    @property
    def rng(self) -> np.random.Generator:
        return self.multipliers.rng

    def impute(self, method: FitAndDraw | Route, **options: Any) -> DrawCells:
        """Fit `method`, and return the function that draws from it for positions in `rows`."""
        if not isinstance(method, FitAndDraw):
            return method(self, **options)
        parameters, x_new = self.parameters(method, **options)
        limits, data, rng = self.room() if method.truncates else (), self.data, self.rng

        def draw(cells: Codes) -> Floats:
            x = x_new.T.take(cells, axis=-1).T
            drawn = method.draw(parameters, x, rng, *(limit[cells] for limit in limits))
            if self._by_position(method):
                return data.levels.take(drawn)
            return in_dtype(data.column, drawn) if method.rounded else drawn

        return draw

    def parameters(self, method: FitAndDraw, **options: Any) -> tuple[Any, Floats]:
        """One draw of the parameters of `method`, and its `x_new`.

        1. Fit: under a Bayesian bootstrap if that is the method's `uncertainty`, and otherwise
           under the survey weights. The pilot's fit stands in during the early passes of a
           variable with few missing items.
        2. If the method has a posterior, draw from it.
        3. If it matches, let it line up its donors.
        """
        data, phase = self.data, self.phase
        earlier = data.kept.get(method.fit)
        estimate = earlier if self._stands_in else None
        if estimate is not None and method.uncertainty == "bootstrap" and not method.match:
            return estimate, self.missing_matrix()
        x, x_new = (method.inputs or Visit.model_matrices)(self)
        y, start = data.positions if self._by_position(method) else data.y, self._start(earlier)
        if estimate is None:
            resampled = method.uncertainty == "bootstrap"
            weights = start.bootstrap.of_fit if resampled else start.bootstrap.survey
            estimate = method.fit(x, y, weights, start, **({} if method.match else options))
        if phase == "pilot" and method.reusable:
            data.kept[method.fit] = estimate
        if phase == "last" and method.review:
            for kind, message in method.review(estimate, data):
                self.note(kind, message)
        drawn = estimate
        if method.uncertainty == "posterior":
            drawn = self._from_posterior(method, estimate, x, y, start)
        if method.match:
            return method.match(estimate, drawn, x, y, start.bootstrap, **options), x_new
        return drawn, x_new

    def _from_posterior(
        self, method: FitAndDraw, estimate: Any, x: Floats, y: Floats, start: Start
    ) -> Any:
        """A weighted fit has no posterior, so the last pass fits it again under a bootstrap.

        Earlier passes save that fit: they widen the posterior by the design effect.
        """
        if self.data.weighted and self.phase == "last":
            return method.fit(x, y, start.bootstrap.weights(), start)
        return estimate.draw(self.rng, self.data.design_effect)

    def _start(self, earlier: Any) -> Start:
        """A rough fit will do in an early pass.

        So it will in a large model with few missing items, whose coefficients add little to the
        variance.
        """
        data, pilot = self.data, self.phase == "pilot"
        survey = data.weights if data.weighted else None
        bootstrap = Bootstrap(self.multipliers, len(data.y), survey, data.design_effect, pilot)
        last = SMALL if data.few_missing else math.inf
        rough_above = {"early": 0, "last": last}.get(self.phase, math.inf)
        return Start(data.column, data.prior, bootstrap, earlier, rough_above, lasting=pilot)

    def _by_position(self, method: FitAndDraw) -> bool:
        return method.inputs is None and self.data.column.categorical

    def room(self) -> tuple[Floats, Floats]:
        """The range of the draws that, once rounded, obey the bounds and fit the column's dtype."""
        column, (lower, upper) = self.data.column, self.limits(self.rows)
        lower, upper = np.maximum(lower, column.limits[0]), np.minimum(upper, column.limits[1])
        return (np.ceil(lower) - 0.5, np.floor(upper) + 0.5) if column.whole else (lower, upper)

    @property
    def _stands_in(self) -> bool:
        return self.phase == "early" and self.data.few_missing

    @cached_property
    def _source(self) -> tuple[Floats, Codes]:
        """A matrix that holds the model's columns, and their places in it."""
        if not self.data.has_own_matrix:
            return self.matrix, self.data.columns
        options = self.rng, self.phase == "pilot", self._stands_in
        matrix = own_matrix(self.data, self.matrix, self.values, *options)
        return matrix, np.arange(len(matrix))

    def missing_matrix(self) -> Floats:
        """The second of `model_matrices`."""
        matrix, columns = self._source
        if matrix.shape[1] >= _LONG:
            return self._column_by_column(self.rows)
        return matrix.take(columns[:, None] * matrix.shape[1] + self.rows).T

    def model_matrices(self) -> tuple[Floats, Floats]:
        """The scaled predictors, intercept first, of the observed rows and of `rows`."""
        (matrix, columns), observed = self._source, self.data.observed_rows
        if matrix.shape[1] >= _LONG:
            return self._column_by_column(observed), self._column_by_column(self.rows)
        used = matrix.take(columns, axis=0)
        return used.take(observed, 1, mode="wrap").T, used.take(self.rows, 1, mode="wrap").T

    def _column_by_column(self, rows: Codes) -> Floats:
        matrix, columns = self._source
        taken = np.empty((len(columns), len(rows)), matrix.dtype)
        for column, out in zip(columns, taken, strict=True):
            matrix[column].take(rows, out=out, mode="wrap")
        return taken.T

    def note(self, kind: str, message: str) -> None:
        """Record a decision. `message` follows the variable's name."""
        name = self.data.column.name
        self.log.note("items", kind, f"{name!r} {message}", name)


Route = Callable[..., DrawCells]
"""``route(visit, **options)``: a method made of others, which it runs through `Visit.impute`."""
