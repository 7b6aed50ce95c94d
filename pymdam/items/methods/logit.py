"""Logistic, multinomial and ordered logit regression: "logreg", "polyreg" and "polr".

1. Weights: the survey weights times a Bayesian bootstrap's.
2. Fit the posterior mode under those weights and a weak normal prior. That is the parameter draw:
   the weighted likelihood bootstrap (Newton and Raftery 1994). Unlike a normal approximation, it
   stays calibrated for rare levels and under separation, and it has the sandwich variance.
3. Draw each missing item's level with its fitted probabilities.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from pymdam.common.arrays import Codes, Floats
from pymdam.items.native.steps import FitAndDraw, FitData, Notes, Start
from pymdam.models.multinomial import Multinomial, multinomial_probabilities
from pymdam.models.newton import SMALL, Minimum, inverted, minimise
from pymdam.models.ordinal import Ordinal, ordinal_probabilities

# A search stops at this squared distance from the mode, in standard errors for each coefficient,
# and then takes one last step. The bootstrap itself moves each by about 1.
_TOLERANCE = 0.1
# So the first step from the pilot's fit has a χ² length, on a df for each of p coefficients. A
# rough fit takes it unchecked up to 3(p + 4), which that passes less than once in 1,000 times.
_TRUST = 3.0
# A slope of this many prior standard deviations is noted. For an indicator, the odds ratio is 150.
_SEPARATED = 2.0


@dataclass(frozen=True)
class LogitFit:
    """An ordered model's point has `cuts` first. A multinomial one has none, and may `stand_in`."""

    minimum: Minimum
    cuts: int = 0
    stand_in: bool = False

    def probabilities(self, x: Floats) -> Floats:
        """Rows by levels."""
        if self.cuts:
            return ordinal_probabilities(x, self.minimum.point)
        slopes = self.minimum.point.reshape(-1, x.shape[1])
        return multinomial_probabilities(x, slopes.T.astype(x.dtype))


def fit_unordered(x: Floats, y: Codes, weights: Floats, start: Start) -> LogitFit:
    """log(P(y = k) / P(y = 0)) = x'β_k."""
    return LogitFit(_search(Multinomial(x, y, int(y.max()) + 1, weights, start.prior), 0, start))


def fit_ordered(x: Floats, y: Codes, weights: Floats, start: Start) -> LogitFit:
    """logit P(y <= k) = c_k - x'β; or the multinomial model, if that cannot be fitted."""
    cuts = int(y.max())
    found = _search(Ordinal(x, y, cuts + 1, weights, start.prior), cuts, start)
    if found.converged and (np.diff(found.point[:cuts]) > 0).all():
        return LogitFit(found, cuts)
    return replace(fit_unordered(x, y, weights, start), stand_in=True)


def _search(objective: Multinomial | Ordinal, cuts: int, start: Start) -> Minimum:
    earlier = start.earlier
    warm = earlier is not None and earlier.cuts == cuts and earlier.minimum.converged
    first = earlier.minimum if warm else objective.start()
    size = len(first.point if isinstance(first, Minimum) else first)
    trust = _TRUST * (size + 4) if warm and size > start.rough_above else 0
    scale = start.bootstrap.design_effect  # by which weights widen the squared standard errors
    found = minimise(objective, first, _TOLERANCE * size * scale, trust * scale)
    # Later fits want the curvature at the mode. A large model measures it only the second time.
    measured = start.lasting and found.converged and (warm or size <= SMALL)
    if measured and math.isfinite(objective.slope(found.point)[0]):
        return Minimum(found.point, inverted(objective.curvature(found.point)), found.point, True)
    return found


def draw(fit: LogitFit, x_new: Floats, rng: np.random.Generator) -> Codes:
    """Levels run down the rows here, which makes this far faster than `arrays.draw_levels`."""
    below = fit.probabilities(x_new).T[:-1]
    for level in range(1, len(below)):
        below[level] += below[level - 1]
    passed = below <= rng.random(len(x_new), dtype=below.dtype)
    return passed[0] if len(passed) == 1 else passed.sum(axis=0)


def review(fit: LogitFit, data: FitData) -> Notes:
    point = fit.minimum.point
    slopes = point[fit.cuts :] if fit.cuts else point.reshape(-1, len(data.prior))[:, 1:]
    if fit.stand_in:
        yield "method replaced", "did not fit a proportional-odds model: 'polyreg' stood in."
    if not fit.minimum.converged:
        yield "fit stopped", "has a logit fit that stopped short of its optimum."
    if (slopes**2 * data.prior[1:] > _SEPARATED**2).any():
        yield "separation", "is almost perfectly predicted. A weak prior kept the fit finite."


MULTINOMIAL = FitAndDraw(fit_unordered, draw, "bootstrap", review=review, reusable=True)
ORDERED = replace(MULTINOMIAL, fit=fit_ordered)
