"""One imputation of the nonrespondents: tilt their candidates to the margins, and draw."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pymdam.common.arrays import Bools, Codes, Floats, draw_within, totals_by
from pymdam.common.events import Log
from pymdam.inference.design.schemes import scheme_of
from pymdam.survey.encoded_survey import Survey
from pymdam.units.feasibility import NOTICEABLE, STANDARD_ERRORS
from pymdam.units.method import UnitDraw
from pymdam.units.tilt.candidates import Candidates, DonorPool
from pymdam.units.tilt.donor_classes import mostly_unplaced
from pymdam.units.tilt.requirements import Requirements
from pymdam.units.tilt.solver import DonorTable

# Between θ and the lists' expected weights. With weights that tripled in one cell of a margin, one
# round left the completed share's sd 3% larger, and two, three and six gave the same.
_WEIGHT_ROUNDS = 3
# Of the variables by which balanced donors are sorted. Four binary ones make 16 cells, after which
# a PSU has few ties left for a further one to break.
_SORT_KEYS = 4
# Dividing n multipliers by their mean takes their variance from 1 to (n - 1) / (n + 1). From this
# many in a stratum, under 7% is lost.
_LEAST_TO_NORMALISE = 30


@dataclass
class TiltSampler:
    """What the imputations share.

    If `scaled`, nonrespondents take their donors' weights. `balanced` marks the units
    whose donors are drawn systematically. With `by_design`, the multipliers of the margins' totals
    respect strata and sampling fractions. `theta` is where each search starts.
    """

    survey: Survey
    pool: DonorPool
    requirements: Requirements
    scaled: bool
    balanced: Bools
    by_design: bool

    def __post_init__(self) -> None:
        self.rows = self.survey.nonrespondents
        self.theta: Floats = np.zeros(len(self.requirements.stated))
        self.rule_groups = self.survey.sample.rule.groups[self.rows]

    def warm_up(self, values: Floats, rng: np.random.Generator, rounds: int) -> None:
        """Solve without multipliers: a starting point, and a check of the margins together."""
        survey, required, ones = self.survey, self.requirements, np.ones(len(self.survey))
        for _ in range(rounds if len(self.theta) else 0):
            self.theta, candidates, chances = self._tilted(values, ones, required.stated, rng)
        if required.short(self.theta, STANDARD_ERRORS) or not required.movable.all():
            sources = np.arange(len(survey))
            picks = draw_within(candidates.lists, chances, self.pool.lists, rng)
            sources[self.rows] = candidates.donors[picks]
            required.check_reached(self.theta, survey.fetcher(values, sources))

    def draw(self, values: Floats, rng: np.random.Generator, log: Log) -> UnitDraw:
        """One imputation.

        1. Each unit gets a multiplier from Exp(1), which is the Bayesian bootstrap of Rubin (1981).
           A `balanced` unit keeps 1. Figures that have an `se` are drawn.
        2. The pool offers candidates, and θ tilts them to the figures.
        3. Each nonrespondent draws one from its list. One who will take its donor's weight draws
           without regard to that weight, which would otherwise count twice.
        4. Scaling those weights to a fixed total makes a ratio estimator. So that it is unbiased,
           one nonrespondent for each total does draw by weight (Midzuno 1952). That one is chosen
           in proportion to the weight that it can expect.
        """
        survey, pool = self.survey, self.pool
        multipliers = np.where(self.balanced, 1.0, rng.standard_exponential(len(survey)))
        figures = self.requirements.draw(rng)
        theta, candidates, by_weight = self._tilted(values, multipliers, figures, rng)
        for margin, _ in self.requirements.short(theta, NOTICEABLE):
            log.note(
                "units",
                "prior on tilt",
                f"The nonrespondents could not supply all that the margin for {margin.name!r} "
                "asked, within sampling error; the prior kept the tilt finite.",
                margin.name,
            )
        file_weights = survey.sample.rule.file_weights[candidates.donors]
        picks, balanced = np.empty(len(self.rows), dtype=np.intp), self.balanced[self.rows]
        evenly = np.full(len(self.rows), self.scaled)
        if self.scaled:
            expected, groups = self._mean_weights(candidates, by_weight), self.rule_groups
            evenly[draw_within(groups, expected, np.unique(groups), rng)] = False
        for group, probabilities in ((evenly, by_weight / file_weights), (~evenly, by_weight)):
            if (who := group & ~balanced).any():
                picks[who] = draw_within(candidates.lists, probabilities, pool.lists[who], rng)
            if (who := group & balanced).any():
                order = self._alike_together(values, candidates.donors, rng)
                lists, spread = candidates.lists[order], pool.classes[who]
                picks[who] = order[
                    draw_within(lists, probabilities[order], pool.lists[who], rng, spread)
                ]
        own = {survey.positions[name]: candidates.fetch(name)[picks] for name in pool.adapted}
        weights = None
        if self.scaled:
            weights = self._rescaled(survey.sample.weights[self.rows], file_weights[picks])
        return UnitDraw(candidates.donors[picks], own, weights)

    def _of_totals(self, multipliers: Floats) -> Floats:
        """Multipliers that vary a total as the design does: not at all in a stratum taken whole.

        1. Where strata have fixed sizes, scale each one's multipliers to a weighted mean of 1.
        2. Shrink them to ``1 + sqrt(1 - f) (g - 1)``, whose variance is that of sampling without
           replacement at the fraction f.
        """
        if not self.by_design:
            return multipliers
        scheme, sample = scheme_of(self.survey), self.survey.sample
        if scheme.fixed_sizes:
            sizes = totals_by(sample.strata, sample.weights).clip(1e-300)
            means = totals_by(sample.strata, multipliers * sample.weights) / sizes
            large = (np.bincount(sample.strata) >= _LEAST_TO_NORMALISE) & (means > 0)
            multipliers = multipliers / np.where(large, means, 1.0)[sample.strata]
        fractions = np.maximum(scheme.fractions, self.survey.certain)
        return 1 + np.sqrt(1 - fractions) * (multipliers - 1)

    def _alike_together(self, values: Floats, donors: Codes, rng: np.random.Generator) -> Codes:
        """The donors, sorted by their margin cells and then by some variables taken at random."""
        fetch, chosen = self.survey.fetcher(values), rng.permutation(values.shape[1])[:_SORT_KEYS]
        keys = [*values.T[chosen], *(one.cells(fetch) for one in self.requirements.margins)]
        if (psu := self.survey.sample.psu) is not None and mostly_unplaced(self.survey):
            keys.append(psu)
        shuffled = rng.permutation(len(donors))
        return shuffled[np.lexsort([key[donors[shuffled]] for key in keys])]

    def _tilted(
        self, values: Floats, multipliers: Floats, figures: Floats, rng: np.random.Generator
    ) -> tuple[Floats, Candidates, Floats]:
        """θ, the candidates, and each one's probability in its list: its mass times exp(θ'h).

        θ makes the nonrespondents' expected Σ w h cancel the respondents'. Where nonrespondents
        take their donors' weights, a list's expected weight depends on θ in turn, so the two are
        found alternately.
        """
        survey, required, lists = self.survey, self.requirements, self.pool.lists
        rule, link = survey.sample.rule, required.link(figures)
        everyone = required.rows(survey.fetcher(values), link, np.zeros(len(survey), np.intp))
        candidates = self.pool.offer(values, multipliers, everyone @ self.theta, rng)
        rows = required.rows(candidates.fetch, link, np.zeros_like(candidates.lists))
        table = DonorTable.build(candidates.lists, rows, candidates.masses)
        weights = rule.apply(self._of_totals(multipliers))
        supplies = -everyone.term_totals(weights * ~survey.nonrespondent) @ link
        theta, own = self.theta, weights[self.rows]
        for _ in range(_WEIGHT_ROUNDS if self.scaled and lists.any() else 1):
            if self.scaled:
                expected = self._mean_weights(candidates, table.factors(theta) * candidates.masses)
                own = self._rescaled(weights[self.rows], expected)
            theta = table.solve(totals_by(lists, own), supplies, required.ridge, theta)
        return theta, candidates, table.factors(theta) * candidates.masses

    def _mean_weights(self, candidates: Candidates, chances: Floats) -> Floats:
        """The weight that each nonrespondent can expect, if `chances` are divided by weight."""
        inverses = chances / self.survey.sample.rule.file_weights[candidates.donors]
        return 1 / totals_by(candidates.lists, inverses)[self.pool.lists]

    def _rescaled(self, weights: Floats, factors: Floats) -> Floats:
        """Nonrespondents' `weights` times `factors`, with each rule group's total unchanged."""
        groups, changed = self.rule_groups, weights * factors
        return changed * totals_by(groups, weights)[groups] / totals_by(groups, changed)[groups]
