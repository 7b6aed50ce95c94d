"""The R package: it installs and checks, and gives pymdam's own numbers."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import pymdam as md
from tests.inference.building import in_households, pupils, with_unlisted_members
from tests.r_scripts.running import HERE, PACKAGE, need, rscript, run

pytestmark = [pytest.mark.r, pytest.mark.filterwarnings("ignore::pymdam.PymdamWarning")]

MARGINS = {"voted": {0: 0.45, 1: 0.55}, "sex": {"female": 0.51, "male": 0.49}}


def people():
    data = md.demo_survey(600).data
    data["weight"] = 100 * (1 + data.id % 5 / 2)
    data["psu"], data["psus"] = data.id % 6, 40
    data["alone"] = data.region.astype(str).mask(data.id % 60 == 0, "island")
    data["half"], data["halves"], data["members"] = data.id // 6 % 2, 3, 80
    data["band"] = data.id % 3
    data["certain"] = np.where(data.band == 0, 1.0, 10.0 * data.band)
    signs = np.random.default_rng(1).choice([0.5, 1.5], (6, 8))
    return data.assign(**{f"rep{k}": data.weight * signs[data.psu, k] for k in range(8)})


def jobs():
    data, clustered = people(), md.Design("weight", "region", "psu")
    public = {"data": data[data.unit == 0], "nonrespondent": None, "response_rate": 0.6}
    fay = md.Design("weight", replicates=md.Replicates("rep[0-9]", "fay", rho=0.5))
    staged = md.Design("weight", "region", ["psu", "half"], ["psus", "halves", "members"])
    return {
        "stratified": {"design": md.Design("weight", "region", population=130_000)},
        "unweighted": {"design": None},
        "clustered": {"design": replace(clustered, stratum_size="psus")},
        "stages": {"design": staged, "where": "id % 7 > 0"},
        "public_stages": {"design": staged, **public},
        "in_scope": {"design": clustered, "where": "psu != 2 or band == 7"},
        "lonely": {"design": md.Design("weight", "alone", "psu", lonely_psu="certainty")},
        "poisson": {"design": md.Design("weight", sampling="poisson")},
        "replicates": {"design": fay},
        "public_clusters": {"design": clustered, **public},
        "public_replicates": {"design": fay, **public},
        "bounded": {"design": replace(clustered, calibration_bounds=(0.6, 1.5))},
        "certainty": {"design": md.Design("certain", "band")},
        "amount": {"design": clustered, "margins": [md.Margin("age", mean=48)]},
        "uncalibrated": {"design": clustered, "method": "adj"},
    }


def numbers(imputation):
    tables = [
        imputation.mean("income"),
        imputation.total("income"),
        imputation.mean("voted", by="educ"),
        imputation.glm("income ~ age"),
    ]
    return pd.concat(one.tidy() for one in tables)[["estimate", "se"]].to_numpy()


@pytest.fixture(scope="module")
def library(tmp_path_factory, unavailable):
    """The variables with which R finds the package, once it has passed R CMD check."""
    need(["reticulate", "testthat"], unavailable)
    folder = tmp_path_factory.mktemp("check")
    run("R", "CMD", "build", PACKAGE, folder=folder)
    offline = {"_R_CHECK_PACKAGE_DEPENDS_CYCLES_": "false", "_R_CHECK_SYSTEM_CLOCK_": "false"}
    (profile := folder / "profile.R").write_text("options(repos = character())\n")
    offline["R_PROFILE_USER"] = str(profile)
    report = run(
        "R", "CMD", "check", "--no-manual", *folder.glob("*.tar.gz"), folder=folder, **offline
    )
    return {"R_LIBS": str(folder / "pymdam.Rcheck")}, report


def test_the_package_passes_r_cmd_check_and_its_examples_reach_python(library):
    variables, report = library
    assert "Status: OK" in report, report
    with open(f"{variables['R_LIBS']}/pymdam-Ex.Rout", encoding="utf-8") as examples:  # noqa: PTH123
        assert "Multiple imputation results" in examples.read()


def test_the_two_packages_have_one_version():
    assert re.search("Version: (.*)", (PACKAGE / "DESCRIPTION").read_text())[1] == md.__version__


@pytest.fixture(scope="module")
def without_python(library, tmp_path_factory):
    folder, expected = tmp_path_factory.mktemp("designs"), {}
    usual = {"data": people(), "margins": MARGINS, "nonrespondent": "unit", "items": "native"}
    variables = ["sex", "age", "educ", "income", "voted"]
    for name, job in jobs().items():
        imputation = md.impute(**usual | job, variables=variables, m=2, seed=1)
        imputation.write(folder / f"{name}.rds")
        expected[name] = numbers(imputation)
    rscript(HERE / "pooled.R", folder=folder, **library[0], RETICULATE_PYTHON="absent")
    return folder, expected


@pytest.mark.parametrize("name", jobs())
def test_as_svydesign_gives_pymdams_numbers_without_python(without_python, name):
    folder, expected = without_python
    np.testing.assert_allclose(np.loadtxt(folder / f"{name}.rds.txt"), expected[name], rtol=1e-6)


def test_r_designs_formulas_and_conditions(library, tmp_path):
    people().to_csv(tmp_path / "people.csv", index=False)
    rscript(HERE / "test-package.R", folder=tmp_path, **library[0])


def test_stages_and_households(library, tmp_path):
    (data, margins), variables = in_households(), ["y", "a", "g", "rent"]
    pupils().to_csv(tmp_path / "pupils.csv", index=False)
    data.to_csv(tmp_path / "homes.csv", index=False)
    design = md.Design("w", "region", "school", ["schools", "homes"], household="home")
    imputation = with_unlisted_members(data, margins, design, variables)
    imputation.write(tmp_path / "unlisted.rds")
    imputation.save(tmp_path / "unlisted.mdam")
    rscript(HERE / "test-stages.R", folder=tmp_path, **library[0])


def test_a_driver_for_the_authors_scripts_runs(library, tmp_path):
    rscript(HERE / "test-driver.R", folder=tmp_path, **library[0])


def test_the_source_route_needs_no_python_until_it_is_used(tmp_path):
    code = "source(commandArgs(TRUE)); cat(is.function(as_svydesign), reticulate::py_available())"
    assert rscript("-e", code, PACKAGE.parent / "mdam.R", folder=tmp_path) == "TRUE FALSE"
