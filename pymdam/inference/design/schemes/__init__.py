"""How a design's variance is estimated: from its stages, as a Poisson sample, or by replicates."""

from __future__ import annotations

from pymdam.inference.design.schemes.base import Scheme
from pymdam.inference.design.schemes.poisson import Poisson
from pymdam.inference.design.schemes.replicated import Replicated
from pymdam.inference.design.schemes.stages import Stages
from pymdam.inference.memo import Memo
from pymdam.survey.encoded_survey import Survey

__all__ = ["Poisson", "Replicated", "Scheme", "Stages", "scheme_of"]

_SCHEMES = Memo(budget=0)


def scheme_of(survey: Survey, lonely_psu: str | None = None) -> Scheme:
    """The survey's scheme. `lonely_psu` overrides the design's rule for strata with one PSU."""
    design, sample = survey.design, survey.sample
    rule = lonely_psu or design.lonely_psu

    def build() -> Scheme:
        drawn = Poisson(sample) if design.sampling == "poisson" else Stages(sample, rule)
        return drawn if design.replicates is None else Replicated(drawn, design.replicates)

    return _SCHEMES.get(survey, rule, build)
