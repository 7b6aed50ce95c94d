"""Least squares against statsmodels, and on matrices that are not of full rank."""

import numpy as np
import pytest

from pymdam.models.linear import fit_linear


def sample(rows=50):
    rng = np.random.default_rng(0)
    x = np.column_stack([np.ones(rows), rng.normal(size=(rows, 3))])
    return x, x @ [1e6, 2, 0, -1] + rng.normal(size=rows)


def test_weighted_fit_matches_statsmodels():
    from statsmodels.regression.linear_model import WLS

    x, y = sample()
    weights = np.linspace(0.2, 1.8, len(y))
    fit, expected = fit_linear(x, y, weights), WLS(y, x, weights).fit()
    np.testing.assert_allclose(fit.coefficients, expected.params, rtol=1e-6)
    np.testing.assert_allclose(fit.sigma**2 * fit.root @ fit.root.T, expected.cov_params(), 1e-6)


def test_draws_have_the_variance_of_the_t_posterior():
    fit, rng = fit_linear(*sample()), np.random.default_rng(1)
    variances = np.var([fit.draw(rng).coefficients for _ in range(4000)], axis=0)
    expected = fit.squares / (fit.df - 2) * np.sum(fit.root**2, axis=1)
    # The variance of 4,000 draws has a relative error of 2.3%.
    np.testing.assert_allclose(variances, expected, rtol=4 * 0.023)


def test_copies_and_constants_are_left_out():
    x, y = sample()
    wide = np.column_stack([x, x[:, 1], x[:, 2] + 1e-7 * y % 1e-6, np.ones(50), np.zeros(50)])
    fit = fit_linear(wide, y)
    assert list(fit.kept) == [0, 1, 2, 3]
    assert fit.coefficients[:4] == pytest.approx(fit_linear(x, y).coefficients)


def test_more_columns_than_rows_leave_residual_freedom():
    x, y = sample(rows=4)
    fit = fit_linear(x, y)
    assert fit.df == 2 and fit.squares > 0
