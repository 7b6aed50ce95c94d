"""Raking: the positive factors nearest to one that make weighted sums meet their totals."""

from __future__ import annotations

import numpy as np

from pymdam.arrays import Floats

_MOST_STEPS = 60
_LONGEST_STEP = 2.0
# Newton's method squares the error, so the step after one this short is lost in rounding.
_LAST_STEP = 1e-8


def rake(matrix: Floats, weights: Floats, totals: Floats) -> tuple[Floats, bool]:
    """Factors ``exp(x'b)`` for the rows x of `matrix`, and whether they meet the `totals`.

    This is the multiplicative case of Deville and Särndal (1992), solved by damped Newton
    steps. The columns must be independent, and the first all ones.
    """
    factors = np.full(len(weights), totals[0] / weights.sum())
    for _ in range(_MOST_STEPS):
        current = weights * factors
        try:
            step = np.linalg.solve((matrix.T * current) @ matrix, totals - current @ matrix)
        except np.linalg.LinAlgError:
            break
        change = np.where(weights == 0, 0.0, matrix @ step)
        longest = np.abs(change).max()
        if not np.isfinite(longest):
            break
        factors *= np.exp(change * (_LONGEST_STEP / max(longest, _LONGEST_STEP)))
        if longest < _LAST_STEP:
            return factors, bool(factors.min() > 1e-12 * factors.max())
    return factors, False
