"""What a reader of the report should look at before trusting its figures."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from pymdam.common.events import warn
from pymdam.diagnostics.cautions import STAGE, cautions
from pymdam.diagnostics.labels import term_names
from pymdam.diagnostics.report.methods_paragraph import uses_margins
from pymdam.errors import EstimateWarning
from pymdam.survey.result import Result

_NOISY = 0.2


def report_concerns(
    result: Result,
    tables: Mapping[str, pd.DataFrame],
    problems: Sequence[str],
    limits: Sequence[str],
) -> dict[str, list[str]]:
    """Messages under their headings, the most serious first, without repeats or labels of rows.

    `problems` arose in estimating, and `limits` in the backtest. What the user has not been warned
    of yet is a warning now.
    """
    warned, own = _warnings_by_stage(result), cautions(result)
    heard, noisy = warned.pop(STAGE, []), list(_noisy_estimates(result, tables))
    for one in own:
        if one.category and one.message not in heard:
            warn(one.message, one.category)
    for message in noisy:
        warn(message, EstimateWarning)

    def kinds(*wanted: str) -> list[str]:
        return [one.message for one in own if one.kind in wanted]

    groups = {
        "Bias may remain": [
            *_assumptions(result),
            *kinds("margin missed"),
            *warned.pop("margins", ()),
            *warned.pop("units", ()),
        ],
        "Check the data": [
            *warned.pop("data", ()),
            *warned.pop("design", ()),
            *kinds("codes as numbers"),
        ],
        "Check the models": [*(message for some in warned.values() for message in some), *limits],
        "Results lean on the imputation": kinds(
            "large departure", "much missing", "unlike imputations", "few donors"
        ),
        "Precision": [*problems, *noisy],
    }
    return {
        kind: list(dict.fromkeys(map(without_rows, some))) for kind, some in groups.items() if some
    }


def without_rows(message: str) -> str:
    """A message without the index labels of the rows that it speaks of."""
    return re.sub(r" ?\(index .*\)", "", message, flags=re.DOTALL)


def _warnings_by_stage(result: Result) -> dict[str, list[str]]:
    """The run's warnings. Every kind is heard once before any is heard again."""
    seen: Counter[str] = Counter()
    turns = []
    for event in result.events:
        if event.warning:
            seen[event.kind] += 1
            turns.append((seen[event.kind], event))
    found: dict[str, list[str]] = {}
    for _, event in sorted(turns, key=lambda turn: turn[0]):
        found.setdefault(event.stage, []).append(event.message)
    return found


def _assumptions(result: Result) -> Iterator[str]:
    """Ways of running that a reader may not expect."""
    if result.survey.nonrespondents.size and not uses_margins(result):
        yield (
            "No margin guided the imputation, so nonrespondents are taken to be like respondents. "
            "Any bias from their differing remains in the completed data."
        )
    if len(result) == 1:
        yield "There is one imputation, which is too few for standard errors. Use m=20 or more."


def _noisy_estimates(result: Result, tables: Mapping[str, pd.DataFrame]) -> Iterator[str]:
    """Estimates that another seed would visibly change."""
    worst, where = _NOISY, ""
    for title, table in tables.items():
        usable = table["se"].where(table["se"] > 0)
        ratios = np.nan_to_num((table["mc_error"] / usable).to_numpy(dtype=float))
        if ratios.max(initial=0) > worst:
            term = f": {term_names(table)[ratios.argmax()]}" if len(table) > 1 else ""
            worst, where = ratios.max(), title + term
    if where:
        wanted = 10 * int(np.ceil(len(result) * (worst / 0.1) ** 2 / 10))
        yield (
            f"With {len(result)} imputations, another seed would move an estimate by as much as "
            f"{worst:.0%} of its standard error ({where}). About m={wanted} brings that to 10%."
        )
