"""Local worker processes, which end with their parent and leave nothing behind."""

from __future__ import annotations

import os
import shutil
import signal
import sys
import tempfile
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pymdam.errors import WorkerError

_WATCH_SECONDS = 0.5
_shared: Any = None


def on_processes(
    jobs: int, run_batch: Callable[[Any, list[Any]], list[Any]], shared: Any, tasks: Sequence[Any]
) -> Iterator[Any]:
    """joblib's workers are fresh interpreters: forking one that has embedded R can hang.

    Their temporary files, R's among them, go into one folder that is removed at the end.
    """
    from joblib import cpu_count
    from joblib.externals.loky import ProcessPoolExecutor

    count = min(cpu_count() if jobs == -1 else jobs, len(tasks))
    with tempfile.TemporaryDirectory(prefix="pymdam-", ignore_cleanup_errors=True) as folder:
        pool = ProcessPoolExecutor(
            count,
            initializer=_begin,
            initargs=(shared, os.getpid(), folder),
            env=_environment() | {"TMPDIR": folder},
        )
        # loky trips over tasks that are still waiting when it is stopped, so few are let wait.
        ahead, futures = 2 * count, deque[Future[Any]]()
        try:
            with _deaf_children():
                futures.extend(pool.submit(_run, run_batch, task) for task in tasks[:ahead])
            for number in range(ahead, len(tasks) + ahead):
                outcome = futures.popleft().result()
                futures.extend(pool.submit(_run, run_batch, t) for t in tasks[number : number + 1])
                yield outcome
        except BrokenExecutor as error:
            if type(error).__name__ != "TerminatedWorkerError":
                raise
            raise WorkerError(
                "a worker process was killed, most often for want of memory. Use fewer jobs, and "
                "give a checkpoint to keep the work that is done."
            ) from None
        finally:
            with _quiet_pool():
                pool.shutdown(kill_workers=True)


def _begin(shared: Any, parent: int, folder: str) -> None:
    global _shared
    _shared = shared
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with, args=(parent, folder), daemon=True).start()


def _run(run_batch: Callable[[Any, list[Any]], list[Any]], task: Any) -> Any:
    return run_batch(_shared, [task])[0]


def _end_with(parent: int, folder: str) -> None:
    while sys.platform == "win32" or os.getppid() == parent:
        time.sleep(_WATCH_SECONDS)
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(1)


@contextmanager
def _deaf_children() -> Iterator[None]:
    """Processes started here never see Ctrl-C, even while they load. Their parent stops them."""
    if sys.platform == "win32":
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # starting it later would lift the mask
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def _quiet_pool() -> Iterator[None]:
    """The pool's own thread may fail on a task that it has just dropped. That is no news."""
    before = threading.excepthook

    def report(failure: threading.ExceptHookArgs) -> None:
        if type(failure.thread).__name__ != "_ExecutorManagerThread":
            before(failure)

    threading.excepthook = report
    try:
        yield
    finally:
        threading.excepthook = before


def _environment() -> dict[str, str]:
    """One thread each, and the library path that this process began with.

    If the user has started rpy2, the path has R's folders, which may hold another libpython.
    """
    settings = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    if "rpy2" in sys.modules and (launch := Path("/proc/self/environ")).exists():
        entries = (os.fsdecode(entry).partition("=") for entry in launch.read_bytes().split(b"\0"))
        original = {name: value for name, _, value in entries}
        settings["LD_LIBRARY_PATH"] = original.get("LD_LIBRARY_PATH", "")
    return settings
