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
from pymdam.items.methods.two_part import TwoPart
from pymdam.items.native.bootstrap import Multipliers
from pymdam.items.native.model_matrix import Layout
from pymdam.items.native.steps import FitData, relative
from pymdam.items.native.visit import Phase, Route, Visit
from pymdam.items.plan.build import FEW_MISSING, ItemModel, Plan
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
# With these, chains that start together have 0.3³, or 3%, of their start left: see `build._MEMORY`.
_LEAST_OWN_PASSES = 3
# If a pass keeps a correlation r with the last, two unrelated runs differ 1 / (1 - r) times as
# much, in squares, as two passes of one. So this marks a variable with r above 0.75.
_STUCK = 4.0
# With k missing items that ratio is roughly F(k, k), which passes 4 by chance 8% of the time at 5,
# and 30% at 1.
_LEAST_TO_JUDGE = 5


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
    and a last one for none. The warm starts come from two passes with a fixed seed, so that a
    chain still depends on its own seed alone. The adaptive schedule goes on from there:
    `shared` has the values after those passes, and `trace` their summaries. `methods` stand in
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
                fit_data_of(plan, self.layout, model, kept) for kept in (*model.copies, None)
            ]
            for model in plan.models
        }
        self.joint = None
        if own:
            used = [p.columns for name in own for p in self.fit_data[name]]
            weights = plan.weights if plan.items.weighted else None
            self.joint = JointNormal(self.layout, own, used, weights, plan.informative)
        self.shared: Values | None = None
        self.own_start: set[Hashable] = set()
        self.visits = {model.name: model.visits for model in plan.models}
        self.trace: list[list[tuple[float, float]]] = []
        piloted = [m for m in plan.models if m.traits.in_pilot and m.name not in methods]
        long_enough = plan.items.iterations >= _PILOT_PASSES + _LEAST_OWN_PASSES
        if plan.items.scheduled and long_enough and len(piloted) == len(plan.models):
            self._share_start(progress)
        elif any(model.traits.iterative or model.choice.in_logs for model in piloted):
            pilot = ItemChain(self, np.random.default_rng(0))
            for model in _PILOT_PASSES * piloted:
                pilot.visit(model)
            self.layout.take_back(pilot.matrix)

    def _share_start(self, progress: bool | None) -> None:
        """Make the first passes for all chains, but not for variables that remember their start.

        A second run under the same fits finds those: it stays further from the first run than
        from its own last pass. Sharing their values would hide that the chains are stuck.
        """
        pilot = ItemChain(self, np.random.default_rng(0))
        self.trace = [pilot.sweep("pilot", progress) for _ in range(_PILOT_PASSES)]
        self.layout.take_back(pilot.matrix)
        second = ItemChain(self, np.random.default_rng(1))
        second.sweep("replay")
        missing = {model.name: self.plan.missing_rows[model.name] for model in self.plan.models}
        before = {name: second.values[name][rows] for name, rows in missing.items()}
        second.sweep("replay")
        self.layout.take_back(second.matrix)
        for name, rows in missing.items():
            now = second.values[name][rows]
            step, apart = (
                np.nansum((now - v) ** 2) for v in (before[name], pilot.values[name][rows])
            )
            if apart > _STUCK * step and len(rows) >= _LEAST_TO_JUDGE:
                self.own_start.add(name)
                self.visits[name] = max(self.visits[name], 2)
        self.shared, self.layout.blank = pilot.values, pilot.matrix


def native_method(model: ItemModel) -> Route:
    """The function that imputes a variable without R. `Plan.weighted` reads "weighted"."""
    options = {**model.traits.options, **model.choice.options}
    options = {key: options[key] for key in options.keys() - {"weighted", "table", "on"}}
    method = partial(Visit.impute, method=model.traits.steps, **options)
    return TwoPart(logit.MULTINOMIAL, method) if model.choice.in_logs else method


