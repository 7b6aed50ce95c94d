"""The reason for a gap, kept in the spare bits of its NaN, as haven and Stata do.

A mark moves with its cell, so it survives selecting, sorting, reindexing and merging. To pandas it
is an ordinary NaN. Only columns of floats or of objects can hold one.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymdam.common.arrays import Bools, Floats, first_rows

Reasons = NDArray[np.uint8]
"""For each cell: `UNMARKED`, `BLANK`, or `FIRST_CODE` plus the position of its code in a list."""

UNMARKED, BLANK, FIRST_CODE = 0, 1, 2
MOST_CODES = 254

# The top 23 bits of the fraction, which single precision keeps: a signature, a flag and a reason.
_SHIFT, _SKIPPED, _SIGNATURE = 29, 1 << 8, 0x7FFDA00000000000
_SIGNATURE_BITS = 0x7FFFFFC000000000
# The bits below those hold the code itself: a tag's letter, or a whole number plus this offset.
_OFFSET = 1 << (_SHIFT - 1)


def marks(reasons: Reasons, not_applicable: Bools, codes: Sequence[Any] = ()) -> Floats:
    """NaNs that hold the `reasons`, and whether each cell is not applicable."""
    payload = reasons.astype(np.int64) + _SKIPPED * not_applicable
    packed = np.array([0] * FIRST_CODE + [_packed(code) for code in codes])
    return (payload << _SHIFT | _SIGNATURE | packed.take(reasons, mode="clip")).view(np.float64)


def read_marks(series: pd.Series) -> tuple[Reasons, Bools]:
    """Each cell's reason, and whether it is marked as not applicable."""
    payload = np.zeros(len(series), dtype=np.int64)
    if isinstance(series.dtype, np.dtype) and series.dtype.kind in "fO":
        rows = np.flatnonzero(series.isna().to_numpy())
        gaps = series.to_numpy()[rows]
        if series.dtype.kind == "O":
            gaps = np.array([gap if isinstance(gap, float) else np.nan for gap in gaps])
        bits = gaps.astype(np.float64).view(np.int64)
        payload[rows] = np.where(bits & _SIGNATURE_BITS == _SIGNATURE, bits >> _SHIFT, 0)
    return (payload & 0xFF).astype(np.uint8), payload & _SKIPPED > 0


def fits_in_mark(code: object) -> bool:
    """Whether a mark holds this code, so that no list of codes is needed beside it."""
    return _packed(code) > 0


def marked_codes(series: pd.Series, reasons: Reasons) -> list[Any]:
    """The list of codes as the marks of a float column hold it, with None for one that is lost."""
    if series.dtype != float:
        return []
    rows = first_rows(reasons.astype(np.intp))[FIRST_CODE:]
    packed = (series.to_numpy()[rows].view(np.int64) & (2 * _OFFSET - 1)) * (rows >= 0)
    return [n - _OFFSET if n > 255 else f".{chr(n)}" if n else None for n in packed.tolist()]


def _packed(code: Any) -> int:
    if is_tag(code):
        return ord(code[1])
    return code + _OFFSET if type(code) is int and abs(code) < _OFFSET - 256 else 0


def with_marks(
    series: pd.Series, reasons: Reasons, not_applicable: Bools, codes: Sequence[Any] = ()
) -> pd.Series:
    """`series` as floats or objects, marked in the cells that have a reason."""
    if series.dtype.kind in "iuf":
        dtype = series.dtype if series.dtype == np.float32 else np.dtype(float)
        values = np.array(series.to_numpy(dtype=dtype, na_value=np.nan))
    else:
        values = np.array(series.to_numpy(dtype=object, na_value=np.nan))
    rows = np.flatnonzero(reasons)
    values[rows] = marks(reasons[rows], not_applicable[rows], codes)
    return pd.Series(values, series.index, values.dtype, series.name)


def is_tag(code: object) -> bool:
    """Whether a code is one of Stata's or SAS's, such as ``.a``."""
    return isinstance(code, str) and bool(re.fullmatch(r"\.[a-zA-Z_]", code))
