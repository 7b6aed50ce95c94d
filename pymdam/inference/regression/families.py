"""What each family of models needs for Newton's method and for predictions.

A point holds the coefficients of each of `blocks` linear predictors, and then any `extra`
parameters.
"""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymdam.common.arrays import Bools, Floats, totals_by
from pymdam.models.families import NO_EXTRAS, MultinomialFamily, OrdinalFamily

# Under separation every step moves the fit by about one, and the steps never shorten.
# So a search gives up where R's glm does.
MOST_STEPS = 25
# No row's linear predictor moves further in one step, so that a poor start cannot overshoot.
_LONGEST_STEP = 2.0
# Numerical: on orthonormal columns, a shorter step ends the search.
_LAST_STEP = 1e-10


@dataclass(frozen=True)
class Cases:
    """The rows of one fit. An outcome with several levels holds their positions."""

    matrix: Floats
    outcome: Floats
    offset: Floats
    weights: Floats


class Family:
    name: str
    blocks, extra = 1, 0

    def fit(self, cases: Cases) -> Floats | None:
        """The solution, from no start. The matrix is orthonormal under positive weights."""
        raise NotImplementedError

    def scores(self, point: Floats, cases: Cases) -> tuple[Floats, Floats]:
        """Each row's score, and the weighted information."""
        raise NotImplementedError

    def predictions(self, point: Floats, cases: Cases) -> tuple[Floats, Floats]:
        """Rows by outcomes; and the derivative of each outcome's weighted sum in the point."""
        raise NotImplementedError

    def allows(self, point: Floats) -> bool:
        return True

    def reported(self, width: int) -> Floats:
        """The matrix that turns a point into the coefficients that are shown."""
        return np.eye(self.blocks * width + self.extra)

    def newton(self, point: Floats, cases: Cases) -> Floats | None:
        """The solution from a start. The weights may be negative, as a replicate's can be."""
        width = cases.matrix.shape[1]
        for _ in range(MOST_STEPS):
            scores, information = self.scores(point, cases)
            if not np.isfinite(information).all():
                return None
            step = np.linalg.pinv(information, 1e-15, hermitian=True) @ (cases.weights @ scores)
            moves = cases.matrix @ step[: self.blocks * width].reshape(-1, width).T
            if self.name != "gaussian":
                step = step * (_LONGEST_STEP / max(np.abs(moves).max(), _LONGEST_STEP))
            while not self.allows(point + step):
                step = step / 2
            point = point + step
            if self.name == "gaussian" or np.abs(step).max() < _LAST_STEP:
                break
        return point


class Glm(Family):
    """A generalised linear model, fitted by statsmodels."""

    def __init__(self, name: str) -> None:
        from statsmodels.genmod import families

        links: Any = {"logit": families.links.Logit, "probit": families.links.Probit}
        self.name, self._family = name, families.Gaussian()
        if name != "gaussian":
            self._family = families.Binomial(links[name]()) if name in links else families.Poisson()

    def fit(self, cases: Cases) -> Floats | None:
        from statsmodels.genmod.generalized_linear_model import GLM
        from statsmodels.regression.linear_model import WLS

        x, y, offset, weights = cases.matrix, cases.outcome, cases.offset, cases.weights
        if self.name == "gaussian":
            return WLS(y - offset, x, weights, hasconst=False).fit(method="qr").params
        with warnings.catch_warnings(action="ignore"):  # separation is found from the next step
            model = GLM(y, x, self._family, offset, var_weights=weights, hasconst=False)
            try:
                return model.fit(maxiter=MOST_STEPS, tol_criterion="params", atol=1e-10).params
            except ValueError:  # as when a count is 0 throughout
                return None

    def scores(self, point: Floats, cases: Cases) -> tuple[Floats, Floats]:
        x, (means, slopes) = cases.matrix, self._means(point, cases)
        gains = slopes / np.maximum(self._family.variance(means), 1e-300)
        information = (x.T * (cases.weights * slopes * gains)) @ x
        return x * ((cases.outcome - means) * gains)[:, None], information

    def predictions(self, point: Floats, cases: Cases) -> tuple[Floats, Floats]:
        means, slopes = self._means(point, cases)
        return means[:, None], (cases.weights * slopes @ cases.matrix)[None]

    def _means(self, point: Floats, cases: Cases) -> tuple[Floats, Floats]:
        predictor, link = cases.matrix @ point + cases.offset, self._family.link
        return link.inverse(predictor), link.inverse_deriv(predictor)


