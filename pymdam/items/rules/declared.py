"""Bounds, skip patterns and derived variables, as declared."""

from __future__ import annotations

import graphlib
import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from pymdam.common.arrays import Bools, Floats, as_codes, combine_codes
from pymdam.common.events import Log
from pymdam.errors import DataError, MarginError, OptionError, counted, listing
from pymdam.items.options import Items
from pymdam.items.plan.workspace import Values, Workspace
from pymdam.survey.columns import HOUSEHOLD, Column
from pymdam.survey.design.households import wholly
from pymdam.survey.encoded_survey import Survey
from pymdam.survey.formulas.expressions import Expression, Fetch

Bound = float | Column | Expression

# Rounding to three significant digits moves a number by up to this share of itself.
_ROUNDING = 0.005


@dataclass(frozen=True, eq=False)
class EditRule:
    """What one variable must obey. Each method reads `rows` rows through `fetch`.

    With `further_skips`, the file marks cells as not applicable whatever the condition says.
    """

    column: Column
    condition: Expression | None = None
    lower: Bound = -math.inf
    upper: Bound = math.inf
    formula: Expression | None = None
    further_skips: bool = False

    @property
    def bounded(self) -> bool:
        return (self.lower, self.upper) != (-math.inf, math.inf)

    @cached_property
    def determinants(self) -> tuple[Hashable, ...]:
        """The columns that its condition and its formula read."""
        return _names(self.condition, self.formula)

    @cached_property
    def parents(self) -> tuple[Hashable, ...]:
        """All the columns that the rule reads."""
        return _names(self.condition, self.formula, self.lower, self.upper)

    def applies(self, fetch: Fetch, rows: int) -> Floats:
        """1 where the question is asked, 0 where it is not, and NaN where that is unknown."""
        if self.condition is None:
            return np.ones(rows)
        return np.sign(np.abs(self.condition.values(fetch, rows)))

    def limits(self, fetch: Fetch, rows: int) -> tuple[Floats, Floats]:
        """Each row's lower and upper bound. A bound that is empty is no bound."""
        lower = np.fmax(_evaluate(self.lower, fetch, rows), -np.inf)
        return lower, np.fmin(_evaluate(self.upper, fetch, rows), np.inf)

    def outside(self, values: Floats, fetch: Fetch) -> Bools:
        """Where encoded `values` break the bounds."""
        if not self.bounded:
            return np.zeros(len(values), dtype=bool)
        numbers, (lower, upper) = self.column.as_numbers(values), self.limits(fetch, len(values))
        return (numbers < lower) | (numbers > upper)

    def infeasible(self, fetch: Fetch, rows: int) -> Bools:
        """Where no value that the column can take lies within the bounds."""
        lower, upper = self.limits(fetch, rows)
        if self.bounded and self.column.categorical:
            levels = np.sort(self.column.as_numbers(np.arange(len(self.column.levels)) * 1.0))
            return np.searchsorted(levels, lower) >= np.searchsorted(levels, upper, "right")
        return np.ceil(lower) > np.floor(upper) if self.column.whole else lower > upper

    def contradicts(self, reported: Floats, fetch: Fetch) -> Bools:
        """Where a reported value differs from its formula's result by more than rounding."""
        slack = 0 if self.column.categorical else _ROUNDING * np.abs(reported) + 1e-9
        return np.abs(self.derive(fetch, len(reported)) - reported) > slack

    def derive(self, fetch: Fetch, rows: int) -> Floats:
        """The formula's results, encoded: NaN for want of an input, infinity if impossible."""
        assert self.formula is not None
        column, results = self.column, self.formula.values(fetch, rows)
        given = np.ones(rows, dtype=bool)
        for name in self.formula.names:
            given &= ~np.isnan(fetch(name))
        results = np.where(given & np.isnan(results), np.inf, results)
        if self.formula.levels:
            found = [column.code(level) for level in self.formula.levels]
            codes = np.array([*(np.inf if code is None else code for code in found), np.nan])
            return codes[as_codes(np.where(np.isinf(results), np.nan, results))]
        if not column.categorical:
            results = np.rint(results) if column.whole else results
            fits = ~((results < column.limits[0]) | (results > column.limits[1]))
            return np.where(fits, results, np.inf)
        codes = np.where(np.isnan(results), np.nan, np.inf)
        for code, number in enumerate(column.as_numbers(np.arange(len(column.levels)) * 1.0)):
            codes[np.isclose(results, number, rtol=1e-9, atol=0)] = code
        return codes


