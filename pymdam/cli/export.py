"""``pymdam export``."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pymdam.cli.options import ResultArgument, open_result
from pymdam.cli.output import EscapeOption, say

if TYPE_CHECKING:
    from pymdam.imputation import Imputation
    from pymdam.io.write.api import Export


def export(
    result: ResultArgument,
    path: Annotated[
        Path, typer.Argument(metavar="FILE", help=".csv, .tsv, .parquet, .xlsx, .sav, .dta or .rds")
    ],
    separate: Annotated[
        bool, typer.Option("--separate", help="One file for each imputation, not one stack.")
    ] = False,
    include_original: Annotated[
        bool | None,
        typer.Option(help="The incomplete data, as imputation 0. Default: for SPSS and Stata."),
    ] = None,
    calibrated: Annotated[
        bool | None, typer.Option(help="Add calibrated weights. Default: for the method tilt.")
    ] = None,
    flags: Annotated[bool, typer.Option("--flags", help="Mark the imputed cells.")] = False,
    use_labels: Annotated[
        bool, typer.Option("--use-labels", help="Write value labels in place of codes.")
    ] = False,
    escape_formulas: EscapeOption = False,
    mids: Annotated[
        bool | None, typer.Option(help="In .rds, mice's mids (default) or a data frame.")
    ] = None,
) -> None:
    """Write the completed data for another program.

    \b
    Examples:
      pymdam export result.mdam completed.csv --flags
      pymdam export result.mdam completed.dta          # for mi import flong
      pymdam export result.mdam completed.sav          # with Imputation_
      pymdam export result.mdam completed.rds          # a mids for mice
      pymdam export result.mdam completed.xlsx --separate
    """
    from pymdam.io.write.api import Export

    wanted = Export(
        path, separate, include_original, calibrated, flags, use_labels, escape_formulas, mids
    )
    write_export(wanted, open_result(result))


def write_export(wanted: Export, imputation: Imputation) -> None:
    """Write the files, and say what to do with them."""
    first, *others = wanted.write(imputation.result)
    say(f"Wrote {first}" + (f" to {others[-1]}" if others else ""))
    if step := wanted.next_step(imputation.result):
        say(step)
