"""Strata, clusters and other groupings as predictors, however many groups they have."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pymdam.common.arrays import Codes, combine_codes, first_rows
from pymdam.items.plan.workspace import Workspace
from pymdam.models.features.groups import others_means
from pymdam.models.features.levels import FEW_LEVELS, MOST_INDICATORS, as_numbers
from pymdam.survey.columns import Column
from pymdam.survey.nesting import nesting

# An indicator fitted to n rows adds 1 / n to the residual variance of its predictions: here 5%.
_LEAST_PER_CLUSTER = 20
# A stratum's indicator, less the mean of the others in a cluster, tells of the row's own value:
# the more so, the larger the cluster's share of its stratum. This keeps that share to an eighth.
_LEAST_CLUSTERS_PER_STRATUM = 8
# Fewer give a variance between clusters with a relative error, √(2 / df), of over a half.
_LEAST_FOR_EFFECTS = 9


@dataclass(frozen=True, eq=False)
class Grouping:
    """Groups too many for an indicator each. `nesting` holds their codes, coarsest first."""

    label: str
    nesting: Sequence[Codes]

    def divides(self, groups: Codes | None) -> bool:
        """Whether a variable with one value in each of `groups` is constant in these too."""
        own = self.nesting[-1]
        return groups is not None and combine_codes(groups, own).max() == combine_codes(own).max()

    def means(self, space: Workspace, column: Column) -> list[Column]:
        """The mean of `column` among the others in each row's group, as new columns.

        It is shrunk towards the next coarser mean, as a random intercept would be. A nominal
        column gives the shares of its commonest levels.
        """
        values, own = space.for_models(space.observed[column.name]), space.groups.get(column.name)
        if own is not None:  # the others in its own group would only repeat it
            values = np.where(first_rows(own)[own] == np.arange(len(own)), values, np.nan)
        present = ~np.isnan(values)
        return [
            space.add(f"mean of {text} by {self.label}", others_means(one, present, self.nesting))
            for text, one in as_numbers(column, values, FEW_LEVELS).items()
            if not self.divides(own)
        ]


def design_predictors(space: Workspace, effects: bool) -> list[Column | Grouping]:
    """The weight, strata and clusters, as far as they vary among respondents.

    A model that leaves out the design biases estimates from it (Reiter, Raghunathan and Kinney
    2006). So a few large clusters get indicators, which span the strata too, and many or small
    ones a `Grouping`. Without clusters, the strata are treated in the same way. Indicators inflate
    the variance between clusters, so with random `effects` only the very fewest get them. The
    groups within the clusters, such as households, are then groupings too.
    """
    survey, design, sample = space.survey, space.survey.design, space.survey.sample
    found: list[Column | Grouping] = []
    if design.weight is not None and np.ptp(sample.weights[survey.informative]) > 0:
        weights = sample.weights[survey.respondents]
        weight = space.column(design.weight)
        found.append(space.add(str(design.weight), weights) if weight.categorical else weight)
    strata = sample.strata[survey.respondents]
    count, most = len(sample.stratum_names), _LEAST_FOR_EFFECTS - 1 if effects else MOST_INDICATORS
    clusters = None if sample.psu is None else combine_codes(sample.psu[survey.respondents])
    size = len(strata) if clusters is None else int(clusters.max()) + 1
    if clusters is None or size in (count, len(strata)):
        if count > MOST_INDICATORS:
            found.append(Grouping(str(design.strata), [strata]))
        elif count > 1:
            found.append(space.column(design.strata))
    elif size <= min(most, len(strata) / _LEAST_PER_CLUSTER):
        label = f"{design.psu} in {design.strata or 'sample'}"
        found.append(space.add(label, clusters * 1.0, tuple(range(size))))
    else:
        roomy = 1 < count <= size / _LEAST_CLUSTERS_PER_STRATUM
        if effects and roomy and count > MOST_INDICATORS:
            found.append(Grouping(str(design.strata), [strata]))
        found.append(Grouping(str(design.psu), [clusters] if count == 1 else [strata, clusters]))
        if roomy and count <= MOST_INDICATORS:
            found.append(space.column(design.strata))
    for inner in nesting(survey)[::-1] if effects else ():
        groups = combine_codes(inner.codes[survey.respondents])
        beyond = count if size == len(strata) else size
        if max(beyond, _LEAST_FOR_EFFECTS) < groups.max() + 1 < len(groups):
            found.append(Grouping(str(inner.name), [groups]))
    return found
