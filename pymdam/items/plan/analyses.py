"""The terms that a planned analysis needs in the model of each of its variables."""

from __future__ import annotations

import itertools
from collections.abc import Hashable

from pymdam.errors import OptionError
from pymdam.items.plan.workspace import Workspace
from pymdam.models.features.terms import Predictors
from pymdam.survey.columns import Column
from pymdam.survey.formulas.model_matrix import Factor, Formula, Term


def read_analyses(space: Workspace, given: object) -> list[Formula]:
    """The formulas of `Items.analyses`."""
    texts = [] if given is None else [given] if isinstance(given, str) else given
    if not isinstance(texts, list | tuple) or not all(isinstance(text, str) for text in texts):
        raise OptionError(
            f"analyses must be a list of formulas such as 'voted ~ age * sex', not {given!r:.80}."
        )
    return [Formula.parse(text, space.column, response=True) for text in texts]


def with_curves(term: Term, maker: Predictors) -> list[Term]:
    """The terms that stand for one with a spline or a polynomial: the column and its curves."""
    choices = []
    for factor in term:
        own, source = [factor], factor.source
        if factor.basis and not isinstance(source, Column):
            own = [Factor(source.text.replace("`", ""), source)]
        if factor.basis and factor.basis.function not in ("scale", "center"):
            numbers = (column for column in factor.columns if not column.categorical)
            own += [curve for column in numbers for curve in maker.curves(column).powers]
        choices.append(own)
    return list(itertools.product(*choices))


def needed_terms(analysis: Formula, name: Hashable) -> list[Term]:
    """What the model for `name` must hold, to be compatible with the analysis.

    The outcome needs the analysis's own terms. A predictor needs the outcome, the terms that it
    is not in, and the outcome in its place in each product (Tilling et al. 2016).
    """
    assert analysis.response is not None
    if any(column.name == name for column in analysis.response.columns):
        return list(analysis.terms)
    if name not in analysis.names:
        return []
    needed: list[Term] = []
    for term in analysis.terms:
        rest = tuple(f for f in term if all(column.name != name for column in f.columns))
        needed += [rest] if rest == term else [rest, (analysis.response, *rest)]
    return needed
