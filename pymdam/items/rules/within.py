"""Variables with one value for each group, such as a household's income."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Mapping

import numpy as np

from pymdam.common.arrays import Bools, Codes, Floats, combine_codes, first_rows
from pymdam.common.events import Log
from pymdam.errors import counted, listing
from pymdam.items.plan.workspace import Workspace
from pymdam.items.rules.declared import EditRule
from pymdam.survey.columns import HEAD, HOUSEHOLD
from pymdam.survey.design.households import wholly
from pymdam.survey.encoded_survey import Survey
from pymdam.survey.formulas.expressions import Expression, Fetch
from pymdam.survey.result import Result

ONE_WAY = (
    " Or another member's answer is missing: a rule that reads the household does not guide how "
    "that is imputed."
)


def share_reports(
    space: Workspace,
    within: Mapping[Hashable, Hashable],
    rules: Mapping[Hashable, EditRule],
    log: Log,
) -> None:
    """Fill each missing item with what another member of its group reported."""
    survey = space.survey
    for name, column in within.items():
        groups = space.groups[name] = combine_codes(survey.groups(column)[survey.respondents])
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


def share_with_nonrespondents(survey: Survey, values: Floats, rows: Codes) -> None:
    """Give the nonrespondents `rows` their group's values: a respondent's, or else the first."""
    for name, grouping in survey.within.items():
        column, groups = values[:, survey.positions[name]], survey.groups(grouping)
        sources, filled = np.empty(groups.max() + 1, dtype=np.intp), ~np.isnan(column)
        for some in (rows, survey.respondents):
            for members in (some[::-1], some[filled[some]][::-1]):
                sources[groups[members]] = members
        column[rows] = column[sources[groups[rows]]]


def read_from_group(survey: Survey, absent: Bools) -> set[Hashable]:
    """The variables that all the `absent` have from respondents in their own groups."""
    found: set[Hashable] = set()
    for name, grouping in survey.within.items():
        if not wholly(survey.groups(grouping), survey.nonrespondent)[absent].any():
            found.add(name)
    if survey.households is not None:
        found |= {HEAD, HOUSEHOLD}
    for name, rule in computed_rules(survey).items():
        read = [one for one in rule.determinants if one in survey.positions or one == HOUSEHOLD]
        if HOUSEHOLD in read or found.issuperset(read):
            found.add(name)
    return found


def spanning(rules: Mapping[Hashable, EditRule]) -> list[Hashable]:
    """The variables that are computed from several members of a household, directly or not."""
    found: list[Hashable] = [HOUSEHOLD]
    for name, rule in rules.items():
        found += [name] if rule.formula and not set(rule.formula.names).isdisjoint(found) else []
    return found[1:]


def computed_rules(survey: Survey) -> dict[Hashable, EditRule]:
    """The formulas of the computed variables."""
    formulas = {n: Expression(text, survey.column, True) for n, text in survey.computed.items()}
    return {name: EditRule(survey.column(name), formula=one) for name, one in formulas.items()}


def recompute(
    survey: Survey, fetch: Fetch, rows: Codes | slice, names: Collection[Hashable]
) -> None:
    """Compute those of `names` that have a formula again, in `rows`. `fetch` must give views."""
    for name, rule in computed_rules(survey).items():
        if name in names:
            new, old = rule.derive(fetch, len(fetch(name)))[rows], fetch(name)
            old[rows] = np.where(np.isinf(new) | np.isnan(old[rows]), old[rows], new)


def recompute_households(result: Result, values: Floats) -> None:
    """Bring the `spanning` variables in `values` up to date. `result` gives the other columns."""
    survey = result.survey

    def fetch(name: Hashable) -> Floats:
        j = survey.positions.get(name)
        return result.values(name, 0) if j is None else values[:, j]

    recompute(survey, fetch, slice(None), spanning(computed_rules(survey)))
