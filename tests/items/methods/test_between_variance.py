"""The variance between imputations, against its closed form.

Let T be the mean of some h(y) over k missing items. Given the observed data, a proper method has

    var(T) = Σ var(h(y) | x) / k² + g'Vg,

where V is the covariance of the fitted parameters and g the gradient of E(T) in them. With half of
the values missing, the second term is half of the whole or more. V is the sandwich A⁻¹BA⁻¹, which
holds with weights or without. Each model is written out here, and fitted by SciPy.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import pymdam as md
from pymdam.items.native.bootstrap import Bootstrap, Multipliers
from pymdam.items.native.visit import Visit

pytestmark = pytest.mark.filterwarnings("ignore::pymdam.PymdamWarning")

# Matching also varies with how a sample's donors happen to lie, so the 400 imputations are spread
# over several samples.
ROWS, SAMPLES, M = 800, 8, 50
DF = SAMPLES * (M - 1)
# The ratio to the closed form is χ²/df. Over some 50 comparisons, these limits give a false alarm
# once in 100 sets of seeds: 0.76 and 1.29.
LOW, HIGH = stats.chi2.ppf([1e-4, 1 - 1e-4], DF) / DF


class Levels:
    """A model with `probabilities` of the levels. h is the indicator of the first and the last."""

    def sample(self, x, rng):
        below = self.probabilities(self.truth, x).cumsum(axis=1)
        return (below[:, :-1] < rng.random((len(x), 1))).sum(axis=1) * 1.0

    def log_likelihood(self, theta, x, y):
        return np.log(self.probabilities(theta, x)[np.arange(len(y)), y.astype(int)])

    def h(self, y):
        return [y == 0, y == y.max()]

    def moments(self, theta, x):
        shares = self.probabilities(theta, x).T[[0, -1]]
        return shares, shares * (1 - shares)


@dataclass(frozen=True)
class Multinomial(Levels):
    truth: tuple

    def probabilities(self, theta, x):
        logits = [0 * x, *(a + b * x for a, b in np.reshape(theta, (-1, 2)))]
        return special.softmax(np.column_stack(logits), axis=1)


class ProportionalOdds(Levels):
    truth = (1.5, -1.0, 0.2, 1.4)

    def probabilities(self, theta, x):
        below = special.expit(np.sort(theta[1:]) - theta[0] * x[:, None])
        return np.diff(below, prepend=0, append=1)


class Normal:
    """The parameters are the intercept, the slope and log σ."""

    truth = (0.0, 1.5, 0.0)

    def sample(self, x, rng):
        return rng.normal(self.truth[0] + self.truth[1] * x, np.exp(self.truth[2]))

    def log_likelihood(self, theta, x, y):
        return stats.norm.logpdf(y, theta[0] + theta[1] * x, np.exp(theta[2]))

    def h(self, y):
        return [y]

    def moments(self, theta, x):
        return np.array([theta[0] + theta[1] * x]), np.full((1, len(x)), np.exp(2 * theta[2]))


class TopCoded(Normal):
    """The missing values are those above 0, and are known to be."""

    def log_likelihood(self, theta, x, y):
        above = stats.norm.logsf(0, theta[0] + theta[1] * x, np.exp(theta[2]))
        return np.where(np.isnan(y), above, super().log_likelihood(theta, x, y))

    def moments(self, theta, x):
        mean, sigma = theta[0] + theta[1] * x, np.exp(theta[2])
        z = -mean / sigma
        hazard = stats.norm.pdf(z) / stats.norm.sf(z)
        return np.array([mean + sigma * hazard]), np.array([sigma**2 * (1 + (z - hazard) * hazard)])


class ZeroOrLognormal:
    """h is whether an amount is positive, and its log if so."""

    signs, logs = Multinomial((1.5, 1.0)), Normal()
    truth = (*signs.truth, *logs.truth)

    def sample(self, x, rng):
        return self.signs.sample(x, rng) * np.exp(self.logs.sample(x, rng))

    def log_likelihood(self, theta, x, y):
        positive, logs = self.h(y)
        sign = self.signs.log_likelihood(theta[:2], x, positive)
        return sign + positive * self.logs.log_likelihood(theta[2:], x, logs)

    def h(self, y):
        return [y > 0, np.log(np.where(y > 0, y, 1))]

    def moments(self, theta, x):
        share = self.signs.probabilities(theta[:2], x)[:, 1]
        (mean,), (variance,) = self.logs.moments(theta[2:], x)
        spread = share * (1 - share)
        return np.array([share, share * mean]), np.array(
            [spread, share * variance + spread * mean**2]
        )


MODELS = {
    "logreg": Multinomial((0.3, 1.5)),
    "polyreg": Multinomial((0.3, 1.0, 0.0, -1.0)),
    "polr": ProportionalOdds(),
    "pmm": Normal(),
    "interval": TopCoded(),
    "two parts": ZeroOrLognormal(),
    # x is 0 or 1, so the regression gives the two classes' means.
    "hotdeck": Normal(),
}


@cache
def sample(method, number):
    """Half of y is missing. The weights have a design effect of 2.4, and say nothing of y."""
    rng = np.random.default_rng(number)
    x = rng.integers(2, size=ROWS) * 1.0 if method == "hotdeck" else rng.uniform(-1.7, 1.7, ROWS)
    y = MODELS[method].sample(x, rng)
    missing = y > 0 if method == "interval" else np.arange(ROWS) % 2 == 0
    data = pd.DataFrame({"x": x, "y": np.where(missing, np.nan, y), "unit": 0})
    return data.assign(w=rng.choice([1.0, 1, 1, 10], ROWS), floor=np.where(missing, 0, np.nan))


def derivative(function, theta):
    """By central differences, with the parameters on the last axis."""
    steps = 1e-4 * np.eye(len(theta))
    return np.stack([(function(theta + s) - function(theta - s)) / 2e-4 for s in steps], axis=-1)


@cache
def closed_form(method, number, weighted):
    model, data = MODELS[method], sample(method, number)
    fitted = data if method == "interval" else data.dropna(subset="y")
    x, y, w = fitted.x.to_numpy(), fitted.y.to_numpy(), fitted.w.to_numpy() ** weighted
    theta = optimize.minimize(lambda t: -w @ model.log_likelihood(t, x, y), model.truth).x

    def scores(theta):
        return w[:, None] * derivative(lambda t: model.log_likelihood(t, x, y), theta)

    influence = scores(theta) @ np.linalg.inv(derivative(lambda t: scores(t).sum(axis=0), theta))
    x_new = data.x[data.y.isna()].to_numpy()
    gradient = derivative(lambda t: model.moments(t, x_new)[0].mean(axis=1), theta)
    residual = model.moments(theta, x_new)[1].mean(axis=1) / len(x_new)
    return residual + ((influence @ gradient.T) ** 2).sum(axis=0)


def ratios(method, weighted, schedule, engine="native", **given):
    """For each h, the variance between imputations over its closed form."""
    options = {
        # The amounts below a top code are curved in x, and a search would add terms for that.
        "interval": {"bounds": {"y": ("floor", None)}, "terms": "main"},
        "hotdeck": {"methods": "hotdeck", "classes": ["x"]},
    }
    items = md.Items(
        engine,
        # The chains share their start only with five iterations.
        iterations=5 if schedule == "adaptive" else 1,
        weighted=weighted,
        keep_design=False,
        schedule=schedule,
        **options.get(method, {}),
        **given,
    )
    found = []
    for number in range(SAMPLES):
        data = sample(method, number)
        imp = md.impute(
            data,
            design=md.Design("w"),
            nonrespondent="unit",
            variables=["x", "y"],
            categorical=["y"] if method == "polyreg" else None,
            ordinal=["y"] if method == "polr" else None,
            items=items,
            m=M,
            seed=number,
        )
        assert imp.item_models.method.tolist() == [method.replace("two parts", "pmm")]
        assert ("log scale" in set(imp.events.kind)) == (method == "two parts")
        drawn = np.array([imp.result.values("y", i) for i in range(M)])[:, data.y.isna()]
        between = np.mean(MODELS[method].h(drawn), axis=2).var(axis=1, ddof=1)
        found.append(between / closed_form(method, number, weighted))
    return np.mean(found, axis=0)


def agrees(method, found):
    """A draw among five fixed donors has 4/5 of the residual variance, which is half of the whole.

    So matching may fall a tenth short. It gets some of that back as the donors change.
    """
    least = 0.9 * LOW if method in ("pmm", "two parts") else LOW
    return bool(((found > least) & (found < HIGH)).all())


@pytest.mark.parametrize("schedule", ["adaptive", "plain"])
@pytest.mark.parametrize("weighted", [False, True], ids=["unweighted", "weighted"])
@pytest.mark.parametrize("method", MODELS)
def test_a_method_has_the_variance_of_its_closed_form(method, weighted, schedule):
    found = ratios(method, weighted, schedule)
    assert agrees(method, found), found


@pytest.mark.r
@pytest.mark.parametrize(("method", "weighted"), [("polyreg", False), ("pmm", True)])
def test_resampling_adds_the_variance_that_mice_leaves_out(method, weighted):
    """mice's polyreg draws no parameters, and its pmm knows no weights."""
    found = ratios(method, weighted, "plain", "mice")
    assert agrees(method, found), found


