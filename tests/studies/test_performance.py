import numpy as np
import pandas as pd
import pytest
from scipy import stats

from pymdam.studies.performance import MEASURES, overview, performance


def estimates(values, se, truth, method="a"):
    table = pd.DataFrame({"method": method, "estimand": "x", "estimate": values, "se": se})
    return table.assign(truth=truth, ci_low=values - 2 * table.se, ci_high=values + 2 * table.se)


def test_figures_by_hand():
    table = estimates(np.array([8.0, 10, 11, 15, np.nan]), [0.5, 1, 1, 3, 1], truth=10)
    row = performance(table).iloc[0]
    assert (row.replicates, row.failed) == (4, 1)
    assert (row.bias, row.relative_bias, row.coverage, row.width) == (1, 0.1, 0.75, 5.5)
    assert row.relative_rmse == pytest.approx(np.sqrt(30 / 4) / 10)
    assert row.variance == pytest.approx(26 / 3)
    assert row.estimated_variance == 11.25 / 4
    assert row.variance_ratio == pytest.approx(11.25 / 4 / (26 / 3))


def test_monte_carlo_errors_are_the_spread_over_repeated_studies():
    """With skewed estimates, and errors that grow with them, where normal theory would fail."""
    rng, studies, replicates = np.random.default_rng(1), 200, 400
    values = rng.gamma(4, size=studies * replicates)
    method = np.repeat(np.arange(studies), replicates)
    summary = performance(estimates(values, np.sqrt(values), 3.5, method))
    for measure in MEASURES:
        claimed = summary[f"{measure}_mc_error"].mean()
        # A standard deviation of 200 figures has a relative error of 5%.
        assert summary[measure].std() == pytest.approx(claimed, rel=3.5 / np.sqrt(2 * studies))
    covered = stats.gamma(4).cdf((np.sqrt(4.5) + np.array([-1, 1])) ** 2)
    assert summary["coverage"].mean() == pytest.approx(np.diff(covered)[0], abs=0.004)


def test_an_estimate_fixed_at_its_truth_covers_it_and_has_no_ratio():
    fixed = estimates(0.3 + np.array([1e-14, -1e-14, 2e-14]), 0.0, truth=0.3)
    summary = performance(fixed)
    assert summary["coverage"].item() == 1
    assert np.isnan(summary["variance_ratio"].item())
    assert np.isnan(overview(summary)["mean_coverage"].item())
