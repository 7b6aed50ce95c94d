"""What the later stages ask of an item engine."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pymdam.arrays import Codes, Floats
from pymdam.events import Log
from pymdam.parallel import Runner


class ItemStage:
    """An item engine, prepared for one survey."""

    engine: str

    def draws(
        self, seeds: Sequence[np.random.SeedSequence], runner: Runner, log: Log
    ) -> Iterator[Floats]:
        """For each seed in turn, the cells of the respondents' gaps, as in `Survey.cells`.

        A draw depends on its own seed alone, and not on the runner.
        """
        raise NotImplementedError

    def reconcile(
        self, values: Floats, rng: np.random.Generator, log: Log, rows: Codes | None = None
    ) -> None:
        """Make `rows` of `values`, by default the nonrespondents', obey the constraints.

        Observed cells and margin variables are never changed.
        """

    def finish(self, log: Log) -> dict[str, pd.DataFrame]:
        """After the last draw: warn of poor convergence, and give the tables to keep."""
        return {}

    def versions(self) -> dict[str, str]:
        """The versions of any outside software that ran."""
        return {}


@dataclass
class GivenItems(ItemStage):
    """Items that are imputed already. `rules`, if any, still constrains nonrespondents."""

    engine: str
    cells: Sequence[Floats]
    rules: ItemStage | None = None

    def draws(
        self, seeds: Sequence[np.random.SeedSequence], runner: Runner, log: Log
    ) -> Iterator[Floats]:
        return iter(self.cells)

    def reconcile(
        self, values: Floats, rng: np.random.Generator, log: Log, rows: Codes | None = None
    ) -> None:
        if self.rules is not None:
            self.rules.reconcile(values, rng, log, rows)
