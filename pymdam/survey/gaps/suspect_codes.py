"""Values that look like codes for "no answer": 99, 9999, -1, or one labelled "Refused"."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pymdam.common.arrays import Floats
from pymdam.common.events import Event, Log
from pymdam.errors import listing
from pymdam.survey.columns import is_numeric, level_key, to_floats
from pymdam.survey.gaps.reasons import GAPS, matches
from pymdam.survey.gaps.wording import is_abbreviation, means_no_answer, means_not_applicable

if TYPE_CHECKING:
    from pymdam.survey.encoded_survey import Survey

READ_EVENTS = "read_events"
"""The key, in a DataFrame's attrs, of what `read` decided: the fields of each `Event`."""

KIND = "suspicious codes"

_CODE = re.compile(r"9+[6-9]|7{2,}|8{2,}|6{3,}|9{2,}0")
# The values below a suspect code whose spacing and counts it is compared with: a short scale's.
_NEIGHBOURS = 5


def suspicious_codes(series: pd.Series, labels: Mapping[Any, str] | None = None) -> list[Any]:
    """The values of a column that are probably codes for a missing answer.

    A number is suspect when it has the look of a code and also stands apart: beyond a gap at
    either end of the other values, or far more common than its neighbours. So a real age of
    99, at the end of a thinning tail, is not. A label decides the matter either way.
    """
    try:
        counts = series.value_counts(sort=False)
    except (TypeError, NotImplementedError):
        return []
    counts = counts[counts.to_numpy() > 0]
    values = pd.Series(counts.index.to_numpy(dtype=object), dtype=object)
    named = {level_key(level): str(label) for level, label in (labels or {}).items()}
    if not is_numeric(values):
        few = values if len(values) <= 200 else []
        return [v for v in few if _says_no_answer(v, named.get(level_key(v)))]
    numbers = to_floats(values)
    order = np.argsort(numbers)
    numbers, sizes = numbers[order], counts.to_numpy(dtype=float)[order]
    shaped = {*_high(numbers, sizes), *_negative(numbers, sizes), *_spikes(numbers, sizes)}
    found = {number for number in shaped if number not in named}
    for key, label in named.items():
        if isinstance(key, float) and means_no_answer(label) and key in numbers:
            found.add(key)
    return [int(number) if number.is_integer() else float(number) for number in sorted(found)]


def unconfirmed(series: pd.Series, labels: Mapping[Any, str], answers: Sequence[Any]) -> list[Any]:
    """The suspect codes, less those that the user has called `answers`."""
    codes = suspicious_codes(series, labels)
    if not (codes and answers):
        return codes
    confirmed = matches(pd.Series(codes, dtype=object), answers, labels)
    return [code for code, known in zip(codes, confirmed, strict=True) if not known]


def codes_message(name: Hashable, codes: list[Any]) -> str:
    """What to tell the user about one column."""
    skips = [code for code in codes if isinstance(code, str) and means_not_applicable(code)]
    remedy = f" If it means 'does not apply': not_applicable={{{name!r}: {skips!r}}}."
    return (
        f"{name!r} has the value{'s' * (len(codes) > 1)} {listing(codes)}, which may stand for "
        f"no answer. If so, declare it when reading the file: missing={{{name!r}: {codes!r}}}."
        + (remedy if skips else "")
    )


def review_codes(survey: Survey, log: Log) -> None:
    """Record what `read` decided, and warn of suspect codes that it has not warned of."""
    earlier = [Event(**fields) for fields in survey.table.attrs.get(READ_EVENTS, ())]
    for event in earlier:
        if event.kind != KIND:
            log.record(event)
    on_margins = {name for target in survey.targets for name in target.variables}
    for name in (*survey.variables, *survey.frame):
        if name in on_margins:  # every level has a population share, so each is an answer
            continue
        if survey.column(name).levels == (0, 1) and not survey.table.labels(name):
            continue
        answers = survey.table.attrs.get(GAPS, {}).get(name, {}).get("not_missing", ())
        if codes := unconfirmed(survey.table.data[name], survey.table.labels(name), answers):
            event = Event("data", KIND, str(name), codes_message(name, codes), warning=True)
            if event in earlier:
                log.record(event)
            else:
                log.warn(event.stage, event.kind, event.message, name)


def _says_no_answer(level: object, label: str | None) -> bool:
    if label is not None:
        return means_no_answer(label)
    text = str(level)
    return (means_no_answer(text) or means_not_applicable(text)) and not is_abbreviation(text)


def _looks_like_code(number: float) -> bool:
    return bool(_CODE.fullmatch(f"{abs(number):.12g}".replace(".", "", 1))) and abs(number) > 9


def _high(numbers: Floats, sizes: Floats) -> list[float]:
    """Codes above a gap. `numbers` are the distinct values in order, and `sizes` their counts."""
    start, found = len(numbers), len(numbers)
    while start > 1 and (numbers[start - 1] in (7, 8, 9) or _looks_like_code(numbers[start - 1])):
        start -= 1
        if numbers[start] > 0 and _stands_apart(numbers, sizes, start):
            found = start
    return numbers[found:].tolist()


def _stands_apart(numbers: Floats, sizes: Floats, start: int) -> bool:
    below = slice(max(start - _NEIGHBOURS, 0), start)
    gap, tail = numbers[start] - numbers[start - 1], numbers[below]
    step = float(np.mean(np.diff(tail))) if len(tail) > 1 else 1.0
    ends_abruptly = sizes[start - 1] >= max(10, 0.02 * sizes.sum())
    if numbers[start] <= 9:
        scale = step == 1 and len(tail) > 1 and (ends_abruptly or gap >= 4)
        return gap >= 2 and (scale or (step == 1 and sizes[start:].sum() > 2 * sizes[start - 1]))
    if gap > max(4 * step, 0.5 * (numbers[start - 1] - numbers[0])) and len(tail) > 1:
        return True
    crowded = sizes[start] >= max(5, 4 * sizes[below].max())
    several = sizes[start:].sum() >= 3 or sizes[below].mean() >= 5
    return bool(len(tail) > 1 and (crowded or (gap > 4 * step and several)))


def _negative(numbers: Floats, sizes: Floats) -> list[float]:
    count = int(np.sum(numbers < 0))
    negative, rest = numbers[:count], numbers[count:]
    coded = count <= 9 and all(n in range(-9, 0) or _looks_like_code(n) for n in negative.tolist())
    if not count or not coded or len(rest) < 2:
        # Among real negative values, only a code far below them all stands out.
        return [-number for number in _high(-numbers[::-1], sizes[::-1]) if number > 9]
    # A scale around zero, such as -2 to 2, or changes that thin out on both sides of it.
    unbroken = rest[0] == 0 and np.all(np.diff(numbers[: count + 2]) == 1)
    if unbroken and count == 1 and len(rest) == 2:
        return [-1.0] if sizes[0] < 0.25 * sizes[1:].min() else []
    thinning = count > 1 and np.all(np.diff(sizes[: count + 1]) >= 0) and rest[-1] <= 3 * count
    return [] if unbroken and (rest[-1] <= count or thinning) else negative.tolist()


def _spikes(numbers: Floats, sizes: Floats) -> list[float]:
    """Runs of nines inside the range, far more common than the values on both sides."""
    found = []
    for at in np.flatnonzero(np.isin(np.abs(numbers), 10.0 ** np.arange(2, 10) - 1)).tolist():
        around = np.delete(sizes[max(at - 3, 0) : at + 4], min(at, 3))
        if len(numbers) > 20 and sizes[at] >= max(10, 5 * around.max()):
            found.append(float(numbers[at]))
    return found
