"""Curves, scores, group effects and selection, against closed forms and known populations."""

import numpy as np
import pandas as pd
import pytest

import pymdam as md
from pymdam.models.features.curves import curves_of
from pymdam.models.features.groups import others_means, random_effects, variance_components
from pymdam.models.features.levels import as_numbers, common_levels
from pymdam.models.features.scores import Scores
from pymdam.models.features.selection import ForwardSearch, clear_products, within_room
from pymdam.survey.columns import Column
from pymdam.survey.sizes import followed_sizes

NUMBER = Column("x", "numeric")


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def incomes(rng, size):
    return rng.lognormal(8, 1, size) * (rng.random(size) < 0.6)


def test_levels_come_commonest_first_and_unused_ones_get_no_indicator():
    values = np.array([3, 1, 3, np.nan, 0, 1, 3])
    assert common_levels(values).tolist() == [3, 1, 0]
    assert common_levels(values, least=2).tolist() == [3, 1]
    column = Column("x", "nominal", tuple("abcd"))
    assert list(as_numbers(column, values, 12)) == ["x=d", "x=b", "x=a"]


def test_powers_are_legendre_polynomials_and_flat_in_the_tails(rng):
    curves = curves_of(NUMBER, rng.uniform(3, 9, 1000))
    x = np.linspace(curves.line.low, curves.line.high, 50)
    for power in curves.powers:
        legendre = np.polynomial.Legendre.basis(power.degree)(np.linspace(-1, 1, 50))
        assert np.corrcoef(power(x), legendre)[0, 1] == pytest.approx(1)
        assert power(np.array([1e6])) == pytest.approx(power(x[-1:]))


def test_a_sorted_file_has_the_curves_of_a_shuffled_one(rng):
    values = incomes(rng, 20_000)
    curves = curves_of(NUMBER, values)
    assert curves.log and curves.heap
    assert curves_of(NUMBER, np.sort(values)) == curves


def test_scores_are_standardised_and_free_of_the_units(rng):
    values = np.where(rng.random(2000) < 0.1, np.nan, incomes(rng, 2000))
    first, second = (Scores(NUMBER, v, 3, curved=True)(v) for v in (values, values / 1000))
    np.testing.assert_allclose(first, second, atol=1e-4)
    np.testing.assert_allclose(first.mean(axis=1), 0, atol=1e-5)
    np.testing.assert_allclose(first.std(axis=1), 1, atol=1e-5)
    for marked in (values == 0, np.isnan(values)):
        assert np.corrcoef(marked, first)[0, 1:].max() == pytest.approx(1)


def test_scores_keep_the_value_only_if_ranks_hide_its_shape(rng):
    normal = rng.normal(size=2000)
    assert Scores(NUMBER, normal, 3).width == 1
    clusters = normal + 20 * (rng.random(2000) < 0.5)
    assert np.corrcoef(clusters, Scores(NUMBER, clusters, 3)(clusters)[1])[0, 1] > 0.999


def test_a_group_mean_leaves_the_row_out():
    values, present = np.array([1.0, 3, 0, 8]), np.array([True, True, False, True])
    means = others_means(values, present, [np.array([0, 0, 0, 1])])
    assert means == pytest.approx([(3 + 20) / 6, (1 + 20) / 6, (4 + 20) / 7, 4])


def test_random_effects_have_their_closed_form_posterior(rng):
    groups = np.arange(4000).repeat(5)
    z = (rng.normal(size=4000)[groups] + rng.normal(0, 2, len(groups)))[None]
    within, between = (one.item() for one in variance_components(z, groups))
    # Their standard errors are 4 √(2 / 16,000) = 0.045, and 1.8 √(2 / 4,000) = 0.04.
    assert (within, between) == pytest.approx((4, 1), abs=0.18)
    shrink = between / (between + within / 5)
    rows, units = np.arange(len(groups)), np.append(groups, np.arange(8000))
    means = random_effects(z, units, rows, None)[0]
    own, means = means[rows], means[len(rows) :]
    assert means[:4000] == pytest.approx(shrink * z.reshape(-1, 5).mean(axis=1), abs=1e-5)
    others = z.reshape(-1, 5).sum(axis=1).repeat(5) - z[0]
    assert own == pytest.approx(others * between / (4 * between + within), abs=1e-5)
    drawn = random_effects(z, units, rows, rng)[0, len(rows) :]
    spread = (drawn - means).reshape(2, -1).var(axis=1)
    # The variance of 4,000 draws has a relative error of 2.2%. The last groups have no records.
    assert spread == pytest.approx([(1 - shrink) * between, between], rel=0.09)


