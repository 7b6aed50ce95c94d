"""What `init` takes for the design."""

import tomllib

import numpy as np
import pandas as pd
import pytest

import pymdam as md
from pymdam.job.template import job_template

RNG = np.random.default_rng(1)
WEIGHTS = RNG.uniform(50, 900, 400)
FACTORS = {
    "brr": RNG.choice([0, 2], (16, 400)),
    "fay": RNG.choice([0.3, 1.7], (16, 400)),
    "successive-difference": RNG.choice([0.29, 1, 1, 1.71], (80, 400)),
    "jk1": (np.arange(400) % 20 != np.arange(20)[:, None]) * 20 / 19,
    "bootstrap": RNG.poisson(1, (100, 400)),
}


def job_for(data):
    return tomllib.loads(job_template(data, "survey.csv", {}))


@pytest.mark.parametrize("kind", FACTORS)
def test_replicates_show_the_weight_and_their_type(kind):
    replicates = {f"k{k + 1}": WEIGHTS * factors for k, factors in enumerate(FACTORS[kind])}
    scales = {f"q{k}": RNG.integers(1, 6, 400) for k in range(9)}
    job = job_for(pd.DataFrame({"bill": WEIGHTS / 3, **scales, "factor": WEIGHTS, **replicates}))
    assert job["variables"] == ["bill", *scales]
    rho = {"rho": 0.3} if kind == "fay" else {}
    replicates = {"columns": "k[0-9]+", "type": kind, **rho}
    assert job["design"] == {"weight": "factor", "replicates": replicates}


def test_values_alone_can_show_a_weight_strata_and_clusters():
    area = np.arange(400) % 4
    data = pd.DataFrame({"f": (area + 1) / 2.5, "area": area, "spot": np.arange(400) % 20})
    text = job_template(data.assign(y=RNG.normal(size=400)), "survey.csv", {})
    assert tomllib.loads(text)["variables"] == ["y"]
    assert 'weight = "f"' in text and "perhaps area" in text and "perhaps spot" in text


def test_body_weight_is_a_question_and_no_weight_is_a_warning():
    data = pd.DataFrame({"weight_kg": RNG.normal(70, 9, 400), "y": RNG.normal(size=400)})
    with pytest.warns(md.DataWarning, match="unweighted"):
        assert job_for(data)["variables"] == ["weight_kg", "y"]


@pytest.mark.filterwarnings("ignore::pymdam.DataWarning")
@pytest.mark.parametrize(
    ("name", "design"),
    [
        ("GSS2018.dta", {"weight": "wtssall", "strata": "vstrat", "psu": "vpsu"}),
        ("P_DEMO.xpt", {"weight": "WTINTPRP", "strata": "SDMVSTRA", "psu": "SDMVPSU"}),
        (
            "recs_2015.rda",
            {
                "weight": "NWEIGHT",
                "replicates": {"columns": "BRRWT[0-9]+", "type": "fay", "rho": 0.5},
            },
        ),
    ],
)
def test_real_surveys(data_file, name, design):
    assert job_for(md.read(data_file(name)))["design"] == design
