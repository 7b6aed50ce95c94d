"""Results to standard output and messages to standard error, as plain text."""

from __future__ import annotations

import json
import math
import re
import sys
import unicodedata
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    import pandas as pd

_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


class Format(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"
    MARKDOWN = "markdown"


FormatOption = Annotated[
    Format,
    typer.Option("--format", help="csv and json keep every digit.", case_sensitive=False),
]


def say(message: str) -> None:
    """Print progress or a warning on standard error."""
    print(printable(message), file=sys.stderr)


def show(text: str = "") -> None:
    """Print a result on standard output."""
    print(printable(text))


def printable(text: str) -> str:
    """`text` with control characters spelled out, so that a file cannot steer the terminal."""
    return _CONTROLS.sub(lambda found: f"\\x{ord(found[0]):02x}", text)


def print_table(table: pd.DataFrame, format: Format = Format.TABLE, title: str = "") -> None:
    """Print a table without its index. Only the formats for people show the title."""
    if format == Format.CSV:
        table.to_csv(sys.stdout, index=False, lineterminator="\n")
    elif format == Format.JSON:
        names = [str(name) for name in table.columns]
        rows = [dict(zip(names, map(_as_json, row), strict=True)) for row in _rows(table)]
        print(json.dumps(rows, indent=2))
    else:
        gap = "\n\n" if format == Format.MARKDOWN else "\n"
        show((title + gap if title else "") + table_text(table, format == Format.MARKDOWN))


def table_text(table: pd.DataFrame, markdown: bool = False) -> str:
    """Aligned columns, never cut or wrapped: text to the left and numbers to the right."""
    columns, rules = [], []
    for name, series in table.items():
        numeric = series.dtype.kind in "iuf"
        cells = _number_cells(series) if numeric else map(_text_cell, series.astype(object))
        texts = [printable(" ".join(text.split())) for text in (str(name), *cells)]
        texts = [text.replace("|", r"\|") for text in texts] if markdown else texts
        width = max(3 * markdown, *map(_width, texts))
        pads = [" " * (width - _width(text)) for text in texts]
        columns.append([p + t if numeric else t + p for t, p in zip(texts, pads, strict=True)])
        rules.append("-" * (width - 1) + (":" if markdown and numeric else "-"))
    header, *rows = zip(*columns, strict=True)
    if markdown:
        return "\n".join(f"| {' | '.join(row)} |" for row in (header, rules, *rows))
    return "\n".join("  ".join(row).rstrip() for row in (header, rules, *rows))


def _rows(table: pd.DataFrame) -> Any:
    return table.astype(object).where(table.notna(), None).to_numpy().tolist()


def _as_json(value: Any) -> Any:
    """JSON has no infinity, which degrees of freedom can be."""
    value = value.item() if hasattr(value, "item") else value
    if isinstance(value, float) and math.isinf(value):
        return "Infinity" if value > 0 else "-Infinity"
    return value if isinstance(value, str | int | float | None) else str(value)


def _text_cell(value: Any) -> str:
    import pandas as pd

    if isinstance(value, float) and not math.isnan(value):
        return _number(value)
    return "" if pd.isna(value) is True else str(value)


def _number_cells(series: pd.Series) -> list[str]:
    """Three significant digits or more, with the points aligned where the sizes allow."""
    values = series.to_numpy(dtype=float, na_value=math.nan).tolist()
    sizes = [abs(value) for value in values if value and math.isfinite(value)]
    decimals = max(_decimals(max(sizes)), _decimals(min(sizes)) - 1) if sizes else 0
    exact = (d for d in range(decimals) if all(round(size, d) == size for size in sizes))
    decimals = next(exact, decimals)
    if sizes and decimals > min(_decimals(max(sizes)) + 2, 8):
        return ["" if math.isnan(value) else _number(value) for value in values]
    comma = "," if max(sizes, default=0) >= 10_000 else ""
    return ["" if math.isnan(value) else f"{value:{comma}.{decimals}f}" for value in values]


def _decimals(size: float) -> int:
    return max(0, 3 - math.floor(math.log10(size)))


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 10_000 else f"{value:.4g}"


def _width(text: str) -> int:
    wide = sum(unicodedata.east_asian_width(letter) in "WF" for letter in text)
    return len(text) + wide - sum(unicodedata.combining(letter) > 0 for letter in text)
