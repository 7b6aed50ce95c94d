"""Settle what the rules leave to the data: open limits, and undeclared skip patterns."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from pymdam.common.events import Log
from pymdam.errors import MarginWarning, listing
from pymdam.items.options import Items
from pymdam.items.rules.declared import skips_after_refusals
from pymdam.items.rules.limit_columns import with_open_limits
from pymdam.survey.columns import find_column
from pymdam.survey.encoded_survey import Survey
from pymdam.survey.formulas.expressions import Expression
from pymdam.survey.gaps.skips import Skip, SkipFinder, filter_candidates
from pymdam.survey.questionnaire import Questionnaire

_MOST_LISTED = 10


def questionnaire_of(items: Items) -> Questionnaire:
    """What must be known of `items` before the survey is encoded."""
    pairs = (pair for pair in (items.bounds or {}).values() if isinstance(pair, tuple | list))
    return Questionnaire(
        derived=list(items.derived or ()),
        groups=list((items.within or {}).values()),
        limits=[bound for pair in pairs for bound in pair if isinstance(bound, str)],
        only_if=items.conditions,
        tick_boxes=items.tick_boxes,
    )


def resolve_rules(survey: Survey, items: Items, chained: bool, log: Log) -> tuple[Survey, Items]:
    """The survey and the options, with `only_if` spelled out.

    In `chained` equations, a filter with gaps is also held to the cells that the file marks.
    """
    survey = with_open_limits(survey, items.bounds, log)
    names = survey.table.data.columns
    conditions = {find_column(names, key, "only_if"): one for key, one in items.conditions.items()}
    ruled = {
        *conditions,
        *survey.computed,
        *(find_column(names, n, "derived") for n in items.derived or ()),
    }
    free = [n for n in survey.variables if n not in ruled and not survey.table.gaps_are_ordinary(n)]
    on_margins = {name for target in survey.targets for name in target.variables}
    if any(np.isnan(survey.encoded(name)[survey.respondents]).any() for name in free):
        finder = SkipFinder(survey.table, survey.respondents, _candidates(survey, items))
        found = _acyclic(survey, items, conditions, finder.undeclared(free))
        if items.only_if == "auto":
            conditions |= _applied(found, on_margins, log)
        elif found:
            _suggest(found, log)
        rest = [
            n for n in free if n in survey.table.skipped and n not in {*conditions, *on_margins}
        ]
        marked = (
            [one for one in finder.marked(rest) if _has_open_filter(survey, one)] if chained else []
        )
    else:
        marked = []
    implied = {one.variable: one.condition for one in _acyclic(survey, items, conditions, marked)}
    for name, condition in implied.items():
        message = f"The file marks {name!r} as skipped unless {condition}, which is kept."
        log.note("items", "skip pattern", message, name)
    for name, condition in (
        conditions | implied if items.only_if == "auto" else conditions
    ).items():
        survey = _reopened(survey, name, condition, log)
    return survey, replace(items, only_if=conditions | implied or None)


def _candidates(survey: Survey, items: Items) -> list[Hashable]:
    """The possible filters, the variables first. The bands of a margin only repeat its variable."""
    table, barred = survey.table, {*survey.design.columns, survey.flag, *survey.computed}
    barred |= {
        *questionnaire_of(items).limits,
        *(items.derived or ()),
        *(items.within or {}).values(),
    }
    others = (name for name in table.data.columns if name not in survey.positions)
    names = [*survey.variables, *filter_candidates(table.data, others)]
    return [name for name in names if name not in barred]


def _acyclic(
    survey: Survey, items: Items, conditions: Mapping[Hashable, str], skips: Sequence[Skip]
) -> list[Skip]:
    """Those of `skips` whose filters do not depend on them through the other rules."""
    names = survey.table.data.columns
    parents: dict[Hashable, set[Hashable]] = {}
    for rules in (
        (conditions, items.bounds or {}, items.derived or {}, survey.computed) if skips else []
    ):
        for key, rule in rules.items():
            texts = [
                t
                for t in (rule if isinstance(rule, tuple | list) else [rule])
                if isinstance(t, str)
            ]
            read = (
                [t] if t in names else Expression(t, survey.column, texts=True).names for t in texts
            )
            parents.setdefault(find_column(names, key), set()).update(*read)
    kept = []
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


def _applied(skips: Sequence[Skip], on_margins: set[Hashable], log: Log) -> dict[Hashable, str]:
    applied = {}
    for skip in skips:
        name, pattern = skip.variable, f"{skip.variable!r} is asked only if {skip.condition}"
        if name in on_margins:
            message = (
                f"{pattern}, but its margin is taken to describe everyone, so it is imputed for "
                f"everyone. For a margin of those asked, use not_applicable={{{name!r}: True}}."
            )
            log.warn("items", "skip pattern", message, name, MarginWarning)
        else:
            log.note("items", "skip pattern", f"The data show that {pattern}.", name)
            applied[name] = skip.condition
    return applied


def _suggest(skips: Sequence[Skip], log: Log) -> None:
    lines = {skip.variable: skip.condition for skip in skips[:_MOST_LISTED]}
    more = f" and {len(skips) - len(lines):,} more" if len(skips) > len(lines) else ""
    log.warn(
        "items",
        "undeclared skip",
        f"Other answers fully explain gaps in {listing(one.variable for one in skips)}, as if "
        "those people were not asked, but they will be imputed. To leave them empty, use "
        f"Items(only_if={lines!r}){more}, or only_if='auto'. If they should be imputed, "
        f"say not_applicable={{{skips[0].variable!r}: False}}.",
        skips[0].variable if len(skips) == 1 else "",
    )


def _reopened(survey: Survey, name: Hashable, condition: str, log: Log) -> Survey:
    """Where a refusal at the filter led past the question, the imputed filter decides."""
    if name not in survey.table.skipped or name not in survey.positions:
        return survey
    if not (rows := skips_after_refusals(survey, name, Expression(condition, survey.column))).any():
        return survey
    message = (
        f"{name!r} is marked as not applicable for everyone who did not answer its filter. Where "
        f"the imputed filter meets {condition!r}, it is imputed."
    )
    log.note("items", "skip reopened", message, name)
    return replace(
        survey, table=survey.table.skipping(name, survey.table.not_applicable(name) & ~rows)
    )
