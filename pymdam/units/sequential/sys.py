"""MDAM-sys: keep the respondents' odds ratios, and meet the drawn totals."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from pymdam.common.arrays import Floats, as_codes, combine_codes, first_rows, totals_by
from pymdam.common.events import Log
from pymdam.models.raking import fit_table
from pymdam.units.sequential.adj import adjusted_step
from pymdam.units.sequential.base import Sequential, Step

# The share of its row that an empty cell gets when the totals cannot be met without it. Any small
# value will do, since the fit scales it up to what the totals need.
_TRACE = 1e-4


@dataclass(frozen=True)
class Sys(Sequential):
    """MDAM-sys, from sections 3.2.2 and 3.2.3 of Xu and Reiter (2026).

    The first margin is imputed as by `Adj`. For each later one, the nonrespondents' table of
    it by all the earlier ones has the respondents' weighted odds ratios (3.3) and the drawn
    totals (3.5), which iterative proportional fitting solves.

    Parameters
    ----------
    models
        ``{variable: right-hand side}``. For the first margin, the working model as in `Adj`.
        For a later one, probabilities then vary within a row of the table, by (3.6).
    match, weighted_donors, out_of_reach
        As in `Adj`.

    References
    ----------
    Xu and Reiter (2026), Survey Methodology, June 2026.

    Examples
    --------
    >>> import pymdam as md
    >>> survey = md.demo_survey(500)
    >>> job = dict(margins=survey.margins, design=survey.design, nonrespondent="unit", m=2, seed=1)
    >>> method = md.Sys(weighted_donors=True)
    >>> md.impute(survey.data, **job, method=method, items="native").method
    'sys'
    """

    name: ClassVar[str] = "sys"

    def chances(self, step: Step, rng: np.random.Generator, log: Log) -> Floats:
        if not step.earlier:
            return adjusted_step(step, step.groups, step.supplies, step.rest, log)
        survey, count = step.survey, len(step.target.levels)
        fetch, groups = survey.fetcher(step.values), step.target.groups(survey.encoded)
        rows = combine_codes(groups, *(as_codes(fetch(name)) for name in step.earlier))
        row_groups, recipients = groups[first_rows(rows)], rows[survey.nonrespondents]
        table = totals_by(
            rows[step.donors] * count + step.levels,
            survey.sample.weights[step.donors],
            len(row_groups) * count,
        ).reshape(-1, count)
        masses = totals_by(recipients, step.weights, len(table))
        probabilities = np.zeros_like(table)
        for group in np.unique(step.groups):
            inside = row_groups == group
            probabilities[inside], traced = solve_system(
                table[inside], masses[inside], step.supplies[group]
            )
            if traced:
                log.note(
                    "units",
                    "empty odds ratio",
                    f"The respondents' table of {step.target.name!r} by the earlier margins has "
                    "empty cells, some of which nonrespondents had to fill.",
                    step.target.name,
                )
        if not step.custom:
            return probabilities[recipients]
        return adjusted_step(
            step, recipients, probabilities * masses[:, None], step.rest[row_groups], log
        )


def solve_system(table: Floats, masses: Floats, supplies: Floats) -> tuple[Floats, bool]:
    """The probabilities that solve (3.3) and (3.5), and whether empty cells were needed.

    `table` is the respondents' weight by row and level, and `masses` the nonrespondents' by
    row. A row without respondents borrows the odds of them all.
    """
    empty = table.sum(axis=1) == 0
    table = np.where(empty[:, None], table.sum(axis=0) + (not table.any()), table)
    probabilities, converged = fit_table(table, masses, supplies)
    if not converged:
        traces = _TRACE * table.sum(axis=1, keepdims=True)
        probabilities, _ = fit_table(np.where(table > 0, table, traces), masses, supplies)
    return probabilities, bool(not converged or masses[empty].any())
