"""Skip patterns that the data show: answers after which a question is never answered."""

from __future__ import annotations

import keyword
import math
import re
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pymdam.common.arrays import Bools, Codes, Floats, as_codes
from pymdam.errors import DataError
from pymdam.guesses.columns import not_a_variable
from pymdam.survey.columns import Column, level_text
from pymdam.survey.encoded_survey import Table
from pymdam.survey.formulas.expressions import Expression

# A column with more levels is a list of places or the like, which no question is routed by.
_MOST_LEVELS = 60
# A number with this few values may be a code, so each value is tried and not only the two ends.
_FEW_VALUES = 12
# The chance of finding any skip in a file that has none, shared among all pairs of columns.
_FALSE_ALARMS = 0.001
# Refusals may be this common in a group, so a run of blanks must be unlikely even at this rate.
_PLAUSIBLE_RATE = 0.5
# The shortest such run: _PLAUSIBLE_RATE ** 10 is about _FALSE_ALARMS.
_LEAST_SKIPPED = 10
# The rows just inside a cut-off, whose share of blanks then has a standard error under 0.1.
_WINDOW = 30

# For speed alone: the rows that are searched, and the filters that are tried for one variable.
_MOST_ROWS = 20_000
_MOST_TRIED = 12

_INDICATOR = re.compile(
    r"[\W_]*(is|was)?[\W_]*(r|z|m|f|na|nr|mis+(ing)?|flag|ind|imp(uted)?|ref(used)?|"
    r"resp(onded|onse)?|obs(erved)?|answered)[\W_]*"
)


@dataclass(frozen=True)
class Skip:
    """A variable is asked only where all the `clauses` hold. Each reads one of `filters`."""

    variable: Hashable
    clauses: tuple[str, ...]
    filters: tuple[Hashable, ...]

    @property
    def condition(self) -> str:
        return " and ".join(self.clauses)


@dataclass(frozen=True)
class _Clause:
    filter: Hashable
    text: str
    skipped: Bools
    evidence: float


