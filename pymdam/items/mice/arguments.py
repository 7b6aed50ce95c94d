"""A plan's methods and the caller's extra arguments, in mice's terms."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

from pymdam.common.events import Log
from pymdam.errors import MethodWarning, OptionError, listing
from pymdam.items.plan.build import ItemModel, Plan
from pymdam.items.plan.choose_method import DEFAULTS, scale_of
from pymdam.rbridge.probe import probe
from pymdam.rbridge.session import call
from pymdam.survey.columns import find_column

_FORESTS = ("ranger", "randomForest")
# mice refuses a logit model of more levels.
_MOST_LEVELS = 50
# For memory alone: the coefficients that nnet may fit for "polyreg".
_MOST_WEIGHTS = 5000
_SET_ELSEWHERE = {
    **dict.fromkeys(("data", "where", "ignore", "blocks", "data.init"), "variables and only_if"),
    **dict.fromkeys(("predictorMatrix", "formulas"), "predictors"),
    "m": "impute's m",
    "seed": "impute's seed",
    "printFlag": "impute's progress",
    "maxit": "iterations",
    "visitSequence": "order",
    "post": "bounds or derived",
}
_BY_VARIABLE = ("method", "blots")


@dataclass(frozen=True)
class MiceMethod:
    """The name after ``mice.impute.``, and the arguments for one variable."""

    name: str
    arguments: Mapping[str, Any]


def unsupported(plan: Plan) -> str | None:
    """Why mice cannot carry out the plan, or None if it can."""
    if plan.items.weighted and not plan.items.adaptive:
        return "it cannot fit models with the survey weights, unless terms is 'adaptive'"
    for model in plan.models:
        subject, choice = f"{model.method!r}, the method of {model.name!r}", model.choice
        if model.method == "function":
            return f"it cannot call the Python function that imputes {model.name!r}"
        if model.traits.in_mice is None and not model.traits.beside_mice:
            return f"it lacks {subject}"
        if choice.classes:
            return f"it has no classes for {subject}"
        known = model.traits.in_mice or {}
        if lacking := [key for key, value in choice.options.items() if value and key not in known]:
            return f"it has no option {listing(lacking)} for {subject}"
        if model.method == "rf" and _forest_package() is None and probe().problem() is None:
            return f"it needs the R package ranger for {subject}"
    return None


def general_arguments(plan: Plan) -> dict[str, Any]:
    """The arguments that go to ``mice()`` as they are."""
    given = plan.items.mice or {}
    for key in given:
        if key in _SET_ELSEWHERE:
            raise OptionError(f"mice's {key} is set by pymdam. Use {_SET_ELSEWHERE[key]} instead.")
    general = {k: v for k, v in given.items() if k not in (*_BY_VARIABLE, "defaultMethod")}
    # mice.R screens the predictors itself, so mice's screen is off unless the caller tunes it.
    screen = {} if "maxcor" in general else {"eps": 0}
    return {"nnet.MaxNWts": _MOST_WEIGHTS, **screen, **_checked(general, "mice")}


def mice_methods(plan: Plan, log: Log) -> dict[Hashable, MiceMethod]:
    """The method of each variable that mice imputes."""
    given = plan.items.mice or {}
    chosen, blots = (_by_variable(plan, key) for key in _BY_VARIABLE)
    defaults = given.get("defaultMethod", list(DEFAULTS.values()))
    if not isinstance(defaults, list | tuple) or len(defaults) != len(DEFAULTS):
        raise OptionError(
            f"mice's defaultMethod must list four methods, for {listing(DEFAULTS)} variables, "
            f"and is {defaults!r}."
        )
    methods = {}
    for model in plan.models:
        if model.traits.beside_mice:
            message = f"mice lacks {model.method!r}, so {model.name!r} is imputed natively."
            log.note("items", "method replaced", message, model.name)
        if model.traits.beside_mice or model.method == "derived":
            continue
        name, scale = model.method, scale_of(model.column)
        if not model.choice.explicit and name == DEFAULTS[scale]:
            name = defaults[list(DEFAULTS).index(scale)]
        own = _checked(blots.get(model.name, {}), f"the blots of {model.name!r}")
        methods[model.name] = _method(model, str(chosen.get(model.name, name)), own, log)
    if given:
        _check_names(methods, [*given, *(key for own in blots.values() for key in own)], log)
    return methods


def _method(model: ItemModel, name: str, own: dict[str, Any], log: Log) -> MiceMethod:
    reason, levels = "as the arguments for mice ask", len(model.column.levels)
    if name in ("polyreg", "polr") and levels > _MOST_LEVELS:
        name, reason = "cart", f"since mice's logit models stop at {_MOST_LEVELS} levels"
    if name != model.method:
        message = f"{model.name!r} is imputed by {name!r} and not {model.method!r}, {reason}."
        log.note("items", "method replaced", message, model.name)
    names = (model.traits.in_mice or {}) if name == model.method else {}
    options = {names[key]: value for key, value in model.choice.options.items() if key in names}
    if name == "polr":
        options["polr.to.loggedEvents"] = True
    if name == "rf":
        options["rfPackage"] = _forest_package() or _FORESTS[0]
    return MiceMethod(name, options | own)


def _forest_package() -> str | None:
    return next((name for name in _FORESTS if probe().problem((name,)) is None), None)


def _by_variable(plan: Plan, key: str) -> dict[Hashable, Any]:
    given = (plan.items.mice or {}).get(key, {})
    if not isinstance(given, Mapping):
        raise OptionError(f"mice's {key} must be a dictionary by variable, not {given!r}.")
    return {find_column(plan.variables, name, f"mice's {key}"): v for name, v in given.items()}


def _checked(arguments: object, subject: str) -> dict[str, Any]:
    if not isinstance(arguments, Mapping):
        raise OptionError(f"{subject} must be a dictionary of arguments, not {arguments!r}.")
    for key, value in arguments.items():
        parts = value if isinstance(value, list | tuple) else [value]
        if not isinstance(key, str) or not all(isinstance(part, str | Real) for part in parts):
            raise OptionError(
                f"in {subject}, {key!r} must be a name with a number, a boolean, text or a list "
                f"of them, and has {value!r:.60}."
            )
    return dict(arguments)


def _check_names(methods: Mapping[Hashable, MiceMethod], arguments: list[str], log: Log) -> None:
    """mice itself ignores an argument that it does not know."""
    names = sorted({method.name for method in methods.values()})
    unknown = call("mice", "unknown_names", methods=names, arguments=arguments)
    if unknown["methods"]:
        raise OptionError(
            f"mice has no method {listing(unknown['methods'])}. In R, ?mice lists its methods."
        )
    if unknown["arguments"]:
        message = (
            f"No function of mice has the argument {listing(unknown['arguments'])}. It was passed "
            "on, and may have had no effect: check its spelling."
        )
        log.warn("items", "unknown argument", message, category=MethodWarning)
