import dataclasses
import datetime
import decimal
import json
import uuid
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pymdam as md
from pymdam.io.saved.schema import RECORDS
from pymdam.io.saved.values import from_json, to_json
from pymdam.stages import METHODS
from tests.io.fixtures import make_2abd715

pytestmark = pytest.mark.filterwarnings("ignore::pymdam.PymdamWarning")

FIXTURES = Path(__file__).parents[1] / "fixtures"
ROWS = 24
DAYS = pd.date_range("2024-03-25", periods=ROWS)
MIXED = [1, "1", 1.5, None, np.nan, pd.NA, pd.NaT, True, b"x", (1, "a"), [1, {2: None}], 2**70]
MIXED += [decimal.Decimal("1.10"), datetime.date(2020, 1, 2), datetime.time(3, 4), np.float32(0.1)]
MIXED += [DAYS[0].tz_localize("Asia/Tokyo"), datetime.datetime(1500, 1, 1), uuid.UUID(int=5)]
MIXED += [pd.Timedelta(5), datetime.timedelta(1), pd.Period("2020Q1"), pd.Interval(0, 1), 1j]


def assert_same(ours, theirs, place="result"):
    assert type(ours) is type(theirs), place
    if isinstance(ours, pd.DataFrame):
        pd.testing.assert_frame_equal(ours, theirs, check_exact=True, check_index_type=True)
        assert_same(ours.attrs, theirs.attrs, f"{place}.attrs")
    elif isinstance(ours, np.ndarray):
        np.testing.assert_array_equal(ours, theirs, place, strict=True)
    elif dataclasses.is_dataclass(ours):
        for name in {field.name for field in dataclasses.fields(ours)} - {"kinds"}:
            assert_same(getattr(ours, name), getattr(theirs, name), f"{place}.{name}")
    elif isinstance(ours, dict):
        assert_same(list(ours.items()), list(theirs.items()), place)
    elif isinstance(ours, list | tuple):
        for at, pair in enumerate(zip(ours, theirs, strict=True)):
            assert_same(*pair, f"{place}[{at}]")
    else:
        assert repr(ours) == repr(theirs), place


def reloaded(imputation, folder):
    imputation.save(folder / "result.mdam")
    return md.load(folder / "result.mdam")


def small(extra=None, index=None):
    data = pd.DataFrame({"x": [1.0, 2.0, 4.0, np.nan] * 6, "y": [0.5, np.nan, 3.0] * 8})
    data = data if extra is None else data.assign(extra=extra)
    return data if index is None else data.set_axis(index)


def impute(data, variables=("x", "y")):
    return md.impute(data, variables=list(variables), items="native", m=2, seed=1)


@pytest.fixture
def saved(tmp_path):
    impute(small(["a", "b"] * 12), ["x", "y", "extra"]).save(tmp_path / "result.mdam")
    return tmp_path / "result.mdam"


def rewrite(path, change):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    members["manifest.json"] = change(members["manifest.json"].decode())
    with zipfile.ZipFile(path, "w") as archive:
        for name, contents in members.items():
            archive.writestr(name, contents)


@pytest.mark.parametrize("name", list(METHODS))
def test_every_method_loads_equal(tmp_path, name):
    survey = md.demo_survey(300)
    options = {field.name for field in dataclasses.fields(METHODS[name])}
    short = {"iterations": 40, "burn_in": 10} if "burn_in" in options else {}
    imputation = md.impute(
        survey.data,
        {name: survey.margins[name] for name in ("sex", "voted")},
        survey.design,
        nonrespondent="unit",
        variables=["sex", "voted"] if short else None,
        method={"name": name, **short},
        items="native",
        m=2,
        seed=1,
    )
    loaded = reloaded(imputation, tmp_path)
    assert_same(loaded.result, imputation.result)
    assert_same(loaded.long(True), imputation.long(True))
    assert_same(loaded.mean("voted", "sex").tidy(), imputation.mean("voted", "sex").tidy())


def test_added_rows_and_imputed_weights_load_equal(tmp_path):
    survey = md.demo_survey(400)
    data = survey.data.query("unit == 0").drop(columns="unit")
    margins = [md.Margin("voted", survey.margins["voted"], se=0.005)]
    design = md.Design(weight="weight", population=16000, nonrespondent_weights="remainder")
    imputation = md.impute(data, margins, design, add_nonrespondents=130, items="native", m=2)
    loaded = reloaded(imputation, tmp_path)
    assert_same(loaded.result, imputation.result)
    assert_same(loaded.complete(1, calibrated=True), imputation.complete(1, calibrated=True))


