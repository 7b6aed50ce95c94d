"""The native engine: chained equations in NumPy."""

from __future__ import annotations

import importlib.util
from collections import deque
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from pymdam.common.arrays import Codes, Floats, combine_codes, first_rows
from pymdam.common.events import Log
from pymdam.errors import OptionError
from pymdam.items.convergence import summary
from pymdam.items.methods import logit
from pymdam.items.methods.joint_normal import JointNormal
from pymdam.items.methods.tails import Scaled
from pymdam.items.methods.two_part import TwoPart
from pymdam.items.native.bootstrap import Multipliers
from pymdam.items.native.model_matrix import Layout
from pymdam.items.native.steps import FitAndDraw, FitData, relative
from pymdam.items.native.visit import Phase, Route, Visit
from pymdam.items.plan.build import ItemModel, Plan
from pymdam.items.plan.choose_predictors import FEW_MISSING
from pymdam.items.plan.workspace import Values
from pymdam.items.rules.admissible import DrawCells, by_case
from pymdam.items.rules.declared import dependants
from pymdam.items.stage import ChainOutcome, PlannedStage
from pymdam.running.parallel import Runner, one_thread, with_progress
from pymdam.survey.encoded_survey import Survey

# The joint model draws its parameters from completed data, and so mixes more slowly: each pass
# keeps about the fraction of missing information. If that is a half, five keep 3%.
_JOINT_PASSES = 5
# The first pass fits to random values, so it takes a second to make fits that suit the data.
_PILOT_PASSES = 2
# Outside a block, a pass keeps under 0.4 of an error. So these leave under 6% of a shared start.
_LEAST_OWN_PASSES = 3


class NativeStage(PlannedStage):
    """Imputes without R."""

    engine = "native"

    def __init__(self, survey: Survey, plan: Plan) -> None:
        super().__init__(survey, plan)
        trees = [model for model in plan.models if model.method in ("cart", "rf")]
        if trees and importlib.util.find_spec("sklearn") is None:
            raise OptionError(
                f"the method {trees[0].method!r} for {trees[0].name!r} needs scikit-learn. "
                "Install it with: pip install 'pymdam[trees]'."
            )

    def draws(
        self, seeds: Sequence[np.random.SeedSequence], runner: Runner, log: Log
    ) -> Iterator[Floats]:
        if not self.plan.models:
            return iter([self.plan.imputed_items(self.plan.observed)] * len(seeds))
        self.note_models(log)
        with one_thread():
            setup = ChainSetup(self.plan, progress=runner.progress)
        draws = self.run_chains(run_chain, setup, seeds, runner, log)
        return _all_at_once(draws) if setup.layout.large else draws


def _all_at_once(draws: Iterator[Floats]) -> Iterator[Floats]:
    """Ends the chains first, so that their matrix is gone before the next stage needs room."""
    waiting = deque(draws)
    while waiting:
        yield waiting.popleft()


class ChainSetup:
    """What all chains share: the layout of the matrix, each model's data, and warm starts.

    A model has one `FitData`, or with copies one for each copy that may be the first observed
    and a last one for none. With a block, it has as many again without the block. The warm starts
    come from two passes with a fixed seed, so that a chain still depends on its own seed alone.
    The adaptive schedule goes on from there: `shared` has the values after those passes, and
    `trace` their summaries. Each chain then starts its blocks anew. `methods` stand in
    for the plan's, by variable.
    """

    def __init__(
        self, plan: Plan, methods: Mapping[Hashable, Route] = {}, progress: bool | None = False
    ) -> None:
        self.plan = plan
        self.methods = {m.name: methods.get(m.name) or native_method(m) for m in plan.models}
        own = {model.name: model.own for model in plan.models if model.own is not None}
        terms = [term for model in plan.models for term in model.predictors]
        self.layout = Layout([*terms, *own.values()], plan.observed, len(plan.weights))
        self.fit_data = {
            model.name: [
                fit_data_of(plan, self.layout, model, kept, later)
                for later in [(), *([model.block.later] if model.block else [])]
                for kept in (*model.copies, None)
            ]
            for model in plan.models
        }
        self.joint = None
        if own:
            used = [p.columns for name in own for p in self.fit_data[name]]
            weights = plan.weights if plan.items.weighted else None
            self.joint = JointNormal(self.layout, own, used, weights, plan.informative)
        self.shared: Values | None = None
        self.trace: list[list[tuple[float, float]]] = []
        piloted = [m for m in plan.models if m.traits.in_pilot and m.name not in methods]
        long_enough = plan.items.iterations >= _PILOT_PASSES + _LEAST_OWN_PASSES
        if plan.items.scheduled and long_enough and len(piloted) == len(plan.models):
            pilot = ItemChain(self, np.random.default_rng(0))
            self.trace = [pilot.sweep("pilot", progress) for _ in range(_PILOT_PASSES)]
            self.layout.take_back(pilot.matrix)
            self.shared, self.layout.blank = pilot.values, pilot.matrix
        elif any(model.traits.iterative or model.choice.in_logs for model in piloted):
            pilot = ItemChain(self, np.random.default_rng(0))
            for model in _PILOT_PASSES * piloted:
                pilot.visit(model)
            self.layout.take_back(pilot.matrix)


