"""From what the user declared to a checked survey, by way of the guesses."""

from __future__ import annotations

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import replace

import pandas as pd

from pymdam.common.events import Decision, Event, Log
from pymdam.errors import PymdamError
from pymdam.guesses import blanks, columns
from pymdam.guesses.certainty import certainty
from pymdam.guesses.limits import open_limits
from pymdam.guesses.shared import shared_variables
from pymdam.guesses.skips import skip_patterns
from pymdam.items.options import Items
from pymdam.specification import DataOptions
from pymdam.survey.columns import HOUSEHOLD
from pymdam.survey.draft import Draft, draft_survey
from pymdam.survey.encode import encode
from pymdam.survey.encoded_survey import Survey
from pymdam.survey.roles import Roles, column_list


def settle(draft: Draft, items: Items, chained: bool, log: Log) -> tuple[Survey, Items]:
    """The survey and the item options, with nothing left for the statistical code to guess."""
    items = items.rewritten(draft.recoder.lifted)
    roles, decisions = suggest_roles(draft, items, log)
    log.decided(decisions)
    survey, limits = open_limits(encode(draft, roles, items.conditions, log), items)
    survey, items, shared = shared_variables(survey, items)
    survey, items, skips = skip_patterns(survey, items, chained)
    log.decided([*certainty(survey), *limits, *shared, *skips])
    return survey, items


def preview(data: pd.DataFrame, flag: Hashable = None, find_skips: bool = True) -> list[Event]:
    """What `impute` would guess of these data, as far as it would get before refusing them."""
    log, items = Log(), Items()
    with suppress(PymdamError):
        draft = draft_survey(data, None, None, DataOptions(nonrespondent=flag), (), log)
        if find_skips:
            settle(draft, items, True, log)
        else:
            log.decided(suggest_roles(draft, items, log)[1])
    return [event for event in log.events if event.overruled_by]


def suggest_roles(draft: Draft, items: Items, log: Log) -> tuple[Roles, list[Decision]]:
    """The roles that were declared, completed by guesses."""
    implied = columns.frame_columns(draft)
    frame = [*draft.frame, *(decision.variable for decision in implied)]
    variables, passing = draft.variables, list[Decision]()
    if variables is None:
        groups = column_list(draft.data.columns, list(items.groups.values()), "within")
        taken = {
            *draft.design.columns,
            draft.flag,
            *frame,
            *groups,
            HOUSEHOLD,
            *draft.recoder.hidden,
        }
        variables, passing = columns.variables(draft, taken)
    roles = draft.assign(variables, frame, log)
    absent, silent = columns.nonrespondents(draft, roles.questions)
    roles = replace(roles, nonrespondent=absent)
    boxes, ticked = blanks.tick_boxes(draft, roles, items)
    marked = blanks.marked_cells(draft, roles)
    return replace(roles, tick_boxes=tuple(boxes)), [*implied, *passing, *silent, *ticked, *marked]
