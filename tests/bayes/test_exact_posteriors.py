"""Each sampler against a posterior found by listing every completion, with grids for the rest.

Tolerances are four Monte Carlo standard errors, from the chains' effective sizes.
"""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import log_expit, log_ndtr, logsumexp, softmax

import pymdam as md

pytestmark = pytest.mark.filterwarnings("ignore::pymdam.errors.PymdamWarning")

NA, PRIOR_SD, M = np.nan, 1.5, 400
AXIS = np.linspace(-7, 7, 71)
TINY = pd.DataFrame(
    {
        "x": [0, 0, 0, 0, 1, 1, 1, 1, 1, 0, NA, NA, NA, NA, 1, NA, NA],
        "y": [0, 0, 0, 1, 1, 1, 1, 1, 0, 0, 1, 1, 0, 1, NA, NA, NA],
        "w": [1, 2, 1, 3, 1, 2, 1, 1, 2, 1, 4, 1, 2, 3, 1, 2, 2.0],
        "unit": [0] * 15 + [1, 1],
    }
)
RESPONDENTS = TINY[:15]


def on_grid(outcome, predictors, link=log_expit, counts=1.0):
    """A binary regression's log evidence and posterior means."""
    design = np.column_stack([np.ones(len(outcome)), *predictors])
    rows = np.column_stack([outcome, design])
    distinct, index = np.unique(rows, axis=0, return_inverse=True)
    counts = np.bincount(index.ravel(), np.broadcast_to(counts, len(rows)))
    axis = AXIS if design.shape[1] < 3 else AXIS[::2]
    grid = np.stack(np.meshgrid(*[axis] * design.shape[1]), axis=-1).reshape(-1, design.shape[1])
    logs = link((2 * distinct[:, 0] - 1) * (grid @ distinct[:, 1:].T)) @ counts
    logs -= 0.5 * (grid**2).sum(axis=1) / PRIOR_SD**2
    return logsumexp(logs), softmax(logs) @ grid


def exact(data, fits, extra=lambda frame: 0.0):
    """The posterior means of the parameters, and of each missing value."""
    empty = data[["x", "y"]].isna().to_numpy()
    fillings = np.array(list(itertools.product((0.0, 1.0), repeat=empty.sum())))
    logs, means = [], []
    for filling in fillings:
        values = data[["x", "y"]].to_numpy(copy=True)
        values[empty] = filling
        evidences, parameters = zip(*fits(*values.T), strict=True)
        logs.append(sum(evidences) + extra(values))
        means.append(np.concatenate(parameters))
    return softmax(logs) @ means, softmax(logs) @ fillings


def assert_matches(result, data, parameters, missing):
    chains = result.chains
    errors = (chains["mean"] - parameters) / (chains["sd"] / np.sqrt(chains["ess"]))
    assert errors.abs().max() < 4
    assert chains["ess"].min() > M
    empty = data[["x", "y"]].isna().to_numpy()
    imputed = np.mean([frame[["x", "y"]].to_numpy()[empty] for frame in result], axis=0)
    assert np.all(np.abs(imputed - missing) < 4 * np.sqrt(missing * (1 - missing) / M))


def test_hybrid():
    skipped = RESPONDENTS.isna()

    def fits(x, y):
        return on_grid(x, []), on_grid(y, [x]), on_grid(skipped.x, [y]), on_grid(skipped.y, [x])

    method = md.Hybrid(
        {"x": "1", "y": "x"}, items={"x": "y", "y": "x"}, prior_sd=PRIOR_SD, iterations=2500,
        burn_in=200, chains=1,
    )  # fmt: skip
    result = md.impute(RESPONDENTS, variables=["x", "y"], method=method, m=M, seed=1)
    assert_matches(result, RESPONDENTS, *exact(RESPONDENTS, fits))


