"""The terms that a planned analysis needs in the model of each of its variables."""

from __future__ import annotations

import itertools
import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

from pymdam.common.arrays import combine_codes
from pymdam.errors import OptionError
from pymdam.items.plan.workspace import Workspace
from pymdam.models.features.terms import Predictors
from pymdam.survey.columns import Column, find_column
from pymdam.survey.formulas.model_matrix import Factor, Formula, Term

# As in lme4: (1 + ses | school).
_RANDOM = re.compile(r"(~|\+)\s*\(((?:[^()|]|\([^()|]*\))*)\|\|?([^()|]*)\)(?=\s*(?:\+|$))")


@dataclass(frozen=True)
class Analysis:
    """A `formula`, and for each column of groups, the terms that have random `slopes` in it."""

    formula: Formula
    slopes: Mapping[Hashable, Formula]

    @property
    def names(self) -> list[Hashable]:
        outcomes = (column.name for column in getattr(self.formula.response, "columns", ()))
        return list(dict.fromkeys([*outcomes, *self.formula.names]))

    def slopes_for(self, name: Hashable, group: Hashable) -> Sequence[Term]:
        """A predictor whose slope varies needs the outcome's to vary in its own model."""
        asked, outcome = self.slopes[group], self.formula.response
        assert outcome is not None
        if any(column.name == name for column in outcome.columns):
            return asked.terms
        return [(outcome,)] if name in asked.names else []


def read_analyses(space: Workspace, given: object) -> list[Analysis]:
    """The formulas of `Items.analyses`."""
    texts = [] if given is None else [given] if isinstance(given, str) else given
    if not isinstance(texts, list | tuple) or not all(isinstance(text, str) for text in texts):
        raise OptionError(
            f"analyses must be a list of formulas such as 'voted ~ age * sex', not {given!r:.80}."
        )
    return [_analysis(space, text) for text in texts]


def _analysis(space: Workspace, text: str) -> Analysis:
    slopes, survey = {}, space.survey

    def as_fixed(found: re.Match[str]) -> str:
        # Between two conditions, the bar means "or".
        if re.search(r"[=<>]", found[0]):
            return found[0]
        parts = (part.strip().strip("`") for part in re.split("[/:]", found[3]))
        groups = [find_column(survey.table.data.columns, part, "analyses") for part in parts]
        for outer, inner in itertools.pairwise(map(survey.groups, groups)):
            if combine_codes(outer, inner).max() > inner.max():
                raise OptionError(
                    f"the groups of {found[3].strip()!r} in analyses need one column of ids that "
                    "do not start again. Make that column, and name it after the bar."
                )
        for group in groups[-1:] if ":" in found[3] else groups:
            slopes[group] = Formula.parse(found[2], space.column)
        return f"{found[1]} {found[2]}"

    formula = Formula.parse(_RANDOM.sub(as_fixed, text), space.column, response=True)
    return Analysis(formula, slopes)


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
