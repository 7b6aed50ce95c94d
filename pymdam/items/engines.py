"""Choose the engine that imputes items."""

from __future__ import annotations

from pymdam.common.events import Log
from pymdam.errors import MethodWarning, OptionError, RError
from pymdam.items.native.chain import NativeStage
from pymdam.items.options import Items
from pymdam.items.plan.build import Plan, make_plan
from pymdam.items.plan.choose_predictors import FoundTerms
from pymdam.items.stage import ItemStage
from pymdam.survey.encoded_survey import Survey

TOO_LARGE = "too large for mice"
# For speed alone: how long "auto" lets mice run. docs/large-jobs.md has the rule.
_MOST_SECONDS = 300


def prepare_items(
    survey: Survey,
    items: Items,
    m: int,
    log: Log,
    progress: bool | None = False,
    repeats: int = 1,
    terms: FoundTerms | None = None,
) -> ItemStage:
    """Check `items`, and make ready the engine that it asks for, to run `repeats` times."""
    plan = make_plan(survey, items, m, log, progress, terms)
    modelled = any(model.method != "derived" for model in plan.models)
    if items.engine == "native" or (items.engine == "auto" and not modelled):
        return NativeStage(survey, plan)
    from pymdam.items.mice import engine
    from pymdam.rbridge.probe import probe

    if reason := engine.unsupported(plan):
        return _instead(survey, plan, reason, OptionError, log)
    if problem := probe().problem():
        return _instead(survey, plan, problem, RError, log)
    seconds = mice_seconds(plan) * items.iterations * m * repeats
    if items.engine == "auto" and not items.mice and seconds > _MOST_SECONDS:
        minutes = float(f"{seconds / 60:.1g}")
        message = (
            f"The native engine ran, because R's mice would take about {minutes:,.0f} minutes "
            "on a job of this size. To insist on mice, give items='mice'; items='native' "
            "silences this."
        )
        log.warn("items", TOO_LARGE, message, category=MethodWarning)
        return NativeStage(survey, plan)
    return engine.MiceStage(survey, plan, log) if modelled else NativeStage(survey, plan)


def mice_seconds(plan: Plan) -> float:
    """Roughly what one iteration takes mice. It depends on the models' sizes, not the machine."""
    seconds = 0.0
    for model in plan.models:
        width, levels = 1 + sum(t.width for t in model.predictors), len(model.column.levels)
        each_row = 1e-6 * width * levels if levels > 2 else 3e-6 + 1e-8 * width**2
        if model.method != "derived":
            fits = 1 + model.choice.in_logs
            seconds += fits * (0.005 + len(model.observed_rows) * each_row)
    return seconds


def _instead(
    survey: Survey, plan: Plan, reason: str, error: type[Exception], log: Log
) -> NativeStage:
    """The native engine, unless the caller asked for mice or gave it arguments."""
    reason = reason.rstrip(".")
    if plan.items.engine == "mice" or plan.items.mice:
        raise error(f"R's mice cannot be used: {reason}. The engine 'native' needs no R or mice.")
    log.note("items", "engine", f"The native engine ran, not R's mice: {reason}.")
    return NativeStage(survey, plan)
