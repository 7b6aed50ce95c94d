"""One imputation of the nonrespondents: tilt their candidates to the margins, and draw."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pymdam.common.arrays import Bools, Floats, totals_by
from pymdam.common.events import Log
from pymdam.inference.design.schemes import scheme_of
from pymdam.items.rules.within import recompute, share_with_nonrespondents
from pymdam.survey.encoded_survey import Survey
from pymdam.survey.margins.constraint import Constraint
from pymdam.units.feasibility import NOTICEABLE, STANDARD_ERRORS
from pymdam.units.method import UnitDraw
from pymdam.units.tilt.candidates import Candidates
from pymdam.units.tilt.recipients import Filling, Recipients
from pymdam.units.tilt.requirements import Requirements
from pymdam.units.tilt.solver import DonorTable, solve

# Between θ and the lists' expected weights. With weights that tripled in one cell of a margin, one
# round left the completed share's sd 3% larger, and two, three and six gave the same.
_WEIGHT_ROUNDS = 3
# Dividing n multipliers by their mean takes their variance from 1 to (n - 1) / (n + 1). From this
# many in a stratum, under 7% is lost.
_LEAST_TO_NORMALISE = 30

Offer = tuple[Candidates, DonorTable]


def can_move(recipients: Recipients, margin: Constraint) -> bool:
    """Whether the choice of these recipients' donors bears on a margin."""
    fixed = {*recipients.determined, *recipients.held}
    return not fixed.issuperset(margin.variables)


