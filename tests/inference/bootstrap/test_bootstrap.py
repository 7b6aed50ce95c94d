import numpy as np
import pandas as pd
import pytest

import pymdam as md
from pymdam.inference.bootstrap.variance import Bootstrapped
from pymdam.inference.design.schemes import scheme_of
from tests.inference.building import MARGINS, by_rule, generated, with_replicates

DESIGN = md.Design("weight", "stratum", population=4400)
QUICK = {
    "nonrespondent": "unit",
    "variables": ["y", "a", "c"],
    "items": md.Items("native", iterations=1),
    "seed": 1,
}


def bootstrap(statistic, margins=MARGINS, design=DESIGN, data=None, **options):
    data = generated() if data is None else data
    return md.bootstrap(data, statistic, margins, design, **QUICK | {"replicates": 6} | options)


def mean_y(imp):
    return imp.mean("y", by="a")


@pytest.mark.parametrize(
    ("psus", "design"),
    [
        (4, md.Design("weight", "stratum")),
        (2, md.Design("weight", "stratum", "psu")),
        (3, md.Design("weight", "stratum", "psu")),
        (2, md.Design("weight", "stratum", "psu", "psus")),
        (4, md.Design("weight", "stratum", "psu", "psus")),
        (1, md.Design("weight", "stratum", "psu", "psus", lonely_psu="adjust-zero")),
        (4, md.Design("weight", sampling="poisson")),
    ],
)
def test_resamples_give_a_total_its_design_variance(psus, design):
    data = generated().assign(psu=lambda d: d.psu % psus, psus=lambda d: 4 + d.stratum)
    result, rng = by_rule(data, None, design).result, np.random.default_rng(1)
    scores = result.values("y", 0) * result.weights(0)
    scheme = scheme_of(result.survey)
    draws = [scheme.resample(rng) for _ in range(1500)]
    squares = np.array([scores[one.rows] @ one.factors - scores.sum() for one in draws]) ** 2
    expected = scheme.covariance(scores[:, None], result.weights(0))
    # Four Monte Carlo standard errors of the mean square.
    assert squares.mean() == pytest.approx(expected[0, 0], abs=4 * squares.std() / 1500**0.5)


def test_von_hippel_and_bartletts_variance_is_the_analysis_of_variance():
    rng = np.random.default_rng(1)
    draws = rng.normal(size=(31, 1, 2)) + 0.5 * rng.normal(size=(31, 3, 2))
    pooled, kept = Bootstrapped(draws, np.inf), draws[1:]
    between, within = 3 * kept.mean(axis=1).var(axis=0, ddof=1), kept.var(axis=1, ddof=1).mean(0)
    variance = (1 + 1 / 30) * (between - within) / 3 + within / 90
    df = variance**2 / ((31 / 90 * between) ** 2 / 29 + within**2 / (30 * 9 * 2))
    assert pooled.combined.estimate == pytest.approx(kept.mean(axis=(0, 1)))
    assert pooled.combined.variance == pytest.approx(variance)
    assert pooled.combined.df == pytest.approx(df)
    assert pooled.covariance().diagonal() == pytest.approx(variance)


@pytest.mark.parametrize("m", [1, 2])
def test_the_variance_of_a_hot_deck_mean_is_the_known_one(m):
    """With r of n responding, s² / r; a single imputation adds s² (n - r) / n²."""
    y = np.random.default_rng(1).normal(size=100)
    data = pd.DataFrame({"y": np.append(y, [np.nan] * 100)})
    pooled = md.bootstrap(
        data, lambda f: f.y.mean(), method="hotdeck", items="native", replicates=300, m=m, seed=1
    )
    expected = y.var() * (1 / 100 + (m == 1) * 100 / 200**2)
    # A variance on df degrees of freedom has a relative error of sqrt(2 / df). Treating the
    # imputed values as observed would give half as much or less.
    assert pooled.se[0] ** 2 == pytest.approx(expected, rel=3 * np.sqrt(2 / pooled.df[0]))


def test_with_one_imputation_the_estimate_is_the_samples():
    imp = md.impute(generated(), MARGINS, DESIGN, m=1, **QUICK)
    frame = imp.complete(0, calibrated=True)
    pooled = bootstrap(lambda imp: imp.mean("y"), m=1)
    assert pooled.estimate == pytest.approx(np.average(frame.y, weights=frame.calibrated_weight))


@pytest.mark.filterwarnings("ignore::pymdam.EstimateWarning")
@pytest.mark.parametrize("rule", [None, "adjusted", "remainder"])
def test_every_form_of_a_statistic_gives_the_same(rule):
    data = generated()
    data["weight"] = data.weight.mask((data.unit == 1) & (rule is not None))
    design = md.Design("weight", population=4400, nonrespondent_weights=rule)

    def by_frame(frame):
        return (frame.y * frame.weight).groupby(frame.a).sum() / frame.groupby("a").weight.sum()

    expected = bootstrap(mean_y, design=design, data=data, replicates=3)
    for statistic, options in [
        (by_frame, {"calibrate": True}),
        (lambda imp: mean_y(imp).tidy(), {}),
        (lambda imp: mean_y(imp).estimate, {}),
    ]:
        found = bootstrap(statistic, design=design, data=data, replicates=3, **options)
        assert found.se == pytest.approx(expected.se)


