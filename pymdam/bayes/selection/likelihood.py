"""The posterior of `Selection`, with every missing value summed out."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pymdam.bayes.cell_counts import CellCounts, CellRegression, Columns, distinct
from pymdam.bayes.mcmc.chains import split_parameters
from pymdam.bayes.regression import ConditionalModel
from pymdam.bayes.response_indicators import indicators_in
from pymdam.common.arrays import Bools, Codes, Floats, first_rows, totals_by
from pymdam.models.families import LogDensity
from pymdam.survey.encoded_survey import Survey, imputed_targets
from pymdam.survey.margins.target import Target

# However small its `se`, a margin counts as no more than this many samples. Its error is then
# a hundredth of the sample's, and a smaller one would only make the posterior harder to sample.
_MOST_RECORDS = 1e4


@dataclass(frozen=True, eq=False)
class Records:
    """The distinct things that units reported, with every complete record among them.

    `values` has NaN for an answer not given. `rows` is each unit's record, `profiles` each
    record's combination of the known columns, and `grid` has every cell of every profile.
    Respondents without a weight are not `counted`. If `empty_is_unit`, whoever gave none of the
    members counts as a nonrespondent.
    """

    values: Columns
    nonrespondent: Bools
    profiles: Codes
    rows: Codes
    grid: CellCounts
    counted: Bools

    @classmethod
    def of(
        cls,
        survey: Survey,
        members: Sequence[Hashable],
        known: Sequence[Hashable],
        empty_is_unit: bool = False,
    ) -> Records:
        profiles = distinct([survey.encoded(name) for name in known], len(survey))
        examples = first_rows(profiles)
        blank = {name: np.full(len(examples), np.nan) for name in members}
        grid = CellCounts.of(
            survey, {name: survey.encoded(name)[examples] for name in known} | blank
        )
        columns = {n: np.append(cells, survey.encoded(n)) for n, cells in grid.columns.items()}
        absent = np.append(np.zeros(len(grid), dtype=bool), survey.nonrespondent)
        if empty_is_unit:
            absent |= np.isnan([columns[name] for name in members]).all(axis=0)
        records = distinct([*columns.values(), absent], len(absent))
        first = first_rows(records)
        values = {name: column[first] for name, column in columns.items()}
        profiles = np.append(grid.owners, profiles)[first]
        counted = survey.informative | survey.nonrespondent
        return cls(values, absent[first], profiles, records[len(grid) :], grid, counted)

    @cached_property
    def counts(self) -> Floats:
        return totals_by(self.rows, self.counted * 1.0, len(self.profiles))

    @cached_property
    def profile_sizes(self) -> Floats:
        return totals_by(self.profiles, self.counts)


@dataclass(frozen=True, eq=False)
class Likelihood:
    """A product over records of the total chance of their cells, to the power of `counts`.

    The survey's records come first, with their `cells`. Each cell of a margin is then one more
    record, whose count is that of the paper's synthetic records: it says only that a unit lies
    somewhere in that cell. `owners` and `offsets` run over the cells of both kinds.
    """

    parts: Sequence[CellRegression]
    cells: CellCounts
    owners: Codes
    offsets: Floats
    counts: Floats

    @classmethod
    def build(
        cls,
        survey: Survey,
        records: Records,
        regressions: Sequence[ConditionalModel],
        monotone: Sequence[Hashable],
        margin_weight: float,
        never_empty: Sequence[Hashable] = (),
    ) -> Likelihood:
        """A margin without an `se` counts as `margin_weight` samples; at 0, none is used.

        A respondent who skips all but the last of `never_empty` cannot skip that one.
        """
        cells, grid = CellCounts.of(survey, records.values), records.grid
        owners, counts = [cells.owners], [records.counts]
        offsets = [cells.ruled_out(survey) * (margin_weight > 0)]
        columns = {name: [values] for name, values in cells.columns.items()}
        if margin_weight:
            for target in imputed_targets(survey):
                slots, sizes = target.cells(grid.fetch), np.bincount(target.groups(survey.encoded))
                listed = np.flatnonzero(slots >= 0)
                owners.append(sum(map(len, counts)) + slots[listed])
                counts.append(_synthetic_counts(target, sizes, margin_weight).ravel())
                shares = records.profile_sizes[grid.owners] / sizes[target.groups(grid.fetch)]
                offsets.append(np.log(shares[listed]))
                for name, pieces in columns.items():
                    pieces.append(grid.fetch(name)[listed])
        joined = {name: np.concatenate(pieces) for name, pieces in columns.items()}
        parts = []
        for one in regressions:
            if one.role == "variable":
                outcome = joined[one.name]
            else:
                outcome = np.full(sum(map(len, owners)), np.nan)
                lacking = _nonresponse(records, one.name, monotone, never_empty)
                outcome[: len(cells)] = lacking[cells.owners]
            for name in indicators_in(one.formula):
                joined[name] = np.zeros(len(outcome))
                joined[name][: len(cells)] = np.isnan(records.values[name.variable])[cells.owners]
            parts.append(CellRegression.of(one, joined, outcome))
        return cls(parts, cells, *map(np.concatenate, (owners, offsets, counts)))  # type: ignore[arg-type]

    @cached_property
    def regressions(self) -> list[ConditionalModel]:
        return [part.regression for part in self.parts]

    def probabilities(self, parameters: Floats) -> tuple[Floats, list[LogDensity]]:
        """Each cell's probability given its profile, and the regressions' terms."""
        logs, terms = self.offsets.copy(), []
        for part, place in zip(self.parts, self._places, strict=True):
            terms.append(part.regression.terms(parameters[place], part.design, part.outcome))
            logs += part.spread(terms[-1].log_density)
        return np.exp(logs), terms

    def record_chances(self, probabilities: Floats) -> Floats:
        return totals_by(self.owners, probabilities, len(self.counts))

    def log_posterior(self, parameters: Floats) -> tuple[float, Floats]:
        """Up to a constant, with its gradient: that of the expected completed data."""
        probabilities, terms = self.probabilities(parameters)
        totals = self.record_chances(probabilities) + self._unobserved
        expected = probabilities * (self.counts / totals)[self.owners]
        gradients = [
            own.gradient(part.design, part.gather(expected))
            for part, own in zip(self.parts, terms, strict=True)
        ]
        pull = self.prior_precision @ parameters
        value = self.counts @ np.log(totals) - 0.5 * (parameters @ pull)
        return float(value), np.concatenate(gradients) - pull

    def scores(self, parameters: Floats) -> tuple[Floats, Floats]:
        """The gradient of each observed record's log probability, and those records' counts."""
        from scipy.sparse import csr_array

        probabilities, terms = self.probabilities(parameters)
        shares = (
            probabilities / (self.record_chances(probabilities) + self._unobserved)[self.owners]
        )
        observed, blocks = np.flatnonzero(self.counts), []
        for part, own in zip(self.parts, terms, strict=True):
            shape = len(self.counts), len(part.outcome) + 1
            mixing = csr_array((shares, (self.owners, part.index)), shape)[observed][:, :-1]
            blocks.append(mixing @ own.scores(part.design).T)
        return np.hstack(blocks), self.counts[observed]

    @cached_property
    def prior_precision(self) -> Floats:
        """Categorical outcomes' priors all have a mean of 0."""
        from scipy.linalg import block_diag

        return block_diag(*(one.prior_precision for one in self.regressions))

    @cached_property
    def _unobserved(self) -> Floats:
        """Added to chances, it spares a record that nobody gave from a log of 0."""
        return (self.counts == 0) * 1.0

    @cached_property
    def _places(self) -> list[slice]:
        positions = split_parameters(self.regressions, np.arange(len(self.prior_precision)) * 1.0)
        return [slice(int(own[0]), int(own[-1]) + 1) for own in positions]


def _nonresponse(
    records: Records, name: Hashable, monotone: Sequence[Hashable], never_empty: Sequence[Hashable]
) -> Floats:
    """Whether each record lacks an item, or without a `name` everything; NaN if not at risk."""
    if name is None:
        return records.nonrespondent * 1.0
    at_risk = ~records.nonrespondent
    if name in monotone[1:]:
        at_risk &= ~np.isnan(records.values[monotone[monotone.index(name) - 1]])
    if name in never_empty[-1:]:
        at_risk &= ~np.isnan([records.values[other] for other in never_empty[:-1]]).all(axis=0)
    return np.where(at_risk, np.isnan(records.values[name]), np.nan)


def _synthetic_counts(target: Target, sizes: Codes, margin_weight: float) -> Floats:
    """Records in each cell: a multiple of the group's sample, or the size that `se` implies."""
    records = margin_weight * sizes
    if target.covariance is not None:
        variances = np.trace(target.covariance, axis1=1, axis2=2)
        spreads, most = (target.shares * (1 - target.shares)).sum(axis=1), _MOST_RECORDS * sizes
        implied = np.minimum(spreads / np.maximum(variances, 1e-300), most)
        records = np.where(variances > 0, implied, records)
    return records[:, None] * target.shares
