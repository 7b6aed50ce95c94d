"""The stages in order, from a checked survey to its imputations."""

from __future__ import annotations

import dataclasses
import functools
import platform
from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from pymdam import bayes, units
from pymdam.bayes.method import JointMethod
from pymdam.common.checks import check_choice
from pymdam.common.events import Log
from pymdam.errors import MarginWarning, OptionError
from pymdam.items.engines import prepare_items
from pymdam.items.options import Items
from pymdam.items.stage import ItemStage
from pymdam.running.parallel import Runner, one_thread
from pymdam.survey.encoded_survey import Survey
from pymdam.survey.result import Completion, Result
from pymdam.units.empty_cells import leave_empty_cells
from pymdam.units.feasibility import check_asked_of_all
from pymdam.units.members import with_members
from pymdam.units.method import UnitDraw, UnitMethod
from pymdam.version import __version__

UnitOrJointMethod = UnitMethod | JointMethod
METHODS: dict[str, type[UnitMethod] | type[JointMethod]] = {**units.METHODS, **bayes.METHODS}

_ITEMS, _UNITS, _SHARED = range(3)
# What each method did in the release that saved results without these options.
_IN_FORMAT_1: dict[str, dict[str, Any]] = {
    "tilt": {"match": False},
    "selection": {"empty_is_unit": False},
    **{name: {"out_of_reach": "truncate"} for name in ("adj", "sys", "intercept", "hybrid")},
}
# A result holds a function or a table only as a description, so that it can be saved and pickled.
# The options themselves are kept here for as long as its first imputation lives.
_OPTIONS: WeakKeyDictionary[Completion, Items] = WeakKeyDictionary()


def as_method(given: object) -> UnitOrJointMethod:
    """A method from its name, from ``{"name": ..., option: value}``, or as it is."""
    if isinstance(given, UnitMethod | JointMethod):
        return given
    if given in list(METHODS.values()) and callable(given):
        return given()
    options = dict(given) if isinstance(given, Mapping) else {"name": given}
    name = options.pop("name", None)
    if not isinstance(name, str):
        raise OptionError(
            f"method must be a name such as 'tilt', or a method object, not {given!r}."
        )
    check_choice("method", name.lower(), METHODS)
    kind = METHODS[name.lower()]
    for key in options:
        check_choice(f"an option of {name!r}", key, [f.name for f in dataclasses.fields(kind)])
    return kind(**options)


def run_stages(
    survey: Survey,
    method: UnitOrJointMethod,
    items: Items,
    m: int,
    seed: int,
    runner: Runner,
    log: Log,
    stage: ItemStage | None = None,
    repeats: int = 1,
) -> Result:
    """Impute `m` times. A given `stage` stands in for the engine that `items` asks for.

    `repeats` counts the runs like this one that the job will make.
    Warnings stay in `log` until the caller emits them.
    """
    versions = dict(_versions())
    method.check_inputs(survey, log)
    with one_thread():
        if isinstance(method, JointMethod):
            check_asked_of_all(survey, method.name)
            drawn = method.sample(survey, items, m, np.random.SeedSequence(seed), runner, log)
            completions, tables, engine = list(drawn.completions), drawn.tables, drawn.engine
        else:
            _check_units(survey, method, log)
            stage = stage or prepare_items(survey, items, m, log, runner.progress, repeats)
            runner = runner.requiring({"item engine": stage.engine})
            survey, completions = _items_then_units(survey, method, stage, m, seed, runner, log)
            tables, engine = stage.finish(log), stage.engine
            versions |= stage.versions()
    result = Result(
        survey=survey,
        completions=tuple(completions),
        engine=engine,
        method=method.name,
        seed=seed,
        calibrate=method.calibrate and bool(survey.margins),
        events=log.events,
        settings={"method": {"name": method.name, **plain(method)}, "items": plain(items)},
        tables=tables,
        versions=versions,
    )
    _OPTIONS[result.completions[0]] = items
    return result


def settings_of(result: Result) -> tuple[UnitOrJointMethod, Items]:
    """The method and the item options that made a result, perhaps one from a file."""
    earlier = _IN_FORMAT_1.get(result.method, {})
    items = _OPTIONS.get(result.completions[0]) or Items(**result.settings["items"])
    return as_method(earlier | dict(result.settings["method"])), items


def keeps_item_methods(result: Result) -> bool:
    """False if a function or a table imputed some items, and only its description is left."""
    return result.completions[0] in _OPTIONS or "'<" not in repr(
        result.settings["items"].get("methods")
    )


def plain(value: Any) -> Any:
    """Options as JSON values. A function or a table, which JSON cannot hold, is described."""
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return {f.name: plain(getattr(value, f.name)) for f in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray | pd.Index):
        return [plain(item) for item in value]
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, str | int | float | None):
        return value
    return f"<{getattr(value, '__name__', type(value).__name__)}>"


def _check_units(survey: Survey, method: UnitMethod, log: Log) -> None:
    method.check(survey)
    if not survey.nonrespondents.size and any(target.imputed for target in survey.margins):
        log.warn(
            "margins",
            "no nonrespondents",
            "There are no unit nonrespondents, so the margins play no part in the imputation"
            f"{', and only calibrate the estimates' if method.calibrate else ''}. If some rows "
            "are nonrespondents, flag them with nonrespondent or list what is known of them in "
            "frame; if the file leaves them out, give its response_rate, or add_nonrespondents.",
            category=MarginWarning,
        )


def _items_then_units(
    survey: Survey,
    method: UnitMethod,
    stage: ItemStage,
    m: int,
    seed: int,
    runner: Runner,
    log: Log,
) -> tuple[Survey, list[Completion]]:
    """The imputations, and the survey with any rows that their households need."""

    def stream(*key: int) -> np.random.SeedSequence:
        return np.random.SeedSequence(seed, spawn_key=key)

    completions, members, sampler, rows = [], [], None, survey.nonrespondents
    draws = stage.draws([stream(_ITEMS, i) for i in range(m)], runner, log)
    with ExitStack() as stack:
        # An error here must stop the workers that are still imputing items.
        stack.callback(getattr(draws, "close", lambda: None))
        for i, cells in enumerate(draws):
            values, own_log = survey.values(cells), Log()
            rng, draw = np.random.default_rng(stream(_UNITS, i)), UnitDraw(rows)
            if (
                method.uses_margins
                and (moved := leave_empty_cells(survey, values, rng, own_log)).size
            ):
                stage.reconcile(values, rng, own_log, moved)
            if rows.size:
                shared = np.random.default_rng(stream(_SHARED))
                sampler = sampler or method.prepare(survey, values, shared, log)
                draw = sampler(values, rng, own_log)
                for j, column in enumerate(values.T):
                    column[rows] = draw.own[j] if j in draw.own else column[draw.donors]
                stage.reconcile(values, rng, own_log)
            completions.append(Completion.pack(survey, values, draw.donors, draw.weights))
            members.append(draw.members)
            log.absorb(own_log)
    if survey.sample.rule.people is None:
        return survey, completions
    return with_members(survey, completions, members)


@functools.cache
def _versions() -> dict[str, str]:
    return {
        "pymdam": __version__,
        "Python": platform.python_version(),
        "numpy": np.__version__,
        "pandas": pd.__version__,
    }
