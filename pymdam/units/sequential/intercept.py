"""Intercept matching: shift the working model's logits to the drawn totals."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from pymdam.common.arrays import Floats
from pymdam.common.checks import check_switch
from pymdam.common.events import Log
from pymdam.models.raking import fit_table
from pymdam.units.sequential.base import Sequential, Step


@dataclass(frozen=True)
class Intercept(Sequential):
    """MMH, or MDAM-yr, from section 3 and appendix A of Yang and Reiter (2025).

    For each margin in turn: draw plausible totals and the working model's coefficients, and
    shift the intercepts until the nonrespondents' mean logit is the logit of the share that
    they must supply. The paper's nonrespondents have equal weights; with unequal ones, the
    mean is weighted.

    Parameters
    ----------
    models, match, weighted_donors, out_of_reach
        As in `Adj`.
    exact
        Match the mean probability. The mean logit misses the total when predictors are strong.

    References
    ----------
    Yang and Reiter (2025), Survey Methodology 51, 251-274.

    Examples
    --------
    >>> import pymdam as md
    >>> survey = md.demo_survey(500)
    >>> job = dict(margins=survey.margins, design=survey.design, nonrespondent="unit", m=2, seed=1)
    >>> method = md.Intercept(exact=True)
    >>> md.impute(survey.data, **job, method=method, items="native").method
    'intercept'
    """

    name: ClassVar[str] = "intercept"
    exact: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_switch("exact", self.exact)

    def chances(self, step: Step, rng: np.random.Generator, log: Log) -> Floats:
        probabilities = step.working_probabilities(rng)
        for group in np.unique(step.groups):
            inside = step.groups == group
            arguments = probabilities[inside], step.weights[inside], step.supplies[group]
            probabilities[inside] = (
                fit_table(*arguments)[0] if self.exact else match_intercepts(*arguments)
            )
        return probabilities


def match_intercepts(working: Floats, weights: Floats, supplies: Floats) -> Floats:
    """Probabilities whose mean log odds are those of `supplies`: step 9 of appendix A."""
    logits = np.log(working)
    logits -= np.average(logits, axis=0, weights=weights)
    probabilities = np.exp(logits - logits[:, supplies > 0].max(axis=1, keepdims=True)) * supplies
    return probabilities / probabilities.sum(axis=1, keepdims=True)
