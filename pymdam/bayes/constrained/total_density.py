"""The density that keeps weighted totals plausible: equation (13) of Akande and Reiter."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from pymdam.bayes.cell_counts import CellCounts
from pymdam.common.arrays import Codes, Floats, as_codes, combine_codes, totals_by
from pymdam.errors import MarginError
from pymdam.inference.design.schemes import scheme_of
from pymdam.survey.encoded_survey import Survey, imputed_targets
from pymdam.survey.formulas.expressions import Fetch
from pymdam.survey.margins.target import Target, share_covariance


@dataclass(frozen=True, eq=False)
class TotalDensity:
    """Turns completed respondents into errors that should be independent standard normals.

    `slots` (margins by cells) numbers the margins' cells one after another. A unit of weight
    in slot s adds `effects[s]` to the errors. Each level's error is its weighted total less
    its share of the group's weights, so that no level has a special role.
    """

    slots: Codes
    effects: Floats

    @classmethod
    def build(
        cls, survey: Survey, cells: CellCounts, weights: Floats, preliminary: Fetch
    ) -> TotalDensity:
        """`weights` has every row's; V comes from the `preliminary` completed data."""
        from scipy.linalg import block_diag

        slots = []
        effects: list[Floats] = []
        for target in imputed_targets(survey):
            by_group = [
                (np.eye(len(shares)) - shares) @ _inverse_root(covariance)
                for shares, covariance in zip(
                    target.shares, _covariances(survey, target, weights, preliminary), strict=True
                )
            ]
            # A first row of zeros serves the cells that the margin does not list.
            slots.append(sum(len(one) for one in effects) + 1 + target.cells(cells.fetch))
            effects.append(np.pad(block_diag(*by_group), ((1, 0), (0, 0))))
        return cls(np.array(slots), block_diag(*effects))

    def errors(self, cells: Codes, weights: Floats, blocks: Codes, count: int) -> Floats:
        """What each of `count` blocks of units, in these cells, adds to the errors."""
        size = len(self.effects)
        totals = np.zeros(count * size)
        for slots in self.slots:
            totals += totals_by(blocks * size + slots[cells], weights, len(totals))
        return totals.reshape(count, size) @ self.effects


def weights_with_recipients(survey: Survey, match: Sequence[Hashable]) -> Floats:
    """Each respondent's weight, plus what it expects to receive as a weighted donor."""
    weights = survey.sample.weights
    responding, waiting = weights * ~survey.nonrespondent, weights * survey.nonrespondent
    keys = [np.zeros(len(survey), dtype=np.intp), *(as_codes(survey.encoded(n)) for n in match)]
    factors = np.ones(len(survey))
    for kept in range(len(keys), 0, -1):
        classes = combine_codes(*keys[:kept])
        supply, demand = totals_by(classes, responding), totals_by(classes, waiting)
        factors += np.divide(demand, supply, out=np.zeros_like(supply), where=supply > 0)[classes]
        waiting = waiting * (supply[classes] == 0)
    return responding * factors


def _covariances(survey: Survey, target: Target, weights: Floats, fetch: Fetch) -> list[Floats]:
    """V for each group's totals: from `sd`, else from the design; plus the margin's own."""
    levels, groups, covariances = target.level_codes(fetch), target.groups(fetch), []
    for group, shares in enumerate(target.shares):
        inside = groups == group
        sd = np.full(len(shares), np.nan) if target.sd is None else target.sd[group]
        if np.isnan(sd).all():
            residuals = inside[:, None] * ((levels[:, None] == np.arange(len(shares))) - shares)
            # Even a census gets one unit's variance: no finer total can be asked of it.
            least = shares * (1 - shares) * np.mean(weights[inside] ** 2)
            sd = np.sqrt(np.maximum(scheme_of(survey).total_variances(residuals, weights), least))
        covariance = share_covariance(sd, shares)
        if target.covariance is not None:
            covariance = covariance + target.covariance[group] * target.sizes[group] ** 2
        if (
            np.any((np.diag(covariance) <= 0) & (shares > 0) & (shares < 1))
            and weights[inside].any()
        ):
            raise MarginError(
                f"the margin for {target.name!r} has an sd of 0, which no imputation could meet. "
                "Give it a positive sd, or none."
            )
        covariances.append(covariance)
    return covariances


def _inverse_root(covariance: Floats) -> Floats:
    """Whitens the directions in which totals with a fixed sum can vary."""
    variances, directions = np.linalg.eigh(covariance)
    free = variances > 1e-10 * variances.max()
    return directions[:, free] / np.sqrt(variances[free])
