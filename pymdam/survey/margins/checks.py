"""Match declared margins to the data's columns and levels, and check their values."""

from __future__ import annotations

import itertools
import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pymdam.common.arrays import Codes, Floats, as_codes, combine_codes, first_rows, totals_by
from pymdam.errors import MarginError, counted, did_you_mean, listing
from pymdam.survey.columns import Column, find_column, level_key
from pymdam.survey.formulas.expressions import Describe, Fetch
from pymdam.survey.margins.declared import JOINT, Margin, level_parts
from pymdam.survey.margins.target import Target, share_covariance

# Published figures are rounded: two sums of one population may differ by this share of it.
_AGREEMENT = 1e-3
# A share that is printed as a whole percentage is off by up to this much.
_HALF_A_POINT = 0.005


def name_columns(margin: Margin, data: pd.DataFrame, groupings: Sequence[Hashable]) -> Margin:
    """`margin` with a tuple of the data's own column names, and `by` filled in.

    `groupings` are the columns that grouped values may refer to, the likeliest first.
    """
    wanted = margin.variable
    if isinstance(wanted, str) and wanted not in data.columns and JOINT in wanted:
        wanted = tuple(part.strip() for part in wanted.split(JOINT))
    parts = wanted if isinstance(wanted, tuple) else (wanted,)
    names = tuple(find_column(data.columns, part, "the margins") for part in parts)
    by = None if margin.by is None else find_column(data.columns, margin.by, "the margins")
    if by is None and margin.grouped:
        by = _grouping(margin, data, groupings)
    if len({*names, by}) <= len(names):
        raise MarginError(f"the margin for {margin.name!r} names a column twice. Name each once.")
    return replace(margin, variable=names, by=by)


def _grouping(margin: Margin, data: pd.DataFrame, groupings: Sequence[Hashable]) -> Hashable:
    groups = {level_key(group) for group in margin.values}
    fitting = [
        name
        for name in dict.fromkeys(groupings)
        if groups == {level_key(level) for level in data[name].dropna().unique()}
    ]
    candidates = fitting or list(dict.fromkeys(groupings))
    if len(candidates) != 1:
        raise MarginError(
            f"the margin for {margin.name!r} has the groups {listing(margin.values)}, and it is "
            "not clear which column holds them. Name it with by, which in a table is a column."
        )
    return candidates[0]


@dataclass(frozen=True)
class Matched:
    """A target whose sizes are still the sums of the values given.

    Those are `totals` of the whole population, or numbers of `households`, or neither.
    """

    target: Target
    totals: bool
    households: bool = False

    def scaled(self, population: float, weights: Floats, fetch: Fetch) -> Target:
        """The target for a population of the given size."""
        target = self.target
        known = self.totals or target.by is None
        sizes = target.sizes if known else totals_by(target.groups(fetch), weights)
        sizes = sizes * population / sizes.sum()
        sd = None if target.sd is None else target.sd * (sizes / target.sizes)[:, None]
        return replace(target, sizes=sizes, sizes_known=known, sd=sd)


def match_margin(
    margin: Margin, describe: Describe, fetch: Fetch, frame: Sequence[Hashable], partial: bool
) -> Matched:
    """Look up the levels and groups of a margin from `name_columns`, and check them."""
    names: Any = margin.variable
    columns = tuple(describe(name) for name in names)
    by = None if margin.by is None else describe(margin.by)
    read_as = [c.spelled_alike(_listed(margin, k, len(columns))) for k, c in enumerate(columns)]
    reader = _Reader(margin, tuple(read_as), by and by.spelled_alike(margin.values), fetch)
    values = reader.cells(margin.values, "value")
    reader.check_reported(values)
    levels = list(dict.fromkeys(level for (_, level), value in values.items() if value > 0))
    table = np.nan_to_num(reader.table(values, levels))
    sums = table.sum(axis=1)
    sampled = np.bincount(as_codes(fetch(by.name))) if by else np.array([len(fetch(names[0]))])
    totals = _are_totals(margin, by, table, sampled)
    shares = table / sums[:, None]
    covariance = None
    if (se := reader.spread(margin.se, "se", levels)) is not None:
        pairs = zip(se / sums[:, None], shares, strict=True)
        covariance = np.array([share_covariance(*pair) for pair in pairs])
        if np.any(np.nan_to_num(se / sums[:, None]) > 0.5):
            raise MarginError(
                f"the se of the margin for {margin.name!r} is more than half of the population. "
                "Give it on the scale of the margin's values."
            )
    target = Target(
        columns=columns,
        levels=np.array(levels, dtype=np.intp),
        by=by,
        shares=shares,
        sizes=sums,
        sd=reader.spread(margin.sd, "sd", levels),
        covariance=covariance,
        imputed=not set(names) <= set(frame),
        partial=partial or bool(margin.per),
        per_household=bool(margin.per),
    )
    return Matched(
        target, totals and not target.partial, totals and bool(margin.per) and not partial
    )


