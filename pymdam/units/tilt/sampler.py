"""One imputation of the nonrespondents: tilt their candidates to the margins, and draw."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pymdam.common.arrays import Bools, Codes, Floats, draw_within, totals_by
from pymdam.common.events import Log
from pymdam.survey.encoded_survey import Survey
from pymdam.units.method import UnitDraw
from pymdam.units.tilt.candidates import Candidates, DonorPool
from pymdam.units.tilt.donor_classes import mostly_unplaced
from pymdam.units.tilt.requirements import Figures, Requirements

_WEIGHT_ROUNDS = 3
_SORT_KEYS = 4
_LEAST_TO_NORMALISE = 30
# The prior is recorded once it leaves a total this many standard errors short.
_NOTICEABLE = 0.5


@dataclass
class TiltSampler:
    """What the imputations share.

    `scaled` marks the nonrespondents who take their donors' weights, and `balanced` the units
    whose donors are drawn systematically. With `by_design`, the multipliers of the margins' totals
    respect strata and sampling fractions. `theta` is where each search starts.
    """

    survey: Survey
    pool: DonorPool
    requirements: Requirements
    scaled: Bools
    balanced: Bools
    by_design: bool

    def __post_init__(self) -> None:
        self.rows = self.survey.nonrespondents
        self.theta: Floats = np.zeros(len(self.requirements.open))
        self.rule_groups = self.survey.sample.rule.groups[self.rows]

    def warm_up(self, values: Floats, rng: np.random.Generator, rounds: int) -> None:
        """Solve without multipliers: a starting point, and a check of the margins together."""
        ones = np.ones(len(self.survey))
        for _ in range(rounds if len(self.theta) else 0):
            candidates = self._offer(values, ones, rng)
            self.theta = self._fit(values, candidates, ones, self.requirements.stated)[0]
        self.requirements.check_reached(self.theta, values)

    def draw(self, values: Floats, rng: np.random.Generator, log: Log) -> UnitDraw:
        survey, pool = self.survey, self.pool
        multipliers = np.where(self.balanced, 1.0, rng.standard_exponential(len(survey)))
        figures, candidates = self.requirements.draw(rng), self._offer(values, multipliers, rng)
        theta, by_weight = self._fit(values, candidates, self._of_totals(multipliers), figures)
        for margin, _, _ in self.requirements.short(theta, _NOTICEABLE):
            log.note(
                "units",
                "prior on tilt",
                f"The nonrespondents could not supply all that the margin for {margin.name!r} "
                "asked, within sampling error; the prior kept the tilt finite.",
                margin.name,
            )
        file_weights = survey.sample.rule.file_weights[candidates.donors]
        picks, balanced = np.empty(len(self.rows), dtype=np.intp), self.balanced[self.rows]
        for group, probabilities in (
            (self.scaled, by_weight / file_weights),
            (~self.scaled, by_weight),
        ):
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
        if self.scaled.any():
            weights = self._rescaled(survey.sample.weights[self.rows], file_weights[picks])
        return UnitDraw(candidates.donors[picks], own, weights)

    def _offer(self, values: Floats, multipliers: Floats, rng: np.random.Generator) -> Candidates:
        leaning = self.requirements.leaning(self.theta, values)
        return self.pool.offer(values, multipliers, leaning, rng)

    def _of_totals(self, multipliers: Floats) -> Floats:
        """Multipliers that vary a total as the design does: not at all in a stratum taken whole."""
        if not self.by_design:
            return multipliers
        survey, strata, weights = self.survey, self.survey.sample.strata, self.survey.sample.weights
        if survey.design.sampling != "poisson":
            means = totals_by(strata, multipliers * weights) / totals_by(strata, weights).clip(
                1e-300
            )
            large = (np.bincount(strata) >= _LEAST_TO_NORMALISE) & (means > 0)
            multipliers = multipliers / np.where(large, means, 1.0)[strata]
        return 1 + np.sqrt(1 - np.maximum(survey.sampling_fractions, survey.certain)) * (
            multipliers - 1
        )

    def _alike_together(self, values: Floats, donors: Codes, rng: np.random.Generator) -> Codes:
        """The donors, sorted by their margin cells and then by some variables taken at random."""
        fetch, chosen = self.survey.fetcher(values), rng.permutation(values.shape[1])[:_SORT_KEYS]
        keys = [
            *(values[:, j] for j in chosen),
            *(t.cells(fetch) for t in self.requirements.targets),
        ]
        if (psu := self.survey.sample.psu) is not None and mostly_unplaced(self.survey):
            keys.append(psu)
        shuffled = rng.permutation(len(donors))
        return shuffled[np.lexsort([key[donors[shuffled]] for key in keys])]

    def _fit(
        self, values: Floats, candidates: Candidates, multipliers: Floats, figures: Figures
    ) -> tuple[Floats, Floats]:
        """θ, and each candidate's probability in its list: its mass times exp(θ'x), scaled."""
        rule, required, lists = self.survey.sample.rule, self.requirements, self.pool.lists
        weights = rule.apply(multipliers).copy()
        table = required.table(candidates, figures)
        responding = required.from_respondents(values, weights, figures)
        theta, flat = self.theta, weights[self.rows]
        # Donors' weights also decide how a rule's total is split among its classes.
        for _ in range(_WEIGHT_ROUNDS if self.scaled.any() and lists.any() else 1):
            if self.scaled.any():
                counts = (
                    table.factors(theta) * candidates.masses / rule.file_weights[candidates.donors]
                )
                mean_weights = 1 / totals_by(candidates.lists, counts)
                weights[self.rows] = self._rescaled(flat, mean_weights[lists])
            supplies = (required.in_all(weights, figures) - responding) * required.open
            theta = table.solve(
                totals_by(lists, weights[self.rows]), supplies, required.ridge, theta
            )
        return theta, table.factors(theta) * candidates.masses

    def _rescaled(self, weights: Floats, factors: Floats) -> Floats:
        """Nonrespondents' `weights` times `factors`, with each rule group's total unchanged."""
        groups, changed = self.rule_groups, np.where(self.scaled, weights * factors, weights)
        return changed * totals_by(groups, weights)[groups] / totals_by(groups, changed)[groups]
