"""Which skip patterns hold: those declared, those that the file marks, and those it shows."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from pymdam.common.events import Decision
from pymdam.errors import DataWarning, MarginWarning, listing
from pymdam.guesses.limits import bound_texts, texts_of
from pymdam.guesses.skip_finder import Skip, SkipFinder, filter_candidates
from pymdam.items.options import Items
from pymdam.items.rules.declared import skips_after_refusals
from pymdam.survey.columns import find_column
from pymdam.survey.encoded_survey import Survey
from pymdam.survey.formulas.expressions import Expression

_MOST_LISTED = 10


def skip_patterns(
    survey: Survey, items: Items, chained: bool
) -> tuple[Survey, Items, list[Decision]]:
    """The survey and the options, with `only_if` spelled out.

    In `chained` equations, a filter with missing items is also held to the cells that the file
    marks.
    """
    names, decisions, marked = survey.table.data.columns, [], []
    conditions = {find_column(names, key, "only_if"): one for key, one in items.conditions.items()}
    derived = (find_column(names, name, "derived") for name in items.derived or ())
    ruled = {*conditions, *survey.computed, *derived}
    free = [n for n in survey.variables if n not in ruled and not survey.table.gaps_are_ordinary(n)]
    on_margins = {name for target in survey.targets for name in target.variables}
    if any(np.isnan(survey.encoded(name)[survey.respondents]).any() for name in free):
        finder = SkipFinder(survey.table, survey.respondents, _candidates(survey, items))
        found = _acyclic(survey, items, conditions, finder.undeclared(free))
        if items.only_if == "auto":
            conditions |= {s.variable: s.condition for s in found if s.variable not in on_margins}
            decisions += [_applied(skip, skip.variable in on_margins) for skip in found]
        elif found:
            decisions.append(_not_applied(found))
        rest = [
            n for n in free if n in survey.table.skipped and n not in {*conditions, *on_margins}
        ]
        if chained:
            marked = [skip for skip in finder.marked(rest) if _has_open_filter(survey, skip)]
    implied = {one.variable: one.condition for one in _acyclic(survey, items, conditions, marked)}
    for name, condition in implied.items():
        message = f"The file marks {name!r} as skipped unless {condition}, which is kept."
        decisions.append(Decision("items", "skip pattern", message, _impute_all(name), name))
    stated = conditions | implied if items.only_if == "auto" else conditions
    for name, condition in stated.items():
        if name in survey.table.skipped and name in survey.positions:
            survey, reopened = _reopened(survey, name, condition)
            decisions += reopened
    return survey, replace(items, only_if=conditions | implied or None), decisions


def _candidates(survey: Survey, items: Items) -> list[Hashable]:
    """The possible filters, the variables first. The bands of a margin only repeat its variable."""
    table, barred = survey.table, {*survey.design.columns, survey.flag, *survey.computed}
    barred |= set(table.hidden)
    barred |= {*bound_texts(items), *(items.derived or ()), *(items.within or {}).values()}
    others = (name for name in table.data.columns if name not in survey.positions)
    names = [*survey.variables, *filter_candidates(table.data, others)]
    return [name for name in names if name not in barred]


def _acyclic(
    survey: Survey, items: Items, conditions: Mapping[Hashable, str], skips: Sequence[Skip]
) -> list[Skip]:
    """Those of `skips` whose filters do not depend on them through the other rules."""
    if not skips:
        return []
    names, kept = survey.table.data.columns, []
    parents: dict[Hashable, set[Hashable]] = {}
    for rules in (conditions, items.bounds or {}, items.derived or {}, survey.computed):
        for key, rule in rules.items():
            for text in texts_of(rule):
                read = [text] if text in names else Expression(text, survey.column, True).names
                parents.setdefault(find_column(names, key), set()).update(read)
    for skip in skips:
        reached, waiting = set(), set(skip.filters)
        while waiting:
            reached |= waiting
            waiting = {parent for name in waiting for parent in parents.get(name, ())} - reached
        if skip.variable not in reached:
            parents.setdefault(skip.variable, set()).update(skip.filters)
            kept.append(skip)
    return kept


def _has_open_filter(survey: Survey, skip: Skip) -> bool:
    places = [survey.positions.get(name) for name in skip.filters]
    return None not in places and any(survey.missing_rows[j].size for j in places if j is not None)


def _impute_all(name: Hashable) -> str:
    return f"not_applicable={{{name!r}: False}}"


def _applied(skip: Skip, has_margin: bool) -> Decision:
    name, pattern = skip.variable, f"{skip.variable!r} is asked only if {skip.condition}"
    if not has_margin:
        message = f"The data show that {pattern}."
        return Decision("items", "skip pattern", message, _impute_all(name), name)
    option = f"not_applicable={{{name!r}: True}}"
    message = (
        f"{pattern}, but its margin is taken to describe everyone, so it is imputed for "
        f"everyone. For a margin of those asked, use {option}."
    )
    return Decision("items", "skip pattern", message, option, name, MarginWarning)


def _not_applied(skips: Sequence[Skip]) -> Decision:
    lines = {skip.variable: skip.condition for skip in skips[:_MOST_LISTED]}
    more = f" and {len(skips) - len(lines):,} more" if len(skips) > len(lines) else ""
    message = (
        f"Other answers fully explain gaps in {listing(one.variable for one in skips)}, as if "
        "those people were not asked, but they will be imputed. To leave them empty, use "
        f"Items(only_if={lines!r}){more}, or only_if='auto'. If they should be imputed, "
        f"say {_impute_all(skips[0].variable)}."
    )
    name = skips[0].variable if len(skips) == 1 else ""
    return Decision("items", "undeclared skip", message, "Items(only_if='auto')", name, DataWarning)


def _reopened(survey: Survey, name: Hashable, condition: str) -> tuple[Survey, list[Decision]]:
    """Where a refusal at the filter led past the question, the imputed filter decides."""
    if not (rows := skips_after_refusals(survey, name, Expression(condition, survey.column))).any():
        return survey, []
    message = (
        f"{name!r} is marked as not applicable for everyone who did not answer its filter. Where "
        f"the imputed filter meets {condition!r}, it is imputed."
    )
    table = survey.table.skipping(name, survey.table.not_applicable(name) & ~rows)
    option = f"Items(only_if=...) without {name!r}"
    return replace(survey, table=table), [Decision("items", "skip reopened", message, option, name)]