def split_frame_part(target: Target, frame: Sequence[Hashable]) -> Target:
    """A joint margin with a frame column, as the margin by that column which it amounts to."""
    known = [j for j, name in enumerate(target.variables) if name in frame]
    if not known or not target.imputed:
        return target
    uncertain = target.sd is not None or target.covariance is not None
    if len(known) > 1 or target.by or uncertain or target.partial:
        raise MarginError(
            f"the joint margin for {target.name!r} mixes survey variables and frame columns. "
            "Give it as a margin of the survey variables, with the frame column as by."
        )
    by, rest = target.columns[known[0]], np.delete(target.levels, known[0], axis=1)
    codes = combine_codes(*rest.T)
    totals = np.zeros((len(by.levels), codes.max() + 1))
    totals[target.levels[:, known[0]], codes] = target.totals[0]
    sizes = totals.sum(axis=1)
    columns = tuple(column for column in target.columns if column is not by)
    return Target(columns, rest[first_rows(codes)], by, totals / sizes[:, None], sizes)


def agreed_population(matched: Sequence[Matched], declared: float | None) -> float | None:
    """N from the design or from margins given as totals, which must agree."""
    claims = [] if declared is None else [("the design's population is", float(declared))]
    claims += [
        (f"the margin for {one.target.name!r} sums to", float(one.target.sizes.sum()))
        for one in matched
        if one.totals
    ]
    for source, size in claims[1:]:
        if abs(size - claims[0][1]) > _AGREEMENT * claims[0][1]:
            raise MarginError(
                f"{claims[0][0]} {claims[0][1]:,.0f}, but {source} {size:,.0f}. They must "
                "describe one population: correct them, or give the margins as shares."
            )
    return claims[0][1] if claims else None


def check_consistent(targets: Sequence[Target]) -> None:
    """Refuse two margins that give one variable different distributions."""
    for first, second in itertools.combinations(targets, 2):
        if (first.variables, first.name, first.by) == (second.variables, second.name, second.by):
            raise MarginError(f"there are two margins for {first.name!r}. Keep one.")
        if first.sizes_known and second.sizes_known and not (first.partial or second.partial):
            from_first, from_second = _implied(first), _implied(second)
            for name in from_first.keys() & from_second.keys():
                if (most := np.abs(from_first[name] - from_second[name]).max()) > _HALF_A_POINT:
                    raise MarginError(
                        f"the margins for {first.name!r} and {second.name!r} imply shares of "
                        f"{name!r} that differ by {most:.3f}. Make them agree, or keep one."
                    )


def _implied(target: Target) -> dict[Hashable, Floats]:
    shares = target.totals / target.sizes.sum()
    implied = {
        column.name: totals_by(codes, shares.sum(axis=0), len(column.levels))
        for column, codes in zip(target.columns, target.levels.T, strict=True)
    }
    return implied | ({target.by.name: shares.sum(axis=1)} if target.by else {})


def _are_totals(margin: Margin, by: Column | None, table: Floats, sampled: Codes) -> bool:
    """Whether the values are totals and not shares; an error if they can be neither.

    1. They are shares if each group's sum is 1 or 100, to within the rounding of its printed
       digits, and at most 2.5%.
    2. They are totals if some sum is over 10% from that, and none is below the sample's size.
    """
    sums = table.sum(axis=1)
    digits = next((d for d in range(7) if np.allclose(table, table.round(d), 0, 1e-9)), 7)
    rounding = table.shape[1] * 0.5 * 10.0**-digits * (1 - 1e-6)
    whole = 1 if np.median(sums) < 10 else 100
    wrong = np.abs(sums - whole) >= np.clip(rounding, _AGREEMENT * whole, 0.025 * whole)
    if not wrong.any():
        return False
    if np.any(np.abs(sums - whole) > 0.1 * whole) and np.all(sums >= sampled):
        return True
    group = (wrong if np.median(sums) < 150 else sums < sampled).argmax()
    place = f" in group {by.levels[group]!r}" if by else ""
    raise MarginError(
        f"the margin for {margin.name!r} sums to {sums[group]:,.6g}{place}. Shares must sum to 1 "
        "or 100, and totals to the population size, which cannot be less than the sample's."
    )


def group_code(by: Column, group: Any, subject: str) -> int:
    """The code of a group that `subject`, a margin in words, lists."""
    if (code := by.code(group)) is None:
        raise MarginError(
            f"{subject} has a group {group!r}, in which nobody was sampled. {by.name!r} has "
            f"{listing(by.levels)}." + did_you_mean(group, by.levels)
        )
    return code


def _listed(margin: Margin, at: int, count: int) -> list[Any]:
    """The levels that a margin on `count` variables lists for its variable number `at`."""
    tables = margin.values.values() if margin.grouped else [margin.values]
    parts = (level_parts(level, count)[at : at + 1] for table in tables for level in table)
    return list(dict.fromkeys(part for one in parts for part in one))


_Cell = tuple[int, tuple[int, ...]]


