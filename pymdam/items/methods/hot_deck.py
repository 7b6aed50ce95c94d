"""Random hot deck."""

from __future__ import annotations

from pymdam.items.admissible import Draw
from pymdam.items.methods.classes import observed_classes, random_donors
from pymdam.items.task import Task


def impute(task: Task, weighted: bool | None = None) -> Draw:
    """A random donor from the same class, after a Bayesian bootstrap of the donors.

    Without the bootstrap, imputations would vary too little (Rubin and Schenker 1986).
    """
    chances = task.bootstrap_weights(weighted)
    return random_donors(task, task.problem.y, observed_classes(task), chances)


def sample(task: Task) -> Draw:
    """mice's "sample": any observed value."""
    problem = task.problem
    return random_donors(task, problem.y, [], problem.weights if problem.weighted else None)
