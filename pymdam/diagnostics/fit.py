"""Whether the item models distort an estimate.

The answers that respondents gave are imputed again from the fitted models, and the estimate on
those is compared with the estimate on the real ones (He and Zaslavsky 2012). One variable is
imputed at a time, so that each model is judged with all its predictors in place.
"""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, partial

import numpy as np
import pandas as pd

from pymdam import bayes
from pymdam.common.arrays import Floats
from pymdam.common.events import Log
from pymdam.errors import OptionError, PymdamWarning, listing
from pymdam.inference.estimates import Estimates
from pymdam.inference.memo import Memo
from pymdam.inference.pooling.result import Pooled
from pymdam.items.native.bootstrap import Multipliers
from pymdam.items.native.chain import fit_data_of, native_method
from pymdam.items.native.model_matrix import Layout
from pymdam.items.native.visit import Visit
from pymdam.items.plan.build import ItemModel, Plan, Planner
from pymdam.items.plan.workspace import Values
from pymdam.items.rules.declared import dependants
from pymdam.running.parallel import one_thread
from pymdam.stages import keeps_item_methods, settings_of
from pymdam.survey.result import Result

# With 19 df, the test needs a t of 2.09, against 1.96 with endless rounds.
_ROUNDS = 20
# The usual level.
_SIGNIFICANT = 0.05
# In standard errors of the estimate. A bias this large takes under a point off its coverage.
_MATERIAL = 0.25
# Missing items per answer. With fewer, no model could move an estimate by much.
_FEW_MISSING = 0.005
# Sets these draws apart from the imputations' own random streams.
_STREAM = 4
_PLANS = Memo(budget=0)


def check_fit(result: Result, pooled: object) -> pd.DataFrame:
    """The table of `Imputation.check_fit`.

    1. For each variable that the estimate reads, impute its reported answers, and estimate again.
    2. Scale the change by the missing items per answer: that is what its model does to the real
       imputations. Add up the variables' mean changes over the rounds.
    3. Test the sum by t = mean / (spread √(1 + 1/rounds)), as the real answers are one more draw.
    """
    from scipy.special import stdtr

    if not isinstance(pooled, Pooled) or pooled.origin is None:
        raise OptionError(
            "check_fit needs a table from one of the estimators, as in "
            f"imp.check_fit(imp.mean('age')), and not this {type(pooled).__name__}."
        )
    if reason := why_unchecked(result):
        raise OptionError(f"the fit cannot be checked: {reason}.")
    with warnings.catch_warnings(action="ignore", category=PymdamWarning), one_thread():
        shifts = _shifts(result, pooled)
    nothing = np.zeros(len(pooled))
    means = {name: np.nanmean(one, axis=0) for name, one in shifts.items()}
    # The same misfit shows in each variable's model, so their errors are added as if alike.
    spread = sum((np.nanstd(one, axis=0, ddof=1) for one in shifts.values()), nothing)
    shift, error = sum(means.values(), nothing), np.sqrt(pooled.draws.combined.variance)
    with np.errstate(divide="ignore", invalid="ignore"):
        t = np.nan_to_num(np.abs(shift) / spread / np.sqrt(1 + 1 / _ROUNDS))
        relative = np.where(error > 0, shift / error, 0.0)
    p_values = 2 * stdtr(_ROUNDS - 1, -t)
    worst = [max(means, key=lambda n: abs(means[n][j]), default="") for j in range(len(pooled))]
    table = pooled.tidy()
    return table.iloc[:, : table.columns.get_loc("se") + 1].assign(
        distortion=relative * pooled.se,
        distortion_in_se=relative,
        p_value=p_values,
        item_model=list(map(str, worst)),
        flagged=(p_values < _SIGNIFICANT) & (np.abs(relative) >= _MATERIAL),
    )


def fit_warning(pooled: Pooled, table: pd.DataFrame, tables: int = 1) -> str:
    """What to say of the rows that stay flagged once their number is allowed for, if any do."""
    rows = np.flatnonzero(
        table["flagged"] & (table["p_value"] * len(table) * tables < _SIGNIFICANT)
    )
    if not rows.size:
        return ""
    j = rows[table["distortion_in_se"].abs().to_numpy()[rows].argmax()]
    term, row = (
        ", ".join(filter(None, (pooled.terms.names[j], pooled.terms.domain(j)))),
        table.iloc[j],
    )
    return (
        f"The item models distort {pooled.title!r}: the model for {row['item_model']!r} moves "
        f"{term!r} by about {row['distortion_in_se']:+.1f} standard errors. Impute again with that "
        "analysis's formula in Items(analyses=[...]), or with terms='adaptive'."
    )


def why_unchecked(result: Result) -> str | None:
    """Why the item models cannot be fitted again; or None if they can."""
    if result.method in bayes.METHODS:
        return "a joint model imputed the items"
    if result.items_given:
        return "the items were imputed outside pymdam, by models that it does not have"
    if not keeps_item_methods(result):
        return "the function or table that imputed some items is not kept with the result"
    return None


