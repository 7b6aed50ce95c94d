"""Variables with one value for each group, such as a household's income."""

from __future__ import annotations

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from pymdam.common.arrays import Codes, Floats, combine_codes, first_rows
from pymdam.common.events import Log
from pymdam.errors import MarginWarning, counted, listing
from pymdam.items.plan.workspace import Workspace
from pymdam.items.rules.declared import EditRule
from pymdam.survey.columns import find_column
from pymdam.survey.encoded_survey import Survey


def group_codes(survey: Survey, column: Hashable) -> Codes:
    """Each row's group. A row without one is a group of its own."""
    data = survey.table.data
    codes = pd.factorize(data[find_column(data.columns, column, "within")])[0]
    return combine_codes(np.where(codes < 0, len(codes) + np.arange(len(codes)), codes))


def share_reports(
    space: Workspace,
    within: Mapping[Hashable, Hashable],
    rules: Mapping[Hashable, EditRule],
    log: Log,
) -> None:
    """Fill each missing item with what another member of its group reported."""
    survey = space.survey
    for name, column in within.items():
        groups = space.groups[name] = combine_codes(group_codes(survey, column)[survey.respondents])
        held, rows = space.observed[name].copy(), space.missing_rows[name]
        reported = np.flatnonzero(~np.isnan(held))
        sources = np.append(reported, -1)[first_rows(groups[reported], groups.max() + 1)][groups]
        if (differing := reported[held[reported] != held[sources[reported]]]).size:
            labels = survey.table.data.index[survey.respondents[differing]]
            message = (
                f"{name!r} should have one value for each {column!r}, but members differ in "
                f"{counted(len(np.unique(groups[differing])), 'group')} (index "
                f"{listing(labels, most=3)}). Their answers stand, and gaps take the first one."
            )
            log.warn("items", "rule broken", message, name)
        if name in rules:
            rows = rows[rules[name].applies(lambda n, r=rows: space.observed[n][r], len(rows)) != 0]  # type: ignore[misc]
        rows = rows[sources[rows] >= 0]
        held[rows] = held[sources[rows]]
        space.hold(space.columns[name], held)
        if survey.nonrespondents.size and any(name in t.variables for t in survey.targets):
            message = (
                f"Nonrespondents take {name!r} from their own {column!r}, so the completed data "
                "may miss its margin. Calibrated estimates meet it."
            )
            log.warn("items", "margin within groups", message, name, MarginWarning)


def share_with_nonrespondents(
    survey: Survey, name: Hashable, groups: Codes, values: Floats
) -> None:
    """Give nonrespondents their group's value: a respondent's, or else its first member's."""
    column = values[:, survey.positions[name]]
    order = np.lexsort([np.isnan(column), survey.nonrespondent])
    sources = order[first_rows(groups[order])]
    column[survey.nonrespondents] = column[sources[groups[survey.nonrespondents]]]
