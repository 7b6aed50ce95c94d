"""Sums and cross-products of dense or sparse matrices, and their independent columns."""

from __future__ import annotations

from typing import Any

import numpy as np

from pymdam.common.arrays import Codes, Floats, totals_by

Matrix = Any
"""A two-dimensional NumPy array, or a SciPy sparse array."""

# For speed: up to this many columns are summed one by one, without importing SciPy.
_FEW_COLUMNS = 12
# Numerical: about the rounding error in a column of length 1.
_PADDING = 1e-15


def dense(matrix: Matrix) -> Floats:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def in_blocks(blocks: Codes, values: Floats, count: int) -> Matrix:
    """A sparse matrix of `count` blocks of columns, with row r's `values` in ``blocks[r]``."""
    from scipy import sparse

    width = values.size // len(blocks)
    columns = (blocks[:, None] * width + np.arange(width)).ravel()
    starts = np.arange(0, values.size + 1, width)
    return sparse.csr_array((values.ravel(), columns, starts), shape=(len(blocks), count * width))


def scale_rows(matrix: Matrix, factors: Floats) -> Matrix:
    if isinstance(matrix, np.ndarray):
        return matrix * factors[:, None]
    scaled = matrix.tocsr(copy=True)
    scaled.data *= np.repeat(factors, np.diff(scaled.indptr))
    return scaled


def sums_by(codes: Codes, matrix: Matrix, size: int) -> Matrix:
    """The sum of the rows that have each code from 0 to `size` - 1."""
    if isinstance(matrix, np.ndarray) and matrix.shape[1] <= _FEW_COLUMNS:
        return np.array([totals_by(codes, column, size) for column in matrix.T]).T
    return in_blocks(codes, np.ones(len(codes)), size).T @ matrix


def gram(matrix: Matrix, factors: Floats) -> Floats:
    """The sum over rows of each row's outer product times its factor."""
    return dense(scale_rows(matrix, factors).T @ matrix)


def covariance_root(precision: Floats) -> Floats:
    """R with R R' the inverse of `precision`: R times standard normals has that covariance."""
    return np.linalg.inv(np.linalg.cholesky(precision)).T


def inverse_root(covariance: Floats, least: float = 0.0) -> Floats:
    """R, in single precision, that whitens: R C R' = I. Variances count as `least` or more."""
    variances, vectors = np.linalg.eigh(covariance.astype(float))
    return (vectors / np.sqrt(np.maximum(variances, least))).T.astype(np.float32)


def ridge_inverse(x: Floats, weights: Floats) -> Floats:
    """(X'WX + λI)⁻¹, for `x` with p standardised columns by n rows.

    λ = 4 p² / n shrinks an uncorrelated column by 1 / (1 + (2p / n)²): by 1% at twenty rows for
    each column, and by half at two. It is never below n / 10,000, for single precision's sake.
    """
    width, rows = x.shape
    ridge = max(4 * width**2 / rows, 1e-4 * rows)
    return np.linalg.inv(((x * weights) @ x.T).astype(float) + ridge * np.eye(width))


def unit_triangle(matrix: Floats) -> Floats:
    """R of the QR decomposition, once each column that is not all 0 has length 1.

    A trace of padding gives a dependent column a direction of its own. Without it, that column
    would take up a real direction, and could hide a later column.
    """
    lengths = np.linalg.norm(matrix, axis=0)
    scaled = matrix / np.where(lengths == 0, 1.0, lengths)
    return np.asarray(np.linalg.qr(np.vstack([scaled, _PADDING * np.eye(len(lengths))]), mode="r"))


def independent_columns(triangle: Floats, tolerance: float) -> Codes:
    """The columns that lie further than `tolerance` from the span of the earlier ones.

    `triangle` is the matrix's `unit_triangle`, or the Cholesky factor of its padded
    cross-products. Either has those distances on its diagonal.
    """
    return np.flatnonzero(np.abs(triangle.diagonal()) > tolerance)
