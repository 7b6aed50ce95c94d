"""``pymdam inspect``."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pymdam.cli import options
from pymdam.cli.output import Format, FormatOption, print_table, say, show
from pymdam.errors import counted

if TYPE_CHECKING:
    import pandas as pd


def inspect(
    data: options.DataArgument,
    format: FormatOption = Format.TABLE,
    *,
    reading: options.ReadOptions,
) -> None:
    """Show a file's columns, missing items and suspect codes, and what impute would guess.

    Given a saved result (.mdam), show what was run and what was decided automatically.

    \b
    Examples:
      pymdam inspect survey.sav
      pymdam inspect survey.csv --missing educ=7,9 --format csv
      pymdam inspect result.mdam
    """
    if data.suffix.lower() == ".mdam":
        imputation = options.open_result(data)
        events = imputation.events[["stage", "variable", "warning", "message", "overruled_by"]]
        print_table(events, format, f"{imputation!r}\n")
        return
    from pymdam.guesses.design import guess_design
    from pymdam.guesses.settle import preview
    from pymdam.job.template import column_table
    from pymdam.survey.gaps.suspect_codes import READ_EVENTS

    frame = read_for_outline(data, reading.arguments())
    for event in frame.attrs.get(READ_EVENTS, ()):
        if not event["warning"]:
            say(event["message"])
    table = column_table(frame)
    suspected = any(table["suspect"])
    if format == Format.TABLE:
        table = table.drop(columns=[name for name in ("suspect", "label") if not any(table[name])])
        table["percent"] = table["percent"].round(1)
    size = f"{counted(len(frame), 'row')}, {counted(frame.shape[1], 'column')}"
    print_table(table, format, f"{data.name}: {size}\n")
    if suspected and format == Format.TABLE:
        show("\nSuspect values may stand for no answer. Declare those that do with --missing.")
    if format != Format.TABLE:
        return
    flag = guess_design(dict(frame.items()), {}).chosen.get("nonrespondent")
    if flag is not None:
        show(f"\n{flag!r} seems to flag unit nonrespondents. If so, name it in --nonrespondent.")
    if decisions := preview(frame, flag):
        show("\nUnless told otherwise, impute would decide:")
        for one in decisions:
            show(f"- {one.message}")


def read_for_outline(path: Path, read_options: Mapping[str, Any]) -> pd.DataFrame:
    """Read a file without the warnings about suspect codes, which the outline lists."""
    from pymdam.io.read.api import read
    from pymdam.io.read.column_warnings import for_job

    with for_job({}):
        return read(path, **read_options)
