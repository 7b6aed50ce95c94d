"""Rows for the members of households that have one row on the file.

A household's size comes from its donor, and so differs between imputations. The survey gets as many
spare rows as any imputation needs. Those that one leaves over have no values and the weight 0.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pymdam.items.rules.within import recompute_households
from pymdam.survey.columns import HEAD, HOUSEHOLD
from pymdam.survey.design.added_rows import with_empty_rows
from pymdam.survey.encoded_survey import Survey
from pymdam.survey.result import Completion, Result
from pymdam.units.method import Members


def with_members(
    survey: Survey, completions: Sequence[Completion], members: Sequence[Members]
) -> tuple[Survey, list[Completion]]:
    """The survey with its spare rows, and each imputation with its members in them."""
    longer = _with_spare_rows(survey, max(1, *(len(hosts) for hosts, _ in members)))
    size, absent, spare, whole = len(survey), survey.nonrespondents, longer.sample.spare, []
    for one, (hosts, copied) in zip(completions, members, strict=True):
        assert one.weights is not None
        used = slice(size, size + len(hosts))
        values = np.full((len(longer), len(survey.variables)), np.nan, order="F")
        for j, column in enumerate(values.T):
            column[:size] = one.variable(survey, j)
            shared = survey.within.get(survey.variables[j]) is not None
            column[used] = column[hosts if shared else copied]
        donors, weights = np.append(np.arange(size), np.full(spare, -1)), np.zeros(len(longer))
        donors[absent], weights[absent] = one.donors, one.weights
        donors[used], weights[used] = donors[copied], weights[hosts]
        hosts = np.pad(hosts, (0, spare - len(hosts)), constant_values=-1)
        parts = donors[longer.nonrespondents], weights[longer.nonrespondents], hosts
        copies = Completion.pack(longer, values, *parts)
        recompute_households(Result(longer, (copies,), "", "", 0), values)
        whole.append(Completion.pack(longer, values, *parts))
    return longer, whole


def without_spare_rows(survey: Survey) -> Survey:
    """The survey as it was before it was imputed."""
    if not (spare := survey.sample.spare):
        return survey
    table, sample = survey.table, survey.sample.take(np.arange(len(survey) - spare))
    return replace(survey, table=table.with_rows(table.data.iloc[:-spare]), sample=sample)


def _with_spare_rows(survey: Survey, count: int) -> Survey:
    table, people = survey.table, survey.sample.rule.people
    assert people is not None
    models, size = np.full(count, np.argmax(people > 1)), len(survey)
    data, plain = with_empty_rows(table.data, models, (), survey.flag)
    households = table.encoded(HOUSEHOLD)
    data[HOUSEHOLD] = np.append(households, households.max() + 1 + np.arange(count))
    data[HEAD] = np.pad(table.encoded(HEAD), (0, count))
    sample = survey.sample.take(np.append(np.arange(size), models))
    sample = replace(sample, rule=replace(sample.rule, people=np.pad(people, (0, count))))
    kinds = {
        **table.kinds,
        **{n: survey.column(n).kind for n in (*survey.variables, *survey.frame)},
    }
    table = replace(
        table.with_rows(data), kinds=kinds, plain_dtypes={**plain, **table.plain_dtypes}
    )
    return replace(survey, table=table, sample=sample)