def test_draws_that_a_bound_rejects_are_replaced_under_the_same_bootstrap():
    """x is 0 or 1, so "pmm" is a hot deck of each class's donors above the bound.

    A new bootstrap for each round of rejection would average its variance away.
    """
    data = sample("hotdeck", 0)
    items = md.Items("native", "pmm", bounds={"y": (0.5, None)}, iterations=1)
    imp = md.impute(data[["x", "y"]], items=items, m=DF + 1, seed=1)
    missing = data.y.isna()
    means = [imp.result.values("y", i)[missing].mean() for i in range(DF + 1)]
    donors, counts = data[data.y >= 0.5].groupby("x").y, data.x[missing].value_counts()
    # The variance of a Dirichlet-multinomial total of k draws from n donors.
    expected = (counts * donors.var(ddof=0) * (donors.size() + counts) / (donors.size() + 1)).sum()
    assert LOW < np.var(means, ddof=1) / (expected / missing.sum() ** 2) < HIGH


def no_bootstrap(monkeypatch):
    """Every refit has the survey weights alone."""
    monkeypatch.setattr(Multipliers, "take", lambda self, size: np.ones(size))


def no_linear_draw(monkeypatch):
    """A linear regression's estimates stand in for a draw."""
    monkeypatch.setattr(Visit, "_from_posterior", lambda self, method, estimate, *_: estimate)


