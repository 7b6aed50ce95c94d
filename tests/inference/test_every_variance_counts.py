"""No part of a variance is dropped. Each check has a break that must fail it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pymdam as md
from pymdam import resampling
from pymdam.inference.bootstrap.variance import Bootstrapped
from pymdam.inference.design.schemes import Stages, scheme_of
from pymdam.inference.pooling import intervals
from pymdam.inference.pooling.rubin import RubinDraws
from tests.inference.building import by_rule, generated, with_values


def a_quantiles_interval_allows_for_the_imputations():
    """On an even grid Woodruff's interval is symmetric, so it is t times Rubin's error."""
    grid = np.arange(1000.0)
    imp = by_rule(pd.DataFrame({"y": np.r_[grid, grid * np.nan]}), variables=["y"])
    median = with_values(imp, "y", slice(1000, None), [grid - 40, grid, grid + 40]).quantile("y")
    assert median.between == pytest.approx(20**2)
    t = stats.t.ppf(0.975, median.df[0])
    # The grid moves each of Woodruff's ends by under 1, and so a standard error by under 1 / 2.
    assert median.ci_high - median.estimate == pytest.approx(t * median.se, abs=t / 2)
    assert median.estimate - median.ci_low == pytest.approx(t * median.se, abs=t / 2)


def rao_and_scotts_test_allows_for_the_imputations():
    """In a table of 2 by 2, the design effect is that of the log odds ratio."""
    imp = by_rule(generated())
    frames = [imp.complete(i) for i in range(3)]
    each = np.array(
        [pd.crosstab(one.a, one.b, normalize=True).to_numpy().ravel() for one in frames]
    )
    within = np.mean([(np.diag(p) - np.outer(p, p)) / 399 for p in each], axis=0)
    total, shares = within + (1 + 1 / 3) * np.cov(each.T), each.mean(axis=0)
    slopes = np.array([1, -1, -1, 1]) / shares
    effect = slopes @ total @ slopes / np.sum(1 / shares)
    pearson = stats.chi2_contingency(shares.reshape(2, 2), correction=False).statistic
    assert imp.independence("a", "b").statistic == pytest.approx(pearson / effect)


def one_lonely_psu_in_eight_strata():
    data = generated().dropna()
    return data.assign(psu=data.psu.where(data.stratum != 2, 0))


def the_bootstrap_gives_a_lonely_psu_the_average_variance():
    data, variances = one_lonely_psu_in_eight_strata(), []
    options = {"variables": ["y"], "items": "native", "replicates": 3, "m": 1, "seed": 1}
    for rule in ("certainty", "average"):
        design = md.Design("weight", "stratum", "psu", lonely_psu=rule)
        pooled = md.bootstrap(data, lambda imp: imp.total("y"), design=design, **options)
        variances.append(pooled.se[0] ** 2)
    assert variances[1] == pytest.approx(variances[0] * 8 / 7)


def the_checks_of_margins_give_a_lonely_psu_the_average_variance():
    data = one_lonely_psu_in_eight_strata()
    survey = by_rule(data, None, md.Design("weight", "stratum", "psu")).result.survey
    totals = (data.y * data.weight).groupby([data.stratum, data.psu]).sum().groupby("stratum")
    expected = (totals.count() * totals.var()).mean() * 8
    found = scheme_of(survey).total_variances(data.y.to_numpy(), survey.sample.weights)
    assert found == pytest.approx(expected)


def without_between(combined, *others, real=intervals.quantile_interval):
    return real(replace(combined, between=0 * combined.between), *others)


BREAKS = {
    a_quantiles_interval_allows_for_the_imputations: (
        intervals,
        "quantile_interval",
        without_between,
    ),
    rao_and_scotts_test_allows_for_the_imputations: (
        RubinDraws,
        "covariance",
        lambda draws: draws.within_covariance,
    ),
    the_bootstrap_gives_a_lonely_psu_the_average_variance: (
        resampling,
        "Bootstrapped",
        lambda estimates, df, inflation: Bootstrapped(estimates, df),
    ),
    the_checks_of_margins_give_a_lonely_psu_the_average_variance: (
        Stages,
        "_variances",
        lambda scheme, scores, weights: scheme._between_psus(scheme._totals(scores)).diagonal(),
    ),
}


@pytest.mark.parametrize("check", BREAKS)
def test_it_holds(check):
    check()


@pytest.mark.parametrize("check", BREAKS)
def test_its_break_is_caught(check, monkeypatch):
    monkeypatch.setattr(*BREAKS[check])
    with pytest.raises(AssertionError):
        check()
