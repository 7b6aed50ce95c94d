"""A bootstrap sample as a survey to impute, and its imputations in the original's levels."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from pymdam.common.arrays import (
    Bools,
    Codes,
    Floats,
    as_codes,
    combine_codes,
    first_rows,
    totals_by,
)
from pymdam.errors import DataError, DesignError, MarginError, listing
from pymdam.inference.bootstrap.resample import Resample
from pymdam.survey.columns import COPY, HEAD, HOUSEHOLD, Column
from pymdam.survey.design.sample import Sample
from pymdam.survey.encoded_survey import Survey, Table
from pymdam.survey.excerpt import Excerpt
from pymdam.survey.margins.constraint import Constraint
from pymdam.survey.margins.target import Target
from pymdam.survey.result import Completion, Result

# Of its stated value, for a drawn share. Calibration cannot give 0 to a level that some units have.
_LEAST_SHARE = 0.01


def resampled_survey(survey: Survey, resample: Resample, rng: np.random.Generator) -> Survey:
    """The survey of the rows drawn, with the weight rule applied again and margins drawn.

    Its columns have only the levels that it holds, as the imputation models expect.
    """
    sample = _sample(survey, resample)
    data = survey.table.data.take(resample.rows).reset_index(drop=True)
    if survey.design.weight is not None:
        data[survey.design.weight] = sample.rule.file_weights
    read = (*survey.variables, *survey.frame)
    kinds = {**survey.table.kinds, **{name: survey.column(name).kind for name in read}}
    for name in survey.inherited:
        data[name] = survey.table.data[name].array.take(survey.sample.stand_ins[resample.rows])  # type: ignore[index]
    skipped = {name: reasons[resample.rows] for name, reasons in survey.table.skipped.items()}
    table = replace(survey.table, data=data, kinds=kinds, skipped=skipped)
    if survey.within or survey.households is not None:  # a group that is drawn twice is two groups
        data[COPY] = copies = data.groupby(resample.rows).cumcount().to_numpy()
        table = replace(table, hidden=(*table.hidden, COPY))
    if survey.households is not None:
        homes = combine_codes(survey.households[resample.rows], copies)
        data[survey.design.household], data[HOUSEHOLD] = homes + 1, homes * 1.0
    for name in survey.variables:
        if np.isnan(table.encoded(name)).all() and not np.isnan(survey.encoded(name)).all():
            raise DataError(f"no value of {name!r} was drawn.")
    for margin in survey.margins:
        _check_levels(margin, survey, table)
    return replace(
        survey,
        table=table,
        design=replace(survey.design, replicates=None),
        sample=sample,
        targets=tuple(_resized(t.drawn(rng, _LEAST_SHARE), table, sample) for t in survey.targets),
        amounts=tuple(amount.drawn(rng) for amount in survey.amounts),
    )


def in_original_levels(result: Result, original: Survey, rows: Codes) -> Result:
    """`result` with every level of the original, so that estimates keep their meaning."""
    survey, completions = result.survey, result.completions
    rows = np.pad(rows, (0, survey.sample.spare))[survey.sample.hosts(None)]
    changed: dict[Hashable, Floats] = {
        n: survey.table.encoded(n) for n in (HOUSEHOLD, HEAD) if n in survey.table.data
    }
    table = Excerpt(
        **vars(replace(survey.table)), original=original.table, rows=rows, changed=changed
    )
    pairs = zip(survey.columns, original.columns, strict=True)
    if lost := {
        j: _codes_in(*pair) for j, pair in enumerate(pairs) if pair[0].levels != pair[1].levels
    }:
        completions = tuple(_recoded(survey, one, lost) for one in completions)
    return replace(result, survey=replace(survey, table=table), completions=completions)


def _sample(survey: Survey, resample: Resample) -> Sample:
    sample, rows, rule = survey.sample, resample.rows, survey.sample.rule
    weights, groups = rule.file_weights[rows] * resample.factors, rule.groups[rows]
    sizes = rule.sizes if rule.name == "remainder" else totals_by(groups, weights, len(rule.sizes))
    rule = replace(rule.take(rows), file_weights=weights, sizes=sizes)
    if not weights[~rule.nonrespondent].any():
        raise DataError("no respondent was drawn.")
    analysis = rule.apply()
    if not np.all(analysis[rule.nonrespondent] > 0):
        raise DesignError(f"the rule {rule.name!r} leaves some nonrespondents no weight.")
    present, strata = np.unique(sample.strata[rows], return_inverse=True)
    psu = None if resample.psu is None else combine_codes(resample.psu)
    drawn = Sample(
        rule=rule,
        strata=strata,
        stratum_names=tuple(sample.stratum_names[h] for h in present),
        psu=psu,
        stratum_size=None,
        population=sample.population if sample.population_known else float(analysis.sum()),
        population_known=sample.population_known,
        later_stages=tuple(stage.take(rows) for stage in sample.later_stages),
    )
    if sample.stratum_open is not None and sample.unplaced[rows].any():
        drawn = replace(
            drawn,
            stand_ins=_stand_ins(drawn, sample.unplaced[rows]),
            stratum_open=sample.stratum_open[rows],
        )
    if sample.stratum_size is None:
        return drawn
    growth = drawn.psu_counts / sample.psu_counts[present]
    return replace(drawn, stratum_size=sample.stratum_size[present] * growth)


def _stand_ins(sample: Sample, unplaced: Bools) -> Codes:
    """For each unplaced row, a placed one of the PSU or stratum with which it was drawn."""
    groups, placed = sample.strata if sample.psu is None else sample.psu, np.flatnonzero(~unplaced)
    first, rows = first_rows(groups[placed], groups.max() + 1)[groups], np.arange(len(groups))
    return np.where(unplaced & (first >= 0), placed[first], rows)


def _check_levels(margin: Constraint, survey: Survey, table: Table) -> None:
    for column in (*map(survey.column, margin.variables), *([margin.by] if margin.by else [])):
        held = table.column(column.name).levels
        if lost := [level for level in column.levels if level not in held]:
            raise MarginError(
                f"nobody with {column.name!r} = {listing(lost)} was drawn, which the margin for "
                f"{margin.name!r} needs."
            )


def _resized(target: Target, table: Table, sample: Sample) -> Target:
    sizes = target.sizes
    if not target.sizes_known:
        sizes = totals_by(target.groups(table.encoded), sample.weights, len(sizes))
    return replace(target, sizes=sizes * sample.population / sizes.sum())


def _codes_in(column: Column, original: Column) -> Floats:
    return np.append(pd.Index(original.levels).get_indexer(list(column.levels)), np.nan)


def _recoded(survey: Survey, completion: Completion, codes: dict[int, Floats]) -> Completion:
    cells, own = completion.imputed_items.copy(), completion.own_values.copy()
    owners = completion.own_places // max(len(completion.donors), 1)
    for j, lookup in codes.items():
        cells[survey.item_slices[j]] = lookup[as_codes(cells[survey.item_slices[j]])]
        own[owners == j] = lookup[as_codes(own[owners == j])]
    return replace(completion, imputed_items=cells, own_values=own)
