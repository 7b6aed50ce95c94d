"""What a study estimates: its truth in the population, and its estimate from an imputation."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, cast

import numpy as np
import pandas as pd

from pymdam.common.arrays import Bools, Codes, Floats
from pymdam.errors import EstimateError, OptionError, listing
from pymdam.imputation import Imputation
from pymdam.inference.analysis import Analysis, VarianceMode
from pymdam.inference.design.schemes import scheme_of
from pymdam.inference.domains import Variable
from pymdam.inference.pooling.result import Pooled
from pymdam.inference.pooling.rubin import RubinDraws
from pymdam.inference.statistics.base import Estimator, Influence, Statistic
from pymdam.studies.columns import evaluate
from pymdam.survey.encoded_survey import Table
from pymdam.survey.result import Result

FIGURES = ("estimate", "se", "ci_low", "ci_high", "within", "between")
_BLOCK = 30_000


@dataclass(frozen=True)
class _Sum:
    value: str
    where: str | None = None


class Total(_Sum):
    """A population total.

    Parameters
    ----------
    value
        A column or an expression.
    where
        A condition for the domain. Default: everybody.

    Examples
    --------
    >>> from pymdam import studies
    >>> estimand = studies.Total("income", where="age > 64")
    """


class Mean(_Sum):
    """A population mean.

    Parameters
    ----------
    value
        A column or an expression.
    where
        A condition for the domain. Default: everybody.

    Examples
    --------
    >>> from pymdam import studies
    >>> estimand = studies.Mean("log(income)")
    """


class Share(_Sum):
    """The share of the population that meets a condition.

    Parameters
    ----------
    value
        The condition.
    where
        A condition for the domain. Default: everybody.

    Examples
    --------
    >>> from pymdam import studies
    >>> estimand = studies.Share("voted == 1", where="age < 30")
    """


@dataclass(frozen=True)
class Custom:
    """Any other estimate, such as a quantile or a coefficient.

    Parameters
    ----------
    estimate
        A function from an `Imputation` to a `Pooled`.
    truth
        A number, or a function of the population.
    term
        The row to take, if the `Pooled` has several.

    Examples
    --------
    >>> from pymdam import studies
    >>> median = studies.Custom(lambda imp: imp.quantile("income"), lambda all: all.income.median())
    """

    estimate: Callable[[Imputation], Pooled]
    truth: float | Callable[[pd.DataFrame], float]
    term: str | None = None


Estimand = Total | Mean | Share | Custom


def true_values(
    estimands: Mapping[str, Estimand], population: pd.DataFrame, visible: Sequence[Hashable]
) -> pd.Series:
    """Each estimand's value in the population, of which the methods see the `visible` columns."""
    truths = dict.fromkeys(estimands, np.nan)
    for name, estimand in estimands.items():
        if not isinstance(estimand, Estimand):
            raise OptionError(
                f"the estimand {name!r} must be a Total, Mean, Share or Custom, not {estimand!r}."
            )
        if isinstance(estimand, Custom):
            truth = estimand.truth
            truths[name] = float(truth(population) if callable(truth) else truth)
    if sums := _sums_among(estimands):
        table = Table(population[list(dict.fromkeys(visible))], population.attrs)
        truths |= zip(sums, _population_sums(list(sums.values()), table), strict=True)
    if undefined := [name for name, truth in truths.items() if not np.isfinite(truth)]:
        raise EstimateError(f"{listing(undefined)} is undefined in the population. Check where.")
    return pd.Series(truths, name="truth")


def estimate_all(
    estimands: Mapping[str, Estimand], result: Result, calibrate: bool | None = None
) -> pd.DataFrame:
    """A row of `FIGURES` for each estimand. Totals, means and shares are made in one pass."""
    result = result if calibrate is None else replace(result, calibrate=calibrate)
    sums = _sums_among(estimands)
    rows = dict(zip(sums, figures_of(_pool(sums, result)), strict=True)) if sums else {}
    for name, one in estimands.items():
        if isinstance(one, Custom):
            rows[name] = _term(name, one.estimate(Imputation(result)), one.term)
    return pd.DataFrame([rows[name] for name in estimands], list(estimands), list(FIGURES))


def sums_of(sums: Mapping[str, _Sum], calibrate: bool | None, imputation: Imputation) -> Pooled:
    """Totals, means and shares in one table, as a statistic for `bootstrap`."""
    result = imputation.result
    result = result if calibrate is None else replace(result, calibrate=calibrate)
    return _pool(sums, result, imputation._variance_mode)


