"""Names for the rows of the tables, shared by the plots and the report."""

from __future__ import annotations

from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd

from pymdam.diagnostics.missingness import ITEMS
from pymdam.survey.columns import level_text
from pymdam.survey.result import Result

SWEEP_COLUMNS = ["varied", "shift", "assumed"]


def cell_names(table: pd.DataFrame) -> list[str]:
    """``vote=2 in state=12`` for each row of a table of margins."""
    return [
        f"{variable}={level}{' in ' + group if group else ''}"
        for variable, group, level in table[["variable", "group", "level"]].to_numpy()
    ]


def pattern_names(table: pd.DataFrame) -> list[str]:
    """What each pattern lacks."""
    return [
        f"lacks {in_words(missing, most=6)}" if kind == ITEMS else kind
        for kind, missing in table[["kind", "missing"]].to_numpy()
    ]


def key_columns(table: pd.DataFrame) -> list:
    """The `by` columns and `term` of a table of estimates."""
    names = list(table.columns)
    start = names.index("assumed") + 1 if names[:3] == SWEEP_COLUMNS else 0
    return names[start : names.index("term") + 1]


def term_names(table: pd.DataFrame) -> list[str]:
    """Each estimate's domain, and its term unless all have the same."""
    *by, _ = key_columns(table)
    parts = [[f"{name}={level_text(level)}" for level in table[name]] for name in by]
    if not by or table["term"].nunique() > 1:
        parts.append([str(term) for term in table["term"]])
    return [", ".join(row) for row in zip(*parts, strict=True)]


def row_names(table: pd.DataFrame) -> list[str]:
    """`term_names`, without the variable's name if every row is one of its worded levels."""
    names = term_names(table)
    variable, _, level = zip(*(name.partition("=") for name in names), strict=True)
    worded = all(text[:1].isalpha() and "=" not in text for text in level)
    one_variable = len(set(variable)) == 1 and key_columns(table) == ["term"]
    return list(level) if worded and one_variable and len(names) > 1 else names


def sweeps(table: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    """A sensitivity table's rows for each term, under a title that names it."""
    estimate = table.attrs.get("title")
    parts = table.groupby(np.array(term_names(table), dtype=object), sort=False)
    if estimate and len(parts) == 1 and key_columns(table) == ["term"]:
        return [(estimate, table)]
    return [(f"{estimate}: {name}" if estimate else str(name), rows) for name, rows in parts]


def in_words(names: Iterable[object], most: int = 8) -> str:
    """``sex, race and voted``."""
    texts = [str(name) for name in names]
    if len(texts) > most:
        texts = [*texts[: most - 1], f"{len(texts) - most + 1:,} more"]
    return " and ".join(filter(None, [", ".join(texts[:-1]), *texts[-1:]]))


def question(result: Result, name: Hashable) -> str:
    """The file's label of a variable, if it has one."""
    return str(result.survey.table.attrs.get("variable_labels", {}).get(name) or "")


def with_question(result: Result, name: Hashable) -> str:
    """``voted: Did you vote?``"""
    return f"{name}: {label}" if (label := question(result, name)) else str(name)
