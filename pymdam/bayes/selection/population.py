"""The population that a selection model describes, as against the completed sample."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from pymdam.bayes.cell_counts import CellRegression
from pymdam.bayes.mcmc.chains import split_parameters
from pymdam.bayes.regression import ConditionalModel
from pymdam.bayes.selection.likelihood import Records
from pymdam.common.arrays import Floats
from pymdam.errors import EstimateError, listing
from pymdam.survey.result import Result
from pymdam.survey.roles import column_list

_CODE = "code of "
# For memory: the table is saved with the result, so one of many cells keeps fewer draws.
_MOST_DRAWS = 1000
_LEAST_DRAWS = 50
_MOST_NUMBERS = 2_000_000


def population_table(
    records: Records, regressions: Sequence[ConditionalModel], draws: Floats
) -> pd.DataFrame:
    """A row for each cell: its encoded values, then its share under some spaced draws."""
    grid = records.grid
    count = min(len(draws), _MOST_DRAWS, max(_MOST_NUMBERS // len(grid), _LEAST_DRAWS))
    spaced = draws[np.linspace(0, len(draws) - 1, count).astype(int)]
    logs = np.zeros((count, len(grid)))
    for model, own in zip(regressions, split_parameters(regressions, spaced), strict=True):
        if model.role == "variable":
            part = CellRegression.of(model, grid.columns, grid.fetch(model.name))
            logs += [
                part.spread(model.terms(p, part.design, part.outcome).log_density) for p in own
            ]
    shares = np.exp(logs) * records.profile_sizes[grid.owners] / len(records.rows)
    codes = pd.DataFrame({f"{_CODE}{name}": values for name, values in grid.columns.items()})
    return codes.join(pd.DataFrame(shares.T).add_prefix("draw "))


def model_proportion(
    result: Result, variable: Hashable, by: Sequence[Hashable] | str | None = None
) -> pd.DataFrame:
    """The posterior of a variable's shares in the population, under `Selection`'s regressions.

    These are the figures that Akande et al. (2021) report. The margins inform them directly,
    whereas the completed sample can move only as far as its missing values allow.

    Returns the `by` columns, then term, estimate (the posterior mean), se (its standard
    deviation), and ci_low and ci_high (the central 95%).
    """
    table, survey = result.tables.get("population"), result.survey
    if table is None:
        raise EstimateError(
            f"only Selection models the population's table, and this result is from "
            f"{result.method!r}. Use proportion for an estimate from the completed data."
        )
    (name,) = column_list(survey.table.data.columns, [variable], "variable")
    groups = column_list(survey.table.data.columns, by, "by")
    held = [n for n in survey.table.data.columns if f"{_CODE}{n}" in table]
    held = [n for n in held if survey.column(n).categorical]
    for wanted in (name, *groups):
        if wanted not in held or name in groups:
            raise EstimateError(
                f"the model has no shares of {name!r} by {listing(groups) or 'nothing'}. Use "
                f"different columns among {listing(held)}, or proportion."
            )
    keys = [table[f"{_CODE}{n}"].astype(int) for n in (*groups, name)]
    sums = table.filter(regex="^draw ").groupby(keys).sum()
    codes = sums.index.to_frame().to_numpy()
    shares = (sums / sums.groupby([0 * codes[:, 0], *codes.T[:-1]]).transform("sum")).to_numpy()
    labels = {n: [survey.column(n).levels[k] for k in codes[:, j]] for j, n in enumerate(groups)}
    terms = [f"{name}={survey.column(name).level_name(k)}" for k in codes[:, -1]]
    low, high = np.quantile(shares, [0.025, 0.975], axis=1)
    summary = {"term": terms, "estimate": shares.mean(axis=1), "se": shares.std(axis=1, ddof=1)}
    summary |= {"ci_low": low, "ci_high": high}
    return pd.concat([pd.DataFrame(labels, range(len(terms))), pd.DataFrame(summary)], axis=1)
