"""What `pymdam replicate` gives a published study, and what it gets back."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd

from pymdam.common.checks import check_choice, check_count
from pymdam.errors import FileError, OptionError, PymdamError, listing
from pymdam.items.options import ENGINES
from pymdam.running.parallel import Runner
from pymdam.studies.checkpoint import run_replicates
from pymdam.studies.performance import Simulation
from pymdam.studies.published.comparison import Comparison
from pymdam.studies.published.slips import SLIPS
from pymdam.studies.study import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Choice = TypeVar("Choice")


class CannotRun(PymdamError):
    """One part of a study cannot run. The others still can."""


class _NoFile(CannotRun, FileError):
    pass


class _NoMethod(CannotRun, OptionError):
    pass


@dataclass(frozen=True)
class Settings:
    """What the user asked for. `replicates`, `m` and `methods` default to the paper's.

    `data` is the folder of real data files: by default PYMDAM_DATA, else the current one.
    `checkpoint` is the file for the part that is running. `slips` are those of Yang and
    Reiter's scripts to repeat. `populations` counts those of the random study.
    """

    replicates: int | None = None
    m: int | None = None
    seed: int = 1
    items: str = "native"
    methods: Sequence[str] = ()
    data: Path | None = None
    checkpoint: Path | None = None
    runner: Runner = field(default_factory=Runner)
    slips: Sequence[str] = ()
    populations: int | None = None

    def __post_init__(self) -> None:
        for name, value in (("replicates", self.replicates), ("m", self.m)):
            if value is not None:
                check_count(name, value, least=2)
        if self.populations is not None:
            check_count("populations", self.populations)
        check_count("seed", self.seed, least=0)
        check_choice("items", self.items, ENGINES)
        for name in self.slips:
            check_choice("a slip", name, [*SLIPS, "all"])
        if "all" in self.slips:
            object.__setattr__(self, "slips", tuple(SLIPS))
        if self.data is not None and not self.data.is_dir():
            raise FileError(f"{self.data} is not a folder. Name the one that holds the data files.")

    @property
    def folder(self) -> Path:
        return self.data or Path(os.environ.get("PYMDAM_DATA", "."))

    def data_file(self, name: str, source: str) -> Path:
        """The path of a real data file, or an error that says where to get it."""
        if not (self.folder / name).is_file():
            raise _NoFile(
                f"{name} is not in {self.folder.resolve()}. It is {source}. Save it under that "
                "name, and give its folder with --data or PYMDAM_DATA."
            )
        return self.folder / name

    def choose(self, methods: Mapping[str, Choice], slow: Sequence[str] = ()) -> dict[str, Choice]:
        """The methods that were asked for; by default, all but the `slow` ones."""
        wanted = self.methods or [name for name in methods if name not in slow]
        if not set(wanted) & set(methods):
            raise _NoMethod(f"this part has only the methods {listing(methods)}.")
        return {name: method for name, method in methods.items() if name in wanted}

    @property
    def run_options(self) -> dict[str, Any]:
        """The seed and the workers, as `impute` and `Study.run` take them."""
        workers = {name: getattr(self.runner, name) for name in ("jobs", "executor", "progress")}
        return {"seed": self.seed, **workers}

    def run(self, study: Study, replicates: int = 500) -> Simulation:
        """Run a study as asked. `replicates` is the paper's count."""
        count = self.replicates or replicates
        return study.run(count, checkpoint=self.checkpoint, **self.run_options)

    def repeat(
        self, function: Callable[[Any, np.random.SeedSequence], Any], shared: Any, replicates: int
    ) -> list[Any]:
        """`run_replicates` as asked, for a simulation that is not a `Study`."""
        count = self.replicates or replicates
        return run_replicates(function, shared, count, self.seed, self.runner, self.checkpoint)


@dataclass(frozen=True, eq=False)
class Report:
    """One part's results: sentences on what ran, tables by title, and how to draw its figure."""

    notes: Sequence[str]
    tables: Mapping[str, Comparison | pd.DataFrame]
    draw: Callable[[Figure], None] | None = None

    def tidy(self) -> pd.DataFrame:
        """Every cell of every table, one row each."""
        parts = [
            (table if isinstance(table, Comparison) else _cells(table)).tidy().assign(table=title)
            for title, table in self.tables.items()
        ]
        cells = pd.concat(parts, ignore_index=True)
        return cells[["table", *cells.columns[:-1]]]


def _cells(table: pd.DataFrame) -> Comparison:
    """A plain table's numbers, in rows named by its other columns."""
    numbers = table.select_dtypes("number")
    labels = [", ".join(map(str, row)) for row in table.drop(columns=numbers.columns).to_numpy()]
    return Comparison(numbers.assign(row=labels).melt("row", var_name="column", value_name="ours"))
