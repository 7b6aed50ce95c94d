"""Estimates beside those of the complete cases."""

from __future__ import annotations

import re
import warnings
from collections.abc import Hashable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from pymdam.diagnostics.labels import key_columns
from pymdam.errors import OptionError, PymdamError
from pymdam.inference.estimates import Estimates, SingleEstimates
from pymdam.inference.pooling.result import Pooled
from pymdam.survey.result import Completion, Result

_COMPARED = ["estimate", "se", "ci_low", "ci_high"]


def titled(estimates: object) -> dict[str, Pooled]:
    """One estimate, a list of them or a mapping, as a mapping by title."""
    if isinstance(estimates, Mapping):
        pairs = list(estimates.items())
    else:
        given = estimates if isinstance(estimates, list | tuple) else [estimates]
        pairs = [(None, pooled) for pooled in given]
    found: dict[str, Pooled] = {}
    for number, (title, pooled) in enumerate(pairs, start=1):
        if not isinstance(pooled, Pooled):
            raise OptionError(
                "estimates must be what mean, proportion, glm and the like return: one, a list, "
                f"or {{title: estimate}}. Number {number} is a {type(pooled).__name__}."
            )
        title = pooled.title if title is None else str(title)
        found[f"{title} ({number})" if title in found else title] = pooled
    return found


def default_estimate(estimates: Estimates, name: Hashable) -> Pooled:
    """A variable's proportions or its mean."""
    categorical = estimates.result.survey.column(name).categorical
    return estimates.proportion([name]) if categorical else estimates.mean([name])


def is_calibrated(pooled: Pooled, result: Result) -> bool | None:
    """Whether an estimate from `result` used calibrated weights; None if it is not design-based."""
    if pooled.origin is None or not pooled.origin.statistics:
        return None
    asked = pooled.origin.arguments.get("calibrate")
    return result.calibrate if asked is None else bool(asked)


def complete_cases(result: Result) -> SingleEstimates:
    """Estimators for the data as they came, in which only respondents have a weight."""
    survey, rule = result.survey, result.survey.sample.rule
    rule = replace(rule, name="known", file_weights=rule.file_weights * ~survey.nonrespondent)
    nothing = Completion(
        np.full_like(result.completions[0].imputed_items, np.nan),
        np.full(len(survey.nonrespondents), -1, dtype=np.int32),
        np.empty(0, dtype=np.int64),
        np.empty(0),
        hosts=result.completions[0].hosts,
    )
    survey = replace(survey, sample=replace(survey.sample, rule=rule))
    return SingleEstimates(replace(result, survey=survey, completions=(nothing,), calibrate=False))


def compare(pooled: Pooled, cases: SingleEstimates) -> tuple[pd.DataFrame, str]:
    """The tidy table with the columns ``cc_*``, and the reason if those are empty."""
    table, reason = pooled.tidy(labels=True), ""
    twin = table.iloc[:0]
    if pooled.origin is None or not pooled.origin.statistics:
        reason = "the estimate does not come from one of pymdam's own estimators."
    elif re.search(r"household_\w+ *\(", str(list(pooled.origin.arguments.values()))):
        reason = "a function of the household needs every member's answer. Name it in compute."
    else:
        try:
            # Warnings about the twin would be taken for warnings about the estimate.
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                twin = pooled.origin.repeat(cases, calibrate=False).tidy(labels=True)
        except PymdamError as error:
            reason = str(error)
    keys = key_columns(table)
    rows = {tuple(key): row for row, key in enumerate(twin[keys].to_numpy(dtype=object))}
    places = [rows.get(tuple(key), -1) for key in table[keys].to_numpy(dtype=object)]
    for name in _COMPARED:
        table[f"cc_{name}"] = np.append(twin[name].to_numpy(dtype=float), np.nan)[places]
    return table, reason
