"""`Items` resolved against a survey: what any engine must do, as arrays and names."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pymdam.common.arrays import Bools, Codes, Floats, combine_codes, first_rows
from pymdam.common.events import Log
from pymdam.errors import DataError, listing
from pymdam.items.methods import ItemMethod
from pymdam.items.options import Items
from pymdam.items.plan.blocks import Block, Blocks
from pymdam.items.plan.choose_method import MethodChoice, MethodChooser
from pymdam.items.plan.choose_predictors import FoundTerms, Specifier
from pymdam.items.plan.workspace import Values, Workspace, at_rows
from pymdam.items.rules.declared import EditRule, dependants, read_rules, review_observed
from pymdam.items.rules.respondents import RuleEnforcer
from pymdam.items.rules.within import share_reports
from pymdam.models.features.summaries import Component
from pymdam.models.features.terms import Predictor
from pymdam.running.parallel import with_progress
from pymdam.survey.columns import Column
from pymdam.survey.encoded_survey import Survey


@dataclass(frozen=True, eq=False)
class ItemModel:
    """How one incomplete column is imputed. Rows are numbered among the respondents.

    The model is fitted to `observed_rows`. `copies` are predictors, visited later, that say
    nearly the same: where one is missing too it must be left out, or the two would only
    repeat their starting value. `own` is the column itself as a term, for the joint model.
    With `groups`, it has one value in each, and one row of each is fitted. In a chain's first pass,
    the rows of its `block` are imputed without the later variables that they lack.
    """

    column: Column
    choice: MethodChoice
    predictors: tuple[Predictor, ...]
    observed_rows: Codes
    copies: tuple[Hashable, ...] = ()
    own: Predictor | None = None
    groups: Codes | None = None
    block: Block | None = None

    @property
    def name(self) -> Hashable:
        return self.column.name

    @property
    def method(self) -> str:
        """A key of `methods.METHODS`, "function" for the caller's own, or "derived"."""
        return self.choice.name

    @property
    def traits(self) -> ItemMethod:
        return self.choice.traits


@dataclass(frozen=True, eq=False)
class Plan:
    """All that a chain needs. It holds no DataFrame, so it is cheap to send to a worker.

    `columns`, `observed` and `missing_rows` cover the survey's `variables`, the other columns
    that predict or that rules read, and made-up ones such as response indicators. `models` has
    every incomplete column, in the order of visits; one that is not among `variables` is
    imputed and then thrown away. `weights` are the respondents', and positive. `design` names
    the columns that stand for the weight, strata and clusters. `item_rows` are the variables'
    missing items. A `plain` plan has no rule, skip or group, and every row is `informative`.
    """

    items: Items
    variables: tuple[Hashable, ...]
    columns: Mapping[Hashable, Column]
    observed: Values
    missing_rows: Mapping[Hashable, Codes]
    weights: Floats
    models: tuple[ItemModel, ...]
    enforcer: RuleEnforcer
    design: frozenset[Hashable]
    item_rows: Mapping[Hashable, Codes]
    informative: Bools
    plain: bool

    def weighted(self, model: ItemModel) -> bool:
        """Whether a model is fitted with the survey weights."""
        asked = model.choice.options.get("weighted", self.items.weighted)
        if asked is not None:
            return asked and model.traits.weights != "never"
        usual = self.items.keep_design and model.traits.weights == "by default"
        return usual and bool(np.ptp(self.weights))

    def start(self, rng: np.random.Generator, shared: Values | None = None) -> Values:
        """A chain's first state: the `shared` one, or random observed values within the rules."""
        values = dict(shared or self.observed)
        values |= {model.name: values[model.name].copy() for model in self.models}
        for model in () if shared else self.models:
            rows = self.enforcer.open_rows(model.name, values)
            if model.method == "derived":
                self.enforcer.derive(model.name, values, rows)
            elif rows.size:

                def draw(cells: Codes, model: ItemModel = model) -> Floats:
                    donors = rng.integers(len(model.observed_rows), size=len(cells))
                    return self.observed[model.name][model.observed_rows[donors]]

                self.enforcer.settle(model.name, values, rows, draw, rng, Log())
        return values

    def imputed_items(self, values: Values) -> Floats:
        """A chain's state as the vector that `ItemStage.draws` yields."""
        return np.concatenate([values[name][self.item_rows[name]] for name in self.variables])

    def table(self) -> pd.DataFrame:
        """Each incomplete column's method, predictors, and count of items that may be missing."""
        rules, rows = self.enforcer.rules, []
        for model in self.models:
            empty = self.missing_rows[model.name]
            rule = rules.get(model.name) or EditRule(model.column)
            missing = np.count_nonzero(rule.applies(at_rows(self.observed, empty), len(empty)))
            inputs = [*(term.label for term in model.predictors), *map(str, model.choice.classes)]
            text = rule.formula.text if rule.formula else " + ".join(inputs)
            rows.append((str(model.name), model.method, missing, text))
        return pd.DataFrame(rows, columns=["variable", "method", "missing", "predictors"])


