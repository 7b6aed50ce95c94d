"""The flags of ``pymdam impute``, built from the specification, and what their texts mean."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, ClassVar

from pymdam.cli.options import OptionGroup, as_flag, numbers, split
from pymdam.common.arguments import Flag
from pymdam.errors import OptionError
from pymdam.specification import OPTIONS, Form


def _by_stratum(kind: type, flag: str, text: str) -> Any:
    try:
        if "=" not in text:
            return kind(text)
        pairs = (part.rpartition("=") for part in split([text]))
        return {stratum.strip(): kind(number) for stratum, _, number in pairs}
    except ValueError:
        number, examples = (
            ("a whole number", (400, 500)) if kind is int else ("a number", (0.4, 0.5))
        )
        raise OptionError(
            f"{flag} cannot be {text!r}. Give {number}, or one for each stratum, as "
            f"north={examples[0]},south={examples[1]}."
        ) from None


def _pairs(flag: str, texts: list[str]) -> dict[str, str]:
    found = {}
    for text in split(texts):
        name, _, value = text.partition("=")
        if not (name.strip() and value.strip()) or value.startswith("="):
            raise OptionError(f"{flag} cannot be {text!r}. Give a name, then =, then its value.")
        found[name.strip()] = value.strip()
    return found


# Forms that Typer converts; those whose flags can be repeated; and how a flag's text is read.
_TYPES: dict[Form, Any] = {Form.SWITCH: bool | None, Form.COUNT: int, Form.NUMBER: float}
_TYPES |= dict.fromkeys([Form.LIST, Form.NUMBERS, Form.PAIRS, Form.PAIRS_OR_AUTO], list[str])
_READERS: dict[Form, Callable[[str, Any], Any]] = {
    Form.LIST: lambda flag, texts: split(texts),
    Form.NUMBERS: numbers,
    Form.PAIRS: _pairs,
    Form.PAIRS_OR_AUTO: lambda flag, texts: "auto" if texts == ["auto"] else _pairs(flag, texts),
    Form.COUNT_BY_STRATUM: partial(_by_stratum, int),
    Form.RATE_BY_STRATUM: partial(_by_stratum, float),
}


class JobOptions(OptionGroup):
    """Every option of the specification that has a help."""

    FLAGS: ClassVar = {
        name: Flag(one.placeholder, one.help, _TYPES.get(one.form, str), spellings=one.flags)
        for part in OPTIONS.values()
        for name, one in part.items()
        if one.help
    }


def job_settings(typed: Mapping[str, Any]) -> dict[str, Any]:
    """The flags that were given, as the keys and tables of a job file."""
    parts = {part: dict[str, Any]() for part in OPTIONS}
    for part, options in OPTIONS.items():
        for name, one in ((name, one) for name, one in options.items() if name in typed):
            read = _READERS.get(one.form, lambda flag, value: value)
            parts[part][name] = read(one.flags[-1] if one.flags else as_flag(name), typed[name])
    if replicates := parts["replicates"]:
        if not {"columns", "type"} <= replicates.keys():
            raise OptionError(
                "replicate weights need both --replicate-weights and --replicate-type."
            )
        if "," in (columns := replicates["columns"]) and "{" not in columns:
            replicates["columns"] = split([columns])
        parts["design"]["replicates"] = replicates
    return parts["job"] | {"design": parts["design"], "items": parts["items"]}
