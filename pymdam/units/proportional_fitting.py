"""Iterative proportional fitting of a two-way table."""

from __future__ import annotations

import numpy as np

from pymdam.arrays import Floats

_ROUNDS = 2000


def fit_table(table: Floats, rows: Floats, columns: Floats) -> tuple[Floats, bool]:
    """Row probabilities with the odds ratios of `table`, and whether the fit converged.

    Weighted by `rows`, they sum to `columns`.
    """
    factors = (columns > 0) * 1.0
    for _ in range(_ROUNDS):
        chances = table * factors
        chances /= np.maximum(chances.sum(axis=1, keepdims=True), 1e-300)
        reached = rows @ chances
        if np.abs(reached - columns).max() <= 1e-10 * columns.sum():
            return chances, True
        factors *= columns / np.maximum(reached, 1e-100 * columns.sum())
        if not factors.any():
            break
        factors /= factors.max()
    return chances, False
