"""From the arguments of `impute` to a checked `Survey`."""

from __future__ import annotations

import copy
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pymdam.common.arrays import Bools
from pymdam.common.events import Log
from pymdam.common.limits import check_limit
from pymdam.errors import DataError, OptionError, counted, listing
from pymdam.survey import roles
from pymdam.survey.columns import which_rows
from pymdam.survey.design.added_rows import append_nonrespondents
from pymdam.survey.design.declared import Design
from pymdam.survey.design.encode import encode_sample, resolve_design
from pymdam.survey.encoded_survey import Survey, Table
from pymdam.survey.gaps.not_applicable import SkippedCells
from pymdam.survey.gaps.suspect_codes import review_codes
from pymdam.survey.margins import checks
from pymdam.survey.margins.amounts import check_distinct, match_amount
from pymdam.survey.margins.declared import JOINT, Margin, level_parts
from pymdam.survey.margins.level_sets import LevelSets
from pymdam.survey.margins.table import as_margins
from pymdam.survey.questionnaire import Questionnaire, read_tick_boxes
from pymdam.survey.recode import Recoder


def encode_survey(
    data: pd.DataFrame,
    margins: object = None,
    design: Design | None = None,
    *,
    nonrespondent: Hashable | None = None,
    add_nonrespondents: int | Mapping[Hashable, int] | None = None,
    response_rate: float | Mapping[Hashable, float] | None = None,
    not_applicable: object = None,
    where: str | None = None,
    compute: Mapping[Hashable, str] | None = None,
    variables: object = None,
    frame: object = None,
    categorical: object = None,
    ordinal: object = None,
    questionnaire: Questionnaire | None = None,
    log: Log,
) -> Survey:
    """Check everything that can be checked before any imputation.

    The arguments are those of `impute`.
    """
    questionnaire, (data, attrs) = questionnaire or Questionnaire(), _own_copy(data)
    given_margins = as_margins(margins, LevelSets(data, attrs), log)
    skipped = SkippedCells(data, attrs, not_applicable, _margin_levels(data, given_margins))
    recoder = Recoder(data, attrs, skipped, log)
    recoder.compute(compute)
    recoder.restrict(where)
    data = recoder.data
    design = _checked_design(design, data.columns, add_nonrespondents, response_rate)
    flag, flagged = (None, None) if nonrespondent is None else recoder.nonrespondents(nonrespondent)
    if flagged is not None:
        roles.check_flag_direction(data, nonrespondent, flagged)

    known = roles.column_list(data.columns, frame, "frame")
    groupings = [name for name in (design.strata, *known) if name is not None]
    declared = [recoder.with_bands(checks.name_columns(m, data, groupings)) for m in given_margins]
    chosen = None if variables is None else roles.column_list(data.columns, variables, "variables")
    known += roles.implied_frame(data, declared, design, known, chosen, flagged, log)
    kinds = roles.declared_kinds(data, design, declared, categorical, ordinal)
    derived = roles.column_list(data.columns, list(questionnaire.derived), "derived")
    groups = [one.by for one in declared if one.by is not None]
    taken = {*design.columns, flag, *known}
    if chosen is None:
        passing = {*taken, *roles.column_list(data.columns, list(questionnaire.groups), "within")}
        chosen = _default_variables(recoder, passing, {*kinds, *derived}, flagged, log)
    adding = response_rate is not None or bool(add_nonrespondents)
    if adding:
        moved = [name for name in known if name not in (*groups, *design.columns)]
        known, chosen = [name for name in known if name not in moved], [*chosen, *moved]
        taken -= set(moved)
        if moved:
            message = f"Added nonrespondents have no {listing(moved)}, and take their donors'."
            log.note("data", "frame imputed", message)
    asked = [name for name in chosen if name not in recoder.readers(chosen)]
    chosen = list(dict.fromkeys([*chosen, *recoder.readers(chosen)]))
    on_margins = list(dict.fromkeys(n for one in declared for n in roles.margin_columns(one)))
    roles.check_roles(data, chosen, taken, on_margins, known)

    flagged = _nonrespondents(data, asked, skipped, flagged, response_rate is not None)
    read_tick_boxes(recoder, asked, ~flagged, questionnaire, log)
    computed = recoder.follow(asked, flagged)
    skipped.report(asked, ~flagged, log)
    table = Table(data, attrs, kinds, hidden=tuple(recoder.hidden))
    if adding:
        wanted = add_nonrespondents if response_rate is None else response_rate
        as_rate = response_rate is not None
        longer, plain = append_nonrespondents(data, ~flagged, wanted, as_rate, design, groups, flag)
        flagged = np.concatenate([flagged, np.ones(len(longer) - len(data), dtype=bool)])
        message = f"Added {counted(len(longer) - len(data), 'row')} for nonrespondents, at the end."
        log.note("data", "rows added", message)
        table = replace(table, data=longer, plain_dtypes=plain)
    table = replace(table, skipped=_skipped_cells(skipped, chosen, flagged))
    _check_columns(table, chosen, known, derived)
    _check_frame(table, known, on_margins, flagged)

    sample, targets, amounts = _sample_and_margins(
        table, design, declared, known, flagged, recoder, log
    )
    survey = Survey(
        table, design, flag, tuple(chosen), tuple(known), sample, targets, computed, amounts
    )
    _review(survey, log)
    review_codes(survey, log)
    return survey


