"""Posterior predictive checks: does the model reproduce the table that was observed?"""

from __future__ import annotations

import numpy as np
import pandas as pd

from pymdam.bayes.selection.likelihood import Likelihood, Records
from pymdam.common.arrays import Floats
from pymdam.common.events import Log
from pymdam.errors import MethodWarning
from pymdam.survey.columns import level_text
from pymdam.survey.encoded_survey import Survey

# Ten replicates then lie beyond each end of a 95% interval.
_REPLICATES = 400
# The share of counts outside their intervals that draws a warning: five times what chance gives.
_MOST_OUTSIDE = 0.25


def predictive_checks(
    survey: Survey,
    records: Records,
    likelihood: Likelihood,
    draws: Floats,
    rng: np.random.Generator,
    log: Log,
) -> pd.DataFrame:
    """Each record's count beside the central 95% of its counts in replicated surveys.

    The records are every complete one, and each incomplete one that somebody gave.
    """
    sizes = records.profile_sizes[records.profiles].astype(np.int64)
    replicates, expected = np.empty((_REPLICATES, len(sizes)), np.int32), np.zeros(len(sizes))
    for i, row in enumerate(np.linspace(0, len(draws) - 1, _REPLICATES).astype(int)):
        chances = likelihood.record_chances(likelihood.probabilities(draws[row])[0])[: len(sizes)]
        replicates[i] = rng.binomial(sizes, chances.clip(max=1))
        expected += sizes * chances / _REPLICATES
    low, high = np.quantile(replicates, [0.025, 0.975], axis=0, method="inverted_cdf")
    observed = records.counts.astype(np.int64)
    table = pd.DataFrame(
        {
            "pattern": _patterns(survey, records),
            "complete": ~np.isnan(list(records.values.values())).any(axis=0),
            "observed": observed,
            "expected": expected,
            "low": low.astype(np.int64),
            "high": high.astype(np.int64),
            "inside": (low <= observed) & (observed <= high),
        }
    )
    if (misses := int((~table["inside"]).sum())) > max(2, _MOST_OUTSIDE * len(table)):
        log.warn(
            "model",
            "poor fit",
            f"{misses} of {len(table)} observed counts lie outside their 95% predictive intervals. "
            "See predictive_checks: the model may lack a term, or conflict with a margin.",
            category=MethodWarning,
        )
    return table


def _patterns(survey: Survey, records: Records) -> list[str]:
    """Records in words, such as ``state=12, age=2, vote=?``."""
    parts = []
    for name, values in records.values.items():
        column = survey.column(name)
        spell = (lambda v, c=column: c.level_name(int(v))) if column.categorical else level_text
        parts.append([f"{name}={'?' if np.isnan(v) else spell(v)}" for v in values.tolist()])
    return [
        ("nonrespondent: " if absent else "") + ", ".join(record)
        for absent, *record in zip(records.nonrespondent, *parts, strict=True)
    ]
