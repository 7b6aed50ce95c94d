"""MDAM-adj: multiply the working probabilities until they meet the drawn totals."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from pymdam.common.arrays import Bools, Codes, Floats, totals_by
from pymdam.common.events import Log
from pymdam.units.sequential.base import Sequential, Step


@dataclass(frozen=True)
class Adj(Sequential):
    """MDAM-adj, from sections 3.2, 3.2.1 and 3.3 of Xu and Reiter (2026).

    For each margin in turn: draw plausible totals, fit a working model to the respondents,
    and multiply the nonrespondents' probabilities by the factors of equation (3.2). Other
    variables then come from a donor who agrees on the margin variables.

    Parameters
    ----------
    models
        ``{variable: right-hand side}``. Default: main effects of the earlier margin variables,
        the frame columns, and the weight where nonrespondents have their own.
    match
        Frame or design columns on which donors must agree too.
    weighted_donors
        Draw donors in proportion to their weights. The paper draws them equally, which biases
        the total of a variable that is related to the weight.
    out_of_reach
        For a drawn total that the nonrespondents cannot supply: "limit" moves it to the nearest
        that they can, and "truncate" draws again, which is the more biased.

    References
    ----------
    Xu and Reiter (2026), Survey Methodology, June 2026.

    Examples
    --------
    >>> import pymdam as md
    >>> survey = md.demo_survey(500)
    >>> job = dict(margins=survey.margins, design=survey.design, nonrespondent="unit", m=2, seed=1)
    >>> method = md.Adj(models={"voted": "sex * educ"})
    >>> md.impute(survey.data, **job, method=method, items="native").method
    'adj'
    """

    name: ClassVar[str] = "adj"

    def chances(self, step: Step, rng: np.random.Generator, log: Log) -> Floats:
        return adjusted_step(step, step.groups, step.supplies, step.rest, log)


def adjusted_step(step: Step, groups: Codes, supplies: Floats, rest: Codes, log: Log) -> Floats:
    """The step's working probabilities, adjusted within `groups` of nonrespondents."""
    probabilities, rescaled = adjust(
        step.working_probabilities(), step.weights, groups, supplies, rest
    )
    if rescaled.any():
        log.note(
            "units",
            "probabilities rescaled",
            f"Some nonrespondents' adjusted probabilities of {step.target.name!r} summed to more "
            "than one, and were rescaled.",
            step.target.name,
        )
    return probabilities


def adjust(
    working: Floats, weights: Floats, groups: Codes, supplies: Floats, rest: Codes
) -> tuple[Floats, Bools]:
    """Equation (3.1) in each group, and the rows whose probabilities had to be rescaled.

    Level `rest` takes what the others leave. Where they leave less than nothing, it is
    multiplied like them and the row is scaled to one. A negative probability becomes 0.
    """
    expected = np.array([totals_by(groups, weights * p, len(supplies)) for p in working.T]).T
    factors = np.divide(supplies, expected, out=np.zeros_like(expected), where=expected > 0)
    probabilities = np.maximum(working * factors[groups], 0)
    rows, last = np.arange(len(groups)), rest[groups]
    left = 1 - (probabilities.sum(axis=1) - probabilities[rows, last])
    rescaled = left < -1e-12
    probabilities[rows, last] = np.where(rescaled, probabilities[rows, last], np.maximum(left, 0))
    return probabilities / probabilities.sum(axis=1, keepdims=True), rescaled
