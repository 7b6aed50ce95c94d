"""What an item method consists of, and what a chain gives it besides the arrays."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from pymdam.common.arrays import Codes, Floats
from pymdam.items.native.bootstrap import Bootstrap
from pymdam.models.features.levels import working_outcomes
from pymdam.models.features.summaries import Component, RandomEffects
from pymdam.models.features.terms import Predictor
from pymdam.survey.columns import Column

Notes = Iterable[tuple[str, str]]
"""Events for the log: each one's kind, and a message that follows the variable's name."""


@dataclass(frozen=True)
class FitAndDraw:
    """A method as functions of arrays. They know nothing of the chain that calls them.

    Parameters
    ----------
    fit
        ``fit(x, y, weights, start, **options)`` returns the parameters. `weights` may be None.
    draw
        ``draw(parameters, x_new, rng)`` returns a value for each row of `x_new`. It may be called
        again, with any rows, for further candidates under the same parameters.
    uncertainty
        How the chain draws the parameters. "bootstrap": it fits under the weights of a Bayesian
        bootstrap. "posterior": it calls the fit's own ``draw(rng, design_effect)``. "none": it
        fits under the survey weights.
    match
        For a regression that only serves to find donors. ``match(estimate, drawn, x, y,
        bootstrap, **options)`` turns the fit and its draw into the parameters of `draw`.
    inputs
        Makes `x` and `x_new` from the visit. By default they are the scaled predictors, intercept
        first, and a categorical `y` holds positions in `FitData.levels`.
    review
        ``review(estimate, data)`` says what the log should record of the last fit.
    reusable
        The parameters hold nothing of the rows, so one fit can start, or stand in for, later ones.
    truncates
        `draw` also takes each row's lower and upper limit. Otherwise the chain rejects what falls
        outside them.
    rounded
        The draws are not observed values, so the chain rounds them for a column of whole numbers.
    """

    fit: Callable[..., Any]
    draw: Callable[..., Any]
    uncertainty: Literal["bootstrap", "posterior", "none"] = "none"
    match: Callable[..., Any] | None = None
    inputs: Callable[[Any], tuple[Any, Any]] | None = None
    review: Callable[[Any, FitData], Notes] | None = None
    reusable: bool = False
    truncates: bool = False
    rounded: bool = False


@dataclass
class Start:
    """What a fit starts from.

    `prior` is the precision of each column's coefficient in a logit model. `bootstrap` serves a
    method that draws donors after its fit. `earlier` is a fit of the same model, to search from:
    with more coefficients than `rough_above`, one step from it is near enough. A `lasting` fit
    will be the `earlier` of others.
    """

    column: Column
    prior: Floats
    bootstrap: Bootstrap
    earlier: Any = None
    rough_above: float = math.inf
    lasting: bool = False


@dataclass(frozen=True, eq=False)
class FitData:
    """What stays the same at every visit of a model, in every chain.

    `y` holds the encoded values in `observed_rows`. `weights` are those rows' survey weights,
    with mean 1, and are used if `weighted`. `columns` are the model's in the chain's matrix,
    and `prior` is as in `Start`. `design` is as in `Plan`. `kept` holds what is worked out once
    for all chains, such as the pilot's fit. With `few_missing`, that serves until the last pass.
    The variables in `left_out` must not predict, even through a component. With `groups`, the
    variable has one value in each. `adaptive` is that of `Items`.
    """

    column: Column
    observed_rows: Codes
    y: Floats
    weights: Floats
    weighted: bool
    predictors: tuple[Predictor, ...]
    classes: tuple[Column, ...]
    columns: Codes
    prior: Floats
    design: frozenset[Hashable]
    few_missing: bool
    adaptive: bool = False
    left_out: tuple[Hashable, ...] = ()
    groups: Codes | None = None
    kept: dict[Hashable, Any] = field(default_factory=dict, init=False)

    def of_rows(self, rows: Codes, y: Floats, weights: Floats) -> FitData:
        """The same model, to be fitted to other rows."""
        return replace(self, observed_rows=rows, y=y, weights=relative(weights))

    @cached_property
    def places(self) -> dict[Predictor, int]:
        """Each predictor's first place among the `columns`."""
        starts = np.cumsum([1, *(term.width for term in self.predictors)]).tolist()
        return dict(zip(self.predictors, starts, strict=False))

    @cached_property
    def has_own_matrix(self) -> bool:
        """Whether some columns are not those of the chain's matrix."""
        own = (isinstance(term, Component | RandomEffects) for term in self.predictors)
        return self.groups is not None or any(own)

    @cached_property
    def outcomes(self) -> Floats:
        return working_outcomes(self.column, self.y)

    @cached_property
    def design_effect(self) -> float:
        """Kish's factor, by which the weights inflate a fit's variance."""
        return float(np.mean(self.weights**2)) if self.weighted else 1.0

    @cached_property
    def levels(self) -> Floats:
        """The codes that occur in `y`: in their order if ordinal, else commonest first.

        Of two that are as common the earlier leads, so that labels do not matter.
        """
        codes, first, counts = np.unique(self.y, return_index=True, return_counts=True)
        return codes if self.column.kind == "ordinal" else codes[np.lexsort([first, -counts])]

    @cached_property
    def positions(self) -> Any:
        """`y` as positions in `levels`."""
        order = np.argsort(self.levels).astype(np.int32)
        return order[np.searchsorted(self.levels, self.y, sorter=order)]


def relative(weights: Floats) -> Floats:
    """Weights with mean 1, in the precision of the model matrix."""
    return (weights / weights.mean() if weights.size else weights).astype(np.float32)


def in_dtype(column: Column, drawn: Floats) -> Floats:
    """Whole numbers within the dtype's range, if the column holds only whole ones."""
    return np.clip(np.rint(drawn), *column.limits) + 0.0 if column.whole else drawn