@pytest.mark.parametrize(("link", "blocks"), [("probit", 1), ("logit", 3)])
def test_constrained(link, blocks):
    skipped, weights = RESPONDENTS.isna(), RESPONDENTS["w"].to_numpy()
    cdf = {"probit": log_ndtr, "logit": log_expit}[link]

    def fits(x, y):
        models = (x, []), (y, [x]), (skipped.x, [x]), (skipped.y, [x])
        return [on_grid(*model, cdf) for model in models]

    method = md.Constrained(
        {"x": "1", "y": "x"}, items={"x": "x", "y": "x"}, link=link, blocks=blocks,
        prior_sd=PRIOR_SD, iterations=6000, burn_in=200, chains=1,
    )  # fmt: skip
    margin = md.Margin("x", {0: 15, 1: 11}, sd={1: 2})
    design = md.Design(weight="w")
    result = md.impute(
        RESPONDENTS, margin, design, variables=["x", "y"], method=method, m=M, seed=1
    )
    truth = exact(
        RESPONDENTS, fits, lambda values: stats.norm.logpdf(weights @ values[:, 0], 11, 2)
    )
    assert_matches(result, RESPONDENTS, *truth)
    assert result.acceptance["blocks"].max() == blocks


def test_selection():
    data = TINY.drop(index=[12, 13])
    answered, skipped = data["unit"].to_numpy() == 0, data.isna()[data["unit"] == 0]

    def fits(x, y):
        # The margin is 3n synthetic records of x alone.
        counts = [*np.ones(len(x)), 3 * len(x) * 0.7, 3 * len(x) * 0.3]
        return (
            on_grid([*x, 0, 1], [], counts=counts),
            on_grid(y, [x]),
            on_grid(data["unit"], [x]),
            on_grid(skipped.x, [y[answered]]),
            on_grid(skipped.y, []),
        )

    method = md.Selection(
        {"x": "1", "y": "x"}, unit="x", items={"x": "y", "y": "1"}, prior_sd=PRIOR_SD,
        iterations=1500, burn_in=200, chains=1,
    )  # fmt: skip
    arguments = {"nonrespondent": "unit", "variables": ["x", "y"], "method": method}
    result = md.impute(data, {"x": {0: 0.7, 1: 0.3}}, **arguments, m=M, seed=1)
    assert_matches(result, data, *exact(data, fits))


def test_hybrid_s_normal_model():
    y = np.array([2.3, 0.4, 1.9, 3.8, 2.2, 1.1, 2.9, 5.0])
    mean, log_sd = np.meshgrid(np.linspace(-4, 9, 300), np.linspace(-2, 3, 300))
    logs = stats.norm.logpdf(y[:, None, None], mean, np.exp(log_sd)).sum(axis=0)
    logs += stats.norm.logpdf(mean, y.mean(), 5 * y.std())
    logs += stats.norm.logpdf(log_sd, np.log(y.std()), 2.5)
    truth = [np.sum(softmax(logs) * mean), np.sum(softmax(logs) * np.exp(log_sd))]
    method = md.Hybrid(iterations=5000, burn_in=200, chains=1)
    chains = md.impute(pd.DataFrame({"y": y}), method=method, m=1, seed=1).chains
    assert np.all(np.abs(chains["mean"] - truth) < 4 * chains["sd"] / np.sqrt(chains["ess"]))


def test_the_metropolis_step_leaves_out_the_proposal_s_density():
    """With z = y + noise, all standard, y given z has slope 1/2 and variance 1/2.

    Equation (4.14) as printed would count the density of y twice, and give 1/3 for both.
    """
    rng = np.random.default_rng(1)
    y = rng.standard_normal(3000)
    data = pd.DataFrame({"y": np.where(np.arange(3000) < 1000, NA, y), "z": rng.normal(y)})
    method = md.Hybrid({"y": "1", "z": "y"}, items={"y": "1"}, iterations=300, chains=1)
    imputed = md.impute(data, method=method, m=10, seed=1).long().query("`.id` <= 1000")
    slope, intercept = np.polyfit(imputed["z"], imputed["y"], 1)
    # The 2,000 complete rows leave standard errors of 0.011 and 0.016.
    assert slope == pytest.approx(0.5, abs=4 * 0.012)
    assert np.var(imputed["y"] - intercept - slope * imputed["z"]) == pytest.approx(0.5, abs=0.07)
