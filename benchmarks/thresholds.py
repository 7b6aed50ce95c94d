"""Halve and double each numeric constant of some modules, and see whether a result changes.

python -m benchmarks.thresholds pymdam.items.plan pymdam.units.tilt.sampler

The jobs are those of `benchmarks.seeded`. Each constant is tried on the jobs that run a function
which names it, the quickest first, until one changes. A rule that no job reaches, or that changes
none, needs a test of its own or should go.
"""

from __future__ import annotations

import ast
import functools
import importlib
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any
from unittest import mock

import pymdam as md
from benchmarks.seeded import JOBS, differences, outcome

ROOT = Path(md.__file__).parents[1]


def constants(prefixes: list[str]) -> Iterator[tuple[str, str, float]]:
    """The module, name and value of each number that a module defines in capitals."""
    for path in sorted((ROOT / "pymdam").rglob("*.py")):
        module = ".".join(path.relative_to(ROOT).with_suffix("").parts)
        if not module.startswith(tuple(prefixes)) or path.stem.startswith("__"):
            continue
        lines = [one for one in ast.parse(path.read_bytes()).body if isinstance(one, ast.Assign)]
        for node in (node for line in lines for node in ast.walk(line.targets[0])):
            if isinstance(node, ast.Name) and node.id.isupper():
                value = getattr(importlib.import_module(module), node.id)
                if type(value) in (int, float):
                    yield module, node.id, value


@functools.cache
def baseline(job: str) -> tuple[float, Any, Any, set[tuple[str, str]]]:
    """A job's time, arguments and outcome, and the global names in the functions that it runs."""
    arguments, ran = JOBS[job](), set()
    start = time.process_time()
    sys.settrace(lambda frame, *_: ran.add((frame.f_globals.get("__name__"), frame.f_code)))
    try:
        found = outcome(arguments)
    finally:
        sys.settrace(None)
    names = {(module, name) for module, code in ran for name in code.co_names}
    return time.process_time() - start, arguments, found, names


def first_change(module: str, name: str, value: float, factor: float) -> str:
    """The first job that changes with the constant times `factor`, and what changes in it."""
    users = [
        one
        for key, one in list(sys.modules.items())
        if key.startswith("pymdam.") and vars(one).get(name) is value
        if key == module or f"from {module} import" in Path(one.__file__).read_text("utf-8")
    ]
    wanted = {(one.__name__, name) for one in users}
    jobs = [job for job in JOBS if wanted & baseline(job)[3]]
    with ExitStack() as stack:
        for one in users:
            stack.enter_context(mock.patch.object(one, name, type(value)(value * factor)))
        for job in sorted(jobs, key=lambda job: baseline(job)[0]):
            try:
                changed = differences(baseline(job)[2], outcome(baseline(job)[1]))
            except (md.PymdamError, ArithmeticError, LookupError, ValueError):
                changed = ["fails"]
            if changed:
                return f"{job}: {changed[0]}"
    return f"none of {len(jobs)}" if jobs else "not reached"


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for job in JOBS:
        baseline(job)
    print("| Constant | Value | Halved | Doubled |\n|---|--:|---|---|")
    for module, name, value in constants(sys.argv[1:] or ["pymdam"]):
        changes = " | ".join(first_change(module, name, value, factor) for factor in (0.5, 2))
        print(f"| {module.removeprefix('pymdam.')}.{name} | {value:g} | {changes} |", flush=True)
