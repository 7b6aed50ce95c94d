"""How often respondents served as donors."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pymdam.survey.result import Result


def donor_table(result: Result) -> pd.DataFrame:
    """How many respondents gave their record 0, 1, 2... times in an average imputation."""
    survey = result.survey
    counts = np.zeros(len(survey.nonrespondents) + 1)
    for completion in result.completions:
        uses = np.bincount(completion.donors[completion.donors >= 0], minlength=len(survey))
        counts += np.bincount(uses[survey.respondents], minlength=len(counts))
    seen = np.flatnonzero(counts) if counts[1:].any() else np.empty(0, dtype=np.intp)
    respondents = counts[seen] / len(result)
    return pd.DataFrame(
        {
            "uses": seen,
            "respondents": respondents,
            "nonrespondents": seen * respondents,
            "share": seen
            * respondents
            / np.max([seen @ respondents, len(survey.listed_nonrespondents), 1]),
        }
    )


def effective_donors(table: pd.DataFrame) -> float:
    """Kish's effective count: as many donors, used equally, would be as concentrated."""
    served = table["nonrespondents"]
    return float(served.sum() ** 2 / (served * table["uses"]).sum())
