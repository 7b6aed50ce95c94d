"""The estimates that lead the report, each with a sentence on how far to trust it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pymdam.diagnostics import complete_cases
from pymdam.diagnostics.labels import in_words, row_names
from pymdam.diagnostics.plots import panels
from pymdam.diagnostics.report.concerns import without_rows
from pymdam.diagnostics.report.page import Block, Section, intervals, like_estimates, percents
from pymdam.inference.domains import as_list
from pymdam.inference.pooling.flags import UNSTABLE
from pymdam.inference.pooling.result import FIXED, Pooled
from pymdam.survey.result import Result

_MOST_OPEN = 8
_LITTLE, _MUCH = 0.2, 0.5


@dataclass(frozen=True)
class Answer:
    """An estimate's table from `compare`, and whether the backtest `flagged` it.

    `imputed` is the largest share of answers that was imputed in a variable that it describes.
    """

    title: str
    pooled: Pooled
    table: pd.DataFrame
    no_respondents: str
    flagged: bool
    imputed: float


def answers(
    result: Result, estimates: dict[str, Pooled], missing: pd.DataFrame, flags: Mapping[str, bool]
) -> list[Answer]:
    """`flags` says, for each title in the backtest, whether it is flagged."""
    cases, found = complete_cases.complete_cases(result), []
    for title, pooled in estimates.items():
        named = pooled.origin.arguments.get("variable") if pooled.origin else None
        names = [*map(str, as_list(result, named))]
        imputed = missing["item_rate"][missing["variable"].isin(names)].to_numpy().max(initial=0)
        compared = complete_cases.compare(pooled, cases)
        flagged = flags.get(title, flags.get(pooled.title, False))
        found.append(Answer(title, pooled, *compared, flagged, imputed))
    return found


def section(result: Result, found: Sequence[Answer], left_out: int) -> Section | None:
    """`left_out` counts the variables that have no estimate here."""
    blocks: list[Block] = []
    for answer in found:
        pooled, table = answer.pooled, answer.table
        shares, fixed = panels.are_shares(pooled), _fixed(pooled)
        figures = intervals(table, shares, fixed, pooled.level)
        columns = {
            "": row_names(table),
            "Estimate": figures.pop("Estimate"),
            "Respondents alone": like_estimates(table, "cc_estimate", shares),
            **figures,
            "Missing information": percents(table["fmi"].mask(fixed), 0),
        }
        is_open = len(blocks) < _MOST_OPEN
        plots = panels.estimate_panels(answer.title, table, pooled) if is_open else []
        note, lead = _note(answer, result), trust(answer)
        blocks.append(Block(columns, plots, answer.title, note, not is_open, lead))
    lead = (
        "Each estimate stands beside what respondents alone would give: those who answered all its "
        "variables, with the file's weights. Missing information is the share of its variance "
        "that is due to nonresponse."
    )
    if left_out:
        lead += (
            f" These are the variables with the most missing answers. For any of the other "
            f"{left_out:,}, name the estimates that you want."
        )
    return Section("Estimates", lead, blocks) if blocks else None


def trust(answer: Answer) -> str:
    """In plain words: how far imputing moved the estimate, and how much rests on the models."""
    table, fixed = answer.table, _fixed(answer.pooled)
    if fixed.all():
        return "Fixed by the margin: this figure was given, so it is no finding of the survey."
    free = table[~fixed & (table["se"] > 0)]
    if answer.flagged:
        return "Do not publish it as it stands: the backtest flags it, as said above."
    if free.empty:
        return "There is no standard error, so its precision is unknown."
    moved = ((free["estimate"] - free["cc_estimate"]) / free["se"]).abs()
    missing = free["fmi"].max()
    up_to = "up to " * (len(free) > 1)
    said = []
    if moved.max() >= 1:
        said.append(
            f"Respondents alone would differ by {up_to}{moved.max():.1f} standard errors, so the "
            "adjustment for nonresponse matters here."
        )
    elif moved.notna().any():
        said.append("Respondents alone give much the same.")
    if max(missing, answer.imputed) > _MUCH:
        said.append("Treat it with caution: it rests more on the imputation than on the answers.")
    elif missing > _LITTLE:
        said.append("It rests partly on the imputation, and the interval allows for that.")
    else:
        said.append("Little of its uncertainty comes from the imputation.")
    if (unstable := answer.pooled.flags.get(UNSTABLE, np.False_)).any():
        said.append(f"{'It is' if unstable.all() else 'Some rows are'} too imprecise to publish.")
    return " ".join(said)


def _fixed(pooled: Pooled) -> np.ndarray:
    return np.broadcast_to(pooled.flags.get(FIXED, False), len(pooled))


def _note(answer: Answer, result: Result) -> str:
    pooled, notes = answer.pooled, []
    if complete_cases.is_calibrated(pooled, result):
        notes.append("The weights are calibrated to the margins.")
    names = np.array(row_names(answer.table))
    for text, rows in pooled.flags.items():
        if rows.any() and text != FIXED:
            which = "" if rows.all() else f": {in_words(names[rows], 4)}"
            notes.append(f"{text[0].upper()}{text[1:]}{which}.")
    if answer.no_respondents:
        notes.append(f"No figure for respondents alone: {without_rows(answer.no_respondents)}")
    return " ".join(notes)
