"""Which variables have one value for each group, and whether "does not apply" is shared."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from pymdam.common.arrays import Bools, Codes, Floats, first_rows
from pymdam.common.events import Decision
from pymdam.errors import MarginError, listing
from pymdam.items.options import Items
from pymdam.survey.columns import find_column
from pymdam.survey.encoded_survey import Survey
from pymdam.survey.nesting import nesting

# How many pairs of members would differ if they were strangers. None doing so then has a chance
# below one in a million.
_LEAST_DIFFERING = 14
# Where more of the groups with such a mark have an answer too, the mark is about the person.
_MOST_MIXED = 0.05


def shared_variables(survey: Survey, items: Items) -> tuple[Survey, Items, list[Decision]]:
    """The survey and the options, with `within` spelled out."""
    names, home, decisions = survey.table.data.columns, survey.design.household, []
    said = {find_column(names, name, "within"): one for name, one in (items.within or {}).items()}
    within = {n: find_column(names, g, "within") for n, g in said.items() if g is not False}
    free = [name for name in survey.variables if name not in (*said, *survey.computed)]
    for grouping in nesting(survey)[::-1]:
        # The published methods impute each row of a cluster, as published.
        for name in free if grouping.household or items.adaptive else ():
            if name not in within and _is_shared(survey.encoded(name), grouping.codes):
                within[name], kind = grouping.name, "household" if grouping.household else "cluster"
                group = "a household" if grouping.household else f"a group of {grouping.name!r}"
                message = f"Members of {group} always agree on {name!r}, so it is imputed once."
                option = f"Items(within={{{name!r}: False}})"
                decisions.append(Decision("items", f"{kind} variable", message, option, name))
    if survey.households is not None:
        for margin in (one for one in survey.margins if one.per_household):
            for name in (*margin.variables, *([margin.by.name] if margin.by else [])):
                _check_shared(survey, name, margin.name)
                within |= {name: home} if name in free and name not in within else {}
    for name in within.keys() & survey.table.skipped.keys() & survey.positions.keys():
        marks = _shared_marks(survey, name, survey.groups(within[name]))
        survey = replace(survey, table=survey.table.skipping(name, marks))
    return replace(survey, within=within), replace(items, within=within or None), decisions


def _disagreeing(values: Floats, groups: Codes) -> tuple[Codes, int]:
    """The rows whose answer differs from their group's first, and the number compared."""
    rows = np.flatnonzero(~np.isnan(values))
    first = rows[first_rows(groups[rows])[groups[rows]]]
    return rows[values[rows] != values[first]], int(np.sum(rows != first))


def _is_shared(values: Floats, households: Codes) -> bool:
    differing, pairs = _disagreeing(values, households)
    if differing.size or not pairs:
        return False
    counts = np.unique(values[~np.isnan(values)], return_counts=True)[1]
    return bool(pairs * (1 - np.sum((counts / counts.sum()) ** 2)) >= _LEAST_DIFFERING)


def _check_shared(survey: Survey, name: Hashable, margin: str) -> None:
    assert survey.households is not None
    if (rows := _disagreeing(survey.encoded(name), survey.households)[0]).size:
        ids = survey.table.data[survey.design.household].iloc[rows].unique()
        raise MarginError(
            f"the margin for {margin!r} counts households, but {name!r} differs within "
            f"{listing(ids, most=3)}. Correct it, or compute a column such as household_max(...)."
        )


def _shared_marks(survey: Survey, name: Hashable, groups: Codes) -> Bools:
    """Where the question does not apply: also for those who left it to a member who said so."""
    marks = survey.table.not_applicable(name)
    marked = np.bincount(groups, marks) > 0
    answered = np.bincount(groups, ~np.isnan(survey.encoded(name))) > 0
    if np.sum(marked & answered) > _MOST_MIXED * marked.sum():
        return marks
    return marks | ((marked & ~answered)[groups] & ~survey.nonrespondent)
