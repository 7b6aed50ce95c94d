"""``pymdam impute``."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

from pymdam.cli import options
from pymdam.cli.job_options import JobOptions, job_settings
from pymdam.cli.options import given, option
from pymdam.cli.run import carry_out

Name = str | None


def impute(
    data: options.DataArgument,
    margins: Annotated[Name, option("FILE", "A table with variable, level and value.")] = None,
    out: Annotated[Name, option("FILE", "Default: DATA's name with .mdam.", "--out", "-o")] = None,
    confidence: Annotated[
        float | None, option("LEVEL", "Of the margins of error in the file of margins.")
    ] = None,
    report: Annotated[Name, option("FILE", "Also write the HTML report.")] = None,
    backtest: options.BacktestOption = None,
    *,
    job: JobOptions,
    reading: options.ReadOptions,
) -> None:
    """Impute a survey file, and save the result.

    The options are those of Python's impute. For bounds, formulas and the like,
    use a job file: see 'pymdam init'.

    \b
    Examples:
      pymdam impute survey.csv --margins margins.csv --weight weight --nonrespondent unit \\
             --nonrespondent-weights adjusted -m 50 --seed 1 --out result.mdam
      pymdam impute survey.sav --strata region --psu block --weight w --missing educ=7,9
    """
    from pymdam.io.read.archives import COMPRESSED
    from pymdam.job.file import as_job

    name = data.name.rpartition(".")[0] if data.name.lower().endswith(COMPRESSED) else data.name
    settings = {
        "data": str(data),
        "read": reading.arguments(),
        "read_margins": given(decimal=reading.typed.get("decimal"), confidence=confidence),
        "output": given(result=out or f"{Path(name).stem or 'result'}.mdam", report=report),
        **given(margins=margins, backtest=backtest),
        **job_settings(job.typed),
    }
    carry_out(as_job(settings, Path()))
