"""The margins that the tilt meets, the prior on θ, and how far that prior may leave them short."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pymdam.common.arrays import Floats, totals_by
from pymdam.errors import MarginError
from pymdam.survey.encoded_survey import Survey
from pymdam.survey.formulas.expressions import Fetch
from pymdam.survey.margins.constraint import Constraint, Constraints, joined
from pymdam.units import feasibility


class Requirements(Constraints):
    """The constraints, with a `ridge` for each figure and a rough standard error of its Σ w h.

    With V the variance of a required total and H its slope in θ, a normal prior amounts to the
    ridge ``V / (H sd²)``. For a share p, V is ``p (1 - p) Σ w²`` over the group, and H is
    ``p (1 - p) Σ w`` over its nonrespondents. A log odds is a difference of two entries of θ,
    which doubles the ridge.

    The errors ignore strata and clusters. They are ``sqrt(Σ w² Var(h))``, with the respondents'
    variance, or that which the margin implies if it is larger.
    """

    def __init__(
        self, survey: Survey, margins: Sequence[Constraint], prior_sd: float, values: Floats
    ) -> None:
        super().__init__(margins, survey.sample.population)
        self.survey, weights = survey, survey.sample.weights
        squares, available = map(self._by_group, (weights**2, weights * survey.nonrespondent))
        self.movable = available > 0
        self.ridge = 2 * squares / np.where(self.movable, available, 1.0) / prior_sd**2
        together, own = np.zeros(len(survey), np.intp), weights**2 * survey.informative
        rows = self.rows(survey.fetcher(values), self.link(self.stated), together)
        implied = squares * joined(margin.unit_variances for margin in margins)
        _, found = rows.moments(together, own / own.sum(), np.sum(weights**2, keepdims=True))
        self._errors = np.sqrt(np.maximum(implied, found.diagonal()))

    def link(self, figures: Floats) -> Floats:
        """A group without nonrespondents asks nothing of them, so its h is 0."""
        return super().link(figures) * self.movable

    def short(self, theta: Floats, errors: float) -> list[tuple[Constraint, slice]]:
        """The margins in which the prior leaves a total over so many standard errors short."""
        far = (np.abs(self.ridge * theta) > errors * self._errors) & (self._errors > 0)
        return [pair for pair in zip(self.margins, self.spans, strict=True) if far[pair[1]].any()]

    def check_reached(self, theta: Floats, completed: Fetch) -> None:
        """Refuse a margin that the donors miss by more than the design's sampling error explains.

        `completed` reads data in which the nonrespondents have donors, drawn under `theta`.
        """
        survey, weights = self.survey, self.survey.sample.weights
        numerators, sizes = self.sums(completed, weights)
        # Where a group has no nonrespondents, the whole distance to its figure is left.
        left = np.where(
            self.movable, self.ridge * theta * self.scales, self.stated * sizes - numerators
        )
        short = [span for _, span in self.short(theta, feasibility.STANDARD_ERRORS)]
        for margin, span in zip(self.margins, self.spans, strict=True):
            if span not in short and (self.movable[span].all() or margin.quantity == "share"):
                continue
            distances = (left / np.where(sizes, sizes, np.inf))[span]
            errors = np.sqrt(feasibility.figure_variances(survey, margin, completed, weights))
            far = np.abs(distances) > feasibility.tolerance(survey) * errors
            for cell in np.flatnonzero(far & (self.movable[span] | (errors > 0))):
                wanted, form = margin.figures.flat[cell], margin.number_format
                raise MarginError(
                    f"the {margin.quantity} of {margin.describe(int(cell))} is {wanted:{form}}, "
                    "which is out of reach: with the other margins, and the donors in each class, "
                    f"the weighted {margin.quantity} gets no nearer than "
                    f"{wanted - distances[cell]:{form}}, with a standard error of "
                    f"{errors[cell]:{form}}. {feasibility.REMEDY} Wider classes, from "
                    "Tilt(min_donors=...) or Tilt(classes=...), or the method 'adj', may also help."
                )

    def _by_group(self, values: Floats) -> Floats:
        """For each figure, the sum of `values` over its group."""
        encoded = self.survey.encoded
        return joined(
            totals_by(one.groups(encoded), values, len(one.figures)).repeat(one.figures.shape[1])
            for one in self.margins
        )
