"""The rules as they bear on one respondent's cell, given the rest of the record."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence

import numpy as np

from pymdam.common.arrays import Bools, Codes, Floats, first_rows
from pymdam.common.events import ROWS, Log
from pymdam.items.plan.workspace import Values, Workspace, at_rows
from pymdam.items.rules.admissible import DrawCells, borrow, for_groups, redraw, tabulated
from pymdam.items.rules.declared import EditRule, dependants, inputs, with_all_members
from pymdam.items.rules.totals import ReportedTotals, is_classification
from pymdam.items.rules.within import ONE_WAY, spanning
from pymdam.survey.columns import HOUSEHOLD, Column
from pymdam.survey.formulas.expressions import Fetch


class RuleEnforcer:
    """Holds `rules` in a chain that visits the incomplete columns in `order`.

    A rule binds in both directions. If hours are asked only of the employed, someone who gave
    hours is imputed as employed; if a start must precede an observed end, it is drawn so.
    For each variable in turn, an engine calls `open_rows` and then `derive` or `settle`. After
    each pass, it lets `totals` balance the parts of reported totals.
    """

    def __init__(
        self, space: Workspace, rules: Mapping[Hashable, EditRule], order: Sequence[Hashable]
    ) -> None:
        self.rules = rules
        self._columns, self._observed = space.columns, space.observed
        self._missing_rows = space.missing_rows
        self._rank = {name: rank for rank, name in enumerate(order)}
        self._size = len(space.survey.respondents)
        parents = dict.fromkeys(name for rule in rules.values() for name in rule.parents)
        # What a function of the household will be cannot be seen from one member's row.
        by_row = {name: rule for name, rule in rules.items() if HOUSEHOLD not in rule.determinants}
        self._dependants = {name: dependants(by_row, name, bounds=True) for name in parents}
        self._known_asked = {name: ~np.isnan(space.observed[name]) for name in rules}
        for name in rules.keys() & space.skipped.keys():
            # Where the file marks skips after an unanswered filter too, other blanks are refusals.
            unanswered = [space.missing_rows[parent] for parent in rules[name].determinants]
            if any(space.skipped[name][rows].any() for rows in unanswered):
                self._known_asked[name] = ~space.skipped[name]
        self._skipped, self._spanning = space.skipped, spanning(rules)
        self._complete = with_all_members(space.survey)
        self._informative = space.informative
        self.classifications = [
            name for name, rule in rules.items() if rule.formula and is_classification(space, rule)
        ]
        self.totals = ReportedTotals(space, rules)
        self._implied: dict[Hashable, tuple[Floats, Floats]] = {}
        for name in reversed(list(rules)):
            self._mark_filters_asked(name)
            self._imply_bounds(name)

    def binds(self, name: Hashable) -> bool:
        """Whether some values of the variable may be inadmissible."""
        return name in self._dependants or (name in self.rules and self.rules[name].bounded)

    def open_rows(self, name: Hashable, values: Values) -> Codes:
        """Empty the missing items that `values` make not applicable, and return the others."""
        rows, rule = self._missing_rows[name], self.rules.get(name)
        if rule is None or rule.condition is None:
            return rows
        asked = rule.applies(at_rows(values, rows), len(rows)) == 1
        values[name][rows[~asked]] = np.nan
        return rows[asked]

    def derive(self, name: Hashable, values: Values, rows: Codes) -> None:
        """Compute a derived variable in `rows`."""
        results = self.rules[name].derive(at_rows(values, rows), len(rows))
        values[name][rows] = np.where(np.isinf(results), np.nan, results)

    def limits(self, name: Hashable, values: Values, rows: Codes) -> tuple[Floats, Floats]:
        """The bounds in `rows`: the variable's own, and those that later variables imply."""
        rule = self.rules.get(name) or EditRule(self._columns[name])
        lower, upper = rule.limits(at_rows(values, rows), len(rows))
        if name not in self._implied:
            return lower, upper
        floor, ceiling = (limit[rows] for limit in self._implied[name])
        floor, ceiling = np.maximum(floor, lower), np.minimum(ceiling, upper)
        room = np.ceil(floor) <= np.floor(ceiling) if rule.column.whole else floor <= ceiling
        return np.where(room, floor, lower), np.where(room, ceiling, upper)

    def settle(
        self,
        name: Hashable,
        values: Values,
        rows: Codes,
        draw: DrawCells,
        rng: np.random.Generator,
        log: Log,
        groups: Codes | None = None,
    ) -> None:
        """Fill `rows` with admissible results of `draw`, which takes positions in `rows`.

        With `groups`, numbered from 0, it takes their numbers, and one value serves each group.

        1. Draw, and let unanswered follow-up questions weigh against their filter.
        2. Draw again wherever a value breaks its own bounds, or a later variable's rule. That
           samples the method's distribution, given the rules.
        3. Where that keeps failing, borrow an observed value that is admissible.
        """
        leaders = rows if groups is None else rows[first_rows(groups)]
        cells = np.arange(len(leaders))
        drawn = draw(cells)
        if self.binds(name):
            column, drawn = self._columns[name], drawn.astype(float)
            lower, upper = limits = self.limits(name, values, rows)
            # A rule that fails whatever this variable holds cannot guide it.
            excused = self._faults(name, values, rows, np.full(len(rows), np.nan))

            def admits_rows(cells: Codes, candidates: Floats) -> Bools:
                faults = self._faults(name, values, rows[cells], candidates) & ~excused[:, cells]
                # Levels that are text have no bounds.
                numbers = candidates if column.numbers is None else column.as_numbers(candidates)
                return ~(faults.any(axis=0) | (numbers < lower[cells]) | (numbers > upper[cells]))

            admits = admits_rows if groups is None else for_groups(admits_rows, groups)
            if column.categorical:
                admits = tabulated(admits, len(leaders), len(column.levels))
            if groups is not None:
                limits = lower[first_rows(groups)], upper[first_rows(groups)]
            self._weigh_unanswered_follow_ups(name, values, leaders, drawn, draw, rng)
            if (left := redraw(drawn, cells, draw, admits)).size:
                pool = self._observed[name][self._informative]
                borrow(drawn, left, column, pool[~np.isnan(pool)], limits, admits, rng)
                message = (
                    f"For some cells of {name!r} the method offered no value that obeys the rules. "
                    "They took an observed value that does, or else a random one within bounds."
                )
                log.note("items", "admissible donor", message, name)
        values[name][rows] = drawn if groups is None else drawn[groups]

    def audit(self, values: Values, log: Log) -> None:
        """Warn where a finished chain breaks a rule that the file alone did not."""
        for name, rule in self.rules.items():
            fetch, on_file = values.__getitem__, self._observed.__getitem__
            filled, applies = ~np.isnan(values[name]), rule.applies(fetch, self._size)
            broken = filled & (applies != 1) & (rule.applies(on_file, self._size) != 0)
            broken |= rule.outside(values[name], fetch) & ~rule.outside(on_file(name), on_file)
            if rule.formula is not None:
                wanted = ~filled & (applies == 1) & ~self._skipped.get(name, np.False_)
                broken |= wanted & np.isinf(rule.derive(fetch, self._size))
                reported = on_file(name)
                broken |= rule.contradicts(reported, fetch) & ~rule.contradicts(reported, on_file)
                broken &= self._complete | (name not in self._spanning)
            if broken.any():
                message = (
                    f"The rules for {name!r} could not be met in up to {ROWS}, whose observed "
                    f"answers contradict them. Check {name!r} against the columns that they read."
                    + ONE_WAY
                    * (not {*self._spanning, HOUSEHOLD}.isdisjoint(rule.parents))
                )
                log.warn("items", "rule not met", message, name, rows=int(broken.sum()))

    def _with_candidates(
        self, name: Hashable, values: Values, rows: Codes, candidates: Floats
    ) -> tuple[Fetch, Values]:
        """Reads `rows` with the candidates in place, and with later variables still unknown."""
        ahead = {name: candidates}

        def fetch(other: Hashable) -> Floats:
            if other in ahead:
                return ahead[other]
            later = self._rank.get(other, -1) > self._rank[name]
            return (self._observed if later else values)[other].take(rows)

        return fetch, ahead

    def _faults(self, name: Hashable, values: Values, rows: Codes, candidates: Floats) -> Bools:
        """A row for each check of a later variable's rule: which of the candidates break it."""
        fetch, ahead = self._with_candidates(name, values, rows, candidates)
        faults = [np.zeros(len(rows), dtype=bool)]
        conditions: dict[str, Floats] = {}
        for other in self._dependants.get(name, ()):
            rule, held = self.rules[other], fetch(other)
            if (text := rule.condition.text if rule.condition else "") not in conditions:
                conditions[text] = rule.applies(fetch, len(rows))
            applies = conditions[text]
            skipped = applies == 0
            wanted = np.isnan(held) & ~skipped
            if other in self._skipped:
                marked = self._skipped[other][rows]
                wanted &= ~marked
                if not rule.further_skips:
                    faults.append(marked & (applies == 1))
            if rule.formula is not None:
                results = rule.derive(fetch, len(rows))
                faults.append(wanted & np.isinf(results))
                if other in self.classifications:
                    faults.append(rule.contradicts(self._observed[other][rows], fetch))
                held = ahead[other] = np.where(wanted & ~np.isinf(results), results, held)
            faults.append(skipped & self._known_asked[other][rows])
            if rule.bounded:
                faults.append(
                    rule.outside(held, fetch) | (wanted & rule.infeasible(fetch, len(rows)))
                )
        return np.array(faults)

    def _weigh_unanswered_follow_ups(
        self,
        name: Hashable,
        values: Values,
        rows: Codes,
        drawn: Floats,
        draw: DrawCells,
        rng: np.random.Generator,
    ) -> None:
        """Let unanswered follow-up questions count against the filter that leads to them.

        Those who answered one will be made to pass the filter. If they are a share r of all
        who are expected to pass, Bayes' rule multiplies the others' odds of passing by 1 - r.
        """
        follow_ups: dict[str, tuple[EditRule, Bools]] = {}
        for other in self._dependants.get(name, ()):
            rule = self.rules[other]
            marked = other in self._skipped and self._skipped[other][rows].any()
            if rule.condition and name in inputs(self.rules, rule.condition) and not marked:
                key = "".join(rule.condition.text.split())
                _, answered = follow_ups.get(key, (rule, False))
                follow_ups[key] = rule, answered | self._known_asked[other][rows]
        for rule, answered in follow_ups.values():

            def passes(cells: Codes, candidates: Floats, rule: EditRule = rule) -> Bools:
                fetch, ahead = self._with_candidates(name, values, rows[cells], candidates)
                for other in self._dependants[name]:
                    if self.rules[other].formula is not None:
                        results = self.rules[other].derive(fetch, len(cells))
                        results[np.isinf(results)] = np.nan
                        ahead[other] = np.where(np.isnan(fetch(other)), results, fetch(other))
                return rule.applies(fetch, len(cells)) != 0

            share = answered.sum() / max(passes(np.arange(len(rows)), drawn).sum(), 1)

            def kept(cells: Codes, candidates: Floats, share: float = share) -> Bools:
                return ~passes(cells, candidates) | (rng.random(len(cells)) >= share)

            redraw(drawn, np.flatnonzero(~answered), draw, kept)

    def _mark_filters_asked(self, name: Hashable) -> None:
        """A question was asked wherever a question that depends on it was answered."""
        rule = self.rules[name]
        if rule.condition is not None:
            undecided = np.isnan(rule.applies(self._observed.__getitem__, self._size))
            for parent in rule.condition.names:
                if parent in self._known_asked:
                    self._known_asked[parent] |= self._known_asked[name] & undecided

    def _imply_bounds(self, name: Hashable) -> None:
        """A column that bounds `name` from below is bounded by it from above, and so on."""
        rule, endless = self.rules[name], np.full(self._size, np.inf)
        if not (isinstance(rule.lower, Column) or isinstance(rule.upper, Column)):
            return
        fetch = self._observed.__getitem__
        held = rule.column.as_numbers(fetch(name))
        asked = rule.applies(fetch, self._size) == 1
        lower, upper = self.limits(name, self._observed, np.arange(self._size))
        lower = np.where(np.isnan(held), np.where(asked, lower, -endless), held)
        upper = np.where(np.isnan(held), np.where(asked, upper, endless), held)
        for bound, floor, ceiling in ((rule.lower, -endless, upper), (rule.upper, lower, endless)):
            if isinstance(bound, Column):
                old = self._implied.get(bound.name, (-endless, endless))
                self._implied[bound.name] = np.maximum(old[0], floor), np.minimum(old[1], ceiling)
