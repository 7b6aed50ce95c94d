"""``pymdam run``, which also carries out the job that ``pymdam impute`` describes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pymdam.cli.estimate import print_answers
from pymdam.cli.export import write_export
from pymdam.cli.options import BacktestOption
from pymdam.cli.output import Format, FormatOption, print_table, say, show
from pymdam.io.paths import atomic_path

if TYPE_CHECKING:
    from pymdam.imputation import Imputation
    from pymdam.job.file import Job
    from pymdam.job.requests import Answer


def run(
    job: Annotated[Path, typer.Argument(metavar="JOB", help="A job file in TOML.")],
    format: FormatOption = Format.TABLE,
    backtest: BacktestOption = None,
) -> None:
    """Carry out a job file: impute, estimate, backtest, report and export.

    The file can say all that Python's impute can. Its paths are relative to its own folder.

    \b
    Examples:
      pymdam init survey.sav > job.toml
      pymdam run job.toml
      pymdam run job.toml --format csv > estimates.csv
    """
    from pymdam.diagnostics.backtest.findings import budget
    from pymdam.job.file import read_job

    read = read_job(job)
    carry_out(read if backtest is None else replace(read, backtest=budget(backtest)), format)


def carry_out(job: Job, format: Format = Format.TABLE) -> None:
    """Impute, and save the result at once, so that a fault in a later step does not lose it."""
    from pymdam.diagnostics.backtest import findings
    from pymdam.io.write.formulas import table_as_csv
    from pymdam.job.requests import answer_table
    from pymdam.pipeline import impute

    imputation = impute(job.data, **job.arguments)
    if path := job.files.get("result"):
        imputation.save(path)
        say(f"Wrote {path}")
    answers = [request.answer(imputation) for request in job.requests]
    if path := job.files.get("estimates"):
        with atomic_path(path) as temporary:
            table = answer_table(answers, labels=False, extras=True, described=True)
            temporary.write_bytes(table_as_csv(table, job.escape_formulas).encode())
        say(f"Wrote {path}")
    for export in job.exports:
        write_export(export, imputation)
    sweeps = [
        imputation.sensitivity(answer.pooled, **arguments)
        for request, answer in zip(job.requests, answers, strict=True)
        for arguments in request.sensitivity
        if answer.pooled is not None
    ]
    backtest, progress = job.backtest, job.arguments.get("progress")
    if backtest and (pooled := [one.pooled for one in answers if one.pooled is not None]):
        backtest = imputation.backtest(pooled, seconds=backtest, progress=progress)
        say(findings.summary(backtest))
    if path := job.files.get("report"):
        write_report(imputation, path, answers, job.title, sweeps, backtest, progress)
    summary = f"{imputation!r}\n" if answers else repr(imputation)
    if format == Format.TABLE:
        show(summary)
    else:
        say(summary)
    if answers:
        print_answers(answers, format, labels=None, extras=False, escape=job.escape_formulas)
    if format == Format.TABLE:
        for sweep in sweeps:
            show()
            print_table(sweep, title="Sensitivity")


def write_report(
    imputation: Imputation,
    path: Path,
    answers: Sequence[Answer],
    title: str | None,
    sweeps: Sequence[Any],
    backtest: Any,
    progress: bool | None = None,
) -> None:
    """Write the report, with the estimates among `answers` or else the default ones."""
    estimates = [part for answer in answers for part in answer.parts]
    options = {"backtest": backtest} | ({"title": title} if title else {})
    imputation.report(path, estimates or None, sensitivity=sweeps, progress=progress, **options)
    say(f"Wrote {path}")
