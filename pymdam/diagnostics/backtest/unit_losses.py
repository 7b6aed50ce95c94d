"""Which respondents to delete, so that they are lost as the real nonrespondents were."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pymdam.common.arrays import Bools, Codes, Floats, combine_codes, totals_by
from pymdam.models.features.groups import others_means
from pymdam.survey.design.households import is_shared, wholly
from pymdam.survey.encoded_survey import Survey
from pymdam.survey.formulas.expressions import Fetch
from pymdam.survey.margins.constraint import Constraints
from pymdam.survey.margins.rows import Rows
from pymdam.survey.nesting import nesting
from pymdam.units.tilt.donor_classes import mostly_unplaced
from pymdam.units.tilt.matching.frame_matrix import frame_matrix

# With more deleted, what is left would show the faults of a small sample and not of this one.
_MOST_DELETED = 0.6
# Every respondent did respond, so none is sure to be deleted.
_MOST_LIKELY = 0.9
# Of the log odds for one standard deviation of a predictor. Two of these make an odds ratio of 2.7.
_PRIOR_SD = 0.5
# For speed: the rows to which the model is fitted.
_PILOT_ROWS = 10_000


class UnitLosses:
    """Deletes whole groups, the coarsest first, and then single units.

    `rates` has the share of the remaining people that each step deletes, and `share` that of all
    steps. The survey `lost` its own share. `values` are completed respondents'.
    """

    def __init__(self, survey: Survey, values: Floats, rng: np.random.Generator) -> None:
        self.survey, absent, people = survey, survey.nonrespondent, survey.sample.rule.counts
        groupings = [one.codes for one in nesting(survey)[::-1] if one.known[absent].mean() > 0.5]
        left, rates = np.ones(len(survey), dtype=bool), []
        self._steps = [*groupings, np.arange(len(survey))]
        for groups in self._steps:
            reached, whole = left, left & wholly(groups, absent)
            rates.append(people @ whole / (people @ left))
            left = left & ~whole
        self.lost = float(people @ absent / people.sum())
        self.share = min(self.lost, _MOST_DELETED)
        self.rates = 1 - (1 - np.array(rates)) ** (np.log1p(-self.share) / np.log1p(-self.lost))
        self._homes = survey.households if 2 * rates[-1] < self.lost else None
        self._margins = Constraints(
            [one for one in survey.margins if one.imputed], survey.sample.population
        )
        known = _known_of_all(survey, groupings, reached, rng)
        self._fit(known, survey.fetcher(values, survey.respondents), rng)

    def draw(self, fetch: Fetch, rng: np.random.Generator) -> Bools:
        """The respondents to delete, given their values. A group has its members' mean log odds."""
        from scipy.optimize import brentq
        from scipy.special import expit

        scores = self._by_frame + self._departures(fetch) @ self._theta
        absent = np.zeros(len(scores), dtype=bool)
        for step, rate in zip(self._steps, self.rates, strict=True):
            if rate > 0 and (rows := np.flatnonzero(~absent)).size:
                groups = combine_codes(step[self.survey.respondents][rows])
                sizes = np.bincount(groups)
                means = totals_by(groups, scores[rows]) / sizes

                def chances(shift: float, means: Floats = means) -> Floats:
                    return np.minimum(
                        expit((means - means.mean()).clip(-20, 20) + shift), _MOST_LIKELY
                    )

                wanted = rate * len(rows)
                shift = brentq(lambda a, n=sizes, t=wanted: chances(a) @ n - t, -60, 60, xtol=1e-3)
                absent[rows] = (rng.random(len(sizes)) < chances(shift))[groups]
        return absent

    def _departures(self, fetch: Fetch) -> Rows:
        """Each respondent's h for the margins, or its household's if most are lost in those."""
        margins, together = self._margins, np.zeros(len(self.survey.respondents), dtype=np.intp)
        own = margins.rows(fetch, margins.link(margins.stated), together)
        if self._homes is None:
            return own
        homes = combine_codes(self._homes[self.survey.respondents])
        return own.of_groups(homes, np.ones(len(homes))).take(homes)

    def _fit(self, known: Floats, fetch: Fetch, rng: np.random.Generator) -> None:
        """The log odds of nonresponse, θ'x, whatever method imputed.

        1. x holds what is `known` of every unit, and the margins' h, all standardised.
        2. The nonrespondents' mean μ of x is on the file, or is what the margins leave for them.
        3. Respondents who are weighted by their odds must have that mean. So θ minimises
           ``log Σ w exp(θ'x) − θ'μ``, with the ridge of the tilt's `Requirements`.
        """
        from scipy.optimize import minimize
        from scipy.special import logsumexp

        survey, weights = self.survey, self.survey.sample.weights
        squares = weights**2
        if self._homes is not None:  # each household counts once
            sizes = totals_by(self._homes, survey.sample.rule.counts)[self._homes]
            weights, squares = weights / sizes, squares / sizes / survey.sample.rule.counts
        own, lost = weights[survey.respondents], weights * survey.nonrespondent
        h, known_own = self._departures(fetch), known[:, survey.respondents]
        pilot = rng.permutation(np.flatnonzero(own > 0))[:_PILOT_ROWS]
        x = np.vstack([known_own[:, pilot], h.distinct()[h.patterns[pilot]].T])
        means = np.append(known @ lost, -h.term_totals(own) @ h.link) / lost.sum()
        spread = np.where(x.std(axis=1) > 1e-6, x.std(axis=1), np.inf)
        x, means, logs = x / spread[:, None], means / spread, np.log(own[pilot])
        ridge = squares.sum() / (lost.sum() * _PRIOR_SD) ** 2

        def objective(theta: Floats) -> tuple[float, Floats]:
            total = logsumexp(tilted := logs + theta @ x)
            value = total - theta @ means + ridge * theta @ theta / 2
            return value, x @ np.exp(tilted - total) - means + ridge * theta

        theta = np.zeros(len(x))
        if len(x):
            theta = minimize(objective, theta, jac=True, method="L-BFGS-B").x / spread
        self._by_frame, self._theta = theta[: len(known)] @ known_own, theta[len(known) :]


def _known_of_all(
    survey: Survey, groupings: Sequence[Codes], reached: Bools, rng: np.random.Generator
) -> Floats:
    """Columns by rows: the frame, a known weight, the groups' sizes, and the local response rate.

    That rate is among the others in a row's stratum and groups, where any group was `reached`.
    """
    sample, absent, weight = survey.sample, survey.nonrespondent, survey.design.weight
    names = [*survey.frame, *([weight] if weight is not None and sample.weights_known else [])]
    if sample.rule.people is not None:  # one row has a household's weight, and one member's frame
        survey = replace(survey, sample=replace(sample, rule=replace(sample.rule, people=None)))
        names = [name for name in names if is_shared(groupings[-1], survey.table.data[name])]
    pilot = np.sort(rng.permutation(len(survey))[:_PILOT_ROWS])
    flags = ((absent - absent.mean()) / absent.std()).astype(np.float32)
    columns = [frame_matrix(survey, names, pilot, flags[None, pilot])]
    columns += [np.log(np.bincount(one)[one]) for one in groupings if sample.rule.people is None]
    open_strata = mostly_unplaced(survey) and np.any(sample.stratum_open)
    nested = [*([] if open_strata or not sample.strata.any() else [sample.strata]), *groupings]
    if nested and (absent & reached).any():
        rates = others_means(absent * reached * 1.0, reached, nested)
        columns.append(np.where(reached, rates, rates[reached].mean()))
    return np.vstack(columns, dtype=np.float32)
