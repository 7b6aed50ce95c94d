"""What was missing, by variable and by pattern."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pymdam.common.arrays import Codes, first_rows
from pymdam.survey.columns import HEAD
from pymdam.survey.design.households import wholly
from pymdam.survey.encoded_survey import Survey
from pymdam.survey.result import Result

UNIT, COMPLETE, ITEMS, OTHER = "unit nonresponse", "complete", "item nonresponse", "other patterns"


def imputed_rows(result: Result) -> list[Codes]:
    """For each variable, the respondents who were given a value in some imputation."""
    survey = result.survey
    filled = np.zeros(len(result.completions[0].imputed_items), dtype=bool)
    for completion in result.completions:
        filled |= ~np.isnan(completion.imputed_items)
    return [
        rows[filled[part]]
        for rows, part in zip(survey.missing_rows, survey.item_slices, strict=True)
    ]


def missingness_table(result: Result) -> pd.DataFrame:
    """Counts of observed, missing and inapplicable cells, one row for each variable."""
    survey = result.survey
    empty = (np.isnan(survey.encoded(name)[survey.respondents]) for name in survey.variables)
    gaps = np.array([rows.sum() for rows in empty])
    imputed = np.array([len(rows) for rows in imputed_rows(result)])
    observed = len(survey.respondents) - gaps
    table = pd.DataFrame(
        {
            "variable": [str(name) for name in survey.variables],
            "observed": observed,
            "not_applicable": gaps - imputed,
            "item_missing": imputed,
            "unit_missing": len(survey.listed_nonrespondents),
            "item_rate": imputed / np.maximum(observed + imputed, 1),
        }
    )
    shown = [name not in survey.table.hidden for name in survey.variables]
    return table[shown].reset_index(drop=True)


def pattern_table(result: Result, most: int, fewest: int = 1) -> pd.DataFrame:
    """The `most` commonest patterns of item nonresponse with `fewest` rows, and the rest."""
    survey, missing = result.survey, imputed_rows(result)
    names = tuple(str(name) for name in survey.variables)
    # Each variable splits the patterns of its own missing rows; pattern 0 stays complete.
    patterns, unused = np.zeros(len(survey), dtype=np.intp), 1
    for rows in missing:
        patterns[rows] = unused + pd.factorize(patterns[rows])[0]
        unused += len(rows)
    incomplete = np.flatnonzero(patterns)
    codes = pd.factorize(patterns[incomplete])[0]
    counts = np.bincount(codes)
    shown = np.argsort(-counts, kind="stable")[:most]
    shown = shown[counts[shown] >= fewest]
    examples = incomplete[first_rows(codes)[shown]]
    lacking = np.array([np.isin(examples, rows) for rows in missing]).T
    records = [
        (COMPLETE, (), len(survey.respondents) - len(incomplete)),
        *(
            (ITEMS, tuple(names[j] for j in np.flatnonzero(pattern)), count)
            for pattern, count in zip(lacking, counts[shown], strict=True)
        ),
        (OTHER, (), len(incomplete) - counts[shown].sum()),
        (UNIT, names, len(survey.listed_nonrespondents)),
    ]
    table = pd.DataFrame([row for row in records if row[2]], columns=["kind", "missing", "rows"])
    return table.assign(share=table["rows"] / len(survey))


def household_counts(survey: Survey) -> tuple[int, int, int]:
    """The sampled households, those with no respondent, and the absent members of the others."""
    heads, absent = survey.encoded(HEAD) == 1, survey.listed_nonrespondents
    assert survey.households is not None
    members = ~wholly(survey.households, survey.nonrespondent)[absent]
    return int(heads.sum()), int(heads[absent].sum()), int(members.sum())
