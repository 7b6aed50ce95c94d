"""The command line. Each command is the function of that name in the module of that name.

A command's module imports nothing heavy until it runs, so that ``--help`` is quick.
"""

from __future__ import annotations

import errno
import io
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import Annotated, Any

import typer

from pymdam.cli.options import with_groups
from pymdam.cli.output import say
from pymdam.errors import PymdamError, PymdamWarning
from pymdam.io.paths import DISK_FULL, own_inputs
from pymdam.version import __version__

COMMANDS = (
    "demo",
    "inspect",
    "init",
    "run",
    "impute",
    "estimate",
    "export",
    "report",
    "crosscheck",
    "replicate",
    "doctor",
)
_FAILED, _BAD_INPUT, _INTERRUPTED = 1, 2, 130


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"pymdam {__version__}")
        raise typer.Exit


def _overview(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", callback=_print_version, is_eager=True),
    ] = False,
) -> None:
    """Multiple imputation of survey nonresponse using known population margins.

    \b
    Examples:
      pymdam demo
      pymdam inspect survey.sav
      pymdam init survey.sav > job.toml
      pymdam run job.toml
      pymdam estimate result.mdam --mean voted --by educ

    'pymdam COMMAND --help' explains a command.
    """


def application() -> typer.Typer:
    """Every command, under one name."""
    app = typer.Typer(
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback()(_overview)
    for name in COMMANDS:
        app.command(name)(with_groups(getattr(import_module(f"pymdam.cli.{name}"), name)))
    return app


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status: 2 for bad input, 130 after Ctrl-C."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        with _plain_warnings(), _interruptible(), own_inputs():
            status = _exit_status(arguments or ["--help"])
        sys.stdout.flush()
    except PymdamError as error:
        say(f"Error: {error}")
        return _BAD_INPUT
    except MemoryError:
        say("Error: out of memory. Use fewer variables, imputations or jobs.")
        return _FAILED
    except KeyboardInterrupt:
        status = _INTERRUPTED
    except OSError as error:
        if not isinstance(error, BrokenPipeError):
            place = (
                f"cannot use {error.filename!r}" if error.filename else "cannot write the output"
            )
            full = error.errno in (errno.ENOSPC, errno.EDQUOT)
            reason = DISK_FULL if full else error.strerror or error
            say(f"Error: {place}: {reason}.")
        # Python flushes standard output once more on exit, and would complain again.
        try:
            sys.stdout.flush()
        except OSError:
            with suppress(OSError):
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _FAILED
    if status == _INTERRUPTED:
        say("Interrupted.")
    return status


def _exit_status(arguments: list[str]) -> int:
    try:
        application()(arguments, prog_name="pymdam")
    except SystemExit as stop:
        return stop.code if isinstance(stop.code, int) else int(stop.code is not None)
    return 0


@contextmanager
def _plain_warnings() -> Iterator[None]:
    def show(message: Warning | str, *where: Any, **more: Any) -> None:
        say(f"Warning: {message}")

    with warnings.catch_warnings():
        warnings.simplefilter("default", PymdamWarning)
        warnings.showwarning = show
        yield


@contextmanager
def _interruptible() -> Iterator[None]:
    """Unwind on Ctrl-C or a request to terminate, so that temporary files and workers go.

    Compiled code can turn the interruption into another error, which is turned back here.
    """
    received = []

    def interrupt(number: int, frame: Any) -> None:
        received.append(number)
        raise KeyboardInterrupt

    in_main_thread = threading.current_thread() is threading.main_thread()
    stops = [signal.SIGINT, signal.SIGTERM] if in_main_thread else []
    heeded = [stop for stop in stops if signal.getsignal(stop) not in (signal.SIG_IGN, None)]
    before = {stop: signal.signal(stop, interrupt) for stop in heeded}
    try:
        yield
    except Exception:
        if received:
            raise KeyboardInterrupt from None
        raise
    finally:
        for stop, handler in before.items():
            signal.signal(stop, handler)
