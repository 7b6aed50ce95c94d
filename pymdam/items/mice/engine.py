"""The mice engine: every value is drawn by R's ``mice()``.

With main effects and no rules, one call of ``mice()`` runs a whole chain. Otherwise the chain
of the native engine keeps the formulas and the rules, and calls ``mice()`` at each visit.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pymdam.common.arrays import Floats
from pymdam.common.events import Log
from pymdam.items.mice.arguments import MiceMethod, general_arguments, mice_methods, unsupported
from pymdam.items.mice.call import MiceBlock, MiceRun
from pymdam.items.mice.visitor import MiceVisitor
from pymdam.items.native import chain
from pymdam.items.native.visit import Route
from pymdam.items.plan.build import ItemModel, Plan
from pymdam.items.stage import ChainOutcome, PlannedStage
from pymdam.rbridge.probe import probe
from pymdam.running.parallel import Runner
from pymdam.survey.encoded_survey import Survey

__all__ = ["MiceStage", "unsupported"]


class MiceStage(PlannedStage):
    """Imputes with mice. The caller has checked that R works, and that nothing is `unsupported`."""

    engine = "mice"

    def __init__(self, survey: Survey, plan: Plan, log: Log) -> None:
        self.arguments = general_arguments(plan)
        self.methods = mice_methods(plan, log)
        models = tuple(_renamed(model, self.methods) for model in plan.models)
        items = replace(plan.items, schedule="plain")  # mice fits anew at every visit
        if not items.adaptive:
            items = replace(items, weighted=False)
            models = tuple(replace(model, block=None) for model in models)
        super().__init__(survey, replace(plan, models=models, items=items))

    def draws(
        self, seeds: Sequence[np.random.SeedSequence], runner: Runner, log: Log
    ) -> Iterator[Floats]:
        plan = self.plan
        self.note_models(log)
        if plan.plain and all(m.name in self.methods and _needs_only_mice(m) for m in plan.models):
            shared = _whole_chain(plan, self.methods, self.arguments), plan.variables
            return self.run_chains(_run_whole_chain, shared, seeds, runner, log)
        visitors = {m.name: self._visitor(m) for m in plan.models if m.name in self.methods}
        return self.run_chains(
            chain.run_chain, chain.ChainSetup(plan, visitors), seeds, runner, log
        )

    def _visitor(self, model: ItemModel) -> Route:
        binds, adaptive = self.plan.enforcer.binds(model.name), self.plan.items.adaptive
        visitor = MiceVisitor(self.methods[model.name], self.arguments, binds, adaptive)
        return chain.for_amounts(model, visitor, replace(visitor, method=MiceMethod("logreg", {})))

    def versions(self) -> dict[str, str]:
        return probe().versions(("mice",))


def _renamed(model: ItemModel, methods: Mapping[Hashable, MiceMethod]) -> ItemModel:
    """The model under the name of the method that will run."""
    if model.name not in methods:
        return model
    return replace(model, choice=replace(model.choice, name=methods[model.name].name))


def _needs_only_mice(model: ItemModel) -> bool:
    rounded = model.column.whole and not model.traits.donates
    plain = not (
        rounded or model.copies or model.choice.in_logs or model.choice.scaled or model.block
    )
    return plain and all(term.main for term in model.predictors)


def _whole_chain(
    plan: Plan, methods: Mapping[Hashable, MiceMethod], arguments: Mapping[str, Any]
) -> MiceRun:
    used = {model.name for model in plan.models}
    used |= {term.names[0] for model in plan.models for term in model.predictors}
    places = {name: j for j, name in enumerate(name for name in plan.columns if name in used)}
    blocks = [
        MiceBlock(
            places[m.name],
            [places[term.names[0]] for term in m.predictors],
            methods[m.name],
            plan.weights[m.observed_rows] ** plan.weighted(m) if plan.items.adaptive else None,
        )
        for m in plan.models
    ]
    return MiceRun(
        [plan.columns[name] for name in places],
        np.column_stack([plan.observed[name] for name in places]),
        blocks,
        plan.items.iterations,
        arguments,
    )


def _run_whole_chain(
    shared: tuple[MiceRun, Sequence[Hashable]], seed: np.random.SeedSequence
) -> ChainOutcome:
    (mice, variables), log = shared, Log()
    chains = mice.run(np.random.default_rng(seed), log)
    names = [mice.columns[block.column].name for block in mice.blocks]
    drawn = {name: chain["values"] for name, chain in zip(names, chains, strict=True)}
    cells = np.concatenate([drawn.get(name, np.empty(0)) for name in variables])
    trace = np.array([[chain["means"], chain["variances"]] for chain in chains], dtype=float)
    return cells, trace.transpose(2, 0, 1), log
