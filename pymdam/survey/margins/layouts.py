"""A table of margins in any usual layout, as one row for each level."""

from __future__ import annotations

import re
from collections.abc import Callable, Hashable
from typing import Any

import pandas as pd

from pymdam.errors import MarginError, listing
from pymdam.survey.columns import level_key, level_text
from pymdam.survey.margins.declared import JOINT

UNNAMED = "?"
"""Stands for a variable that the table does not name, and that its levels must identify."""
TOTAL = re.compile(r"(grand |sub-?)?totals?:?|sum:?|all|overall", re.IGNORECASE)
ROUNDING = 0.03
"""How far a printed total may be from the sum of its parts, as a share of it: six whole
percentages, each rounded by half a point."""
NUMBERS = ("value", "percent", "sd", "se", "moe", "confidence")
ROLES = ("variable", "level", "group", "by", *NUMBERS)

# The first that fits a heading's words gives its role.
_HEADINGS = {
    "variable": r"var|variables?( name)?|characteristics?|question",
    "level": r"levels?|categor(y|ies)|response|answer|option|code",
    "group": r"groups?",
    "by": r"by",
    "sd": r"sd",
    "se": r"(% )?(s ?e|st(d|andard)? ?err(or)?s?)( .*)?"
    r"|(percent(age)?|share|count) (se|standard error)",
    "moe": r"(.* )?(m ?o ?e|margins? of error|error margin|±)( .*)?",
    "confidence": r"conf(idence)?( level)?( %)?",
    "value": r"values?|targets?|estimates?",
    "percent": r"((col|column|pop|population|weighted|target) )?"
    r"(%|per ?cent(age)?s?|pct|shares?|prop(ortions?)?)( .*)?",
    "count": r"((pop|population|weighted) )?(n|counts?|freq(uency|uencies)?|totals?|number)( .*)?"
    r"|pop(ulation)?( .*)?",
}
_NO_NAME = re.compile(r"|unnamed: \d+|var\d|\.\.\.\d", re.IGNORECASE)
_THOUSANDS = re.compile(r"thousands|(?<!\d)(1,?)?000'?s?\b", re.IGNORECASE)


class Unrecognised(MarginError):
    """A table has none of the layouts."""


def role_of(heading: Hashable) -> str | None:
    """One of `ROLES`, or "count", for a heading that has a usual spelling."""
    words = " ".join(re.findall(r"[^\W\d_]+|\d+|[%±]", str(heading).replace("+/-", "±").casefold()))
    return next((role for role, usual in _HEADINGS.items() if re.fullmatch(usual, words)), None)


def is_blank(cell: Any) -> bool:
    return not cell.strip() if isinstance(cell, str) else pd.isna(cell) is True


def one_row_a_level(
    table: pd.DataFrame, is_number: Callable[[Any], bool], title: str = UNNAMED
) -> pd.DataFrame:
    """The columns of `ROLES` that `table` has, then its others. Cells and row labels are kept.

    `title` names the variable if nothing else does. ``attrs["headings"]`` has each role's heading.
    """
    cells = table.astype(object).reset_index(drop=True)
    cells = cells.where(~cells.map(is_blank), None)
    cells = cells[cells.notna().any(axis=1)]
    numeric = [n for n, one in cells.items() if one.count() and one.dropna().map(is_number).all()]
    found = _headings_by_role(cells, numeric)
    long = (
        _listed(cells, found, numeric, title)
        if "value" in found
        else _crossed(cells, found, numeric)
    )
    long = long.set_axis(table.index[long.index])
    long.attrs = {"headings": {role: str(name) for role, name in found.items()}}
    return long


def in_thousands(heading: str) -> bool:
    return bool(_THOUSANDS.search(heading))


def _headings_by_role(table: pd.DataFrame, numeric: list[Hashable]) -> dict[str, Hashable]:
    """In the table's order. "value" is the counts if there are any, with "percent" beside them."""
    found: dict[str, Hashable] = {}
    for name in table:
        role = role_of(name)
        if role is None or table[name].isna().all():
            continue
        if role not in found or str(name).strip().casefold() == role:
            found[role] = name
        elif role in (*NUMBERS, "count") and str(found[role]).strip().casefold() != role:
            raise MarginError(
                f"the table of margins has both {found[role]!r} and {name!r}, and it is not clear "
                f"which to use. Remove one, or head the other {role!r}."
            )
    if "level" not in found and "value" in found and found.keys() & {"count", "percent"}:
        found["level"] = found.pop("value")
    unknown = [name for name in numeric if role_of(name) is None and name != table.columns[0]]
    if "count" in found and TOTAL.fullmatch(str(found["count"])) and len(unknown) > 1:
        return {role: name for role, name in found.items() if role != "count"}
    main = next((role for role in ("value", "count", "percent") if role in found), None)
    if main is None and len(unknown) == 1 and not isinstance(level_key(unknown[0]), float):
        return found | {"value": unknown[0]}
    return {
        "value" if role == main else role: name
        for role, name in found.items()
        if role != "count" or main == "count"
    }


