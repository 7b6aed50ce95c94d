"""``pymdam init``."""

from __future__ import annotations

import io
import os
import sys
from pathlib import Path
from typing import Annotated

from pymdam.cli import options
from pymdam.cli.inspect import read_for_outline
from pymdam.cli.output import say
from pymdam.io.paths import atomic_path, check_new


def init(
    data: options.DataArgument,
    out: Annotated[
        Path | None, options.option("FILE", "A new file. Default: standard output.", "--out", "-o")
    ] = None,
    *,
    reading: options.ReadOptions,
) -> None:
    """Write a job file for a survey, to edit and then run.

    The design is guessed from the columns' names and values. The margins are yours to fill in.

    \b
    Examples:
      pymdam init survey.sav > job.toml
      pymdam init data/survey.xlsx --sheet wave2 --out jobs/wave2.toml
    """
    read_options = reading.arguments()
    from pymdam.job.template import job_template

    frame = read_for_outline(data, read_options)
    folder = Path() if out is None else check_new(out).parent
    if "catalog" in read_options:
        read_options["catalog"] = _seen_from(folder, Path(read_options["catalog"]))
    start = None if data.is_absolute() else folder.resolve().as_posix()
    job = job_template(frame, _seen_from(folder, data), read_options, start)
    if out is None:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8")  # TOML has no other
        sys.stdout.write(job)
        return
    with atomic_path(out) as temporary:
        temporary.write_text(job, encoding="utf-8")
    say(f"Wrote {out}. Edit it, then run: pymdam run {out}")


def _seen_from(folder: Path, path: Path) -> str:
    relative = path if path.is_absolute() else Path(os.path.relpath(path, folder.resolve()))
    return relative.as_posix()
