"""Empty cells that are no missing items: boxes not ticked, and cells labelled as skipped."""

from __future__ import annotations

import itertools
import re
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from pymdam.common.events import Decision
from pymdam.errors import DataWarning, listing
from pymdam.guesses.limits import bound_texts
from pymdam.items.options import Items
from pymdam.survey.columns import level_key
from pymdam.survey.draft import Draft
from pymdam.survey.gaps.tick_boxes import blank_cells, only_value
from pymdam.survey.roles import Roles, column_list

# The name without its last part: drinks of drinks_tea, Q5 of Q5_2 and of Q5b, Q5 of Q5[tea].
_STEM = re.compile(r"(.+)[_.:\[(\-].+|(.*\d)[a-z]|(.*\d[a-z])\d+|(.*[^\d])\d+", re.IGNORECASE)
_MOST_LISTED = 12


def tick_boxes(draft: Draft, roles: Roles, items: Items) -> tuple[list[Hashable], list[Decision]]:
    """The boxes that are listed; or else the batteries of columns with one value or a blank."""
    data, skipped = draft.data, draft.recoder.skipped
    if not isinstance(items.tick_boxes, bool):
        return column_list(data.columns, items.tick_boxes, "tick_boxes"), []
    if not items.tick_boxes:
        return [], []
    single = {
        name: value
        for name, series in data.items()
        if (value := only_value(series)) is not None
        and blank_cells(series, ~roles.nonrespondent, skipped.rows(name)).any()
    }
    questions = set(roles.questions) - {*bound_texts(items), *draft.derived}
    boxes = [name for name in _batteries(list(data.columns), single) if name in questions]
    message = (
        f"{listing(boxes, most=_MOST_LISTED)} each have one value or a blank, and are taken for "
        "tick boxes: a blank means not ticked. List the boxes in Items(tick_boxes=...) to "
        "confirm that, or set it to False to treat the blanks as missing."
    )
    decision = Decision("data", "tick boxes", message, "Items(tick_boxes=False)", doubt=DataWarning)
    return boxes, [decision] if boxes else []


def _batteries(order: Sequence[Hashable], values: Mapping[Hashable, Any]) -> list[Hashable]:
    """Of the columns with one value or a blank, those that have a like neighbour or namesake."""
    found: set[Hashable] = set()
    for first, second in itertools.pairwise(order):
        if first in values and second in values:
            pair = values[first], values[second]
            if all(isinstance(value, str) or value == 1 for value in pair):
                found |= {first, second}
    stems: dict[str, list[Hashable]] = {}
    for name in values:
        if (parts := _STEM.fullmatch(str(name))) and level_key(values[name]) != 0:
            stems.setdefault(next(filter(None, parts.groups())), []).append(name)
    found.update(*(names for names in stems.values() if len(names) > 1))
    return [name for name in order if name in found]


def marked_cells(draft: Draft, roles: Roles) -> list[Decision]:
    """The cells that stay empty, in doubt if only a label says so; and marks that were lost."""
    skipped, decisions = draft.recoder.skipped, []
    counts = {
        name: count
        for name in roles.questions
        if name in skipped.cells and (count := np.sum(skipped.rows(name) & ~roles.nonrespondent))
    }
    if counts:
        listed = [f"{name!r} ({count:,})" for name, count in counts.items()]
        more = f" and {len(listed) - _MOST_LISTED:,} more, which missingness() lists"
        message = (
            "These cells are not applicable, so they stay empty and are outside each estimate: "
            f"{', '.join(listed[:_MOST_LISTED])}{more if len(listed) > _MOST_LISTED else ''}."
        )
        undeclared = [name for name in counts if skipped.declared_for(name) is None]
        option = f"not_applicable={{{[*undeclared, *counts][0]!r}: False}}"
        if undeclared:
            message += " To impute them, as for a split ballot or a file that tags every gap so,"
            message += f" use {option}."
        doubt = DataWarning if undeclared else None
        decisions.append(Decision("data", "not applicable", message, option, doubt=doubt))
    if lost := [name for name in skipped.lost if name in roles.questions]:
        message = (
            f"When {listing(lost)} was read, some cells were marked as not applicable. The "
            "marks were lost, as by recoding or a change of dtype, so every gap will be "
            "imputed. Pass the column as read returned it, and recode with compute; or declare "
            "the skip with Items(only_if=...)."
        )
        option = "Items(only_if=...)"
        decisions.append(
            Decision("data", "not applicable lost", message, option, doubt=DataWarning)
        )
    return decisions
