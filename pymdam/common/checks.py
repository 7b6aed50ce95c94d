"""Checks of the values that users give to options."""

from __future__ import annotations

import functools
import inspect
import math
from collections.abc import Callable, Collection, Iterable, Mapping
from numbers import Integral, Real
from typing import Any, ParamSpec, TypeVar

from pymdam.errors import OptionError, did_you_mean, listing

Given = ParamSpec("Given")
Returned = TypeVar("Returned")


def check_choice(argument: str, given: object, choices: Collection[str]) -> None:
    """Refuse a value that is not one of an argument's choices."""
    if not isinstance(given, str) or given not in choices:
        raise OptionError(
            f"{argument} cannot be {given!r}. Use one of {listing(choices, most=30)}."
            + did_you_mean(given, choices)
        )


def check_choices(argument: str, given: Iterable[object], choices: Collection[str]) -> None:
    """`check_choice` for each of several values, such as the keys of a dictionary."""
    for one in given:
        check_choice(argument, one, choices)


def check_count(argument: str, given: object, least: int = 1) -> None:
    """Refuse a value that is not a whole number of at least `least`."""
    if isinstance(given, bool) or not isinstance(given, Integral) or int(given) < least:
        raise OptionError(f"{argument} must be a whole number of {least} or more, not {given!r}.")


def is_positive(given: object) -> bool:
    """Whether a value is a finite number above 0."""
    return isinstance(given, Real) and not isinstance(given, bool) and 0 < float(given) < math.inf


def check_positive(argument: str, given: object) -> None:
    """Refuse a value that is not a finite number above 0."""
    if not is_positive(given):
        raise OptionError(f"{argument} must be a positive number, not {given!r}.")


def check_fraction(argument: str, given: object, example: str) -> None:
    """Refuse a value that is not strictly between 0 and 1."""
    if not (isinstance(given, Real) and 0 < float(given) < 1):
        raise OptionError(f"{argument} must be between 0 and 1, such as {example}, not {given!r}.")


def check_level(level: object) -> None:
    """Refuse a confidence level such as 95."""
    check_fraction("level, the confidence level,", level, "0.95")


def check_switch(argument: str, given: object, optional: bool = False) -> None:
    """Refuse a value that is not true or false, such as the text "false"."""
    is_switch = (
        getattr(given, "ndim", 0) == 0 and not isinstance(given, str) and given in (True, False)
    )
    if not is_switch and not (optional and given is None):
        choices = "True, False or None" if optional else "True or False"
        raise OptionError(f"{argument} must be {choices}, not {given!r}.")


def check_mapping(argument: str, given: object, example: str) -> None:
    """Refuse a value that is neither a dictionary nor None."""
    if not isinstance(given, Mapping | None):
        raise OptionError(f"{argument} must be a dictionary such as {example}, not {given!r:.80}.")


def check_switches(given: Mapping[str, object], *names: str) -> None:
    """`check_switch` for some of a function's arguments, or an object's fields. None passes."""
    for name in names:
        if given.get(name) is not None:
            check_switch(name, given[name])


class _UnknownKeyword(OptionError, TypeError):
    pass


def checking_keywords(function: Callable[Given, Returned]) -> Callable[Given, Returned]:
    """Makes a misspelt keyword an `OptionError` that offers the nearest one."""
    known = [name for name in inspect.signature(function).parameters if name != "self"]

    @functools.wraps(function)
    def checked(*arguments: Given.args, **options: Given.kwargs) -> Returned:
        try:
            check_choices(f"an option of {function.__name__}", options, known)
        except OptionError as error:
            raise _UnknownKeyword(error) from None
        return function(*arguments, **options)

    return checked


def with_keywords(
    types: Mapping[str, Any], defaults: Mapping[str, Any] = {}
) -> Callable[[Callable[Given, Returned]], Callable[Given, Returned]]:
    """Spells out a function's ``**keywords`` for `help` and for R, and refuses any others."""

    def spell(function: Callable[Given, Returned]) -> Callable[Given, Returned]:
        signature = inspect.signature(function)
        *own, rest = signature.parameters.values()
        added = [
            inspect.Parameter(name, rest.KEYWORD_ONLY, default=defaults.get(name), annotation=kind)
            for name, kind in types.items()
            if name not in signature.parameters
        ]
        vars(function)["__signature__"] = signature.replace(parameters=[*own, *added])
        names = ", ".join(one.name for one in added)
        function.__doc__ = (function.__doc__ or "").replace(f"**{rest.name}", names)
        return checking_keywords(function)

    return spell
