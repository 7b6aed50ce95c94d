"""The regression of the survey's variables on the frame, with effects for strata and PSUs."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pymdam.common.arrays import Codes, Floats, as_codes
from pymdam.models.features.groups import random_effects, variance_components
from pymdam.models.features.levels import MOST_INDICATORS
from pymdam.models.features.scores import Scores, strongest
from pymdam.models.linalg import inverse_root, ridge_inverse
from pymdam.survey.encoded_survey import Survey
from pymdam.survey.sizes import Size
from pymdam.units.tilt.donor_classes import mostly_unplaced
from pymdam.units.tilt.matching.frame_matrix import ROWS_PER_COLUMN, frame_matrix

# A level that n of N donors hold has a score of about √(N / n), so a rarer one would be an outlier.
_LEAST_IN_LEVEL = 10
# The variance that chance fits may add to the log of the kernel. With 40 weakly predicted variables
# and 400 units, donors' squared distance from the true mean was 0.70, and 0.75 without this limit.
_MOST_NOISE = 2.0
# Of a score's variance. Without it, one variable that the frame determines would swamp the rest.
_LEAST_RESIDUAL = 0.05
# Added to each score's variance, so that the difference of two near copies is not blown up.
_COLLINEAR = 0.02
# With k PSUs in each, a stratum's effect would take up 1 / k of their variance, and fit it twice.
_PSUS_PER_STRATUM = 4

# For speed: the rows that choose the columns, the scores, and their combinations in the kernel.
_PILOT_ROWS = 10_000
_MOST_SCORES = 200
_MOST_DIRECTIONS = 40


@dataclass(frozen=True)
class FrameFit:
    """Donors' `scores` and every unit's predicted `means`, in units of the residual's spread."""

    scores: Floats
    means: Floats


