"""`pymdam doctor`."""

from __future__ import annotations

from typing import Annotated

import typer

from pymdam.cli.output import show


def doctor(
    strict: Annotated[
        bool, typer.Option("--strict", help="Exit with status 1 unless R and its packages work.")
    ] = False,
) -> None:
    """Check Python, R, rpy2, mice and survey, and print the fix for what does not work.

    R is optional: without it, items are imputed by the native engine.

    \b
    Examples:
      pymdam doctor
      pymdam doctor --strict
    """
    from pymdam.rbridge.checkup import examine
    from pymdam.rbridge.probe import probe

    findings = examine()
    for one in findings:
        show(f"{one.part:<11}{one.version or '-':<12}{one.state:<15}{one.detail}".rstrip())
    if fixes := [one.fix for one in findings if one.fix]:
        show("\nTo fix:")
        for fix in fixes:
            show(f"- {fix}")
    if probe().problem() is None:
        show('\nitems="auto" uses mice in R.')
    else:
        show('\nitems="auto" uses the native engine, which needs no R.')
    if strict and any(one.failed for one in findings):
        raise typer.Exit(1)