class TiltSampler:
    """What the imputations share.

    The kinds of `recipients` are imputed in turn, under one θ. With `by_design`, the multipliers of
    the margins' totals respect strata and sampling fractions. `theta` is where each search starts.
    """

    def __init__(
        self,
        survey: Survey,
        recipients: Sequence[Recipients],
        requirements: Requirements,
        by_design: bool,
    ) -> None:
        self.survey, self.recipients, self.requirements = survey, recipients, requirements
        self.by_design = by_design
        self.theta: Floats = np.zeros(len(requirements.stated))
        sizes = [margin.figures.size for margin in requirements.margins]
        self._moves: list[Bools] = [
            np.repeat([can_move(one, margin) for margin in requirements.margins], sizes) > 0
            for one in recipients
        ]
        weights = np.array([survey.sample.weights[one.rows].sum() for one in recipients])
        self._shares = weights / weights.sum()

    def warm_up(self, values: Floats, rng: np.random.Generator, rounds: int) -> None:
        """Solve without multipliers: a starting point, and a check of the margins together."""
        required, values = self.requirements, values.copy(order="F")
        ones, stated = [np.ones(len(values))] * len(self.recipients), required.link(required.stated)
        for _ in range(rounds if len(self.theta) else 0):
            self.theta, offers = self._tilted(values, ones, stated, rng)
        if required.short(self.theta, STANDARD_ERRORS) or not required.movable.all():
            self._filled(values, stated, offers, self.theta, rng)
            required.check_reached(self.theta, self.survey.fetcher(values))

    def draw(self, values: Floats, rng: np.random.Generator, log: Log) -> UnitDraw:
        """One imputation.

        1. Each unit gets a multiplier from Exp(1), which is the Bayesian bootstrap of Rubin (1981).
           The unit is a person, a household or a cluster, like the recipient. Where donors are
           balanced it keeps 1. Figures that have an `se` are drawn.
        2. The pools offer candidates, and θ tilts them to the figures.
        3. Each recipient draws one from its list.
        """
        survey, drawn, multipliers = self.survey, dict[int, Floats](), []
        for one in self.recipients:
            if (count := int(one.sampled.max()) + 1) not in drawn:
                drawn[count] = rng.standard_exponential(count)
            multipliers.append(one.multipliers(drawn[count][one.sampled]))
        link = self.requirements.link(self.requirements.draw(rng))
        theta, offers = self._tilted(values, multipliers, link, rng)
        for margin, _ in self.requirements.short(theta, NOTICEABLE):
            log.note(
                "units",
                "prior on tilt",
                f"The nonrespondents could not supply all that the margin for {margin.name!r} "
                "asked, within sampling error; the prior kept the tilt finite.",
                margin.name,
            )
        filling, rows = self._filled(values, link, offers, theta, rng), survey.nonrespondents
        adapted = {*survey.within, *(name for one in self.recipients for name in one.adapted)}
        own = {j: values[rows, j] for name, j in survey.positions.items() if name in adapted}
        imputed = (
            any(one.scaled for one in self.recipients) or survey.sample.rule.people is not None
        )
        weights = filling.weights[rows] if imputed else None
        return UnitDraw(filling.donors[rows], own, weights, (filling.hosts, filling.lenders))

    def _tilted(
        self, values: Floats, multipliers: Sequence[Floats], link: Floats, rng: np.random.Generator
    ) -> tuple[Floats, list[Offer]]:
        """θ, and the candidates. Each has a probability in proportion to its mass times exp(θ'h).

        1. Each kind of recipient is offered candidates. If larger groups follow, it draws for the
           time being, since it is part of their donors.
        2. The margins' totals have the mean of the kinds' multipliers, by the kinds' weights.
        3. θ makes the nonrespondents' expected Σ w h cancel the respondents'. Where nonrespondents
           take their donors' weights or sizes, a list's mass depends on θ in turn, so the two are
           found alternately.
        """
        survey, filling, offers = (
            self.survey,
            Filling(self.survey, values, self.requirements, link),
            [],
        )
        for one, own, moves in zip(self.recipients, multipliers, self._moves, strict=True):
            candidates = one.offer(filling, own, self.theta, rng)
            offers.append((candidates, one.table(filling, candidates, moves)))
            if one is not self.recipients[-1] or not moves.all():
                self._fill(one, filling, offers[-1], self.theta, rng)
        weights = survey.sample.rule.apply(self._of_totals(self._shares @ np.array(multipliers)))
        everyone = filling.departures()
        supplies = -everyone.term_totals(weights * ~survey.nonrespondent) @ link
        for one, moves in zip(self.recipients, self._moves, strict=True):
            if not moves.all():
                supplies -= everyone.take(one.rows).term_totals(weights[one.rows]) @ link * ~moves
        varying = any(
            one.open_sizes or (one.scaled and one.pool.lists.any()) for one in self.recipients
        )
        theta = self.theta
        for _ in range(_WEIGHT_ROUNDS if varying else 1):
            parts = [
                (table, one.masses(offered, table.factors(theta) * offered.masses, weights))
                for one, (offered, table) in zip(self.recipients, offers, strict=True)
            ]
            theta = solve(parts, supplies, self.requirements.ridge, theta)
        return theta, offers

    def _filled(
        self,
        values: Floats,
        link: Floats,
        offers: Sequence[Offer],
        theta: Floats,
        rng: np.random.Generator,
    ) -> Filling:
        filling = Filling(self.survey, values, self.requirements, link)
        for one, (candidates, table), moves in zip(
            self.recipients, offers, self._moves, strict=True
        ):
            if one is not self.recipients[0]:  # its donors' own nonrespondents have been drawn anew
                table = one.table(filling, candidates, moves)
            self._fill(one, filling, (candidates, table), theta, rng)
        return filling

    def _fill(
        self,
        one: Recipients,
        filling: Filling,
        offer: Offer,
        theta: Floats,
        rng: np.random.Generator,
    ) -> None:
        candidates, table = offer
        one.fill(filling, candidates, table.factors(theta) * candidates.masses, rng)
        if one.held:
            share_with_nonrespondents(self.survey, filling.values, one.rows)
            rows = np.append(self.survey.respondents, one.rows)
            recompute(self.survey, self.survey.fetcher(filling.values), rows, one.held)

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
