"""Which variables a joint model holds, in what order, and with which formulas."""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pymdam.bayes.families import natural_family
from pymdam.bayes.method import ChainMethod
from pymdam.bayes.regression import ConditionalModel, Role
from pymdam.bayes.response_indicators import Missing, indicators_in, parse_with_indicators
from pymdam.common.events import Log
from pymdam.errors import FormulaError, ModelError, OptionError, counted, listing
from pymdam.items.options import Items
from pymdam.models.families import BinaryFamily, Family
from pymdam.survey.columns import find_column
from pymdam.survey.encoded_survey import Survey, imputed_targets
from pymdam.survey.formulas.expressions import Expression, Fetch
from pymdam.survey.formulas.model_matrix import Formula
from pymdam.survey.roles import column_list

Formulas = dict[Hashable, Formula]

FEW_MISSING = 20
"""Fewer missing items say too little about who skips: at the usual ten events for a coefficient
of a logistic model (Peduzzi et al. 1996), they support one slope at most."""


@dataclass(frozen=True, eq=False)
class Specification:
    """The formulas that the user wrote, and the variables that are `members` of the model.

    The survey's other variables are imputed after it, by the item engine and the hot deck.
    """

    survey: Survey
    method: ChainMethod
    members: tuple[Hashable, ...]
    variables: Formulas
    items: Formulas
    unit: Formula | None
    log: Log

    @classmethod
    def read(
        cls,
        survey: Survey,
        method: ChainMethod,
        items: Items,
        log: Log,
        *,
        unit: str | None = None,
        takes_number: Callable[[Hashable], bool],
        indicators: bool = False,
    ) -> Specification:
        """Parse the formulas. `takes_number` says which numeric variables the model can hold.

        With `indicators`, an item's model may use those of other items.
        """
        variables = _parse_all(survey, method.variables, "variables")
        responses = _parse_all(survey, method.items, "items")
        unit_formula = None if unit is None else _parse(survey, unit, "unit nonresponse")
        written = [*variables.values(), *responses.values(), *filter(None, [unit_formula])]
        for one in written:
            if indicators_in(one) and not (
                indicators and any(one is f for f in responses.values())
            ):
                raise FormulaError(
                    f"{indicators_in(one)[0]} can be a predictor only in the item models of "
                    "Selection. Drop that term."
                )
        read = (name for one in written for name in one.names)
        needed = {*variables, *responses, *(getattr(name, "variable", name) for name in read)}
        excluded = _excluded(survey, method, items, takes_number)
        for name, (reason, remedy) in excluded.items():
            if name in needed or name in margin_variables(survey):
                need = "a formula names it" if name in needed else "it has a margin"
                raise ModelError(
                    f"{type(method).__name__} cannot model {name!r}, which {reason}, but {need}. "
                    f"{remedy}, or leave it out of the formulas and the margins."
                )
            message = (
                f"{name!r} {reason}, so it is outside the joint model. It is imputed afterwards, "
                "given the model's variables: by the item engine, and from donors."
            )
            log.note("model", "outside the model", message, name)
        members = tuple(name for name in survey.variables if name not in excluded)
        if not members:
            raise ModelError(
                f"no variable is left for {type(method).__name__} to model. If some numbers are "
                "codes, list them in categorical; otherwise use the method 'tilt'."
            )
        return cls(survey, method, members, variables, responses, unit_formula, log)

    def missing(self, name: Hashable) -> int:
        """How many respondents lack a variable."""
        return len(self.survey.missing_rows[self.survey.positions[name]])

    def known_columns(self) -> list[Hashable]:
        """The frame columns and the margins' groups, which default formulas start from."""
        return list(dict.fromkeys([*self.survey.frame, *margin_groups(self.survey)]))

    def main_effects(self, names: Iterable[Hashable]) -> Formula:
        return Formula.main_effects(map(self.survey.column, dict.fromkeys(names)))

    def variable_formulas(
        self, known: Sequence[Hashable], first: Sequence[Hashable] = ()
    ) -> Formulas:
        """A formula for each member that is not `known`, each after those that it reads.

        The order is otherwise `first`, those with formulas, and then fewest missing items first. A
        default formula has main effects of `known` and of every earlier variable.
        """
        formulas: Formulas = {}

        def place(name: Hashable, waiting: tuple[Hashable, ...]) -> None:
            if name in formulas or name in known or name not in self.members:
                return
            if name in waiting:
                circle = waiting[waiting.index(name) :]
                raise FormulaError(
                    f"the formulas for {listing(circle)} go round in a circle. The variables form "
                    "a sequence, in which each may use only those before it: drop one term."
                )
            given = self.variables.get(name)
            if given:
                for earlier in given.names:
                    place(earlier, (*waiting, name))
            formulas[name] = given or self.main_effects([*known, *formulas])

        for name in (*first, *self.variables, *sorted(self.members, key=self.missing)):
            place(name, ())
        return formulas

    def item_formulas(
        self, known: Sequence[Hashable], nonignorable: Collection[Hashable] = ()
    ) -> Formulas:
        """A formula for whether each incomplete member is missing.

        The default has main effects of `known` and the other members, and of the variable
        itself if it is among `nonignorable`.
        """
        formulas: Formulas = {}
        for name in self.members:
            if self.missing(name):
                own = [name] if name in nonignorable else []
                given = self.items.get(name)
                formulas[name] = given or self.main_effects(self._predictors(name, known) + own)
            elif name in self.items:
                message = f"Every respondent answered {name!r}, so its item model is not fitted."
                self.log.note("model", "item model unused", message, name)
        return formulas

    def regressions(
        self,
        variables: Formulas,
        responses: Formulas,
        example: tuple[Fetch, int],
        link: str = "logit",
        unordered: Collection[Hashable] = (),
    ) -> list[ConditionalModel]:
        """The variables' models, then those of nonresponse, where None names the unit model.

        The complete rows in `example` give the priors their scales.
        """

        def model(role: Role, name: Hashable, formula: Formula) -> ConditionalModel:
            column = None if role == "unit" else self.survey.column(name)
            family: Family = BinaryFamily(link=link)
            if column and role == "variable":
                family = natural_family(column, link, name not in unordered)
            sd = self.method.prior_sd or self.method.default_prior_sd[family.link]
            return ConditionalModel.build(role, column, formula, family, sd, *example)

        models = [model("variable", *one) for one in variables.items()]
        return models + [model("unit" if n is None else "item", n, f) for n, f in responses.items()]

    def _predictors(self, name: Hashable, known: Sequence[Hashable]) -> list[Hashable]:
        rows = self.survey.missing_rows[self.survey.positions[name]]
        if len(rows) < FEW_MISSING:
            message = (
                f"{name!r} is missing for only {counted(len(rows), 'respondent')}, so its item "
                "model leaves out the other variables."
            )
            self.log.note("model", "few gaps", message, name)
            return []
        others = [other for other in dict.fromkeys([*known, *self.members]) if other != name]
        unseen = [other for other in others if np.isnan(self.survey.encoded(other)[rows]).all()]
        if unseen:
            message = (
                f"The item model for {name!r} leaves out {listing(unseen)}: nobody who skipped "
                "the one answered the other."
            )
            self.log.note("model", "never seen together", message, name)
        return [other for other in others if other not in unseen]


