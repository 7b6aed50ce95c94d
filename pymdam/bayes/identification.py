"""Which nonresponse terms the margins can identify, and whether the result meets them."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from functools import partial

import numpy as np

from pymdam.bayes.mcmc.chains import split_parameters
from pymdam.bayes.regression import ConditionalModel
from pymdam.common.arrays import Floats, totals_by
from pymdam.common.events import Log
from pymdam.errors import MarginWarning, ModelError
from pymdam.models.linalg import independent_columns, unit_triangle
from pymdam.survey.encoded_survey import Survey, imputed_targets
from pymdam.survey.formulas.model_matrix import Formula
from pymdam.survey.margins.target import cell_totals
from pymdam.survey.result import Completion
from pymdam.units.feasibility import share_error, tolerance

# Numerical: a distance between columns of length 1 that only rounding explains.
_SINGULAR = 1e-9
# A posterior variance above this share of the prior's marks a weak term. In a normal model, that
# share is the weight which the posterior mean gives to the prior's.
_WEAK = 0.1


def check_margins_suffice(
    survey: Survey, unit: Formula | None, items: Mapping[Hashable, Formula]
) -> None:
    """Refuse a nonignorable term that no margin pays for (Akande et al. 2021, section 2).

    A variable is never seen together with unit nonresponse, or with its own absence. Such a
    term needs a margin of all its columns, and a margin pays for it in one model only. Other
    terms might be identified by the regressions' form alone, which is no evidence.
    """
    margins = [
        {*target.variables, *([target.by.name] if target.by else [])}
        for target in imputed_targets(survey)
    ]
    models = [("unit nonresponse", unit, set(survey.variables))] if unit else []
    models += [(f"missing({name})", formula, {name}) for name, formula in items.items()]
    spent: dict[frozenset[Hashable], str] = {}
    for model, formula, unseen in models:
        for term, label in zip(formula.terms, formula.term_labels, strict=True):
            names = frozenset(column.name for factor in term for column in factor.columns)
            if not names & unseen:
                continue
            fault = f"the term {label!r} in the model for {model} cannot be identified"
            if not any(names <= margin for margin in margins):
                kind = "a margin for it" if len(names) == 1 else "a joint margin, or one by group"
                raise ModelError(
                    f"{fault}: it is never observed for those who do not respond, and no margin "
                    f"covers it. Drop the term, or give {kind}."
                )
            if spent.setdefault(names, model) != model:
                raise ModelError(
                    f"{fault}: its margin is already spent on {spent[names]}. Keep the term in "
                    "one of the two models, and compare the results."
                )


def check_rank(scores: Floats, names: Sequence[str]) -> None:
    """Refuse a model in which some change of the parameters alters nothing observed.

    `scores` (records by parameters) are the derivatives of the records' log probabilities at a
    generic point. Their rank falls short exactly when the model is not locally identified.
    """
    moving = np.linalg.norm(scores, axis=0) > _SINGULAR
    kept = independent_columns(unit_triangle(scores * moving), _SINGULAR)
    if (redundant := np.setdiff1d(np.arange(len(names)), kept)).size:
        raise ModelError(
            f"the data and margins cannot identify the term {names[redundant[0]]!r}: other "
            "terms can undo any change in it. Drop it, merge sparse levels, or add a margin."
        )


def note_weak_terms(
    survey: Survey, regressions: Sequence[ConditionalModel], draws: Floats, log: Log
) -> None:
    """Record the nonresponse terms in survey variables whose size is left to the prior."""
    for model, own in zip(regressions, split_parameters(regressions, draws), strict=True):
        if model.role == "variable":
            continue
        weak = own.var(axis=0) > _WEAK * np.diag(np.linalg.inv(model.prior_precision))
        for place in np.flatnonzero(weak):
            name, term = model.parameter_names[place], model.formula.assignment[place]
            if any(n in survey.positions for n in Formula((model.formula.terms[term],)).names):
                message = (
                    f"The data and margins bound {name!r} on one side at most, so its size "
                    "depends on prior_sd. That happens when a margin needs nearly all the "
                    "missing answers to be alike, or a level is rare."
                )
                log.note("model", "weak term", message, model.name or "")


def warn_if_missed(survey: Survey, completions: Sequence[Completion], log: Log) -> None:
    """Warn where the completed data miss a margin by more than sampling error explains."""
    weights = survey.sample.weights
    for target in imputed_targets(survey):
        sizes = totals_by(target.groups(survey.encoded), weights)
        totals = np.zeros_like(target.shares)
        for completion in completions:
            cells = target.cells(partial(_completed, survey, completion))
            totals += cell_totals(target, cells, weights) / len(completions)
        shares = np.divide(
            totals, sizes[:, None], out=target.shares.copy(), where=sizes[:, None] > 0
        )
        misses = np.abs(shares - target.shares)
        worst = int(np.argmax(misses * np.sqrt(sizes[:, None] / (shares + target.shares + 1e-12))))
        error = share_error(survey, target, worst, cells == worst)
        if target.sd is not None:
            error = np.fmax(error, (target.sd / target.sizes[:, None]).flat[worst])
        if misses.flat[worst] > tolerance(survey) * error:
            log.warn(
                "margins",
                "margin missed",
                f"The weighted share of {target.describe(worst)} is {shares.flat[worst]:.3f} in "
                f"the completed data, far from its margin of {target.shares.flat[worst]:.3f}. The "
                "model's nonresponse terms cannot make up the difference: check the margin, its "
                "coding and the weights, or spend it where more is missing.",
                target.name,
                MarginWarning,
            )


def _completed(survey: Survey, completion: Completion, name: Hashable) -> Floats:
    j = survey.positions.get(name)
    return survey.encoded(name) if j is None else completion.variable(survey, j)
