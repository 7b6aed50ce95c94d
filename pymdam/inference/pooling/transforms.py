"""Scales on which an estimate is nearer to normal."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pymdam.common.arrays import Floats
from pymdam.common.checks import check_choice
from pymdam.errors import OptionError

Function = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Transform:
    """A monotone function, its inverse, and its derivative if that is known."""

    forward: Function
    inverse: Function
    derivative: Function | None = None

    def slope(self, values: Floats) -> Floats:
        if self.derivative is not None:
            return self.derivative(values)
        step = 1e-6 * np.where(values == 0, 1.0, np.abs(values))
        return (self.forward(values + step) - self.forward(values - step)) / (2 * step)


def _logit(p: Floats) -> Floats:
    return np.log(p / (1 - p))


def _expit(x: Floats) -> Floats:
    return np.exp(-np.logaddexp(0, -x))


def _logit_slope(p: Floats) -> Floats:
    return 1 / (p * (1 - p))


def _fisher_slope(r: Floats) -> Floats:
    return 1 / (1 - r**2)


TRANSFORMS = {
    "log": Transform(np.log, np.exp, np.reciprocal),
    "logit": Transform(_logit, _expit, _logit_slope),
    "fisher": Transform(np.arctanh, np.tanh, _fisher_slope),
}


def as_transform(given: str | Sequence[Function] | None) -> Transform | None:
    """A transform from its name, or from a function, its inverse and perhaps its derivative."""
    if given is None:
        return None
    if isinstance(given, str):
        check_choice("transform", given, TRANSFORMS)
        return TRANSFORMS[given]
    if not (isinstance(given, Sequence) and len(given) in (2, 3) and all(map(callable, given))):
        raise OptionError(
            "transform must be 'log', 'logit', 'fisher', or a function with its inverse, "
            f"such as (numpy.sqrt, numpy.square), not {given!r}."
        )
    return Transform(*given)
