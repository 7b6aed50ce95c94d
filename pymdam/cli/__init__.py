"""The command line. Each command is the function of that name in the module of that name.

A command's module imports nothing heavy until it runs, so that ``--help`` is quick.
"""

from __future__ import annotations

import io
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from importlib.util import find_spec
from typing import Annotated, Any

import typer

from pymdam.cli.output import say
from pymdam.errors import PymdamError, PymdamWarning
from pymdam.io.atomic import own_inputs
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
_BAD_INPUT, _INTERRUPTED, _CLOSED_PIPE = 2, 130, 141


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
        if find_spec(f"pymdam.cli.{name}"):
            app.command(name)(getattr(import_module(f"pymdam.cli.{name}"), name))
    return app


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status: 2 for bad input, 130 after Ctrl-C."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        with _plain_warnings(), _unwinding_on_terminate(), own_inputs():
            status = _exit_status(arguments or ["--help"])
        sys.stdout.flush()
    except PymdamError as error:
        say(f"Error: {error}")
        return _BAD_INPUT
    except MemoryError:
        say("Error: out of memory. Use fewer variables, imputations or jobs.")
        return 1
    except KeyboardInterrupt:
        status = _INTERRUPTED
    except BrokenPipeError:
        # Python flushes standard output once more on exit, and would complain again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _CLOSED_PIPE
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
def _unwinding_on_terminate() -> Iterator[None]:
    """Treat a request to terminate as Ctrl-C, so that temporary files and workers are removed."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)
