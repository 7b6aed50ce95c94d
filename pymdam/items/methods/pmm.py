"""Predictive mean matching (Little 1988), and local residual draws (Schenker and Taylor 1996).

1. Weights: the survey weights, if the model uses them.
2. Fit a linear regression. The chain draws β* for its estimate b.
3. Predict donors by x'b and missing items by x'β*, as mice does by default.
4. Take the value of one of the `donors` nearest, in proportion to its weight.

That takes the residuals to have one variance, and understates the uncertainty where a few large
ones rule. So under adaptive terms the regression is fitted under a bootstrap, predicts both sides,
and the donors are resampled under the same bootstrap.

"lrd" predicts both by x'β*, and adds a near donor's residual to the prediction. Unlike plain
matching, it can give the largest firm more than any donor has.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pymdam.common.arrays import Floats
from pymdam.items.methods import logit, nearest, norm
from pymdam.items.methods.ranked_donors import RankedDonors
from pymdam.items.native.bootstrap import Bootstrap
from pymdam.items.native.visit import Visit
from pymdam.items.rules.admissible import DrawCells
from pymdam.models.donors import DONORS
from pymdam.models.linear import LinearFit

# How far a prediction may lie beyond all the donors', as a share of their range. On the log scale,
# one far outlying predictor would otherwise give an amount that swamps a total.
_BEYOND = 0.3
# By chance, p columns explain σ² times a χ² on p - 1 df, which passes 10 + 3p less than once
# in 1,000 times, whatever p is.
_CHANCE = 10
_CHANCE_A_COLUMN = 3


Matching = tuple[Floats, RankedDonors]
"""The coefficients that predict missing items, and the donors."""


def impute(visit: Visit, donors: int = DONORS) -> DrawCells:
    """A nominal variable has no mean, so it is matched on the probabilities of its levels."""
    if visit.data.column.kind == "nominal" and len(visit.data.levels) > 2:
        return visit.impute(_ON_PROBABILITIES, donors=donors)
    return visit.impute(_RESAMPLED if visit.data.adaptive else _ON_MEANS, donors=donors)


def _match_resampled(
    fit: LinearFit, _: LinearFit, x: Floats, y: Floats, bootstrap: Bootstrap, donors: int
) -> Matching:
    """Line up a resample of the donors, in which values rise one for one with the prediction.

    Within a short run, heavy donors would count for too little. So a run grows with the design
    effect, and is a tenth of all donors if the predictors explain little more than chance would.
    """
    slopes = np.append(0, fit.coefficients[1:])
    slopes = (slopes / (np.abs(slopes).max() or 1.0)).astype(np.float32)
    count = round(donors * (2 * bootstrap.design_effect - 1))
    # A bootstrap doubles what chance explains.
    count = max(count, len(y) // 10) if _is_weak(fit, 2 * bootstrap.design_effect) else count
    return slopes, RankedDonors(np.einsum("ij,j->i", x, slopes), y, count, None, bootstrap, True)


def _is_weak(fit: LinearFit, inflation: float) -> bool:
    return fit.explained < (_CHANCE + _CHANCE_A_COLUMN * len(fit.kept)) * inflation * fit.sigma**2


def _match_means(
    fit: LinearFit, drawn: LinearFit, x: Floats, y: Floats, bootstrap: Bootstrap, donors: int
) -> Matching:
    """Line up the donors.

    If the predictors explain little more than chance would, drawn predictions can fall beyond
    all fitted ones, and a few extreme donors would fill every missing item. Then both are
    predicted by x'b, and the uncertainty comes from a bootstrap of the nearest tenth of donors.
    """
    # Without their common intercept and scale, predictions fit well in single precision.
    both = np.array([fit.coefficients, drawn.coefficients])
    both[:, 0] -= fit.coefficients[0]
    of_donors, of_missing = (both / (np.abs(both).max() or 1.0)).astype(np.float32)
    # Unlike BLAS, einsum rounds every row alike, so equal rows are tied exactly.
    means = np.einsum("ij,j->i", x, of_donors)
    if _is_weak(fit, 1) and len(y) // 10 >= 2 * donors:
        return of_donors, RankedDonors(means, y, len(y) // 10, bootstrap.weights(), bootstrap)
    return of_missing, RankedDonors(means, y, donors, bootstrap.survey, bootstrap)


def _draw_value(matching: Matching, x_new: Floats, rng: np.random.Generator) -> Floats:
    coefficients, donors = matching
    return donors.draw(x_new @ coefficients, rng)


def _match_residuals(
    fit: LinearFit, drawn: LinearFit, x: Floats, y: Floats, bootstrap: Bootstrap, donors: int
) -> tuple[Matching, float, tuple[float, float]]:
    """Donors under a bootstrap, their mean prediction, and the range that a prediction may have."""
    means, reach = x @ drawn.coefficients, _BEYOND * np.ptp(y)
    centred = (means - means.mean()).astype(np.float32)
    ranked = RankedDonors(centred, y - means, donors, bootstrap.weights(), bootstrap)
    return (drawn.coefficients, ranked), means.mean(), (means.min() - reach, means.max() + reach)


def _draw_residual(
    parameters: tuple[Matching, float, tuple[float, float]], x_new: Floats, rng: np.random.Generator
) -> Floats:
    (coefficients, donors), centre, reach = parameters
    means = (x_new @ coefficients).clip(*reach)
    return means + donors.draw(means - centre, rng)


def _match_probabilities(
    fit: logit.LogitFit, _: object, x: Floats, y: Floats, bootstrap: Bootstrap, donors: int
) -> tuple[logit.LogitFit, nearest.Neighbours]:
    return fit, nearest.Neighbours(fit.probabilities(x), y, bootstrap.weights(), donors, power=2)


def _draw_level(
    parameters: tuple[logit.LogitFit, nearest.Neighbours], x_new: Floats, rng: np.random.Generator
) -> Floats:
    fit, donors = parameters
    return donors.draw(fit.probabilities(x_new), rng)


_ON_MEANS = replace(norm.POSTERIOR, match=_match_means, draw=_draw_value)
_RESAMPLED = replace(_ON_MEANS, uncertainty="bootstrap", match=_match_resampled)
_ON_PROBABILITIES = replace(logit.MULTINOMIAL, match=_match_probabilities, draw=_draw_level)
LOCAL_RESIDUAL = replace(_ON_MEANS, match=_match_residuals, draw=_draw_residual, rounded=True)
