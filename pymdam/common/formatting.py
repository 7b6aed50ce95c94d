"""Numbers and tables for people: as text, Markdown or HTML."""

from __future__ import annotations

import html
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

_MOST_ROWS = 60
_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_MARKUP = re.compile(r"\||<(?=[A-Za-z/!?])|\](?=\()")


@dataclass(frozen=True)
class TextTable:
    """Columns of text under a title. The first `names` columns are words, the rest numbers."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    names: int
    notes: Sequence[str]

    def text(self) -> str:
        columns = zip(self.header, *self._shown(), strict=True)
        lines = map(_line, _aligned(columns, [j >= self.names for j in range(len(self.header))]))
        return "\n".join([self.title, "", *lines, "", *self._notes()]).rstrip()

    def html(self) -> str:
        def line(row: Sequence[str], tag: str) -> str:
            cells = (
                f'<{tag} style="text-align:{"left" if j < self.names else "right"}">'
                f"{html.escape(cell)}</{tag}>"
                for j, cell in enumerate(row)
            )
            return f"<tr>{''.join(cells)}</tr>"

        body = "".join(line(row, "td") for row in self._shown())
        return (
            f"<div><p><strong>{html.escape(self.title)}</strong></p><table>"
            f"<thead>{line(self.header, 'th')}</thead><tbody>{body}</tbody></table>"
            f"<p><small>{'<br>'.join(map(html.escape, self._notes()))}</small></p></div>"
        )

    def _shown(self) -> Sequence[Sequence[str]]:
        if len(self.rows) <= _MOST_ROWS:
            return self.rows
        half = _MOST_ROWS // 2
        return [*self.rows[:half], ["..."] * len(self.header), *self.rows[-half:]]

    def _notes(self) -> list[str]:
        cut = [f"tidy() has all {len(self.rows):,} rows."] if len(self.rows) > _MOST_ROWS else []
        return [*self.notes, *cut]


def decimals_for(estimate: float, se: float) -> int:
    """Enough decimals for three digits of the standard error, or else four of the estimate."""
    return decimal_places(se, 3) if 0 < se < math.inf else decimal_places(abs(estimate), 4)


def decimal_places(size: float, digits: int) -> int:
    """The decimals that show a number of this size to so many significant digits."""
    return max(digits - 1 - math.floor(math.log10(size)), 0) if 0 < size < math.inf else 0


def number(value: float, decimals: int) -> str:
    if math.isnan(value):
        return "-"
    return f"{value:.3g}" if decimals > 9 or abs(value) >= 1e16 else f"{value:z,.{decimals}f}"


def degrees(df: float) -> str:
    return "inf" if df > 1e7 else number(df, 1 if df < 100 else 0)


def probability(p: float) -> str:
    return "<0.0001" if p < 1e-4 else number(p, 4)


def printable(text: str) -> str:
    """`text` with control characters spelled out, so that a file cannot steer the terminal."""
    return _CONTROLS.sub(lambda found: f"\\x{ord(found[0]):02x}", text)


def table_text(table: pd.DataFrame, markdown: bool = False) -> str:
    """A DataFrame under a ruled header, never cut or wrapped."""
    columns, numeric = [], [dtype.kind in "iuf" for dtype in table.dtypes]
    for (name, series), right in zip(table.items(), numeric, strict=True):
        cells = _number_cells(series) if right else map(_text_cell, series.astype(object))
        texts = [printable(" ".join(text.split())) for text in (str(name), *cells)]
        columns.append([_MARKUP.sub(r"\\\g<0>", text) for text in texts] if markdown else texts)
    header, *rows = _aligned(columns, numeric, least=3 if markdown else 0)
    rules = [
        "-" * (_width(text) - 1) + (":" if markdown and right else "-")
        for text, right in zip(header, numeric, strict=True)
    ]
    if markdown:
        return "\n".join(f"| {' | '.join(row)} |" for row in (header, rules, *rows))
    return "\n".join(map(_line, (header, rules, *rows)))


def _aligned(
    columns: Iterable[Sequence[str]], numeric: Sequence[bool], least: int = 0
) -> list[Sequence[str]]:
    """Rows of cells, padded to their column's width: text to the left and numbers to the right."""
    padded = []
    for texts, right in zip(columns, numeric, strict=True):
        width = max(least, *map(_width, texts))
        pads = [" " * (width - _width(text)) for text in texts]
        padded.append([p + t if right else t + p for t, p in zip(texts, pads, strict=True)])
    return list(zip(*padded, strict=True))


def _line(cells: Sequence[str]) -> str:
    return "  ".join(cells).rstrip()


def _text_cell(value: Any) -> str:
    import pandas as pd

    if isinstance(value, float) and not math.isnan(value):
        return _number(value)
    return "" if pd.isna(value) is True else str(value)


def _number_cells(series: pd.Series) -> list[str]:
    """Three significant digits or more, with the points aligned where the sizes allow."""
    values = series.to_numpy(dtype=float, na_value=math.nan).tolist()
    sizes = [abs(value) for value in values if value and math.isfinite(value)]
    decimals = max(decimal_places(max(sizes), 4), decimal_places(min(sizes), 4) - 1) if sizes else 0
    exact = (d for d in range(decimals) if all(round(size, d) == size for size in sizes))
    decimals = next(exact, decimals)
    if sizes and decimals > min(decimal_places(max(sizes), 4) + 2, 8):
        return ["" if math.isnan(value) else _number(value) for value in values]
    comma = "," if max(sizes, default=0) >= 10_000 else ""
    return ["" if math.isnan(value) else f"{value:{comma}.{decimals}f}" for value in values]


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 10_000 else f"{value:.4g}"


def _width(text: str) -> int:
    wide = sum(unicodedata.east_asian_width(letter) in "WF" for letter in text)
    return len(text) + wide - sum(unicodedata.combining(letter) > 0 for letter in text)
