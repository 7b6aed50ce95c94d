"""A bootstrap sample: which rows, and with what weights."""

from __future__ import annotations

from dataclasses import dataclass

from pymdam.common.arrays import Codes, Floats


@dataclass(frozen=True)
class Resample:
    """The rows drawn; what multiplies their weights; and their PSUs, if any.

    A row that is drawn twice is listed twice, because imputation models count rows.
    """

    rows: Codes
    factors: Floats
    psu: Codes | None = None
