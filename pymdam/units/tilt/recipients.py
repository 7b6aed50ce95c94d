"""Nonrespondents who choose their donors from one pool, and the imputation that they fill."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import replace

import numpy as np

from pymdam.common.arrays import Bools, Codes, Floats, draw_within, first_rows, totals_by
from pymdam.survey.design.weight_rules import WeightRule
from pymdam.survey.encoded_survey import Survey
from pymdam.survey.excerpt import part_of
from pymdam.survey.margins.constraint import Constraints
from pymdam.survey.margins.rows import Rows
from pymdam.units.tilt.candidates import Candidates, DonorPool
from pymdam.units.tilt.donor_classes import mostly_unplaced
from pymdam.units.tilt.solver import DonorTable

# Of the variables by which balanced donors are sorted. Four binary ones make 16 cells, after which
# a PSU has few ties left for a further one to break.
_SORT_KEYS = 4


class Filling:
    """One imputation in the making, whose `values` are changed in place.

    Each row has the row that it `copied`, the respondent behind that in `donors`, and one person's
    weight. Each member who is not listed has its household's row in `hosts`, and copies the row in
    `lenders`.
    """

    def __init__(self, survey: Survey, values: Floats, margins: Constraints, link: Floats) -> None:
        self.survey, self.values, self.margins, self.link = survey, values, margins, link
        self.copied, self.donors = np.arange(len(survey)), np.arange(len(survey))
        self.weights = survey.sample.weights / survey.sample.rule.counts
        self.hosts = self.lenders = np.empty(0, dtype=np.intp)

    def copy(self, rows: Codes, sources: Codes, own: Mapping[Hashable, Floats]) -> None:
        """Give `rows` the records of `sources`, but for their `own` values of some variables."""
        self.copied[rows], self.donors[rows] = sources, self.donors[sources]
        for name, column in zip(self.survey.variables, self.values.T, strict=True):
            column[rows] = own[name] if name in own else column[sources]

    def departures(self) -> Rows:
        """Each row's h, as the values now stand."""
        together = np.zeros(len(self.survey), np.intp)
        return self.margins.rows(self.survey.fetcher(self.values), self.link, together)


