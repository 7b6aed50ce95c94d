"""pymdam beside its peers, as a Markdown table.

python -m benchmarks.run [SECTION ...]      # A B C D mice estimates start-up
"""

from __future__ import annotations

import functools
import json
import math
import os
import signal
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.peers import PEERS

ROOT = Path(__file__).parents[1]
ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
SMALL, LARGE = "C, 100,000 rows", "C, 1,000,000 rows"
PATIENCE = 60
Row = tuple[str, str, str, str]


def _run(command: list[str], cores: int = 1, timeout: float | None = None) -> str:
    def pin() -> None:
        if hasattr(os, "sched_setaffinity"):
            os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[-cores:])

    options = {"cwd": ROOT, "env": os.environ | ONE_THREAD, "text": True, "start_new_session": True}
    with subprocess.Popen(
        [sys.executable, *command], stdout=subprocess.PIPE, preexec_fn=pin, **options
    ) as child:
        try:
            output = child.communicate(timeout=timeout)[0]
        except BaseException:
            os.killpg(child.pid, signal.SIGKILL)  # with any R that it started
            raise
    if child.returncode:
        raise subprocess.CalledProcessError(child.returncode, command)
    return output


@functools.cache
def measure(
    kind: str, workload: str, timeout: float | None = None, **options: object
) -> dict[str, float]:
    request = json.dumps({"kind": kind, "workload": workload, **options})
    command = ["-W", "ignore", "-m", "benchmarks.measures", request]
    return json.loads(_run(command, options.get("jobs", 1), timeout).splitlines()[-1])


def _seconds(value: float) -> str:
    return f"{value:,.{max(0, 2 - math.floor(math.log10(value)))}f} s"


def _faster(what: str, ours: float, theirs: float, over: str = "") -> Row:
    return what, _seconds(ours), over + _seconds(theirs), f"{over}{theirs / ours:,.1f}× faster"


def against_peers(workload: str, names: list[str], scaled: bool = False) -> Iterator[Row]:
    ours = measure("ours", workload)["seconds"]
    for name in names:
        what = f"{workload}, against {name}{' (one sweep, scaled)' if scaled else ''}"
        try:
            options = {"sweeps": 1, "timeout": PATIENCE} if scaled else {}
            yield _faster(what, ours, measure("peer", workload, name=name, **options)["seconds"])
        except subprocess.TimeoutExpired:  # 25 sweeps in all; 10 s of the wait was start-up
            yield _faster(what, ours, 25 * (PATIENCE - 10), "over ")
        except subprocess.CalledProcessError:
            yield what, _seconds(ours), "failed", ""


def section_a() -> Iterator[Row]:
    yield from against_peers("A", list(PEERS))
    plain = measure("ours", "A", weighted=False)["seconds"]
    for name in ("R mice", "scikit-learn"):
        theirs = measure("peer", "A", name=name)["seconds"]
        yield _faster(f"A, `weighted=False`, against {name}", plain, theirs)
    ours, floor = measure("ours", "A")["seconds"], measure("floor", "A")
    counts = ", ".join(f"{floor[kind] / 1e6:.2g} million {kind}" for kind in list(floor)[:-1])
    ratio = f"{ours / floor['seconds']:.1f}× the floor"
    yield f"A, against its floor ({counts})", _seconds(ours), _seconds(floor["seconds"]), ratio


def section_c() -> Iterator[Row]:
    yield from against_peers(SMALL, list(PEERS), scaled=True)
    small, large, many = (
        measure("ours", SMALL),
        measure("ours", LARGE),
        measure("ours", SMALL, m=100),
    )
    growth = f"{large['seconds'] / small['seconds']:.1f}× the time"
    yield (
        f"{LARGE}, against 100,000",
        _seconds(large["seconds"]),
        _seconds(small["seconds"]),
        growth,
    )
    yield f"{LARGE}, peak memory of the process", f"{large['peak'] / 1e9:.2f} GB", "", ""
    peak, held = (many[kind] - small[kind] for kind in ("peak", "held"))
    what = f"{SMALL}, m from 5 to 100: growth of the peak, against the cells and donors added"
    yield what, f"{peak / 1e6:.0f} MB", f"{held / 1e6:.0f} MB", f"{peak / held:.2f}×"


def section_mice() -> Iterator[Row]:
    for workload in "AB":
        ours = measure("ours", workload, engine="mice")["seconds"]
        bare = measure("peer", workload, name="R mice")["seconds"]
        what = f"{workload}, mice engine, against bare mice"
        yield what, _seconds(ours), _seconds(bare), f"{ours / bare:.2f}× the time"
    two = measure("ours", "B", engine="mice", jobs=2)["seconds"]
    yield _faster("B, mice engine on two processes, against one", two, ours)


def section_estimates() -> Iterator[Row]:
    found = measure("estimates", "A")
    yield _faster(
        "A, 26 pooled estimates, against survey with mitools", found["seconds"], found["peer"]
    )


def section_start_up() -> Iterator[Row]:
    commands = {
        "`import pandas`": ["-c", "import pandas"],
        "`import pymdam`": ["-c", "import pymdam"],
        "`from pymdam import impute`": ["-c", "from pymdam import impute"],
        "`pymdam --help`": ["-m", "pymdam", "--help"],
    }
    times: dict[str, list[float]] = {name: [] for name in commands}
    for name, command in 9 * list(commands.items()):
        start = time.perf_counter()
        _run(command)
        times[name].append(time.perf_counter() - start)
    (peer, theirs), *others = ((name, statistics.median(own)) for name, own in times.items())
    for name, ours in others:
        yield (
            f"{name}, against {peer}",
            _seconds(ours),
            _seconds(theirs),
            f"{ours / theirs:.2f}× the time",
        )


SECTIONS = {
    "A": section_a,
    "B": lambda: against_peers("B", ["R mice", "scikit-learn", "statsmodels"]),
    "C": section_c,
    "D": lambda: against_peers("D", list(PEERS), scaled=True),
    "mice": section_mice,
    "estimates": section_estimates,
    "start-up": section_start_up,
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(SECTIONS):
        raise SystemExit(
            f"There is no section {unknown.pop()!r}. Choose from {', '.join(SECTIONS)}."
        )
    print("| What | pymdam | Against | Ratio |\n|---|--:|--:|--:|")
    for section in sys.argv[1:] or SECTIONS:
        for row in SECTIONS[section]():
            print("|", " | ".join(row), "|", flush=True)
