"""`Scheme.total_variances`, as a function of a survey."""

from __future__ import annotations

from pymdam.common.arrays import Floats
from pymdam.inference.design.schemes import scheme_of
from pymdam.survey.encoded_survey import Survey


def total_variances(survey: Survey, values: Floats, weights: Floats) -> Floats:
    return scheme_of(survey).total_variances(values, weights)
