"""Predictions, predictive margins and average marginal effects.

Each is a contrast of means of the model's predictions, in scenarios where some predictors are set
or moved for everyone. Its variance allows for the coefficients, for the other predictors' being
sampled, and for the covariance of the two (Graubard and Korn 1999).
"""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from pymdam.common.arrays import Codes, Floats
from pymdam.common.limits import check_limit
from pymdam.errors import OptionError, did_you_mean, listing
from pymdam.inference.domains import Variable, as_list, fetcher
from pymdam.inference.regression.families import Cases
from pymdam.inference.regression.fit import DomainFit, SurveyModel
from pymdam.inference.regression.model import FormulaModel, FromModel, source_of
from pymdam.inference.statistics.base import Estimator, Influence, Statistic
from pymdam.survey.columns import find_column, level_key, level_text

# For a derivative, in standard deviations of the predictor.
_STEP = 1e-4
_ESTIMABLE = 1e-7
_MOST_LEVELS = 30


@dataclass(frozen=True)
class Scenario:
    """The encoded values at which predictors are `set`, and the steps by which they are `moved`."""

    set: Mapping[Hashable, float] = field(default_factory=dict)
    moved: Mapping[Hashable, float] = field(default_factory=dict)


def predictions(model: FormulaModel, at: Any) -> Estimator:
    """The mean prediction at each row of `at`, or at each combination of the columns named."""
    if isinstance(at, Mapping):
        try:
            at = pd.DataFrame(at, index=[0] if all(map(np.isscalar, at.values())) else None)
        except ValueError:
            raise OptionError("the lists of values to predict at must have one length.") from None
    if isinstance(at, pd.DataFrame):
        # A table of new data may hold other columns too, such as the outcome.
        used = [
            name
            for name in at
            if str(name).casefold() in map(str.casefold, map(str, _read_by(model)))
        ]
        given = used or list(at)
        names, rows = (
            [_predictor(model, name) for name in given],
            at[given].to_numpy(dtype=object).tolist(),
        )
    else:
        names = [_predictor(model, name) for name in as_list(model.result, at)]
        rows = list(itertools.product(*(_levels(model, name) for name in names)))
    if not rows:
        raise OptionError("there is no row of values to predict at. Give at least one.")
    scenarios = [
        Scenario({n: _encoded(model, n, v) for n, v in zip(names, row, strict=True)})
        for row in rows
    ]
    titles = [
        [
            ", ".join(f"{n}={_shown(model, n, v, labels)}" for n, v in one.set.items()) or "mean"
            for one in scenarios
        ]
        for labels in (False, True)
    ]
    estimator = _estimator(model, scenarios, np.eye(len(scenarios)), titles[0], titles[1])
    return replace(estimator, shares=model.kind not in ("gaussian", "poisson"))


def effects(model: FormulaModel, variables: Any) -> Estimator:
    """Each level less the first, or the mean derivative in a number."""
    wanted = [_predictor(model, name) for name in as_list(model.result, variables)]
    scenarios, contrasts = [], []
    names: list[str] = []
    labelled: list[str] = []
    for name in wanted or dict.fromkeys(map(source_of, model.formula.columns)):
        if (
            not any(f.levels and source_of(f.levels) == name for f in model.factors)
            and not model.result.survey.column(name).categorical
        ):
            step = _STEP * (float(np.nanstd(model.result.values(name, 0))) or 1.0)
            scenarios += [Scenario(moved={name: step}), Scenario(moved={name: -step})]
            contrasts.append((len(scenarios) - 2, len(scenarios) - 1, 1 / (2 * step)))
            names, labelled = [*names, str(name)], [*labelled, str(name)]
            continue
        codes, base = (
            [_encoded(model, name, level) for level in _levels(model, name)],
            len(scenarios),
        )
        scenarios += [Scenario({name: code}) for code in codes]
        contrasts += [(base + k, base, 1.0) for k in range(1, len(codes))]
        for texts, labels in ((names, False), (labelled, True)):
            first, *others = (_shown(model, name, code, labels) for code in codes)
            texts += [f"{name}: {other} - {first}" for other in others]
    if not contrasts:
        raise OptionError(f"{model.text!r} has no predictor that varies, and so no effect.")
    each = np.eye(len(scenarios))
    matrix = np.array([(each[a] - each[b]) * factor for a, b, factor in contrasts])
    return _estimator(model, scenarios, matrix, names, labelled)


