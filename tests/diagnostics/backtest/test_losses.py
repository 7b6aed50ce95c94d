"""The respondents are deleted as the survey lost them, under any design and rules."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import pymdam as md
from pymdam.diagnostics.backtest.rounds import Rehearsal

pytestmark = pytest.mark.filterwarnings("ignore::pymdam.PymdamWarning")


def survey(size=1200, seed=1):
    """Ten strata of four PSUs, with households of three in them."""
    rng, row = np.random.default_rng(seed), np.arange(size)
    data = pd.DataFrame({"home": row // 3, "psu": row * 40 // size, "h": row * 10 // size})
    data = data.assign(w=rng.uniform(5, 15, size), psus=8, z=rng.normal(size=size))
    x, work = rng.random(size) < 0.5, rng.integers(2, size=size)
    data["x"] = pd.Categorical(np.where(x, "yes", "no"))
    data["age"], data["work"] = rng.integers(18, 90, size), work
    data["hours"] = np.where(work, rng.normal(35, 8, size).round(), np.nan)
    data["rent"] = rng.lognormal(6, 0.4, size)[data.home].round()
    data["rare"] = np.where(row == 5, "once", rng.choice(["a", "b"], size))
    data["out"] = (rng.random(size) < expit(-0.6 - x)) & (row != 5)
    for name in ("x", "age", "work", "hours", "rent", "rare"):
        gaps = (rng.random(size) < 0.15)[data.home if name == "rent" else row] & (row != 5)
        data[name] = data[name].mask(data.out | gaps)
    return data.assign(hours=data.hours.mask(data.work.isna()))


def respondents(data):
    return data[~data.out].drop(columns="z")


def with_replicates(data):
    halves = (
        np.random.default_rng(1).integers(2, size=(12, 10))[:, data.h] == data.psu.to_numpy() % 2
    )
    return data.assign(**{f"r{k}": data.w * (0.5 + half) for k, half in enumerate(halves)})


def unweighed(data):
    return data.assign(w=data.w.mask(data.out))


STAGES, X = md.Design("w", "h", "psu"), {"x": {"yes": 0.5, "no": 0.5}}
RULES = {"only_if": {"hours": "work == 1"}, "within": {"rent": "home"}, "bounds": {"age": (18, 90)}}
SHORT = {"iterations": 60, "burn_in": 30}
JOBS = {
    "strata and fpc": (None, {"design": md.Design("w", "h", "psu", "psus"), "frame": "z"}),
    "no weights": (None, {"design": md.Design(strata="h", population=1e5)}),
    "poisson": (None, {"design": md.Design("w", sampling="poisson")}),
    "adjusted": (unweighed, {"design": md.Design("w", "h", nonrespondent_weights="adjusted")}),
    "remainder": (
        unweighed,
        {"design": md.Design("w", population=12_000, nonrespondent_weights="remainder")},
    ),
    "respondents only": (respondents, {"response_rate": 0.6}),
    "a low rate": (respondents, {"response_rate": 0.15}),
    "by stratum": (respondents, {"response_rate": dict.fromkeys(range(10), 0.7)}),
    "replicates": (
        lambda data: respondents(with_replicates(data)),
        {
            "design": md.Design("w", replicates=md.Replicates("r[0-9]+", "fay", rho=0.5)),
            "response_rate": 0.7,
        },
    ),
    "bands, a mean and an se": (
        None,
        {
            "margins": [
                md.Margin("age", {"18-49": 0.45, "50+": 0.55}, se=0.01),
                md.Margin("hours", mean=35),
                md.Margin("x", dict.fromkeys(range(10), X["x"]), by="h"),
            ],
            "compute": {"old": "age > 64"},
        },
    ),
    "skip codes": (
        lambda data: data.assign(hours=data.hours.mask(data.work == 0, -1)),
        {"not_applicable": {"hours": [-1]}, "items": "native"},
    ),
    **{name: (None, {"method": name}) for name in ("adj", "sys", "intercept", "hotdeck")},
    "hybrid": (None, {"method": md.Hybrid(**SHORT), "variables": ["x", "work"], "items": "native"}),
}


def impute(data, **options):
    defaults = {"margins": X, "design": STAGES, "items": md.Items("native", iterations=2, **RULES)}
    defaults["variables"] = ["x", "age", "work", "hours", "rent", "rare"]
    return md.impute(data, **defaults | options, nonrespondent="out", m=4, seed=1)


@pytest.mark.parametrize("name", JOBS)
def test_any_job_is_rehearsed_with_its_own_kind_of_design(name):
    prepare, options = JOBS[name]
    imp = impute(prepare(survey()) if prepare else survey(), **options)
    real, one = imp.result.survey, next(Rehearsal(imp.result).rounds(True, np.inf))
    own = one.imputed.survey
    assert (own.sample.rule.name, own.inherited) == (real.sample.rule.name, real.inherited)
    assert own.sample.weights.sum() == pytest.approx(real.sample.weights.sum())
    assert own.nonrespondent.mean() == pytest.approx(min(real.nonrespondent.mean(), 0.6), abs=0.06)
    completed, truth = one.imputed.completed_data(0), one.truth.result.completed_data(0)
    pd.testing.assert_frame_equal(
        truth[["x", "work"]], imp.complete(1)[~imp.nonrespondent][["x", "work"]]
    )
    kept = ~np.isnan(own.encoded("x"))
    assert completed.x.notna().all() and completed.x[kept].equals(truth.x[kept])
    table = imp.backtest([imp.total("work"), imp.mean("work", by="x")])
    assert table.attrs["limits"] == [] and (table.rounds >= 8).all()
    assert (table.bias_in_se.abs() < 4 * table.bias_error).all()


def test_items_go_at_their_real_rates_and_together_where_they_did():
    imp = impute(survey(6000))
    one = next(Rehearsal(imp.result).rounds(False, np.inf))
    real = imp.result.original()[~imp.nonrespondent]
    own = pd.DataFrame({n: one.imputed.survey.encoded(n) for n in ("age", "work", "hours", "rent")})
    # A difference of two rates near 0.15, on 4,400 rows or 1,900 homes, has an sd of up to 0.012.
    np.testing.assert_allclose(own.isna().mean(), real[own.columns].isna().mean(), atol=0.035)
    assert own.hours[own.work.isna()].isna().mean() > 0.97
    assert own.rent.isna().groupby(real.home.to_numpy()).nunique().max() == 1


def test_the_response_model_recovers_the_real_odds():
    rng, size = np.random.default_rng(2), 40_000
    data = pd.DataFrame({"x": rng.integers(2, size=size), "z": rng.integers(2, size=size)})
    data["out"] = rng.random(size) < expit(-0.8 - data.x + 0.7 * data.z)
    data["x"] = data.x.mask(data.out)
    margins = {"x": {0: 0.5, 1: 0.5}}
    imp = md.impute(data, margins, nonrespondent="out", frame="z", method="hotdeck", m=2, seed=1)
    own = next(Rehearsal(imp.result).rounds(True, np.inf)).imputed.survey
    rates = data[~data.out].assign(out=own.nonrespondent).groupby(["x", "z"]).out.mean().unstack()
    logits = np.log(rates / (1 - rates)).to_numpy()
    # The margin's sampling error gives the first an sd of 0.06.
    assert np.diff(logits, axis=0).mean() == pytest.approx(-1, abs=0.18)
    assert np.diff(logits, axis=1).mean() == pytest.approx(0.7, abs=0.12)
