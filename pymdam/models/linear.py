"""Least squares from cross-products, with draws from the posterior."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from pymdam.common.arrays import Codes, Floats
from pymdam.models.linalg import independent_columns
from pymdam.models.newton import chunks
from pymdam.running.parallel import one_thread

# What a column must add to the earlier ones, as a sum of squares. One typical row adds 1, so a
# column that sets a single row apart is kept. At the limit, a slope's standard error is 7σ.
_LEAST_NEW = 0.02


@dataclass(frozen=True)
class LinearFit:
    """A regression on the columns in `kept`; the others' coefficients are 0.

    `root` times its transpose is the inverse of X'WX, and `squares` and `explained` are the
    residual and the regression sum of squares.
    """

    coefficients: Floats
    kept: Codes
    root: Floats
    squares: float
    explained: float
    df: int
    sigma: float

    def draw(self, rng: np.random.Generator, inflation: float = 1.0) -> LinearFit:
        """The fit with β and σ from their posterior under a flat prior (Rubin 1987, p. 167).

        1. σ² is the residual sum of squares over a χ² variate on `df` degrees of freedom.
        2. β is normal about its estimate, with covariance σ²(X'WX)⁻¹ times `inflation`.
        """
        sigma = math.sqrt(self.squares / rng.chisquare(self.df))
        errors = rng.normal(0.0, sigma * inflation**0.5, len(self.kept))
        coefficients = self.coefficients.copy()
        coefficients[self.kept] += self.root @ errors
        return replace(self, coefficients=coefficients, sigma=sigma)


def fit_linear(x: Floats, y: Floats, weights: Floats | None = None) -> LinearFit:
    """Regress `y` on `x`, whose first column is the intercept and whose others have unit scale.

    `weights` should average 1. A column that the earlier ones all but span is left out, as are
    the last ones when there are too few rows to leave two degrees of freedom.
    """
    rows, width = x.shape
    centre = float(y.sum()) / rows
    products = np.zeros((width + 1, width + 1))
    for part in chunks(rows, 2 * width):
        both = np.empty((width + 1, len(y[part])))
        both[:-1] = x[part].T
        np.subtract(y[part], centre, out=both[-1])
        if weights is not None:
            both *= np.sqrt(weights[part], dtype=float)
        products += both @ both.T
    kept, factor = _factorise(products[:-1, :-1], most=max(1, rows - 2))
    root = _inverse(factor).T
    explained = products[-1].take(kept).dot(root)
    coefficients = np.zeros(width)
    coefficients[kept] = root.dot(explained)
    coefficients[0] += centre
    squares = max(float(products[-1, -1] - explained.dot(explained)), 0.0)
    gain, df = float(explained[1:].dot(explained[1:])), max(rows - len(kept), 1)
    return LinearFit(coefficients, kept, root, squares, gain, df, sigma=math.sqrt(squares / df))


def _inverse(triangle: Floats) -> Floats:
    """Of a lower triangle. SciPy's routine is worth its import only for a wide one."""
    if len(triangle) < 100:
        return np.linalg.inv(triangle)
    from scipy.linalg.lapack import dtrtri

    with one_thread():  # SciPy may only now have loaded its own BLAS
        return dtrtri(triangle, lower=1)[0]


def _factorise(products: Floats, most: int) -> tuple[Codes, Floats]:
    """The columns to keep, and the Cholesky factor of their cross-products."""
    width = len(products)
    # A trace of jitter lets a singular matrix through, with tiny pivots where it is singular.
    jitter = 1e-11 * products[0, 0] * width**0.5
    padded = products.copy()
    padded.flat[:: width + 1] += jitter
    factor = np.linalg.cholesky(padded)
    kept = independent_columns(factor, math.sqrt(_LEAST_NEW + 10 * jitter))[:most]
    return kept, factor if len(kept) == width else np.linalg.cholesky(padded[kept][:, kept])
