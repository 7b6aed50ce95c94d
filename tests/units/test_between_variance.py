"""The variance between imputations against its closed form, for each way of drawing donors.

Two thirds of the units are nonrespondents, so most of that variance comes from the draw of the
parameters. The variance of 400 normal draws has the relative error sqrt(2 / 399), or 7%. A result
passes within 3.5 of those, and each deliberate break must fall outside them.
"""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import pymdam as md
from pymdam.survey.margins.target import Target
from pymdam.units.sequential.margin_sampling import MarginSampler
from pymdam.units.tilt.candidates import ClassPool
from pymdam.units.tilt.matching.pool import KernelPool

M, SIZE, PSUS = 400, 1200, 20
ONE_CLASS = md.Tilt(weight_classes=1)
OWN_PSU = md.Tilt(weight_classes=1, match=False)
SHARE = 0.55

either_weights = pytest.mark.parametrize("unequal", [False, True], ids=["equal", "unequal"])
with_and_without_margin = pytest.mark.parametrize("share", [None, SHARE])


def sample(unequal):
    """y depends on the margin's variable x, and strongly on the frame column f."""
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"x": rng.integers(2, size=SIZE), "f": rng.normal(size=SIZE)})
    data["y"] = 2 * data.x + 3 * data.f + rng.normal(size=SIZE)
    data["w"] = rng.choice([5.0, 30.0], SIZE, p=[0.7, 0.3]) if unequal else 10.0
    return data.assign(out=rng.random(SIZE) < 2 / 3, psu=np.arange(SIZE) % PSUS)


def between(data, margins, of="y", design=None, **options):
    """The variance of the weighted total, over the imputations."""
    hidden = data.assign(x=data.x.mask(data.out), y=data.y.mask(data.out))
    options = {"variables": ["x", "y"], "items": "native", "m": M, "seed": 1} | options
    imp = md.impute(hidden, margins, design or md.Design("w"), nonrespondent="out", **options)
    return np.var([imp.result.values(of, i) @ data.w.to_numpy() for i in range(M)], ddof=1)


def margin(share, **spread):
    return None if share is None else md.Margin("x", {0: 1 - share, 1: share}, **spread)


def agrees(ratio):
    return abs(np.log(ratio)) < 3.5 * np.sqrt(2 / (M - 1))


def required_share(data, share):
    """The nonrespondents' share of x that meets the margin."""
    return (share * data.w.sum() - (data.w * data.x)[~data.out].sum()) / data.w[data.out].sum()


def bootstrap_variance(data, share, frame=(), se=0.0):
    """The closed form for one class, by linearising in multipliers whose variance is 1.

    With q the donors' tilted probabilities, W the nonrespondents' weight, p the margin, and e and b
    the residuals and slope of y on x and the frame, it is the sum of:

    - the draw of donors: the nonrespondents' sum of w², times the variance of y given the frame;
    - the respondents' multipliers: the sum of (W q e - b w (x - p))²;
    - the nonrespondents' multipliers: the sum of (b w (their share - p))²;
    - the margin's own error: (b se N)².
    """
    donors, takers = data[~data.out], data.w[data.out]
    q = donors.w / donors.w.sum()
    if share is not None:
        needed = required_share(data, share)
        q = q * np.where(donors.x, needed / (q @ donors.x), (1 - needed) / (1 - q @ donors.x))

    def regression(columns):
        x = np.column_stack([np.ones(len(donors)), donors[list(columns)]])
        slopes = np.linalg.solve((x.T * q.to_numpy()) @ x, x.T @ (q * donors.y))
        return donors.y - x @ slopes, slopes[-1]

    residuals = regression(frame)[0]
    drawing = (takers**2).sum() * (q @ residuals**2)
    if share is None:
        return drawing + ((takers.sum() * q * residuals) ** 2).sum()
    residuals, slope = regression([*frame, "x"])
    responding = takers.sum() * q * residuals - slope * donors.w * (donors.x - share)
    absent = slope * takers * (needed - share)
    return drawing + (responding**2).sum() + (absent**2).sum() + (slope * se * data.w.sum()) ** 2


