"""Write docs/api.md from the docstrings: python docs/build_api.py"""

from __future__ import annotations

import inspect
import itertools
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pymdam as md

PAGE = Path(__file__).with_name("api.md")
MODULES = ("compat", "studies")
TOPICS = {
    "Imputing": "impute Design Replicates Margin Items read load from_mids demo_survey",
    "Methods": "Tilt Adj Sys Intercept HotDeck Hybrid Constrained Selection",
    "Results": "Imputation Pooled pool bootstrap",
}
_LISTS = ("Parameters", "Returns", "Attributes", "Raises")


def page() -> str:
    """The whole reference. A public name that `TOPICS` does not place comes after them."""
    public = {name: getattr(md, name) for name in md.__all__ if name != "__version__"}
    faults = {name: public.pop(name) for name in list(public) if _is_fault(public[name])}
    topics = {title: {n: public.pop(n) for n in names.split()} for title, names in TOPICS.items()}
    topics["Other"] = public
    for name in MODULES:
        module = getattr(md, name)
        topics[f"pymdam.{name}"] = {
            f"{name}.{key}": getattr(module, key) for key in getattr(module, "__all__", ())
        }
    topics = {title: entries for title, entries in topics.items() if entries}
    parts = [
        "# API reference",
        "Built from the docstrings by `python docs/build_api.py`. Every name is under `pymdam`.",
        "\n".join(f"- {title}: {', '.join(map(_link, names))}" for title, names in topics.items()),
    ]
    for title, entries in topics.items():
        parts.append(f"## {title}")
        for name, value in entries.items():
            parts += _entry(name, value, "###")
    rows = [f"| `{n}` | `{v.__base__.__name__}` | {inspect.getdoc(v)} |" for n, v in faults.items()]
    parts += [
        "## Errors and warnings",
        "\n".join(["| name | base | when |", "|---|---|---|", *rows]),
    ]
    return "\n\n".join(parts) + "\n"


def markdown(docstring: str) -> str:
    """A NumPy-style docstring as Markdown."""
    summary, *sections = re.split(r"^(\w[\w ]*)\n-{3,}\n", docstring, flags=re.MULTILINE)
    parts = [_prose(summary)]
    for title, text in zip(sections[::2], sections[1::2], strict=True):
        entries = re.findall(r"^(\S.*)\n((?: +.*\n?|\n)+)", text, flags=re.MULTILINE)
        items = [f"- `{name}`: {' '.join(words.split())}" for name, words in entries]
        parts += [f"**{title}**", "\n".join(items) if title in _LISTS and items else _prose(text)]
    return "\n\n".join(filter(None, parts)).replace("``", "`").replace("\0", "```")


def _prose(text: str) -> str:
    """Indented paragraphs and examples are code; NUL holds the place of their fences."""
    parts = []
    paragraphs = text.strip("\n").split("\n\n")
    for code, run in itertools.groupby(paragraphs, lambda one: one.startswith((" ", ">>>"))):
        joined = "\n\n".join(run)
        parts.append(
            f"\0text\n{textwrap.dedent(joined)}\n\0" if code else joined.replace("::", ":")
        )
    return "\n\n".join(parts)


def _entry(name: str, value: Any, heading: str) -> Iterator[str]:
    yield f"{heading} {name}"
    if callable(value) and name not in ("Imputation", "Pooled"):
        call = textwrap.fill(_call(name, value), 96, subsequent_indent="    ")
        yield f"```text\n{call}\n```"
    if docstring := inspect.getdoc(value):
        yield markdown(docstring)
    if inspect.isclass(value) and name not in TOPICS["Methods"].split():
        members = {key: one for base in value.__mro__[:-1] for key, one in vars(base).items()}
        for key, member in members.items():
            shown = inspect.isfunction(member) or isinstance(member, property)
            if shown and not key.startswith("_") and name not in TOPICS["Imputing"].split():
                yield from _entry(f"{name}.{key}", getattr(value, key), "####")


def _call(name: str, function: Any) -> str:
    """The signature without annotations, whose text differs between versions of Python."""
    parameters = inspect.signature(function).parameters.values()
    plain = [one.replace(annotation=one.empty) for one in parameters if one.name != "self"]
    return f"{name.rpartition('.')[2]}{inspect.Signature(plain)}"


def _is_fault(value: Any) -> bool:
    return inspect.isclass(value) and issubclass(value, Exception)


def _link(name: str) -> str:
    return f"[`{name.rpartition('.')[2]}`](#{name.lower().replace('.', '')})"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
