"""Keep imputed items out of the cells that a margin says are empty."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from pymdam.common.arrays import Codes, Floats
from pymdam.common.events import Log
from pymdam.errors import MarginError
from pymdam.models.donors import draw_donors, find_classes
from pymdam.survey.encoded_survey import Survey, imputed_targets
from pymdam.survey.formulas.expressions import Expression
from pymdam.survey.margins.target import Target


def leave_empty_cells(survey: Survey, values: Floats, rng: np.random.Generator, log: Log) -> Codes:
    """Draw again the margin items of respondents who were imputed into an empty cell.

    Item models know nothing of the margins, so they can give a combination that a joint
    margin omits, or a level that has no share in the respondent's group. Such a respondent
    takes those items from one who agrees on the rest. Returns the rows that changed.
    """
    changed = [np.empty(0, dtype=np.intp)]
    for target in imputed_targets(survey):
        combinations = np.prod([len(column.levels) for column in target.columns])
        if len(target.levels) < combinations or not target.shares.all():
            changed.append(_redraw(survey, replace(target, per_household=False), values, rng))
            if changed[-1].size:
                message = (
                    f"Some imputed items fell in cells where the margin for {target.name!r} is 0, "
                    "and were drawn again from similar respondents."
                )
                log.note("items", "empty cell", message, target.name)
    return np.unique(np.concatenate(changed))


def _redraw(survey: Survey, target: Target, values: Floats, rng: np.random.Generator) -> Codes:
    fetch = survey.fetcher(values)
    allowed = np.append(target.shares.ravel() > 0, False)[target.cells(fetch)]
    answered = ~np.isnan([fetch(name) for name in target.variables]).any(axis=0)
    pool = np.flatnonzero(allowed & survey.informative)
    wrong = np.flatnonzero(~allowed & answered & ~survey.nonrespondent)
    reported = np.array([~np.isnan(survey.encoded(name)[wrong]) for name in target.variables])
    for pattern in np.unique(reported, axis=1).T:
        rows = wrong[(pattern == reported.T).all(axis=1)]
        kept = [name for name, seen in zip(target.variables, pattern, strict=True) if seen]
        classes = find_classes([target.groups(fetch), *map(fetch, kept)], pool, rows)
        if classes.agreed.min() <= len(kept):
            raise MarginError(
                f"some respondents' answers fit no cell of the margin for {target.name!r} that "
                "has a share and was reported. Add the cell to the margin, or merge levels."
            )
        donors = pool[draw_donors(classes.of_donors, classes.of_recipients, None, rng)]
        for name in _with_inputs(survey, [n for n in target.variables if n not in kept]):
            taken = np.isnan(survey.encoded(name)[rows]) & ~survey.table.not_applicable(name)[rows]
            values[rows[taken], survey.positions[name]] = fetch(name)[donors[taken]]
    return wrong


def _with_inputs(survey: Survey, names: Sequence[Hashable]) -> list[Hashable]:
    """`names`, and the variables from which they are computed."""
    found = list(names)
    for name in found:
        if name in survey.computed:
            read = Expression(survey.computed[name], survey.column, texts=True).names
            found += [other for other in read if other in survey.positions and other not in found]
    return found
