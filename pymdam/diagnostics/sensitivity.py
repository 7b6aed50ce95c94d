"""How an estimate moves when an assumption that the data cannot check is changed."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pymdam.common.events import Log, warn
from pymdam.diagnostics.assumptions import Assumption, KnownAmount, MarginShare, NonrespondentValues
from pymdam.diagnostics.labels import SWEEP_COLUMNS
from pymdam.errors import (
    MarginError,
    MarginWarning,
    MethodWarning,
    OptionError,
    did_you_mean,
    listing,
)
from pymdam.inference.pooling.result import Pooled
from pymdam.survey.columns import Column
from pymdam.survey.result import Result


def sensitivity_table(
    result: Result,
    estimate: Callable[[Result], Pooled],
    variable: Hashable,
    shifts: Any,
    level: object,
    group: object,
) -> pd.DataFrame:
    """The tidy `estimate` for each shift, after the columns varied, shift and assumed."""
    assumption = _assumption(result, variable, level, group)
    steps = _default_shifts(assumption.reach()) if shifts is None else _checked(shifts)
    original = estimate(result)
    unshifted = original.tidy(labels=True)
    if taken := [name for name in SWEEP_COLUMNS if name in unshifted.columns]:
        raise OptionError(
            f"the estimate is by {taken[0]!r}, as a column of this table is. Rename it."
        )
    known, parts = {event.message for event in result.events}, []
    for shift in steps:
        log = Log()
        try:
            altered = assumption.shifted(shift, log) if shift else result
        except MarginError as error:
            if shifts is not None:
                raise MarginError(f"with a shift of {shift:g}, {error}") from None
            warn(f"The shift of {shift:g} is left out: {error}", MarginWarning)
            continue
        for event in log.events:
            if event.warning and event.message not in known:
                warn(f"With a shift of {shift:g}: {event.message}", MethodWarning)
        table = estimate(altered).tidy(labels=True) if shift else unshifted
        figures = assumption.name, shift, assumption.value(altered)
        keys = pd.DataFrame(dict(zip(SWEEP_COLUMNS, figures, strict=True)), index=table.index)
        parts.append(pd.concat([keys, table], axis=1))
    if len(parts) > 1 and all(part["estimate"].equals(unshifted["estimate"]) for part in parts):
        reason = (
            f"the method {result.method!r} and the estimate did not use that margin"
            if isinstance(assumption, MarginShare)
            else "a shift changes that variable alone, and those derived from it"
        )
        warn(f"No shift of {variable!r} moved the estimate: {reason}.", MethodWarning)
    table = pd.concat(parts, ignore_index=True)
    table.attrs["title"] = original.title
    return table


def _assumption(result: Result, variable: Hashable, level: object, group: object) -> Assumption:
    survey = result.survey
    column = survey.column(variable)
    targets = [target for target in survey.targets if column.name in target.variables]
    code = _level(column, level)
    if group is not None:
        if len(targets) != 1 or (by := targets[0].by) is None:
            raise OptionError(
                f"group needs a variable with one margin, which is by group, and {column.name!r} "
                "has not. Leave group out."
            )
        return MarginShare(result, column, code, _code(by, group, "group"))
    if targets:
        return MarginShare(result, column, code)
    if any(column.name in amount.variables for amount in survey.amounts):
        return KnownAmount(result, column, None)
    if column.name not in survey.positions:
        raise OptionError(
            f"{column.name!r} was not imputed and has no margin, so nothing is assumed about it. "
            f"Name one of {listing(survey.variables)}."
        )
    if str(column.name) in (result.settings["items"]["derived"] or ()):
        raise OptionError(f"{column.name!r} is derived. Shift a variable that it is derived from.")
    assumption = NonrespondentValues(result, column, code)
    if math.isnan(assumption.value(result)):
        raise OptionError(
            f"{column.name!r} has no margin, and no unit nonrespondent has a value for it, so "
            "there is nothing to shift."
        )
    return assumption


def _level(column: Column, level: object) -> int | None:
    if not column.categorical:
        if level is not None:
            raise OptionError(f"{column.name!r} is numeric, so it has no levels. Leave level out.")
        return None
    if len(column.levels) < 2:
        raise OptionError(f"{column.name!r} has only one level, whose share cannot be shifted.")
    if level is not None:
        return _code(column, level, "level")
    if len(column.levels) > 2:
        raise OptionError(
            f"{column.name!r} has the levels {listing(column.levels)}. Say with level whose "
            "share to shift."
        )
    return 1


def _code(column: Column, given: object, role: str) -> int:
    if (code := column.code(given)) is None:
        raise OptionError(
            f"{column.name!r} has no {role} {given!r}. It has {listing(column.levels)}."
            + did_you_mean(given, [*column.levels, *filter(None, column.labels)])
        )
    return code


def _default_shifts(reach: float) -> list[float]:
    """Two steps each way, of one significant digit, that stay within `reach`."""
    if not reach > 0:
        raise OptionError("there is no natural size for a shift here. Give shifts.")
    digits = -math.floor(math.log10(reach / 2))
    step = math.floor(reach / 2 * 10**digits + 1e-9)
    return [round(step * k * 10.0**-digits, digits) for k in (-2, -1, 0, 1, 2)]


def _checked(shifts: Any) -> list[float]:
    given = list(shifts) if isinstance(shifts, Iterable) else [shifts]
    if not given or not all(isinstance(one, Real) and math.isfinite(one) for one in given):
        raise OptionError(f"shifts must be numbers, such as [-0.02, 0.02], not {shifts!r:.80}.")
    # Rounding turns the 1e-17 in the middle of a numpy.arange into the 0 that was meant.
    return sorted({0.0, *(float(f"{one:.12g}") for one in np.round(given, 14))})
