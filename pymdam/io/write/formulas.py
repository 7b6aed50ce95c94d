"""Text that a spreadsheet would run as a formula, in files that have no types."""

from __future__ import annotations

from typing import Any

import pandas as pd

from pymdam.common.events import warn
from pymdam.common.formatting import printable
from pymdam.errors import DataWarning, listing
from pymdam.io.read.numbers import is_number

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


class FormulaGuard:
    """Puts an apostrophe before such text if it is to `escape`, and otherwise warns of it."""

    def __init__(self, escape: bool) -> None:
        self.escape = escape
        self._found: dict[str, None] = {}

    def __call__(self, text: str) -> str:
        if len(text) < 2 or not text.startswith(FORMULA_STARTS) or is_number(text):
            return text
        self._found[text] = None
        return f"'{text}" if self.escape else text

    def warn(self, remedy: str) -> None:
        if self._found and not self.escape:
            warn(
                f"A spreadsheet that opens this text file may take {listing(self._found, most=3)} "
                f"for a formula. {remedy}",
                DataWarning,
            )


def table_as_csv(table: pd.DataFrame, escape_formulas: bool = False) -> str:
    """A table of results, with its control characters spelled out."""
    guard = FormulaGuard(escape_formulas)

    def cell(value: Any) -> Any:
        return guard(printable(value)) if isinstance(value, str) else value

    safe = table.rename(columns=cell)
    for at in (at for at, dtype in enumerate(table.dtypes) if dtype.kind == "O"):
        safe.isetitem(at, pd.Series(map(cell, table.iloc[:, at]), table.index, dtype=object))
    guard.warn("Import it as text; for estimates, you can also set escape_formulas.")
    return safe.to_csv(index=False, lineterminator="\n")
