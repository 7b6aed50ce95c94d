"""Make nonrespondents' records obey the rules."""

from __future__ import annotations

from collections.abc import Hashable, Mapping

import numpy as np

from pymdam.common.arrays import Bools, Codes, Floats
from pymdam.common.events import ROWS, Log
from pymdam.items.rules.admissible import borrow, redraw
from pymdam.items.rules.declared import EditRule
from pymdam.models.donors import draw_donors, find_classes
from pymdam.survey.encoded_survey import Survey
from pymdam.survey.formulas.expressions import Expression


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
    fetch, on_file = survey.fetcher(values, rows), lambda name: survey.encoded(name)[rows]
    for name, rule in rules.items():
        held, applies, free = fetch(name), rule.applies(fetch, len(rows)), np.isnan(on_file(name))
        free &= ~survey.table.not_applicable(name)[rows]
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
            settled[wrong] = _replacements(survey, rule, values, rows[wrong], rng)
        values[rows, survey.positions[name]] = settled
        if rule.formula is None and not np.array_equal(held, settled, equal_nan=True):
            message = f"In some imputed records, {name!r} was changed to obey its rules."
            log.note("units", "record reconciled", message, name)
        unasked = ~np.isnan(on_file(name)) & ~asked & (rule.applies(on_file, len(rows)) != 0)
        outside = rule.outside(settled, fetch) & ~rule.outside(on_file(name), on_file)
        if (unasked | outside).any():
            message = (
                f"The rules for {name!r} could not be met in up to {ROWS} of imputed records, "
                "given the rest of each. Correct any observed values that break them."
            )
            log.warn("units", "rule not met", message, name, rows=int(np.sum(unasked | outside)))


def _unknown(survey: Survey, expression: Expression | None, rows: Codes) -> Bools:
    """The `rows` that lack a column that `expression` reads and that is not imputed."""
    unknown = np.zeros(len(rows), dtype=bool)
    if expression:
        for name in expression.names:
            if name not in survey.positions:
                unknown |= np.isnan(survey.encoded(name)[rows])
    return unknown


def _replacements(
    survey: Survey, rule: EditRule, values: Floats, rows: Codes, rng: np.random.Generator
) -> Floats:
    """Admissible values from respondents who agree on as many margin variables as can be."""
    fetch = survey.fetcher(values)
    held = fetch(rule.column.name)
    donors = np.flatnonzero(survey.informative & ~np.isnan(held))
    names = dict.fromkeys(name for target in survey.targets for name in target.variables)
    classes = find_classes(map(fetch, names), donors, rows)

    def draw(cells: Codes) -> Floats:
        return held[donors[draw_donors(classes.of_donors, classes.of_recipients[cells], None, rng)]]

    def admits(cells: Codes, candidates: Floats) -> Bools:
        return ~rule.outside(candidates, survey.fetcher(values, rows[cells]))

    cells = np.arange(len(rows))
    drawn = draw(cells)
    if (left := redraw(drawn, cells, draw, admits)).size:
        limits = rule.limits(survey.fetcher(values, rows), len(rows))
        borrow(drawn, left, rule.column, held[donors], limits, admits, rng)
    return drawn
