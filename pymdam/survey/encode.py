"""From a draft whose roles are settled to a checked `Survey`. Nothing is guessed here."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pymdam.common.arrays import Bools
from pymdam.common.events import Log
from pymdam.common.limits import check_limit
from pymdam.errors import DataError, MarginError, OptionError, counted, listing
from pymdam.survey.columns import HEAD, HOUSEHOLD, STATED_SIZE, Kind, find_column, which_rows
from pymdam.survey.design.added_rows import append_nonrespondents
from pymdam.survey.design.encode import encode_sample
from pymdam.survey.design.households import (
    heads,
    numbered,
    people_behind_rows,
    stated_sizes,
    wholly,
    with_households,
)
from pymdam.survey.draft import Draft
from pymdam.survey.encoded_survey import Survey, Table
from pymdam.survey.gaps import tick_boxes
from pymdam.survey.gaps.not_applicable import SkippedCells
from pymdam.survey.gaps.suspect_codes import review_codes
from pymdam.survey.margins import checks
from pymdam.survey.margins.amounts import check_distinct, household_counts, match_amount
from pymdam.survey.roles import Roles, margin_columns


def encode(draft: Draft, roles: Roles, conditions: Mapping[Hashable, str], log: Log) -> Survey:
    """Check everything that can be checked before any imputation.

    `conditions` are the declared skip patterns: a box that was not shown is not "not ticked".
    """
    recoder, data, design, absent = draft.recoder, draft.data, draft.design, roles.nonrespondent
    _check_nonrespondents(draft, roles)
    shown_if = {find_column(data.columns, n, "only_if"): one for n, one in conditions.items()}
    for name in roles.tick_boxes:
        blank = tick_boxes.blank_cells(data[name], ~absent, recoder.skipped.rows(name))
        shown = recoder.holds(shown_if[name]) if name in shown_if else True
        data[name] = tick_boxes.not_ticked(data[name], blank & shown)
    computed = recoder.follow(roles.questions, absent, shown_if)
    table = Table(data, recoder.attrs, draft.kinds, hidden=tuple(recoder.hidden))
    listed = len(data)
    if draft.options.adds_rows:
        table = _with_added_rows(table, draft, absent, log)
        absent = np.pad(absent, (0, len(table.data) - len(data)), constant_values=True)
    people = None
    if design.household is not None:
        data = with_households(table.data, design, absent)
        data[STATED_SIZE] = stated = stated_sizes(data, recoder.given, absent)
        hidden: dict[Hashable, Kind] = dict.fromkeys([HOUSEHOLD, HEAD, STATED_SIZE], "numeric")
        table = replace(
            table, data=data, hidden=(*table.hidden, *hidden), kinds={**table.kinds, **hidden}
        )
        people = people_behind_rows(
            numbered(data[HOUSEHOLD]), stated, absent, len(data) - listed, log
        )
        _check_sizes_followed(draft, computed, people)
    table = replace(table, skipped=_skipped_cells(recoder.skipped, roles.variables, absent))
    _check_columns(table, roles, draft.derived)
    _check_frame(table, roles.frame, draft.on_margins, absent)
    sample, targets, amounts = _sample_and_margins(table, draft, roles.frame, absent, people, log)
    survey = Survey(
        table=table,
        design=design,
        flag=draft.flag,
        variables=roles.variables,
        frame=roles.frame,
        sample=sample,
        targets=targets,
        computed=computed,
        amounts=amounts,
    )
    _review(survey, log)
    review_codes(survey, log)
    return survey


def _check_nonrespondents(draft: Draft, roles: Roles) -> None:
    data, flagged = draft.data, roles.nonrespondent
    units = flagged if draft.design.household is None else wholly(draft.recoder.households, flagged)
    if draft.options.response_rate is not None and units.any():
        raise OptionError(
            f"response_rate is for a file of respondents only, and this one has nonrespondents in "
            f"{which_rows(data, units)}. Leave it out; for more of them, use add_nonrespondents."
        )
    for name in roles.questions:
        if (rows := flagged & data[name].notna().to_numpy()).any():
            raise DataError(
                f"{name!r} has a value for {which_rows(data, rows, 'flagged nonrespondent')}. If "
                "it is known for every sampled unit, list it in frame. Otherwise leave it out of "
                "variables, empty those cells, or flag those rows as respondents."
            )
    if flagged.all():
        raise DataError(
            f"all {len(data):,} rows are unit nonrespondents, so nobody's answers can be used. "
            "The nonrespondent flag must be 1 for those who did not answer."
        )


def _check_sizes_followed(draft: Draft, following: Collection[Hashable], people: Any) -> None:
    for name, expression in draft.recoder.computed.items():
        if people is not None and HOUSEHOLD in expression.names and name not in following:
            raise OptionError(
                f"{name!r} depends on household members who are not listed, so it must follow the "
                "imputations. Name the column or condition of nonrespondents with nonrespondent."
            )


def _with_added_rows(table: Table, draft: Draft, absent: Bools, log: Log) -> Table:
    rate = draft.options.response_rate
    wanted = draft.options.add_nonrespondents if rate is None else rate
    design, counted_rows, groups = draft.design, ~absent, draft.groups
    if design.household is not None:
        counted_rows &= np.isin(np.arange(len(absent)), heads(draft.recoder.households, absent))
        # A household that is its own PSU cannot take a donor's stratum.
        groups += [design.strata] if design.strata and design.psu == design.household else []
    longer, plain = append_nonrespondents(
        table.data, counted_rows, wanted, rate is not None, design, groups, draft.flag
    )
    added = counted(len(longer) - len(absent), "row")
    log.note("data", "rows added", f"Added {added} for nonrespondents, at the end.")
    return replace(table, data=longer, plain_dtypes=plain)


def _skipped_cells(
    skipped: SkippedCells, variables: Collection[Hashable], nonrespondent: Bools
) -> dict[Hashable, Any]:
    """For every row, added ones too. A nonrespondent takes its donor's pattern, not its own."""
    found = {}
    for name, reasons in skipped.cells.items():
        reasons = np.pad(reasons, (0, len(nonrespondent) - len(reasons)))
        if (reasons := reasons * ~nonrespondent if name in variables else reasons).any():
            found[name] = reasons
    return found


