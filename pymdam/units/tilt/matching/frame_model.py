"""The regression of the survey's variables on the frame, with effects for strata and PSUs."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pymdam.common.arrays import Codes, Floats, as_codes, combine_codes
from pymdam.models.linalg import sums_by
from pymdam.survey.encoded_survey import Survey
from pymdam.survey.sizes import Size
from pymdam.units.tilt.donor_classes import mostly_unplaced
from pymdam.units.tilt.matching.frame_matrix import frame_matrix, ridge_inverse
from pymdam.units.tilt.matching.scores import MOST_LEVELS, Scores

_PILOT_ROWS = 10_000
_LEAST_IN_LEVEL = 10
_MOST_SCORES, _ROWS_PER_SCORE = 200, 5
_MOST_DIRECTIONS = 40
# The variance that chance fits may add to the log of the kernel.
_MOST_NOISE = 2.0
# Of a score's variance. Without it, one variable that the frame determines would swamp the rest.
_LEAST_RESIDUAL = 0.05
_COLLINEAR = 0.02
_PSUS_PER_STRATUM = 4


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

    def fit(self, values: Floats, weights: Floats, rng: np.random.Generator | None) -> FrameFit:
        """The fit under the units' `weights`. Groups' effects are drawn, if there is an `rng`."""
        z, x = self._directions @ self._scores(values, self.donors), self.x[:, self.donors]
        weights = (weights[self.donors] / weights[self.donors].mean()).astype(np.float32)
        centre = x @ weights / len(weights)
        x -= centre[:, None]
        z -= (z @ weights / len(weights))[:, None]
        slopes = ((z * weights) @ x.T @ ridge_inverse(x, weights)).astype(np.float32)
        means = slopes @ self.x - (slopes @ centre)[:, None]
        for groups in self._groupings:
            residuals = z - means[:, self.donors]
            means += _effects(residuals, groups[self.donors], groups.max() + 1, rng)[:, groups]
        residuals = z - means[:, self.donors]
        root = _inverse_root((residuals * weights) @ residuals.T / len(weights), _LEAST_RESIDUAL)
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
        room = min(_MOST_SCORES, len(pilot) // _ROWS_PER_SCORE)
        if len(z) <= room:
            return
        x = self.x[:, pilot]
        cross = z @ x.T
        explained = (cross @ ridge_inverse(x, np.ones(len(pilot))) * cross).sum(axis=1)
        ends = np.cumsum([scorer.width for scorer in self._scorers.values()])
        best = [part.max(initial=0) for part in np.split(explained, ends[:-1])]
        named, self._scorers = list(self._scorers.items()), {}
        for name, scorer in (named[k] for k in np.argsort(best)[::-1]):
            if scorer.width <= room or not self._scorers:
                self._scorers[name] = scorer
                room -= scorer.width

    def _predictable(self, z: Floats, pilot: Codes, rng: np.random.Generator) -> Floats:
        """Uncorrelated combinations of the scores: the leading canonical variates.

        One is kept if it beats the best for shuffled rows, or while chance adds little noise.
        """
        whitening = _inverse_root(z @ z.T / len(pilot) + _COLLINEAR * np.eye(len(z)), 0.0)
        x = self.x[:, pilot]
        z, inverse = whitening @ z, ridge_inverse(x, np.ones(len(pilot)))

        def explained(z: Floats) -> Floats:
            cross = z @ x.T
            between = (_spreads(z, groups[pilot])[1] for groups in self._groupings)
            return sum(between, cross @ inverse @ cross.T / len(pilot))

        shares, vectors = np.linalg.eigh(explained(z))
        chance = np.linalg.eigvalsh(explained(rng.permutation(z, axis=1)))[::-1].clip(min=0)
        count = max(np.sum(shares > chance.max(initial=0)), np.sum(chance.cumsum() <= _MOST_NOISE))
        leading = vectors.T[::-1][: np.clip(count, 1, _MOST_DIRECTIONS)]
        return (leading @ whitening).astype(np.float32)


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
        if survey.column(name).kind == "nominal" and len(survey.column(name).levels) > MOST_LEVELS:
            found.append(as_codes(survey.encoded(name)) + 1)
    donors = survey.informative
    return [g for g in found if 1 < len(np.unique(g[donors])) < 0.9 * np.count_nonzero(donors)]


def _spreads(z: Floats, groups: Codes) -> tuple[Floats, Floats]:
    """The covariances within and between groups, by the analysis of variance."""
    groups = combine_codes(groups)
    counts, rows = np.bincount(groups), len(groups)
    z = z - z.mean(axis=1, keepdims=True)
    sums = sums_by(groups, z.T, len(counts))
    among = (sums.T / counts) @ sums
    within = (z @ z.T - among) / max(rows - len(counts), 1)
    return within, (among - (len(counts) - 1) * within) / max(rows - counts @ counts / rows, 1)


def _effects(z: Floats, groups: Codes, size: int, rng: np.random.Generator | None) -> Floats:
    """Each group's random effect on the residuals `z`: a posterior draw, or else its mean."""
    within, between = _spreads(z, groups)
    root = _inverse_root(within, _COLLINEAR**2).astype(float)
    variances, vectors = np.linalg.eigh(root @ between @ root.T)
    to_independent, variances = vectors.T @ root, variances.clip(min=0)
    posterior = variances / (1 + np.bincount(groups, minlength=size)[:, None] * variances)
    effects = posterior * (sums_by(groups, z.T, size) @ to_independent.T)
    if rng is not None:
        effects += np.sqrt(posterior) * rng.standard_normal(effects.shape)
    return np.linalg.solve(to_independent, effects.T).astype(np.float32)


def _inverse_root(covariance: Floats, least: float) -> Floats:
    variances, vectors = np.linalg.eigh(covariance.astype(float))
    return (vectors / np.sqrt(np.maximum(variances, least))).T.astype(np.float32)
