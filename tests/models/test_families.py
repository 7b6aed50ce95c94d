"""Each family's density, score and information, against statsmodels, SciPy and differences."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from statsmodels.discrete.discrete_model import Logit, MNLogit, Probit
from statsmodels.miscmodels.ordinal_model import OrderedModel

from pymdam.bayes.families import FreeOrdinalFamily
from pymdam.inference.regression import families as estimators
from pymdam.models.families import BinaryFamily, MultinomialFamily, NormalFamily, OrdinalFamily

ROWS, WIDTH = 60, 3
FAMILIES = [
    BinaryFamily(),
    BinaryFamily(link="probit"),
    MultinomialFamily(2),
    MultinomialFamily(4),
    OrdinalFamily(2),
    OrdinalFamily(5),
    OrdinalFamily(4, "probit"),
    FreeOrdinalFamily(5),
    FreeOrdinalFamily(3, "probit"),
    NormalFamily(),
]
each_family = pytest.mark.parametrize("family", FAMILIES, ids=repr)


class Example:
    def __init__(self, family, seed=1, scale=0.5):
        rng, self.family = np.random.default_rng(seed), family
        self.design, self.weights = rng.normal(size=(WIDTH, ROWS)), rng.uniform(0.5, 2, ROWS)
        self.y = np.arange(ROWS) % family.levels * 1.0 if family.levels else rng.normal(size=ROWS)
        extras = rng.normal(0, 0.5, len(family.extra_names))
        if isinstance(family, OrdinalFamily):
            extras = rng.uniform(0.3, 1, family.levels - 1).cumsum() - 1
        self.point = np.append(rng.normal(0, scale, family.equations * WIDTH), extras)

    def predicted(self, point):
        coefficients, extras = np.split(point, [self.family.equations * WIDTH])
        return coefficients.reshape(-1, WIDTH) @ self.design, extras

    def terms(self, point, y=None):
        return self.family.terms(*self.predicted(point), self.y if y is None else y)


def derivatives(function, point, h=1e-6):
    steps = h * np.eye(len(point))
    return np.array([function(point + step) - function(point - step) for step in steps]) / (2 * h)


@each_family
def test_log_densities_are_the_libraries(family):
    one = Example(family)
    x, (predictors, extras) = one.design.T, one.predicted(one.point)
    if family.kind == "normal":
        expected = stats.norm.logpdf(one.y, predictors[0], np.exp(extras[0]))
    elif family.kind == "multinomial":
        expected = MNLogit(one.y, x).loglikeobs(one.point).sum(axis=1)
    elif family.kind == "binary":
        expected = (Logit if family.link == "logit" else Probit)(one.y, x).loglikeobs(one.point)
    else:
        cuts = (
            [extras[0], *np.log(np.diff(extras))] if type(family) is OrdinalFamily else [0, *extras]
        )
        model = OrderedModel(one.y, x, distr=family.link)
        expected = model.loglikeobs(np.append(one.point[:WIDTH], cuts))
    assert family.log_density(predictors, extras, one.y) == pytest.approx(expected)
    assert one.terms(one.point).log_density == pytest.approx(expected)
    if family.levels:
        own = family.probabilities(predictors, extras)[one.y.astype(int), np.arange(ROWS)]
        assert own == pytest.approx(np.exp(expected))


@each_family
def test_scores_are_the_derivatives_of_the_log_density(family):
    one = Example(family)
    terms = one.terms(one.point)
    expected = derivatives(lambda point: one.terms(point).log_density, one.point)
    assert terms.scores(one.design) == pytest.approx(expected, abs=1e-6)
    assert terms.gradient(one.design, one.weights) == pytest.approx(expected @ one.weights)


@each_family
def test_information_is_the_derivative_of_the_score(family):
    one = Example(family)
    predicted = one.predicted(one.point)
    observed = family in (OrdinalFamily(2), OrdinalFamily(5))
    outcomes = [(one.y, 1.0)] if observed else list(family.outcomes(*predicted))

    def score(point):
        return sum(one.terms(point, y).gradient(one.design, one.weights * p) for y, p in outcomes)

    found = family.information(one.design, *predicted, one.y, one.weights)
    assert found == pytest.approx(-derivatives(score, one.point), abs=1e-5)


def test_multinomial_information_is_statsmodels():
    one = Example(MultinomialFamily(4))
    found = one.family.information(one.design, *one.predicted(one.point), one.y, np.ones(ROWS))
    assert found == pytest.approx(-MNLogit(one.y, one.design.T).hessian(one.point))


@given(st.sampled_from(FAMILIES), st.integers(0, 1000), st.sampled_from([0.1, 3, 100]))
def test_chances_sum_to_one_and_terms_stay_finite_in_the_tails(family, seed, scale):
    one = Example(family, seed, scale)
    assert family.probabilities(*one.predicted(one.point)).sum(axis=0) == pytest.approx(1)
    terms = one.terms(one.point)
    assert np.isfinite(terms.log_density).all()
    assert np.isfinite(terms.scores(one.design)).all()


@pytest.mark.parametrize("family", [MultinomialFamily(4), OrdinalFamily(5)], ids=repr)
def test_single_precision_stays_single_and_finite(family):
    one = Example(family, scale=100)
    predictors, extras = one.predicted(one.point)
    single = family.terms(predictors.astype(np.float32), extras, one.y)
    assert single.log_density.dtype == single.slopes.dtype == np.float32
    assert single.log_density == pytest.approx(one.terms(one.point).log_density, 1e-4, 1e-4)


@pytest.mark.parametrize("kind", [estimators.Multinomial, estimators.Ordinal])
def test_estimators_derivatives_hold_under_a_replicates_negative_weights(kind):
    one, family = Example(MultinomialFamily(4)), kind(4)
    cases = estimators.Cases(one.design.T, one.y, np.zeros(ROWS), one.weights - 1)
    point = np.append(one.point[: family.blocks * WIDTH], [0.5, 1.2][: family.extra])
    score = derivatives(lambda p: cases.weights @ family.scores(p, cases)[0], point)
    assert family.scores(point, cases)[1] == pytest.approx(-score, abs=1e-6)
    totals = derivatives(lambda p: cases.weights @ family.predictions(p, cases)[0], point)
    assert family.predictions(point, cases)[1] == pytest.approx(totals.T, abs=1e-6)