def margin_variables(survey: Survey) -> list[Hashable]:
    """The survey variables that have a margin, in the margins' order."""
    names = (name for target in imputed_targets(survey) for name in target.variables)
    return [name for name in dict.fromkeys(names) if name in survey.positions]


def margin_groups(survey: Survey) -> list[Hashable]:
    """The columns within whose levels some margin is given."""
    return list(dict.fromkeys(one.by.name for one in imputed_targets(survey) if one.by))


def unequal_weights(survey: Survey) -> bool:
    weights = survey.sample.weights
    return bool(np.ptp(weights) > 1e-6 * weights.max())


def _parse_all(survey: Survey, given: Mapping[Hashable, str] | None, argument: str) -> Formulas:
    formulas = {}
    for key, text in (given or {}).items():
        name = find_column(survey.table.data.columns, key, f"the method's {argument}")
        if name not in survey.positions:
            raise OptionError(
                f"the method's {argument} has a formula for {name!r}, which is not imputed. "
                f"The survey variables are {listing(survey.variables)}."
            )
        formulas[name] = _parse(survey, text, repr(name))
    return formulas


def _parse(survey: Survey, text: str, subject: str) -> Formula:
    formula = parse_with_indicators(survey, text)
    if not formula.terms:
        raise FormulaError(f"the formula for {subject} has no term. Use '1' for an intercept.")
    for name in formula.names:
        if isinstance(name, Missing):
            continue
        if name == survey.flag:
            raise FormulaError(
                f"the formula for {subject} uses the nonrespondent flag {name!r}. Leave it out: "
                "the method itself models how nonrespondents differ."
            )
        if name not in survey.positions and np.isnan(survey.encoded(name)).any():
            raise FormulaError(
                f"the formula for {subject} uses {name!r}, which has empty cells and is not "
                "imputed. Add it to variables, or leave it out."
            )
    return formula