def systematic_variance(data, share):
    """The closed form where each PSU's donors are sorted, and taken at equal steps.

    Given the random start, the picks go to the nonrespondents in random order. So a PSU adds the
    variance over starts of (mean w) x (sum of y), and the mean of sum (w - mean w)² x var(y).
    """
    keys = ["y"] if share is None else ["x", "y"]
    psus = [(one[~one.out].sort_values(keys), one.w[one.out]) for _, one in data.groupby("psu")]

    def chances(donors, theta):
        masses = donors.w * np.exp(theta * donors.x)
        return masses / masses.sum()

    def excess(theta):
        supplied = sum(w.sum() * chances(donors, theta) @ donors.x for donors, w in psus)
        return supplied / data.w[data.out].sum() - required_share(data, share)

    theta = 0.0 if share is None else optimize.brentq(excess, -5, 5)
    total, starts = 0.0, (np.arange(2000)[:, None] + 0.5) / 2000
    for donors, w in psus:
        points = (starts + np.arange(len(w))) / len(w)
        picks = donors.y.to_numpy()[np.searchsorted(chances(donors, theta).cumsum(), points)]
        total += w.mean() ** 2 * picks.sum(axis=1).var()
        total += ((w - w.mean()) ** 2).sum() * picks.var(axis=1, ddof=1).mean()
    return total


def in_classes(unequal, share, se=None):
    data = sample(unequal).eval("y = y - 3 * f")
    found = between(data, margin(share, se=se), method=ONE_CLASS)
    return found / bootstrap_variance(data, share, se=se or 0.0)


def matched(unequal, share):
    data = sample(unequal)
    return between(data, margin(share), frame="f") / bootstrap_variance(data, share, ["f"])


def balanced(unequal, share, method=OWN_PSU):
    data, design = sample(unequal), md.Design("w", psu="psu")
    variables = ["y"] if share is None else ["x", "y"]
    found = between(data, margin(share), design=design, method=method, variables=variables)
    return found / systematic_variance(data, share)


def by_adj(unequal, se=None):
    """The total of x varies by V, the margin's own variance, and the draws of the levels."""
    data = sample(unequal)
    takers, needed = data.w[data.out], required_share(data, SHARE)
    # V is a design variance, on data whose nonrespondents have a random respondent's x.
    expected = data.x.mask(data.out, data.x[~data.out].mean())
    design = data.w**2 @ expected - (data.w @ expected) ** 2 / SIZE
    closed = design + ((se or 0) * data.w.sum()) ** 2 + (takers**2).sum() * needed * (1 - needed)
    return between(data, margin(SHARE, se=se), "x", method=md.Adj({"x": "1"})) / closed


@either_weights
@with_and_without_margin
@pytest.mark.parametrize("pool", [in_classes, matched, balanced])
def test_each_pool_of_the_tilt_has_its_closed_form(pool, share, unequal):
    assert agrees(pool(unequal, share))


@either_weights
def test_the_tilt_adds_a_margin_s_own_error(unequal):
    assert agrees(in_classes(unequal, SHARE, se=0.04))


@either_weights
@pytest.mark.parametrize("se", [None, 0.03])
def test_adj_draws_totals_with_the_design_s_variance(unequal, se):
    assert agrees(by_adj(unequal, se))


@pytest.mark.parametrize(("kind", "pool"), [(ClassPool, in_classes), (KernelPool, matched)])
def test_a_pool_without_its_parameter_draw_fails(monkeypatch, kind, pool):
    offer = kind.offer

    def without_multipliers(self, values, multipliers, leaning, rng):
        return offer(self, values, np.ones(len(multipliers)), leaning, rng)

    monkeypatch.setattr(kind, "offer", without_multipliers)
    assert not agrees(pool(False, None))


def test_a_margin_whose_se_is_not_drawn_fails(monkeypatch):
    monkeypatch.setattr(Target, "drawn", lambda self, rng: self)
    assert not agrees(in_classes(False, SHARE, se=0.04))


def test_donors_that_are_not_balanced_fail():
    assert not agrees(balanced(True, SHARE, md.Tilt(weight_classes=1, match=False, balanced=False)))


def test_adj_without_margin_sampling_fails(monkeypatch):
    def exactly(self, responding, available, rng, log):
        return self.target.totals - responding

    monkeypatch.setattr(MarginSampler, "supplies", exactly)
    assert not agrees(by_adj(False))
