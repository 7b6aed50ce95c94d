"""The record of everything decided automatically."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable, Hashable, Iterable
from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path

import pandas as pd

from pymdam.errors import DataWarning, PymdamWarning, counted, listing


@dataclass(frozen=True)
class Event:
    """One entry. `imputations` counts those it applied in, or is 0 for the whole job.

    A guess about the data has the option that it is `overruled_by`.
    """

    stage: str
    kind: str
    variable: str
    message: str
    warning: bool = False
    imputations: int = 0
    overruled_by: str = ""


@dataclass(frozen=True)
class Decision:
    """What was guessed from the data, and the option that overrules it.

    A decision that is in `doubt`, and may change an estimate, is issued as that kind of warning.
    """

    stage: str
    kind: str
    message: str
    overruled_by: str
    variable: Hashable = ""
    doubt: type[PymdamWarning] | None = None


_LEAST_TO_GROUP = 2
ROWS = "\0"
"""Stands in a warning for its count of rows, which may vary between imputations."""


class Log:
    """Collects events, once each. It can be pickled, so a worker can send one back.

    A message should not carry figures that vary between imputations: equal events are
    merged and counted.
    """

    def __init__(self) -> None:
        self._counts: dict[Event, int] = {}
        self._pending: dict[Event, type[PymdamWarning]] = {}
        self._rows: dict[Event, int] = {}

    def note(self, stage: str, kind: str, message: str, variable: Hashable = "") -> None:
        """Record a decision. `kind` is a short, stable name to filter on."""
        self._counts.setdefault(Event(stage, kind, str(variable), message), 0)

    def warn(
        self,
        stage: str,
        kind: str,
        message: str,
        variable: Hashable = "",
        category: type[PymdamWarning] = DataWarning,
        rows: int = 0,
    ) -> None:
        """Record something that needs attention; `emit` makes a Python warning of it.

        `ROWS` in the message becomes the largest count of `rows` in any imputation.
        """
        event = Event(stage, kind, str(variable), message, warning=True)
        if event not in self._counts:
            self._counts[event] = 0
            self._pending[event] = category
        if rows:
            self._rows[event] = max(rows, self._rows.get(event, 0))

    def decided(self, decisions: Iterable[Decision]) -> None:
        """Record guesses."""
        for one in decisions:
            event = Event(
                one.stage, one.kind, str(one.variable), one.message, overruled_by=one.overruled_by
            )
            if one.doubt is not None:
                event = replace(event, warning=True)
                self._pending[event] = one.doubt
            self._counts.setdefault(event, 0)

    def record(self, event: Event) -> None:
        """Take in an event whose warning, if it is one, was issued already."""
        self._counts.setdefault(event, 0)

    def absorb(self, other: Log, imputations: int = 1) -> None:
        """Take in the log of one imputation."""
        for event in other._counts:
            if event not in self._counts and event in other._pending:
                self._pending[event] = other._pending[event]
            self._counts[event] = self._counts.get(event, 0) + imputations
        for event, rows in other._rows.items():
            self._rows[event] = max(rows, self._rows.get(event, 0))

    def emit(self, wanted: Callable[[Event], bool] = lambda event: True) -> None:
        """Issue the new warnings. Those of one kind about several columns become one."""
        pending, self._pending = self._pending, {}
        kinds: dict[Hashable, list[Event]] = {}
        for event in filter(wanted, pending):
            kinds.setdefault(event.kind if event.variable else event, []).append(event)
        for first, *others in kinds.values():
            names = list(dict.fromkeys(e.variable for e in others if e.variable != first.variable))
            if len(names) < _LEAST_TO_GROUP:
                for event in (first, *others):
                    warn(self._message(event), pending[event])
            else:
                more = f" Likewise {listing(names)}: 'pymdam inspect' or the events list each."
                warn(self._message(first) + more, pending[first])

    @property
    def events(self) -> tuple[Event, ...]:
        return tuple(
            replace(event, message=self._message(event), imputations=count)
            for event, count in self._counts.items()
        )

    def _message(self, event: Event) -> str:
        if event not in self._rows:
            return event.message
        return event.message.replace(ROWS, counted(self._rows[event], "row"))


def warn(message: str, category: type[PymdamWarning]) -> None:
    """Issue a warning that points at the caller's line, not at one of ours."""
    package = str(Path(__file__).parents[1])
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def event_table(events: Iterable[Event]) -> pd.DataFrame:
    """Events as a DataFrame, one row each."""
    columns = [field.name for field in fields(Event)]
    table = pd.DataFrame([asdict(event) for event in events], columns=columns)
    return table.astype({"warning": bool, "imputations": "int64"})
