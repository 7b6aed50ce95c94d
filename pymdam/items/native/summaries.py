"""The columns of one model that depend on its own variable, made anew at each visit."""

from __future__ import annotations

import numpy as np

from pymdam.common.arrays import Floats
from pymdam.items.native.steps import FitData
from pymdam.items.plan.adaptive import AKAIKE_Z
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
       coefficients, so a method that fits them as one more predictor stays proper. For speed,
       a model with components leaves at 0 an intercept whose variance would not help.

    With `keep` the draws and their fits are stored, and with `reuse` those draws stand in.
    """
    own, places = matrix.take(data.columns, axis=0), data.places
    if terms := [term for term in data.predictors if isinstance(term, Component)]:
        components, first = terms[0].components, places[terms[0]]
        if left_out := {n: values[n] for n in data.left_out if n in components.names}:
            own[first : first + len(terms)] -= components.part(left_out)[: len(terms)]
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
        kept = list(
            data.kept.get(term) or [(np.zeros((len(z), len(z))), None)] * len(data.outcomes)
        )
        due = [k for k, (start, u) in enumerate(kept) if u is None or not (reuse or start is None)]
        if due:
            x, size = own[:place].take(rows, 1).T, groups.max() + 1
            model = MixedModel(x, z[:, rows], groups[rows], size)
        for k in due:
            fit = model.fit(data.outcomes[k], kept[k][0])
            if terms and len(z) == 1 and not fit.exceeds(0, AKAIKE_Z):
                kept[k] = None, np.zeros((size, 1))
            else:
                kept[k] = fit.ratio, model.draw(data.outcomes[k], fit, rng)
        if keep:
            data.kept[term] = kept
        for row, (_, effects) in zip(own[place : place + term.width], kept, strict=False):
            row[:] = (effects.T.take(groups, axis=1) * z).sum(axis=0)
    return own
