"""The estimates that a report or a backtest is about."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import pandas as pd

from pymdam.diagnostics import complete_cases
from pymdam.diagnostics.labels import question
from pymdam.diagnostics.missingness import missingness_table
from pymdam.errors import OptionError, PymdamError, PymdamWarning
from pymdam.inference.estimates import Estimates
from pymdam.inference.pooling.result import Pooled
from pymdam.inference.pooling.rubin import check_several
from pymdam.running.parallel import with_progress
from pymdam.survey.result import Result

MOST_ESTIMATED = 40
MOST_PLOTS = 20
_MOST_LEVELS = 30


def requested(imputation: Estimates, given: Any) -> dict[str, Pooled]:
    """The tables, by title, that the first argument of `Imputation.backtest` stands for."""

    def table(one: Any) -> Any:
        if not callable(one):
            return one
        try:
            made = one(imputation)
        except PymdamError:
            raise
        except Exception as error:
            made = error
        if isinstance(made, Pooled):
            return made
        try:
            return imputation.analyse(one)
        except Exception as error:
            raise OptionError(
                "a function must make one table from an Imputation, or estimates and their "
                f"variances from a DataFrame. This gave {made!r:.200} for the first, and "
                f"{error!r:.200} for the second."
            ) from error

    check_several(len(imputation.result))
    if given is None:
        found = default_estimates(imputation, ranked(imputation.result)[1], None)[0]
    elif isinstance(given, Mapping):
        found = complete_cases.titled({title: table(one) for title, one in given.items()})
    else:
        listed = given if isinstance(given, list | tuple) else [given]
        found = complete_cases.titled([table(one) for one in listed])
    if not found:
        raise OptionError("there is no estimate. Name one, as in imp.backtest(imp.mean('age')).")
    return found


def ranked(result: Result) -> tuple[pd.DataFrame, list[Hashable]]:
    """The table of missing data, and its variables: those with the most missing answers first.

    Among a few variables the order is the file's, but for those with margins, which come last.
    """
    missing, survey = missingness_table(result), result.survey
    names = [name for name in survey.variables if name not in survey.table.hidden]
    if len(names) > MOST_PLOTS:
        missing = missing.sort_values("item_missing", ascending=False, kind="stable")
        return missing, [names[at] for at in missing.index]
    known = {name for target in survey.margins for name in target.variables}
    return missing, sorted(names, key=known.__contains__)


def default_estimates(
    imputation: Estimates, names: Sequence[Hashable], progress: bool | None
) -> tuple[dict[str, Pooled], list[str]]:
    """The means or proportions of the first variables, and what went wrong in making them."""
    result, found, problems = imputation.result, {}, []
    if len(result) == 1:
        return {}, []
    if len(names) > MOST_ESTIMATED:
        names = [n for n in names if len(result.survey.column(n).levels) <= _MOST_LEVELS]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PymdamWarning)
        for name in with_progress(names[:MOST_ESTIMATED], "Estimating", progress):
            try:
                pooled = complete_cases.default_estimate(imputation, name)
                label = question(result, name)
                found[f"{pooled.title}: {label}" if label else pooled.title] = pooled
            except PymdamError as error:
                problems.append(f"An estimate is left out: {error}")
    problems += [str(one.message) for one in caught if issubclass(one.category, PymdamWarning)]
    return found, problems