class SkipFinder:
    """Looks among the `rows` of `table` for filters, which may be any of the `candidates`."""

    def __init__(self, table: Table, rows: Codes, candidates: Iterable[Hashable]) -> None:
        self.table, self.all_rows = table, rows
        self.rows = rows[:: math.ceil(len(rows) / _MOST_ROWS)]
        self.filters: list[Column] = []
        blocks = []
        for name in candidates:
            if (block := self._indicators(name)) is not None:
                self.filters.append(table.column(name))
                blocks.append(block)
        self._starts = np.cumsum([0, *map(len, blocks)])[:-1]
        self._levels = np.vstack([np.empty((0, len(self.rows))), *blocks], dtype=np.float32)

    def undeclared(self, variables: Sequence[Hashable]) -> list[Skip]:
        """The skips that explain gaps which the file does not mark as not applicable."""
        table = self.table
        answered = {name: ~np.isnan(table.encoded(name)) for name in variables}
        open_rows = {name: ~table.not_applicable(name) for name in variables}
        return self._find(answered, open_rows, _PLAUSIBLE_RATE)

    def marked(self, variables: Sequence[Hashable]) -> list[Skip]:
        """The skips that give exactly the cells which the file marks as not applicable."""
        asked = {name: ~self.table.not_applicable(name) for name in variables}
        return self._find(asked, dict.fromkeys(variables, np.ones(len(self.table.data), bool)), 0.0)

    def _find(
        self, answered: dict[Hashable, Bools], open_rows: dict[Hashable, Bools], most_left: float
    ) -> list[Skip]:
        """`most_left` is the share of those asked who may still lack an answer."""
        names = [
            name
            for name in answered
            if np.sum((open_rows[name] & ~answered[name])[self.rows]) >= _LEAST_SKIPPED
        ]
        if not names or not self.filters:
            return []
        answers, sizes = (
            self._levels @ np.array([rows[n][self.rows] for n in names], dtype=np.float32).T
            for rows in (answered, open_rows)
        )
        explained = np.add.reduceat(sizes * (answers == 0), self._starts)
        needed = math.log(len(names) * len(self.filters) / _FALSE_ALARMS)
        found: dict[Hashable, Skip] = {}
        for name, counts in zip(names, explained.T, strict=True):
            likely = np.argsort(-counts, kind="stable")[: np.sum(counts >= _LEAST_SKIPPED)]
            filters = [self.filters[k] for k in likely]
            filters = [one for one in filters if self._may_filter(one, name, answered[name], found)]
            clauses = self._clauses(filters[:_MOST_TRIED], answered[name], open_rows[name], needed)
            skip = Skip(name, tuple(c.text for c in clauses), tuple(c.filter for c in clauses))
            if clauses and self._explains(skip, answered[name], open_rows[name], most_left):
                found[name] = skip
        return [
            _without_implied(skip, found)
            for skip in found.values()
            if not any(
                self._skipped_yet(found.get(f), answered[skip.variable]) for f in skip.filters
            )
        ]

    def _indicators(self, name: Hashable) -> Bools | None:
        """A row for each level; for a number, one for its lowest values and one for its highest."""
        try:
            column, values = self.table.column(name), self.table.encoded(name)[self.rows]
        except DataError:
            return None
        present = np.sort(values[~np.isnan(values)])
        distinct = np.unique(present)
        if len(present) < 2 * _LEAST_SKIPPED or len(distinct) < 2:
            return None
        if _by_level(column, distinct):
            return values == distinct[:, None] if len(distinct) <= _MOST_LEVELS else None
        return np.array([values <= present[_LEAST_SKIPPED - 1], values >= present[-_LEAST_SKIPPED]])

    def _may_filter(
        self, column: Column, name: Hashable, answered: Bools, found: dict[Hashable, Skip]
    ) -> bool:
        own, other = str(name).casefold(), str(column.name).casefold()
        indicator = own in other and _INDICATOR.fullmatch(other.replace(own, "", 1))
        bypassed = (self.table.not_applicable(column.name) & answered)[self.all_rows].any()
        return not (indicator or bypassed or _depends_on(column.name, name, found))

    def _clauses(
        self, filters: list[Column], answered: Bools, open_rows: Bools, needed: float
    ) -> list[_Clause]:
        """The filter that explains most gaps, then the one that explains most of the rest, ..."""
        rows, chosen = self.rows[open_rows[self.rows]], []
        while filters:
            tried = (self._clause(column, rows, answered[rows]) for column in filters)
            if not (clauses := [one for one in tried if one and one.evidence > needed]):
                break
            best = max(clauses, key=lambda clause: clause.skipped.sum())
            chosen.append(best)
            rows = rows[~best.skipped]
            # A number may serve twice, for its two ends.
            filters = [f for f in filters if any(f.name == one.filter for one in clauses)]
        return chosen

    def _clause(self, column: Column, rows: Codes, answered: Bools) -> _Clause | None:
        values = self.table.encoded(column.name)[rows]
        if np.isnan(values[answered]).all():
            return None
        distinct = np.unique(values[~np.isnan(values)])
        if _by_level(column, distinct):
            return _by_levels(column, values, distinct, answered)
        ends = (_by_threshold(column, values, answered, sign) for sign in (1, -1))
        return max(filter(None, ends), key=lambda clause: clause.evidence, default=None)

    def _truth(self, skip: Skip) -> Floats:
        expression = Expression(skip.condition, self.table.column)
        return expression.values(lambda n: self.table.encoded(n)[self.all_rows], len(self.all_rows))

    def _explains(self, skip: Skip, answered: Bools, open_rows: Bools, most_left: float) -> bool:
        truth, answered = self._truth(skip), answered[self.all_rows]
        asked = (truth == 1) & open_rows[self.all_rows]
        left = np.sum(asked & ~answered) <= most_left * asked.sum()
        return bool(asked.any() and left and not np.any(answered & (truth == 0)))

    def _skipped_yet(self, skip: Skip | None, answered: Bools) -> bool:
        """Whether some who were not asked a filter still answered what it would lead to."""
        return skip is not None and bool(np.any((self._truth(skip) == 0) & answered[self.all_rows]))


def _by_level(column: Column, distinct: Floats) -> bool:
    return column.categorical or len(distinct) <= _FEW_VALUES


