"""The studies that `pymdam replicate` knows."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from types import ModuleType

from pymdam.common.checks import check_choice
from pymdam.studies.published.replication import CannotRun, Report, Settings

# Each module has a docstring whose first line is its title, METHODS (the names that may be
# chosen), and PARTS: {name: function from Settings to Report}.
STUDIES = {
    "xu-reiter-2026": "xu_reiter",
    "yang-reiter-2025": "yang_reiter",
    "akande-reiter-2022": "akande_reiter",
    "akande-et-al-2021": "akande_et_al",
    "coverage": "coverage",
}


def study_module(name: str) -> ModuleType:
    """The module that defines a study."""
    check_choice("the study", name, STUDIES)
    return import_module(f"pymdam.studies.published.{STUDIES[name]}")


def study_title(name: str) -> str:
    """One line that says what a study is."""
    return str(study_module(name).__doc__).splitlines()[0]


def run_parts(
    name: str, settings: Settings, parts: Sequence[str] = (), checkpoints: Path | None = None
) -> Iterator[tuple[str, Report | CannotRun]]:
    """Each part's report as it is ready, or the reason why it cannot run.

    That reason is raised instead if the part was asked for by name.
    """
    module = study_module(name)
    for part in parts:
        check_choice(f"a part of {name}", part, module.PARTS)
    for method in settings.methods:
        check_choice(f"a method of {name}", method, module.METHODS)
    for part in dict.fromkeys(parts or module.PARTS):
        checkpoint = checkpoints and checkpoints / f"{name}-{part}.jsonl"
        try:
            yield part, module.PARTS[part](replace(settings, checkpoint=checkpoint))
        except CannotRun as reason:
            if parts:
                raise
            yield part, reason
