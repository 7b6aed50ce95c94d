"""Whether an empty cell in a column that a bound reads is a missing answer, or no limit."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pymdam.common.events import Decision
from pymdam.errors import DataWarning
from pymdam.items.options import Items
from pymdam.survey.columns import find_column
from pymdam.survey.encoded_survey import Survey
from pymdam.survey.formulas.expressions import Expression

_LIMIT_NAME = re.compile(
    r"(^|[\W_\d])(from|to|min|max|lo|hi|low|high|lower|upper|lb|ub|floor|ceiling|cap|limit|bound|"
    r"top|bottom|bracket)($|[\W_\d])",
    re.IGNORECASE,
)
# A questionnaire offers a dozen brackets at most.
_FEW_VALUES = 12


def texts_of(rule: object) -> list[str]:
    """The columns or expressions in a rule, which may be a pair of bounds."""
    parts = rule if isinstance(rule, tuple | list) else [rule]
    return [part for part in parts if isinstance(part, str)]


def bound_texts(items: Items) -> list[str]:
    """The bounds that are columns or expressions."""
    return [text for pair in (items.bounds or {}).values() for text in texts_of(pair)]


def open_limits(survey: Survey, items: Items) -> tuple[Survey, list[Decision]]:
    """The survey in which a column that only holds limits is not applicable where it is empty."""
    decisions = []
    for variable, name, sign in _read_by_bounds(survey, items.bounds or {}):
        table = survey.table
        empty = np.isnan(survey.encoded(name)) & ~survey.nonrespondent
        if not (empty & ~table.not_applicable(name)).any() or table.gaps_are_ordinary(name):
            continue
        limit, sure = _holds_limits(survey, variable, name, sign)
        meaning = "no limit" if limit else "a missing answer, which is imputed"
        message = f"An empty cell of {name!r}, which bounds {variable!r}, is taken to be {meaning}."
        if not sure:
            message += (
                f" The data do not settle that: say not_applicable={{{name!r}: True}} for no "
                "limit, or False for a missing answer."
            )
        if limit or not sure:
            option = f"not_applicable={{{name!r}: {not limit}}}"
            doubt = None if sure else DataWarning
            decisions.append(Decision("items", "empty bound", message, option, name, doubt))
        if limit:
            survey = replace(survey, table=table.skipping(name, empty))
    return survey, decisions


def _read_by_bounds(
    survey: Survey, bounds: Mapping[Hashable, Any]
) -> Iterator[tuple[Hashable, Hashable, int]]:
    """Each bounded variable, a column that its bound reads, and -1 or 1 for lower or upper."""
    names = survey.table.data.columns
    for key, pair in bounds.items():
        variable = find_column(names, key, "bounds")
        if isinstance(pair, tuple | list):
            for bound, sign in zip(pair, (-1, 1), strict=False):
                if isinstance(bound, str):
                    read = [bound] if bound in names else Expression(bound, survey.column).names
                    yield from ((variable, name, sign) for name in read)


def _holds_limits(
    survey: Survey, variable: Hashable, name: Hashable, sign: int
) -> tuple[bool, bool]:
    """Whether a column is no question of its own, and whether the data leave no doubt."""
    columns = survey.column(variable), survey.column(name)
    if any(column.categorical and column.numbers is None for column in columns):
        return False, True
    amounts, limits = (sign * c.as_numbers(survey.encoded(c.name)) for c in columns)
    reported, given = ~np.isnan(amounts), ~np.isnan(limits)
    distinct = len(np.unique(limits[given]))
    beside = given[reported].mean() if reported.any() else 0.0
    if beside <= 0.1 or distinct == 1:
        return True, True
    # Where the top bracket has no upper end, its amounts pass every limit that is given.
    unlimited = amounts[reported & ~given]
    if len(unlimited) >= 3 and np.mean(unlimited > limits[given].max()) > 0.5:
        return True, True
    few = distinct <= _FEW_VALUES and len(np.unique(amounts[reported])) > 2 * distinct
    named = bool(_LIMIT_NAME.search(str(name)))
    if few or named:
        return True, few and named
    return False, bool(beside >= 0.5)