def _by_levels(column: Column, values: Floats, distinct: Floats, answered: Bools) -> _Clause | None:
    known = ~np.isnan(values)
    codes = np.searchsorted(distinct, values[known])
    sizes, answers = np.bincount(codes), np.bincount(codes, answered[known])
    rates, asked = 1 - answers / sizes, answers > 0
    usual = (np.sum((sizes - answers)[asked]) + 0.5) / (sizes[asked].sum() + 1)
    # A rare level may lack answers by chance.
    never = ~asked & (sizes * math.log(usual) < math.log(0.1))
    if not never.any():
        return None
    rate = max(_PLAUSIBLE_RATE, usual, rates[asked & (sizes >= _LEAST_SKIPPED)].max(initial=0))
    evidence = -sizes[never].sum() * math.log(rate) - math.log(math.comb(len(never), never.sum()))
    levels = distinct.tolist()
    if column.categorical:
        levels = [column.levels[code] for code in as_codes(distinct)]
    passing, failing = (
        [_literal(level) for level, skips in zip(levels, never, strict=True) if skips == wanted]
        for wanted in (False, True)
    )
    listed, equal, among = (passing, "==", "in")
    if len(failing) < len(passing):
        listed, equal, among = (failing, "!=", "not in")
    test = f"{equal} {listed[0]}" if len(listed) == 1 else f"{among} [{', '.join(listed)}]"
    return _Clause(
        column.name, f"{_quoted(column)} {test}", np.isin(values, distinct[never]), evidence
    )


def _by_threshold(column: Column, values: Floats, answered: Bools, sign: int) -> _Clause | None:
    """Those below some value never answer; or with `sign` -1, those above it."""
    values = sign * values
    first = float(np.nanmin(values[answered]))
    if not (skipped := values < first).any():
        return None
    beyond = np.flatnonzero(values >= first)
    nearest = beyond[np.argsort(values[beyond], kind="stable")[:_WINDOW]]
    near_rate, usual = 1 - answered[nearest].mean(), 1 - answered[beyond].mean()
    # Refusals thin out by degrees, and a skip ends at once.
    if near_rate > max(_PLAUSIBLE_RATE, usual + 0.15):
        return None
    evidence = -skipped.sum() * math.log(max(_PLAUSIBLE_RATE, near_rate))
    last = values[skipped].max()
    if last == values[skipped].min():
        if not last.is_integer():  # a top code, and no answer that a filter would name
            return None
        test = f"{'>' if sign > 0 else '<'} {_literal(sign * last)}"
    else:
        test = f"{'>=' if sign > 0 else '<='} {_literal(sign * _roundest(last, first))}"
    return _Clause(column.name, f"{_quoted(column)} {test}", skipped, evidence)


def _roundest(above: float, at_most: float) -> float:
    for digits in range(-12, 13):
        rounded = round(math.floor(at_most * 10.0**digits) / 10.0**digits, 12)
        if above < rounded <= at_most:
            return rounded
    return at_most


def _literal(level: object) -> str:
    if isinstance(level, int | float):
        return level_text(level + 0.0 if isinstance(level, float) else level)
    return repr(str(level))


def _quoted(column: Column) -> str:
    name = str(column.name)
    reserved = keyword.iskeyword(name) or name.lower() in ("true", "false")
    return name if name.isidentifier() and not reserved else f"`{name}`"


def _depends_on(name: Hashable, other: Hashable, found: dict[Hashable, Skip]) -> bool:
    filters = found[name].filters if name in found else ()
    return name == other or any(_depends_on(one, other, found) for one in filters)


def _without_implied(skip: Skip, found: dict[Hashable, Skip]) -> Skip:
    """A question that follows a filter need not repeat that filter's own conditions."""
    implied = {clause for name in skip.filters if name in found for clause in found[name].clauses}
    kept = [pair for pair in zip(skip.clauses, skip.filters, strict=True) if pair[0] not in implied]
    return Skip(skip.variable, *map(tuple, zip(*kept, strict=True))) if kept else skip


def filter_candidates(data: pd.DataFrame, names: Iterable[Hashable]) -> list[Hashable]:
    """Those of `names` that could be questions: no dates, identifiers or free text."""
    head = data.iloc[:_MOST_ROWS]
    return [name for name in names if not_a_variable(head[name]) is None]
