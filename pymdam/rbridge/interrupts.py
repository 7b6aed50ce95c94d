"""Let Ctrl-C stop R.

While R runs, Python's signal handlers run only inside rpy2's callbacks, which swallow whatever
they raise. So the exception is held, R is told to stop, and it is raised once R has returned.
"""

from __future__ import annotations

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def keeping_handlers() -> Iterator[dict[Any, Any]]:
    """Yield the signal handlers that this thread can replace, and put them back afterwards."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    stops = [signal.SIGINT, signal.SIGTERM] if in_main_thread else []
    handlers = {stop: handler for stop in stops if callable(handler := signal.getsignal(stop))}
    try:
        yield handlers
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)


@contextmanager
def interruptible(library: Any) -> Iterator[None]:
    """Around a call into R, whose C `library` has the flag that asks it to stop."""
    flag = "R_interrupts_pending" if hasattr(library, "R_interrupts_pending") else "UserBreak"
    raised: list[BaseException] = []

    def handle(number: int, frame: Any) -> None:
        try:
            handlers[number](number, frame)
        except BaseException as error:
            raised.append(error)
            setattr(library, flag, 1)

    try:
        with keeping_handlers() as handlers:
            for number in handlers:
                signal.signal(number, handle)
            yield
    finally:
        if raised:
            setattr(library, flag, 0)
            raise raised[0] from None
