"""Run numbered replicates anywhere, keeping each one in a checkpoint as it arrives."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping
from contextlib import closing
from functools import partial
from typing import Any

import numpy as np

from pymdam.common.checks import check_count
from pymdam.io.paths import PathLike, as_path
from pymdam.running.checkpoint import Checkpoint
from pymdam.running.parallel import Runner


def run_replicates(
    function: Callable[[Any, np.random.SeedSequence], Any],
    shared: Any,
    replicates: int,
    seed: int,
    runner: Runner,
    checkpoint: PathLike | None = None,
    label: str = "Simulating",
    definition: Mapping[str, Any] | None = None,
) -> list[Any]:
    """``function(shared, stream)`` for each replicate, in order. It must return JSON values.

    A replicate's stream depends on `seed` and its own number alone, so neither the workers nor
    an interruption change the results, and a short run is the start of a longer one.
    `definition` names what must be the same for a checkpoint to be used; by default, `shared`.
    """
    check_count("replicates", replicates)
    check_count("seed", seed, least=0)
    parts = {"seed": int(seed), **(definition or {"definition": (function, shared)})}
    file = None if checkpoint is None else Checkpoint.of(as_path(checkpoint), parts, "study")
    records = file.resume()[:replicates] if file else []
    if remaining := range(len(records), replicates):
        task = partial(_run_one, function, int(seed))
        with closing(runner.map(task, shared, remaining, label)) as lines:
            for line in lines:
                if file:
                    file.add(len(records), line)
                records.append(json.loads(line))
    return records


def _run_one(function: Callable[..., Any], seed: int, shared: Any, replicate: int) -> str:
    return json.dumps(function(shared, np.random.SeedSequence(seed, spawn_key=(replicate,))))