@dataclass(frozen=True, eq=False)
class _Altered(Result):
    """One imputation with some columns `changed`. It lists the columns that are `read`."""

    changed: Mapping[Hashable, Floats] = field(default_factory=dict)
    read: dict[Hashable, None] = field(default_factory=dict)

    def values(self, name: Hashable, i: int) -> Floats:
        self.read[name] = None
        return self.changed[name] if name in self.changed else super().values(name, i)


class _Points(Estimates):
    _variance_mode = "points"

    def __init__(self, result: Result) -> None:
        self.result = result


def _shifts(result: Result, pooled: Pooled) -> dict[Hashable, Floats]:
    """For each variable, rounds by estimates: what its model does to the imputed cells' share."""
    origin, keys = pooled.origin, pooled.terms.keys()
    assert origin is not None

    def estimate(i: int, changed: Mapping[Hashable, Floats]) -> tuple[Floats, list[Hashable]]:
        one = _Altered(**{**vars(result), "completions": (result.completions[i],)}, changed=changed)
        again = origin.repeat(_Points(one), calibrate=False)
        found = dict(zip(again.terms.keys(), again.draws.combined.estimate, strict=True))
        return np.array([found.get(key, np.nan) for key in keys]), list(one.read)

    real = cache(partial(estimate, changed={}))
    if np.isnan(real(0)[0]).all() and not np.isnan(pooled.estimate).all():
        raise OptionError(f"the table {pooled.title!r} comes from other imputations.")
    planner, read = _PLANS.get(result, "planner", lambda: _planner(result)), set(real(0)[1])
    for name, rule in reversed(planner.rules.items()):
        if name in read and rule.formula is not None:
            read.update(rule.determinants)
    plan = planner.plan(name for name in planner.order if name in read)
    if names := [model.name for model in plan.models if model.method == "joint"]:
        raise OptionError(f"the fit cannot be checked: {listing(names)} has the method 'joint'.")
    shifts: dict[Hashable, Floats] = {}
    for model in plan.models:
        share = _count_imputed(result, model.name) / max(len(model.observed_rows), 1)
        if model.method == "derived" or share < _FEW_MISSING:
            continue
        number = planner.order.index(model.name)
        rng = np.random.default_rng(
            np.random.SeedSequence(result.seed, spawn_key=(_STREAM, number))
        )
        rounds = [r % len(result) for r in range(_ROUNDS)]
        moved = [
            estimate(i, _imputed_again(result, plan, model, i, rng))[0] - real(i)[0] for i in rounds
        ]
        shifts[model.name] = share * np.array(moved)
    return shifts


def _planner(result: Result) -> Planner:
    """The models as they ran. Where mice ran, the native engine's twins stand in for its own."""
    items = settings_of(result)[1]
    if result.engine == "mice" and not items.adaptive:
        items = replace(items, weighted=False)
    return Planner(result.survey, items, len(result), Log())


def _count_imputed(result: Result, name: Hashable) -> int:
    if (j := result.survey.positions.get(name)) is None:
        return 0
    cells = result.completions[0].imputed_items[result.survey.item_slices[j]]
    return int(np.count_nonzero(~np.isnan(cells)))


def _derived_from(plan: Plan, name: Hashable) -> list[Hashable]:
    """In the order in which they can be computed."""
    rules = plan.enforcer.rules
    return [other for other in dependants(rules, name, False) if rules[other].formula is not None]


def _imputed_again(
    result: Result, plan: Plan, model: ItemModel, i: int, rng: np.random.Generator
) -> dict[Hashable, Floats]:
    """Imputation `i` with the answers to one variable drawn from its model, and what follows."""
    survey, rows = result.survey, model.observed_rows
    values = _State(result, plan, i, rng)
    layout = Layout(model.predictors, values, len(plan.weights))
    visit = Visit(
        data=fit_data_of(plan, layout, model, None),
        rows=rows,
        values=values,
        matrix=layout.blank,
        multipliers=Multipliers(len(plan.weights), rng),
        limits=partial(plan.enforcer.limits, model.name, values),
        weights=plan.weights,
    )
    drawn = native_method(model)(visit)(np.arange(len(rows)))
    values[model.name][rows] = drawn
    for name in (derived := _derived_from(plan, model.name)):
        plan.enforcer.derive(name, values, rows[~np.isnan(values[name][rows])])
    changed, donors = {}, result.completions[i].donors
    for name in (model.name, *derived):
        new = (old := result.values(name, i)).copy()
        new[survey.respondents] = values[name]
        copied = (donors >= 0) & (old[survey.nonrespondents] == old[donors])
        new[survey.nonrespondents[copied]] = new[donors[copied]]
        changed[name] = new
    return changed


class _State(Values):
    """A chain's state in imputation `i`. A column is read when it is first needed."""

    def __init__(self, result: Result, plan: Plan, i: int, rng: np.random.Generator) -> None:
        self.result, self.plan, self.i, self.rng = result, plan, i, rng

    def __missing__(self, name: Hashable) -> Floats:
        survey = self.result.survey
        if name in survey.positions:
            self[name] = self.result.values(name, self.i)[survey.respondents]
            return self[name]
        # What a chain imputed in any other column was not kept.
        values, rows = self.plan.observed[name].copy(), self.plan.missing_rows[name]
        if rows.size:
            values[rows] = self.rng.choice(values[~np.isnan(values)], len(rows))
        self[name] = values
        return values
