"""Numbers as people write them: ``1,234.5``, ``1.234,5``, ``48%``, ``$12``, ``(3)``."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pymdam.common.arrays import Bools, Floats

_DRESSED = re.compile(
    r"(?P<open>\()?(?P<sign>[+-])?(?:[$€£¥] ?)?(?P<late_sign>-)?"
    r"(?P<digits>[.,]?\d[\d.,' ]*?(?:[eE][+-]?\d+)?)"
    r"(?: ?[%€])?(?P<end_sign>-)?(?(open)\))",
    re.ASCII,
)
_WITH_POINT = re.compile(
    r"([1-9]\d{0,2}([,' ])\d{3}(\2\d{3})*|[1-9]\d?(,\d\d)+,\d{3}|\d*)(\.\d*)?([eE][+-]?\d+)?"
)
_WITH_COMMA = re.compile(r"([1-9]\d{0,2}([.' ])\d{3}(\2\d{3})*|\d*)(,\d+)?([eE][+-]?\d+)?")
_SIGNS = str.maketrans("−–’", "--'")
_INFINITE = re.compile(r"[+-]?inf(inity)?", re.IGNORECASE)
_PLAIN = r"^-?[0-9]+(\.[0-9]+)?([eE][+-]?[0-9]+)?$"
_LIKE_THOUSANDS = r"^-?[1-9][0-9]{0,2}\.[0-9]{3}$"


@dataclass(frozen=True)
class Readings:
    """Each value as a number if the decimal mark is a point, and if it is a comma; or NaN."""

    point: Floats
    comma: Floats

    @classmethod
    def of(cls, values: Sequence[Any]) -> Readings:
        """Plain numbers are converted in bulk, and the rest one by one."""
        texts = pa.array([v if isinstance(v, str) else "" for v in values], pa.large_string())
        plain = _matches(texts, _PLAIN) & ~_matches(texts, _LIKE_THOUSANDS)
        point = np.full(len(values), np.nan)
        point[plain] = texts.filter(plain).cast(pa.float64()).to_numpy()
        comma = np.where(_matches(texts, r"\."), np.nan, point)
        for at in np.flatnonzero(~plain).tolist():
            point[at], comma[at] = read_number(values[at])
        return cls(point, comma)

    @property
    def numeric(self) -> Bools:
        """Which values are numbers under either mark."""
        return ~(np.isnan(self.point) & np.isnan(self.comma))

    @property
    def ambiguous(self) -> Bools:
        """Which values are different numbers under the two marks, as ``1,234`` is."""
        return (self.point != self.comma) & ~np.isnan(self.point) & ~np.isnan(self.comma)

    def marks(self) -> set[str]:
        """The decimal marks that some value requires."""
        needed = {".": np.isnan(self.comma), ",": np.isnan(self.point)}
        return {mark for mark, rows in needed.items() if (rows & self.numeric).any()}

    def under(self, mark: str) -> Floats:
        """The numbers, taking `mark` wherever both are possible."""
        first, second = (self.point, self.comma) if mark == "." else (self.comma, self.point)
        return np.where(np.isnan(first), second, first)


def read_number(value: Any) -> tuple[float, float]:
    """One cell as a number with a decimal point, and with a decimal comma; NaN where it is not."""
    if not isinstance(value, str):
        number = float(value) if isinstance(value, int | float) else math.nan
        return number, number
    text = value if value.isascii() else unicodedata.normalize("NFKC", value).translate(_SIGNS)
    if not (parts := _DRESSED.fullmatch(text)):
        number = float(text) if _INFINITE.fullmatch(text) else math.nan
        return number, number
    signs = [parts[name] for name in ("open", "sign", "late_sign", "end_sign") if parts[name]]
    # Superscripts and fractions would turn into digits: 10² is not 102.
    if len(signs) > 1 or any(unicodedata.category(letter) == "No" for letter in value):
        return math.nan, math.nan
    sign, digits = -1 if signs and signs != ["+"] else 1, parts["digits"]
    point = comma = math.nan
    if _WITH_POINT.fullmatch(digits):
        point = sign * float(re.sub("[,' ]", "", digits))
    if _WITH_COMMA.fullmatch(digits):
        comma = sign * float(re.sub("[.' ]", "", digits).replace(",", "."))
    return point, comma


def is_number(value: Any) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return not all(map(math.isnan, read_number(value)))


def _matches(texts: pa.Array, pattern: str) -> Bools:
    return pc.match_substring_regex(texts, pattern).to_numpy(zero_copy_only=False)
