"""The linear mixed model, against statsmodels and a closed form."""

import numpy as np
import pytest
from statsmodels.regression.mixed_linear_model import MixedLM

from pymdam.models.mixed import MixedModel


def schools(seed, count=60):
    rng = np.random.default_rng(seed)
    groups = np.repeat(np.arange(count), rng.integers(1, 25, count))
    x = np.column_stack([np.ones(len(groups)), rng.normal(size=(len(groups), 2))])
    effects = rng.multivariate_normal([0, 0], [[0.5, 0.1], [0.1, 0.2]], count)[groups]
    return x, groups, x @ [1, 0.5, -0.3] + (effects * x[:, :2]).sum(1) + rng.normal(size=len(x))


@pytest.mark.parametrize("effects", [1, 2])
def test_the_fit_is_that_of_statsmodels(effects):
    x, groups, y = schools(1)
    ours = MixedModel(x, x.T[:effects], groups, 60).fit(y, tolerance=1e-12)
    theirs = MixedLM(y, x, groups, x[:, :effects]).fit(method="bfgs", gtol=1e-8)
    np.testing.assert_allclose(ours.coefficients, theirs.fe_params, atol=1e-3)
    np.testing.assert_allclose(ours.variance, theirs.scale, rtol=1e-3)
    np.testing.assert_allclose(ours.ratio * ours.variance, theirs.cov_re, atol=1e-3)


def test_drawn_effects_have_the_variance_of_the_true_ones():
    """Predicted effects would be shrunk to 0.44 of it. A group with no rows gets a draw too."""
    rng, groups = np.random.default_rng(1), np.repeat(np.arange(4000), 4)
    y, one = rng.normal(0, 0.2**0.5, 4000)[groups] + rng.normal(size=16_000), np.ones((1, 16_000))
    model = MixedModel(one.T, one, groups, 8000)
    fit = model.fit(y, tolerance=1e-9)
    drawn = np.array([model.draw(y, fit, rng)[:, 0] for _ in range(100)])
    # One draw of the variance has a relative error of 0.055.
    for part in np.split(drawn, 2, axis=1):
        assert part.var() == pytest.approx(fit.ratio[0, 0] * fit.variance, rel=4 * 0.0055)
    assert drawn.var(axis=1).std() / drawn.var() == pytest.approx(0.055, rel=0.3)


def test_groups_of_one_row_and_a_constant_within_groups_give_finite_draws():
    rng, one = np.random.default_rng(1), np.ones((1, 200))
    for groups in (np.arange(200), np.arange(200) // 4):
        y, model = rng.normal(size=200)[groups], MixedModel(one.T, one, groups, 200)
        assert np.isfinite(model.draw(y, model.fit(y), rng)).all()
