"""Hamiltonian Monte Carlo, started from the normal approximation at the mode (Neal 2011)."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pymdam.bayes.regression import ConditionalModel
from pymdam.common.arrays import Floats
from pymdam.models.linalg import covariance_root

LogDensity = Callable[[Floats], tuple[float, Floats]]
"""A log density and its gradient."""

# These change how fast a chain mixes, but not its posterior.
# Above the 0.65 that is best for a normal posterior (Neal 2011), as weak terms have steep walls.
_WANTED_ACCEPTANCE = 0.85
# For speed: it bounds the cost of a sweep whose step has become very short.
_MOST_STEPS = 60
# In whitened coordinates, a normal posterior forgets its start after a path of π/2.
_PATH_LENGTHS = (0.8, 2.8)


@dataclass(frozen=True, eq=False)
class SmoothModel:
    """A log posterior, its mode, and a square `root` of its covariance there."""

    regressions: Sequence[ConditionalModel]
    log_density: LogDensity
    mode: Floats
    root: Floats

    @classmethod
    def at_mode(
        cls,
        regressions: Sequence[ConditionalModel],
        log_density: LogDensity,
        rough_precision: Floats,
        prior_precision: Floats,
    ) -> SmoothModel:
        """Climb from 0, in coordinates that `rough_precision` puts on one scale."""
        from scipy.linalg import eigh
        from scipy.optimize import minimize

        root = covariance_root(rough_precision)

        def depth(point: Floats) -> tuple[float, Floats]:
            value, gradient = log_density(root @ point)
            return (-value, -gradient @ root) if math.isfinite(value) else (1e300, 0 * point)

        with np.errstate(all="ignore"):
            options = {"maxcor": 30, "ftol": 1e-12, "maxiter": 2000}
            low = minimize(depth, np.zeros(len(root)), jac=True, method="L-BFGS-B", options=options)
        shifts = 1e-3 * np.eye(len(root))
        hessian = np.array([depth(low.x + h)[1] - depth(low.x - h)[1] for h in shifts]) / 2e-3
        # No direction is taken to be flatter than its prior.
        ratios, directions = eigh((hessian + hessian.T) / 2, root.T @ prior_precision @ root)
        return cls(
            regressions, log_density, root @ low.x, root @ directions / ratios.clip(1) ** 0.5
        )

    def start(self, rng: np.random.Generator, burn_in: int) -> Hamiltonian:
        return Hamiltonian(self, rng, burn_in)


class Hamiltonian:
    """One chain. Burn-in tunes the step's size, and the covariance that whitens the moves."""

    def __init__(self, model: SmoothModel, rng: np.random.Generator, burn_in: int) -> None:
        self.log_density, self.root = model.log_density, model.root
        self.rng, self.burn_in = rng, burn_in
        # Start more widely spread than the posterior, but not far up one of its walls.
        offset = 2 * model.root @ rng.standard_normal(len(model.mode))
        lowest = model.log_density(model.mode)[0] - 4 * len(offset)
        while not model.log_density(model.mode + offset)[0] >= lowest:
            offset /= 2
        self.point = model.mode + offset
        self.value, self.gradient = model.log_density(self.point)
        self.step = 0.3
        self.window: list[tuple[Floats, Floats, float]] = []

    def sweep(self, number: int) -> dict[tuple[str, int], float]:
        probability = self._move()
        if number < self.burn_in:
            self._adapt(number, probability)
        return {("parameters", 1): probability}

    def parameters(self) -> Floats:
        return self.point

    def imputed(self) -> Floats:
        """Nothing: the missing values are summed out, and drawn later from the parameters."""
        return np.empty(0)

    def _move(self) -> float:
        """A leapfrog path of random length and step. Gives its acceptance probability."""
        rng, root = self.rng, self.root
        step = self.step * rng.uniform(0.6, 1.2)
        momentum = rng.standard_normal(len(root))
        start = self.value - 0.5 * (momentum @ momentum)
        point, force = self.point, self.gradient @ root
        for _ in range(min(math.ceil(rng.uniform(*_PATH_LENGTHS) / self.step), _MOST_STEPS)):
            momentum += 0.5 * step * force
            point = point + step * (root @ momentum)
            value, gradient = self.log_density(point)
            force = gradient @ root
            momentum += 0.5 * step * force
            change = value - 0.5 * (momentum @ momentum) - start
            if not change > -1000:
                return 0.0
        probability = math.exp(min(float(change), 0.0))
        if rng.random() < probability:
            self.point, self.value, self.gradient = point, value, gradient
        return probability

    def _adapt(self, number: int, probability: float) -> None:
        self.window.append((self.point, self.gradient, self.step))
        self.step *= math.exp((probability - _WANTED_ACCEPTANCE) / math.sqrt(len(self.window) + 2))
        if number + 1 in (self.burn_in // 8, self.burn_in // 3, self.burn_in * 3 // 4):
            if number >= self.burn_in // 8 and len(self.window) >= 20:
                self._reshape()
            self.window.clear()
        elif number + 1 == self.burn_in:
            self.step = float(np.median([step for *_, step in self.window]))

    def _reshape(self) -> None:
        """Take the covariance S that solves S cov(gradients) S = cov(points).

        For a normal posterior it is exact however few the draws, unlike their own covariance.
        Both sides lean a little towards the covariance in use.
        """
        points, gradients, _ = map(np.array, zip(*self.window, strict=True))
        leaning = 10 / len(points) * np.eye(len(self.root))
        spread = np.cov(np.linalg.solve(self.root, points.T)) + leaning
        steepness = _power(np.cov((gradients @ self.root).T) + leaning, 0.5)
        middle = _power(steepness @ spread @ steepness, 0.25)
        self.root = self.root @ np.linalg.solve(steepness, middle)


def _power(matrix: Floats, exponent: float) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * values.clip(1e-12) ** exponent @ vectors.T
