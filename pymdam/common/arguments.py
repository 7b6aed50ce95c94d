"""The forms that the public functions' arguments may take, by the names that `help` shows.

The command line's ``--help`` reads this module, so it imports nothing heavy.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Hashable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, TypedDict, get_type_hints

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

Columns = Hashable | Sequence[Hashable]
"""A column or an expression, or a list of them."""

Names = Sequence[Hashable] | str | None
"""A column, or a list of them."""

NotApplicable = Mapping[Hashable, Any] | Sequence[Any] | bool
"""Codes, labels or ranges: by column, or for every column."""

MethodForItems = str | Mapping[str, Any] | Callable[..., "ArrayLike"]
"""A name, a name with options, or a function."""

PER = ("person", "household")


@dataclass(frozen=True)
class Flag:
    """An option as the command line takes it: by its own name, or by its `spellings`.

    `typed` is the type of its value there. A list is separated by commas, and ``bool | None``
    has a ``--no-`` form. `default` is the option's value in Python.
    """

    metavar: str | None
    help: str
    typed: Any = list[str]
    default: Any = None
    spellings: tuple[str, ...] = ()


class Shared(TypedDict, total=False):
    """The keywords that the estimators share. They share `by` too, which may be positional."""

    where: Annotated[str | None, Flag("CONDITION", "A subpopulation, as 'age >= 18'.", str)]
    calibrate: Annotated[
        bool | None,
        Flag(None, "Calibrate to the margins. Default: for the method tilt.", bool | None),
    ]
    level: Annotated[float, Flag("NUMBER", "The confidence level. Default: 0.95.", float, 0.95)]
    lonely_psu: Annotated[
        str | None, Flag("RULE", "certainty, adjust, adjust-zero or average.", str)
    ]
    df: Annotated[
        float | str | None, Flag("NUMBER", "Complete-data df; or 'design' for R's convention.", str)
    ]
    interval: Annotated[str | None, Flag("KIND", "t, logit or korn-graubard.", str)]
    calibration_bounds: Annotated[
        Sequence[float] | None, Flag("LOW,HIGH", "On calibration factors, as 0.5,2.", list[float])
    ]
    per: Annotated[str | None, Flag("UNIT", "household counts each household once.", str)]


SHARED: dict[str, Flag] = {
    name: hint.__metadata__[0] for name, hint in get_type_hints(Shared, include_extras=True).items()
}


class EstimatorOptions(Shared, total=False):
    """The keyword arguments of any estimator."""

    by: Columns
    counts: bool
    q: float | Sequence[float]
    family: str
    offset: str | None
    exponentiate: bool


class RunOptions(TypedDict, total=False):
    """The keyword arguments of `impute` that the authors' entry points leave open."""

    items: Any
    seed: int | None
    jobs: int
    executor: Executor | None
    progress: bool | None
    checkpoint: str | os.PathLike[str] | None
