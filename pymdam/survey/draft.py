"""The caller's data with all that was declared applied, and nothing guessed yet."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pymdam.common.arrays import Bools
from pymdam.common.events import Log
from pymdam.common.limits import check_limit
from pymdam.errors import DataError, MarginError, OptionError, listing
from pymdam.specification import DataOptions
from pymdam.survey import roles
from pymdam.survey.columns import Kind
from pymdam.survey.design.declared import Design
from pymdam.survey.design.encode import resolve_design
from pymdam.survey.design.households import people_behind_rows, stated_sizes
from pymdam.survey.gaps.not_applicable import SkippedCells
from pymdam.survey.margins.checks import name_columns
from pymdam.survey.margins.declared import JOINT, Margin, level_parts
from pymdam.survey.margins.level_sets import LevelSets
from pymdam.survey.margins.table import as_margins
from pymdam.survey.recode import Recoder


@dataclass(frozen=True, kw_only=True)
class Draft:
    """Columns are spelled as in the data. `flagged` and `variables` are None if left open."""

    recoder: Recoder
    options: DataOptions
    design: Design
    margins: Sequence[Margin]
    flag: Hashable | None
    flagged: Bools | None
    variables: Sequence[Hashable] | None
    frame: Sequence[Hashable]
    kinds: dict[Hashable, Kind]
    derived: Sequence[Hashable]

    @property
    def data(self) -> pd.DataFrame:
        return self.recoder.data

    @property
    def groups(self) -> list[Hashable]:
        """The columns by which margins are given."""
        return [margin.by for margin in self.margins if margin.by is not None]

    @property
    def on_margins(self) -> list[Hashable]:
        return list(dict.fromkeys(n for one in self.margins for n in roles.margin_columns(one)))

    def assign(
        self, variables: Sequence[Hashable], frame: Sequence[Hashable], log: Log
    ) -> roles.Roles:
        """The columns' roles, checked. Added rows have no frame, which is then imputed too."""
        placed = (*self.groups, *self.design.columns)
        if self.options.adds_rows and (moved := [name for name in frame if name not in placed]):
            frame, variables = [name for name in frame if name in placed], [*variables, *moved]
            message = f"Added nonrespondents have no {listing(moved)}, and take their donors'."
            log.note("data", "frame imputed", message)
        following = self.recoder.readers(variables)
        completed = tuple(dict.fromkeys([*variables, *following]))
        self._check_roles(completed, frame)
        return roles.Roles(
            variables=completed,
            questions=tuple(name for name in variables if name not in following),
            frame=tuple(frame),
            nonrespondent=np.zeros(len(self.data), dtype=bool),
        )

    def _check_roles(self, chosen: Sequence[Hashable], frame: Sequence[Hashable]) -> None:
        taken = {*self.design.columns, self.flag, *frame}
        if not chosen:
            raise DataError(
                "no column is left to impute. Name the survey's questions in variables."
            )
        if both := [name for name in chosen if name in taken]:
            raise DataError(
                f"{listing(both)} cannot be in variables and also be a design, flag or frame "
                "column, which is never imputed. Keep one role."
            )
        if absent := [name for name in self.on_margins if name not in chosen and name not in taken]:
            raise MarginError(
                f"there is a margin for {listing(absent)}, which is not in variables. "
                "Add it to variables, or to frame if it is known for every sampled unit."
            )
        if dates := [name for name in (*chosen, *frame) if roles.is_date(self.data[name])]:
            raise DataError(
                f"{listing(dates)} holds dates or times, which cannot be modelled. "
                "Turn it into a number, such as a year or a count of days, or leave it out."
            )


def draft_survey(
    given: object,
    margins: object,
    design: Design | None,
    options: DataOptions,
    derived: Iterable[Hashable],
    log: Log,
) -> Draft:
    """Copy the data, recode them, and find the columns that the options name.

    The `derived` variables need no observed value.
    """
    data, attrs = _own_copy(given)
    tables = as_margins(margins, LevelSets(data, attrs), log)
    skipped = SkippedCells(data, attrs, options.not_applicable, _margin_levels(data, tables))
    recoder = Recoder(data, attrs, skipped, getattr(design, "household", None), log)
    recoder.compute(options.compute)
    recoder.restrict(options.where)
    data, flag, flagged = recoder.data, None, None
    design = _checked_design(design, data.columns, options)
    if options.nonrespondent is not None:
        flag, flagged = recoder.nonrespondents(options.nonrespondent)
        roles.check_flag_direction(data, options.nonrespondent, flagged)
    frame = roles.column_list(data.columns, options.frame, "frame")
    if design.household is not None:
        recoder.open_sizes = options.adds_rows
        if flagged is not None and not options.adds_rows:
            stated = stated_sizes(data, recoder.given, flagged)
            people = people_behind_rows(recoder.households, stated, flagged, 0, Log())
            recoder.open_sizes = people is not None
    groupings = [name for name in (design.strata, *frame) if name is not None]
    declared = [recoder.with_bands(name_columns(one, data, groupings)) for one in tables]
    variables = roles.column_list(data.columns, options.variables, "variables")
    for margin in declared:
        if margin.by in variables:
            raise MarginError(
                f"the margin for {margin.name!r} is by {margin.by!r}, which is listed in "
                "variables. List it in frame if it is known for every sampled unit; "
                "otherwise give a joint margin of the two."
            )
    return Draft(
        recoder=recoder,
        options=options,
        design=design,
        margins=declared,
        flag=flag,
        flagged=flagged,
        variables=None if options.variables is None else variables,
        frame=frame,
        kinds=roles.declared_kinds(data, design, declared, options.categorical, options.ordinal),
        derived=roles.column_list(data.columns, list(derived), "derived"),
    )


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


def _checked_design(design: object, names: pd.Index, options: DataOptions) -> Design:
    if not isinstance(design, Design | None):
        raise OptionError(f"design must be a pymdam.Design, not {design!r:.80}.")
    if options.add_nonrespondents is not None and options.response_rate is not None:
        raise OptionError("response_rate and add_nonrespondents say the same thing. Give one.")
    resolved = resolve_design(design or Design(), names)
    if options.response_rate is not None and resolved.nonrespondent_weights is None:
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
