"""The imputation methods, and all that the rest of the package needs to know of each."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal

from pymdam.items.methods import (
    cold_deck,
    function,
    hot_deck,
    interval,
    joint_normal,
    logit,
    nearest,
    norm,
    pmm,
    trees,
)
from pymdam.models.donors import DONORS

_NUMBERS = ("numeric",)


@dataclass(frozen=True)
class ItemMethod:
    """One method.

    Parameters
    ----------
    steps
        How the native engine carries it out: a `FitAndDraw` or a `Route`. None if it does not.
    scales, inputs, options
        The kinds of variable that it suits, what it reads, and its options with their defaults.
    weights
        When it uses the survey weights.
    linear
        It is a regression, which has only the curves and interactions that it is given.
    iterative
        Its fit is a search, which is far quicker from the pilot's fit.
    in_pilot
        The passes that all chains share may run it.
    donates
        It gives only values that were observed.
    understates
        It leaves out some of the uncertainty.
    in_mice
        mice's names for its options, or None if mice lacks the method.
    beside_mice
        mice lacks it, but it may be chosen by default, so it runs natively within mice's chain.
    """

    steps: Any
    scales: tuple[str, ...] = ("numeric", "binary", "nominal", "ordinal")
    inputs: Literal["predictors", "classes", "nothing"] = "predictors"
    options: Mapping[str, Any] = field(default_factory=dict)
    weights: Literal["by default", "if asked", "never"] = "if asked"
    linear: bool = False
    iterative: bool = False
    in_pilot: bool = False
    donates: bool = False
    understates: bool = False
    in_mice: Mapping[str, str] | None = None
    beside_mice: bool = False


_regression = partial(ItemMethod, linear=True, in_pilot=True)
_logit = partial(_regression, weights="by default", iterative=True, in_mice={})
_normal = partial(_regression, scales=_NUMBERS, in_mice={})
_donors = partial(ItemMethod, donates=True)

METHODS = {
    "pmm": _regression(
        pmm.impute,
        options={"donors": DONORS},
        weights="by default",
        donates=True,
        in_mice={"donors": "donors"},
    ),
    "lrd": _regression(pmm.LOCAL_RESIDUAL, _NUMBERS, options={"donors": 20}, beside_mice=True),
    "logreg": _logit(logit.MULTINOMIAL, ("binary",)),
    "polyreg": _logit(logit.MULTINOMIAL, ("binary", "nominal", "ordinal")),
    "polr": _logit(logit.ORDERED, ("binary", "ordinal")),
    "norm": _normal(norm.BAYESIAN),
    "norm.boot": _normal(norm.BOOTSTRAP),
    "norm.nob": _normal(norm.STOCHASTIC, in_pilot=False, understates=True),
    "norm.predict": _normal(norm.DETERMINISTIC, in_pilot=False, understates=True),
    "interval": _regression(interval.impute, _NUMBERS, weights="by default", beside_mice=True),
    "cart": _donors(trees.CART, options={"leaf": 5}, in_mice={"leaf": "minbucket"}),
    "rf": _donors(trees.FOREST, options={"trees": 10, "leaf": 5}, in_mice={"trees": "ntree"}),
    "nearest": _donors(nearest.impute, options={"donors": DONORS, "distance": "gower"}),
    "joint": ItemMethod(joint_normal.impute),
    "hotdeck": _donors(
        hot_deck.PROPER, inputs="classes", options={"weighted": None}, in_pilot=True
    ),
    "sample": _donors(
        hot_deck.SIMPLE, inputs="nothing", in_pilot=True, understates=True, in_mice={}
    ),
    "colddeck": ItemMethod(
        cold_deck.impute,
        inputs="classes",
        options={"table": None, "on": None},
        weights="never",
        understates=True,
    ),
    "mean": ItemMethod(
        hot_deck.MEAN, _NUMBERS, "classes", {"weighted": None}, understates=True, in_mice={}
    ),
}
"""The methods that a caller can name."""

_UNNAMED = {
    "function": ItemMethod(function.STEPS, weights="never"),
    "derived": ItemMethod(None, inputs="nothing", weights="never", in_pilot=True, in_mice={}),
    "midastouch": _donors(None),
}
_OTHER = ItemMethod(None)


def item_method(name: str) -> ItemMethod:
    """Any method that a plan can hold, even one that only mice has."""
    return METHODS.get(name) or _UNNAMED.get(name, _OTHER)