def _sample_and_margins(
    table: Table,
    draft: Draft,
    known: Sequence[Hashable],
    nonrespondent: Bools,
    people: Any,
    log: Log,
) -> tuple[Any, Any, Any]:
    design, outside = draft.design, draft.recoder.outside
    placed = (name for name in (design.strata, design.psu) if name is not None)
    fixed = [*known, *(name for name in placed if not table.data[name].hasnans)]
    matched, amounts = [], []
    for margin in draft.margins:
        if margin.per and design.household is None:
            raise MarginError(
                f"the margin for {margin.name!r} counts households. Say who lives together with "
                "Design(household=...)."
            )
        if margin.by is not None and (empty := table.data[margin.by].isna().to_numpy()).any():
            raise DataError(
                f"the margin for {margin.name!r} is by {margin.by!r}, which is empty in "
                f"{which_rows(table.data, empty)}. Fill it in, or give a joint margin of the two."
            )
        if margin.quantity:
            amounts.append(match_amount(margin, table.column, table.encoded, fixed))
            continue
        partial = any(name in table.skipped for name in margin_columns(margin))
        matched.append(checks.match_margin(margin, table.column, table.encoded, fixed, partial))
    population = checks.agreed_population(matched, design.population)
    by_stratum = [
        one.target.sizes
        for one in matched
        if one.totals and one.target.by is not None and one.target.by.name == design.strata
    ]
    totals = by_stratum[0] if by_stratum else None
    sample = encode_sample(
        table.data, design, nonrespondent, population, totals, outside, log, people
    )
    scaled = (one.scaled(sample.population, sample.weights, table.encoded) for one in matched)
    targets = tuple(checks.split_frame_part(target, fixed) for target in scaled)
    checks.check_consistent(targets)
    if (
        design.household is not None
    ):  # against a population that is guessed, it says nothing of sizes
        informs = people is not None and sample.population_known
        amounts += household_counts(matched, table.column(HEAD), informs)
    check_distinct(amounts)
    return sample, targets, tuple(amounts)


def _check_columns(table: Table, roles: Roles, derived: Collection[Hashable]) -> None:
    for name in (*roles.variables, *roles.frame):
        empty = np.isnan(table.encoded(name))
        if empty.all() and name not in (*derived, *table.hidden, *roles.frame):
            raise DataError(
                f"{name!r} has no observed value, so there is nothing to impute it from. "
                "Leave it out of variables."
            )
        advice = "Merge its levels, or leave it out."
        check_limit("levels", len(table.column(name).levels), f"the column {name!r}", advice)


def _check_frame(
    table: Table, known: Sequence[Hashable], on_margins: Collection[Hashable], nonrespondent: Bools
) -> None:
    for name in known:
        empty = np.isnan(table.encoded(name))
        if name in on_margins:
            limit = "With a margin, it must be known for every sampled unit"
            refused = bool(empty.any())
        else:
            empty &= ~table.not_applicable(name)
            limit = "A frame column must be known for most respondents and most nonrespondents"
            refused = any(2 * empty[r].sum() > r.sum() for r in (nonrespondent, ~nonrespondent))
        if refused:
            raise DataError(
                f"the frame column {name!r} is empty in {which_rows(table.data, empty)}. {limit}: "
                "fill it in, give 'unknown' a level, or leave it out."
            )


def _review(survey: Survey, log: Log) -> None:
    unanswered = np.bincount(np.concatenate(survey.missing_rows)) == len(survey.variables)
    if count := int(unanswered.sum()):
        message = f"No question was answered by {counted(count, 'respondent')}: imputed as items."
        log.note("data", "no answers", message)
    for name, column in zip(survey.variables, survey.columns, strict=True):
        series = survey.table.data[name]
        text = bool(column.levels) and isinstance(column.levels[0], str)
        by_spelling = text and not isinstance(series.dtype, pd.CategoricalDtype)
        if column.kind == "ordinal" and by_spelling:
            log.warn(
                "data",
                "alphabetical order",
                f"{name!r} is text, so its levels are ordered by spelling: "
                f"{listing(column.levels)}. For another order, make it an ordered categorical.",
                name,
            )
    for target in survey.margins:
        if not target.imputed:
            message = (
                f"{target.name!r} is known for every unit: its margin serves calibration alone."
            )
            log.note("margins", "frame margin", message, target.name)
