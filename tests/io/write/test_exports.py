import datetime
import subprocess
import tracemalloc

import numpy as np
import openpyxl
import pandas as pd
import pytest

import pymdam as md
from pymdam.survey.result import Result

pytestmark = pytest.mark.filterwarnings("ignore::pymdam.PymdamWarning")

SUFFIXES = ["csv", "tsv", "csv.gz", "parquet", "xlsx", "sav", "dta", "rds"]
LABELS = {"value_labels": {"voted": {0: "Nö", 1: "Yes"}}, "variable_labels": {"age": "Âge"}}
SIZE = 200


def impute(data, m=3, **options):
    survey = md.demo_survey(SIZE)
    arguments = {"design": survey.design, "variables": ["sex", "age", "educ", "voted"], **options}
    return md.impute(
        data, survey.margins, nonrespondent="unit", items="native", m=m, seed=1, **arguments
    )


@pytest.fixture
def data():
    frame = md.demo_survey(SIZE).data
    frame.attrs = LABELS
    return frame


@pytest.fixture
def imputed(data):
    return impute(data)


def as_words(frame, name):
    labels = frame.attrs["value_labels"].get(name)
    return (frame[name].map(labels) if labels else frame[name]).astype(object).fillna("").tolist()


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_stack_reads_back_as_the_long_data(imputed, tmp_path, suffix):
    (path,) = imputed.write(tmp_path / f"c.{suffix}", include_original=True, flags=True)
    back, long = md.read(path), imputed.long(True, calibrated=True)
    np.testing.assert_array_equal(back.iloc[:, :2], long[[".imp", ".id"]])
    numbers = ["id", "weight", "age", "income", "voted", "calibrated_weight"]
    np.testing.assert_allclose(back[numbers], long[numbers], rtol=1e-15)
    for name in ("region", "sex", "educ"):
        assert as_words(back, name) == as_words(long, name)
    gaps = imputed.result.original().age.isna().tolist()
    assert back.age_imputed.tolist() == [0] * SIZE + gaps * 3
    if "sv" not in suffix:
        assert back.attrs["value_labels"]["voted"] == LABELS["value_labels"]["voted"]
        assert back.attrs["variable_labels"]["age"] == "Âge"
    assert [one.name for one in tmp_path.iterdir()] == [path.name]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_one_file_each(imputed, tmp_path, suffix):
    paths = imputed.write(tmp_path / f"c.{suffix}", separate=True, calibrated=False)
    assert [path.name for path in paths] == [f"c_{n}.{suffix}" for n in (1, 2, 3)]
    back = md.read(paths[2])
    assert list(back) == list(imputed.complete(2))
    assert back.age.tolist() == imputed.complete(2).age.tolist()


