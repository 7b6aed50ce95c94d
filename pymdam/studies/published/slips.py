"""Slips in Yang and Reiter's scripts, as switches for their study. No method has them."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pymdam.bayes.hybrid import Hybrid
from pymdam.bayes.regression import ConditionalModel
from pymdam.bayes.specification import Specification
from pymdam.common.arrays import Floats
from pymdam.items.options import as_items
from pymdam.models.families import NormalFamily
from pymdam.studies.arms import Arm, Draw
from pymdam.studies.estimands import Estimand, estimate_all
from pymdam.studies.sampling import WEIGHT

SLIPS = {
    "marginal-variance": "MH, MB and IH draw numbers with their marginal variance, where the "
    "residual one belongs",
    "one-sd": "the first margin's standard deviation serves both margins",
    "numeric-items": "MMH gives mice binary variables as numbers, with the response indicators",
}


def with_slips(
    arm: Arm, slips: Collection[str], estimands: dict[str, Estimand]
) -> Arm | _WithOneSd:
    """An arm of the paper's study as its script runs it."""
    if isinstance(arm.method, Hybrid):
        if "marginal-variance" in slips:
            arm = replace(arm, method=_WithMarginalVariance(**vars(arm.method)))
    elif "numeric-items" in slips:
        arm = replace(arm, items=replace(as_items(arm.items), methods="pmm", indicators=True))
    return _WithOneSd(arm, estimands) if "one-sd" in slips else arm


@dataclass(frozen=True)
class _WithOneSd:
    arm: Arm
    estimands: dict[str, Estimand]

    def __call__(self, draw: Draw) -> pd.DataFrame:
        first, absent = draw.margins[0], draw.nonrespondent
        values, weights = draw.full[first.variable] * 1.0, draw.full[WEIGHT]
        # The scripts' Poisson variance has nonrespondents imputed as if they were respondents.
        values = values.mask(absent, values[~absent].mean())
        rest = sum(first.values.values()) - weights[~absent].sum()
        weights = weights.mask(absent, rest / absent.sum())
        sd = float(np.sqrt((weights * (weights - 1)) @ values))
        margins = [replace(margin, sd=sd) for margin in draw.margins]
        result = draw.result(replace(self.arm, options={"margins": margins}))
        return estimate_all(self.estimands, result)


@dataclass(frozen=True)
class _TooWide(NormalFamily):
    """Fitted as usual, but draws with the `marginal` standard deviation of the answers."""

    marginal: float = 1.0

    def log_density(self, predictors: Floats, extras: Floats, outcome: Floats) -> Floats:
        return super().log_density(predictors, self._widened(extras), outcome)

    def draw(self, predictors: Floats, extras: Floats, rng: np.random.Generator) -> Floats:
        return super().draw(predictors, self._widened(extras), rng)

    def _widened(self, extras: Floats) -> Floats:
        return np.full_like(extras, np.log(self.marginal))


@dataclass(frozen=True, kw_only=True)
class _WithMarginalVariance(Hybrid):
    def _regressions(
        self, specification: Specification, rng: np.random.Generator
    ) -> list[ConditionalModel]:
        survey, models = specification.survey, super()._regressions(specification, rng)
        for k, model in enumerate(models):
            if isinstance(model.family, NormalFamily):
                marginal = float(np.nanstd(survey.encoded(model.name), ddof=1))
                models[k] = replace(model, family=_TooWide(marginal=marginal))
        return models