def make_plan(
    survey: Survey,
    items: Items,
    m: int,
    log: Log,
    progress: bool | None = False,
    terms: FoundTerms | None = None,
) -> Plan:
    """Check `items` against the survey, decide what it leaves open, and record that."""
    return _Planner(survey, items, m, log, {} if terms is None else terms).plan(progress)


class _Planner:
    """Makes each column's model. `order` is that of the visits."""

    def __init__(self, survey: Survey, items: Items, m: int, log: Log, terms: FoundTerms) -> None:
        self._items, self._log = items, log
        self._space = space = Workspace(survey)
        self.rules, self._item_rows = read_rules(space, items), dict(space.missing_rows)
        share_reports(space, space.by_variable(items.groups, "within"), self.rules, log)
        known = review_observed(space, self.rules, log)
        self._chooser = MethodChooser(space, items, self.rules, m, log)
        self._specifier = Specifier(space, items, self.rules, known, log, terms)
        self.order = _visit_order(space, items, self.rules, log)
        self._enforcer = RuleEnforcer(space, self.rules, self.order)
        missing = {name: space.missing_rows[name] for name in self.order}
        self._blocks = Blocks(missing, len(survey.respondents))

    def plan(self, progress: bool | None) -> Plan:
        space, survey = self._space, self._space.survey
        models = [self._model(n) for n in with_progress(self.order, "Choosing models", progress)]
        self._chooser.warn()
        weights = survey.sample.weights[survey.respondents]
        return Plan(
            # A cold deck's table would otherwise travel to every worker.
            items=replace(self._items, methods=None),
            variables=survey.variables,
            columns=space.columns,
            observed=space.observed,
            missing_rows=space.missing_rows,
            weights=np.maximum(weights / weights.mean(), 1e-9),
            models=tuple(models),
            enforcer=self._enforcer,
            design=frozenset(one.name for one in self._specifier.design if isinstance(one, Column)),
            item_rows=self._item_rows,
            informative=space.informative,
            plain=not (self.rules or space.skipped or space.groups or (~space.informative).any()),
        )

    def _model(self, name: Hashable) -> ItemModel:
        space, rules, specifier = self._space, self.rules, self._specifier
        rows = _observed_rows(space, name, rules.get(name))
        choice = self._chooser.choose(name, rows, name in specifier.given)
        regressed = choice.traits.inputs == "predictors"
        predictors = specifier.predictors(name, rows, choice) if regressed else ()
        if choice.name == "interval" and name in rules:
            # A bracket would predict its amount perfectly where nobody in it reported one.
            limits = set(rules[name].parents) - set(rules[name].determinants)
            predictors = tuple(term for term in predictors if limits.isdisjoint(term.names))
        later = {term.names[0] for term in predictors if term.main}
        later &= set(self.order[self.order.index(name) + 1 :])
        copies = [n for n in specifier.associations.copies(name) if n in later] if later else []
        column = space.columns[name]
        own = specifier.terms.of(column) if choice.name == "joint" else None
        groups = space.groups.get(name)
        model = ItemModel(column, choice, predictors, rows, tuple(copies), own, groups)
        if self._items.scheduled and own is None and choice.name != "function":
            model = replace(model, block=self._block(model))
        _record(model, space.survey, self._log)
        return _with_reported_classes(model, space, self._enforcer, specifier)

    def _block(self, model: ItemModel) -> Block | None:
        read = {name for term in model.predictors for name in term.names}
        if not read or model.name == self.order[-1]:
            return None
        squares = self._specifier.associations.squares(model.name)
        if not any(isinstance(term, Component) for term in model.predictors):
            squares = {name: squares[name] for name in read if name in squares}
        for name in (*model.copies, *dependants(self.rules, model.name, bounds=False)):
            squares.pop(name, None)
        return self._blocks.after(model.name, squares)


