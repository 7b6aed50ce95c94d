"""What each family of models needs for Newton's method and for predictions.

A point holds the coefficients of each of `blocks` linear predictors, and then any `extra`
parameters.
"""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymdam.common.arrays import Floats, totals_by

# Under separation every step moves the fit by about one, and the steps never shorten.
MOST_STEPS = 25
_LONGEST_STEP, _LAST_STEP = 2.0, 1e-10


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


class Multinomial(Family):
    """The log odds of each later level against the first. statsmodels' takes no weights."""

    name = "multinomial"

    def __init__(self, levels: int) -> None:
        self.blocks = levels - 1

    def fit(self, cases: Cases) -> Floats | None:
        return self.newton(np.zeros(self.blocks * cases.matrix.shape[1]), cases)

    def scores(self, point: Floats, cases: Cases) -> tuple[Floats, Floats]:
        x, shares = cases.matrix, self._shares(point, cases)[:, 1:]
        residuals = (cases.outcome[:, None] == np.arange(1, self.blocks + 1)) - shares
        spreads = shares[:, :, None] * (np.eye(self.blocks) - shares[:, None])
        rows = [[(x.T * (cases.weights * one)) @ x for one in row] for row in spreads.T]
        return (residuals[:, :, None] * x[:, None]).reshape(len(x), -1), np.block(rows)

    def predictions(self, point: Floats, cases: Cases) -> tuple[Floats, Floats]:
        shares = self._shares(point, cases)
        slopes = shares[:, :, None] * (np.eye(self.blocks + 1)[:, 1:] - shares[:, None, 1:])
        gradient = np.tensordot(slopes, cases.matrix * cases.weights[:, None], axes=(0, 0))
        return shares, gradient.reshape(self.blocks + 1, -1)

    def _shares(self, point: Floats, cases: Cases) -> Floats:
        logits = np.pad(cases.matrix @ point.reshape(self.blocks, -1).T, [(0, 0), (1, 0)])
        odds = np.exp(logits - logits.max(axis=1, keepdims=True))
        return odds / odds.sum(axis=1, keepdims=True)


class Ordinal(Family):
    """Proportional odds, ``logit P(y <= k) = cut k - x'b``, as in R survey's ``svyolr``.

    The intercept stands for the first cut, and the `extra` parameters are the others' distances
    from it.
    """

    name = "ordinal"

    def __init__(self, levels: int) -> None:
        self.extra = levels - 2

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

    def scores(self, point: Floats, cases: Cases) -> tuple[Floats, Floats]:
        below, y, rows = (
            self._below(point, cases),
            cases.outcome.astype(np.intp),
            np.arange(len(cases.outcome)),
        )
        ends = [(below[rows, y + 1], y, 1), (below[rows, y], y - 1, -1)]
        chance = np.maximum(ends[0][0] - ends[1][0], 1e-300)
        scores, information = np.zeros((len(y), len(point))), np.zeros((len(point),) * 2)
        for share, cut, sign in ends:
            slopes = np.column_stack([-cases.matrix, cut[:, None] == np.arange(1, self.extra + 1)])
            density = sign * share * (1 - share) / chance
            scores += slopes * density[:, None]
            information -= (slopes.T * (cases.weights * density * (1 - 2 * share))) @ slopes
        return scores, information + (scores.T * cases.weights) @ scores

    def predictions(self, point: Floats, cases: Cases) -> tuple[Floats, Floats]:
        below = self._below(point, cases)
        densities = (below * (1 - below)).T * cases.weights
        of_cuts = np.diag(densities.sum(axis=1))[:, 2:-1]
        gradient = np.column_stack([-densities @ cases.matrix, of_cuts])
        return np.diff(below, axis=1), np.diff(gradient, axis=0)

    def _below(self, point: Floats, cases: Cases) -> Floats:
        """Rows by cuts, from a 0 below the first level to a 1 above the last."""
        slopes, cuts = np.split(point, [cases.matrix.shape[1]])
        predictor = cases.matrix @ slopes + cases.offset
        return 0.5 + 0.5 * np.tanh((np.r_[-np.inf, 0, cuts, np.inf] - predictor[:, None]) / 2)
