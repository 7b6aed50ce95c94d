"""Logistic, multinomial and ordered logit regression.

The parameters are drawn by the weighted likelihood bootstrap (Newton and Raftery 1994): each
visit refits under new random weights. Unlike a normal approximation, that stays calibrated for
rare levels and under separation, and with survey weights it has the sandwich variance.
"""

from __future__ import annotations

import math

import numpy as np

from pymdam.common.arrays import Codes, Floats
from pymdam.items.native.visit import Visit
from pymdam.items.rules.admissible import DrawCells
from pymdam.models.multinomial import Multinomial, multinomial_probabilities
from pymdam.models.newton import SMALL, Minimum, inverted, minimise
from pymdam.models.ordinal import Ordinal, ordinal_probabilities

# In squared standard errors for each coefficient, before one last step.
_TOLERANCE = 0.1
# A bootstrap moves each coefficient by about one. Before the last pass, one step covers that.
# So it does in a large model with few gaps, where the coefficients add little to the variance.
_TRUST = 3.0
# Weights widen the standard errors. Wild ones must not excuse a poor fit.
_MOST_INFLATION = 4.0
# In prior standard deviations.
_SEPARATED = 2.0


def multinomial(visit: Visit) -> DrawCells:
    """mice's "logreg" and "polyreg"."""
    found, missing = _fit(visit, Multinomial)
    slopes = found.point.reshape(-1, missing.shape[1])
    _review(visit, slopes[:, 1:])
    return _drawer(visit, multinomial_probabilities(missing, slopes.T.astype(missing.dtype)))


def ordered(visit: Visit) -> DrawCells:
    """mice's "polr": the proportional-odds model."""
    found, missing = _fit(visit, Ordinal)
    cuts = len(visit.data.levels) - 1
    if not found.converged or (np.diff(found.point[:cuts]) <= 0).any():
        visit.note("method replaced", "did not fit a proportional-odds model: 'polyreg' stood in.")
        return multinomial(visit)
    _review(visit, found.point[cuts:])
    return _drawer(visit, ordinal_probabilities(missing, found.point))


def _fit(visit: Visit, model: type[Multinomial | Ordinal]) -> tuple[Minimum, Floats]:
    """The drawn coefficients, and the model matrix of the gaps."""
    if kept := visit.kept_fit(model.__name__):
        return kept, visit.missing_matrix()
    x, missing = visit.model_matrices()
    data, weights = visit.data, visit.bootstrap_weights()
    objective = model(x, data.positions, len(data.levels), weights, data.precision)
    start = visit.starts.get(model.__name__) or objective.start()
    size = len(start.point if isinstance(start, Minimum) else start)
    rough = visit.phase == "early" or (visit.phase == "last" and data.few_gaps and size > SMALL)
    trust = _TRUST * (size + 4) if rough and isinstance(start, Minimum) else 0
    scale = min(data.design_effect, _MOST_INFLATION)
    found = minimise(objective, start, _TOLERANCE * size * scale, trust * scale)
    if (
        visit.phase == "pilot"
        and found.converged
        and math.isfinite(objective.slope(found.point)[0])
    ):
        # A large model's curvature is measured once more, at the end of the pilot's second pass.
        if size > SMALL and not isinstance(start, Minimum):
            visit.starts[model.__name__] = found
        else:
            inverse = inverted(objective.curvature(found.point))
            visit.starts[model.__name__] = Minimum(found.point, inverse, found.point, True)
    if not found.converged and model is Multinomial:
        visit.note("fit stopped", "has a logit fit that stopped short of its optimum.")
    return found, missing


def _review(visit: Visit, slopes: Floats) -> None:
    if visit.phase == "last" and (slopes**2 * visit.data.precision[1:] > _SEPARATED**2).any():
        visit.note("separation", "is almost perfectly predicted. A weak prior kept the fit finite.")


def _drawer(visit: Visit, probabilities: Floats) -> DrawCells:
    """Levels run down the rows here, which makes this far faster than `arrays.draw_levels`."""
    levels, below = visit.data.levels.astype(float), probabilities.T[:-1]
    for level in range(1, len(below)):
        below[level] += below[level - 1]

    def draw(cells: Codes) -> Floats:
        passed = below.take(cells, axis=1) <= visit.rng.random(len(cells), dtype=below.dtype)
        return levels.take(passed[0] if len(passed) == 1 else passed.sum(axis=0))

    return draw
