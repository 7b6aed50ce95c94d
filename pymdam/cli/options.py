"""Arguments that several commands share, and the text forms of their values."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pymdam.io.atomic import protect

if TYPE_CHECKING:
    from pymdam.imputation import Imputation

ResultArgument = Annotated[
    Path, typer.Argument(metavar="RESULT", help="A result saved by 'impute' or 'run' (.mdam).")
]


def open_result(path: Path) -> Imputation:
    """Load a saved result, and protect its file from being replaced."""
    from pymdam.imputation import load

    imputation = load(path)
    protect(path)
    return imputation
