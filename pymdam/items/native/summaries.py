"""The columns of one model that depend on its own variable, made anew at each visit."""

from __future__ import annotations

import numpy as np

from pymdam.common.arrays import Floats
from pymdam.items.native.steps import FitData
from pymdam.items.plan.workspace import Values
from pymdam.models.features.summaries import Component, CrossLevel, RandomEffects, group_means
from pymdam.models.mixed import MixedModel


def own_matrix(
    data: FitData, matrix: Floats, values: Values, rng: np.random.Generator, keep: bool, reuse: bool
) -> Floats:
    """The model's columns of the chain's `matrix`, by all rows.

    1. The principal components lose the parts of the variables that the model leaves out.
    2. A variable with one value in a group is predicted by the means of its members.
    3. Products across the levels are formed.
    4. Random effects are drawn, each given the columns before it. They are drawn with the
       coefficients, so a method that fits them as one more predictor stays proper.

    With `keep` the draws and their fits are stored, and with `reuse` those draws stand in.
    """
    own, places = matrix.take(data.columns, axis=0), data.places
    if terms := [term for term in data.predictors if isinstance(term, Component)]:
        components, first = terms[0].components, places[terms[0]]
        for name in (name for name in data.left_out if name in components.names):
            own[first : first + len(terms)] -= components.part(name, values[name])[: len(terms)]
    if data.groups is not None:
        own[1:] = group_means(own, data.groups)[1:]
    for cross in (term for term in data.predictors if isinstance(term, CrossLevel)):
        line, level, product = (
            own[places[t] :][: t.width] for t in (cross.line, cross.level, cross)
        )
        product[:] = level * (line - group_means(line, cross.groups))
    for term in (term for term in data.predictors if isinstance(term, RandomEffects)):
        place, rows, groups = places[term], data.observed_rows, term.groups
        slopes = (own[places[slope] :][: slope.width] for slope in term.slopes if slope in places)
        z = np.vstack([own[:1], *slopes], dtype=float)
        if len(z) > 1:
            z[1:] -= group_means(z[1:], groups)
        kept = data.kept.get(term) or [(None, None)] * len(data.outcomes)
        if not (reuse and term in data.kept):
            model = MixedModel(
                own[:place].take(rows, 1).T, z[:, rows], groups[rows], groups.max() + 1
            )
            fits = [model.fit(y, start) for y, (start, _) in zip(data.outcomes, kept, strict=True)]
            kept = [
                (f.ratio, model.draw(y, f, rng)) for y, f in zip(data.outcomes, fits, strict=True)
            ]
        if keep:
            data.kept[term] = kept
        for row, (_, effects) in zip(own[place : place + term.width], kept, strict=False):
            row[:] = (effects.T.take(groups, axis=1) * z).sum(axis=0)
    return own