def test_a_margin_is_exact_or_drawn_with_its_se():
    margins = [md.Margin("a", MARGINS["a"], se=0.01), md.Margin("c", MARGINS["c"])]
    pooled = bootstrap(lambda imp: imp.proportion(["a", "c"]), margins, replicates=50, m=1)
    assert pooled.se[2:].tolist() == [0, 0, 0]
    assert pooled.se[0] == pytest.approx(0.01, rel=3 / np.sqrt(2 * 49))  # three standard errors


@pytest.mark.filterwarnings("ignore::pymdam.PymdamWarning")
@pytest.mark.parametrize(
    "method",
    [
        "adj",
        "sys",
        "intercept",
        *(
            {"name": name, "iterations": 40, "burn_in": 20, "chains": 1}
            for name in ("hybrid", "constrained", "selection")
        ),
    ],
)
def test_every_method_works_on_half_samples(method):
    data = generated().assign(psu=lambda d: d.psu % 2)
    margins = {"a": {"f": 0.5, "m": 0.5}}
    design = md.Design("weight", "stratum", "psu")
    options = {"method": method, "variables": ["a", "b"], "replicates": 3, "m": 1}
    pooled = bootstrap(lambda imp: imp.mean("b"), margins, design, data, **options)
    assert pooled.draws.combined.count[0] == 3
    assert 0 < pooled.se[0] < 0.2


def test_a_lost_level_keeps_its_place():
    data = generated()
    data.loc[data.c.first_valid_index(), "c"] = "a rare one"
    with pytest.warns(md.EstimateWarning, match="in some bootstrap samples"):
        model = bootstrap(lambda imp: imp.glm("y ~ c + a"), None, data=data, replicates=10, m=1)
    shares = bootstrap(lambda imp: imp.proportion("c"), None, data=data, replicates=10, m=1)
    draws = shares.draws.estimates[1:, 0]
    assert 0 < (lost := np.sum(draws[:, 0] == 0)) < 10
    assert draws.sum(axis=1) == pytest.approx(1)
    assert draws[:, 1:].min() > 0.1
    assert model.draws.combined.count.tolist() == [10 - lost] * 5


def test_a_difference_from_a_lost_domain_is_not_taken_for_zero():
    data = generated()
    data.loc[data.c.first_valid_index(), "c"] = "a rare one"
    options = {"margins": None, "data": data, "replicates": 10, "m": 1}
    totals = bootstrap(lambda imp: imp.total("y", by="c"), **options).draws.estimates[1:, 0]
    with pytest.warns(md.EstimateWarning, match="in some bootstrap samples"):
        pooled = bootstrap(lambda imp: imp.total("y", by="c").difference(), **options)
    lost = totals[:, 0] == 0
    assert lost.any()
    expected = np.where(lost, np.nan, totals[:, 1] - totals[:, 0])
    np.testing.assert_allclose(pooled.draws.estimates[1:, 0, 0], expected)


def test_failures_are_counted_and_too_many_are_an_error():
    def failing(every):
        calls = []

        def statistic(imp):
            calls.append(1)
            if len(calls) > 2 and len(calls) % every == 0:
                raise md.EstimateError("no luck.")
            return imp.mean("y")

        return statistic

    with pytest.warns(md.EstimateWarning, match="2 of 10 bootstrap samples failed.*no luck"):
        assert "2 of 10" in repr(bootstrap(failing(5), replicates=10, m=1))
    with pytest.raises(md.EstimateError, match="5 of 10 bootstrap samples failed"):
        bootstrap(failing(2), replicates=10, m=1)


def test_the_files_own_replicates_are_used_if_they_are_resamples():
    data = with_replicates(generated().dropna(), low=0)
    design = md.Design("weight", replicates=md.Replicates("rw", "bootstrap"))
    pooled = bootstrap(lambda imp: imp.total("y"), None, design, data, replicates=None, m=1)
    assert pooled.se == pytest.approx(by_rule(data, None, design).total("y").se)
    with pytest.raises(md.DesignError, match="strata and psu"):
        bootstrap(mean_y, None, md.Design("weight", replicates=md.Replicates("rw", "jk1")), data)


def test_processes_and_dask_give_the_serial_result():
    distributed = pytest.importorskip("distributed")
    serial = bootstrap(lambda imp: imp.mean("y"), m=1).tidy()
    assert bootstrap(lambda imp: imp.mean("y"), m=1, jobs=2).tidy().equals(serial)
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        distributed.LocalCluster(n_workers=2, silence_logs=50, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        assert bootstrap(lambda imp: imp.mean("y"), m=1, executor=client).tidy().equals(serial)


@pytest.mark.parametrize(
    ("statistic", "options", "message"),
    [
        (MARGINS, {}, "must be a function"),
        (lambda imp: imp.mean("wieght"), {}, "Did you mean 'weight'"),
        (lambda frame: frame["z"].mean(), {}, "KeyError"),
        (lambda frame: "high", {}, "must be numbers"),
        (mean_y, {"replicates": 1}, "2 or more"),
        (mean_y, {"calibrate": True}, "Give it to the estimator"),
    ],
)
def test_bad_input_is_named(statistic, options, message):
    with pytest.raises(md.PymdamError, match=message):
        bootstrap(statistic, **options)
