"""Starting from a mids that the user made."""

import numpy as np
import pandas as pd
import pytest

import pymdam as md

ANSWERS = ["sex", "age", "educ", "income", "voted"]


@pytest.fixture(scope="module")
def survey():
    return md.demo_survey(800)


@pytest.fixture(scope="module")
def run_mice(survey, tmp_path_factory):
    """Runs R code that makes a mids from `people`, or from its `respondents`."""
    from rpy2.robjects import r

    path = tmp_path_factory.mktemp("mids") / "people.csv"
    survey.data.drop(columns="id").to_csv(path, index=False)
    template = """function(path) {{
        people <- read.csv(path, na.strings = "", stringsAsFactors = TRUE)
        respondents <- people[people$unit == 0, names(people) != "unit"]
        run <- function(...) {{
            suppressWarnings(mice::mice(..., m = 3, maxit = 1, seed = 1, printFlag = FALSE))
        }}
        {}
    }}"""
    return lambda code: r(template.format(code))(str(path))


def assert_items_kept(imputation, mids, rows):
    from rpy2.robjects import r

    column = r("function(x, i, name) as.vector(mice::complete(x, i)[[name]])")
    for i, frame in enumerate(imputation):
        assert frame[ANSWERS].notna().all(axis=None)
        for name in ANSWERS:
            expected = np.array(column(mids, i + 1, name))[rows]
            assert frame[name].iloc[rows].tolist() == expected.tolist()


@pytest.mark.r
def test_items_are_kept_and_nonrespondents_follow_the_margins(survey, run_mice, tmp_path):
    from rpy2.robjects import r

    mids = run_mice("run(people)")
    arguments = {"margins": survey.margins, "design": survey.design, "nonrespondent": "unit"}
    live = md.from_mids(mids, **arguments, seed=1)
    assert (len(live), live.engine) == (3, "mice")
    assert_items_kept(live, mids, np.flatnonzero(survey.data.unit == 0))
    assert "nonrespondents replaced" in set(live.events.kind)
    # One imputation's share strays by about sqrt(0.25 / 800) = 0.018; three are averaged.
    turnout = live.mean("voted", calibrate=False).tidy().estimate[0]
    assert turnout == pytest.approx(survey.margins["voted"][1], abs=4 * 0.018 / np.sqrt(3))
    assert survey.data.voted.mean() > survey.margins["voted"][1] + 0.08

    for options in ({}, {"compress": "xz"}, {"ascii": True}):
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.rds"
        r["saveRDS"](mids, str(path), **options)
        pd.testing.assert_frame_equal(md.from_mids(path, **arguments, seed=1).long(), live.long())


@pytest.mark.r
@pytest.mark.parametrize("as_table", [False, True])
def test_nonrespondents_are_added_to_a_mids_of_respondents(survey, run_mice, as_table):
    absent = survey.data.loc[survey.data.unit == 1, ["region", "weight"]]
    mids = run_mice("respondents$voted <- factor(respondents$voted); run(respondents)")
    design = md.Design(
        "weight", "region", nonrespondent_weights="known" if as_table else "adjusted"
    )
    added = absent if as_table else absent.region.value_counts().to_dict()
    imputation = md.from_mids(mids, survey.margins, design, add_nonrespondents=added, seed=1)
    assert_items_kept(imputation, mids, np.arange(800 - len(absent)))
    completed = imputation.complete(0)[imputation.nonrespondent]
    assert sorted(completed.region) == sorted(absent.region)
    if as_table:
        assert completed.weight.tolist() == absent.weight.tolist()


@pytest.mark.r
def test_fractions_imputed_for_integers_are_kept(run_mice):
    mids = run_mice("run(respondents, method = ifelse(names(respondents) == 'age', 'norm', 'pmm'))")
    imputation = md.from_mids(mids, seed=1)
    assert_items_kept(imputation, mids, np.arange(len(imputation.complete(0))))
    assert (imputation.complete(0).age % 1 > 0).any()


@pytest.mark.r
def test_what_mice_left_empty_or_impossible_is_refused(run_mice):
    with pytest.raises(md.DataError, match="mice left 'twin' empty"):
        md.from_mids(run_mice("run(cbind(respondents, twin = respondents$age))"))
    with pytest.raises(md.DataError, match=r"mice imputed .* for 'voted'"):
        md.from_mids(run_mice("run(respondents[c('age', 'voted')], method = 'norm')"))


def test_skip_patterns_survive_a_round_trip(survey, tmp_path):
    data = survey.data.assign(hours=lambda d: (d.id % 40).where((d.voted == 1) & (d.id % 9 > 0)))
    rules = md.Items("native", only_if={"hours": "voted == 1"})
    arguments = {"margins": survey.margins, "design": survey.design, "nonrespondent": "unit"}
    first = md.impute(data, **arguments, items=rules, m=2, seed=1)
    first.write(tmp_path / "first.rds")
    second = md.from_mids(tmp_path / "first.rds", **arguments, method="adj", items=rules, seed=2)
    for before, after in zip(first, second, strict=True):
        assert after.hours.isna().equals(after.voted == 0)
        assert after.hours[data.unit == 0].equals(before.hours[data.unit == 0])
    with pytest.raises(md.DataError, match="declare a skip pattern"):
        md.from_mids(tmp_path / "first.rds", **arguments)


def test_other_objects_and_joint_models_are_refused(survey, tmp_path, monkeypatch):
    import rdata

    monkeypatch.setenv("PYMDAM_NO_R", "1")
    rdata.write_rds(tmp_path / "list.rds", [1.0, 2.0, 3.0, 4.0])
    (tmp_path / "text.rds").write_text("sex,age\n")
    with pytest.raises(md.FileError, match="does not hold a mids"):
        md.from_mids(tmp_path / "list.rds")
    with pytest.raises(md.FileError, match="cannot be read as a mids"):
        md.from_mids(tmp_path / "text.rds")
    with pytest.raises(md.DataError, match="use impute"):
        md.from_mids(survey.data)
    with pytest.raises(md.OptionError, match="imputes items itself"):
        md.from_mids(tmp_path / "list.rds", method="hybrid")
