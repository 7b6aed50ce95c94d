"""Damped Newton steps on a convex function, reusing its curvature for as long as that works."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pymdam.arrays import Floats

ROUNDING = {4: 2e-6, 8: 1e-14}
"""The relative error of a sum over rows, by the bytes in a float."""

_MOST_STEPS = 200
_STEPS_A_CURVATURE = 6
# A coefficient that has moved this far, on the logit scale, has changed the curvature.
_DRIFT = 1.5
_SHORT = 2.0
_CELLS_IN_CACHE = 2**18


class Objective(Protocol):
    """A negative log posterior. `noise` is the relative rounding error of its value."""

    noise: float

    def slope(self, point: Floats) -> tuple[float, Floats]:
        """The value and the gradient."""

    def curvature(self, point: Floats) -> Floats:
        """The Hessian, or a stack of its diagonal blocks."""


@dataclass(frozen=True)
class Minimum:
    """Where a search ended. `inverse` is the inverse curvature, last measured at `anchor`."""

    point: Floats
    inverse: Floats
    anchor: Floats
    converged: bool


def minimise(
    objective: Objective, start: Floats | Minimum, tolerance: float, trust: float = 0.0
) -> Minimum:
    """Search until the Newton decrement g'H⁻¹g falls below `tolerance`, then step once more.

    The decrement is the squared distance to the minimum, in standard errors. Every step is
    halved until the value falls, so that a poor start cannot throw the search off. From an
    earlier `Minimum` the old curvature is kept, with BFGS corrections, until it serves badly.
    A short first step whose decrement is below `trust` is taken unchecked, and ends the search.
    """
    if isinstance(start, Minimum):
        point, inverse, anchor, age = start.point, start.inverse, start.anchor, 1
    else:
        point, inverse, anchor, age = start, np.linalg.inv(objective.curvature(start)), start, 0
    value, gradient = objective.slope(point)
    history: list[tuple[Floats, Floats, float]] = []
    previous, cold = 0.0, age == 0
    for _ in range(_MOST_STEPS):
        step = _direction(inverse, history, gradient)
        decrement = float(gradient @ step)
        longest = float(np.abs(step).max())
        # An old curvature is believed only once it has been seen to work.
        near = decrement < tolerance and (age == 0 or decrement < max(previous, tolerance) / 5)
        if near or (decrement < trust and longest < _SHORT):
            return Minimum(point - step if longest < _SHORT else point, inverse, anchor, True)
        length, trust = min(1.0, 5 / longest), 0.0
        while length > 1e-12:
            moved = point - length * step
            new_value, new_gradient = objective.slope(moved)
            if new_value <= value - 1e-4 * length * decrement + objective.noise * abs(value):
                break
            length /= 2
        else:
            break
        change, turn = moved - point, new_gradient - gradient
        point, value, gradient, previous, age = moved, new_value, new_gradient, decrement, age + 1
        exact = inverse.ndim == 2
        stale = age > _STEPS_A_CURVATURE * (1 if exact else 4)
        if stale or (exact and (age > 2 or cold) and np.abs(point - anchor).max() > _DRIFT):
            inverse, anchor, age, history = np.linalg.inv(objective.curvature(point)), point, 0, []
        elif (product := float(change @ turn)) > 0:
            history.append((change, turn, product))
    return Minimum(point, inverse, anchor, False)


def chunks(rows: int, width: int) -> list[slice]:
    """Runs of rows that stay in the processor's cache when each row has `width` numbers."""
    size = max(256, _CELLS_IN_CACHE // width)
    return [slice(start, start + size) for start in range(0, rows, size)]


def _direction(
    inverse: Floats, history: list[tuple[Floats, Floats, float]], gradient: Floats
) -> Floats:
    """The two-loop recursion of L-BFGS (Nocedal and Wright 2006, algorithm 7.4)."""
    shares = []
    for change, turn, product in reversed(history):
        shares.append(change @ gradient / product)
        gradient = gradient - shares[-1] * turn
    if inverse.ndim == 2:
        step = inverse @ gradient
    else:
        step = (inverse @ gradient.reshape(len(inverse), -1, 1)).ravel()
    for (change, turn, product), share in zip(history, reversed(shares), strict=True):
        step += (share - turn @ step / product) * change
    return step
