"""What a row's stratum or cluster says about it, where groups are too many for indicators."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pymdam.common.arrays import Bools, Codes, Floats, combine_codes, totals_by
from pymdam.models.linalg import inverse_root, sums_by

# A random intercept is shrunk as by (1 - ρ) / ρ rows, so this suits an intraclass correlation ρ of
# 1/6. The mean is a predictor, whose coefficient makes up for another ρ.
_PRIOR_ROWS = 5
# Numerical: of a score's variance. It keeps a score that is constant within groups finite.
_LEAST_WITHIN = 4e-4


def others_means(values: Floats, present: Bools, nesting: Sequence[Codes]) -> Floats:
    """The mean of `values` among the others in each row's group. `values` is 0 unless `present`.

    `nesting` holds the groups' codes, coarsest first. With t and n the total and the count of
    the others, and m the next coarser mean, a mean is (t + k m) / (n + k), for `_PRIOR_ROWS` k.
    """
    mean = np.full(len(values), values.sum() / present.sum())
    for groups in nesting:
        total = totals_by(groups, values)[groups] - values
        count = totals_by(groups, present * 1.0)[groups] - present
        mean = (total + _PRIOR_ROWS * mean) / (count + _PRIOR_ROWS)
    return mean


def variance_components(z: Floats, groups: Codes) -> tuple[Floats, Floats]:
    """The covariances of the rows of `z` within and between groups, by the analysis of variance.

    For N records in G groups of sizes n, they are W = SSW / (N - G), and
    B = (SSB - (G - 1) W) / (N - Σ n² / N) (Searle, Casella and McCulloch 1992, chapter 3).
    """
    groups = combine_codes(groups)
    counts, rows = np.bincount(groups), len(groups)
    z = z - z.mean(axis=1, keepdims=True)
    sums = sums_by(groups, z.T, len(counts))
    among = (sums.T / counts) @ sums
    within = (z @ z.T - among) / max(rows - len(counts), 1)
    return within, (among - (len(counts) - 1) * within) / max(rows - counts @ counts / rows, 1)


def random_effects(
    z: Floats, groups: Codes, rows: Codes, rng: np.random.Generator | None
) -> Floats:
    """Each unit's intercept, from the residuals `z` of the `rows`: its group's posterior draw.

    1. The rows of `z` are combined so that W is the identity, and B is diagonal with entries τ².
    2. For a group of n records with the sum s, an effect is N(v s, v), with v = τ² / (1 + n τ²).
       A group without records so gets a draw from N(0, τ²).
    3. The effects are turned back to the scale of `z`.

    Without `rng` it is the mean v s, of the records but the unit's own. Units with a record are
    then described as those without one are.
    """
    within, between = variance_components(z, groups[rows])
    root, size = inverse_root(within, _LEAST_WITHIN).astype(float), groups.max() + 1
    variances, vectors = np.linalg.eigh(root @ between @ root.T)
    to_independent, variances = vectors.T @ root, variances.clip(min=0)
    counts, back = np.bincount(groups[rows], minlength=size)[:, None], np.linalg.inv(to_independent)
    sums = sums_by(groups[rows], z.T, size) @ to_independent.T
    posterior = variances / (1 + counts * variances)
    effects = posterior * sums
    if rng is not None:
        effects += np.sqrt(posterior) * rng.standard_normal(effects.shape)
    found = (back @ effects.T).astype(np.float32)[:, groups]
    if rng is None:
        others = sums[groups[rows]] - z.T @ to_independent.T
        found[:, rows] = (
            back @ (others * variances / (1 + (counts[groups[rows]] - 1) * variances)).T
        )
    return found