def test_every_dtype_and_name_loads_equal(tmp_path):
    some = [1, None, 3] * 8
    words = ["é", None, "=a"] * 8
    columns = [
        *(
            np.arange(ROWS).astype(kind)
            for kind in ("i1", "u8", "f2", "f4", "c16", "bool", "m8[s]")
        ),
        *(pd.array(some, kind) for kind in ("Int8", "UInt64", "Float32", "int16[pyarrow]")),
        *(pd.Series(words, dtype=kind) for kind in (object, "str", "string", "string[pyarrow]")),
        pd.array([True, None] * 12, "boolean"),
        pd.array(words, pd.ArrowDtype(pa.string())),
        pd.array([decimal.Decimal("1.5"), None] * 12, pd.ArrowDtype(pa.decimal128(5, 2))),
        pd.array(DAYS, pd.ArrowDtype(pa.timestamp("s"))),
        pd.array([[1, 2], None] * 12, pd.ArrowDtype(pa.list_(pa.int8()))),
        pd.Categorical(words, ["unused", "é", "=a"], ordered=True),
        pd.Categorical([1, "a"] * 12),
        pd.cut(np.arange(ROWS), 3),
        DAYS.where(DAYS.day != 1),
        DAYS.tz_localize("Europe/Berlin"),
        DAYS.tz_localize(datetime.timezone(datetime.timedelta(hours=-3))),
        DAYS.to_period("M"),
        pd.arrays.SparseArray([0, 1.5] * 12, fill_value=0),
        pd.Series(MIXED, dtype=object),
    ]
    data = pd.concat([small(), pd.DataFrame(dict(enumerate(columns)))], axis=1)
    data = data.rename(columns={0: "ותק `a`", 1: ("a", 1), 2: 2.5})
    data.attrs = {"value_labels": {3: {1: "one", 2.5: "more"}}, "variable_labels": {3: "Three"}}
    imputation = impute(data)
    loaded = reloaded(imputation, tmp_path).complete(0)
    assert_same(loaded, imputation.complete(0))
    assert_same(loaded.iloc[:, -1].tolist(), MIXED)


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(5, 5 + 2 * ROWS, 2, name="n"),
        pd.Index([7, 7, 8] * 8),
        pd.Index(list("abcd") * 6, name=3),
        pd.Index([1, "a"] * 12),
        pd.MultiIndex.from_product([list("ab"), range(12)], names=["house", None]),
        pd.CategoricalIndex(list("ba") * 12),
        DAYS,
        DAYS.to_period("D"),
    ],
    ids=lambda index: type(index).__name__,
)
def test_any_index_loads_equal(tmp_path, index):
    imputation = impute(small(index=index))
    assert_same(reloaded(imputation, tmp_path).complete(1), imputation.complete(1))


@given(
    st.recursive(
        st.none() | st.integers() | st.floats() | st.text() | st.dates() | st.binary(),
        lambda inner: st.lists(inner) | st.tuples(inner) | st.dictionaries(st.text(), inner),
    )
)
def test_values_survive_strict_json(value):
    assert_same(from_json(json.loads(json.dumps(to_json(value), allow_nan=False))), value)


def test_an_object_that_needs_pickle_is_refused(tmp_path):
    with pytest.raises(md.FileError, match="type object in the column 'extra'"):
        impute(small([object()] * ROWS)).save(tmp_path / "result.mdam")
    assert not list(tmp_path.iterdir())


def test_file_has_only_json_and_parquet_and_no_path(tmp_path):
    small().to_csv(tmp_path / "private.csv", index=False)
    impute(tmp_path / "private.csv").save(tmp_path / "result.mdam")
    with zipfile.ZipFile(tmp_path / "result.mdam") as archive:
        assert {Path(name).suffix for name in archive.namelist()} == {".json", ".parquet"}
        assert tmp_path.name.encode() not in archive.read("manifest.json")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format": 3', '"format": 4', "format 4, from a newer pymdam"),
        ('"format": 3', '"format": "x"', "no format number"),
        ('"type": "Design"', '"type": "os.system"', "unknown type 'os.system'"),
        ('["a", "b"]', '["a", "c"]', "levels of 'extra'"),
        ('"shape": [24]', '"shape": [23]', "damaged"),
        ("{", "[", "damaged"),
    ],
)
def test_changed_manifest_is_refused(saved, old, new, message):
    rewrite(saved, lambda manifest: manifest.replace(old, new))
    with pytest.raises(md.FileError, match=message):
        md.load(saved)


