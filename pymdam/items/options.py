"""What the user can say about the imputation of items."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from pymdam.common.arguments import Columns, MethodForItems
from pymdam.common.checks import check_choice, check_count, check_mapping, check_switch
from pymdam.common.limits import check_limit
from pymdam.errors import OptionError

ENGINES = ("auto", "mice", "native")
TERMS = ("adaptive", "main")
SCHEDULES = ("adaptive", "plain")
ORDERS = ("data", "monotone", "revmonotone")

_EXAMPLES = {
    "bounds": "{'age': (18, 110)}",
    "within": "{'rent': 'household'}",
    "derived": "{'bmi': 'weight / height ** 2'}",
    "mice": "{'donors': 10}",
}


@dataclass(frozen=True)
class Items:
    """How respondents' missing items are imputed.

    Parameters
    ----------
    engine
        "mice", "native", or "auto": R's mice where it works and can do what is asked.
    methods
        ``{variable: method}``, or one method for every variable that it suits. A method is a
        name such as "pmm", ``{"name": "pmm", "donors": 10}``, or a function
        ``f(y, x_observed, x_missing, rng)`` that returns a value for each row of `x_missing`.
        Default: "pmm" for numbers, "logreg" for two levels, else "polr" or "polyreg".
    predictors
        ``{variable: formula, list or "quick"}``, or "quick" or "all" for every variable.
        Default: all other variables and frame columns, or a selection if they are too many.
    iterations
        Passes over the variables in each chain.
    indicators
        Add the other variables' response indicators as predictors (Yang and Reiter 2025).
    order
        The variables to visit first, or "data", "monotone" (the most complete first) or
        "revmonotone". A variable is always visited after those that its rules read.
    bounds
        ``{variable: (lower, upper)}``. Each is a number, a column, an expression or None. An
        empty cell in a column that only holds limits means no limit.
    only_if
        ``{variable: condition}``. Elsewhere the cell is not applicable, and stays empty.
        "auto" applies the skip patterns that the data show.
    derived
        ``{variable: expression}``, computed wherever the variable is missing. Where it was
        reported, its imputed inputs agree with it.
    classes
        The columns whose cross forms the classes of "mean", "hotdeck" and "colddeck", as one
        list or as ``{variable: list}``.
    weighted
        Fit with the survey weights, and draw donors in proportion to them. The four default
        methods do so if `keep_design`, except under mice with ``terms="main"``.
    interactions
        True adds two-way interactions among the margin variables. "all" adds those of a
        margin variable with any other variable too.
    keep
        Columns that predict every variable and survive selection, such as those of the
        planned analysis. They need not be in `variables`.
    keep_design
        Keep the margin variables, strata, clusters and weight in every model, even one with a
        formula. If false, the design does not predict unless it is named.
    mice
        Further arguments for R's ``mice()``.
    within
        ``{variable: column of groups}``, for a variable with one value in each group, such as a
        household's income. It is imputed once for the group. Those on which the members of a
        household or a cluster always agree are found; ``{variable: False}`` overrules that.
    tick_boxes
        The columns in which a blank means not ticked. True finds batteries of columns with one
        value or a blank, and False treats every blank as missing.
    terms
        "adaptive" adds the curves and interactions that the data show, random effects for clusters
        and components for wide data. "main" keeps to main effects.
        Default: "adaptive" under the method "tilt", and otherwise "main".
    analyses
        Formulas of planned analyses, such as ``"voted ~ age * sex"``. The models of all their
        variables get the terms that those analyses need. ``(1 + x | school)`` is a random slope.
    schedule
        "adaptive" starts questions that are skipped together one after another, and under
        adaptive terms visits the most complete first. The native engine's chains share their first
        two iterations of five or more, and a variable with under 5% missing keeps its fit until
        the last. "plain" fits every model once at every iteration of every chain. Default:
        "adaptive" under the method "tilt", and otherwise "plain".

    References
    ----------
    van Buuren (2018), Flexible Imputation of Missing Data.

    Examples
    --------
    >>> import pymdam as md
    >>> items = md.Items("native", bounds={"age": (18, 110)}, only_if={"hours": "employed == 1"})
    """

    engine: str = "auto"
    methods: Mapping[Hashable, MethodForItems] | MethodForItems | None = None
    predictors: Mapping[Hashable, Any] | str | None = None
    iterations: int = 5
    indicators: bool = False
    order: Sequence[Hashable] | str | None = None
    bounds: Mapping[Hashable, tuple[Any, Any]] | None = None
    only_if: Mapping[Hashable, str] | str | None = None
    derived: Mapping[Hashable, str] | None = None
    classes: Mapping[Hashable, Columns] | Columns = None
    weighted: bool | None = None
    interactions: bool | str = False
    keep: Sequence[Hashable] | str | None = None
    keep_design: bool = True
    mice: Mapping[str, Any] | None = None
    within: Mapping[Hashable, Hashable] | None = None
    tick_boxes: Sequence[Hashable] | str | bool = True
    terms: str | None = None
    analyses: Sequence[str] | str | None = None
    schedule: str | None = None

    @property
    def adaptive(self) -> bool:
        return self.terms == "adaptive"

    @property
    def scheduled(self) -> bool:
        return self.schedule == "adaptive"

    def with_defaults(self, adaptive: bool) -> Items:
        """These options, with `terms` and `schedule` settled where they were left open."""
        terms, schedule = ("adaptive", "adaptive") if adaptive else ("main", "plain")
        return replace(self, terms=self.terms or terms, schedule=self.schedule or schedule)

    @property
    def conditions(self) -> Mapping[Hashable, str]:
        """The skip patterns that are spelled out."""
        return self.only_if if isinstance(self.only_if, Mapping) else {}

    @property
    def groups(self) -> dict[Hashable, Hashable]:
        """`within`, less the variables that are said to have a value for each row."""
        return {name: group for name, group in (self.within or {}).items() if group is not False}

    def rewritten(self, rewrite: Callable[[str], str]) -> Items:
        """These options, with every condition, expression and formula passed through `rewrite`."""

        def each(given: Any) -> Any:
            if isinstance(given, Mapping):
                return {name: each(one) for name, one in given.items()}
            if isinstance(given, list | tuple):
                return type(given)(map(each, given))
            return rewrite(given) if isinstance(given, str) else given

        names = ("predictors", "bounds", "only_if", "derived", "analyses")
        return replace(self, **{name: each(getattr(self, name)) for name in names})

    def __post_init__(self) -> None:
        check_choice("the item engine", self.engine, ENGINES)
        check_count("iterations", self.iterations)
        check_limit("iterations", self.iterations, "each chain")
        for option, example in _EXAMPLES.items():
            check_mapping(option, getattr(self, option), example)
        if self.only_if != "auto":
            check_mapping(
                "only_if, unless it is 'auto',", self.only_if, "{'hours': 'employed == 1'}"
            )
        if self.terms is not None:
            check_choice("terms", self.terms, TERMS)
        check_switch("indicators", self.indicators)
        check_switch("weighted", self.weighted, optional=True)
        check_switch("keep_design", self.keep_design)
        if self.schedule is not None:
            check_choice("schedule", self.schedule, SCHEDULES)
        if self.interactions not in (True, False, "all"):
            raise OptionError(
                f"interactions must be True, False or 'all', not {self.interactions!r}. "
                "For particular interactions, give a formula in predictors."
            )
        if not isinstance(self.predictors, Mapping) and self.predictors is not None:
            check_choice(
                "predictors, unless given for each variable,", self.predictors, ("quick", "all")
            )
        if isinstance(self.order, str):
            check_choice("order, unless it lists variables,", self.order, ORDERS)
        if self.mice and self.engine == "native":
            raise OptionError(
                "the arguments in mice are for R's mice, but the engine is 'native'. "
                "Leave them out, or use engine='mice'."
            )


def as_items(given: object) -> Items:
    """`Items` from an engine's name, a dictionary of arguments, or an `Items`."""
    if isinstance(given, Items):
        return given
    if isinstance(given, str):
        return Items(engine=given)
    if isinstance(given, Mapping):
        for key in given:
            check_choice("an option of items", key, list(Items.__dataclass_fields__))
        return Items(**given)
    raise OptionError(f"items must be 'auto', 'mice', 'native' or an Items, not {given!r}.")
