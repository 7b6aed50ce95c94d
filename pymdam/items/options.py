"""What the user can say about the imputation of items."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pymdam.errors import OptionError, check_choice, check_count

ENGINES = ("auto", "mice", "native")


@dataclass(frozen=True)
class Items:
    """How respondents' missing items are imputed."""

    engine: str = "auto"
    methods: Mapping[Hashable, Any] | None = None
    predictors: Mapping[Hashable, Any] | str | None = None
    iterations: int = 5
    indicators: bool = False
    order: Sequence[Hashable] | str | None = None
    bounds: Mapping[Hashable, tuple[Any, Any]] | None = None
    only_if: Mapping[Hashable, str] | None = None
    derived: Mapping[Hashable, str] | None = None
    classes: Any = None

    def __post_init__(self) -> None:
        check_choice("the item engine", self.engine, ENGINES)
        check_count("iterations", self.iterations)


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