def test_any_flipped_byte_is_refused_or_harmless(saved):
    whole, expected, refused = saved.read_bytes(), md.load(saved).result, 0
    for at in range(0, len(whole), len(whole) // 40):
        saved.write_bytes(whole[:at] + bytes([whole[at] ^ 0x10]) + whole[at + 1 :])
        try:
            assert_same(md.load(saved).result, expected)
        except (md.FileError, md.LimitError):
            refused += 1
    assert refused > 20
    saved.write_bytes(whole[: len(whole) // 2])
    with pytest.raises(md.FileError, match="damaged"):
        md.load(saved)


def test_unpacked_size_is_limited(saved, monkeypatch):
    monkeypatch.setenv("PYMDAM_MAX_BYTES", "1000")
    with pytest.raises(md.LimitError, match="PYMDAM_MAX_BYTES"):
        md.load(saved)


def test_save_refuses_another_formats_extension(saved):
    with pytest.raises(md.FileError, match=r"name it 'completed\.mdam'"):
        md.load(saved).save(saved.with_name("completed.csv"))


def test_format_1_still_loads():
    imputation, expected = (
        md.load(FIXTURES / "format_1.mdam"),
        pd.read_csv(FIXTURES / "format_1.csv"),
    )
    long = imputation.long()
    for name in ("sex", "age", "educ", "income", "voted"):
        assert long[name].tolist() == expected[name].tolist()
    first = imputation.complete(0)
    assert (first.age.dtype, first.educ.cat.ordered, first.index.name) == ("Int16", True, "id")
    assert first["примечание"][:4].tolist() == [1, "a", None, datetime.date(2024, 2, 29)]
    assert first[7].iloc[0] == pd.Timestamp("2024-03-01", tz="Europe/Berlin")
    assert first.attrs["value_labels"] == {"voted": {0: "no", 1: "yes"}}
    assert (imputation.method, imputation.engine, imputation.seed) == ("tilt", "native", 1)
    for weight in ("weight", "calibrated_weight"):
        sums = expected[["age"]].mul(expected[weight], axis=0).groupby(expected[".imp"]).sum()
        pooled = imputation.total("age", calibrate=weight != "weight")
        assert pooled.estimate[0] == pytest.approx(sums.age.mean(), rel=1e-6)
        assert pooled.se[0] > 0


def test_format_1_is_saved_again_whole(tmp_path):
    old = md.load(FIXTURES / "format_1.mdam")
    assert_same(reloaded(old, tmp_path).result, old.result)


def test_format_2_still_loads():
    imputation = md.load(FIXTURES / "format_2.mdam")
    expected = pd.read_csv(FIXTURES / "format_2.csv")
    pd.testing.assert_frame_equal(imputation.long(calibrated=True), expected, check_dtype=False)
    asked = expected.dropna(subset="hours").groupby(".imp")
    means = [np.average(one.hours, weights=one.calibrated_weight) for _, one in asked]
    assert imputation.mean("hours").estimate[0] == pytest.approx(np.mean(means))


@pytest.mark.parametrize("job", ["poisson", "replicates", "certainty"])
def test_what_2abd715_saved_gives_the_same_figures(job, tmp_path):
    old = md.load(FIXTURES / f"2abd715_{job}.mdam")
    expected = pd.read_csv(FIXTURES / "2abd715_estimates.csv", index_col=["job", "row"]).loc[job]
    for imputation in (old, reloaded(old, tmp_path)):
        np.testing.assert_allclose(make_2abd715.estimates(imputation), expected, rtol=1e-8)


@pytest.mark.parametrize("name", RECORDS)
def test_the_schema_stores_every_field(name):
    record = RECORDS[name]
    assert sorted(record.fields.values()) == sorted(f.name for f in dataclasses.fields(record.kind))