class PredictiveMargins(FromModel):
    """`contrasts` of the mean predictions under each scenario's matrix and offset."""

    interval = "logit"

    def __init__(
        self,
        model: SurveyModel,
        scenarios: Sequence[tuple[Floats, Floats]],
        contrasts: Floats,
        outcomes: int,
    ) -> None:
        self.model, self.scenarios, self.contrasts = model, scenarios, contrasts
        self._width = len(contrasts) * outcomes

    def estimate(self, weights: Floats) -> Floats:
        found = np.full((self.model.count, self._width), np.nan)
        for row, fit in zip(found, self.model.fits(weights), strict=True):
            if fit is not None:
                row[:] = self._in_domain(fit, weights)[0]
        return found.ravel()

    def influence(self, weights: Floats, estimates: Floats) -> Influence:
        values = np.zeros((len(weights), self._width))
        for fit in filter(None, self.model.fits(weights)):
            values[fit.rows] = self._in_domain(fit, weights)[1]
        return Influence.in_cells(self.model.domains, self.model.count, values)

    def _in_domain(self, fit: DomainFit, weights: Floats) -> tuple[Floats, Floats]:
        rows, size = fit.rows, weights[fit.rows].sum()
        shares, means, influences, known = weights[rows] / size, [], [], []
        for matrix, offset in self.scenarios:
            x = np.nan_to_num(matrix[rows])
            each, gradient = self.model.family.predictions(
                fit.point, Cases(x, shares, offset[rows], shares)
            )
            means.append(shares @ each)
            influences.append((each - means[-1]) / size + fit.influence @ gradient.T)
            aliased = np.abs(x @ fit.aliases) > _ESTIMABLE * (1 + np.abs(x) @ np.abs(fit.aliases))
            known.append(np.isfinite(matrix[rows]).all() and not aliased.any())
        unknown = (self.contrasts[:, ~np.array(known)] != 0).any(axis=1)
        estimates = np.where(unknown[:, None], np.nan, self.contrasts @ np.array(means))
        influence = np.einsum("cs,sik->ick", self.contrasts, np.array(influences))
        return estimates.ravel(), influence.reshape(len(rows), -1)


def _estimator(
    model: FormulaModel,
    scenarios: Sequence[Scenario],
    contrasts: Floats,
    names: list[str],
    labelled: list[str],
) -> Estimator:
    size = 8 * len(model.result.survey) * len(model.names) * len(scenarios)
    check_limit("bytes", 3 * size, "the table of predictions", "Ask for fewer.")

    def bind(i: int, domains: Codes, count: int, first: int) -> tuple[Statistic, Codes]:
        fitted, domains = model.bind(i, domains, count, first)
        read, inputs = fetcher(model.result, i), []
        for one in scenarios:

            def altered(name: Hashable, one: Scenario = one) -> Floats:
                if name in one.set:
                    return np.full(len(domains), one.set[name])
                return read(name) + one.moved.get(name, 0.0)

            values, offset = model.factor_values(altered)
            with np.errstate(all="ignore"):
                inputs.append((model.matrix(values, domains, count, first), offset))
        return PredictiveMargins(fitted, inputs, contrasts, max(len(model.outcomes), 1)), domains

    def by_outcome(texts: list[str], labels: bool) -> list[str]:
        levels = [f"{model.response.label}={level}" for level in model.outcome_names(labels)]
        return [f"{text}: {level}" for text in texts for level in levels] or texts

    shown = by_outcome(names, False), by_outcome(labelled, True)
    inputs = {"model": model, "contrasts": contrasts}
    return Estimator(PredictiveMargins, inputs, *shown, bind, parameters=model.parameters)


def _read_by(model: FormulaModel) -> list[Hashable]:
    offset = () if model.offset is None else model.offset.names
    return list(dict.fromkeys([*map(source_of, model.formula.columns), *offset]))


def _predictor(model: FormulaModel, name: Hashable) -> Hashable:
    return find_column(_read_by(model), name, f"predictions from {model.text!r}")


def _levels(model: FormulaModel, name: Hashable) -> list[Any]:
    """A predictor's levels, as far as the domains have them."""
    for factor, codes in model.codings[-1].levels.items():
        if factor.levels and source_of(factor.levels) == name:
            return [
                _Code(c)
                if model.result.survey.column(name).categorical
                else factor.levels.levels[c]
                for c in codes
            ]
    variable = Variable(model.result, name)
    if variable.levels is variable.column:
        return list(map(_Code, range(len(variable.levels.levels))))
    if len(variable.levels.levels) > _MOST_LEVELS:
        raise OptionError(
            f"{name!r} is a number. Give the values to predict at, as {{{name!r}: [1, 2]}}."
        )
    return list(variable.levels.levels)


class _Code(int):
    """A level that is encoded already."""


def _encoded(model: FormulaModel, name: Hashable, value: Any) -> float:
    column = model.result.survey.column(name)
    if isinstance(value, _Code):
        return float(value)
    found = column.code(value) if column.categorical else level_key(value)
    if not isinstance(found, int | float) or pd.isna(value):
        raise OptionError(
            f"{name!r} cannot be set to {value!r}. Give "
            + (f"one of {listing(column.levels)}." if column.categorical else "a number.")
            + did_you_mean(value, column.levels)
        )
    return float(found)


def _shown(model: FormulaModel, name: Hashable, value: float, labels: bool) -> str:
    column = model.result.survey.column(name)
    return column.level_name(int(value), labels) if column.categorical else level_text(value)
