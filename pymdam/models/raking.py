"""Two ways to scale weights until they meet totals.

`rake` calibrates to any linear totals. `fit_table` serves two-way tables with empty cells.
"""

from __future__ import annotations

import numpy as np

from pymdam.common.arrays import Floats

# A step changes no log factor by more than this, so that Newton's method cannot overshoot far.
_LONGEST_STEP = 2.0
# Newton's method squares the error, so the step after one this short is lost in rounding.
_LAST_STEP = 1e-8
# Guards against endless loops, where the totals cannot be met.
_MOST_STEPS = 60
_ROUNDS = 2000


def rake(matrix: Floats, weights: Floats, totals: Floats) -> tuple[Floats, bool]:
    """Factors ``exp(x'b)`` for the rows x of `matrix`, and whether they meet the `totals`.

    This is the multiplicative case of Deville and Särndal (1992), solved by damped Newton
    steps. The columns must be independent, and the first positive.
    """
    factors = np.full(len(weights), totals[0] / (weights @ matrix[:, 0]))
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


def fit_table(table: Floats, rows: Floats, columns: Floats) -> tuple[Floats, bool]:
    """Row probabilities with the odds ratios of `table`, and whether the fit converged.

    Weighted by `rows`, they sum to `columns`. This is iterative proportional fitting (Deming and
    Stephan 1940): scale each row to 1, scale each column to its total, and repeat.
    """
    factors = (columns > 0) * 1.0
    for _ in range(_ROUNDS):
        probabilities = table * factors
        probabilities /= np.maximum(probabilities.sum(axis=1, keepdims=True), 1e-300)
        reached = rows @ probabilities
        if np.abs(reached - columns).max() <= 1e-10 * columns.sum():
            return probabilities, True
        factors *= columns / np.maximum(reached, 1e-100 * columns.sum())
        if not factors.any():
            break
        factors /= factors.max()
    return probabilities, False


def rake_within(
    matrix: Floats, weights: Floats, totals: Floats, low: float, high: float
) -> tuple[Floats, bool]:
    """`rake` with each factor cut off at `low` and `high`, as in R survey's ``calibrate``.

    Newton steps minimise the convex function whose gradient is the totals' misfit.
    """
    ends = np.log(max(low, 1e-300)), np.log(high)

    def evaluate(point: Floats) -> tuple[float, Floats, Floats]:
        logs = matrix @ point
        factors = np.exp(kept := logs.clip(*ends))
        value = weights @ (factors * (1 + logs - kept)) - point @ totals
        return float(value), factors, logs == kept

    point, ridge = np.zeros(len(totals)), 1e-9 * (matrix.T * np.abs(weights)) @ matrix
    point[0] = np.clip(np.log(totals[0] / (weights @ matrix[:, 0])), *ends)
    value, factors, inside = evaluate(point)
    for _ in range(4 * _MOST_STEPS):
        misfit = totals - (weights * factors) @ matrix
        if np.abs(misfit).max() < 1e-12 * totals[0]:
            return factors, True
        step = np.linalg.solve((matrix.T * (weights * factors * inside)) @ matrix + ridge, misfit)
        step *= _LONGEST_STEP / max(np.abs(matrix @ step).max(), _LONGEST_STEP)
        for length in 0.5 ** np.arange(30):
            trial, factors, inside = evaluate(point + length * step)
            if trial <= value + 1e-13 * totals[0]:
                break
        point, value = point + length * step, trial
    return factors, False
