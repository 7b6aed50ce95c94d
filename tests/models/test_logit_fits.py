"""Logistic, multinomial and ordered logit fits, against statsmodels and at their limits."""

import numpy as np
import pytest

from pymdam.common.arrays import draw_levels
from pymdam.models.multinomial import Multinomial, fit_multinomial, multinomial_probabilities
from pymdam.models.newton import minimise
from pymdam.models.ordinal import Ordinal, ordinal_probabilities


def sample(levels, rows=600, width=4, seed=0):
    rng = np.random.default_rng(seed)
    x = np.column_stack([np.ones(rows), rng.normal(size=(rows, width - 1))])
    return x, draw_levels(
        multinomial_probabilities(x, rng.normal(0, 0.6, (width, levels - 1))), rng
    )


@pytest.mark.parametrize("levels", [2, 4])
def test_fit_and_spread_of_draws_match_statsmodels(levels):
    from statsmodels.discrete.discrete_model import MNLogit

    x, y = sample(levels)
    x = x * [1, 100, 0.01, 1] + [0, 500, 0, 0]
    expected, fit = MNLogit(y, x).fit(disp=0), fit_multinomial(x, y, levels, prior=0)
    np.testing.assert_allclose(fit.coefficients, expected.params, rtol=1e-4)
    rng = np.random.default_rng(1)
    spread = np.std([fit.draw(rng) for _ in range(2000)], axis=0)
    # The standard deviation of 2,000 draws has a relative error of 1.6%.
    np.testing.assert_allclose(spread, expected.bse, rtol=4 * 0.016)
    moved = np.abs(fit_multinomial(x, y, levels).coefficients - expected.params)
    assert (moved < 0.1 * expected.bse).all()


def test_weights_count_as_repeated_rows():
    x, y = sample(3)
    counts = np.random.default_rng(1).integers(0, 4, len(y))
    repeated = fit_multinomial(x.repeat(counts, axis=0), y.repeat(counts), 3)
    np.testing.assert_allclose(
        fit_multinomial(x, y, 3, counts).coefficients, repeated.coefficients, atol=1e-5
    )


def test_base_level_does_not_matter():
    x, y = sample(3, rows=40)
    first, second = (
        multinomial_probabilities(x, fit_multinomial(x, v, 3).coefficients) for v in (y, 2 - y)
    )
    np.testing.assert_allclose(first, second[:, ::-1], atol=1e-5)


def test_separation_collinearity_and_a_wild_start():
    x, _ = sample(2)
    y = (x[:, 1] > 0).astype(int)
    x = np.column_stack([x, 1e12 * x[:, 1], np.full(len(x), 7.0), np.zeros(len(x))])
    cold = fit_multinomial(x, y, 2)
    warm = minimise(cold.objective, np.full(7, -40.0), 1e-8)
    assert cold.converged and warm.converged
    np.testing.assert_allclose(warm.point, cold.point, atol=1e-4)
    probabilities = multinomial_probabilities(x, cold.coefficients)
    assert probabilities[np.arange(len(y)), y].mean() > 0.97


@pytest.mark.parametrize("present", [[1, 3], [0, 2], [2]])
def test_absent_levels_get_no_probability(present):
    x, y = sample(2)
    y = np.array(present)[y % len(present)]
    fit = fit_multinomial(x, y, 4)
    for coefficients in (fit.coefficients, fit.draw(np.random.default_rng(0))):
        assert multinomial_probabilities(x, coefficients)[:, present].sum(axis=1) == pytest.approx(
            1
        )


def test_many_levels_reach_the_mode_without_the_whole_hessian():
    x, y = sample(60, rows=1500, width=7)
    fit = fit_multinomial(x, y, 60)
    gradient = fit.objective.slope(fit.point)[1]
    assert fit.objective.curvature(fit.point).ndim == 3
    assert gradient @ np.linalg.solve(fit.objective.hessian(fit.point), gradient) < 1e-5


def test_ordered_logit_matches_statsmodels():
    from statsmodels.miscmodels.ordinal_model import OrderedModel

    x, _ = sample(2)
    y = np.digitize(x @ [0, 1, -0.5, 0] + np.random.default_rng(1).logistic(size=600), [-1, 0, 2])
    expected = OrderedModel(y, x[:, 1:], distr="logit").fit(method="newton", disp=0)
    objective = Ordinal(x, y, 4, np.ones(600), np.zeros(4))
    point = minimise(objective, objective.start(), 1e-10).point
    np.testing.assert_allclose(ordinal_probabilities(x, point), expected.predict(), atol=1e-5)
    errors = np.sqrt(np.linalg.inv(objective.curvature(point)).diagonal())
    np.testing.assert_allclose(errors[3:], expected.bse[:3], rtol=1e-3)


@pytest.mark.parametrize("model", [Multinomial, Ordinal])
def test_curvature_is_the_derivative_of_the_gradient(model):
    x, y = sample(4, rows=80)
    objective = model(x, y, 4, np.linspace(0.5, 2, 80), np.array([0.1, 0.2, 0.3, 0.4]))
    point = objective.start() + 0.1
    nudges = 1e-6 * np.eye(len(point))
    changes = [objective.slope(point + h)[1] - objective.slope(point - h)[1] for h in nudges]
    np.testing.assert_allclose(objective.curvature(point), np.array(changes) / 2e-6, atol=1e-5)
