"""`pymdam replicate`: run a published study again."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from pymdam.cli.output import Format, FormatOption, print_table, say, show
from pymdam.errors import FileError, OptionError
from pymdam.io.paths import atomic_path, check_writable

if TYPE_CHECKING:
    from pymdam.studies.published.replication import Report


def replicate(
    study: Annotated[str | None, Argument(help="Leave it out to list the studies.")] = None,
    part: Annotated[list[str] | None, Option(help="Run only this part. May be repeated.")] = None,
    replicates: Annotated[int | None, Option(help="Samples. Default: the paper's.")] = None,
    m: Annotated[int | None, Option("-m", help="Imputations. Default: the paper's.")] = None,
    methods: Annotated[str, Option(help="With commas. Default: all but the slow ones.")] = "",
    items: Annotated[str, Option(help="The item engine: native or mice.")] = "native",
    seed: Annotated[int, Option(help="The same seed gives the same figures.")] = 1,
    data: Annotated[
        Path | None, Option(help="The folder of ACS and CPS files. Default: PYMDAM_DATA, or here.")
    ] = None,
    out: Annotated[Path, Option(help="The folder for the figures.")] = Path(),
    checkpoint: Annotated[
        Path | None, Option(help="A folder that keeps each replicate, so that a run can resume.")
    ] = None,
    jobs: Annotated[int, Option(help="Local processes; -1 for every core.")] = 1,
    scheduler: Annotated[str | None, Option(help="The address of a Dask scheduler.")] = None,
    format: FormatOption = Format.TABLE,
    slips: Annotated[
        str,
        Option(
            help="Slips of Yang and Reiter's scripts to repeat: all, or some of marginal-variance, "
            "one-sd and numeric-items."
        ),
    ] = "",
    populations: Annotated[int | None, Option(help="Of the part random. Default: 20.")] = None,
) -> None:
    """Run a published study again, and print our figures beside the published ones.

    \b
    Examples:
      pymdam replicate
      pymdam replicate xu-reiter-2026 --replicates 50
      pymdam replicate yang-reiter-2025 --jobs 4 --checkpoint runs
      pymdam replicate yang-reiter-2025 --part strong --methods MMH,MH --replicates 20
    """
    import pandas as pd

    from pymdam.running.parallel import Runner
    from pymdam.studies.published.catalog import STUDIES, run_parts, study_module, study_title
    from pymdam.studies.published.replication import Report, Settings

    if study is None:
        rows = [
            (name, ", ".join(module.PARTS), ", ".join(module.METHODS), study_title(name))
            for name, module in zip(STUDIES, map(study_module, STUDIES), strict=True)
        ]
        print_table(pd.DataFrame(rows, columns=["study", "parts", "methods", "about"]), format)
        return
    title, cells = study_title(study), []
    chosen, repeated = (text.replace(",", " ").split() for text in (methods, slips))
    if repeated and study != "yang-reiter-2025":
        raise OptionError("--slips belongs to the study yang-reiter-2025. Leave it out.")
    if not out.is_dir():
        raise FileError(f"{out} is not a folder. Make it, or name another with --out.")
    check_writable(out / f"{study}.png")
    for_people = format in (Format.TABLE, Format.MARKDOWN)
    with _client(scheduler) as client:
        runner = Runner(jobs, client, progress=None)
        settings = Settings(
            replicates, m, seed, items, chosen, data, None, runner, repeated, populations
        )
        for name, report in run_parts(study, settings, part or (), checkpoint):
            if not isinstance(report, Report):
                say(f"Skipped the part {name!r}: {report}")
                continue
            if for_people:
                _print_report(f"{title} Part: {name}.", report, format)
            else:
                say("\n".join(report.notes))
                cells.append(report.tidy().assign(part=name).set_index("part").reset_index())
            _save_figure(report, out / f"{study}-{name}.png")
    if cells:
        print_table(pd.concat(cells), format)


@contextmanager
def _client(scheduler: str | None) -> Iterator[Any]:
    if scheduler is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise OptionError("--scheduler needs Dask: pip install 'pymdam[dask]'.") from None
    try:
        client = Client(scheduler, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OptionError(
            f"cannot reach a Dask scheduler at {scheduler!r} ({error}). Give the address that "
            "'dask scheduler' printed, or use --jobs for local processes."
        ) from None
    with client:
        if not client.nthreads():
            say("The scheduler has no workers yet. Waiting for one.")
        yield client


def _print_report(title: str, report: Report, format: Format) -> None:
    from pymdam.studies.published.comparison import LEGEND, Comparison

    show("\n".join([title, "", *report.notes]))
    cells = report.tidy().dropna(subset=["ours", "published"])
    if len(cells):
        show(f"{LEGEND} {cells['differs'].sum()} of {len(cells)} figures are marked.")
    for heading, table in report.tables.items():
        show()
        print_table(table.wide() if isinstance(table, Comparison) else table, format, heading)
    show()


def _save_figure(report: Report, path: Path) -> None:
    if report.draw is None:
        return
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 7), layout="constrained")
    report.draw(figure)
    with atomic_path(path) as temporary:
        figure.savefig(temporary, format="png", dpi=120)
    say(f"Drew {path}.")
