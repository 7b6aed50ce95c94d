"""What the later stages ask of an item engine, and what every engine does alike."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pymdam.common.arrays import Codes, Floats
from pymdam.common.events import Log
from pymdam.errors import listing
from pymdam.items.convergence import convergence_tables
from pymdam.items.options import Items
from pymdam.items.plan.build import Plan, make_plan
from pymdam.items.rules.nonrespondents import reconcile
from pymdam.items.rules.within import share_with_nonrespondents
from pymdam.running.parallel import Runner
from pymdam.survey.encoded_survey import Survey


class ItemStage:
    """An item engine, prepared for one survey."""

    engine: str

    def draws(
        self, seeds: Sequence[np.random.SeedSequence], runner: Runner, log: Log
    ) -> Iterator[Floats]:
        """For each seed in turn, the respondents' missing items, as in `Survey.imputed_items`.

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


ChainOutcome = tuple[Floats, Floats, Log]
"""`Plan.imputed_items`; `convergence.summary` by iteration and by model; and what was decided."""


class PlannedStage(ItemStage):
    """An engine adds `engine`, and `draws`, which can hand its work to `run_chains`."""

    def __init__(self, survey: Survey, plan: Plan) -> None:
        self.survey, self.plan = survey, plan
        self.traces: list[Floats] = []

    def note_models(self, log: Log) -> None:
        if names := [model.name for model in self.plan.models if model.block]:
            message = (
                f"{listing(names)} go missing together with variables that predict them well, so "
                "each chain first imputes them without those."
            )
            log.note("items", "sequential start", message)
        if names := [model.name for model in self.plan.models if self.plan.weighted(model)]:
            message = f"The models for {listing(names)} are fitted with the survey weights."
            log.note("items", "weighted", message)

    def run_chains(
        self,
        chain: Callable[[Any, Any], ChainOutcome],
        shared: Any,
        seeds: Sequence[Any],
        runner: Runner,
        log: Log,
    ) -> Iterator[Floats]:
        """Yield the cells of `chain(shared, seed)` for each seed, and keep its trace and log."""
        self.traces = []
        with closing(runner.map(chain, shared, seeds, "Imputing")) as outcomes:
            for cells, trace, own_log in outcomes:
                self.traces.append(trace)
                log.absorb(own_log)
                yield cells

    def reconcile(
        self, values: Floats, rng: np.random.Generator, log: Log, rows: Codes | None = None
    ) -> None:
        if rows is None:
            share_with_nonrespondents(self.survey, values, self.survey.nonrespondents)
        if self.plan.enforcer.rules:
            rows = self.survey.nonrespondents if rows is None else rows
            reconcile(self.survey, self.plan.enforcer.rules, values, rows, rng, log)

    def finish(self, log: Log) -> dict[str, pd.DataFrame]:
        names = [model.name for model in self.plan.models]
        traces = np.array(self.traces) if self.traces else np.empty((0, 0, len(names), 2))
        return {**convergence_tables(names, traces, log), "item_models": self.plan.table()}


def has_rules(survey: Survey, items: Items) -> bool:
    """Whether imputed records must be reconciled."""
    return bool(items.bounds or items.only_if or items.derived or items.within or survey.computed)


def rules_alone(survey: Survey, items: Items) -> PlannedStage | None:
    """A stage that imputes nothing, and reconciles records with the rules, if there are any."""
    if not has_rules(survey, items):
        return None
    rules = {name: getattr(items, name) for name in ("bounds", "only_if", "derived", "within")}
    return PlannedStage(survey, make_plan(survey, Items("native", **rules), 2, Log()))
