"""`impute`: read, check, and run the stages."""

from __future__ import annotations

import os
import secrets
from collections.abc import Hashable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import fields, replace
from typing import Any, TypeAlias

import pandas as pd

from pymdam.bayes.method import JointMethod
from pymdam.common.arguments import Names, NotApplicable
from pymdam.common.checks import check_count
from pymdam.common.events import Log
from pymdam.common.limits import check_limit
from pymdam.diagnostics.cautions import reviewed
from pymdam.guesses.settle import settle
from pymdam.imputation import Imputation
from pymdam.io.paths import PathLike, add_origin, as_path, origin_of
from pymdam.items.options import Items, as_items
from pymdam.running.checkpoint import Checkpoint
from pymdam.running.parallel import Runner
from pymdam.specification import DataOptions
from pymdam.stages import UnitOrJointMethod, as_method, run_stages
from pymdam.survey.design.declared import Design
from pymdam.survey.draft import draft_survey
from pymdam.survey.encoded_survey import Survey
from pymdam.survey.margins.declared import Margin

Margins: TypeAlias = Mapping[Hashable, Any] | Margin | Sequence[Margin] | pd.DataFrame | PathLike
"""``{variable: {level: value}}``, one or more of `Margin`, or a table or its path."""


def impute(
    data: pd.DataFrame | str | os.PathLike[str],
    margins: Margins | None = None,
    design: Design | None = None,
    *,
    nonrespondent: Hashable | None = None,
    add_nonrespondents: int | Mapping[Hashable, int] | None = None,
    response_rate: float | Mapping[Hashable, float] | None = None,
    not_applicable: NotApplicable | None = None,
    where: str | None = None,
    compute: Mapping[Hashable, str] | None = None,
    variables: Names = None,
    frame: Names = None,
    categorical: Names = None,
    ordinal: Names = None,
    method: str | UnitOrJointMethod = "tilt",
    items: str | Items = "auto",
    m: int = 20,
    seed: int | None = None,
    jobs: int = 1,
    executor: Executor | None = None,
    progress: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Imputation:
    """Impute a survey's missing items and its unit nonrespondents, `m` times.

    Parameters
    ----------
    data
        A DataFrame, or a path for `read`. It is never changed.
    margins
        ``{variable: {level: value}}``, a list of `Margin`, or a table (or its path) with the
        columns variable, level and value, and optionally group, by, sd and se. A numeric
        variable's levels may be bands, such as "18-29" and "65+". Without margins, nonresponse
        is taken to be ignorable.
    design
        A `Design`. Without one, weights are equal.
    nonrespondent
        The column that is 1, true or Y for unit nonrespondents, or a condition such as
        ``"outcome >= 2"``. Default: the rows in which every survey variable is missing.
    add_nonrespondents
        For a file of respondents only: how many rows to append, or ``{stratum: count}``.
    response_rate
        The same, as one rate such as 0.42 or as ``{stratum: rate}``. The weights are then taken
        to be adjusted for nonresponse, unless the design names another rule.
    not_applicable
        Codes or labels that mean "does not apply", as for `read`. Those cells stay empty.
    where
        A condition for the rows in scope. The others are left out of the completed data.
    compute
        ``{name: expression}`` for new columns. One that reads a variable follows its imputations.
    variables
        The columns to complete. Default: all but design, flag and frame columns, identifiers,
        dates, free text and columns filled in for every nonrespondent. Others pass through.
    frame
        Columns known for every sampled unit. They predict, and are never imputed.
    categorical, ordinal
        Numeric columns to treat as unordered categories, or as ordered ones.
    method
        "tilt", "adj", "sys", "intercept", "hotdeck", or a method object with options.
    items
        "auto", "mice", "native", or an `Items`. "auto" is R's mice where it works, and
        otherwise the native engine.
    m, seed
        The number of imputations, and the seed. Without a seed, one is drawn and recorded.
    jobs, executor
        Local processes (-1 for every core), or any executor, Dask's included. The result
        depends on neither.
    progress
        Show a progress bar. Default: in a terminal or a notebook.
    checkpoint
        A file that keeps each finished chain. The same call then resumes a stopped run, and
        gives the result of an unbroken one. A file from other data or settings is refused.

    Returns
    -------
    Imputation
        The completed data, with their estimators, diagnostics, report and exports.

    References
    ----------
    Rubin (1987), Multiple Imputation for Nonresponse in Surveys.

    Xu and Reiter (2026), Survey Methodology, June 2026.

    Examples
    --------
    >>> import pymdam as md
    >>> survey = md.demo_survey(600)
    >>> imp = md.impute(survey.data, survey.margins, survey.design, nonrespondent="unit", m=5)
    >>> len(imp), int(imp.complete(0).isna().sum().sum())
    (5, 0)
    >>> imp.mean("voted", by="educ").tidy()["educ"].tolist()
    ['school', 'college', 'degree']
    """
    declared = DataOptions.among(locals())
    log, runner = Log(), Runner(jobs, executor, progress)
    chosen, options, seed = as_method(method), as_items(items), checked_seed(seed, checkpoint)
    check_count("m", m)
    check_limit("imputations", m, "the job")
    survey, options = read_survey(data, margins, design, options, log, chosen, **vars(declared))
    log.emit()
    runner = resumable(runner, checkpoint, survey, seed, method=chosen, items=options, m=int(m))
    result = reviewed(run_stages(survey, chosen, options, int(m), seed, runner, log), log)
    log.emit()
    return Imputation(result)


def resumable(
    runner: Runner, path: PathLike | None, survey: Survey, seed: int, **settings: Any
) -> Runner:
    """`runner` with the checkpoint at `path`, if there is one, for this survey and `settings`."""
    if path is None:
        return runner
    parts = {"data, margins or design": _contents(survey), **settings}
    return replace(runner, checkpoint=Checkpoint.of(as_path(path), parts).requiring({}, seed=seed))


def _contents(survey: Survey) -> list[Any]:
    rest = [getattr(survey, field.name) for field in fields(survey) if field.name != "table"]
    return [survey.table.data, survey.columns, dict(survey.table.skipped), rest]


def checked_seed(seed: int | None, checkpoint: PathLike | None = None) -> int:
    """The caller's seed, or that of the run to be resumed, or a new one."""
    if seed is None and checkpoint is not None:
        stored = Checkpoint.of(as_path(checkpoint), {}).stored("seed")
        seed = stored if isinstance(stored, int) else None
    if seed is None:
        return secrets.randbelow(2**31)
    check_count("seed", seed, least=0)
    return int(seed)


def read_survey(
    data: Any,
    margins: Any,
    design: Design | None,
    items: Items,
    log: Log,
    method: UnitOrJointMethod | None = None,
    **options: Any,
) -> tuple[Survey, Items]:
    """Read any paths among the arguments of `impute`, and check and encode the survey.

    The items come back with their skip patterns spelled out, and the method's default terms.
    """
    declared = DataOptions(**options)
    if isinstance(margins, str | os.PathLike):
        from pymdam.io.read.margins import read_margins

        margins = read_margins(margins)
    if isinstance(data, str | os.PathLike):
        from pymdam.io.read.api import levels_like_gaps, read
        from pymdam.io.read.column_warnings import for_job

        answers, skips = levels_like_gaps(margins), declared.not_applicable
        with for_job({**options, "others": [margins, design, items, method]}):
            data = read(data, not_missing=answers, not_applicable=skips)
    draft = draft_survey(data, margins, design, declared, items.derived or (), log)
    if isinstance(margins, pd.DataFrame):
        add_origin(draft.recoder.attrs, origin_of(margins.attrs))
    items = items.with_defaults(adaptive=method is not None and method.adaptive_items)
    return settle(draft, items, not isinstance(method, JointMethod), log)
