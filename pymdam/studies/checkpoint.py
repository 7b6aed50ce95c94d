"""Run numbered replicates anywhere, keeping each one in a checkpoint as it arrives."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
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
    definition: Mapping[str, Any] | None = None,
) -> list[Any]:
    """``function(shared, stream)`` for each replicate, in order.

    A replicate's stream depends on `seed` and its own number alone, so neither the workers nor
    an interruption change the results, and a short run is the start of a longer one.
    `definition` names what must be the same for a checkpoint to be used; by default, `shared`.
    """
    check_count("replicates", replicates)
    check_count("seed", seed, least=0)
    parts = {"seed": int(seed), **(definition or {"definition": (function, shared)})}
    if checkpoint is not None:
        runner = replace(runner, checkpoint=Checkpoint.of(as_path(checkpoint), parts, "study"))
    streams = [np.random.SeedSequence(int(seed), spawn_key=(n,)) for n in range(replicates)]
    return list(runner.map(function, shared, streams, "Simulating"))