class FrameModel:
    """Chooses its columns once, from the first imputation's `values`, and is refitted in each.

    A variable in `sizes` is modelled as its ratio to that size. Where nonrespondents'
    weights are known they predict, and otherwise they are predicted.
    """

    def __init__(
        self,
        survey: Survey,
        names: Sequence[Hashable],
        sizes: Mapping[Hashable, Size],
        values: Floats,
        rng: np.random.Generator,
    ) -> None:
        self.survey, self._sizes = survey, sizes
        self.donors = np.flatnonzero(survey.informative)
        pilot = np.sort(rng.permutation(self.donors)[:_PILOT_ROWS])
        weight = [] if survey.design.weight is None else [survey.design.weight]
        known = survey.sample.weights_known
        self._scorers = {
            name: Scores(survey.column(name), self._outcome(name, values, pilot), _LEAST_IN_LEVEL)
            for name in (*survey.variables, *(() if known else weight))
        }
        z = self._scores(values, pilot)
        self.x = frame_matrix(survey, [*names, *(weight if known else ())], pilot, z)
        self._groupings = _groupings(survey, names)
        self._keep_best_predicted(z, pilot)
        self._directions = self._predictable(self._scores(values, pilot), pilot, rng)

    def scores(self, values: Floats) -> Floats:
        """The predictable combinations of the variables' scores, by donors."""
        return self._directions @ self._scores(values, self.donors)

    def fit(
        self, values: Floats, weights: Floats, rng: np.random.Generator | None, effects: bool = True
    ) -> FrameFit:
        """The fit under the units' `weights`. Groups' `effects` are drawn, if there is an `rng`.

        1. The donors' scores z are regressed on the frame, by weighted ridge regression.
        2. Each grouping in turn adds a random intercept, fitted to the residuals so far.
        3. Scores and predictions are multiplied by Σ^(-1/2), for the residuals' covariance Σ.
        """
        z, x = self.scores(values), self.x[:, self.donors]
        weights = (weights[self.donors] / weights[self.donors].mean()).astype(np.float32)
        centre = x @ weights / len(weights)
        x -= centre[:, None]
        z -= (z @ weights / len(weights))[:, None]
        slopes = ((z * weights) @ x.T @ ridge_inverse(x, weights)).astype(np.float32)
        means = slopes @ self.x - (slopes @ centre)[:, None]
        for groups in self._groupings if effects else ():
            residuals = z - means[:, self.donors]
            means += random_effects(residuals, groups, self.donors, rng)
        residuals = z - means[:, self.donors]
        root = inverse_root((residuals * weights) @ residuals.T / len(weights), _LEAST_RESIDUAL)
        return FrameFit((root @ z).T, (root @ means).T)

    def response_scores(self) -> Floats:
        """Each unit's predicted nonresponse, in units of its residual's spread."""
        flags = (self.survey.nonrespondent - self.survey.nonrespondent.mean()).astype(np.float32)
        x = self.x - self.x.mean(axis=1, keepdims=True)
        slopes = ridge_inverse(x, np.ones(len(flags), np.float32)) @ (x @ flags)
        return slopes.astype(np.float32) @ x / flags.std()

    def _outcome(self, name: Hashable, values: Floats, rows: Codes) -> Floats:
        fetch = self.survey.fetcher(values, rows)
        return fetch(name) / (self._sizes[name].values(fetch) if name in self._sizes else 1)

    def _scores(self, values: Floats, rows: Codes) -> Floats:
        each = (scorer(self._outcome(name, values, rows)) for name, scorer in self._scorers.items())
        return np.vstack([np.empty((0, len(rows)), np.float32), *each])

    def _keep_best_predicted(self, z: Floats, pilot: Codes) -> None:
        """Where there is no room for all variables, keep those that the frame predicts best."""
        room = min(_MOST_SCORES, len(pilot) // ROWS_PER_COLUMN)
        if len(z) <= room:
            return
        x = self.x[:, pilot]
        cross = z @ x.T
        explained = (cross @ ridge_inverse(x, np.ones(len(pilot))) * cross).sum(axis=1)
        ends = np.cumsum([scorer.width for scorer in self._scorers.values()])
        best = [part.max(initial=0) for part in np.split(explained, ends[:-1])]
        self._scorers = strongest(self._scorers, dict(zip(self._scorers, best, strict=True)), room)

    def _predictable(self, z: Floats, pilot: Codes, rng: np.random.Generator) -> Floats:
        """Uncorrelated combinations of the scores: the leading canonical variates.

        One is kept if it beats the best for shuffled rows, or while chance adds little noise.
        """
        whitening = inverse_root(z @ z.T / len(pilot) + _COLLINEAR * np.eye(len(z)))
        x = self.x[:, pilot]
        z, inverse = whitening @ z, ridge_inverse(x, np.ones(len(pilot)))

        def explained(z: Floats) -> Floats:
            cross = z @ x.T
            between = (_positive_part(variance_components(z, g[pilot])[1]) for g in self._groupings)
            return sum(between, cross @ inverse @ cross.T / len(pilot))

        shares, vectors = np.linalg.eigh(explained(z))
        chance = np.linalg.eigvalsh(explained(rng.permutation(z, axis=1)))[::-1].clip(min=0)
        count = max(np.sum(shares > chance.max(initial=0)), np.sum(chance.cumsum() <= _MOST_NOISE))
        leading = vectors.T[::-1][: np.clip(count, 1, _MOST_DIRECTIONS)]
        return (leading @ whitening).astype(np.float32)


def _positive_part(covariance: Floats) -> Floats:
    """Members who are unlike each other, as couples in their sex, have no effect in common."""
    variances, vectors = np.linalg.eigh(covariance)
    return (vectors * variances.clip(min=0)) @ vectors.T


def _groupings(survey: Survey, names: Sequence[Hashable]) -> list[Codes]:
    """The groups that get random effects: strata, PSUs, and a frame column's many levels."""
    sample, found = survey.sample, []
    psu = None if mostly_unplaced(survey) else sample.psu
    roomy = psu is None or sample.psu_counts.mean() >= _PSUS_PER_STRATUM
    if roomy and (sample.stratum_open is None or not sample.stratum_open.any()):
        found.append(sample.strata)
    if psu is not None:
        found.append(psu)
    for name in names:
        if (
            survey.column(name).kind == "nominal"
            and len(survey.column(name).levels) > MOST_INDICATORS
        ):
            found.append(as_codes(survey.encoded(name)) + 1)
    donors = survey.informative
    return [g for g in found if 1 < len(np.unique(g[donors])) < 0.9 * np.count_nonzero(donors)]