@pytest.mark.r
def test_haven_reads_what_is_written(data, tmp_path):
    data["note"] = ["long " * 600, "é"] * (SIZE // 2)
    imputed = impute(data)
    for suffix in ("sav", "dta"):
        imputed.write(tmp_path / f"c.{suffix}")
    code = """for (d in list(haven::read_sav("c.sav"), haven::read_dta("c.dta"))) {
      last <- d[d[[1]] == 3, ]
      cat(names(d)[1], nrow(d), sum(is.na(d$age)), sum(last$age), sum(nchar(last$note, "bytes")),
        levels(haven::as_factor(d$educ)), sum(haven::as_factor(last$voted) == "Yes"), "\\n")
    }"""
    lines = subprocess.check_output(["Rscript", "-e", code], cwd=tmp_path, text=True).splitlines()
    last = imputed.complete(2)
    for line, key, padding in zip(lines, ("Imputation_", "imp"), (0, 1), strict=True):
        notes = (2999 + padding + 2) * SIZE // 2  # SPSS cannot end a text with a space
        expected = [key, 4 * SIZE, data.age.isna().sum(), int(last.age.sum()), notes]
        expected += ["school", "college", "degree", int(last.voted.sum())]
        assert line.split() == list(map(str, expected))


def test_stata_file_suits_mi_import(imputed, tmp_path):
    imputed.write(tmp_path / "c.dta")
    back = pd.read_stata(tmp_path / "c.dta", convert_categoricals=False)
    assert back.groupby("imp").size().to_dict() == dict.fromkeys(range(4), SIZE)
    assert not back.duplicated(["imp", "id_"]).any()
    assert {back[name].dtype.kind for name in ("sex", "age", "educ", "voted")} == {"f"}


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_awkward_columns_are_written(data, tmp_path, suffix):
    half = SIZE // 2
    awkward = {
        "two words": [1, "a"] * half,
        "two_words": [True, None] * half,
        7: [2**60 + 1, 5] * half,
        "with": pd.date_range("2024-01-01", periods=SIZE, tz="UTC"),
        "day": [datetime.date(2024, 1, 31), None] * half,
        "x" * 70: pd.array([1, None] * half, "Int8"),
        "band": pd.cut(np.arange(SIZE), 2),
        "nothing": [None] * SIZE,
    }
    for name, values in awkward.items():
        data[name] = values
    data.index = pd.Index([f"r{n}" for n in range(SIZE)], name="case")
    (path,) = impute(data).write(tmp_path / f"c.{suffix}", flags=True)
    back = md.read(path).tail(SIZE)
    assert back["case"].tolist() == data.index.tolist()
    mixed, truths, large, _, day = (back.iloc[:2, 12 + at].tolist() for at in range(5))
    assert (mixed, truths[0], str(large[0])) == (["1", "a"], 1, str(2**60 + 1))
    assert (str(day[0])[:10], pd.isna(day[1])) == ("2024-01-31", True)


def test_illegal_names_are_changed_and_kept_as_labels(data, tmp_path):
    imputed = impute(data.rename(columns={"income": "net pay"}))
    with pytest.warns(md.DataWarning, match="net pay -> net_pay"):
        imputed.write(tmp_path / "c.dta")
    assert md.read(tmp_path / "c.dta").attrs["variable_labels"]["net_pay"] == "net pay"


def test_text_stays_text_in_spreadsheets(data, tmp_path):
    texts = ["=1+1", "#N/A", "@x", "-1", "a\x01_x0041_"]
    data["=name"] = texts * (SIZE // 5)
    data.attrs = {"variable_labels": {"age": "=A1"}}
    imputed = impute(data)
    imputed.write(tmp_path / "c.xlsx")
    book = openpyxl.load_workbook(tmp_path / "c.xlsx")
    assert {cell.data_type for sheet in book for row in sheet for cell in row} == {"s", "n"}
    assert md.read(tmp_path / "c.xlsx")["=name"][4] == texts[4]
    with pytest.warns(md.DataWarning, match="for a formula"):
        imputed.write(tmp_path / "c.csv")
    assert pd.read_csv(tmp_path / "c.csv", na_filter=False)["=name"][:5].tolist() == texts
    imputed.write(tmp_path / "c.csv", escape_formulas=True)
    escaped = pd.read_csv(tmp_path / "c.csv", na_filter=False)["'=name"]
    assert escaped[:4].tolist() == ["'=1+1", "#N/A", "'@x", "-1"]


def test_labels_in_place_of_codes(imputed, tmp_path):
    imputed.write(tmp_path / "c.csv", use_labels=True)
    expected = imputed.long().voted.map(LABELS["value_labels"]["voted"])
    assert pd.read_csv(tmp_path / "c.csv").voted.tolist() == expected.tolist()


def test_weights_without_a_column_are_exported(data, tmp_path):
    imputed = impute(data.drop(columns="weight"), design=md.Design(population=8000))
    imputed.write(tmp_path / "c.csv")
    assert set(pd.read_csv(tmp_path / "c.csv").weight) == {8000 / SIZE}


@pytest.mark.parametrize("suffix", ["csv", "parquet", "xlsx", "sav", "dta"])
@pytest.mark.parametrize("separate", [False, True])
def test_interruption_leaves_no_file(imputed, tmp_path, monkeypatch, suffix, separate):
    completed = Result.completed_data

    def interrupted(result, i, spare):
        if i == 1:
            raise KeyboardInterrupt
        return completed(result, i, spare)

    monkeypatch.setattr(Result, "completed_data", interrupted)
    with pytest.raises(KeyboardInterrupt):
        imputed.write(tmp_path / f"c.{suffix}", separate=separate)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("suffix", ["csv", "parquet", "sav", "dta"])
def test_memory_does_not_grow_with_the_imputations(data, tmp_path, suffix):
    data["note"] = "x" * 2000

    def peak(imputed):
        tracemalloc.start()
        imputed.write(tmp_path / f"c.{suffix}", calibrated=False)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    few, many = impute(data, m=3), impute(data, m=12)
    peak(few)
    assert peak(many) < 2 * peak(few)  # four times, if every data set were held


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("c.xls", {}, r"Did you mean '\.xlsx'"),
        ("c.dta.gz", {}, "its extension must be"),
        ("c.csv", {"flag": True}, "Did you mean 'flags'"),
        ("c.csv", {"flags": "no"}, "true or false"),
        ("c.rds", {"mids": True, "flags": True}, "layout of its own"),
    ],
)
def test_bad_requests(imputed, tmp_path, name, options, message):
    with pytest.raises(md.PymdamError, match=message):
        imputed.write(tmp_path / name, **options)
