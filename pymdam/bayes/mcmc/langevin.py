"""An exact Metropolis-Hastings update of one regression, given completed data."""

from __future__ import annotations

import math

import numpy as np

from pymdam.bayes.regression import ConditionalModel
from pymdam.common.arrays import Floats
from pymdam.errors import ModelError
from pymdam.models.families import LogDensity
from pymdam.models.linalg import covariance_root

# It changes how fast a chain mixes, but not its posterior. The best rate in many dimensions is
# 0.574 (Roberts and Rosenthal 1998), and the efficiency is flat around that.
_WANTED_ACCEPTANCE = 0.7


class Langevin:
    """The current parameters of a regression, and the step that moves them.

    With H the posterior precision at a recent mode, g the gradient and z standard normal,
    the proposal is θ + (1 - cos a) H⁻¹g + sin a H^(-1/2) z. A normal posterior accepts every
    one, and at a = π/2 it is the papers' draw from the normal approximation. The angle
    shrinks in burn-in where the posterior is not normal, as with a rare level.
    """

    def __init__(self, regression: ConditionalModel) -> None:
        self.regression = regression
        self.parameters = regression.prior_mean
        self.terms: LogDensity
        self._root: Floats = np.eye(regression.size)
        self._angle = math.pi / 2

    def refit(self, design: Floats, outcome: Floats, counts: Floats) -> None:
        """Move to the mode by damped scoring steps, and take H from there. For burn-in only."""
        model, point = self.regression, self.parameters

        def evaluate(point: Floats) -> tuple[float, Floats]:
            return model.log_posterior(point, model.terms(point, design, outcome), design, counts)

        value, gradient = evaluate(point)
        for _ in range(100):
            self._root = self._inverse_root(model.precision(point, design, outcome, counts))
            step = self._root @ (gradient @ self._root)
            if gradient @ step < 0.01:
                break
            while not (trial := evaluate(point + step))[0] >= value:
                step /= 2
            point, (value, gradient) = point + step, trial
        self.parameters, self.terms = point, model.terms(point, design, outcome)

    def update(
        self,
        design: Floats,
        outcome: Floats,
        counts: Floats,
        rng: np.random.Generator,
        adapt: bool,
    ) -> bool:
        """One step; true if it moved. `terms` must be those of this design and outcome."""
        model, root = self.regression, self._root
        # An occasional short step frees a chain from a wall that long ones overshoot.
        angle = self._angle * (0.3 if rng.random() < 0.1 else 1.0)
        drift, spread = 1 - math.cos(angle), math.sin(angle)
        value, gradient = model.log_posterior(self.parameters, self.terms, design, counts)
        noise = rng.standard_normal(len(root))
        move = drift * (gradient @ root) + spread * noise
        proposal = self.parameters + root @ move
        terms = model.terms(proposal, design, outcome)
        new_value, new_gradient = model.log_posterior(proposal, terms, design, counts)
        back = (move + drift * (new_gradient @ root)) / spread
        log_ratio = new_value - value + 0.5 * (noise @ noise - back @ back)
        accepted = bool(log_ratio > -rng.standard_exponential())
        if accepted:
            self.parameters, self.terms = proposal, terms
        if adapt:
            change = math.exp(0.1 * (accepted - _WANTED_ACCEPTANCE))
            self._angle = min(self._angle * change, math.pi / 2)
        return accepted

    def _inverse_root(self, precision: Floats) -> Floats:
        try:
            root = covariance_root(precision)
        except np.linalg.LinAlgError:
            root = np.full_like(precision, np.nan)
        if not np.isfinite(root).all():
            raise ModelError(
                f"the model for {self.regression.label!r} cannot be fitted: its predictors repeat "
                "one another, or determine it exactly. Give it a shorter formula, or if it is "
                "computed from other variables, declare it in Items(derived=...)."
            )
        return root


def is_refit_sweep(sweep: int, burn_in: int) -> bool:
    """The first sweep, and a few in burn-in as the imputations settle."""
    return sweep in (0, min(5, burn_in // 8), burn_in // 4, burn_in // 2)