class _Sums(Statistic):
    """Totals and means side by side, each over a domain of its own."""

    def __init__(self, sums: Sequence[_Sum], read: Callable[[str], Floats], rows: int) -> None:
        self.values, self.inside = np.empty((2, len(sums), rows))
        self.means: Bools = np.array([not isinstance(one, Total) for one in sums])
        for j, one in enumerate(sums):
            values = read(one.value)
            inside = ~np.isnan(values)
            if not inside.all():
                values = np.nan_to_num(values)
            if one.where is not None:
                inside &= read(one.where) == 1
            self.inside[j] = inside
            np.multiply(values, self.inside[j], out=self.values[j])

    def estimate(self, weights: Floats) -> Floats:
        return self.values @ weights / self._sizes(weights)

    def influence(self, weights: Floats, estimates: Floats) -> Influence:
        residuals = self.inside * (-np.nan_to_num(estimates) * self.means)[:, None]
        residuals += self.values
        residuals *= np.nan_to_num(1 / self._sizes(weights))[:, None]
        return Influence(residuals.T)

    def _sizes(self, weights: Floats) -> Floats:
        sizes = np.where(self.means, self.inside @ weights, 1.0)
        return np.where(sizes > 0, sizes, np.nan)


def _sums_among(estimands: Mapping[str, Estimand]) -> dict[str, _Sum]:
    return {name: one for name, one in estimands.items() if isinstance(one, _Sum)}


def _population_sums(sums: Sequence[_Sum], table: Table) -> Floats:
    """Block by block, as a population can have millions of rows."""
    conditions = [one.where for one in sums if one.where is not None]
    conditions += [one.value for one in sums if isinstance(one, Share)]
    totals, sizes = np.zeros((2, len(sums)))
    for start in range(0, len(table.data), _BLOCK):
        rows = slice(start, min(start + _BLOCK, len(table.data)))
        read = cache(partial(evaluate, data=table, rows=rows))
        for text in dict.fromkeys(conditions):
            if not np.all((read(text) == 0) | (read(text) == 1)):
                raise OptionError(
                    f"{text!r} must be a condition that is true or false for everyone, as in "
                    "'age >= 18', to define a share or a domain."
                )
        block = _Sums(sums, read, rows.stop - start)
        totals += block.values.sum(axis=1)
        sizes += block.inside.sum(axis=1)
    return totals / np.where(block.means, np.where(sizes > 0, sizes, np.nan), 1.0)


def _pool(sums: Mapping[str, _Sum], result: Result, mode: VarianceMode = "rubin") -> Pooled:
    variable, everyone = cache(partial(Variable, result)), np.ones(len(result.survey), dtype=bool)
    sizes = []

    def bind(i: int, domains: Codes, count: int, first: int) -> tuple[Statistic, Codes]:
        read = cache(lambda text: variable(text).numbers(i, everyone))
        statistic = _Sums(list(sums.values()), read, len(everyone))
        outside = ((row == 0).astype(np.intp) for row in statistic.inside)
        scheme, weights = scheme_of(result.design(i)), result.weights(i)
        sizes.append(
            [[scheme.df(c, 1)[0], *scheme.effective_sizes(weights, c, 1)] for c in outside]
        )
        return statistic, domains

    shares = np.array(
        [not isinstance(one, Total) and variable(one.value).is_binary for one in sums.values()]
    )
    estimator = Estimator(_Sums, {}, list(sums), list(sums), bind)
    pooled = Analysis(result, mode).pool([estimator], "every estimand", proportions=shares)
    # Each estimand has the sizes and degrees of freedom of its own domain, as it would on its own.
    design, members, kish, allowed = np.mean(sizes, axis=0)[:, :, 0].T
    if pooled.support is not None:
        means = ~shares & [not isinstance(one, Total) for one in sums.values()]
        unequal = allowed < members - 1 - 1e-6
        allowed = np.minimum(allowed, np.where(means & unequal, pooled.support.residual_df, np.inf))
    draws = replace(cast(RubinDraws, pooled.draws), df_complete=np.minimum(design, allowed))
    support = pooled.support and replace(pooled.support, members=members, kish=kish)
    return replace(pooled, draws=draws, support=support)


def figures_of(pooled: Pooled) -> Floats:
    """A row of `FIGURES` for each estimate."""
    return np.column_stack([getattr(pooled, figure) for figure in FIGURES])


def _term(name: str, pooled: Any, term: str | None) -> Floats:
    if not isinstance(pooled, Pooled):
        raise OptionError(f"the estimand {name!r} must give a Pooled, not {pooled!r:.80}.")
    terms = list(pooled.terms.names)
    rows = [row for row, own in enumerate(terms) if term in (None, own)]
    if len(rows) != 1:
        raise OptionError(
            f"the estimand {name!r} must give one row, and gives {listing(terms)}. "
            "Choose one with term, and a domain with where."
        )
    return figures_of(pooled)[rows[0]]