def _listed(
    table: pd.DataFrame, found: dict[str, Hashable], numeric: list[Hashable], title: str
) -> pd.DataFrame:
    """From a table with one value in each row."""
    long = table.rename(columns={name: role for role, name in found.items()})
    if "level" not in found and "variable" in found and len(found) == table.shape[1]:
        long = long.rename(columns={"variable": "level"})
    elif "level" not in found:
        before = table.columns[: list(table).index(found["value"])]
        named = [name for name in before if name not in found.values()]
        if "variable" in found and len(named) > 1:
            named = [name for name in named if name not in numeric]
        if not named or ("variable" in found and len(named) > 1):
            raise _unrecognised(table)
        long = long.drop(columns=named).assign(level=_joined(table[named]))
        if (names := JOINT.join(map(_variable_name, named))) != UNNAMED:
            title = names
    return _with_variables(long, title)


def _crossed(
    table: pd.DataFrame, found: dict[str, Hashable], numeric: list[Hashable]
) -> pd.DataFrame:
    """From a table with a column of values for each variable, group or level."""
    stub = [name for name in table if name in found.values() or name not in numeric]
    stub = [name for name in stub if table[name].count()] or [table.columns[0]]
    across = [name for name in numeric if name not in stub]
    if (
        len(across) < 2
        or found.keys() - {"variable", "level"}
        or len(stub) > 1 + ("variable" in found)
    ):
        raise _unrecognised(table)
    levels = table[next((name for name in stub if name != found.get("variable")), stub[0])]
    named = re.split(r"\s*[\\/:×]\s*| by ", _variable_name(levels.name))
    corner = [_variable_name(part) for part in named]
    pieces = []
    for name in across:
        piece = pd.DataFrame({"level": levels, "value": table[name]})
        if len(stub) > 1:
            piece = piece.assign(variable=table[found["variable"]].ffill(), group=name)
        elif "level" in found or table[across].notna().sum(axis=1).max() == 1:
            piece["variable"] = name
        else:
            piece["variable"] = JOINT.join([*corner, UNNAMED][:2])
            piece["level"] = _joined(piece[["level"]].assign(across=name))
        pieces.append(piece[piece["value"].notna()])
    return pd.concat(pieces)


def _with_variables(long: pd.DataFrame, title: str) -> pd.DataFrame:
    """A variable's name may stand on its first row only, or on a row of its own."""
    alone = long.notna().sum(axis=1) == 1
    if "variable" not in long:
        headed = alone.iloc[0] and long["level"].iloc[0] is not None
        alone &= long["level"].notna() & headed
        long = long.assign(variable=long["level"].where(alone, None) if headed else title)
    else:
        alone &= long["variable"].notna()
    starts = long["variable"].notna()
    for name in long.columns.difference(["level", *NUMBERS], sort=False):
        above = (
            long[name]
            .groupby(starts.cumsum())
            .transform(lambda part: part[_last_filled(part)].to_numpy())
        )
        long = long.assign(**{str(name): long[name].where(starts, above)})
    return long[~alone]


def _last_filled(cells: pd.Series) -> pd.Series:
    return cells.index.to_series().where(cells.notna(), cells.index[0]).cummax()


def _joined(levels: pd.DataFrame) -> pd.Series:
    if levels.shape[1] == 1:
        return levels.iloc[:, 0]
    filled = levels.apply(lambda cells: cells[_last_filled(cells)].to_numpy())
    return filled.map(level_text).agg(JOINT.join, axis=1).where(levels.iloc[:, -1].notna(), None)


def _variable_name(heading: Hashable) -> str:
    return UNNAMED if _NO_NAME.fullmatch(str(heading)) else str(heading)


def _unrecognised(table: pd.DataFrame) -> Unrecognised:
    return Unrecognised(
        f"the table of margins has the columns {listing(table.columns)}, and it is not clear which "
        "hold what. Head them 'variable', 'level' and 'value', with one row for each level."
    )
