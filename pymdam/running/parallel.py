"""Run one function over many tasks: here, on local processes, or on an executor."""

from __future__ import annotations

import functools
import math
import sys
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import AbstractContextManager, closing, contextmanager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, TypeVar

from pymdam.common.checks import check_count, check_switch
from pymdam.errors import OptionError

if TYPE_CHECKING:
    from threadpoolctl import ThreadpoolController

    from pymdam.running.checkpoint import Checkpoint

Shared = TypeVar("Shared")
Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

_BATCHES = 16
_MANY_STEPS = 40


@dataclass(frozen=True)
class Runner:
    """Where tasks run, whether a progress bar shows, and where outcomes are kept.

    A task's outcome must depend only on the task and the shared data. BLAS runs on one
    thread everywhere, so that sums are rounded alike for any number of workers.
    """

    jobs: int = 1
    executor: Executor | None = None
    progress: bool | None = False
    checkpoint: Checkpoint | None = None

    def __post_init__(self) -> None:
        check_switch("progress", self.progress, optional=True)
        if self.jobs != -1:
            check_count("jobs (or -1 for every core)", self.jobs)
        if self.executor is not None and not hasattr(self.executor, "submit"):
            raise OptionError(
                f"executor must be a concurrent.futures.Executor or a Dask client, not "
                f"{self.executor!r}. For local processes, use jobs."
            )

    def requiring(self, parts: Mapping[str, Any]) -> Runner:
        """With more that must be the same for the checkpoint to be used."""
        return replace(self, checkpoint=self.checkpoint and self.checkpoint.requiring(parts))

    def map(
        self,
        function: Callable[[Shared, Task], Outcome],
        shared: Shared,
        tasks: Sequence[Task],
        label: str,
    ) -> Generator[Outcome, None, None]:
        """Yield `function(shared, task)` in the order of `tasks`, as they finish."""
        done = self.checkpoint.outcomes()[: len(tasks)] if self.checkpoint else []
        first = len(done)
        while done:
            yield done.pop(0)
        with (
            closing(self._outcomes(function, shared, tasks[first:])) as outcomes,
            progress_bar(label, len(tasks), self.progress, first) as advance,
        ):
            for number, outcome in enumerate(outcomes, first):
                if self.checkpoint:
                    self.checkpoint.keep(number, outcome)
                yield outcome
                advance(1)

    def _outcomes(
        self, function: Callable[..., Outcome], shared: Any, tasks: Sequence[Any]
    ) -> Generator[Outcome, None, None]:
        if self.executor is not None:
            yield from _on_executor(self.executor, function, shared, tasks)
        elif self.jobs != 1 and len(tasks) > 1:
            from pymdam.running.workers import on_processes

            yield from on_processes(
                self.jobs, functools.partial(_run_batch, function), shared, tasks
            )
        else:
            for task in tasks:
                yield from _run_batch(function, shared, [task])


def one_thread() -> AbstractContextManager[Any]:
    """Hold BLAS to one thread: the matrices are small, and workers would oversubscribe."""
    return _controller("scipy.linalg" in sys.modules).limit(limits=1, user_api="blas")


@functools.cache
def _controller(scipy_loaded: bool) -> ThreadpoolController:
    """Finding the libraries is slow, so look again only once SciPy has brought its own."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def progress_bar(
    label: str, total: int, show: bool | None, done: int = 0
) -> Iterator[Callable[[int], None]]:
    """A bar with the time left on standard error, and the function that advances it.

    With `show` left as None, it appears in a terminal or a notebook.
    """
    if show is None:
        show = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not show:
        yield lambda steps: None
        return
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True, force_jupyter=False)
    with Progress(
        console=console,
        transient=console.is_terminal,
        redirect_stdout=False,
        speed_estimate_period=math.inf,  # rich's 30 s would give no time left for longer tasks
    ) as bar:
        task = bar.add_task(label, total=total, completed=done)
        bar.advance(task, 0)
        yield lambda steps: bar.advance(task, steps)


def with_progress(steps: Sequence[Task], label: str, show: bool | None) -> Iterator[Task]:
    """Each of `steps`, which are quick: only many of them get a bar."""
    with progress_bar(label, len(steps), len(steps) >= _MANY_STEPS and show) as advance:
        for step in steps:
            yield step
            advance(1)


def _run_batch(
    function: Callable[..., Outcome], shared: Any, tasks: Sequence[Any]
) -> list[Outcome]:
    with one_thread():
        return [function(shared, task) for task in tasks]


def _identity(shared: Shared) -> Shared:
    return shared


def _on_executor(
    executor: Any, function: Callable[..., Outcome], shared: Any, tasks: Sequence[Any]
) -> Iterator[Outcome]:
    """Dask gets the shared data once a worker; any other executor, once a batch."""
    client = getattr(executor, "_client", executor)
    if hasattr(client, "scatter"):
        # A task, not scattered data: Dask can then rebuild it if its only holder dies.
        # Arguments go inside partials, where Dask does not search them for its own keys.
        held = client.submit(functools.partial(_identity, shared), pure=False)
        calls = [functools.partial(_run_batch, function, tasks=[task]) for task in tasks]
        futures = [client.submit(call, held, pure=False) for call in calls]
    else:
        size = math.ceil(len(tasks) / _BATCHES) or 1
        batches = [tasks[start : start + size] for start in range(0, len(tasks), size)]
        futures = [executor.submit(_run_batch, function, shared, batch) for batch in batches]
    try:
        while futures:
            yield from futures.pop(0).result()
    finally:
        for future in futures:
            future.cancel()
