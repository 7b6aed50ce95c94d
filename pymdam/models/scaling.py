"""Predictors on a common scale, and the weak prior that logit models put on that scale."""

from __future__ import annotations

import numpy as np

from pymdam.common.arrays import Bools, Floats

# The scales that Gelman, Jakulin, Pittau and Su (2008) give an intercept and a binary input.
INTERCEPT_SD = 10.0
INDICATOR_SD = 2.5
# Wide enough that a number which all but determines the outcome is hardly shrunk.
SLOPE_SD = 5.0


def prior_precision(indicator: Bools) -> Floats:
    """Normal priors on the log-odds scale, for an intercept followed by other columns.

    The standard deviation is 10 for the intercept, 2.5 for an indicator, and 5 for one standard
    deviation of any other column. Each pulls about as hard as one observation or less.
    """
    deviations = np.where(indicator, INDICATOR_SD, SLOPE_SD)
    deviations[0] = INTERCEPT_SD
    return deviations**-2.0


def standardise(x: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """Scale a model matrix whose first column is the intercept.

    Returns the scaled matrix, the square matrix that turns its coefficients into those of
    `x`, and their prior precisions.
    """
    indicator = ((x == 0) | (x == 1)).all(axis=0)
    centre = weights @ x / weights.sum()
    spread = np.sqrt(weights @ (x - centre) ** 2 / weights.sum())
    constant = spread <= 1e-13 * np.abs(centre)
    scale = np.where(constant, np.inf, np.where(indicator, 1.0, spread))
    centre[0], scale[0] = 0.0, 1.0
    back = np.diag(1 / scale)
    back[0] -= centre / scale
    return np.asfortranarray((x - centre) / scale), back, prior_precision(indicator)