class _Levels(Family):
    """An outcome with several levels, by one of `models.families`. statsmodels' take no weights."""

    model: MultinomialFamily | OrdinalFamily

    def scores(self, point: Floats, cases: Cases) -> tuple[Floats, Floats]:
        predictors, extras, free = self._predicted(point, cases)
        design, y = cases.matrix.T, cases.outcome
        scores = self.model.terms(predictors, extras, y).scores(design)
        # The information is linear in the weights, so the negative ones' part is taken off.
        information: Any = sum(
            sign * self.model.information(design, predictors, extras, y, part)
            for sign in (1, -1)
            if (part := np.maximum(sign * cases.weights, 0)).any()
        )
        return scores[free].T, information[free][:, free]

    def predictions(self, point: Floats, cases: Cases) -> tuple[Floats, Floats]:
        """A level's probability has the derivative p s, where s is the score of that level."""
        predictors, extras, free = self._predicted(point, cases)
        shares, gradients = [], []
        for level in range(self.model.levels):
            terms = self.model.terms(predictors, extras, np.full(len(cases.matrix), level))
            shares.append(np.exp(terms.log_density))
            gradients.append(terms.gradient(cases.matrix.T, cases.weights * shares[-1])[free])
        return np.array(shares).T, np.array(gradients)

    def _predicted(self, point: Floats, cases: Cases) -> tuple[Floats, Floats, Bools]:
        """The predictors and the extras of `model`, and which of its parameters a point holds."""
        raise NotImplementedError


class Multinomial(_Levels):
    """The log odds of each later level against the first."""

    name = "multinomial"

    def __init__(self, levels: int) -> None:
        self.model, self.blocks = MultinomialFamily(levels), levels - 1

    def fit(self, cases: Cases) -> Floats | None:
        return self.newton(np.zeros(self.blocks * cases.matrix.shape[1]), cases)

    def _predicted(self, point: Floats, cases: Cases) -> tuple[Floats, Floats, Bools]:
        return point.reshape(self.blocks, -1) @ cases.matrix.T, NO_EXTRAS, np.full(len(point), True)


class Ordinal(_Levels):
    """Proportional odds, ``logit P(y <= k) = cut k - x'b``, as in R survey's ``svyolr``.

    The intercept stands for the first cut, and the `extra` parameters are the others' distances
    from it.
    """

    name = "ordinal"

    def __init__(self, levels: int) -> None:
        self.model, self.extra = OrdinalFamily(levels), levels - 2

    def fit(self, cases: Cases) -> Floats | None:
        below = np.cumsum(totals_by(cases.outcome.astype(np.intp), cases.weights))[:-1]
        cuts = np.log(below / (1 - below))
        constant = cases.weights @ cases.matrix
        return self.newton(np.append(-cuts[0] * constant, cuts[1:] - cuts[0]), cases)

    def allows(self, point: Floats) -> bool:
        return not (np.diff(point[len(point) - self.extra :], prepend=0.0) <= 0).any()

    def reported(self, width: int) -> Floats:
        cuts = np.eye(self.extra + 1, width + self.extra, width - 1)
        cuts[0], cuts[:, 0] = 0, -1
        return np.vstack([np.eye(width - 1, width + self.extra, 1), cuts])

    def _predicted(self, point: Floats, cases: Cases) -> tuple[Floats, Floats, Bools]:
        width = cases.matrix.shape[1]
        predictor, cuts = cases.matrix @ point[:width] + cases.offset, np.append(0, point[width:])
        return predictor[None], cuts, np.arange(len(point) + 1) != width
