"""Make nonrespondents' records obey the rules."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from functools import partial

import numpy as np

from pymdam.common.arrays import Bools, Codes, Floats, combine_codes, first_rows
from pymdam.common.events import ROWS, Log
from pymdam.items.rules.admissible import borrow, for_groups, redraw
from pymdam.items.rules.declared import EditRule, inputs
from pymdam.items.rules.within import ONE_WAY, recompute, spanning
from pymdam.models.donors import draw_donors, find_classes
from pymdam.survey.columns import HOUSEHOLD, Column
from pymdam.survey.design.households import wholly
from pymdam.survey.encoded_survey import Survey
from pymdam.survey.formulas.expressions import Expression

# Numerical: a factor at which even an amount that was drawn as 0 shows in a rounded total.
_FAR = 1e6


def reconcile(
    survey: Survey,
    rules: Mapping[Hashable, EditRule],
    values: Floats,
    rows: Codes,
    rng: np.random.Generator,
    log: Log,
) -> None:
    """Change the imputed cells in `rows` of the matrix `values`, in variables that have a rule.

    A copied record can break a rule, because the donor's did, or because the nonrespondent's
    margin variables or frame columns differ from the donor's. A margin variable changes only
    if it is computed from others. A rule that reads a column unknown for the nonrespondent is left
    as it was for the donor.
    """
    across, given, people = spanning(rules), rows, survey.sample.rule.people
    listed = np.arange(len(survey)) if people is None else np.flatnonzero(people == 1)
    for name in (name for name in rules if name in survey.within):
        _fit_to_group(survey, rules[name], values, rows, rng)
    for name, rule in rules.items():
        # The other members' values count too. A household with unlisted members has its donor's.
        rows = listed if name in across else given
        fetch, on_file = survey.fetcher(values, rows), partial(_on_file, survey, rows)
        held, applies, free = fetch(name), rule.applies(fetch, len(rows)), np.isnan(on_file(name))
        free &= ~survey.table.not_applicable(name)[rows]
        if name in across and name not in survey.computed:
            reported = ~wholly(
                homes := survey.groups(survey.design.household), np.isnan(survey.encoded(name))
            )
            short = reported & ~wholly(homes, ~survey.nonrespondent)
            _meet_reported(survey, rules, rule, values, short)
            held, free = fetch(name), free & ~reported[rows]
        unknowable = np.isnan(applies) & _unknown(survey, rule.condition, rows)
        asked = np.where(unknowable, ~np.isnan(held), applies == 1)
        if rule.further_skips and (rule.formula is None or name not in survey.computed):
            asked &= ~np.isnan(held)
        settled = np.where(asked | ~free, held, np.nan)
        if rule.formula is not None:
            results = rule.derive(fetch, len(rows))
            usable = free & asked & ~np.isinf(results) & ~_unknown(survey, rule.formula, rows)
            settled[usable] = results[usable]
        elif (wrong := free & asked & (np.isnan(held) | rule.outside(held, fetch))).any():
            if name in survey.within:
                _replace_in_groups(survey, rule, values, rows[wrong], rng)
                settled = np.where(asked | ~free, fetch(name), np.nan)
            else:
                settled[wrong] = _replacements(survey, rule, values, rows[wrong], rng)
        values[rows, survey.positions[name]] = settled
        if rule.formula is None and not np.array_equal(held, settled, equal_nan=True):
            message = f"In some imputed records, {name!r} was changed to obey its rules."
            log.note("units", "record reconciled", message, name)
        unasked = ~np.isnan(on_file(name)) & ~asked & (rule.applies(on_file, len(rows)) != 0)
        outside = rule.outside(settled, fetch) & ~rule.outside(on_file(name), on_file)
        if name in across:
            outside |= (
                rule.contradicts(settled, fetch)
                & ~wholly(survey.groups(survey.design.household), ~survey.nonrespondent)[rows]
            )
        if (unasked | outside).any():
            message = (
                f"The rules for {name!r} could not be met in up to {ROWS} of imputed records, "
                "given the rest of each. Correct any observed values that break them."
                + ONE_WAY
                * (not {*across, HOUSEHOLD}.isdisjoint(rule.parents))
            )
            log.warn("units", "rule not met", message, name, rows=int(np.sum(unasked | outside)))


def _on_file(survey: Survey, rows: Codes, name: Hashable) -> Floats:
    return survey.encoded(name)[rows]


def _meet_reported(
    survey: Survey, rules: Mapping[Hashable, EditRule], rule: EditRule, values: Floats, short: Bools
) -> None:
    """Prorate members' imputed amounts to a total that their household, in `short`, reported.

    Each input in turn is multiplied by one factor a household, which is exact for a sum.
    """
    if not short.any():
        return
    homes, rows = survey.groups(survey.design.household), np.flatnonzero(short)
    fetch, total = survey.fetcher(values), rule.column.name
    own = survey.encoded(total)
    sources = np.flatnonzero(~np.isnan(own))
    fetch(total)[rows] = wanted = own[sources[first_rows(homes[sources])[homes[rows]]]]
    read = [name for name in inputs(rules, rule.formula) if name in survey.positions]
    for name in (n for n in read if n not in (*survey.within, *survey.computed)):
        column, amounts = survey.column(name), fetch(name)
        if column.categorical:
            continue
        free = rows[np.isnan(survey.encoded(name)[rows]) & ~np.isnan(amounts[rows])]
        drawn, results = np.abs(amounts[free]) + np.nanstd(amounts) / _FAR, []
        for factor in (0, _FAR):
            amounts[free] = factor * drawn
            recompute(survey, fetch, rows, survey.computed)
            results.append(rule.formula.values(fetch, len(survey))[rows])  # type: ignore[union-attr]
        with np.errstate(divide="ignore", invalid="ignore"):
            factors = ((wanted - results[0]) / (results[1] - results[0]))[rows.searchsorted(free)]
        solved = drawn * np.where(np.isfinite(factors), _FAR * factors, 1)
        limits = (rules.get(name) or EditRule(column)).limits(
            survey.fetcher(values, free), len(free)
        )
        solved = solved.clip(min(np.nanmin(survey.encoded(name)), 0)).clip(*limits)
        amounts[free] = np.rint(solved) if column.whole else solved
        recompute(survey, fetch, rows, survey.computed)


def _fit_to_group(
    survey: Survey, rule: EditRule, values: Floats, rows: Codes, rng: np.random.Generator
) -> None:
    """A value that respondents hold for their group stands. So the member's own bound gives way."""
    groups = survey.groups(survey.within[rule.column.name])
    rows = rows[~wholly(groups, survey.nonrespondent)[rows]]
    fetch = survey.fetcher(values, rows)
    for bound, side in ((rule.lower, "upper"), (rule.upper, "lower")):
        if isinstance(bound, Column) and bound.name in survey.positions:
            reverse = EditRule(bound, **{side: rule.column})  # type: ignore[arg-type]
            if (wrong := rows[reverse.outside(fetch(bound.name), fetch)]).size:
                drawn = _replacements(survey, reverse, values, wrong, rng)
                values[wrong, survey.positions[bound.name]] = drawn