def read_rules(space: Workspace, items: Items) -> dict[Hashable, EditRule]:
    """The rule of each variable that has one, after those of the columns that it reads."""
    bounds = space.by_variable(items.bounds, "bounds")
    only_if = space.by_variable(items.conditions, "only_if")
    derived = space.by_variable(items.derived, "derived")
    on_margins = {name for target in space.survey.targets for name in target.variables}
    rules = {}
    formulas = {**space.survey.computed, **derived}
    for name in {**bounds, **only_if, **formulas}:
        if name in on_margins and name in (*bounds, *only_if, *derived):
            raise MarginError(
                f"{name!r} has a margin, so it cannot also have bounds, only_if or derived: "
                "nonrespondents could not be made to obey both. Make the variable with compute "
                "instead, where 'not applicable' can have a level of its own."
            )
        column = space.columns[name]
        formula = Expression(formulas[name], space.column, True) if name in formulas else None
        gives_numbers = formula is not None and not formula.levels
        if (name in bounds or gives_numbers) and column.categorical and column.numbers is None:
            raise OptionError(
                f"{name!r} has the levels {listing(column.levels)}, which are not numbers, so it "
                "cannot have bounds or be derived. Code its levels as numbers."
            )
        condition = Expression(only_if[name], space.column) if name in only_if else None
        rules[name] = EditRule(
            column,
            condition,
            *_read_bounds(space, name, bounds.get(name, (None, None))),
            formula,
            _has_further_skips(space.survey, name, condition),
        )
    try:
        order = graphlib.TopologicalSorter({name: rule.parents for name, rule in rules.items()})
        return {name: rules[name] for name in order.static_order() if name in rules}
    except graphlib.CycleError as error:
        raise OptionError(
            f"the rules for {listing(error.args[1][1:])} go round in a circle. State each "
            "relation once: a bound by another variable is held in both directions."
        ) from None


def skips_after_refusals(survey: Survey, name: Hashable, condition: Expression) -> Bools:
    """The cells that are marked as not applicable only because their filter was not answered.

    That shows when all such rows are marked, which is unlikely if their true answers led them.
    It is tested at the usual 5% level.
    """
    marked, undecided = survey.table.not_applicable(name), np.zeros(len(survey), dtype=bool)
    for other in condition.names:
        undecided |= np.isnan(survey.encoded(other)) & ~survey.table.not_applicable(other)
    truth = condition.values(survey.encoded, len(survey))
    undecided &= np.isnan(truth) & ~survey.nonrespondent
    by_chance = marked[survey.respondents].mean() ** undecided.sum()
    return undecided & bool(marked[undecided].all() and by_chance < 0.05)


def _has_further_skips(survey: Survey, name: Hashable, condition: Expression | None) -> bool:
    if name not in survey.table.skipped or condition is None:
        return name in survey.table.skipped
    despite = survey.table.not_applicable(name) & condition.holds(survey.encoded, len(survey))
    return bool(despite.any() or skips_after_refusals(survey, name, condition).any())


def dependants(rules: Mapping[Hashable, EditRule], name: Hashable, bounds: bool) -> list[Hashable]:
    """The variables whose rules read `name`, directly or not, and by `bounds` too if asked."""
    found = {name: None}
    for other, rule in rules.items():
        if any(parent in found for parent in (rule.parents if bounds else rule.determinants)):
            found[other] = None
    return list(found)[1:]


def inputs(rules: Mapping[Hashable, EditRule], expression: Expression | None) -> list[Hashable]:
    """The columns that an expression reads, each derived one followed by its own inputs."""
    found: list[Hashable] = []
    for name in expression.names if expression else ():
        found += [name, *inputs(rules, rules[name].formula if name in rules else None)]
    return list(dict.fromkeys(found))


