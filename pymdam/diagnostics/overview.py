"""What was done, in a few lines."""

from __future__ import annotations

from pymdam.common.formatting import TextTable
from pymdam.diagnostics.missingness import household_counts
from pymdam.errors import counted
from pymdam.survey.result import Result

_MOST_WARNINGS = 3


def overview(result: Result) -> dict[str, str]:
    """A phrase each for the data, the units, the items, the margins, the seed and the events."""
    survey, hidden = result.survey, result.survey.table.hidden
    gaps = [
        len(rows)
        for name, rows in zip(survey.variables, survey.missing_rows, strict=True)
        if name not in hidden
    ]
    warned = sum(event.warning for event in result.events)
    least, rows = min(int(result.present(i).sum()) for i in range(len(result))), f"{len(survey):,}"
    rows = f"{least:,} to {rows}" if least < len(survey) else rows
    units = counted(len(survey.nonrespondents), "nonrespondent")
    if survey.households is not None:
        sampled, refused, members = household_counts(survey)
        units = f"{refused:,} of {counted(sampled, 'household')}"
        units += f" and {counted(members, 'absent member')}" if members else ""
    return {
        "data": f"{counted(len(result), 'completed data set')} of {rows} rows",
        "units": f"{units}, by method {result.method!r}",
        "items": f"{counted(sum(gaps), 'empty cell')} in {counted(len(gaps), 'variable')}, "
        f"by engine {result.engine!r}",
        "margins": ", ".join(target.name for target in survey.margins) or "none",
        "seed": str(result.seed),
        "events": f"{len(result.events)}, with {counted(warned, 'warning')}",
    }


def describe(result: Result, events_in: str = ".events") -> list[str]:
    """The lines of the printed summary, which says that the events are listed in `events_in`."""
    parts = overview(result)
    parts["events"] += f"; see {events_in}"
    heading = f"Imputation: {parts.pop('data')}"
    return [heading, *(f"  {name:<8} {text}" for name, text in parts.items())]


def notebook_view(result: Result) -> str:
    """The summary as HTML, with the first warnings and what to call next."""
    parts = overview(result)
    title = f"Imputation: {parts.pop('data')}"
    warned = [f"Warning: {event.message}" for event in result.events if event.warning]
    steps = "Next: .mean(...), .report('report.html'), or .events for all that was decided."
    rows = [list(part) for part in parts.items()]
    return TextTable(title, ["", ""], rows, 2, [*warned[:_MOST_WARNINGS], steps]).html()