def test_room_passes_over_what_is_too_wide():
    assert within_room(zip("abcd", [3, 4, 2, 1], strict=True), 5) == ["a", "c"]


def test_a_search_scores_a_term_by_its_robust_t_statistic(rng):
    from statsmodels.regression.linear_model import OLS

    a, b, c = rng.normal(size=(3, 5000))
    y = a + 0.15 * b + 0.2 * c + rng.normal(size=5000) * np.abs(b)
    x = np.array([np.ones(5000), a], np.float32)
    blocks = {"b": b[None], "c": c[None], "copy": b[None]}
    search = ForwardSearch(x, blocks, y[None], np.ones(5000))
    t = OLS(y, np.column_stack([x.T, b])).fit(cov_type="HC0").tvalues[-1]
    # A score test takes its variance under the null, which adds about t² / n: some 1% here.
    assert search.gain(["b"], 0) + 2 == pytest.approx(t**2, rel=0.05)
    search.add(["b"])
    assert search.gain(["copy"], 0) == 0


def test_only_a_real_product_is_found(rng):
    x = rng.normal(size=(6, 2000)).astype(np.float32)
    z = (x[0] + 0.3 * x[1] * x[4] + rng.normal(size=(1, 2000))).astype(np.float32)
    (found,) = clear_products(list(x[:, None]), x, np.arange(2000), z, 10)
    assert np.corrcoef(found, x[1] * x[4])[0, 1] == pytest.approx(1)


def test_a_small_sample_follows_every_frame_column_and_the_strongest_ones_curve(rng):
    errors = []
    for _ in range(10):
        data = pd.DataFrame(rng.normal(size=(150, 5)), columns=list("abcde"))
        truth, out = 0.5 * data.sum(axis=1) + 0.7 * data.a**2, rng.random(150) < 0.3
        data = data.assign(y=(truth + rng.normal(0, 0.7, 150)).mask(out), out=out * 1)
        imp = md.impute(data, nonrespondent="out", frame=list("abcde"), items="native", seed=1)
        errors.append(np.mean([((one.y - truth)[out] ** 2).mean() for one in imp]))
    # A donor's own noise is 0.49. A straight line misses by 0.98, and draws that once more.
    assert np.mean(errors) < 0.49 + 0.98


def test_an_amount_with_many_losses_gets_no_log(rng):
    values, chance = rng.lognormal(8, 1, 2000), rng.random(2000)
    assert curves_of(NUMBER, np.where(chance < 0.035, -100, values)).log
    assert not curves_of(NUMBER, np.where(chance < 0.075, -100, values)).log


def test_only_an_uncapped_amount_near_proportion_follows_a_size(rng):
    size = rng.lognormal(3, 1.2, 2000)
    powers = {"near": 1.1, "steep": 1.25, "flat": 0.4, "capped": 1.0}
    data = pd.DataFrame({n: size**p * rng.lognormal(0, 0.1, 2000) for n, p in powers.items()})
    data = data.assign(capped=data.capped.clip(upper=data.capped.quantile(0.985)), size=size)
    found = followed_sizes(md.impute(data, frame=["size"], items="native", m=2).result.survey)
    # A slope's standard error is 0.1 / (1.2 √2000) = 0.002.
    assert {n: one.power for n, one in found.items()} == pytest.approx(
        {"near": 1, "steep": 1.25}, abs=0.01
    )
