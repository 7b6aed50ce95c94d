"""The joint multivariate normal model, by data augmentation (Schafer 1997, section 5.4).

1. Fit, once in each pass and for all its variables: draw μ and Σ given the completed data.
2. Draw each variable in turn from its conditional distribution under them.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pymdam.common.arrays import Bools, Codes, Floats, draw_levels
from pymdam.errors import ModelError
from pymdam.items.methods.norm import normal
from pymdam.items.native.model_matrix import Layout
from pymdam.items.native.steps import in_dtype
from pymdam.items.native.visit import Visit
from pymdam.items.rules.admissible import DrawCells
from pymdam.models.features.terms import Predictor

# In observations: enough to keep the covariance of collinear columns invertible.
_RIDGE = 1e-3


class JointNormal:
    """The model of the variables in `own` and of the matrix's `used` columns."""

    def __init__(
        self,
        layout: Layout,
        own: Mapping[Hashable, Predictor],
        used: Sequence[Codes],
        weights: Floats | None,
        informative: Bools,
    ) -> None:
        self.own, self.informative = own, informative
        self.weights = None if weights is None else weights[informative]
        self.places = {name: layout.columns([term])[1:] for name, term in own.items()}
        self.columns = np.unique(np.concatenate([*used, *self.places.values()]))[1:]
        if (rows := layout.blank.shape[1]) < 2 * len(self.columns) + 2:
            raise ModelError(
                f"the joint normal model has {len(self.columns):,} columns, too many for "
                f"{rows:,} respondents. Use fewer variables, or leave methods at its default."
            )

    def draw(self, matrix: Floats, rng: np.random.Generator) -> Parameters:
        """μ and Σ from their normal-inverse-Wishart posterior, given the completed matrix.

        With survey weights, they are the moments under a Bayesian bootstrap of those.
        """
        data = matrix[self.columns].compress(self.informative, axis=1).astype(float)
        width, rows = data.shape
        weights = np.ones(rows)
        if self.weights is not None:
            weights = self.weights * rng.standard_exponential(rows)
            weights /= weights.mean()
        mean = data @ weights / rows
        data -= mean[:, None]
        squares = (data * weights) @ data.T + _RIDGE * np.eye(width)
        if self.weights is not None:
            return Parameters(self, mean, squares / rows)
        # Bartlett's decomposition of a Wishart matrix.
        bartlett = np.tril(rng.standard_normal((width, width)), -1)
        bartlett += np.diag(np.sqrt(rng.chisquare(rows - 1 - np.arange(width))))
        root = np.linalg.solve(bartlett, np.linalg.cholesky(squares).T).T
        return Parameters(self, mean + root @ rng.normal(0, rows**-0.5, width), root @ root.T)


@dataclass(frozen=True)
class Parameters:
    """One draw of the mean and covariance of the model's columns."""

    model: JointNormal
    mean: Floats
    covariance: Floats


def impute(visit: Visit) -> DrawCells:
    """Draw from the variable's conditional distribution under this pass's μ and Σ.

    For a categorical variable, the conditional means of its indicators serve as probabilities.
    """
    joint: Parameters = visit.joint
    column, covariance = visit.data.column, joint.covariance
    term = joint.model.own[column.name]
    own = np.searchsorted(joint.model.columns, joint.model.places[column.name])
    given = np.searchsorted(joint.model.columns, visit.data.columns[1:])
    between = covariance[np.ix_(given, own)]
    slopes = np.linalg.solve(covariance[np.ix_(given, given)], between)
    means = joint.mean[own] + (visit.missing_matrix()[:, 1:] - joint.mean[given]) @ slopes
    if (contrasts := term.contrasts[0]) is None:
        centre, scale = (float(value[0, 0]) for value in term.scaling)
        variance = max(covariance[own[0], own[0]] - between[:, 0] @ slopes[:, 0], 0.0)
        means, sigma, (low, high) = (
            centre + scale * means[:, 0],
            scale * variance**0.5,
            visit.room(),
        )
        return lambda c: in_dtype(column, normal(means[c], sigma, visit.rng, low[c], high[c]))
    levels = np.append(contrasts[:, 0], np.setdiff1d(visit.data.levels, contrasts)[0])
    probabilities = np.column_stack([means, 1 - means.sum(axis=1)]).clip(0)
    return lambda cells: levels[draw_levels(probabilities[cells], visit.rng)]
