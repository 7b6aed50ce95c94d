"""The table of `Imputation.crosscheck`."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pymdam.common.arrays import Floats
from pymdam.common.checks import check_choice
from pymdam.common.events import warn
from pymdam.errors import EstimateWarning, OptionError, PymdamWarning, listing
from pymdam.inference.analysis import Analysis
from pymdam.inference.catalogue import ESTIMATORS
from pymdam.inference.crosscheck.r_survey import from_r, rule_in_r
from pymdam.inference.crosscheck.samplics import from_samplics
from pymdam.inference.estimates import Estimates, SingleEstimates
from pymdam.inference.pooling.origin import Origin
from pymdam.inference.pooling.result import Pooled
from pymdam.rbridge.probe import probe

CHECKED = [name for name, listed in ESTIMATORS.items() if not listed.is_test]


class _Recorder(SingleEstimates):
    """Keeps the analysis behind the last table that it made."""

    def _analysis(self, method: str, arguments: dict[str, Any]) -> Analysis:
        self.analysis = super()._analysis(method, arguments)
        return self.analysis


def crosscheck(
    owner: Estimates, given: Sequence[Any], arguments: dict[str, Any], against: str = "r"
) -> pd.DataFrame:
    """Each of the `given` tables beside the figures of R or of samplics."""
    against = against.lower() if isinstance(against, str) else against
    check_choice("against", against, ("r", "samplics"))
    if against == "r":
        probe().require(("survey", "mitools"), "crosscheck(), unless against='samplics',")
    tables, recorder = [], _Recorder(owner.result)
    said: dict[str, None] = {}
    for pooled in _tables(owner, given, arguments):
        origin = pooled.origin if isinstance(pooled, Pooled) else None
        if not (origin and origin.statistics and origin.statistics[0].in_r):
            raise OptionError(
                f"R can check the tables of {listing(CHECKED)} and their differences, but not "
                f"this {type(pooled).__name__}. Pass, for example, imp.mean('age')."
            )
        with warnings.catch_warnings(action="ignore", category=PymdamWarning):
            if origin.repeat(recorder).terms.keys() != pooled.terms.keys():
                raise OptionError(f"the table {pooled.title!r} comes from other imputations.")
            changes, reason = _concession(recorder.analysis, against)
            if changes:
                pooled, said[reason] = origin.repeat(recorder, **changes), None
            theirs = (from_r if against == "r" else from_samplics)(origin, recorder.analysis)
        tables.append(_compare(pooled, origin, theirs, against))
    for reason in said:
        warn(reason, EstimateWarning)
    return pd.concat(tables, ignore_index=True)


def _concession(analysis: Analysis, against: str) -> tuple[dict[str, Any], str]:
    """What must change in our estimate for the other program to make it too, and why."""
    if against == "samplics":
        reason = "samplics has no variance for calibrated weights, so these are uncalibrated."
        return ({"calibrate": False} if analysis.calibrate else {}), reason
    rule = rule_in_r(analysis)
    reason = (
        f"This version of R's survey lacks the rule {analysis.lonely!r} for lonely PSUs, so the "
        f"estimates are compared under {rule!r}. Its 'adjust' changed in version 4.4-1."
    )
    return ({"lonely_psu": rule} if rule != analysis.lonely else {}), reason


def _tables(owner: Estimates, given: Sequence[Any], arguments: dict[str, Any]) -> list[Any]:
    if given and isinstance(given[0], str):
        check_choice("the estimator", given[0], CHECKED)
        return [getattr(owner, given[0])(*given[1:], **arguments)]
    if given and arguments:
        raise OptionError(f"give {listing(arguments)} to the estimator, not to crosscheck.")
    if given:
        tables = [one for part in given for one in (part if isinstance(part, list) else [part])]
        return [table(owner) if callable(table) else table for table in tables]
    columns = owner.result.survey.columns
    return [
        estimator(names, **arguments)
        for estimator, categorical in ((owner.mean, False), (owner.proportion, True))
        if (names := [column.name for column in columns if column.categorical == categorical])
    ]


def _compare(pooled: Pooled, origin: Origin, theirs: dict[str, Floats], name: str) -> pd.DataFrame:
    """`pooled` beside the "estimate" and the "se" of the program with this `name`."""
    # Where we know that a figure is 0, R has rounding error on the scale of the other one.
    estimates = _relative(pooled.estimate, theirs["estimate"], 1e-4 * pooled.se)
    exact = (pooled.se == 0) & (theirs["se"] <= 1e-9 * np.abs(pooled.estimate) + 1e-12)
    errors = np.where(exact, 0.0, _relative(pooled.se, theirs["se"], 0.0))
    tolerance = origin.statistics[0].tolerance
    return pd.DataFrame(
        {
            "estimator": origin.method.lstrip("_") + " difference" * len(origin.differences),
            "domain": [pooled.terms.domain(j) for j in range(len(pooled))],
            "term": list(pooled.terms.names),
            "estimate": pooled.estimate,
            f"{name}_estimate": theirs["estimate"],
            "estimate_rel_diff": estimates,
            "se": pooled.se,
            f"{name}_se": theirs["se"],
            "se_rel_diff": errors,
            "agrees": (estimates <= tolerance) & (errors <= tolerance),
        }
    )


def _relative(from_pymdam: Floats, other: Floats, floor: Floats | float) -> Floats:
    """The relative difference: 0 if both are undefined, and NaN if only one is."""
    size = np.fmax(np.maximum(np.abs(from_pymdam), np.abs(other)), floor)
    difference = np.abs(from_pymdam - other) / np.where(size == 0, 1.0, size)
    return np.where(np.isnan(from_pymdam) & np.isnan(other), 0.0, difference)
