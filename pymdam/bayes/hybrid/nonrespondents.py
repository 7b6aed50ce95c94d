"""Unit nonrespondents under `Hybrid`: the respondents' models, with shifted intercepts."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Sequence

import numpy as np

from pymdam.bayes.regression import ConditionalModel, design_of
from pymdam.common.arrays import Floats, draw_levels, totals_by
from pymdam.common.events import Log
from pymdam.errors import MarginError, listing
from pymdam.survey.encoded_survey import Survey, imputed_targets
from pymdam.survey.margins.target import Target, cell_totals
from pymdam.units.feasibility import check_reach
from pymdam.units.sequential.intercept import match_intercepts
from pymdam.units.sequential.margin_sampling import MarginSampler


def single_targets(survey: Survey) -> dict[Hashable, Target]:
    """Each margin by its variable. An intercept can meet one margin of one variable."""
    targets: dict[Hashable, Target] = {}
    for target in imputed_targets(survey):
        if len(target.variables) > 1 or target.variables[0] in targets:
            raise MarginError(
                f"Hybrid takes one margin for each variable, and {listing(target.variables)} has a "
                "joint or a second one. Keep one margin of each, or use 'tilt' or Selection."
            )
        targets[target.variables[0]] = target
    return targets


def margin_samplers(
    survey: Survey, values: Floats, out_of_reach: str, rng: np.random.Generator
) -> dict[Hashable, MarginSampler]:
    """V for each margin, from completed respondents and random donors for the rest."""
    fetch, sources = survey.fetcher(values), np.arange(len(survey))
    check_reach(survey, fetch)
    check_reach(survey, fetch, as_totals=True)
    sources[survey.nonrespondents] = rng.choice(
        np.flatnonzero(survey.informative), len(survey.nonrespondents)
    )
    samplers = {}
    for name, target in single_targets(survey).items():
        levels = target.level_codes(survey.fetcher(values, sources))
        cells = target.groups(fetch) * len(target.levels) + levels
        samplers[name] = MarginSampler.prepare(survey, target, cells, out_of_reach)
    return samplers


def with_ancestors(
    names: Collection[Hashable], regressions: Sequence[ConditionalModel]
) -> set[Hashable]:
    """`names`, and every column that must have a value before their models can be used."""
    needed = set(names)
    for model in reversed(regressions):
        if model.role == "variable" and model.name in needed:
            needed.update(model.formula.names)
    return needed


def draw_nonrespondents(
    survey: Survey,
    values: Floats,
    model: ConditionalModel,
    parameters: Floats,
    sampler: MarginSampler | None,
    rng: np.random.Generator,
    log: Log,
) -> Floats:
    """One variable's values, given the earlier ones (Yang and Reiter 2025, appendix A)."""
    rows, weights = survey.nonrespondents, survey.sample.weights
    fetch = survey.fetcher(values, rows)
    predicted = model.predict(parameters, design_of(model.formula, fetch, len(rows), model.label))
    if sampler is None:
        return model.family.draw(*predicted, rng)
    target, groups = sampler.target, sampler.target.groups(fetch)
    responding = cell_totals(target, target.cells(survey.fetcher(values)), weights)
    available = totals_by(groups, weights[rows], len(target.sizes))
    supplies = sampler.supplies(responding, available, rng, log)
    codes = target.levels[:, 0]
    probabilities = np.maximum(model.family.probabilities(*predicted)[codes].T, 1e-100)
    for group in np.unique(groups):
        inside = groups == group
        probabilities[inside] = match_intercepts(
            probabilities[inside], weights[rows][inside], supplies[group]
        )
    return codes[draw_levels(probabilities, rng)].astype(float)
