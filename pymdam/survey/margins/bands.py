"""Bands of a numeric variable, as people write them: "18-29", "65+", "under 30", "[30, 45)"."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from pymdam.common.arrays import Floats
from pymdam.errors import MarginError, counted, listing

_SUFFIX = re.compile(r" \(bands( \d+)?\)$")
_NUMBER = r"-?(?:\d{1,3}(?:[, ']\d{3})+|\d+|(?=\.\d))(?:\.\d+)?(?:\s?k\b)?"
_UNITS = re.compile(
    r"[$€£¥%]|\b(aged?|ages|of|old|years?|yrs?|y/?o|hours?|hrs?|days?|weeks?|months?|minutes?|"
    r"persons?|people|members?|child(ren)?|employees?|dollars?|usd|eur|gbp|kg|cm|from|between)\b\.?"
)
_MORE = r"(?:over|more|older|above|higher|greater|up|plus)"
_LESS = r"(?:under|less|younger|below|lower|fewer)"
_TO = r"(?:-+|\.\.+|~|to|through|thru|and|up to)"
# Each form, and whether its lower and its upper end belong to the band.
_FORMS = [
    (re.compile(form.format(a=f"(?P<low>{_NUMBER})", b=f"(?P<high>{_NUMBER})")), low, high)
    for form, low, high in (
        (r"{a}", True, True),
        (rf"{{a}} ?(?:{_TO}|but) ?(?:<|{_LESS}(?: than)?) ?{{b}}", True, False),
        (rf"{{a}} ?{_TO} ?{{b}}", True, True),
        (rf"(?:>|{_MORE}(?: than)?) ?{{a}} ?{_TO} ?{{b}}", False, True),
        (rf"{{a}} ?(?:\+|\.\.+|-|plus|(?:or|and|&) {_MORE})", True, True),
        (r"(?:>=|≥|at least) ?{a}", True, True),
        (rf"(?:>|{_MORE}(?: than)?) ?{{a}}", False, True),
        (rf"{{b}} (?:or|and|&) {_LESS}", True, True),
        (r"(?:<=|≤|\.\.+|up to|at most) ?{b}", True, True),
        (rf"(?:<|{_LESS}(?: than)?) ?{{b}}", True, False),
    )
]
_INTERVAL = re.compile(r"([\[(]) ?(-?inf|-?[\d.e+]+) ?[,;] ?(\+?inf|-?[\d.e+]+) ?([\])])")


@dataclass(frozen=True)
class Band:
    """The values from `low` to `high`. `step` is the unit of the last digit that was written."""

    label: str
    low: float
    high: float
    has_low: bool = True
    has_high: bool = True
    step: float = 1.0


def bands_name(variable: Hashable, number: int) -> str:
    """The name of the column that holds one set of a variable's bands."""
    return f"{variable} (bands{'' if number == 1 else f' {number}'})"


def without_bands(name: Hashable) -> str:
    """The variable behind a column of bands; any other name as it is."""
    return _SUFFIX.sub("", str(name))


def read_band(label: object) -> Band | None:
    """The band that a level describes, if it describes one."""
    text = re.sub("[‐‑‒–—―−﹘﹣－]", "-", str(label).casefold()).replace("_", " ")
    text = " ".join(_UNITS.sub(" ", re.sub(r"(?<=\d)(?=y)", " ", text)).split())
    if found := _INTERVAL.fullmatch(text):
        return Band(str(label), float(found[2]), float(found[3]), found[1] == "[", found[4] == "]")
    for form, has_low, has_high in _FORMS:
        if found := form.fullmatch(text):
            ends = found.groupdict()
            low, step = _number(ends["low"]) if "low" in ends else (-math.inf, 1.0)
            high, step = _number(ends["high"]) if "high" in ends else (math.inf, step)
            single = form is _FORMS[0][0]
            return Band(str(label), low, low if single else high, has_low, has_high, step)
    return None


def bands_expression(variable: Hashable, labels: Iterable[object], values: Floats) -> str:
    """An expression that gives each value its band's label, once the bands are seen to fit.

    `values` are those reported. Between "18-29" and "30-44", 29.5 belongs to the first.
    """
    bands = []
    for label in labels:
        if (band := read_band(label)) is None or band.low > band.high:
            raise MarginError(
                f"the margin for {variable!r} is in bands, and {label!r} is not one. Write bands "
                "as '18-29', '65+' or 'under 30', with the lower end first."
            )
        bands.append(band)
    bands.sort(key=lambda band: (band.low, band.high))
    name = f"`{variable}`"
    starts = [
        f"{name} {'>=' if _starts_at_low(variable, *pair, values) else '>'} {pair[1].low!r}"
        for pair in itertools.pairwise(bands)
    ]
    first, last = bands[0], bands[-1]
    below = (values < first.low) | ((values == first.low) & (not first.has_low))
    above = (values > last.high) | ((values == last.high) & (not last.has_high))
    if (outside := values[below | above]).size:
        raise MarginError(
            f"the bands of {variable!r} run from {first.label!r} to {last.label!r}, and leave out "
            f"{counted(outside.size, 'reported value')}: {listing(np.unique(outside), most=4)}. "
            "Add a band, leave those rows out with where, or declare a code for no answer."
        )
    # No band has the empty label, so a value beyond them all is never imputed.
    levels = [band.label for band in bands]
    if math.isfinite(first.low):
        levels.insert(0, "")
        starts.insert(0, f"{name} {'>=' if first.has_low else '>'} {first.low!r}")
    if math.isfinite(last.high):
        levels.append("")
        starts.append(f"{name} {'>' if last.has_high else '>='} {last.high!r}")
    return _choose(levels, starts)


def _number(text: str) -> tuple[float, float]:
    """A number, and the unit of its last digit."""
    digits, scale = re.sub("[, 'k]", "", text), 1000 if text.endswith("k") else 1
    return float(digits) * scale, 10.0 ** -len(digits.partition(".")[2]) * scale


def _starts_at_low(variable: Hashable, lower: Band, upper: Band, values: Floats) -> bool:
    """Whether `upper` holds its own low end. Refuses neighbours that overlap or leave a gap."""
    whole = bool(np.all(values == np.rint(values)))
    ends = int(lower.has_high) + int(upper.has_low)
    distance = upper.low - lower.high
    if distance == 0 and (ends == 1 or not (whole or np.any(values == upper.low))):
        return upper.has_low
    if ends == 2 and math.isclose(distance, lower.step):
        return True
    problem = "overlap" if distance < 0 or (distance == 0 and ends == 2) else "leave a gap"
    raise MarginError(
        f"the bands {lower.label!r} and {upper.label!r} of {variable!r} {problem}. Every value "
        "must lie in exactly one band, as with '18-29' and '30-44', or '18 to under 30' and '30+'."
    )


def _choose(levels: Sequence[str], starts: Sequence[str]) -> str:
    """Nested ifelse, halved each time. `starts` has the condition for each level but the first."""
    if len(levels) == 1:
        return repr(levels[0])
    half = len(levels) // 2
    lower, upper = _choose(levels[:half], starts[: half - 1]), _choose(levels[half:], starts[half:])
    return f"ifelse(not {starts[half - 1]}, {lower}, {upper})"
