"""The warnings of `read`, which in a job are about the columns that it uses."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import is_dataclass, replace
from typing import Any

import pandas as pd

from pymdam.common.events import Event
from pymdam.io.read.source import Source
from pymdam.survey.by_column import values_for
from pymdam.survey.gaps import suspect_codes

_MENTIONED: ContextVar[tuple[str | None] | None] = ContextVar("mentioned", default=None)


@contextmanager
def for_job(arguments: Mapping[str, Any]) -> Iterator[None]:
    """Read for a job with these arguments. If they list variables, it uses the columns they name.

    Suspect codes are left to `impute`, which knows more of them.
    """
    listed = arguments.get("variables") is not None
    token = _MENTIONED.set(("\n".join(_texts(arguments)).casefold() if listed else None,))
    try:
        yield
    finally:
        _MENTIONED.reset(token)


def warn_of_columns(
    frame: pd.DataFrame, labels: Mapping[Hashable, Any], source: Source
) -> list[Event]:
    """Issue the warnings, and return all events. One about a column that is not used is a note."""
    if (job := _MENTIONED.get()) is None:
        for name, series in frame.items():
            answers = values_for(name, source.not_missing)
            if codes := suspect_codes.unconfirmed(series, labels.get(name, {}), answers):
                message = suspect_codes.codes_message(name, codes)
                source.log.warn("data", suspect_codes.KIND, message, name)
    mentioned = job and job[0]

    def used(event: Event) -> bool:
        pattern = rf"(?<!\w){re.escape(event.variable.casefold())}(?!\w)"
        return not (mentioned and event.variable) or bool(re.search(pattern, mentioned))

    source.log.emit(used)
    return [event if used(event) else replace(event, warning=False) for event in source.log.events]


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, pd.DataFrame):
        value = [list(value.columns), value.get("variable"), value.get("by")]
    elif is_dataclass(value):
        value = list(vars(value).values())
    if isinstance(value, Mapping):
        value = [*value, *value.values()]
    if isinstance(value, list | tuple | set | pd.Index | pd.Series):
        for one in value:
            yield from _texts(one)
    elif value is not None:
        yield str(value)
