"""Strata, clusters and other groupings as predictors, however many groups they have."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pymdam.common.arrays import Codes, combine_codes, first_rows
from pymdam.common.events import Log
from pymdam.items.plan.workspace import Workspace
from pymdam.models.features.groups import others_means
from pymdam.models.features.levels import FEW_LEVELS, MOST_INDICATORS, as_numbers
from pymdam.survey.columns import Column

# An indicator fitted to n rows adds 1 / n to the residual variance of its predictions: here 5%.
_LEAST_PER_CLUSTER = 20
# A stratum's indicator, less the mean of the others in a cluster, tells of the row's own value:
# the more so, the larger the cluster's share of its stratum. This keeps that share to an eighth.
_LEAST_CLUSTERS_PER_STRATUM = 8


@dataclass(frozen=True)
class Grouping:
    """Groups too many for an indicator each. `nesting` holds their codes, coarsest first."""

    label: str
    nesting: Sequence[Codes]

    def means(self, space: Workspace, column: Column) -> list[Column]:
        """The mean of `column` among the others in each row's group, as new columns.

        It is shrunk towards the next coarser mean, as a random intercept would be. A nominal
        column gives the shares of its commonest levels.
        """
        values, own = space.for_models(space.observed[column.name]), space.groups.get(column.name)
        if own is not None:  # the others in its own group would only repeat it
            values = np.where(first_rows(own)[own] == np.arange(len(own)), values, np.nan)
            if combine_codes(own, self.nesting[-1]).max() == self.nesting[-1].max():
                return []
        present = ~np.isnan(values)
        return [
            space.add(f"mean of {text} by {self.label}", others_means(one, present, self.nesting))
            for text, one in as_numbers(column, values, FEW_LEVELS).items()
        ]


def design_predictors(space: Workspace, log: Log) -> list[Column | Grouping]:
    """The weight, strata and clusters, as far as they vary among respondents.

    A model that leaves out the design biases estimates from it (Reiter, Raghunathan and Kinney
    2006). So a few large clusters get indicators, which span the strata too, and many or small
    ones a `Grouping`. Without clusters, the strata are treated in the same way.
    """
    survey, design, sample = space.survey, space.survey.design, space.survey.sample
    found: list[Column | Grouping] = []
    if design.weight is not None and np.ptp(sample.weights[survey.informative]) > 0:
        weights = sample.weights[survey.respondents]
        weight = space.column(design.weight)
        found.append(space.add(str(design.weight), weights) if weight.categorical else weight)
    strata = sample.strata[survey.respondents]
    count = len(sample.stratum_names)
    clusters = None if sample.psu is None else combine_codes(sample.psu[survey.respondents])
    if clusters is None or (size := int(clusters.max()) + 1) in (count, len(strata)):
        if count > MOST_INDICATORS:
            found.append(summarised(str(design.strata), [strata], log))
        elif count > 1:
            found.append(space.column(design.strata))
    elif size <= min(MOST_INDICATORS, len(strata) / _LEAST_PER_CLUSTER):
        label = f"{design.psu} in {design.strata or 'sample'}"
        found.append(space.add(label, clusters * 1.0, tuple(range(size))))
    else:
        nesting = [clusters] if count == 1 else [strata, clusters]
        found.append(summarised(str(design.psu), nesting, log))
        if 1 < count <= min(MOST_INDICATORS, size / _LEAST_CLUSTERS_PER_STRATUM):
            found.append(space.column(design.strata))
    return found


def summarised(label: str, nesting: Sequence[Codes], log: Log) -> Grouping:
    """A `Grouping`, with a record of it."""
    message = (
        f"{label!r} has too many groups for an indicator each. It predicts a variable by that "
        "variable's mean among the other respondents in the group."
    )
    log.note("items", "group means", message, label)
    return Grouping(label, nesting)
