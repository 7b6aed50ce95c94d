"""The study of random populations."""

import numpy as np
import pytest

from pymdam.studies.published import untuned
from pymdam.studies.published.replication import Settings
from pymdam.studies.random_population import random_survey


def test_samples_are_unbiased_and_lose_what_the_population_says():
    kinds = set()
    for seed in range(8):
        survey = random_survey(rng := np.random.default_rng(seed))
        kinds.update(survey.kinds)
        samples = [survey.sample(rng) for _ in range(20)]
        totals = [(full.weight * full.y).sum() for full, _ in samples]
        assert abs(np.mean(totals) - survey.people.y.sum()) < 4 * np.std(totals) / 20**0.5
        lost = samples[0][1]
        assert 0.1 < lost.out.mean() < 0.6 and lost.y[lost.out == 1].isna().all()
        assert lost[survey.frame].notna().all(axis=None)
    assert len(kinds) == 10


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_random_population_is_scored(seed, monkeypatch):
    monkeypatch.setattr(untuned, "_BACKTESTED", 1)
    report = untuned.report(Settings(replicates=4, m=3, seed=seed, populations=1))
    rows = report.tables["Each estimand"]
    assert report.tables["Overview"].refused.item() == 0
    assert np.isfinite(rows.bias_in_sd).all() and rows.complete_coverage.mean() > 0.75
