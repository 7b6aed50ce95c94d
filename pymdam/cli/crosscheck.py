"""``pymdam crosscheck``."""

from __future__ import annotations

from typing import Annotated

import typer

from pymdam.cli.estimate_options import EstimateOptions
from pymdam.cli.options import ResultArgument, as_flag, open_result, option
from pymdam.cli.output import Format, FormatOption, print_table, say
from pymdam.common.arguments import SHARED
from pymdam.errors import OptionError, counted

_WITHOUT_ESTIMATE = {"by", *SHARED} - {"df", "interval"}


def crosscheck(
    result: ResultArgument,
    wanted: EstimateOptions,
    against: Annotated[str, option("PROGRAM", "r (default), or samplics, which needs no R.")] = "r",
    format: FormatOption = Format.TABLE,
) -> None:
    """Compare estimates and standard errors with those of R's survey and mitools.

    With no estimate named, it covers every imputed variable's mean or proportions. The exit
    status is 1 if any figure differs.

    \b
    Examples:
      pymdam crosscheck result.mdam
      pymdam crosscheck result.mdam --mean voted --by educ --format csv
    """
    if wanted.typed.keys() & {"independence", "test"}:
        raise OptionError(
            "R's mitools does not pool tests, so it cannot check --independence or --test. "
            "Check the estimates that the test uses."
        )
    imputation = open_result(result)
    if answers := wanted.answers(imputation):
        table = imputation.crosscheck(*(answer.pooled for answer in answers), against=against)
    else:
        arguments = wanted.arguments(imputation)
        if unused := [key for key in arguments if key not in _WITHOUT_ESTIMATE]:
            raise OptionError(f"{as_flag(unused[0])} needs an estimate, such as --mean or --glm.")
        table = imputation.crosscheck(against=against, **arguments)
    print_table(table, format)
    other = "R" if against.lower() == "r" else against
    if differing := int((~table["agrees"]).sum()):
        say(f"{other} differs on {differing:,} of {counted(len(table), 'estimate')}.")
        raise typer.Exit(1)
    say(f"{other} agrees on {counted(len(table), 'estimate')}.")