def fit_data_of(plan: Plan, layout: Layout, model: ItemModel, kept: Hashable | None) -> FitData:
    """What a model is fitted to, with only the copy that is `kept`."""
    rows = model.observed_rows
    if kept is not None:
        # Rows where the copy is only imputed would blur the relation in the first passes.
        both = rows[~np.isnan(plan.observed[kept][rows])]
        rows = both if len(np.unique(plan.observed[model.name][both])) > 1 else rows
    dropped = set(model.copies) - {kept}
    predictors = tuple(term for term in model.predictors if dropped.isdisjoint(term.names))
    columns, missing = layout.columns(predictors), plan.missing_rows[model.name]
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
        anew = [m for m in plan.models if shared is None or m.name in self.setup.own_start]
        self.values = plan.start(self.rng, anew, shared)
        self.matrix = layout.lend(plan.observed)
        for model in plan.models if layout.large else anew:
            layout.update(self.matrix, model.name, self.values, plan.missing_rows[model.name])
        self.multipliers = Multipliers(len(plan.weights), self.rng)
        self.joint: Any = None
        self.phase: Phase = "pilot"

    def sweep(self, phase: Phase, progress: bool | None = False) -> list[tuple[float, float]]:
        """One iteration. Returns the mean and variance of each variable's imputed cells.

        1. Make the extra visits of the variables that mix slowly.
        2. Visit every incomplete variable: several times, if there is a joint normal model.
        3. Make parts add up to their reported totals.
        """
        plan, self.phase = self.setup.plan, "early" if phase == "last" else phase
        for left in range(max(self.setup.visits.values()), 1, -1):
            for model in plan.models:
                if self.setup.visits[model.name] >= left:
                    self.visit(model)
        self.phase = phase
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
        plan.enforcer.totals.balance(self.values, plan.enforcer.limits, self.rng)
        for name in parts:
            self.setup.layout.update(self.matrix, name, self.values, plan.missing_rows[name])
        stale = {other for name in parts for other in dependants(plan.enforcer.rules, name, True)}
        for model in plan.models:
            if model.name in stale and model.name not in parts:
                self.visit(model)

    def visit(self, model: ItemModel) -> None:
        """Impute one variable from the present state of the others."""
        plan, name = self.setup.plan, model.name
        rows = plan.enforcer.open_rows(name, self.values)
        if model.method == "derived":
            plan.enforcer.derive(name, self.values, rows)
        elif rows.size:
            groups = None if model.groups is None else combine_codes(model.groups[rows])
            leaders = rows if groups is None else rows[first_rows(groups)]
            if model.copies:
                draw = self._split(model, leaders)
            else:
                draw = self._fit(model, self.setup.fit_data[name][0], leaders)
            plan.enforcer.settle(name, self.values, rows, draw, self.rng, self.log, groups)
        self.setup.layout.update(self.matrix, name, self.values, plan.missing_rows[name])

    def _fit(self, model: ItemModel, data: FitData, rows: Codes) -> DrawCells:
        visit = Visit(
            data=data,
            rows=rows,
            values=self.values,
            matrix=self._matrix_for(model, data),
            multipliers=self.multipliers,
            limits=partial(self.setup.plan.enforcer.limits, model.name, self.values),
            weights=self.setup.plan.weights,
            phase=self.phase,
            joint=self.joint,
            log=self.log,
        )
        return self.setup.methods[model.name](visit)

    def _matrix_for(self, model: ItemModel, data: FitData) -> Floats:
        """A group's value is predicted by the means of its members."""
        if model.groups is None:
            return self.matrix
        matrix, sizes = self.matrix.copy(), np.bincount(model.groups)
        for j in data.columns:
            matrix[j] = (np.bincount(model.groups, matrix[j]) / sizes)[model.groups]
        return matrix

    def _split(self, model: ItemModel, rows: Codes) -> DrawCells:
        """Each row is imputed from the first of the copies that it has, or from none."""
        has = [~np.isnan(self.setup.plan.observed[name][rows]) for name in model.copies]
        case = np.argmax([*has, np.ones(len(rows), dtype=bool)], axis=0)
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
