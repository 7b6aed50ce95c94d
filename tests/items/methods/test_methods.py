"""Each method against a closed form, a brute-force search or a known relation."""

import numpy as np
import pandas as pd
import pytest

import pymdam as md

pytestmark = pytest.mark.filterwarnings("ignore::pymdam.errors.MethodWarning")


@pytest.fixture
def line(gaps, rng):
    x = rng.normal(size=400)
    return gaps({"x": x, "y": 3 + 2 * x + rng.normal(size=400)}, "y", share=0.3)


def draws(result, data, name="y"):
    """Imputations by gaps."""
    return np.array([frame[name][data[name].isna()] for frame in result])


def test_deterministic_regression_is_least_squares(run, line):
    seen = line.dropna()
    expected = np.polyval(np.polyfit(seen.x, seen.y, 1), line.x[line.y.isna()])
    found = draws(run(line, m=1, methods="norm.predict"), line)[0]
    np.testing.assert_allclose(found, expected, atol=1e-5)


@pytest.mark.parametrize(
    ("method", "proper"),
    [
        *[(name, True) for name in ("norm", "norm.boot", "pmm", "hotdeck", "cart", "nearest")],
        ("joint", True),
        *[(name, False) for name in ("norm.nob", "sample")],
    ],
)
def test_variance_of_the_imputed_mean_includes_that_of_the_parameters(run, rng, method, proper):
    """With n observed and k missing it is σ²(1/k + 1/n), or σ²/k without a parameter draw."""
    data = pd.DataFrame({"y": np.r_[rng.normal(size=100), np.full(100, np.nan)]})
    result = md.impute(
        data.assign(unit=0),
        nonrespondent="unit",
        items=md.Items("native", methods=method, iterations=1 + (method == "joint")),
        m=250,
        seed=1,
    )
    means = (
        result.result.tables["convergence"]
        .query("statistic == 'mean' and iteration == iteration.max()")
        .value
    )
    # A variance from 250 draws has a relative error of 9%.
    assert means.var() == pytest.approx(data.y.var() * (1 + proper) / 100, rel=0.3)


@pytest.mark.parametrize("method", ["pmm", "norm", "cart", "rf", "nearest", "joint"])
def test_slope_and_residual_spread_are_kept(run, line, method):
    x, y = line.x[line.y.isna()], draws(run(line, m=4, methods=method), line)
    slope, intercept = np.polyfit(np.tile(x, 4), y.ravel(), 1)
    # The observed slope has a standard error of 0.06, and the residuals' spread one of 0.04.
    assert slope == pytest.approx(2, abs=0.25)
    assert np.std(y - intercept - slope * x.to_numpy()) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("method", ["polyreg", "polr", "pmm", "cart", "nearest", "joint"])
@pytest.mark.parametrize("ordered", [False, True])
def test_conditional_shares_of_levels_are_kept(run, gaps, rng, method, ordered):
    group = rng.integers(2, size=4000)
    level = np.digitize(1.5 * group + rng.logistic(size=4000), [0, 2])
    data = gaps({"g": group, "y": pd.Categorical(level, ordered=ordered)}, "y", share=0.5)
    frame = run(data, m=1, methods=method).complete(0)
    gap, seen = (pd.crosstab(d.g, d.y, normalize="index") for d in (frame, data.dropna()))
    # Half of 2,000 rows a group are drawn: the standard error is at most 0.011.
    np.testing.assert_allclose(gap, seen, atol=0.04)


def test_pmm_draws_from_exactly_the_nearest_donors(run, rng):
    x = rng.normal(size=60)
    data = pd.DataFrame({"x": x, "y": np.where(np.arange(60) < 50, 10 * x, np.nan)})
    drawn = draws(run(data, m=40, methods={"y": {"name": "pmm", "donors": 3}}, terms="main"), data)
    for column, target in zip(drawn.T, x[50:], strict=True):
        assert set(column) == set(10 * x[np.argsort(np.abs(x[:50] - target))[:3]])