def native_method(model: ItemModel) -> Route:
    """The function that imputes a variable without R. `Plan.weighted` reads "weighted"."""
    options = {**model.traits.options, **model.choice.options}
    options = {key: options[key] for key in options.keys() - {"weighted", "table", "on"}}
    method = partial(Visit.impute, method=model.traits.steps, **options)
    return for_amounts(model, method, logit.MULTINOMIAL)


def for_amounts(model: ItemModel, method: Route, of_signs: FitAndDraw | Route) -> Route:
    """`method`, with what a skewed amount needs around it."""
    method = Scaled(method, model.choice.in_logs) if model.choice.scaled else method
    return TwoPart(of_signs, method) if model.choice.in_logs else method


def fit_data_of(
    plan: Plan, layout: Layout, model: ItemModel, kept: Hashable | None, later: Sequence[Hashable]
) -> FitData:
    """What a model is fitted to, with only the copy that is `kept`, and none of the `later`."""
    rows = model.observed_rows
    if kept is not None:
        # Rows where the copy is only imputed would blur the relation in the first passes.
        both = rows[~np.isnan(plan.observed[kept][rows])]
        rows = both if len(np.unique(plan.observed[model.name][both])) > 1 else rows
    dropped = {*model.copies, *later} - {kept}
    predictors = tuple(term for term in model.predictors if dropped.isdisjoint(term.names))
    columns, missing = layout.columns(predictors), plan.missing_rows[model.name]
    barred = dependants(plan.enforcer.rules, model.name, bounds=False)
    return FitData(
        column=model.column,
        observed_rows=rows,
        y=plan.observed[model.name][rows],
        weights=relative(plan.weights[rows]),
        weighted=plan.weighted(model),
        predictors=predictors,
        classes=tuple(plan.columns[name] for name in model.choice.classes),
        columns=columns,
        prior=layout.precision[columns],
        design=plan.design,
        few_missing=plan.items.scheduled and len(missing) < FEW_MISSING * len(rows),
        left_out=tuple(dict.fromkeys([model.name, *barred, *model.copies, *later])),
        groups=model.groups,
        adaptive=plan.items.adaptive,
    )


