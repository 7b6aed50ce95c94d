"""What the item options say of the questionnaire, as far as it changes how the data are read."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from pymdam.common.arrays import Bools
from pymdam.common.events import Log
from pymdam.errors import listing
from pymdam.survey import roles
from pymdam.survey.columns import find_column
from pymdam.survey.gaps import tick_boxes
from pymdam.survey.recode import Recoder


@dataclass(frozen=True)
class Questionnaire:
    """What `Items` says that bears on the columns' roles.

    `derived` variables need no observed value. `groups` identify households and the like, and
    `limits` hold bounds.
    """

    derived: Collection[Hashable] = ()
    groups: Collection[Hashable] = ()
    limits: Collection[Hashable] = ()
    only_if: Mapping[Hashable, str] = field(default_factory=dict)
    tick_boxes: Any = True


def read_tick_boxes(
    recoder: Recoder,
    variables: Sequence[Hashable],
    responded: Bools,
    questionnaire: Questionnaire,
    log: Log,
) -> None:
    """Put "not ticked" in the blank cells of the boxes that are listed, or found in a battery."""
    data, skipped = recoder.data, recoder.skipped

    def blanks(name: Hashable) -> Bools:
        return tick_boxes.blank_cells(data[name], responded, skipped.rows(name))

    if not isinstance(questionnaire.tick_boxes, bool):
        boxes = roles.column_list(data.columns, questionnaire.tick_boxes, "tick_boxes")
    elif questionnaire.tick_boxes:
        questions = [
            n for n in variables if n not in (*questionnaire.limits, *questionnaire.derived)
        ]
        values = {name: tick_boxes.only_value(series) for name, series in data.items()}
        single = {n: value for n, value in values.items() if value is not None and blanks(n).any()}
        boxes = [n for n in tick_boxes.batteries(list(data.columns), single) if n in questions]
        if boxes:
            message = (
                f"{listing(boxes, most=12)} each have one value or a blank, and are taken for tick "
                "boxes: a blank means not ticked. List the boxes in Items(tick_boxes=...) to "
                "confirm that, or set it to False to treat the blanks as missing."
            )
            log.warn("data", "tick boxes", message)
    else:
        boxes = []
    conditions = {
        find_column(data.columns, n, "only_if"): c for n, c in questionnaire.only_if.items()
    }
    for name in boxes:
        asked = recoder.holds(conditions[name]) if name in conditions else True
        data[name] = tick_boxes.not_ticked(data[name], blanks(name) & asked)
