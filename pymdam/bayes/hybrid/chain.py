"""Data augmentation row by row: the chain behind `Hybrid`, on respondents alone."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from pymdam.bayes.finishing import first_fill
from pymdam.bayes.mcmc.langevin import Langevin, is_refit_sweep
from pymdam.bayes.regression import ConditionalModel
from pymdam.common.arrays import Codes, Floats, draw_levels
from pymdam.survey.encoded_survey import Survey
from pymdam.survey.formulas.expressions import Fetch
from pymdam.survey.formulas.model_matrix import Factor

# A column of a model matrix: the product of numbers and of indicators of a factor's level.
Feature = tuple[tuple[Factor, int | None], ...]


@dataclass(frozen=True, eq=False)
class RowModel:
    """The variables' regressions in sequence, then those for their items."""

    survey: Survey
    regressions: Sequence[ConditionalModel]

    @property
    def members(self) -> list[Hashable]:
        return [model.name for model in self.regressions if model.role == "variable"]

    def start(self, rng: np.random.Generator, burn_in: int) -> RowChain:
        return RowChain(self, rng, burn_in)


@dataclass(frozen=True)
class _Incomplete:
    """An incomplete variable: its own model, the rows, and what changes when it does."""

    model: int
    rows: Codes
    features: dict[int, Feature]
    dependents: list[int]


class RowChain:
    """Alternates the parameters with each variable's missing items: (2.8) of Yang and Reiter.

    The models share one table of distinct `features`, so a changed value is coded once.
    """

    def __init__(self, model: RowModel, rng: np.random.Generator, burn_in: int) -> None:
        survey, rows = model.survey, model.survey.respondents
        self.models, self.rng, self.burn_in = model.regressions, rng, burn_in
        self.steps = [Langevin(one) for one in self.models]
        fetch = survey.fetcher(first_fill(survey, model.members, rng), rows)
        read = [name for one in self.models for name in (one.name, *one.formula.names)]
        self.columns = {name: fetch(name).copy() for name in read}
        missing = {name: np.isnan(survey.encoded(name)[rows]) for name in model.members}
        self.outcomes = [
            self.columns[one.name] if one.role == "variable" else missing[one.name] * 1.0
            for one in self.models
        ]
        numbers: dict[Feature, int] = {}
        self.used = [
            np.array([numbers.setdefault(parts, len(numbers)) for _, parts in one.formula.layout])
            for one in self.models
        ]
        self.counts = survey.informative[rows] * 1.0
        self.features = np.array(
            [_feature(f, self.columns.__getitem__, len(rows)) for f in numbers]
        )
        self.incomplete = [
            _Incomplete(
                own,
                np.flatnonzero(missing[name]),
                {number: f for f, number in numbers.items() if _reads(f, name)},
                [k for k, one in enumerate(self.models) if name in one.formula.names],
            )
            for own, name in enumerate(model.members)
            if missing[name].any()
        ]

    def sweep(self, number: int) -> dict[tuple[str, int], float]:
        accepted: dict[tuple[str, int], float] = {}
        for step, used, outcome in zip(self.steps, self.used, self.outcomes, strict=True):
            design = self.features[used]
            if is_refit_sweep(number, self.burn_in):
                step.refit(design, outcome, self.counts)
            else:
                step.terms = step.regression.terms(step.parameters, design, outcome)
            moved = step.update(design, outcome, self.counts, self.rng, number < self.burn_in)
            accepted[f"parameters of {step.regression.label}", 1] = moved
        for item in self.incomplete:
            model, features = self.models[item.model], self.features.take(item.rows, axis=1)
            if model.family.levels:
                values = self._draw_levels(item, features)
            else:
                values, share = self._move_numbers(item, features)
                accepted[f"values of {model.label}", len(item.rows)] = share
            self._recode(item, features, values)
            self.columns[model.name][item.rows] = values
            for row in item.features:
                self.features[row, item.rows] = features[row]
        return accepted

    def parameters(self) -> Floats:
        return np.concatenate([step.parameters for step in self.steps])

    def imputed(self) -> Floats:
        """The members' missing items, in the order of their models."""
        return np.concatenate(
            [[], *(self.outcomes[item.model][item.rows] for item in self.incomplete)]
        )

    def _draw_levels(self, item: _Incomplete, features: Floats) -> Floats:
        """A draw from the full conditional, (4.13)."""
        family, own = self.models[item.model].family, self._predict(item.model, features)
        logs = np.empty((family.levels, len(item.rows)))
        for level in range(family.levels):
            values = np.full(len(item.rows), float(level))
            logs[level] = family.log_density(*own, values) + self._support(item, features, values)
        return draw_levels(np.exp(logs - logs.max(axis=0)).T, self.rng).astype(float)

    def _move_numbers(self, item: _Incomplete, features: Floats) -> tuple[Floats, float]:
        """A Metropolis-Hastings step for each row, and the share that moved.

        The target is f(y) g(y), where f is the variable's own model and g the product of the
        models that use it. The proposal is f, so the ratio f(y') g(y') f(y) / f(y) g(y) f(y')
        is g(y') / g(y). Equation (4.14) leaves f(y') / f(y) in, which would sample from f² g.
        """
        current = self.outcomes[item.model][item.rows]
        own = self._predict(item.model, features)
        proposed = self.models[item.model].family.draw(*own, self.rng)
        log_ratios = self._support(item, features, proposed) - self._support(
            item, features, current
        )
        moved = log_ratios > -self.rng.standard_exponential(len(current))
        return np.where(moved, proposed, current), float(moved.mean())

    def _support(self, item: _Incomplete, features: Floats, values: Floats) -> Floats:
        """The log density of all that depends on the variable, if it took `values`."""
        self._recode(item, features, values)
        total = np.zeros(len(values))
        for k in item.dependents:
            outcome = self.outcomes[k].take(item.rows)
            total += self.models[k].family.log_density(*self._predict(k, features), outcome)
        return total

    def _predict(self, model: int, features: Floats) -> tuple[Floats, Floats]:
        design = features.take(self.used[model], axis=0)
        return self.models[model].predict(self.steps[model].parameters, design)

    def _recode(self, item: _Incomplete, features: Floats, values: Floats) -> None:
        changed = self.models[item.model].name

        def fetch(name: Hashable) -> Floats:
            return values if name == changed else self.columns[name][item.rows]

        for row, feature in item.features.items():
            features[row] = _feature(feature, fetch, len(values))


def _feature(feature: Feature, fetch: Fetch, rows: int) -> Floats:
    product = np.ones(rows)
    for factor, code in feature:
        values = factor.values(fetch, rows)
        product *= values if code is None else values == code
    return product


def _reads(feature: Feature, name: Hashable) -> bool:
    return any(column.name == name for factor, _ in feature for column in factor.columns)