def _checked_design(design: object, names: pd.Index, added: object, rate: object) -> Design:
    if not isinstance(design, Design | None):
        raise OptionError(f"design must be a pymdam.Design, not {design!r:.80}.")
    if added is not None and rate is not None:
        raise OptionError("response_rate and add_nonrespondents say the same thing. Give one.")
    resolved = resolve_design(design or Design(), names)
    if rate is not None and resolved.nonrespondent_weights is None:
        return replace(resolved, nonrespondent_weights="adjusted")
    return resolved


def _margin_levels(data: pd.DataFrame, margins: Sequence[Margin]) -> dict[Hashable, list[Any]]:
    """By column, the levels that have a share of the population, and so are answers."""
    spellings = {str(name).casefold(): name for name in data.columns}
    found: dict[Hashable, list[Any]] = {}
    for margin in margins:
        names = [spellings.get(part.strip().casefold()) for part in margin.name.split(JOINT)]
        for table in margin.values.values() if margin.grouped else [margin.values]:
            for level in filter(table.get, table):
                for name, part in zip(names, level_parts(level, len(names)), strict=False):
                    if ".." not in str(part):
                        found.setdefault(name, []).append(part)
    return found


def _default_variables(
    recoder: Recoder, taken: set[Hashable], kept: set[Hashable], flagged: Bools | None, log: Log
) -> list[Hashable]:
    """The file's questions, and then the new columns that read none of them."""
    data = recoder.data
    chosen = roles.default_variables(data, {*taken, *recoder.computed}, kept, flagged, log)
    others = set(recoder.computed) - set(recoder.readers(chosen)) - taken
    return chosen + roles.default_variables(data, set(data.columns) - others, kept, flagged, log)


def _nonrespondents(
    data: pd.DataFrame,
    variables: Sequence[Hashable],
    skipped: SkippedCells,
    flagged: Bools | None,
    respondents_only: bool,
) -> Bools:
    """The flagged rows, checked; or without a flag, those that answered nothing."""
    if flagged is None:
        gaps = (data[name].isna().to_numpy() & ~skipped.rows(name) for name in variables)
        flagged = np.logical_and.reduce(list(gaps)) & (not respondents_only)
    elif respondents_only and flagged.any():
        raise OptionError(
            f"response_rate is for a file of respondents only, and this one has nonrespondents in "
            f"{which_rows(data, flagged)}. Leave it out; for more of them, use add_nonrespondents."
        )
    roles.check_no_answers(data, variables, flagged)
    if flagged.all():
        raise DataError(
            f"all {len(data):,} rows are unit nonrespondents, so nobody's answers can be used. "
            "The nonrespondent flag must be 1 for those who did not answer."
        )
    return flagged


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
    design: Design,
    margins: Sequence[Margin],
    known: Sequence[Hashable],
    nonrespondent: Bools,
    recoder: Recoder,
    log: Log,
) -> tuple[Any, Any, Any]:
    placed = (name for name in (design.strata, design.psu) if name is not None)
    fixed = [*known, *(name for name in placed if not table.data[name].hasnans)]
    matched, amounts = [], []
    for margin in margins:
        if margin.by is not None and (empty := table.data[margin.by].isna().to_numpy()).any():
            raise DataError(
                f"the margin for {margin.name!r} is by {margin.by!r}, which is empty in "
                f"{which_rows(table.data, empty)}. Fill it in, or give a joint margin of the two."
            )
        if margin.quantity:
            amounts.append(match_amount(margin, table.column, table.encoded, fixed))
            continue
        partial = any(name in table.skipped for name in roles.margin_columns(margin))
        matched.append(checks.match_margin(margin, table.column, table.encoded, fixed, partial))
    population = checks.agreed_population(matched, design.population)
    by_stratum = [
        one.target.sizes
        for one in matched
        if one.totals and one.target.by is not None and one.target.by.name == design.strata
    ]
    totals = by_stratum[0] if by_stratum else None
    sample = encode_sample(
        table.data, design, nonrespondent, population, totals, recoder.outside, log
    )
    scaled = (one.scaled(sample.population, sample.weights, table.encoded) for one in matched)
    targets = tuple(checks.split_frame_part(target, fixed) for target in scaled)
    checks.check_consistent(targets)
    check_distinct(amounts)
    return sample, targets, tuple(amounts)


def _own_copy(data: object) -> tuple[pd.DataFrame, dict[Hashable, Any]]:
    if not isinstance(data, pd.DataFrame):
        raise DataError(
            f"data must be a pandas DataFrame or the path of a file, not a {type(data).__name__}."
        )
    if data.empty:
        raise DataError(
            f"the data have {len(data)} rows and {data.shape[1]} columns: nothing to use."
        )
    check_limit("rows", len(data), "the survey")
    check_limit("columns", data.shape[1], "the survey")
    if data.columns.has_duplicates:
        twice = data.columns[data.columns.duplicated()].unique()
        raise DataError(f"more than one column is named {listing(twice)}. Rename or drop one.")
    own = data.copy()
    # pandas copies attrs at every step, which is slow when they hold many labels.
    attrs, own.attrs = copy.deepcopy(data.attrs), {}
    return own, attrs


def _check_columns(
    table: Table,
    chosen: Sequence[Hashable],
    known: Sequence[Hashable],
    derived: Collection[Hashable],
) -> None:
    for name in (*chosen, *known):
        empty = np.isnan(table.encoded(name))
        if empty.all() and name not in (*derived, *table.hidden, *known):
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
        text = isinstance(column.levels[0], str) if column.levels else False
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
