"""Whether the item models distort an estimate: the backtest of the items alone."""

from __future__ import annotations

import itertools
import math

import numpy as np
import pandas as pd

from pymdam.common.arrays import Floats
from pymdam.diagnostics.backtest.rounds import Rehearsal, why_items_unchecked
from pymdam.diagnostics.backtest.trial import Trial
from pymdam.errors import OptionError
from pymdam.inference.pooling.result import Pooled
from pymdam.survey.result import Result

_ROUNDS = 20
_SIGNIFICANT = 0.05
# In standard errors of the estimate. A bias this large takes under a point off its coverage.
_MATERIAL = 0.25


def check_fit(result: Result, pooled: object) -> tuple[pd.DataFrame, list[str]]:
    """The table of `Imputation.check_fit`, and its warnings."""
    if not isinstance(pooled, Pooled) or pooled.origin is None:
        raise OptionError(
            "check_fit needs a table from one of the estimators, as in "
            f"imp.check_fit(imp.mean('age')), and not this {type(pooled).__name__}."
        )
    if reason := why_items_unchecked(result):
        raise OptionError(f"the fit cannot be checked: {reason}.")
    rehearsal = Rehearsal(result)
    bias: Floats
    p_value: Floats
    trial, bias, p_value = (
        Trial(pooled, rehearsal, False),
        np.zeros(len(pooled)),
        np.ones(len(pooled)),
    )
    if trial.failure:
        raise OptionError(f"the table {pooled.title!r} cannot be made again: {trial.failure}")
    trial.check_source()
    if trial.suspects:
        for one in itertools.islice(rehearsal.rounds(False, math.inf), _ROUNDS):
            trial.add(one)
        bias, p_value = trial.verdict().bias, trial.verdict().p_value
    table = pooled.tidy()
    table = table.iloc[:, : table.columns.get_loc("se") + 1].assign(
        distortion=bias * pooled.se,
        distortion_in_se=bias,
        p_value=p_value,
        item_model=[str(trial.culprit(row)) for row in range(len(pooled))],
        flagged=(p_value < _SIGNIFICANT) & (np.abs(bias) >= _MATERIAL),
    )
    return table, [*rehearsal.limits, *_warning(pooled, table)]


def _warning(pooled: Pooled, table: pd.DataFrame) -> list[str]:
    """What to say of the rows that stay flagged once their number is allowed for, if any do."""
    clear = table["flagged"] & (table["p_value"] * len(table) < _SIGNIFICANT)
    if not clear.any():
        return []
    j = table["distortion_in_se"][clear].abs().idxmax()
    term, row = (
        ", ".join(filter(None, (pooled.terms.names[j], pooled.terms.domain(j)))),
        table.loc[j],
    )
    return [
        f"The item models distort {pooled.title!r}: the model for {row['item_model']!r} moves "
        f"{term!r} by about {row['distortion_in_se']:+.1f} standard errors. Impute again with that "
        "analysis's formula in Items(analyses=[...]), or with terms='adaptive'."
    ]