def _replace_in_groups(
    survey: Survey, rule: EditRule, values: Floats, wrong: Codes, rng: np.random.Generator
) -> None:
    """One value for each group of the rows `wrong`, unless a respondent holds the group's."""
    column = values[:, survey.positions[rule.column.name]]
    groups = survey.groups(survey.within[rule.column.name])
    held = np.isin(groups, groups[~survey.nonrespondent & ~np.isnan(column)])
    rows = np.flatnonzero(np.isin(groups, groups[wrong]) & survey.nonrespondent & ~held)
    if rows.size:
        column[rows] = _replacements(survey, rule, values, rows, rng, combine_codes(groups[rows]))


def _unknown(survey: Survey, expression: Expression | None, rows: Codes) -> Bools:
    """The `rows` that lack a column that `expression` reads and that is not imputed."""
    unknown = np.zeros(len(rows), dtype=bool)
    if expression:
        for name in expression.names:
            if name not in survey.positions:
                unknown |= np.isnan(survey.encoded(name)[rows])
    return unknown


def _replacements(
    survey: Survey,
    rule: EditRule,
    values: Floats,
    rows: Codes,
    rng: np.random.Generator,
    groups: Codes | None = None,
) -> Floats:
    """Admissible values from respondents who agree on as many margin variables as can be.

    With `groups`, one value suits all the rows of each.
    """
    groups = np.arange(len(rows)) if groups is None else groups
    leaders = rows[first_rows(groups)]
    fetch = survey.fetcher(values)
    held = fetch(rule.column.name)
    donors = np.flatnonzero(survey.informative & ~np.isnan(held))
    names = dict.fromkeys(name for target in survey.targets for name in target.variables)
    classes = find_classes(map(fetch, names), donors, leaders)

    def draw(cells: Codes) -> Floats:
        return held[donors[draw_donors(classes.of_donors, classes.of_recipients[cells], None, rng)]]

    def admits_rows(cells: Codes, candidates: Floats) -> Bools:
        return ~rule.outside(candidates, survey.fetcher(values, rows[cells]))

    cells, admits = np.arange(len(leaders)), for_groups(admits_rows, groups)
    drawn = draw(cells)
    if (left := redraw(drawn, cells, draw, admits)).size:
        limits = rule.limits(survey.fetcher(values, leaders), len(leaders))
        borrow(drawn, left, rule.column, held[donors], limits, admits, rng)
    return drawn[groups]