def with_all_members(survey: Survey) -> Bools:
    """The respondents from whose households, if there are any, nobody is absent."""
    homes = np.arange(len(survey)) if survey.households is None else survey.households
    return wholly(homes, ~survey.nonrespondent)[survey.respondents]


def review_observed(space: Workspace, rules: Mapping[Hashable, EditRule], log: Log) -> Values:
    """Report observed values that break a rule, and refuse rules that no value could obey.

    Returns the observed values, with derived ones computed where the file allows.
    """
    known, size = dict(space.observed), len(space.survey.respondents)
    fetch = known.__getitem__

    def where(rows: Bools) -> str:
        index = space.survey.table.data.index[space.survey.respondents[rows]]
        return f"{counted(int(rows.sum()), 'row')} (index {listing(index, most=3)})"

    for name, rule in rules.items():
        values, applies = known[name], rule.applies(fetch, size)
        wanted = np.isnan(values) & (applies != 0) & ~space.skipped.get(name, np.False_)
        if (rows := wanted & rule.infeasible(fetch, size)).any():
            raise DataError(
                f"no value of {name!r} lies within its bounds in {where(rows)}. "
                "Correct the bounds, or the columns that give them."
            )
        faults = {"outside its bounds": rule.outside(values, fetch)}
        if rule.condition is not None:
            faults[f"where {rule.condition.text!r} is false"] = ~np.isnan(values) & (applies == 0)
        if rule.formula is not None:
            results = rule.derive(fetch, size)
            if HOUSEHOLD in rule.determinants:  # a member's missing item is not "nothing"
                waiting = (
                    np.isnan(known[n]) & ~space.skipped.get(n, np.False_) for n in rule.determinants
                )
                homes = combine_codes(as_codes(known[HOUSEHOLD]))
                results[
                    ~wholly(homes, ~np.any([*waiting], axis=0) & with_all_members(space.survey))
                ] = np.nan
            if (rows := wanted & np.isinf(results)).any():
                raise DataError(
                    f"{rule.formula.text!r} gives no value that {name!r} can hold in "
                    f"{where(rows)}. Correct or empty its inputs there, or add an only_if."
                )
            faults[f"that differs from {rule.formula.text!r}"] = rule.contradicts(
                values, fetch
            ) & ~np.isnan(results)
            known[name] = np.where(wanted, results, values)
            faults["outside its bounds"] = rule.outside(known[name], fetch)
        for fault, rows in faults.items():
            if rows.any():
                message = f"{name!r} has a value {fault} in {where(rows)}. It is left as it is."
                log.warn("items", "rule broken", message, name)
    return known


def _read_bounds(space: Workspace, name: Hashable, pair: Any) -> tuple[Bound, Bound]:
    def read(given: object, absent: float) -> Bound:
        if given is None:
            return absent
        if isinstance(given, Real) and not math.isnan(given):
            return float(given)
        if not isinstance(given, str):
            raise OptionError(
                f"a bound of {name!r} is {given!r}. Give a number, a column's name or None."
            )
        if given not in space.survey.table.data.columns:
            return Expression(given, space.column)
        space.column(given).as_numbers(np.empty(0))
        return space.column(given)

    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise OptionError(
            f"the bounds of {name!r} must be a pair such as (0, None), not {pair!r:.80}."
        )
    lower, upper = read(pair[0], -math.inf), read(pair[1], math.inf)
    if isinstance(lower, float) and isinstance(upper, float) and lower > upper:
        raise OptionError(f"the bounds of {name!r} are {pair!r}. Give the lower one first.")
    return lower, upper


def _evaluate(bound: Bound, fetch: Fetch, rows: int) -> Floats:
    if isinstance(bound, Column):
        return bound.as_numbers(fetch(bound.name))
    return bound.values(fetch, rows) if isinstance(bound, Expression) else np.full(rows, bound)


def _names(*sources: Bound | None) -> tuple[Hashable, ...]:
    def read(source: Bound | None) -> Iterable[Hashable]:
        return [source.name] if isinstance(source, Column) else getattr(source, "names", ())

    return tuple(dict.fromkeys(name for source in sources for name in read(source)))
