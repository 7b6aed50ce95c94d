"""``pymdam demo``."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pymdam.cli.options import option
from pymdam.cli.output import Format, FormatOption, print_table, say, show
from pymdam.errors import FileError
from pymdam.io.paths import atomic_path, check_new

if TYPE_CHECKING:
    import pandas as pd

    from pymdam.imputation import Imputation
    from pymdam.survey.demo import DemoSurvey

_FILES = ("survey.csv", "margins.csv", "job.toml", "result.mdam", "report.html")
_JOB = """\
# Run with: pymdam run job.toml
data = "survey.csv"
margins = "margins.csv"
nonrespondent = "unit"
variables = ["sex", "age", "educ", "income", "voted"]
items = "{items}"
m = {m}
seed = {seed}

[design]
weight = "weight"
strata = "region"
population = {population}

[[estimates]]
mean = "voted"
by = "educ"

[[estimates]]
mean = ["age", "income"]

[output]
result = "result.mdam"
report = "report.html"
"""


def demo(
    out: Annotated[
        Path | None,
        option("FOLDER", "Write the survey, margins, job file, result and report.", "--out", "-o"),
    ] = None,
    items: Annotated[str, typer.Option(metavar="ENGINE", help="native, mice or auto.")] = "native",
    m: Annotated[int, typer.Option("-m", "--m", metavar="COUNT", help="Imputations.")] = 20,
    size: Annotated[int, typer.Option(metavar="COUNT", help="People sampled.")] = 3000,
    seed: Annotated[int, typer.Option(metavar="NUMBER", min=0, help="For every draw.")] = 1,
    format: FormatOption = Format.TABLE,
) -> None:
    """Do the whole job on a generated survey, beside the truth.

    \b
    Examples:
      pymdam demo
      pymdam demo --out demo && pymdam run demo/job.toml
    """
    from pymdam.common.limits import check_limit
    from pymdam.pipeline import impute
    from pymdam.survey.demo import demo_survey

    if out is not None:
        _prepare(out)
    check_limit("rows", 40 * size, "the population of the demo")
    survey = demo_survey(size, seed)
    ignoring, using = (
        impute(
            survey.data, margins, survey.design, nonrespondent="unit", items=items, m=m, seed=seed
        )
        for margins in (None, survey.margins)
    )
    table = comparison(survey, ignoring, using)
    if format == Format.TABLE:
        show(
            f"A sample of {size:,} from a generated population of {len(survey.population):,}. "
            f"{survey.data['unit'].mean():.0%} did not respond,\n"
            "above all people who did not vote. The margins of sex, educ and voted are known.\n"
        )
        show(f"{using!r}\n")
        print_table(_for_people(table))
        show("\n± gives the 95% interval; * marks one that misses the truth.")
    else:
        print_table(table, format)
    if out is None:
        say("For the survey, a job file and the report: pymdam demo --out demo")
        return
    job = _JOB.format(items=items, m=m, seed=seed, population=len(survey.population))
    _write(out, survey, using, job)


def comparison(survey: DemoSurvey, ignoring: Imputation, using: Imputation) -> pd.DataFrame:
    """The population's figures, and their estimates without and with the margins."""
    import pandas as pd

    people = survey.population
    everyone = pd.Series(True, people.index)
    quantities: list[tuple[str, str, str | None, pd.Series]]
    quantities = [("turnout, %", "voted", None, everyone)]
    quantities += [
        (f"turnout, %, {level}", "voted", f"educ == '{level}'", people["educ"] == level)
        for level in people["educ"].cat.categories
    ]
    quantities += [
        ("turnout, %, under 30", "voted", "age < 30", people["age"] < 30),
        ("mean age", "age", None, everyone),
        ("mean income", "income", None, everyone),
    ]
    rows = []
    for quantity, variable, where, members in quantities:
        scale = 100 if variable == "voted" else 1
        row = {"quantity": quantity, "truth": scale * people.loc[members, variable].mean()}
        for name, imputation in (("without", ignoring), ("with", using)):
            pooled = imputation.mean(variable, where=where)
            row[f"{name}_margins"] = scale * pooled.estimate[0]
            row[f"{name}_low"] = scale * pooled.ci_low[0]
            row[f"{name}_high"] = scale * pooled.ci_high[0]
        rows.append(row)
    return pd.DataFrame(rows)


def _for_people(table: pd.DataFrame) -> pd.DataFrame:
    def figure(value: float, truth: float) -> str:
        return f"{value:,.0f}" if truth > 1000 else f"{value:.1f}"

    shown = table[["quantity"]].assign(truth=[figure(truth, truth) for truth in table["truth"]])
    for name in ("without", "with"):
        parts = table[["truth", f"{name}_margins", f"{name}_low", f"{name}_high"]].to_numpy()
        shown[f"{name} margins"] = [
            figure(estimate, truth)
            + (f" ± {figure((high - low) / 2, truth)}" if high > low else ", fixed by the margin")
            + ("" if low - 1e-6 <= truth <= high + 1e-6 else " *")
            for truth, estimate, low, high in parts
        ]
    return shown


def _prepare(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise FileError(f"cannot make the folder {str(folder)!r}: {error.strerror}.") from None
    for name in _FILES:
        check_new(folder / name)


def _write(folder: Path, survey: DemoSurvey, imputation: Imputation, job: str) -> None:
    margins = [
        f"{variable},{level},{share:.6f}\n"
        for variable, shares in survey.margins.items()
        for level, share in shares.items()
    ]
    texts = {
        "survey.csv": survey.data.convert_dtypes().to_csv(index=False, lineterminator="\n"),
        "margins.csv": "variable,level,value\n" + "".join(margins),
        "job.toml": job,
    }
    for name, text in texts.items():
        with atomic_path(folder / name) as temporary:
            temporary.write_text(text, encoding="utf-8")
    imputation.save(folder / "result.mdam")
    estimates = [imputation.mean("voted", by="educ"), imputation.mean(["age", "income"])]
    imputation.report(folder / "report.html", estimates, "A generated election survey")
    say(f"Wrote {', '.join(_FILES)} in {folder}. Next: pymdam run {folder / 'job.toml'}")