@dataclass(frozen=True)
class _Reader:
    margin: Margin
    columns: tuple[Column, ...]
    by: Column | None
    fetch: Fetch

    def cells(self, given: Mapping[Any, Any], field: str) -> dict[_Cell, float]:
        """The numbers of `given` by group and level codes."""
        found: dict[_Cell, float] = {}
        for group, values in given.items() if self.by else [(None, given)]:
            for level, value in values.items():
                number = self.number(value, field, level)
                code = self.group(group)
                if (codes := self.level(level, needed=number > 0)) is None:
                    continue
                if (code, codes) in found:
                    raise self.error(f"lists level {level!r} twice. Keep one.")
                found[code, codes] = number
        return found

    def spread(self, given: Any, field: str, levels: list[tuple[int, ...]]) -> Floats | None:
        """`sd` or `se` as a table, from a number or a mapping by level, group or both."""
        if given is None:
            return None
        table = self.table({}, levels)
        if not isinstance(given, Mapping):
            return np.full_like(table, self.number(given, field, "every level"))
        if self.by and not all(isinstance(value, Mapping) for value in given.values()):
            if {self.by.code(key) for key in given} == set(range(len(table))):
                for group, value in given.items():
                    table[self.group(group)] = self.number(value, field, group)
                return table
            given = dict.fromkeys(self.margin.values, given)
        return self.table(self.cells(given, field), levels)

    def table(self, cells: dict[_Cell, float], levels: list[tuple[int, ...]]) -> Floats:
        groups = range(len(self.by.levels) if self.by else 1)
        return np.array([[cells.get((g, level), np.nan) for level in levels] for g in groups])

    def number(self, value: Any, field: str, level: Any) -> float:
        number = level_key(value)
        if not isinstance(number, float) or not 0 <= number < math.inf:
            raise self.error(
                f"has the {field} {value!r} for {level!r}. Give a number of 0 or more."
            )
        return number

    def group(self, group: Any) -> int:
        return group_code(self.by, group, f"the margin for {self.margin.name!r}") if self.by else 0

    def level(self, level: Any, needed: bool) -> tuple[int, ...] | None:
        parts = level_parts(level, len(self.columns))
        if len(parts) != len(self.columns):
            raise self.error(
                f"has the level {level!r}. Give one value for each of its "
                f"{counted(len(self.columns), 'variable')}, as a tuple or joined by {JOINT!r}."
            )
        codes = []
        for column, part in zip(self.columns, parts, strict=True):
            if (code := column.code(part)) is None:
                if not needed:
                    return None
                known = [*column.levels, *filter(None, column.labels)]
                self.check_spelled_as_data(column, known)
                raise self.error(
                    f"requires level {part!r}, which nobody reported. {column.name!r} has "
                    f"{listing(known)}."
                    + (did_you_mean(part, known) or " Merge it with another level in the margin.")
                )
            codes.append(code)
        return tuple(codes)

    def check_spelled_as_data(self, column: Column, known: list[Any]) -> None:
        """Refuse levels of which the column has none, as Yes and No against 0 and 1."""
        listed = _listed(self.margin, self.columns.index(column), len(self.columns))
        if all(column.code(level) is None for level in listed):
            raise self.error(
                f"has the levels {listing(listed)}, but the data spell those of {column.name!r} as "
                f"{listing(known)}. Write the margin's levels as the data do."
            )

    def check_reported(self, values: dict[_Cell, float]) -> None:
        """Every cell that was reported needs a value, and every level with one a report."""
        codes = np.array([as_codes(self.fetch(column.name)) for column in self.columns])
        groups = as_codes(self.fetch(self.by.name)) if self.by else np.zeros_like(codes[0])
        if self.by and (absent := set(range(len(self.by.levels))) - {g for g, _ in values}):
            raise self.error(
                f"has no values for {self.by.name!r} = "
                f"{listing(self.by.levels[g] for g in sorted(absent))}. Give every group."
            )
        seen = np.vstack([groups, codes])[:, (codes >= 0).all(axis=0)]
        patterns = combine_codes(*seen)
        distinct = seen[:, first_rows(patterns)].T.tolist()
        reported = {
            (row[0], tuple(row[1:])): n
            for row, n in zip(distinct, np.bincount(patterns), strict=True)
        }
        for (group, level), count in sorted(reported.items()):
            if not values.get((group, level)):
                place = f" in group {self.by.levels[group]!r}" if self.by else ""
                raise self.error(
                    f"has {'the value 0' if (group, level) in values else 'no value'} for level "
                    f"{self.shown(level)!r}{place}, which {counted(int(count), 'respondent')} "
                    "reported. Give that level its share, or recode it; if it is a code for "
                    "no answer, make it missing."
                )
        levels = {level for _, level in reported}
        for (_, level), value in values.items():
            if value > 0 and level not in levels:
                raise self.error(
                    f"requires level {self.shown(level)!r}, which nobody reported. "
                    "Merge it with another level, in the margin and in the data."
                )

    def shown(self, level: tuple[int, ...]) -> str:
        return JOINT.join(c.level_name(code) for c, code in zip(self.columns, level, strict=True))

    def error(self, problem: str) -> MarginError:
        return MarginError(f"the margin for {self.margin.name!r} {problem}")