class Recipients:
    """The nonrespondents in `rows`, each of whom takes one respondent's record.

    The `pool` sees a survey of its own, whose units stand for the survey's rows `heads`. Each of
    the `rows` belongs to the recipient numbered in `owners`. Rows with the same code in `sampled`
    share a multiplier. If `scaled`, recipients take their donors' weights. `balanced` marks the
    pool's units whose donors are drawn systematically. A recipient has the `held` variables from
    its own group, whoever its donor is.
    """

    rows: Codes
    owners: Codes
    sampled: Codes
    donor_weights: Floats
    open_sizes = False

    def __init__(
        self, survey: Survey, pool: DonorPool, heads: Codes, scaled: bool, balanced: bool
    ) -> None:
        self.survey, self.pool, self.heads = survey, pool, heads
        self.rows = heads[pool.survey.nonrespondents]
        self.owners, self.sampled = np.arange(len(self.rows)), np.arange(len(survey))
        self.scaled = scaled and not pool.survey.sample.weights_known
        self.balanced: Bools = pool.in_own_psu & balanced
        self.donor_weights = pool.survey.sample.rule.file_weights
        self.adapted, self.determined = pool.adapted, pool.determined
        self.held: set[Hashable] = set()
        self._rule_groups = survey.sample.rule.groups[self.rows]

    def multipliers(self, drawn: Floats) -> Floats:
        """The `drawn` multiplier of each row of the survey, but 1 where donors are balanced."""
        balanced = np.full(len(drawn), self.balanced[self.pool.survey.nonrespondents].all())
        balanced[self.heads] = self.balanced
        return np.where(balanced, 1.0, drawn)

    def offer(
        self, filling: Filling, multipliers: Floats, theta: Floats, rng: np.random.Generator
    ) -> Candidates:
        leaning = (filling.departures() @ theta)[self.heads]
        return self.pool.offer(self._own(filling.values), multipliers[self.heads], leaning, rng)

    def table(self, filling: Filling, candidates: Candidates, moves: Bools) -> DonorTable:
        """The candidates with their h, which is 0 for a figure that no donor `moves`."""
        together = np.zeros_like(candidates.lists)
        rows = filling.margins.rows(candidates.fetch, filling.link * moves, together)
        return DonorTable.build(candidates.lists, rows, candidates.masses)

    def masses(self, candidates: Candidates, chances: Floats, weights: Floats) -> Floats:
        """What multiplies each list's expected h, if the survey's rows have these `weights`."""
        own = weights[self.rows]
        if self.scaled:
            own = self._rescaled(own, self._mean_weights(candidates, chances))
        return totals_by(self.pool.lists, own)

    def fill(
        self, filling: Filling, candidates: Candidates, chances: Floats, rng: np.random.Generator
    ) -> None:
        """Draw each recipient's donor, with these `chances` in its list."""
        picks = self._pick(filling, candidates, chances, rng)
        own = {name: candidates.fetch(name)[picks] for name in self.adapted}
        filling.copy(self.rows, self.heads[candidates.donors[picks]], own)
        if self.scaled:
            taken = self.donor_weights[candidates.donors[picks]]
            filling.weights[self.rows] = self._rescaled(
                self.survey.sample.weights[self.rows], taken
            )

    def _own(self, values: Floats) -> Floats:
        return values if self.pool.survey is self.survey else values[self.heads]

    def _pick(
        self, filling: Filling, candidates: Candidates, by_weight: Floats, rng: np.random.Generator
    ) -> Codes:
        """Each recipient's candidate.

        1. One who will take its donor's weight draws without regard to that weight, which would
           otherwise count twice.
        2. Scaling those weights to a fixed total makes a ratio estimator. So that it is unbiased,
           one recipient for each total does draw by weight (Midzuno 1952). That one is chosen in
           proportion to the weight that it can expect.
        """
        pool, weights = self.pool, self.donor_weights[candidates.donors]
        picks, balanced = np.empty_like(pool.lists), self.balanced[pool.survey.nonrespondents]
        evenly = np.full(len(picks), self.scaled)
        if self.scaled:
            expected, groups = self._mean_weights(candidates, by_weight), self._rule_groups
            evenly[draw_within(groups, expected, np.unique(groups), rng)] = False
        for group, probabilities in ((evenly, by_weight / weights), (~evenly, by_weight)):
            if (who := group & ~balanced).any():
                picks[who] = draw_within(candidates.lists, probabilities, pool.lists[who], rng)
            if (who := group & balanced).any():
                order = self._alike_together(filling, self.heads[candidates.donors], rng)
                lists, spread = candidates.lists[order], pool.classes[who]
                picks[who] = order[
                    draw_within(lists, probabilities[order], pool.lists[who], rng, spread)
                ]
        return picks

    def _alike_together(self, filling: Filling, donors: Codes, rng: np.random.Generator) -> Codes:
        """The donors, sorted by their margin cells and then by some variables taken at random."""
        values = filling.values
        fetch, chosen = self.survey.fetcher(values), rng.permutation(values.shape[1])[:_SORT_KEYS]
        keys = [*values.T[chosen], *(one.cells(fetch) for one in filling.margins.margins)]
        if (psu := self.survey.sample.psu) is not None and mostly_unplaced(self.pool.survey):
            keys.append(psu)
        shuffled = rng.permutation(len(donors))
        return shuffled[np.lexsort([key[donors[shuffled]] for key in keys])]

    def _mean_weights(self, candidates: Candidates, chances: Floats) -> Floats:
        """The weight that each recipient can expect, if `chances` are divided by weight."""
        inverses = chances / self.donor_weights[candidates.donors]
        return 1 / totals_by(candidates.lists, inverses)[self.pool.lists]

    def _rescaled(self, weights: Floats, factors: Floats) -> Floats:
        """Recipients' `weights` times `factors`, with each rule group's total unchanged."""
        groups, changed = self._rule_groups, weights * factors
        return changed * totals_by(groups, weights)[groups] / totals_by(groups, changed)[groups]


def pool_survey(
    survey: Survey, heads: Codes, units: Codes, weights: Floats, added: Mapping[Hashable, Floats]
) -> Survey:
    """The rows `heads` as a survey for a pool, with these `weights` and further numeric columns.

    Each row of the survey belongs to the unit numbered in `units`, and each head to another one.
    """
    weights = np.round(weights / weights.max(), 12)  # so that sums' rounding errors tell none apart
    places = first_rows(units[heads], units.max() + 1)[units]
    sample, rule = survey.sample.take(heads, places), survey.sample.rule
    absent, groups, open_rows = (
        sample.rule.nonrespondent,
        sample.rule.groups,
        rule.unweighted[heads],
    )
    name, sizes = "remainder" if open_rows.any() else "known", totals_by(groups, weights)
    own = WeightRule(name, weights * ~open_rows, absent, groups, sizes)
    return part_of(survey, heads, replace(sample, rule=own, later_stages=()), added)
