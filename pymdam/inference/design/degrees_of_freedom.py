"""`Scheme.df` and `Scheme.effective_sizes`, as functions of a survey."""

from __future__ import annotations

from pymdam.common.arrays import Codes, Floats
from pymdam.inference.design.schemes import scheme_of
from pymdam.survey.encoded_survey import Survey


def domain_df(survey: Survey, domains: Codes, count: int) -> tuple[Floats, Codes]:
    return scheme_of(survey).df(domains, count)


def effective_sizes(survey: Survey, weights: Floats, domains: Codes, count: int) -> Floats:
    return scheme_of(survey).effective_sizes(weights, domains, count)
