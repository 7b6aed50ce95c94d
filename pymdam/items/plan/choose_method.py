"""Which method each variable gets."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pymdam.common.arrays import Codes, Floats
from pymdam.common.checks import check_choice, check_count, check_switch
from pymdam.common.events import Log
from pymdam.errors import MethodWarning, OptionError, listing
from pymdam.items.methods import METHODS, ItemMethod, cold_deck, item_method, nearest
from pymdam.items.methods.two_part import LEAST_AMOUNTS
from pymdam.items.options import Items
from pymdam.items.plan.workspace import Workspace, at_rows
from pymdam.items.rules.declared import EditRule
from pymdam.survey.columns import Column
from pymdam.survey.sizes import followed_sizes, is_skewed, is_top_coded

# Limits are brackets if there are no more than a show card could list, and each serves three rows.
_MOST_BRACKETS = 30
DEFAULTS = {"numeric": "pmm", "binary": "logreg", "nominal": "polyreg", "ordinal": "polr"}


@dataclass(frozen=True, eq=False)
class MethodChoice:
    """A method's name, the `options` given for it, and the columns that form its classes.

    It is `explicit` if the caller asked for it. `size` is a frame column that the variable
    follows in proportion. With `in_logs`, the method is one part of a `TwoPart`. With
    `scaled`, its donors in the tail are `Scaled`.
    """

    name: str
    options: Mapping[str, Any] = field(default_factory=dict)
    classes: tuple[Hashable, ...] = ()
    explicit: bool = False
    size: Hashable | None = None
    in_logs: bool = False
    scaled: bool = False

    @cached_property
    def traits(self) -> ItemMethod:
        return item_method(self.name)

    @property
    def linear(self) -> bool:
        return self.traits.linear


def scale_of(column: Column) -> str:
    """A key of `DEFAULTS`."""
    return "binary" if column.categorical and len(column.levels) <= 2 else column.kind


class MethodChooser:
    """Checks `methods` and `classes` for every variable, and then chooses for incomplete ones."""

    def __init__(
        self, space: Workspace, items: Items, rules: Mapping[Hashable, EditRule], m: int, log: Log
    ) -> None:
        self.space, self.rules, self.m, self.log = space, rules, m, log
        # Methods that are named in mice's own arguments run as they are.
        self._adaptive = items.adaptive and not {"method", "defaultMethod"} & set(items.mice or ())
        self._sizes = followed_sizes(space.survey) if self._adaptive else {}
        self._constant: list[Hashable] = []
        self._understated: dict[str, list[Hashable]] = {}
        methods: Any = items.methods
        classes: Any = items.classes
        each = isinstance(methods, Mapping) and (
            "name" not in methods or "name" in space.survey.positions
        )
        self.general = None if each or methods is None else _read(methods, "methods")
        self.given = {
            name: _read(given, f"the method of {name!r}")
            for name, given in space.by_variable(methods if each else None, "methods").items()
        }
        per_variable = isinstance(classes, Mapping)
        self.general_classes = self._names(None if per_variable else classes)
        by_name = space.by_variable(classes if per_variable else None, "classes")
        self.classes = {name: self._names(listed) for name, listed in by_name.items()}
        for name in self.classes:
            self.given.setdefault(name, self.general or ("hotdeck", {}))
        for name, (method, _) in self.given.items():
            self._check(name, method)
        asked = [*self.given.values(), *([self.general] if self.general else [])]
        if self.general_classes and not any(item_method(n).inputs == "classes" for n, _ in asked):
            raise OptionError(
                "classes serve the methods 'mean', 'hotdeck' and 'colddeck', but no variable has "
                "one of those. Name one in methods, or leave classes out."
            )

    def choose(self, name: Hashable, rows: Codes, has_predictors: bool) -> MethodChoice:
        """The method for a column whose model is fitted to `rows`.

        1. A derived variable is computed. Any other has the method given, or its scale's default.
        2. By default, an amount with brackets or a top code has "interval".
        3. Under adaptive terms, one that follows a size on the frame has "lrd". That and any
           skewed amount are imputed in two parts, if enough are positive. Donors in a heavy tail
           are scaled, unless it has a top code.
        4. If every answer is the same, nothing is fitted.
        """
        column, rule = self.space.columns[name], self.rules.get(name)
        if rule is not None and rule.formula is not None:
            return MethodChoice("derived")
        held, size, in_logs, scaled = self.space.observed[name][rows], None, False, False
        method, options = self.given.get(name) or self._general(column)
        explicit = name in self.given or (self.general is not None and self.general[0] == method)
        if has_predictors and item_method(method).inputs != "predictors":
            raise OptionError(
                f"{name!r} has predictors, which {method!r} does not use. Give it classes, or "
                "choose another method."
            )
        if not explicit and rule is not None and _is_bracketed(self.space, rule, held):
            method, options = "interval", {}
        elif self._adaptive and not explicit and not has_predictors and not column.categorical:
            size = self._sizes[name].column if name in self._sizes else None
            method, in_logs = method if size is None else "lrd", size is not None or is_skewed(held)
            in_logs &= bool(np.count_nonzero(held > 0) >= LEAST_AMOUNTS)
            if in_logs:
                message = f"{name!r} is skewed, so it is imputed on the log scale, and zeros apart."
                self.log.note("items", "log scale", message, name)
            scaled = size is None and is_skewed(np.abs(held)) and not is_top_coded(held)
        self._review_levels(column, held)
        if held.min() == held.max() and method not in ("colddeck", "function"):
            self._constant.append(name)
            return MethodChoice("sample")
        single_donor = method == "nearest" and options.get("donors") == 1
        if self.m > 1 and (item_method(method).understates or single_donor):
            self._understated.setdefault(method, []).append(name)
        listed = self.classes.get(name, self.general_classes)
        classes = tuple(n for n in listed if n != name and item_method(method).inputs == "classes")
        if method == "colddeck":
            options = {"deck": cold_deck.read_deck(self.space, column, classes, **options)}
        return MethodChoice(method, options, classes, explicit, size, in_logs, scaled)

    def warn(self) -> None:
        """After the last choice: warn of constants, and of methods that should not be pooled."""
        for name in self._constant:
            message = f"Every observed value of {name!r} is the same, so its gaps take that value."
            self.log.note("items", "constant", message, name)
        if self._constant:
            message = (
                f"{listing(self._constant)} has one value or a blank, so every gap takes that "
                "value. If a blank means not ticked, list it in Items(tick_boxes=...)."
            )
            self.log.warn("items", "one value", message)
        for method, names in self._understated.items():
            message = (
                f"The method {method!r} leaves out some of the uncertainty in {listing(names)}, so "
                "pooled standard errors will be too small. Prefer the default methods."
            )
            name = names[0] if len(names) == 1 else ""
            self.log.warn("items", "understates uncertainty", message, name, MethodWarning)

    def _general(self, column: Column) -> tuple[str, dict[str, Any]]:
        default = DEFAULTS[scale_of(column)]
        if self.general is None:
            return default, {}
        if (reason := self._objection(column.name, self.general[0])) is None:
            return self.general
        message = f"{reason}, so it is imputed by {default!r}."
        self.log.note("items", "method replaced", message, column.name)
        return default, {}

    def _objection(self, name: Hashable, method: str) -> str | None:
        scale = scale_of(self.space.columns[name])
        if scale not in item_method(method).scales:
            return f"{name!r} is {scale}, which {method!r} cannot impute"
        if method == "joint" and name in self.rules and self.rules[name].condition is not None:
            return f"{name!r} is not asked of everyone, which the joint model needs"
        return None

    def _check(self, name: Hashable, method: str) -> None:
        scale = scale_of(self.space.columns[name])
        if name in self.rules and self.rules[name].formula is not None:
            raise OptionError(f"{name!r} is derived, so it cannot have a method or classes too.")
        if reason := self._objection(name, method):
            suitable = [key for key in METHODS if self._objection(name, key) is None]
            remedy = ", or list it in categorical or ordinal" if scale == "numeric" else ""
            raise OptionError(f"{reason}. Use one of {listing(suitable, most=20)}{remedy}.")
        if name in self.classes and item_method(method).inputs != "classes":
            raise OptionError(
                f"{name!r} has classes, which {method!r} does not use. Give it predictors, or "
                "use 'mean', 'hotdeck' or 'colddeck'."
            )

    def _names(self, listed: object) -> tuple[Hashable, ...]:
        return tuple(column.name for column in self.space.listed(listed, "classes"))

    def _review_levels(self, column: Column, held: np.ndarray) -> None:
        if not column.categorical:
            return
        name, counts = column.name, np.bincount(held.astype(np.intp))
        if once := [column.levels[code] for code in np.flatnonzero(counts == 1)]:
            message = f"Only one respondent has {name!r} = {listing(once)}: it is seldom imputed."
            self.log.note("items", "rare level", message, name)
        dtype = self.space.survey.table.data[name].dtype
        declared = dtype.categories if isinstance(dtype, pd.CategoricalDtype) else ()
        if len(declared) > len(column.levels):
            unused = [level for level in declared if level not in column.levels]
            message = f"No respondent has {name!r} = {listing(unused)}: it is never imputed."
            self.log.note("items", "unused level", message, name)


def _is_bracketed(space: Workspace, rule: EditRule, reported: Floats) -> bool:
    """Whether brackets or a top code shut some missing items off from half of the donors."""
    rows, column = space.missing_rows[rule.column.name], rule.column
    if column.categorical or not rule.bounded or column.name in space.groups:
        return False
    lower, upper = limits = rule.limits(at_rows(space.observed, rows), len(rows))
    ranked = np.sort(reported)
    inside = np.searchsorted(ranked, upper, "right") - np.searchsorted(ranked, lower)
    only_limits = any(name in space.skipped for name in set(rule.parents) - set(rule.determinants))
    few = np.unique(limits, axis=1).shape[1] <= min(_MOST_BRACKETS, max(len(rows) // 3, 1))
    return bool(np.any(inside < len(ranked) / 2)) and (only_limits or few)


def _read(given: Any, subject: str) -> tuple[str, dict[str, Any]]:
    """A method's name and its checked options."""
    if callable(given):
        return "function", {"function": given}
    options = dict(given) if isinstance(given, Mapping) else {"name": given}
    name = options.pop("name", None)
    check_choice(subject, name, METHODS)
    defaults = METHODS[name].options
    for key, value in options.items():
        if not defaults:
            raise OptionError(f"the method {name!r} takes no options, but was given {key!r}.")
        check_choice(f"an option of {name!r}", key, defaults)
        if key == "distance":
            check_choice("distance", value, nearest.DISTANCES)
        elif key == "weighted":
            check_switch(key, value)
        elif type(defaults[key]) is int:
            check_count(key, value)
    return name, options
