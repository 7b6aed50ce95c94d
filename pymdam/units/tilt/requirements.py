"""What the margins ask of the nonrespondents, as one vector.

It runs through the cells of each margin of shares, and then the groups of each mean or total.
"""

from __future__ import annotations

from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from pymdam.common.arrays import Floats, totals_by
from pymdam.errors import MarginError
from pymdam.survey.encoded_survey import Survey
from pymdam.survey.formulas.expressions import Fetch
from pymdam.survey.margins.amounts import Amount
from pymdam.survey.margins.target import Target, cell_totals
from pymdam.units import feasibility
from pymdam.units.tilt.candidates import Candidates
from pymdam.units.tilt.solver import DonorTable

_WIDER = (
    "Wider classes, from Tilt(min_donors=...) or Tilt(classes=...), or the method 'adj', may "
    "also help."
)


@dataclass(frozen=True)
class Figures:
    """The margins' figures in one imputation."""

    shares: Sequence[Floats]
    amounts: Sequence[Amount]


class Requirements:
    """The margins that the tilt meets: all but those on `determined` variables.

    `ridge` turns θ into each total's shortfall under the prior, and `errors` are the totals'
    standard errors, roughly.
    """

    def __init__(
        self, survey: Survey, determined: Collection[Hashable], prior_sd: float, values: Floats
    ) -> None:
        def movable(margin: Target | Amount) -> bool:
            return margin.imputed and not all(name in determined for name in margin.variables)

        self.survey, weights = survey, survey.sample.weights
        self.targets = list(filter(movable, survey.targets))
        self.amounts = list(filter(movable, survey.amounts))
        self.margins: list[Target | Amount] = [*self.targets, *self.amounts]
        self.groups = [margin.groups(survey.encoded) for margin in self.margins]
        self.shapes = [t.shares.shape for t in self.targets] + [
            (len(a.values), 1) for a in self.amounts
        ]
        self.offsets = np.cumsum([0, *(groups * levels for groups, levels in self.shapes)])
        self.cells = int(self.offsets[len(self.targets)])
        self.stated = Figures([target.shares for target in self.targets], self.amounts)

        # With V the variance of a required total and H its slope in θ, a normal prior amounts
        # to the ridge V / (H sd²). Both are in proportion to p(1 - p), which cancels; and a
        # log odds is a difference of two entries of θ, hence the 2.
        squares, available = (
            self._by_entry(weights**2),
            self._by_entry(weights * survey.nonrespondent),
        )
        self.open = available > 0
        self.ridge = 2 * squares / np.where(self.open, available, 1.0) / prior_sd**2
        shares, rows = _joined(self.stated.shares), survey.informative
        held = self._deviations(
            self.stated, survey.fetcher(values, np.flatnonzero(rows)), int(rows.sum())
        )
        held -= (held @ weights[rows] / weights[rows].sum())[:, None]
        of_amounts = held**2 @ weights[rows] ** 2 * np.sum(weights**2) / np.sum(weights[rows] ** 2)
        self.errors = np.sqrt(np.append(squares[: self.cells] * shares * (1 - shares), of_amounts))

    def draw(self, rng: np.random.Generator) -> Figures:
        """The figures, drawn around those that have an `se`."""
        shares = [target.draw_shares(rng) for target in self.targets]
        return Figures(shares, [amount.drawn(rng) for amount in self.amounts])

    def leaning(self, theta: Floats, values: Floats) -> Floats:
        """Each row's θ'x, for the margins of shares."""
        fetch, total = self.survey.fetcher(values), np.zeros(len(values))
        for target, start, stop in zip(self.targets, self.offsets, self.offsets[1:], strict=False):
            total += np.append(theta[start:stop], 0.0)[target.cells(fetch)]
        return total

    def table(self, candidates: Candidates, figures: Figures) -> DonorTable:
        """What each candidate would add to the totals."""
        numbered, loadings = [], np.zeros((0, self.cells))
        for j, target in enumerate(self.targets):
            cells = target.cells(candidates.fetch)
            numbered.append(cells + self.offsets[j])
            if target.partial:
                elsewhere = self.cells + len(loadings) + self.groups[j][candidates.donors]
                numbered[j] = np.where(cells < 0, elsewhere, numbered[j])
                loadings = np.vstack([loadings, self._not_asked(j, figures)])
        count = len(candidates.donors)
        return DonorTable.build(
            candidates.lists,
            np.array(numbered, dtype=np.intp).reshape(len(numbered), count),
            candidates.masses,
            self.cells,
            loadings,
            self._deviations(figures, candidates.fetch, count),
        )

    def from_respondents(self, values: Floats, weights: Floats, figures: Figures) -> Floats:
        """What the respondents add to the totals."""
        survey, fetch = self.survey, self.survey.fetcher(values)
        cells = [target.cells(fetch) for target in self.targets]
        totals = _joined(
            [cell_totals(t, c, weights) for t, c in zip(self.targets, cells, strict=True)]
        )
        weights = weights * ~survey.nonrespondent
        for j, target in enumerate(self.targets):
            if target.partial:
                outside = totals_by(self.groups[j], weights * (cells[j] < 0), len(target.shares))
                totals += outside @ self._not_asked(j, figures)
        return np.append(totals, self._deviations(figures, fetch, len(weights)) @ weights)

    def in_all(self, weights: Floats, figures: Figures) -> Floats:
        """The totals that the margins require of everyone."""
        shares = np.pad(_joined(figures.shares), (0, len(self.open) - self.cells))
        return shares * self._by_entry(weights)

    def short(self, theta: Floats, errors: float) -> list[tuple[Target | Amount, int, int]]:
        """The entries that fall short by over so many standard errors, with margin and place."""
        far = np.abs(self.ridge * theta) > errors * self.errors
        numbers = np.flatnonzero(far & (self.errors > 0))
        owners = np.searchsorted(self.offsets, numbers, side="right") - 1
        return [
            (self.margins[t], int(n), n - self.offsets[t])
            for t, n in zip(owners, numbers, strict=True)
        ]

    def check_reached(self, theta: Floats, values: Floats) -> None:
        """Refuse a margin that the donors miss by more than sampling error explains."""
        survey, sizes = self.survey, self._by_entry(self.survey.sample.weights)
        for margin, number, cell in self.short(theta, feasibility.STANDARD_ERRORS):
            gap = self.ridge[number] * theta[number] / sizes[number]
            if isinstance(margin, Amount):
                scale = margin.scale * (1 if margin.quantity == "mean" else sizes[number])
                own = 0.0 if margin.se is None else margin.se[cell]
                error = np.hypot(self.errors[number] / sizes[number] * scale, own)
                gap, wanted, form = gap * scale, margin.values[cell], ",.6g"
                subject, noun = margin.describe(cell), margin.quantity
            else:
                marked = margin.cells(survey.fetcher(values)) == cell
                error = feasibility.share_error(survey, margin, cell, marked)
                wanted, form = margin.shares.flat[cell], ".3f"
                subject, noun = f"the margin for {margin.describe(cell)}", "share"
            if abs(gap) > feasibility.tolerance(survey) * error:
                raise MarginError(
                    f"{subject} is {wanted:{form}}, which is out of reach: with the other margins, "
                    f"and the donors in each class, the weighted {noun} gets no nearer than "
                    f"{wanted - gap:{form}}, with a standard error of {error:{form}}. "
                    f"{feasibility.REMEDY} {_WIDER}"
                )

    def _not_asked(self, j: int, figures: Figures) -> Floats:
        """In each group, a unit that is not asked counts as the margin, and so moves no share."""
        shares = figures.shares[j]
        own = np.zeros((len(shares), self.cells))
        each = np.eye(len(shares))[:, :, None] * shares
        own[:, self.offsets[j] : self.offsets[j + 1]] = each.reshape(len(shares), -1)
        return own

    def _deviations(self, figures: Figures, fetch: Fetch, rows: int) -> Floats:
        population = self.survey.sample.population
        each = (amount.deviations(fetch, population).T for amount in figures.amounts)
        return np.vstack([np.empty((0, rows)), *each])

    def _by_entry(self, values: Floats) -> Floats:
        """For each entry, the sum of `values` over its group."""
        return _joined(
            [
                np.repeat(totals_by(groups, values, count), levels)
                for groups, (count, levels) in zip(self.groups, self.shapes, strict=True)
            ]
        )


def _joined(tables: Sequence[Floats]) -> Floats:
    return np.concatenate([np.empty(0), *(table.ravel() for table in tables)])
