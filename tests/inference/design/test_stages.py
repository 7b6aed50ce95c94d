"""Several stages of sampling, against R survey and the textbook formula."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import pymdam as md
from pymdam.cli import main
from pymdam.inference.design.schemes import scheme_of
from tests.inference.building import by_rule, in_households, pupils, with_unlisted_members
from tests.r_scripts.running import rscript

pytestmark = pytest.mark.filterwarnings("ignore::pymdam.PymdamWarning")

IDS, SIZES = ["school", "room", "pupil"], ["schools", "rooms", "pupils"]
SHARES = {"a": {"f": 0.52, "m": 0.48}}
TWO = md.Design("w", "region", IDS[:2], SIZES[:2])
THREE = md.Design("w", "region", IDS, SIZES)
LONE = "school != 1 | room == 0"
# Our design, R's ids and fpc, the rows that were sampled, and the rows in scope.
CASES = {
    "two": (TWO, IDS[:2], SIZES[:2]),
    "three": (THREE, IDS, SIZES),
    "no strata or weights": (
        md.Design(psu=["id", "room"], stratum_size=["all", "rooms"]),
        ["id", "room"],
        ["all", "rooms"],
    ),
    "rows last": (md.Design(None, "region", IDS[:2], SIZES), IDS, SIZES),
    "fractions": (md.Design(None, "region", IDS, ["f1", "f2", "f3"]), IDS, ["f1", "f2", "f3"]),
    "replacement": (replace(THREE, stratum_size="schools"), IDS[:2], ["schools", "unlimited"]),
    "scope": (THREE, IDS, SIZES, "y > 0", "x > 6 & (school != 2 | room != 1) & id != 3"),
    "certainty": (replace(THREE, lonely_psu="certainty"), IDS, SIZES, LONE),
    "adjust": (replace(THREE, lonely_psu="adjust"), IDS, SIZES, LONE),
}


def complete(design, data=None, **options):
    data = pupils() if data is None else data
    return by_rule(data, SHARES, design, m=2, variables=list("yxbga"), **options)


def within_rooms(data):
    return data.y - data.groupby(["id", "room"]).y.transform("mean")


def variance(imp):
    return imp.total("y").se.item() ** 2


@pytest.mark.r
@pytest.mark.parametrize("name", CASES)
def test_standard_errors_are_those_of_r_survey(name, tmp_path):
    design, ids, fpc, sampled, scope = (*CASES[name], "y > 0", "y > 0")[:5]
    data = pupils().query(sampled)
    data.to_csv(tmp_path / "pupils.csv", index=False)
    arguments = ["+".join(ids), "+".join(fpc), design.strata or "", design.weight or "", scope]
    rule = design.lonely_psu.replace("error", "fail")
    printed = rscript(Path(__file__).with_name("stages.R"), *arguments, rule, folder=tmp_path)
    version = rscript("-e", "cat(packageVersion('survey') < '4.4.1')", folder=tmp_path)
    if rule == "adjust" and version == "TRUE":
        design = replace(design, lonely_psu="adjust-zero")
    imp = complete(design, data, where=scope.replace("&", "and").replace("|", "or"))
    for calibrate, theirs in zip((False, True), np.loadtxt(printed.splitlines()), strict=True):
        each = {"calibrate": calibrate, "df": "design"}
        tables = [
            imp.mean("y", **each),
            imp.total("y", **each),
            imp.mean("y", by="g", **each),
            imp.ratio("y", "x", **each),
            imp.quantile("y", **each),
            imp.glm("y ~ x", **each),
            imp.glm("b ~ x", "logit", **each),
        ]
        ours = np.concatenate([one.se for one in tables])
        np.testing.assert_allclose(ours, theirs[:-1], rtol=1e-8)
    assert (
        scheme_of(imp.result.survey).df(np.zeros(len(imp.result.survey), int), 1)[0] == theirs[-1]
    )


def test_with_every_school_taken_the_schools_are_strata():
    data = pupils().query("room == 0").assign(taken=1.0)
    staged = complete(md.Design(psu="id", stratum_size=["taken", "pupils"]), data)
    by_school = data.groupby("id").agg(n=("y", "size"), size=("pupils", "first"), s2=("y", "var"))
    formula = by_school.eval("size ** 2 * (1 - n / size) * s2 / n").sum()
    assert variance(staged) == pytest.approx(formula, rel=1e-12)
    scheme, weights = scheme_of(staged.result.survey), staged.result.weights(0)
    assert scheme.total_variances(data.y.to_numpy(), weights) == pytest.approx([formula])
    np.testing.assert_allclose(scheme.fractions, 1 / weights)


def test_many_domains_agree_with_one_at_a_time():
    imp = complete(THREE, pupils().assign(cell=lambda data: np.arange(len(data)) % 120))
    table = imp.total("y", by="cell", calibrate=True)
    assert table.se[7] == pytest.approx(imp.total("y", where="cell == 7", calibrate=True).se[0])


def test_a_unit_taken_at_every_stage_is_certain():
    data = pupils().assign(f1=lambda data: data.f1.mask(data.region == 0, 1))
    data.loc[data.id == 0, ["f2", "f3"]] = 1.0
    survey = complete(md.Design(None, "region", IDS, ["f1", "f2", "f3"]), data).result.survey
    np.testing.assert_array_equal(survey.certain, data.id == 0)


@pytest.mark.parametrize(
    ("changes", "sampled", "scope", "rule"),
    [
        ({"f1": 1.0}, "y > 0", None, "error"),
        ({"f1": 0.97, "f2": 1.0, "f3": 1.0}, "y > 0", None, "error"),
        ({"f1": 1.0, "f2": 0.5, "f3": 0.1, "y": within_rooms}, "y > 0", None, "error"),
        ({"f1": 0.6}, "y > 0", "x > 6", "error"),
        ({"f1": 0.9}, "room == 0 or school > 1", None, "adjust-zero"),
        ({"f1": 0.9}, "room == 0 or school > 1", None, "certainty"),
    ],
)
def test_resamples_give_a_total_its_variance(changes, sampled, scope, rule):
    data = pupils().query(sampled).assign(w=10.0)
    # Each stage has a good share of the variance, so that a fault in any would show.
    data["y"] -= data.groupby("id").y.transform("mean") * 0.7 + data.y.mean() * 0.3
    design = md.Design("w", "region", IDS, ["f1", "f2", "f3"], lonely_psu=rule)
    imp = complete(design, data.assign(**changes), where=scope)
    scheme, rng = scheme_of(imp.result.survey), np.random.default_rng(1)
    scores = imp.result.values("y", 0) * imp.result.weights(0)
    drawn = (scheme.resample(rng) for _ in range(6000))
    errors = np.array([scores[one.rows] @ one.factors for one in drawn]) - scores.sum()
    # Four Monte Carlo standard errors, of the mean and of the mean square.
    assert abs(errors.mean()) < 4 * errors.std() / np.sqrt(6000)
    assert abs(np.mean(errors**2) - variance(imp)) < 4 * np.std(errors**2) / np.sqrt(6000)


def test_the_bootstrap_sees_the_second_stage():
    data = pupils().assign(taken=1.0)[["id", "room", "taken", "rooms", "w", "y", "x"]]
    design = md.Design("w", psu=["id", "room"], stratum_size=["taken", "rooms"])
    found = md.bootstrap(
        data, lambda imp: imp.mean("y"), design=design, items="native", replicates=200, seed=1
    )
    formula = md.impute(data, design=design, items="native", m=2, seed=1).mean("y").se
    # A standard error from 200 resamples has a relative error of 1 / sqrt(400).
    assert found.se == pytest.approx(formula, rel=4 * 0.05)


@pytest.mark.parametrize("ids", [IDS, IDS[:2]])
def test_added_nonrespondents_join_their_donors_rooms_as_pupils_of_their_own(ids):
    data = pupils()[[*IDS, *SIZES, "region", "w", "y", "a"]]
    design = md.Design("w", "region", ids, SIZES, nonrespondent_weights="adjusted")
    imp = md.impute(data, SHARES, design, response_rate=0.8, items="native", m=2, seed=1)
    for i in range(2):
        done, stages = imp.result.completed_data(i), imp.result.design(i).sample.stages
        donors = imp.result.completions[i].donors
        placing = ["region", *IDS[:2], *SIZES]
        np.testing.assert_array_equal(done[placing][len(data) :], data[placing].iloc[donors])
        rooms = done.groupby(["region", *IDS[:2]], sort=False).ngroup()
        np.testing.assert_array_equal(stages[1].psu, rooms)
        np.testing.assert_array_equal(stages[2].psu_counts, np.bincount(rooms))


def test_households_are_the_stage_that_psu_leaves_out():
    data = pupils().assign(home=lambda data: data.id * 10 + data.room)
    data["w"] = data.groupby("home").w.transform("first")
    expected = variance(complete(TWO, data))
    for psu in ("school", ["school", "home"]):
        imp = complete(replace(TWO, psu=psu, household="home"), data)
        assert variance(imp) == pytest.approx(expected, rel=1e-12)


def test_an_unplaced_household_is_one_unit_in_its_donors_cluster():
    data, margins = in_households()
    data.loc[data.home % 5 == 0, ["school", "homes"]] = np.nan
    design = md.Design("w", "region", "school", ["schools", "homes"], household="home")
    result = with_unlisted_members(data, margins, design, ["y", "a", "g", "rent"]).result
    for i in range(2):
        done, stage = result.completed_data(i), result.design(i).sample.within
        homes = done.groupby(["region", "school"]).home.transform("nunique")
        np.testing.assert_array_equal(stage.psu_counts[stage.strata][result.present(i)], homes)


def test_stages_are_saved_described_and_can_be_given_again(tmp_path):
    imp = complete(replace(THREE, psu=tuple(IDS[:2])))
    imp.save(tmp_path / "result.mdam")
    loaded = md.load(tmp_path / "result.mdam")
    design = loaded.result.survey.design
    assert variance(loaded) == variance(imp) == variance(complete(design))
    assert (design.psu, design.stratum_size) == ("school", "schools")
    assert set(design.columns) == {"w", "region", *IDS[:2], *SIZES}
    assert variance(complete(replace(design, stratum_size=None))) == variance(
        complete(md.Design("w", "region", "school"))
    )
    rooms = len(pupils().groupby(["id", "room"]))
    assert f"then of {rooms} clusters within" in scheme_of(loaded.result.survey).description


def test_flags_and_the_job_file_take_stages(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pupils().assign(**{"id, masked": lambda data: data.id}).to_csv("pupils.csv", index=False)
    Path("job.toml").write_text(
        'data = "pupils.csv"\nvariables = ["y", "x"]\nitems = "native"\nm = 2\n'
        '[design]\nweight = "w"\nstrata = "region"\npsu = ["school", "room"]\n'
        'stratum_size = ["schools", "rooms"]\n[output]\nresult = "job.mdam"\n'
    )
    main(["run", "job.toml"])
    usual = "impute pupils.csv --weight w --strata region --variables y,x --items native -m 2"
    main([*usual.split(), "--psu", "school,room", "--stratum-size", "schools,rooms"])
    main([*usual.split(), "--psu", "id, masked", "--out", "one.mdam"])
    for name in ("job.mdam", "pupils.mdam"):
        assert variance(md.load(name)) == pytest.approx(variance(complete(TWO)))
    assert md.load("one.mdam").result.survey.design.psu == "id, masked"


@pytest.mark.parametrize(
    ("design", "warns"),
    [
        (md.Design("w", "region", "school", "schools"), True),
        (md.Design(None, "region", "school", "schools"), True),
        (TWO, True),
        (THREE, False),
        (md.Design("w", "region", "school", "thousand"), False),
        (md.Design("w", "region", "school"), False),
        (md.Design("whole", "region", "school", "schools"), False),
        (md.Design("w", "region", "school", ["schools", "one"]), False),
        (md.Design(None, "region", stratum_size="schools", household="id"), False),
    ],
)
def test_a_stage_that_may_be_missing_warns(design, warns):
    data = pupils().assign(thousand=1000, one=1, whole=lambda data: 1 / data.f1)
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        md.impute(data, design=design, variables=["y", "x"], items="native", m=2, seed=1)
    assert any("further stage" in str(one.message) for one in said) == warns


@pytest.mark.parametrize(
    ("changes", "design", "words"),
    [
        ({"rooms": 2}, {}, "'rooms' is 2 in 'school' .*were sampled"),
        ({"rooms": lambda data: data.pupil + 9}, {}, "one positive number for each 'school'"),
        ({"room": lambda data: data.room.mask(data.index == 3)}, {}, "'room' is empty in 1 row"),
        ({}, {"psu": "school"}, "psu must name the clusters of the first 2"),
        ({}, {"psu": ["school", "school"]}, "a column twice"),
        ({}, {"psu": [["school"]]}, "one column for each stage"),
        ({}, {"household": "room"}, "must be the last stage"),
        ({}, {"weight": None, "stratum_size": SIZES[:2]}, "without a weight"),
        ({}, {"sampling": "poisson"}, "has no psu"),
        ({"room": lambda data: data.room * (data.id > 0), "pupils": 99}, {}, "1 cluster of 'sch"),
        ({"room": 0, "pupils": 99}, {"lonely_psu": "average"}, "for the first stage alone"),
    ],
)
def test_a_bad_stage_is_named(changes, design, words):
    with pytest.raises(md.DesignError, match=words):
        complete(replace(THREE, **design), pupils().assign(**changes)).mean("y")
