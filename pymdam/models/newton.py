"""Damped Newton steps on a convex function, reusing its curvature for as long as that works."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pymdam.common.arrays import Floats
from pymdam.running.parallel import one_thread

ROUNDING = {4: 2e-6, 8: 1e-14}
"""The relative error of a sum over rows, by the bytes in a float."""

# The rest are chosen for speed. They change the path of a search, but not its tolerance.
SMALL = 40
"""With more coefficients than this, a curvature costs as much as many steps."""
_MOST_STEPS = 200
_STEPS_A_CURVATURE = 6
# A coefficient that has moved this far, on the logit scale, has changed the curvature.
_DRIFT = 1.5
# A step that moves no coefficient further than this may be taken without a check.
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
    With a curvature in single precision, which is for large models, any later step does too.
    """
    if isinstance(start, Minimum):
        point, inverse, anchor, age = start.point, start.inverse, start.anchor, 1
    else:
        point, inverse, anchor, age = start, inverted(objective.curvature(start)), start, 0
    value, gradient = objective.slope(point)
    history: list[tuple[Floats, Floats, float]] = []
    previous, cold = 0.0, age == 0
    exact = inverse.ndim == 2 and inverse.itemsize == 8
    for _ in range(_MOST_STEPS):
        step = _direction(inverse, history, gradient)
        decrement = float(gradient @ step)
        longest = float(np.abs(step).max())
        # An old curvature is believed only once it has been seen to work.
        near = decrement < tolerance and (age == 0 or decrement < max(previous, tolerance) / 5)
        if near or (decrement < trust and longest < _SHORT):
            return Minimum(point - step if longest < _SHORT else point, inverse, anchor, True)
        if decrement < trust and previous:
            return Minimum(point, inverse, anchor, True)
        length, trust = min(1.0, 5 / longest), 0.0 if exact else trust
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
        stale = age > _STEPS_A_CURVATURE * (1 if exact else 4)
        if stale or (exact and (age > 2 or cold) and np.abs(point - anchor).max() > _DRIFT):
            inverse, anchor, age, history = inverted(objective.curvature(point)), point, 0, []
        elif (product := float(change @ turn)) > 0:
            history.append((change, turn, product))
    return Minimum(point, inverse, anchor, False)


def inverted(curvature: Floats) -> Floats:
    """The inverse of a Hessian, or of each of its blocks, in the same precision."""
    if curvature.itemsize == 8:
        return np.linalg.inv(curvature)
    if curvature.ndim == 3:
        return np.array([inverted(block) for block in curvature])
    from scipy.linalg.lapack import spotrf, strtri

    ridge = ROUNDING[4] * curvature.diagonal().max()
    with one_thread():  # SciPy may only now have loaded its own BLAS
        while True:  # rounding can leave a nearly singular matrix indefinite
            curvature.flat[:: len(curvature) + 1] += ridge
            factor, failed = spotrf(curvature.T, lower=1)
            if not failed or not np.isfinite(ridge := 10 * ridge):
                break
        root = strtri(factor, lower=1, overwrite_c=1)[0]
    return root.T @ root


def chunks(rows: int, width: int, least: int = 256) -> list[slice]:
    """Runs of rows that stay in the processor's cache when each row has `width` numbers."""
    size = max(least, _CELLS_IN_CACHE // width)
    return [slice(start, start + size) for start in range(0, rows, size)]


def _direction(
    inverse: Floats, history: list[tuple[Floats, Floats, float]], gradient: Floats
) -> Floats:
    """The two-loop recursion of L-BFGS (Nocedal and Wright 2006, algorithm 7.4)."""
    shares = []
    for change, turn, product in reversed(history):
        shares.append(change @ gradient / product)
        gradient = gradient - shares[-1] * turn
    narrow = gradient.astype(inverse.dtype, copy=False)
    step = inverse @ (narrow if inverse.ndim == 2 else narrow.reshape(len(inverse), -1, 1))
    step = step.ravel().astype(float, copy=False)
    for (change, turn, product), share in zip(history, reversed(shares), strict=True):
        step += (share - turn @ step / product) * change
    return step