@pytest.mark.parametrize("distance", ["gower", "mahalanobis"])
def test_nearest_neighbour_matches_a_full_search(run, gaps, rng, distance):
    from scipy.spatial.distance import cdist

    points = rng.normal(size=(150, 2)) @ [[1, 50], [0, 20]]
    data = gaps({"a": points[:, 0], "b": points[:, 1], "y": rng.random(150)}, "y")
    gap = data.y.isna().to_numpy()
    if distance == "gower":
        data["c"] = kinds = rng.choice(list("pqr"), 150)
        scaled = points / np.ptp(points, axis=0)
        between = cdist(scaled[gap], scaled[~gap], "cityblock") + (kinds[gap, None] != kinds[~gap])
    else:
        inverse = np.linalg.inv(np.cov(points[~gap].T))
        between = cdist(points[gap], points[~gap], "mahalanobis", VI=inverse)
    method = {"name": "nearest", "donors": 1, "distance": distance}
    found = draws(run(data, m=1, methods={"y": method}), data)[0]
    np.testing.assert_array_equal(found, data.y[~gap].to_numpy()[between.argmin(axis=1)])


def test_class_means_and_a_class_without_donors(run, events):
    data = pd.DataFrame({"c": list("aaabbbc"), "y": [1, 2, None, 10, 20.5, None, None]})
    result = run(data, m=1, methods={"y": "mean"}, classes=["c"])
    assert list(draws(result, data)[0]) == [1.5, 15.25, 33.5 / 4]
    assert "class widened" in events(result, "y")


def test_hot_deck_stays_in_class_and_follows_the_weights(run):
    data = pd.DataFrame(
        {"c": np.repeat(["a", "b"], 2000), "y": np.tile([0.0, 1, None, None], 1000)}
    )
    data = data.astype({"y": float}).assign(y=lambda d: d.y + 10 * (d.c == "b"))
    data["w"] = np.where(data.y % 10 == 1, 3.0, 1.0)
    given = {"design": md.Design(weight="w")}
    for weighted, share in ((False, 0.5), (True, 0.75)):
        method = {"y": {"name": "hotdeck", "weighted": weighted}}
        drawn = draws(run(data, methods=method, classes={"y": "c"}, given=given), data)
        assert (drawn[:, :1000] < 5).all() and (drawn[:, 1000:] > 5).all()
        # The bootstrap of 1,000 donors and 2,000 draws give a standard error of 0.014.
        assert np.mean(drawn % 10) == pytest.approx(share, abs=0.045)


@pytest.mark.parametrize("method", ["logreg", "pmm"])
def test_weighted_models_recover_the_weighted_share(run, gaps, rng, method):
    y = rng.integers(2, size=4000) * 1.0
    data = gaps({"y": y, "w": 1 + 3 * y, "x": rng.normal(size=4000)}, "y", share=0.5)
    given = {"design": md.Design(weight="w")}
    drawn = draws(run(data, methods=method, weighted=True, keep_design=False, given=given), data)
    # Unweighted, the share is 0.5. The standard error is about 0.01.
    assert drawn.mean() == pytest.approx(0.8, abs=0.035)


def test_cold_deck_links_by_key_and_else_draws_in_class(run, events):
    data = pd.DataFrame({"key": [5, 9, 7, 2], "c": list("aabb"), "y": [1.5, None, None, None]})
    table = pd.DataFrame({"key": ["9", "7", "3"], "c": list("aab"), "y": [20.5, 30.5, 40.5]})
    method = {"y": {"name": "colddeck", "table": table, "on": "key"}}
    result = run(data, methods=method, classes=["c"], given={"variables": ["c", "y"]})
    assert list(result.complete(0).y) == [1.5, 20.5, 30.5, 40.5]
    assert "not linked" in events(result, "y")


def test_a_function_sees_levels_and_unscaled_predictors(run, gaps, rng):
    x = rng.normal(100, 5, 50)
    data = gaps({"x": x, "y": np.where(x > 100, "high", "low")}, "y")

    def threshold(y, x_observed, x_missing, rng):
        assert set(y) == {"high", "low"} and len(x_observed) == len(y)
        return np.where(x_missing[:, 0] > 100, "high", "low")

    frame = run(data, methods={"y": threshold}).complete(0)
    assert ((frame.y == "high") == (x > 100)).all()
    with pytest.raises(md.PymdamError, match="returned 'middle'"):
        run(data, methods={"y": lambda y, seen, unseen, rng: ["middle"] * len(unseen)})


