"""Small versions of the coverage study. The full ones are `pymdam replicate coverage`.

The bounds are fixed, and each is shown to fail for an arm that is known to be bad. With n samples,
a bias in standard deviations has the error 1 / sqrt(n): 0.14 for 50 and 0.2 for 25. The largest
of 24 variance ratios exceeds 2.4 once in 500 runs of 50 samples.
"""

from dataclasses import replace

import numpy as np
import pytest

from pymdam.studies import acs_population
from pymdam.studies.published import coverage, structured
from pymdam.units.tilt import sampler

ARMS = coverage.methods(m=4)


@pytest.fixture(scope="module")
def population():
    return acs_population(size=1_000_000)


def overview(study, replicates):
    result = study.run(replicates)
    assert result.failures.empty
    return result.overview().set_index("method")


def unbiased(row, replicates):
    return row.max_bias_in_sd < 4 / np.sqrt(replicates)


def honest(row):
    return 0.91 < row.mean_coverage < 0.985 and 0.7 < row.median_ratio < 1.5 and row.max_ratio < 2.4


def run(setting, population, *names, replicates=50):
    return overview(coverage.study(setting, population, {n: ARMS[n] for n in names}), replicates)


@pytest.mark.parametrize("setting", coverage.SETTINGS)
def test_the_default_method_is_unbiased_before_calibration_and_honest_after(population, setting):
    table = run(setting, population, "tilt", "tilt-uncalibrated")
    assert unbiased(table.loc["tilt-uncalibrated"], 50)
    assert honest(table.loc["tilt"])


def test_the_bounds_fail_a_published_method(population):
    assert not honest(run("unit-60", population, "adj").loc["adj"])


def test_the_bounds_fail_a_solver_that_does_not_tilt(population, monkeypatch):
    monkeypatch.setattr(sampler, "solve", lambda parts, supplies, ridge, start: 0 * start)
    assert not unbiased(run("unit-60", population, "tilt-uncalibrated").iloc[0], 50)


@pytest.mark.parametrize(
    ("setting", "bad"),
    [
        ("frame", "tilt-classes"),
        ("frame-in-psus", "tilt-classes"),
        ("business", "adj"),
        ("curved", "tilt-main"),
    ],
)
def test_structure_biases_the_simpler_arm_and_not_the_default(setting, bad):
    arms = {name: ARMS[name] for name in ("tilt-uncalibrated", bad)}
    table = overview(coverage.with_methods(structured.GENERATED[setting](), arms), 25)
    assert unbiased(table.loc["tilt-uncalibrated"], 25)
    assert table.loc["tilt-uncalibrated"].mean_coverage > 0.88
    assert not unbiased(table.loc[bad], 25)


def test_raking_is_biased_by_a_frame_that_it_is_not_given():
    arms = {name: ARMS[name] for name in ("raked", "raked-frame")}
    table = overview(coverage.with_methods(structured.frame(), arms), 10)
    assert table.max_bias_in_sd["raked"] > 4 > table.max_bias_in_sd["raked-frame"]


def test_every_other_structured_setting_runs(population):
    studies = (
        structured.small_clusters(),
        structured.public_file(),
        structured.acs_adults(population),
    )
    for study, public in zip(studies, (False, True, False), strict=True):
        chosen = coverage.with_methods(study, {"tilt": replace(ARMS["tilt"], m=2)}, public)
        assert overview(chosen, 10).mean_coverage["tilt"] > 0.8


def test_the_bootstrap_gives_errors_like_rubin_s_rules(population):
    methods = coverage.methods(m=20)
    arms = {name: methods[name] for name in ("tilt", "bootstrap")}
    table = coverage.study("unit-25", population, arms).run(3).estimates
    errors = table.pivot(index=["replicate", "estimand"], columns="method", values="se")
    # 50 resamples give a standard error to about 12%, and there are 3 samples.
    assert np.log(errors["bootstrap"] / errors["tilt"]).mean() == pytest.approx(0, abs=0.21)
