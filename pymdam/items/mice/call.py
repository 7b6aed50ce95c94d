"""One call of R's ``mice()``, and its logged events in the caller's names."""

from __future__ import annotations

import functools
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymdam.common.arrays import Floats
from pymdam.common.events import Log
from pymdam.errors import MethodWarning
from pymdam.items.mice.arguments import MiceMethod
from pymdam.rbridge import embedded
from pymdam.survey.columns import Column

# What R calls column 3, and its indicator for code 2: v3_ and v3_00002.
_ALIAS = re.compile(r"v(\d+)_(\d{5})?")


@dataclass(frozen=True)
class MiceBlock:
    """Impute the column at position `column` from those at `predictors`, with any `weights`."""

    column: int
    predictors: Sequence[int]
    method: MiceMethod
    weights: Floats | None = None


@dataclass(frozen=True, eq=False)
class MiceRun:
    """`values` has a column for each of `columns`, encoded, with NaN where missing."""

    columns: Sequence[Column]
    values: Floats
    blocks: Sequence[MiceBlock]
    iterations: int
    arguments: Mapping[str, Any]

    def run(self, rng: np.random.Generator, log: Log) -> list[dict[str, Floats]]:
        """For each block, the imputed "values", and their "means" and "variances" by iteration.

        R is not probed here: the process that made the run has done that for its workers.
        """
        blocks = [
            {
                "column": block.column + 1,
                "predictors": np.array(block.predictors, dtype=int) + 1,
                "method": block.method.name,
                "arguments": block.method.arguments,
                "weights": block.weights,
            }
            for block in self.blocks
        ]
        arguments = {
            "values": self.values,
            "categorical": np.array([column.categorical for column in self.columns]),
            "visits": blocks,
            "iterations": self.iterations,
            "seed": rng.integers(2**31),
            "arguments": self.arguments,
        }
        with _threads_of_r().limit(limits=1, user_api="blas"):
            outcome = embedded.run("mice", "run_mice", arguments)
        for alias, text in dict.fromkeys(zip(*outcome["logged"].values(), strict=True)):
            self._note(alias, " ".join(text.split()), log)
        for failure in outcome["failures"]:
            self._warn(**{key: value[0] for key, value in failure.items()}, log=log)
        return outcome["chains"]

    def _note(self, alias: str, text: str, log: Log) -> None:
        name = self.columns[int(alias.strip("v_")) - 1].name
        if _ALIAS.match(text):
            text = f"left out {self._spelled(text)} as constant or collinear"
        else:
            text = f"logged: {text.rstrip('.')}"
        log.note("items", "mice event", f"In the model for {name!r}, mice {text}.", name)

    def _warn(self, column: int, method: str, then: str, reason: str, log: Log) -> None:
        name, reason = self.columns[column - 1].name, self._spelled(" ".join(reason.split()))
        message = f"mice's {method!r} failed for {name!r} ({reason}), so {then!r} stood in."
        log.warn("items", "method replaced", message, name, MethodWarning)

    def _spelled(self, text: str) -> str:
        def spell(found: re.Match[str]) -> str:
            column = self.columns[int(found[1]) - 1]
            return repr(column.name) + (
                f" = {column.level_name(int(found[2]))}" if found[2] else ""
            )

        return _ALIAS.sub(spell, text)


@functools.cache
def _threads_of_r() -> Any:
    """R brings its own BLAS, which must round alike for any number of workers."""
    from threadpoolctl import ThreadpoolController

    embedded.start()
    return ThreadpoolController()