def _with_reported_classes(
    model: ItemModel, space: Workspace, enforcer: RuleEnforcer, specifier: Specifier
) -> ItemModel:
    """A class that was reported, as "senior" beside a missing age, predicts like a copy."""
    rows = space.missing_rows[model.name]
    classes = [
        name
        for name in enforcer.classifications
        if model.name in enforcer.rules[name].determinants
        and not np.isnan(space.observed[name][rows]).all()
    ]
    if not classes or model.traits.inputs != "predictors" or model.own is not None:
        return model
    terms = (specifier.terms.of(space.columns[name]) for name in classes)
    return replace(model, predictors=(*model.predictors, *terms), copies=(*classes, *model.copies))


def _visit_order(
    space: Workspace, items: Items, rules: Mapping[Hashable, EditRule], log: Log
) -> list[Hashable]:
    wanted = [name for name, rows in space.missing_rows.items() if rows.size]
    named = (
        "monotone" if items.order is None and items.scheduled and items.adaptive else items.order
    )
    if isinstance(named, str) and named != "data":
        wanted.sort(key=lambda name: len(space.missing_rows[name]), reverse=named != "monotone")
    elif items.order is not None and not isinstance(items.order, str):
        first = space.by_variable(dict.fromkeys(items.order), "order")
        wanted = [
            name for name in dict.fromkeys([*first, *wanted]) if space.missing_rows[name].size
        ]
    order: dict[Hashable, None] = {}

    def place(name: Hashable) -> None:
        if name in rules:
            for parent in rules[name].parents:
                if parent not in order:
                    place(parent)
        order[name] = None
        # A derived variable follows its last input at once, so that no model reads it stale.
        for other, rule in rules.items():
            if rule.formula is not None and all(
                parent in order or not space.missing_rows[parent].size for parent in rule.parents
            ):
                order.setdefault(other)

    for name in wanted:
        place(name)
    placed = [name for name in order if space.missing_rows[name].size]
    if items.order is not None and _modelled(placed, rules) != _modelled(wanted, rules):
        message = f"Variables follow those that their rules read: the order is {listing(placed)}."
        log.note("items", "order changed", message)
    return placed


def _modelled(names: Sequence[Hashable], rules: Mapping[Hashable, EditRule]) -> list[Hashable]:
    return [name for name in names if name not in rules or rules[name].formula is None]


def _observed_rows(space: Workspace, name: Hashable, rule: EditRule | None) -> Codes:
    """The rows to fit. An answer that breaks the skip pattern is left out.

    If every answer breaks it, they are all kept.
    """
    present = ~np.isnan(space.observed[name])
    if present.any() and not (present := present & space.informative).any():
        raise DataError(
            f"everyone who answered {name!r} has the weight 0, so there is nothing to impute it "
            "from. Leave it out of variables."
        )
    if rule is not None:
        asked = present & (rule.applies(space.observed.__getitem__, len(present)) != 0)
        present = asked if asked.any() else present
    rows = np.flatnonzero(present)
    return (
        rows[first_rows(combine_codes(space.groups[name][rows]))] if name in space.groups else rows
    )


def _record(model: ItemModel, survey: Survey, log: Log) -> None:
    name = model.name
    action = "derived" if model.method == "derived" else f"imputed by {model.method!r}"
    log.note("items", "method", f"The gaps in {name!r} are {action}.", name)
    if name not in survey.positions:
        message = (
            f"{name!r} has gaps but is not in variables. It is imputed within each chain, so that "
            "it can be used, and is left as it was in the completed data."
        )
        log.note("items", "auxiliary imputed", message, name)
    if model.copies:
        message = (
            f"{name!r} is a copy or near copy of {listing(model.copies)}. Where they are missing "
            f"together, {name!r} is imputed from its other predictors."
        )
        log.note("items", "copies", message, name)