def unweighted_bootstrap(monkeypatch):
    """The bootstrap forgets the survey weights, and so their design effect."""
    monkeypatch.setattr(Bootstrap, "weights", lambda self: self.multipliers.take(self.size))


def shared_multipliers(monkeypatch):
    """Every chain gets the same bootstrap."""
    same = np.random.default_rng(0).standard_exponential(ROWS)
    monkeypatch.setattr(Multipliers, "take", lambda self, size: same[:size])


@pytest.mark.parametrize(
    ("fault", "method", "weighted"),
    [
        *[(no_bootstrap, method, False) for method in ("logreg", "polyreg", "polr", "hotdeck")],
        (no_bootstrap, "pmm", False),
        (no_bootstrap, "pmm", True),
        (no_bootstrap, "two parts", False),
        (unweighted_bootstrap, "pmm", True),
        (shared_multipliers, "logreg", True),
    ],
)
def test_a_method_without_its_full_uncertainty_is_caught(fault, method, weighted, monkeypatch):
    fault(monkeypatch)
    found = ratios(method, weighted, "plain")
    assert not agrees(method, found), found


@pytest.mark.parametrize("weighted", [False, True], ids=["unweighted", "weighted"])
def test_the_unit_hot_deck_draws_independently_from_the_respondents(weighted):
    """As published it has no bootstrap, so its closed form is the first term alone."""
    data = sample("pmm", 0).assign(unit=lambda d: d.y.isna() * 1, y=lambda d: d.y * d.w)
    method, absent = md.HotDeck(weighted=weighted), data.unit == 1
    imp = md.impute(
        data,
        design=md.Design("w"),
        nonrespondent="unit",
        variables=["y"],
        method=method,
        m=DF + 1,
        seed=1,
    )
    means = [imp.result.values("y", i)[absent].mean() for i in range(DF + 1)]
    spread = np.cov(data.y[~absent], aweights=data.w[~absent] ** weighted, ddof=0)
    assert LOW < np.var(means, ddof=1) / (spread / absent.sum()) < HIGH


@pytest.mark.parametrize("weighted", [False, True])
def test_matching_as_mice_does_needs_its_posterior_draw(weighted, monkeypatch):
    assert agrees("pmm", ratios("pmm", weighted, "plain", terms="main"))
    no_linear_draw(monkeypatch)
    assert not agrees("pmm", ratios("pmm", weighted, "plain", terms="main"))
