"""Margins from any of the forms that `impute` takes; a table is read in the light of the data."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from pymdam.common.events import Log
from pymdam.errors import MarginError, MarginWarning, listing
from pymdam.survey.columns import level_key, level_text
from pymdam.survey.margins import layouts
from pymdam.survey.margins.declared import JOINT, Margin, level_parts
from pymdam.survey.margins.layouts import ROUNDING, TOTAL, UNNAMED
from pymdam.survey.margins.level_sets import LevelSets

# Counts and percentages may give shares this far apart: twice the rounding of a whole percentage.
_PERCENT_DISTANCE = 0.01


def as_margins(
    given: object, levels: LevelSets | None = None, log: Log | None = None
) -> tuple[Margin, ...]:
    """In their order. The data's `levels` settle what a table leaves open."""
    if given is None:
        return ()
    if isinstance(given, Margin):
        return (given,)
    if isinstance(given, pd.DataFrame):
        return _from_table(given, levels or LevelSets(pd.DataFrame(), {}), log or Log())
    if isinstance(given, Mapping):
        return tuple(Margin(variable, values) for variable, values in given.items())
    if isinstance(given, Iterable):
        margins = tuple(given)
        if all(isinstance(margin, Margin) for margin in margins):
            return margins
    raise MarginError(
        "margins must be {variable: {level: value}}, a list of Margin, or a table with the "
        f"columns variable, level and value, not {given!r:.80}."
    )


def standardised(long: pd.DataFrame, confidence: float | None = None) -> pd.DataFrame:
    """From `one_row_a_level`, with numbers in it: counts in units, and an se on their scale."""
    headings, long = long.attrs["headings"], long.copy()
    for role in long.columns.intersection(layouts.NUMBERS):
        long[role] = [_number(cell, role) for cell in long[role]]
    error = "se" if "se" in long else "moe"
    if error == "moe" and "moe" in long:
        long["se"] = long["moe"] / _quantiles(long, headings["moe"], confidence)
    margin = long.groupby(
        [long[key].map(str) for key in ("variable", "group") if key in long], sort=False
    )
    if "se" in long and layouts.role_of(headings.get("value", "")) != "percent":
        order = [role for role in headings if role in ("value", "percent", error)]
        in_points = re.search(r"(?<![\d ]) ?%|^%|percent|points|\bpp\b", headings[error], re.I)
        beside = order[: order.index(error)][-1:] == ["percent"]
        sums = margin[[role for role in ("value", "percent") if role in long]].transform("sum")
        if "percent" in long and (in_points or beside):
            long["se"] *= (sums["value"] / sums["percent"]).where(sums["value"] > 0, 1)
        elif in_points:
            parts = long["value"].where(~long["level"].map(_may_be_total), 0)
            long["se"] *= parts.groupby(margin.ngroup().to_numpy()).transform("sum") / 100
    if layouts.in_thousands(headings.get("value", "")):
        long.loc[long["value"].notna(), long.columns.intersection(["value", "se", "sd"])] *= 1000
    if "percent" in long:
        long["value"] = long["value"].where(margin["value"].transform("count") > 0, long["percent"])
        # An se that follows the percentages would be scaled again at a second reading.
        long["percent"] = long.pop("percent")
    long.attrs = {}
    return long.drop(columns=["moe", "confidence"], errors="ignore")


def _number(cell: Any, role: str) -> float:
    number = np.nan if layouts.is_blank(cell) else level_key(cell)
    if not isinstance(number, float):
        raise MarginError(f"the table of margins has the {role} {cell!r}, which is not a number.")
    return number


def _quantiles(long: pd.DataFrame, heading: str, confidence: float | None) -> pd.Series:
    """The number of standard errors in each margin of error."""
    stated = re.search(r"(?<![\d.])([5-9]\d(\.\d+)?)(?!\d)", heading)
    levels = long["confidence"].ffill() if "confidence" in long else stated and float(stated[1])
    if (levels := levels if confidence is None else confidence) is None:
        raise MarginError(
            f"the table of margins has margins of error, {heading!r}, but not their confidence "
            "level. Head the column 'MOE 90%' or 'MOE 95%', or add a column 'confidence'."
        )
    levels = pd.Series(levels, long.index, dtype=float)
    levels = levels.where(levels < 1, levels / 100)
    if not levels[long["moe"].notna()].between(0.5, 1, inclusive="left").all():
        raise MarginError("each margin of error needs a confidence level such as 90 or 0.95.")
    return levels.map(lambda level: NormalDist().inv_cdf((1 + level) / 2), na_action="ignore")


