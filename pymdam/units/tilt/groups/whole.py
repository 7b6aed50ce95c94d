"""A household or a cluster with no respondent takes a whole donor group."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pymdam.common.arrays import Bools, Codes, Floats, combine_codes, first_rows, totals_by
from pymdam.models.donors import draw_donors, find_classes
from pymdam.models.linalg import sums_by
from pymdam.survey.encoded_survey import Survey
from pymdam.survey.margins.rows import Rows
from pymdam.survey.nesting import Grouping
from pymdam.units.tilt.candidates import Candidates, DonorPool
from pymdam.units.tilt.donor_classes import nearest_sizes
from pymdam.units.tilt.groups.pairing import paired
from pymdam.units.tilt.groups.summaries import Summaries
from pymdam.units.tilt.matching.agreement import Agreement
from pymdam.units.tilt.recipients import Filling, Recipients
from pymdam.units.tilt.solver import DonorTable

# In residual sds. Noise breaks ties, so that members who are alike are not paired by row order.
_JITTER = 0.02


@dataclass(frozen=True, eq=False)
class Level:
    """One of the nested groupings.

    `sizes` counts each group's people, or its groups of the level below. If `exact`, a donor has
    the recipient's size. A household that is `unlisted` has one row for all its members, and if
    it is `open` too, their number is unknown. Such a row stands in the place of a donor's
    member in `fronts`.
    """

    survey: Survey
    grouping: Grouping
    sizes: Codes
    exact: bool
    unlisted: Bools
    open: Bools
    fronts: Codes

    @cached_property
    def totals(self) -> Floats:
        """Each group's weight: that of its people together."""
        return totals_by(self.grouping.codes, self.survey.sample.weights)

    @cached_property
    def people(self) -> Floats:
        return totals_by(self.grouping.codes, self.survey.sample.rule.counts)

    @cached_property
    def donors(self) -> Bools:
        return np.bincount(self.grouping.codes, self.survey.informative) > 0

    @property
    def weights(self) -> Floats:
        """A household counts once, and a cluster as its people do."""
        return self.totals / self.people if self.grouping.household else self.totals