@pytest.mark.parametrize("method", ["mean", "norm.predict", "norm.nob", "sample"])
def test_methods_that_understate_uncertainty_warn_when_pooled(run, events, line, method):
    with pytest.warns(md.PymdamWarning, match="uncertainty in 'y'"):
        run(line, methods={"y": method})
    assert "understates uncertainty" not in events(run(line, m=1, methods=method), "y")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"methods": {"y": "pmn"}}, "Did you mean 'pmm'"),
        ({"methods": {"y": "logreg"}}, "'y' is numeric, which 'logreg' cannot impute"),
        ({"methods": {"y": {"name": "pmm", "donors": 0}}}, "donors must be a whole number"),
        ({"methods": {"y": {"name": "pmm", "donor": 3}}}, "Did you mean 'donors'"),
        ({"methods": {"y": "colddeck"}}, "needs a DataFrame"),
        ({"methods": {"y": "pmm"}, "classes": {"y": ["x"]}}, "has classes"),
        ({"methods": {"y": "mean"}, "predictors": {"y": ["x"]}}, "has predictors"),
        ({"classes": ["x"]}, "no variable has one of those"),
        ({"predictors": {"y": "log(x)"}}, "infinite or undefined"),
        ({"predictors": "x"}, "'quick', 'all'"),
        ({"bounds": (0, 1)}, "must be a dictionary"),
        ({"mice": {"donors": 3}}, "the engine is 'native'"),
    ],
)
def test_bad_options_are_refused(run, line, options, message):
    with pytest.raises(md.PymdamError, match=message):
        run(line, **options)


def test_the_native_defaults_use_the_weights_unless_told_not_to(run, gaps, rng):
    # y is not monotone in the weight, so the weight as a predictor cannot account for it.
    w = rng.choice([1.0, 10.0, 19.0], 6000)
    data = gaps({"y": (w == 10) * 1.0, "w": w}, "y", share=0.5)
    given, missing = {"design": md.Design(weight="w")}, data["y"].isna()

    def error(**options):
        result = run(data, m=10, given=given, terms="main", **options)
        assert ("weighted" in set(result.events.kind)) == (not options)
        return (draws(result, data) - (w == 10)[missing]).mean(axis=0) @ w[missing] ** 2

    # Against the share of sum(w²), 0.22, an unweighted fit imputes 1/3. A weighted one has
    # residuals orthogonal to w², but for a standard error of about 0.01.
    scale = np.sum(w[missing] ** 2)
    assert error() / scale == pytest.approx(0, abs=0.035)
    assert error(weighted=False) / scale == pytest.approx(1 / 3 - 100 / 462, abs=0.05)


@pytest.mark.parametrize("method", [None, "pmm", "cart", "nearest", "hotdeck"])
def test_labels_names_and_the_scale_of_the_weights_change_no_draw(rng, method):
    # The levels are equally common, so that no count can settle their order.
    data = pd.DataFrame({"x": rng.normal(size=240), "w": rng.uniform(2, 6, 240)})
    data["three"] = [*rng.permutation(np.arange(180) % 3), *[np.nan] * 60]
    data["two"] = [*[np.nan] * 60, *rng.permutation(np.arange(180) % 2)]

    def completed(data, names):
        given = None if method in ("nearest", "hotdeck") else {n: [names[0]] for n in names[2:]}
        items = md.Items("native", methods=method, predictors=given, weighted=True)
        options = {"design": md.Design(names[1]), "categorical": list(names[2:]), "items": items}
        imp = md.impute(data.set_axis(list(names), axis=1), m=2, seed=1, **options)
        return imp.complete(1)[list(names[2:])].to_numpy()

    turned = data.assign(w=64 * data.w, three=2 - data.three, two=1 - data.two)
    np.testing.assert_array_equal(completed(data, "abcd"), [2, 1] - completed(turned, "zyxw"))