def _from_table(table: pd.DataFrame, levels: LevelSets, log: Log) -> tuple[Margin, ...]:
    if table.empty:
        return ()
    if "per" in table:
        parts = table.drop(columns="per").groupby(
            table["per"].fillna("person").to_numpy(), sort=False
        )
        return tuple(
            replace(margin, per=str(per).strip().casefold() or None)
            for per, rows in parts
            for margin in _from_table(rows.reset_index(drop=True), levels, log)
        )
    if not isinstance(table.index, pd.RangeIndex) and not {"variable", "level"} <= {
        *map(layouts.role_of, table)
    }:
        table = table.reset_index(names=[name or "" for name in table.index.names])
    numbered = table.set_axis(range(1, len(table) + 1))
    long = standardised(layouts.one_row_a_level(numbered, _is_number))
    for name in ("variable", "level", "value"):
        if (empty := long[name].isna()).any():
            raise MarginError(
                f"row {long.index[empty][0]} of the margins has no {name}. Fill it in."
            )
    long = _with_groups(long.reset_index(drop=True), levels, log)
    keys = [long["variable"].map(level_key), long["by"], long["group"].isna()]
    margins = []
    for _, rows in long.groupby([key.map(str) for key in keys], sort=False):
        for named in _named(rows, levels, log):
            margins.append(_margin(_within_groups(_without_totals(named, levels, log)), log))
    return tuple(margins)


def _is_number(cell: Any) -> bool:
    return isinstance(level_key(cell), float)


def _may_be_total(level: Any) -> bool:
    return bool(TOTAL.fullmatch(str(level).strip()))


def _with_groups(long: pd.DataFrame, levels: LevelSets, log: Log) -> pd.DataFrame:
    """A further column that is one of the data's gives groups. The rest are named in a warning."""
    long, unused = long.reindex(columns=long.columns.union(["group", "by"], sort=False)), []
    long = long.astype({"group": object, "by": object})
    for name in long.columns.difference(layouts.ROLES, sort=False):
        filled = long[name].notna()
        repeated = long.duplicated(["variable", "level", "group"]).any()
        varies = not long.duplicated(["variable", "level", "group", name]).any()
        column = levels.column(name)
        whole = all(not _is_number(cell) or float(cell) % 1 == 0 for cell in long[name][filled])
        if (column is not None and whole) or (repeated and varies):
            if (filled & long["group"].notna()).any():
                raise MarginError(
                    f"the table of margins is divided by {name!r}, and by other groups too. Make "
                    "one column of the two, in the data and in the table."
                )
            long.loc[filled, "group"], long.loc[filled, "by"] = long[name][filled], column
        elif filled.any():
            unused.append(name)
    if unused:
        message = (
            f"The margins' column{'s' * (len(unused) > 1)} {listing(unused)} went unused. Head "
            "standard errors 'se', and parts of the population with their column's name in the "
            "data. Remove a column that is neither."
        )
        log.warn("margins", "columns unused", message, category=MarginWarning)
    return long


def _names(rows: pd.DataFrame, levels: LevelSets) -> list[Any]:
    variable = rows["variable"].iloc[0]
    if isinstance(variable, tuple):
        return list(variable)
    if not isinstance(variable, str) or levels.column(variable) is not None:
        return [variable]
    return [part.strip() for part in variable.split(JOINT)]


def _parts(rows: pd.DataFrame, count: int) -> pd.DataFrame:
    parts = [(*level_parts(level, count), *[None] * count)[:count] for level in rows["level"]]
    return pd.DataFrame(parts, rows.index, dtype=object)