@dataclass
class ItemChain:
    """The state of one imputation."""

    setup: ChainSetup
    rng: np.random.Generator
    log: Log = field(default_factory=Log)

    def __post_init__(self) -> None:
        plan, layout = self.setup.plan, self.setup.layout
        shared = self.setup.shared
        self.values = plan.start(self.rng, shared)
        self.matrix = layout.lend(plan.observed)
        for model in plan.models if layout.large or shared is None else ():
            self._update(model.name, plan.observed[model.name][plan.missing_rows[model.name]])
        self._visited: set[Hashable] = set()
        self.multipliers = Multipliers(len(plan.weights), self.rng)
        self.joint: Any = None
        self.phase: Phase = "pilot"

    def sweep(self, phase: Phase, progress: bool | None = False) -> list[tuple[float, float]]:
        """One iteration. Returns the mean and variance of each variable's imputed cells.

        1. Visit every incomplete variable: several times, if there is a joint normal model.
        2. Make parts add up to their reported totals.
        """
        plan, self.phase = self.setup.plan, phase
        for _ in range(1 if self.setup.joint is None else _JOINT_PASSES):
            if self.setup.joint is not None:
                self.joint = self.setup.joint.draw(self.matrix, self.rng)
            for model in with_progress(plan.models, "First fits", progress):
                self.visit(model)
        self._balance()
        return [summary(self.values[m.name].take(plan.missing_rows[m.name])) for m in plan.models]

    def _balance(self) -> None:
        """Make parts add up to their reported totals, and then renew what depends on the parts."""
        plan, parts = self.setup.plan, self.setup.plan.enforcer.totals.parts
        before = {name: self.values[name][plan.missing_rows[name]] for name in parts}
        plan.enforcer.totals.balance(self.values, plan.enforcer.limits, self.rng)
        for name, old in before.items():
            self._update(name, old)
        stale = {other for name in parts for other in dependants(plan.enforcer.rules, name, True)}
        for model in plan.models:
            if model.name in stale and model.name not in parts:
                self.visit(model)

    def visit(self, model: ItemModel) -> None:
        """Impute one variable from the present state of the others."""
        plan, name = self.setup.plan, model.name
        old = self.values[name][plan.missing_rows[name]]
        rows = plan.enforcer.open_rows(name, self.values)
        if model.method == "derived":
            plan.enforcer.derive(name, self.values, rows)
        elif rows.size:
            groups = None if model.groups is None else combine_codes(model.groups[rows])
            leaders = rows if groups is None else rows[first_rows(groups)]
            if model.copies or (model.block and name not in self._visited):
                draw = self._split(model, leaders)
            else:
                draw = self._fit(model, self.setup.fit_data[name][0], leaders)
            plan.enforcer.settle(name, self.values, rows, draw, self.rng, self.log, groups)
        self._visited.add(name)
        self._update(name, old)

    def _update(self, name: Hashable, old: Floats) -> None:
        rows = self.setup.plan.missing_rows[name]
        self.setup.layout.update(self.matrix, name, self.values, rows, old)

    def _fit(self, model: ItemModel, data: FitData, rows: Codes) -> DrawCells:
        visit = Visit(
            data=data,
            rows=rows,
            values=self.values,
            matrix=self.matrix,
            multipliers=self.multipliers,
            limits=partial(self.setup.plan.enforcer.limits, model.name, self.values),
            weights=self.setup.plan.weights,
            phase=self.phase,
            joint=self.joint,
            log=self.log,
        )
        return self.setup.methods[model.name](visit)

    def _split(self, model: ItemModel, rows: Codes) -> DrawCells:
        """Each row is imputed from the first of the copies that it has, or from none.

        At the chain's first visit, the rows of the block do without its later variables. That is
        exact for a monotone pattern (Rubin 1987, section 5.4).
        """
        has = [~np.isnan(self.setup.plan.observed[name][rows]) for name in model.copies]
        case = np.argmax([*has, np.ones(len(rows), dtype=bool)], axis=0)
        if model.block and model.name not in self._visited:
            case += np.isin(rows, model.block.rows) * (len(has) + 1)
        fit_data = self.setup.fit_data[model.name]
        draws = {k: self._fit(model, fit_data[k], rows[case == k]) for k in np.unique(case)}
        return by_case(case, draws)


def run_chain(setup: ChainSetup, seed: np.random.SeedSequence) -> ChainOutcome:
    """One imputation."""
    plan, chain = setup.plan, ItemChain(setup, np.random.default_rng(seed))
    early = plan.items.iterations - len(setup.trace) - 1
    trace = [*setup.trace, *(chain.sweep("early") for _ in range(early)), chain.sweep("last")]
    setup.layout.take_back(chain.matrix)
    plan.enforcer.audit(chain.values, chain.log)
    return plan.imputed_items(chain.values), np.array(trace), chain.log
