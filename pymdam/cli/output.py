"""Results to standard output and messages to standard error, as plain text."""

from __future__ import annotations

import json
import math
import sys
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pymdam.common.formatting import printable, table_text

if TYPE_CHECKING:
    import pandas as pd


class Format(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"
    MARKDOWN = "markdown"


FormatOption = Annotated[
    Format,
    typer.Option("--format", help="csv and json keep every digit.", case_sensitive=False),
]
EscapeOption = Annotated[
    bool, typer.Option("--escape-formulas", help="In CSV, put ' before text such as =A1.")
]


def say(message: str) -> None:
    """Print progress or a warning on standard error."""
    print(printable(message), file=sys.stderr)


def show(text: str = "") -> None:
    """Print a result on standard output."""
    print(printable(text))


def print_table(
    table: pd.DataFrame, format: Format = Format.TABLE, title: str = "", escape: bool = False
) -> None:
    """Print a table without its index. Only the formats for people show the title."""
    if format == Format.CSV:
        from pymdam.io.write.formulas import table_as_csv

        sys.stdout.write(table_as_csv(table, escape))
    elif format == Format.JSON:
        names = [str(name) for name in table.columns]
        cells = table.astype(object).where(table.notna(), None).to_numpy().tolist()
        rows = [dict(zip(names, map(_as_json, row), strict=True)) for row in cells]
        print(json.dumps(rows, indent=2))
    else:
        gap = "\n\n" if format == Format.MARKDOWN else "\n"
        show((title + gap if title else "") + table_text(table, format == Format.MARKDOWN))


def _as_json(value: Any) -> Any:
    """JSON has no infinity, which degrees of freedom can be."""
    value = value.item() if hasattr(value, "item") else value
    if isinstance(value, float) and math.isinf(value):
        return "Infinity" if value > 0 else "-Infinity"
    return value if isinstance(value, str | int | float | None) else str(value)