def _named(rows: pd.DataFrame, levels: LevelSets, log: Log) -> list[pd.DataFrame]:
    """With each variable that the table leaves unnamed found by its levels."""
    names = _names(rows, levels)
    if UNNAMED not in names or levels.empty:
        return [rows]
    parts = _parts(rows, len(names))
    if len(names) == 2 and all(levels.column(heading) is not None for heading in parts[1]):
        each = rows.assign(variable=parts[1], level=parts[0])
        return [own for _, own in each.groupby("variable", sort=False)]
    for at in (at for at, name in enumerate(names) if name == UNNAMED):
        listed = list(dict.fromkeys(parts[at]))
        names[at] = levels.identified(listed, _may_be_total, names)
        message = f"The margins' levels {listing(listed)} were taken for those of {names[at]!r}."
        log.note("margins", "variable found", message, names[at])
    return [rows.assign(variable=JOINT.join(map(str, names)))]


def _without_totals(rows: pd.DataFrame, levels: LevelSets, log: Log) -> pd.DataFrame:
    """A row of totals has a word for one, which the data do not have as a level, and adds up."""
    names = _names(rows, levels)
    parts = _parts(rows, len(names))
    summed = pd.Series(False, rows.index)
    for at, name in enumerate(names):
        summed |= parts[at].map(lambda p, name=name: _may_be_total(p) and not levels.has(name, p))
    if summed.all():  # a known total of an amount
        return rows
    groups = rows["group"].map(str)
    for row in rows.index[summed & (len(names) == 1)]:
        total, value = rows["value"][~summed & (groups == groups[row])].sum(), rows["value"][row]
        if abs(value - total) > ROUNDING * value and value not in (1, 100):
            raise MarginError(
                f"the margin for {names[0]!r} has {rows['level'][row]!r} = {value:,g}, which is "
                f"neither a level in the data nor the sum of the others, {total:,g}. Correct it."
            )
    rows, by = rows[~summed], rows["by"].iloc[0]
    overall = rows["group"].map(lambda g: _may_be_total(g) and not levels.has(by, g))
    if overall.all():
        return rows.assign(group=None, by=None)
    if overall.any():
        message = f"The margin for {names[0]!r} is used by group, and not for all groups together."
        log.note("margins", "total left out", message, names[0])
    return rows[~overall]


def _within_groups(rows: pd.DataFrame) -> pd.DataFrame:
    """A two-way table whose rows, or columns, each sum to 100 is a margin by group."""
    names = str(rows["variable"].iloc[0]).split(JOINT)
    if len(names) != 2 or rows["group"].notna().any():
        return rows
    parts = _parts(rows, 2)
    for at in (0, 1):
        sums = rows["value"].groupby(parts[at].map(str)).sum()
        if len(sums) > 1 and any(np.allclose(sums, whole, ROUNDING) for whole in (1, 100)):
            by = names[at].strip()
            return rows.assign(variable=names[1 - at], level=parts[1 - at], group=parts[at], by=by)
    return rows


def _margin(rows: pd.DataFrame, log: Log) -> Margin:
    variable, by = rows["variable"].iloc[0], rows["by"].iloc[0]
    variable = variable.strip() if isinstance(variable, str) else variable
    spec: dict[str, Any] = {"variable": variable, "by": None if pd.isna(by) else by}
    for row in rows.to_dict("records"):
        group: Hashable = None if pd.isna(row["group"]) else row["group"]
        for column, argument in (("value", "values"), ("sd", "sd"), ("se", "se")):
            if pd.notna(row.get(column)):
                cells = spec.setdefault(argument, {})
                cells = cells if group is None else cells.setdefault(group, {})
                if row["level"] in cells:
                    place = "" if group is None else f" in group {group!r}"
                    raise MarginError(
                        f"the margin for {variable!r} lists level {row['level']!r} twice{place}. "
                        "Remove one row, or tell them apart with a column named group."
                    )
                cells[row["level"]] = row[column]
    if "percent" in rows and rows["percent"].notna().all():
        sums = rows.groupby(rows["group"].map(level_text))[["value", "percent"]].transform("sum")
        most = (rows["value"] / sums["value"] - rows["percent"] / sums["percent"]).abs().max()
        if most > _PERCENT_DISTANCE:
            message = (
                f"The margin for {variable!r} has counts and percentages that differ by up to "
                f"{100 * most:.1f} points. The counts were used: remove them if that is wrong."
            )
            log.warn("margins", "counts and percentages", message, variable, MarginWarning)
    return Margin(**spec)
