"""The chains' diagnostics, against known processes."""

import numpy as np
import pytest
from scipy import signal

from pymdam.models.rhat import chain_summary


@pytest.mark.parametrize("correlation", [0, 0.8])
def test_effective_size_of_an_autoregression(correlation):
    noise = np.random.default_rng(1).standard_normal((4, 2000, 30))
    draws = signal.lfilter([1], [1, -correlation], noise, axis=1)
    summary = chain_summary(draws, [str(k) for k in range(30)])
    expected = 8000 * (1 - correlation) / (1 + correlation)
    # Each estimate has an error of up to 10%, so their mean 2%; truncation adds about as much.
    assert summary["ess"].mean() == pytest.approx(expected, rel=0.08)
    assert summary["rhat"].max() < 1.02


def test_rhat_sees_a_shift_a_drift_and_a_wider_chain():
    draws = np.random.default_rng(1).standard_normal((4, 500, 4))
    draws[0, :, 0] += 1.5
    draws[:, :, 1] += np.linspace(0, 3, 500)
    draws[0, :, 2] *= 4
    draws[:, :, 3] = 1
    summary = chain_summary(draws, ["shift", "drift", "wider", "stuck"])
    assert (summary["rhat"][:3] > 1.1).all()
    assert summary.loc[3, ["rhat", "ess"]].isna().all()
