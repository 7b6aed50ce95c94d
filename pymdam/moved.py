"""Modules that a release had at another path. Importing the old path gives the new module."""

from __future__ import annotations

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED = {
    **{
        f"pymdam.{name}": f"pymdam.common.{name}"
        for name in ("arguments", "arrays", "checks", "events", "formatting", "limits")
    },
    **{
        f"pymdam.{name}": f"pymdam.running.{name}"
        for name in ("checkpoint", "fingerprint", "parallel", "workers")
    },
    "pymdam.bayes.comparison": "pymdam.diagnostics.compare",
    "pymdam.demo": "pymdam.survey.demo",
    "pymdam.inference.pooled": "pymdam.inference.pooling.result",
    "pymdam.io.reading": "pymdam.io.read.api",
    "pymdam.studies.akande_cps": "pymdam.studies.published.akande_cps",
    "pymdam.studies.akande_et_al": "pymdam.studies.published.akande_et_al",
    "pymdam.studies.akande_reiter": "pymdam.studies.published.akande_reiter",
    "pymdam.studies.coverage": "pymdam.studies.published.coverage",
    "pymdam.studies.fingerprint": "pymdam.running.fingerprint",
    "pymdam.studies.xu_reiter": "pymdam.studies.published.xu_reiter",
    "pymdam.studies.yang_reiter": "pymdam.studies.published.yang_reiter",
    "pymdam.studies.yang_reiter_cps": "pymdam.studies.published.yang_reiter_cps",
    "pymdam.units.adj": "pymdam.units.sequential.adj",
    "pymdam.units.intercept": "pymdam.units.sequential.intercept",
    "pymdam.units.system": "pymdam.units.sequential.sys",
}


def released_path(module: str) -> str:
    """The path that a module had when it was released."""
    return next((old for old, new in MOVED.items() if new == module), module)


class MovedModules:
    """The finder and loader of the old paths, for ``sys.meta_path``."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(MOVED[module.__name__])
