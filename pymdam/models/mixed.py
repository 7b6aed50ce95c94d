"""The linear mixed model ``y = x'β + z'u + ε``, from each group's cross-products.

A group's effects u have the covariance σ²D. A chain fits hundreds of these from warm starts, and
statsmodels' MixedLM, with which the tests compare them, takes about a hundred times as long.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pymdam.common.arrays import Codes, Floats
from pymdam.models.linalg import sums_by

# The search ends with a step of under this squared length in standard errors. A draw moves by 1.
_TOLERANCE = 0.25
_MOST_STEPS = 25
# Numerical: of D, for an outcome that is all but constant within groups.
_LARGEST = 1e3
# Numerical: for each row, well above the rounding error of sums in single precision.
_RIDGE = 1e-5


@dataclass(frozen=True)
class MixedFit:
    """The fit under one `ratio` D.

    `inverse` is (X'V⁻¹X)⁻¹. For each group, `shrinkage` is K = (I + D Z'Z)⁻¹ D, `sums` is Z'y, and
    `steps` is its part in the next step of D.
    """

    ratio: Floats
    coefficients: Floats
    variance: float
    inverse: Floats
    shrinkage: Floats
    sums: Floats
    steps: Floats
    information: Floats

    def exceeds(self, effect: int, errors: float) -> bool:
        """Whether the variance of an `effect` is above so many of its standard `errors`."""
        steps = self.steps[:, effect, effect]
        return bool(self.ratio[effect, effect] + steps.sum() > errors * np.linalg.norm(steps))


class MixedModel:
    """`x` is rows by columns on a unit scale, and `z` is effects by rows, in `size` groups."""

    def __init__(self, x: Floats, z: Floats, groups: Codes, size: int) -> None:
        self._x, self._z, self._groups, self._size = x, z, groups, size
        self._zx = np.stack([sums_by(groups, x * one[:, None], size) for one in z], axis=1)
        self._zz = np.stack([self._sums(one) for one in z], axis=1)
        self._xx = (x.T @ x).astype(float) + _RIDGE * len(x) * np.eye(x.shape[1])
        self._df = max(len(x) - x.shape[1], 1)

    def fit(
        self, y: Floats, start: Floats | None = None, tolerance: float = _TOLERANCE
    ) -> MixedFit:
        """Restricted maximum likelihood, by Fisher scoring (Jennrich and Sampson 1976).

        The last step is not taken: it is the sum of the fit's `steps`.
        """
        fit = self._at(y, np.zeros(self._zz.shape[1:]) if start is None else start)
        for _ in range(_MOST_STEPS):
            ratio = _admissible(fit.ratio + fit.steps.sum(axis=0))
            if (step := (ratio - fit.ratio).ravel()) @ fit.information @ step < 2 * tolerance:
                break
            fit = self._at(y, ratio)
        return fit

    def draw(self, y: Floats, fit: MixedFit, rng: np.random.Generator) -> Floats:
        """Groups by effects, from their posterior.

        1. Each principal variance of D is drawn from a gamma distribution, with its estimate as the
           mean and the error that the groups' steps show. A normal draw, cut off at 0, would add
           to a small variance.
        2. Under that D, β is normal with the covariance σ²(X'V⁻¹X)⁻¹.
        3. A group's u is normal with the mean K Z'(y - Xβ) and the covariance σ²K.
        """
        variances, vectors = np.linalg.eigh(_admissible(fit.ratio + fit.steps.sum(axis=0)))
        errors = (np.einsum("gij,ik,jk->gk", fit.steps, vectors, vectors) ** 2).sum(axis=0)
        shapes = (variances**2 / (errors + 1e-12)).clip(1e-9)
        variances = variances.clip(0) * rng.gamma(shapes) / shapes
        fit = self._at(y, (vectors * variances.clip(max=_LARGEST)) @ vectors.T, scored=False)
        sigma, noise = fit.variance**0.5, rng.standard_normal(len(fit.coefficients))
        slopes = fit.coefficients + sigma * np.linalg.cholesky(fit.inverse) @ noise
        means = fit.shrinkage @ (fit.sums - self._zx @ slopes)[..., None]
        roots = np.linalg.cholesky(fit.shrinkage + 1e-9 * np.eye(len(fit.ratio)))
        return (means + sigma * roots @ rng.standard_normal(means.shape))[..., 0]

    def _sums(self, values: Floats) -> Floats:
        return sums_by(self._groups, (self._z * values).T, self._size)

    def _at(self, y: Floats, ratio: Floats, scored: bool = True) -> MixedFit:
        """Generalised least squares, with V⁻¹ = I - Z K Z' in each group.

        A group's score for D is tt' / σ² - B, where t is Z'V⁻¹ times its residuals, and B is the
        variance of t / σ. The information is Σ B ⊗ B, less what is shared with σ².
        """
        zx, zz, q = self._zx, self._zz, len(ratio)
        if q == 1:
            shrinkage: Floats = ratio / (1 + ratio * zz)
        else:
            shrinkage = np.linalg.solve(np.eye(q) + ratio @ zz, np.broadcast_to(ratio, zz.shape))
        flat, shrunk = zx.reshape(-1, zx.shape[2]), _times(shrinkage, zx)
        sums, inverse = self._sums(y), np.linalg.inv(self._xx - flat.T @ shrunk.reshape(flat.shape))
        cross = y.astype(self._x.dtype) @ self._x - sums.ravel() @ shrunk.reshape(flat.shape)
        slopes = inverse @ cross
        squares = y @ y - np.sum(sums[..., None] * _times(shrinkage, sums[..., None]))
        variance = max(float(squares - slopes @ cross), 1e-6 * len(y)) / self._df
        steps = information = np.empty(0)
        if scored:
            kept = np.eye(q) - _times(zz, shrinkage)
            t, f = _times(kept, (sums - zx @ slopes)[..., None]), _times(kept, zx)
            fitted = (f.reshape(flat.shape) @ inverse).reshape(f.shape)
            b = _times(kept, zz) - np.einsum("gip,gjp->gij", fitted, f)
            information = np.einsum("gij,gkl->ikjl", b, b).reshape(q * q, q * q)
            information -= np.outer(b.sum(axis=0), b.sum(axis=0)) / self._df
            information += np.eye(q * q)  # a weak prior, for groups that are all of one row
            scores = (t * t.transpose(0, 2, 1) / variance - b).reshape(-1, q * q)
            steps = (scores @ np.linalg.pinv(information)).reshape(-1, q, q)
        return MixedFit(ratio, slopes, variance, inverse, shrinkage, sums, steps, information)


def _times(first: Floats, second: Floats) -> Floats:
    """Each group's matrix product. With one effect, this is far quicker than matmul."""
    return first * second if first.shape[-1] == 1 else first @ second


def _admissible(ratio: Floats) -> Floats:
    """The nearest covariance matrix."""
    variances, vectors = np.linalg.eigh((ratio + ratio.T) / 2)
    return (vectors * variances.clip(0, _LARGEST)) @ vectors.T
