"""Make imputed parts agree with a total, or other derived amount, that was reported."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass

import numpy as np

from pymdam.common.arrays import Bools, Codes, Floats, combine_codes, first_rows
from pymdam.items.plan.workspace import Values, Workspace
from pymdam.items.rules.declared import EditRule, inputs
from pymdam.survey.columns import HOUSEHOLD, Column
from pymdam.survey.design.households import wholly

Limits = Callable[[Hashable, Values, Codes], tuple[Floats, Floats]]

FEW_VALUES = 12
"""A number with no more values is a scale or a code, such as a rating from 0 to 10 or a month."""
# Bands of five years, the finest usual classes of age, number 20.
_MOST_CLASSES = 20
# The search is over steps on a log scale. exp(40) exceeds 2⁵³, so any part can outweigh the others.
_REACH = 40.0
# That many narrow the search to 80 / 2⁶², which is below the rounding of a float.
_HALVINGS = 62


@dataclass(frozen=True)
class _Part:
    """An incomplete input, and what its reported values say of the values that it can take."""

    column: Column
    missing: Bools
    low: float
    high: float
    spread: float
    decimals: int

    @classmethod
    def of(cls, space: Workspace, name: Hashable) -> _Part:
        column, held = space.columns[name], space.observed[name]
        numbers = np.unique(column.as_numbers(held[~np.isnan(held)]))
        low, high = column.limits
        if column.categorical or (len(numbers) <= FEW_VALUES and column.whole):  # a scale
            low, high = numbers[0], numbers[-1]
        elif numbers[0] >= 0:
            low = 0.0
        spread = float(np.abs(numbers).mean()) or 1.0
        finest = 12 - int(np.log10(spread))
        exact = (d for d in range(7) if np.allclose(numbers, numbers.round(d), rtol=1e-12, atol=0))
        missing = np.isin(np.arange(len(held)), space.missing_rows[name])
        return cls(column, missing, low, high, spread, next(exact, finest))

    def moved(self, numbers: Floats, steps: Floats) -> Floats:
        """Amounts move in proportion, as in prorating; scales and signed values by a shift."""
        if self.low == 0 and self.high > 100 * self.spread:
            return (numbers + 1e-9 * self.spread) * np.exp(steps)
        return numbers + self.spread * np.sinh(steps)

    def encoded(self, numbers: Floats) -> Floats:
        levels = self.column.numbers if self.column.categorical else None
        return numbers if levels is None else np.abs(numbers[:, None] - levels).argmin(axis=1) * 1.0


def is_classification(space: Workspace, rule: EditRule) -> bool:
    """Whether a derived variable only classes its inputs, as "senior" does an age.

    No input follows from it, so they are drawn until they fit.
    """
    assert rule.formula is not None
    columns = [rule.column, *rule.formula.columns]
    if any(map(_is_text, columns)):
        return True
    own, *others = (np.count_nonzero(~np.isnan(np.unique(space.observed[c.name]))) for c in columns)
    return bool(own <= min(_MOST_CLASSES, max(others, default=0)))


class ReportedTotals:
    """Makes imputed parts meet each total that was reported.

    1. Solve for every part that is the only free one of its total, until none is left.
    2. Prorate the rest: move a total's free parts by one common step, found by bisection.
    3. Round one of those at random to the precision of its reported values, and solve again for
       the others, so that the last, which is the most precise, takes up the rounding.
    """

    def __init__(self, space: Workspace, rules: Mapping[Hashable, EditRule]) -> None:
        self.rules, self._observed, self._columns = rules, space.observed, space.columns
        self.parts: dict[Hashable, _Part] = {}
        self._totals: list[tuple[EditRule, list[Hashable], Codes, Codes | None]] = []
        self._groups = space.groups
        for name, rule in rules.items():
            if rule.formula is None or is_classification(space, rule):
                continue
            read = inputs(rules, rule.formula)
            names = [n for n in read if space.missing_rows[n].size and not self._is_derived(n)]
            names = [n for n in names if name in space.groups or n not in space.groups]
            names = [n for n in names if not _is_text(space.columns[n])]
            parts = {n: self.parts.get(n) or _Part.of(space, n) for n in names}
            open_rows = np.any([part.missing for part in parts.values()], axis=0)
            open_rows, homes = open_rows & ~np.isnan(space.observed[name]), None
            if HOUSEHOLD in read and (every := space.survey.households) is not None:
                # An absent member's part is not known yet.
                homes = every[space.survey.respondents]
                whole = ~np.isin(homes, every[space.survey.nonrespondents])
                open_rows &= whole & wholly(homes, ~np.isnan(space.observed[name]))
            if open_rows.any():
                self._totals.append((rule, names, np.flatnonzero(open_rows), homes))
                self.parts |= parts

    def balance(self, values: Values, limits: Limits, rng: np.random.Generator) -> None:
        """Change the imputed parts in `values`. One that a total has fixed is not moved again."""
        free = {name: part.missing & ~np.isnan(values[name]) for name, part in self.parts.items()}
        for prorating in (False, True):
            progress = True
            while progress:
                progress = False
                for rule, names, rows, homes in self._totals:
                    count = np.sum([free[name][rows] for name in names], axis=0)
                    if not (chosen := rows[count >= 1 if prorating else count == 1]).size:
                        continue
                    progress = True
                    if homes is None:
                        self._solve(rule, names, chosen, values, free, limits, rng)
                        continue
                    # All the members' parts move together, and then one takes up their rounding.
                    last = chosen[first_rows(combine_codes(homes[chosen]))]
                    again = {n: free[n] & np.isin(np.arange(len(homes)), last) for n in names}
                    for movable in (free, again):
                        members = np.flatnonzero(np.isin(homes, homes[chosen]))
                        self._solve(rule, names, members, values, movable, limits, rng)
        for name in self.parts.keys() & self._groups.keys():
            rows = np.flatnonzero(self.parts[name].missing & ~np.isnan(values[name]))
            groups = combine_codes(self._groups[name][rows])
            values[name][rows] = values[name][rows[first_rows(groups)]][groups]

    def _is_derived(self, name: Hashable) -> bool:
        return name in self.rules and self.rules[name].formula is not None

    def _result(self, rule: EditRule, rows: Codes, values: Values, numbers: Values) -> Floats:
        """The formula's result with `numbers` for the parts, and subtotals computed afresh."""
        assert rule.formula is not None

        def fetch(name: Hashable) -> Floats:
            if name in numbers:
                return numbers[name]
            column, held = self._columns[name], values[name][rows]
            if self._is_derived(name) and not column.categorical:
                fresh = self._result(self.rules[name], rows, values, numbers)
                return np.where(np.isnan(self._observed[name][rows]) & ~np.isnan(held), fresh, held)
            return held

        return rule.formula.values(fetch, len(rows), as_numbers=numbers.keys())

    def _solve(
        self,
        rule: EditRule,
        names: list[Hashable],
        rows: Codes,
        values: Values,
        free: dict[Hashable, Bools],
        limits: Limits,
        rng: np.random.Generator,
    ) -> None:
        """Move the free parts together until the total is met, round one, and repeat."""
        target = rule.column.as_numbers(self._observed[rule.column.name][rows])
        numbers = {n: self.parts[n].column.as_numbers(values[n][rows]) for n in names}
        before, signs, ranges = self._result(rule, rows, values, numbers), {}, {}
        for name in names:
            part, (lower, upper) = self.parts[name], limits(name, values, rows)
            ranges[name] = np.maximum(lower, part.low), np.minimum(upper, part.high)
            raised = numbers | {name: numbers[name] + part.spread}
            slope = np.nan_to_num(self._result(rule, rows, values, raised) - before)
            signs[name] = np.sign(slope) * (free[name][rows] & (before != target))
            free[name][rows] = False

        def moved(steps: Floats) -> Values:
            return {
                n: np.where(
                    sign,
                    np.clip(self.parts[n].moved(numbers[n], sign * steps), *ranges[n]),
                    numbers[n],
                )
                for n, sign in signs.items()
            }

        for name in sorted(names, key=lambda name: self.parts[name].decimals):
            if not (moving := signs[name] != 0).any():
                continue
            low, high = np.full(len(rows), -_REACH), np.full(len(rows), _REACH)
            for _ in range(_HALVINGS):
                middle = (low + high) / 2
                short = self._result(rule, rows, values, moved(middle)) < target
                low, high = np.where(short, middle, low), np.where(short, high, middle)
            solved, part = moved(high)[name], self.parts[name]
            # A total that no value reaches, as with a ratio, leaves the draw as it was.
            solved = np.where(np.abs(solved) < 1e6 * part.spread, solved, numbers[name])
            last = np.sum([sign != 0 for sign in signs.values()], axis=0) == 1
            unit, shift = 10.0**part.decimals, np.where(last, 0.5, rng.random(len(rows)))
            rounded = np.clip(np.floor(solved * unit + shift) / unit, *ranges[name])
            values[name][rows[moving]] = part.encoded(rounded[moving])
            numbers[name], signs[name] = part.column.as_numbers(values[name][rows]), 0 * signs[name]


def _is_text(column: Column) -> bool:
    return column.categorical and column.numbers is None