class WholeGroups(Recipients):
    """The recipients are groups of the last of the `levels`, which go from fine to coarse.

    A household's h is the sum of its members', and its mass is its one weight. A cluster's h is its
    members' weighted mean, and its mass is their total weight: with the sum, the θ of single people
    would leave a large cluster only one donor. A donor's own nonrespondents are imputed first.
    """

    def __init__(
        self,
        levels: Sequence[Level],
        summaries: Summaries,
        agreement: Agreement,
        pool: DonorPool,
        groups: Codes,
        scaled: bool,
        balanced: bool,
    ) -> None:
        *_, level = self.levels = levels
        super().__init__(level.survey, pool, level.grouping.heads[groups], scaled, balanced)
        self.groups, self.takers = groups, groups[pool.survey.nonrespondents]
        self.sampled, self.summaries, self.agreement = level.grouping.codes, summaries, agreement
        owners = first_rows(self.takers, len(level.sizes))[self.sampled]
        self.rows, self.owners = np.flatnonzero(owners >= 0), owners[owners >= 0]
        self.donor_weights = (level.totals / level.people)[groups]
        self.open_sizes = bool(level.open[self.takers].any())
        self.adapted = (*agreement.sizes, *agreement.determined)
        self.determined = agreement.determined

    def multipliers(self, drawn: Floats) -> Floats:
        level = self.levels[-1]
        return super().multipliers(drawn)[level.grouping.heads][self.sampled]

    def offer(
        self, filling: Filling, multipliers: Floats, theta: Floats, rng: np.random.Generator
    ) -> Candidates:
        scores = self.summaries.scores(filling.values)[self.groups]
        leaning = self._departures(filling) @ theta
        return self.pool.offer(scores, multipliers[self.heads], leaning, rng)

    def table(self, filling: Filling, candidates: Candidates, moves: Bools) -> DonorTable:
        rows = replace(self._departures(filling).take(candidates.donors), link=filling.link * moves)
        return DonorTable.build(candidates.lists, rows, candidates.masses)

    def masses(self, candidates: Candidates, chances: Floats, weights: Floats) -> Floats:
        """Where sizes are open, recipients expect their donors'. A rule's total counts people."""
        level, lists = self.levels[-1], self.pool.lists
        own, sizes = totals_by(self.owners, weights[self.rows]), level.people[self.takers]
        factors = self._mean_weights(candidates, chances) if self.scaled else np.ones(len(own))
        if self.open_sizes:
            each = chances * level.people[self.groups[candidates.donors]]
            sizes = totals_by(candidates.lists, each)[lists]
            factors *= sizes / level.people[self.takers]
        own = (
            own * factors if self.pool.survey.sample.weights_known else self._rescaled(own, factors)
        )
        return totals_by(lists, own / sizes if level.grouping.household else own)

    def fill(
        self, filling: Filling, candidates: Candidates, chances: Floats, rng: np.random.Generator
    ) -> None:
        """Draw the donor groups, pair the groups within them, and at last the people."""
        survey, rows, finest = self.survey, self.rows, self.levels[0]
        takers = self.takers
        donors = self.groups[candidates.donors[self._pick(filling, candidates, chances, rng)]]
        for inner, outer in reversed(list(zip(self.levels, self.levels[1:], strict=False))):
            takers, donors = self._inner_pairs(filling, inner, outer, takers, donors, rng)
        chosen = np.empty(len(finest.sizes), dtype=np.intp)
        chosen[takers] = donors
        sources = self._people(filling, chosen, rng)
        numbers = survey.nonrespondents.searchsorted(rows)
        fetch = self.agreement.fetcher(filling.values, sources, numbers, filling.weights, rng)
        filling.copy(rows, sources, {name: fetch(name) for name in self.adapted})
        if not self.pool.survey.sample.weights_known:
            counts = 1 + np.bincount(filling.hosts, minlength=len(survey))[rows]
            factors = filling.weights[sources] if self.scaled else np.ones(len(rows))
            groups = combine_codes(survey.sample.rule.groups[rows])
            totals = totals_by(groups, survey.sample.weights[rows])
            filling.weights[rows] = factors * (totals / totals_by(groups, factors * counts))[groups]

    def _departures(self, filling: Filling) -> Rows:
        """The h of each of the pool's groups, with the members who are not listed."""
        everyone = np.arange(len(self.survey))
        places, records = np.append(everyone, filling.hosts), np.append(everyone, filling.lenders)
        groups, shares = self.sampled[places], np.ones(len(places))
        if not self.levels[-1].grouping.household:
            weights = filling.weights[places]
            shares = weights / totals_by(groups, weights).clip(1e-300)[groups]
        return filling.departures().take(records).of_groups(groups, shares).take(self.groups)

    def _inner_pairs(
        self,
        filling: Filling,
        inner: Level,
        outer: Level,
        takers: Codes,
        donors: Codes,
        rng: np.random.Generator,
    ) -> tuple[Codes, Codes]:
        """The `inner` groups of the `takers`, and a donor for each in the donor of its own.

        Where that has none of the right size, the donor is any of its stratum that has.
        """
        heads, codes = inner.grouping.heads, inner.grouping.codes
        parents, chosen = outer.grouping.codes[heads], np.full(len(outer.sizes), -1)
        chosen[takers] = donors
        own, points = np.flatnonzero(chosen[parents] >= 0), self._points(inner, rng)
        # An unlisted household of the donor's is by now a copy of one that responded.
        real = np.where(inner.unlisted, codes[filling.copied[heads]], np.arange(len(heads)))
        weights, found = filling.weights[heads], np.empty(len(heads), dtype=np.intp)
        for is_open in np.unique(inner.open[own]):
            some = own[inner.open[own] == is_open]
            sizes = inner.sizes[real] * (inner.exact and not is_open)
            sizes = nearest_sizes(np.zeros_like(sizes), sizes, inner.donors)
            usable = (weights > 0) & ((chosen[parents] < 0) | (inner.open == is_open))
            cells = combine_codes(
                np.append(np.where(usable, parents, len(chosen)), chosen[parents[some]]),
                np.append(sizes, sizes[some]),
            )
            cells, wanted = cells[: len(heads)], cells[len(heads) :]
            held = np.isin(wanted, cells)
            found[some[held]] = real[paired(cells, some[held], wanted[held], points, rng)]
            pool, strata = np.flatnonzero(inner.donors), self.survey.sample.strata[heads]
            classes = find_classes([sizes, strata], pool, some[~held])
            if not held.all():
                found[some[~held]] = pool[draw_donors(*classes[:2], weights[pool], rng)]
        return own, found[own]

    def _people(self, filling: Filling, chosen: Codes, rng: np.random.Generator) -> Codes:
        """The row that each of `rows` copies, given the finest groups' `chosen` donors.

        An unlisted household's row copies the member in front, and the other members are added.
        """
        level = self.levels[0]
        codes, heads, rows = level.grouping.codes, level.fronts, self.rows
        cells = np.where(filling.weights > 0, codes, len(heads))
        sources, listed = heads[chosen[codes[rows]]], ~level.unlisted[codes[rows]]
        if listed.any():
            points = self._points(None, rng)
            wanted = chosen[codes[rows[listed]]]
            order = None if level.exact else rng
            sources[listed] = paired(cells, rows[listed], wanted, points, order)
        hosts, donors = rows[~listed], chosen[codes[rows[~listed]]]
        others = np.flatnonzero(heads[codes] != np.arange(len(codes)))
        others, counts = others[np.argsort(codes[others], kind="stable")], np.bincount(codes) - 1
        owners = np.repeat(np.arange(len(hosts)), counts[donors])
        places = np.arange(len(owners)) - first_rows(owners, len(hosts))[owners]
        lenders = others[(np.cumsum(counts) - counts)[donors[owners]] + places]
        filling.hosts = np.append(filling.hosts, hosts[owners])
        filling.lenders = np.append(filling.lenders, lenders)
        return sources

    def _points(self, level: Level | None, rng: np.random.Generator) -> Floats | None:
        """What the frame predicts for each person, or each group of a `level`, if that differs."""
        summaries = self.summaries
        points = summaries.points if summaries.differ else np.empty((len(self.survey), 0))
        if level is not None:
            codes = level.grouping.codes
            points = sums_by(codes, points, len(level.sizes)) / np.bincount(codes)[:, None]
            points = points if level.exact else np.column_stack([points, np.log(level.sizes)])
        return points + _JITTER * rng.standard_normal(points.shape) if points.shape[1] else None