def _excluded(
    survey: Survey, method: ChainMethod, items: Items, takes_number: Callable[[Hashable], bool]
) -> dict[Hashable, tuple[str, str]]:
    """The variables that the model cannot hold, each with the reason and a remedy."""
    excluded = {}
    for name, column in zip(survey.variables, survey.columns, strict=True):
        if not column.categorical and not takes_number(name):
            excluded[name] = "is numeric", "List it in categorical or ordinal"
        elif not np.fmax.reduce(survey.encoded(name)) > np.fmin.reduce(survey.encoded(name)):
            excluded[name] = "has only one value", "Check its coding"
        elif name in survey.table.skipped:
            excluded[name] = "is not asked of everyone", "Give 'not applicable' a level of its own"
    on_margins = margin_variables(survey)
    for name, text in survey.computed.items():
        if name not in on_margins:
            excluded[name] = "is computed", "Model its inputs"
            continue
        for other in Expression(text, survey.column, texts=True).names:
            excluded[other] = f"gives {name!r}, whose margin the model meets", "Keep one of the two"
    for argument in ("methods", "predictors", "bounds", "only_if", "derived", "within"):
        rules = getattr(items, argument)
        if isinstance(rules, Mapping):
            for key, rule in rules.items():
                name = find_column(survey.table.data.columns, key, argument)
                excluded[name] = f"has a rule in Items({argument}=...)", "Drop that rule"
                if argument in ("bounds", "only_if", "derived"):
                    for other in _restricted_by_answers(survey, name, rule):
                        reason = f"is missing where answers to {name!r} restrict it"
                        excluded[other] = reason, "Fill in what those answers imply"
    for name in column_list(survey.variables, method.outside, "outside"):
        excluded[name] = "is listed in outside", "Take it off that list"
    return {name: excluded[name] for name in survey.variables if name in excluded}


def _restricted_by_answers(survey: Survey, name: Hashable, rule: object) -> list[Hashable]:
    """The columns in a rule for `name` that are missing for somebody who answered `name`."""
    answered = ~np.isnan(survey.encoded(name))
    read: list[Hashable] = []
    for part in rule if isinstance(rule, list | tuple) else [rule]:
        if isinstance(part, str):
            whole = part in survey.table.data.columns
            read += [part] if whole else Expression(part, survey.column, True).names
    return [other for other in read if np.isnan(survey.encoded(other)[answered]).any()]
