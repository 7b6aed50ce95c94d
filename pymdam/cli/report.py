"""``pymdam report``."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from pymdam.cli.estimate_options import EstimateOptions
from pymdam.cli.options import BacktestOption, ResultArgument, open_result, option, split
from pymdam.cli.run import write_report
from pymdam.errors import OptionError
from pymdam.io.paths import check_writable


def report(
    result: ResultArgument,
    path: Annotated[Path, typer.Argument(metavar="FILE", help="The page to write (.html).")],
    wanted: EstimateOptions,
    title: Annotated[str | None, option("TEXT", "The page's heading.")] = None,
    sensitivity: Annotated[
        list[str] | None,
        option("COLUMNS", "Show how the estimates move with the assumptions on these variables."),
    ] = None,
    backtest: BacktestOption = None,
) -> None:
    """Write one self-contained HTML page on a saved result.

    It says what was done and what needs attention, and shows no individual record. Without
    estimates, it has the mean or the proportions of every variable.

    \b
    Examples:
      pymdam report result.mdam report.html
      pymdam report result.mdam report.html --mean voted --by educ --sensitivity voted
    """
    imputation = open_result(result)
    check_writable(path)
    answers = wanted.answers(imputation)
    if not answers and (sensitivity or wanted.typed):
        raise OptionError("name the estimates that those options are for, as in --mean income.")
    sweeps = [
        imputation.sensitivity(answer.pooled, variable)
        for answer in answers
        for variable in split(sensitivity)
        if answer.pooled is not None
    ]
    write_report(imputation, path, answers, title, sweeps, True if backtest is None else backtest)
