"""Predictions, predictive margins and average marginal effects.

Each is a contrast of means of the model's predictions, in scenarios where some predictors are set
or moved for everyone. Its variance allows for the coefficients, for the other predictors' being
sampled, and for the covariance of the two (Graubard and Korn 1999).
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Hashable, Mapping, Sequence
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
from pymdam.survey.columns import HOUSEHOLD, find_column, level_key, level_text

# The step of a central difference, in standard deviations of the predictor. Its error goes as the
# step squared, and that of rounding as 1e-16 over the step: both are then under 1e-8.
_STEP = 1e-4
# A row is estimable if it is orthogonal to the aliases, to about half of a float's digits.
_ESTIMABLE = 1e-7
# A number with more values than this is not taken for levels: the user is asked where to predict.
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
        read = {str(name).casefold() for name in _read_by(model)}
        given = [name for name in at if str(name).casefold() in read] or list(at)
        names = [_predictor(model, name) for name in given]
        rows = [
            tuple(_encoded(model, name, value) for name, value in zip(names, row, strict=True))
            for row in at[given].to_numpy(dtype=object).tolist()
        ]
    else:
        names = [_predictor(model, name) for name in as_list(model.result, at)]
        rows = list(itertools.product(*(_levels(model, name) for name in names)))
    if not rows:
        raise OptionError("there is no row of values to predict at. Give at least one.")
    scenarios = [Scenario(dict(zip(names, row, strict=True))) for row in rows]

    def term(k: int, labels: bool) -> str:
        pairs = scenarios[k].set.items()
        return ", ".join(f"{n}={_shown(model, n, v, labels)}" for n, v in pairs) or "mean"

    estimator = _estimator(model, scenarios, np.eye(len(scenarios)), term)
    return replace(estimator, shares=model.kind not in ("gaussian", "poisson"))


def effects(model: FormulaModel, variables: Any) -> Estimator:
    """Each level less the first, or the mean derivative in a number."""
    wanted = [_predictor(model, name) for name in as_list(model.result, variables)]
    factors = [source_of(factor.levels) for factor in model.factors if factor.levels]
    scenarios: list[Scenario] = []
    contrasts = []  # the predictor, a scenario, the one taken from it, and the distance between
    read = dict.fromkeys(map(source_of, model.formula.columns))
    for name in wanted or [name for name in read if name != HOUSEHOLD]:
        base = len(scenarios)
        if name in factors or model.result.survey.column(name).categorical:
            scenarios += [Scenario({name: level}) for level in _levels(model, name)]
            contrasts += [(name, k, base, 1.0) for k in range(base + 1, len(scenarios))]
        else:
            step = _STEP * (float(np.nanstd(model.result.values(name, 0))) or 1.0)
            scenarios += [Scenario(moved={name: step}), Scenario(moved={name: -step})]
            contrasts.append((name, base, base + 1, 2 * step))
    if not contrasts:
        raise OptionError(f"{model.text!r} has no predictor that varies, and so no effect.")

    def term(k: int, labels: bool) -> str:
        name, *pair, _ = contrasts[k]
        shown = [_shown(model, name, v, labels) for j in pair for v in scenarios[j].set.values()]
        return f"{name}: {' - '.join(shown)}" if shown else str(name)

    each = np.eye(len(scenarios))
    matrix = np.array([(each[a] - each[b]) / distance for _, a, b, distance in contrasts])
    return _estimator(model, scenarios, matrix, term)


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
        """The contrasts, and each unit's influence on them.

        1. A scenario's margin is the weighted mean of the units' predictions.
        2. A unit moves it by ``(prediction - margin) / sum(w)``, and through the coefficients.
        3. A contrast is NaN if a scenario has a row that the data cannot predict.
        """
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
    term: Callable[[int, bool], str],
) -> Estimator:
    """`term` names a contrast by its number, with or without value labels."""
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

    def names(labels: bool) -> list[str]:
        levels = [f": {model.response.label}={level}" for level in model.outcome_names(labels)]
        return [term(k, labels) + level for k in range(len(contrasts)) for level in levels or [""]]

    inputs, shown = {"model": model, "contrasts": contrasts}, (names(False), names(True))
    return Estimator(PredictiveMargins, inputs, *shown, bind, parameters=model.parameters)


def _read_by(model: FormulaModel) -> list[Hashable]:
    offset = () if model.offset is None else model.offset.names
    return list(dict.fromkeys([*map(source_of, model.formula.columns), *offset]))


def _predictor(model: FormulaModel, name: Hashable) -> Hashable:
    return find_column(_read_by(model), name, f"predictions from {model.text!r}")


def _levels(model: FormulaModel, name: Hashable) -> list[float]:
    """A predictor's levels as they are encoded, as far as the domains have them."""
    categorical = model.result.survey.column(name).categorical
    for factor, codes in model.codings[-1].levels.items():
        if factor.levels and source_of(factor.levels) == name:
            return [float(c if categorical else factor.levels.levels[c]) for c in codes]
    levels = Variable(model.result, name).levels.levels
    if not categorical and len(levels) > _MOST_LEVELS:
        raise OptionError(
            f"{name!r} is a number. Give the values to predict at, as {{{name!r}: [1, 2]}}."
        )
    return list(map(float, range(len(levels)) if categorical else levels))


def _encoded(model: FormulaModel, name: Hashable, value: Any) -> float:
    column = model.result.survey.column(name)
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
