"""Logistic, multinomial and ordered logit regression.

The parameters are drawn by the weighted likelihood bootstrap (Newton and Raftery 1994): each
visit refits under new random weights. Unlike a normal approximation, that stays calibrated for
rare levels and under separation, and with survey weights it has the sandwich variance.
"""

from __future__ import annotations

import numpy as np

from pymdam.arrays import Floats, draw_levels
from pymdam.items.admissible import Draw
from pymdam.items.task import Task
from pymdam.models.multinomial import Multinomial, probabilities
from pymdam.models.newton import Minimum, minimise
from pymdam.models.ordinal import Ordinal, ordinal_probabilities

# In squared standard errors for each coefficient, before one last step.
_TOLERANCE = 0.1
_SEPARATED = 1.5


def multinomial(task: Task) -> Draw:
    """mice's "logreg" and "polyreg"."""
    observed, missing = task.model_matrices()
    slopes = _fit(task, Multinomial, observed).point.reshape(-1, observed.shape[1])
    _review(task, slopes[:, 1:])
    return _drawer(task, probabilities(missing, slopes.T.astype(missing.dtype)))


def ordered(task: Task) -> Draw:
    """mice's "polr": the proportional-odds model."""
    observed, missing = task.model_matrices()
    found = _fit(task, Ordinal, observed)
    cuts = len(task.problem.levels) - 1
    if not found.converged or (np.diff(found.point[:cuts]) <= 0).any():
        task.note("method replaced", "did not fit a proportional-odds model: 'polyreg' stood in.")
        del task.memory[Ordinal.__name__]
        return multinomial(task)
    _review(task, found.point[cuts:])
    return _drawer(task, ordinal_probabilities(missing, found.point))


def _fit(task: Task, model: type[Multinomial | Ordinal], x: Floats) -> Minimum:
    problem, weights = task.problem, task.bootstrap_weights()
    objective = model(x, problem.positions, len(problem.levels), weights, problem.precision)
    start = task.memory.get(model.__name__) or objective.start()
    size = len(start.point if isinstance(start, Minimum) else start)
    found = task.memory[model.__name__] = minimise(objective, start, _TOLERANCE * size)
    if not found.converged and model is Multinomial:
        task.note("fit stopped", "has a logit fit that stopped short of its optimum.")
    return found


def _review(task: Task, slopes: Floats) -> None:
    if (slopes**2 * task.problem.precision[1:]).max(initial=0) > _SEPARATED**2:
        task.note("separation", "is almost perfectly predicted. A weak prior kept the fit finite.")


def _drawer(task: Task, chances: Floats) -> Draw:
    levels = task.problem.levels.astype(float)
    return lambda cells: levels[draw_levels(chances.take(cells, axis=0), task.rng)]
