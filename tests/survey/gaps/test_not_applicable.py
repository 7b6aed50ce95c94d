""" "Does not apply" from the file to the estimate, the export and the saved result."""

import warnings

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import pymdam as md

pytestmark = pytest.mark.filterwarnings("ignore::pymdam.PymdamWarning")

ROWS = 400
rng = np.random.default_rng(1)
OWNS = rng.random(ROWS) < 0.7
REFUSED = OWNS & (rng.random(ROWS) < 0.1)
CODED = pd.DataFrame(
    {
        "x": rng.normal(size=ROWS).round(3),
        "boats": np.select([~OWNS, REFUSED], [66, 77], rng.integers(1, 16, ROWS)).astype(float),
    }
)
LABELS = {66: "Not applicable", 77: "Refusal"}


def write(path):
    if path.suffix == ".sav":
        pyreadstat.write_sav(
            CODED,
            str(path),
            missing_ranges={"boats": [66, 77]},
            variable_value_labels={"boats": LABELS},
        )
    elif path.suffix == ".dta":
        tagged = CODED.assign(boats=CODED.boats.astype(object).replace({66.0: "i", 77.0: "r"}))
        pyreadstat.write_dta(
            tagged,
            str(path),
            missing_user_values={"boats": ["i", "r"]},
            variable_value_labels={"boats": {"i": "IAP", "r": "Refused"}},
        )
    else:
        writers = {".csv": CODED.to_csv, ".xlsx": CODED.to_excel, ".parquet": CODED.to_parquet}
        writers[path.suffix](path, index=False)
    return path


def impute(data, **options):
    return md.impute(data, **{"items": "native", "m": 2, "seed": 1, **options})


def assert_skipped(completed, owns=OWNS):
    assert completed.boats.notna().tolist() == owns.tolist()
    assert completed.boats.max() <= 15


@pytest.fixture(params=[".sav", ".dta"])
def labelled(request, tmp_path):
    return write(tmp_path / f"survey{request.param}")


@pytest.mark.parametrize("engine", ["native", pytest.param("mice", marks=pytest.mark.r)])
def test_labelled_cells_stay_empty_and_refusals_are_imputed(labelled, engine):
    with pytest.warns(md.PymdamWarning, match=f"'boats' .{(~OWNS).sum()}.*'boats': False") as said:
        imp = impute(labelled, items=engine)
    assert len(said) == 1
    assert_skipped(imp.complete(1))
    assert imp.mean("boats").estimate == pytest.approx(np.mean([one.boats.mean() for one in imp]))


@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".parquet"])
def test_codes_are_declared_for_any_format(tmp_path, suffix):
    path = write(tmp_path / f"survey{suffix}")
    data = md.read(path, missing={"boats": [77]}, not_applicable={"boats": [66]})
    assert_skipped(impute(data).complete(0))


def test_codes_are_declared_for_a_dataframe():
    data = CODED.replace(77, np.nan)
    before = data.copy()
    assert_skipped(impute(data, not_applicable={"boats": [66]}).complete(0))
    pd.testing.assert_frame_equal(data, before)


def test_false_imputes_them(labelled):
    for imp in (
        impute(labelled, not_applicable={"boats": False}),
        impute(md.read(labelled), not_applicable={"boats": False}),
        impute(md.read(labelled, not_applicable=False)),
    ):
        assert imp.complete(0).boats.between(1, 15).all()
        assert set(imp.events.kind[imp.events.warning]) == {"much missing"}


def test_not_missing_keeps_a_code_that_the_file_declares(tmp_path):
    data = md.read(write(tmp_path / "survey.sav"), not_missing={"boats": [66]})
    assert ((data.boats == 66) == ~OWNS).all()
    assert (impute(data).complete(0).boats[~OWNS] == 66).all()


@pytest.mark.parametrize(
    "change",
    [
        lambda data: data.sort_values("x"),
        lambda data: data[data.x > -1][["boats", "x"]],
        lambda data: data.sample(frac=1, random_state=1).reset_index(drop=True),
        lambda data: data.reindex(data.index[::-1]),
        lambda data: pd.concat([data[200:], data[:200]], ignore_index=True),
        lambda data: data[["x"]].join(data[["boats"]]),
    ],
)
def test_the_state_moves_with_its_cell(labelled, change):
    owns = change(CODED).boats != 66
    assert_skipped(impute(change(md.read(labelled))).complete(0), owns)


def test_a_lost_state_is_reported(labelled):
    data = md.read(labelled)
    data["boats"] = data.boats.astype("Int64")
    with pytest.warns(md.PymdamWarning, match="'boats'.*marks were lost"):
        impute(data)


def test_a_skipped_column_still_predicts(labelled):
    data, gaps = md.read(labelled), np.arange(ROWS) % 4 == 0
    data["y"] = np.where(gaps, np.nan, 10 * OWNS + np.random.default_rng(2).normal(size=ROWS))
    assert ((impute(data).complete(0).y > 5) == OWNS).mean() > 0.98


def test_a_nonrespondent_takes_its_donors_pattern(labelled):
    data = md.read(labelled).assign(owns=OWNS * 1)
    completed = impute(data, margins={"owns": {0: 0.4, 1: 0.6}}, response_rate=0.5).complete(0)
    assert len(completed) == 2 * ROWS
    assert_skipped(completed, completed.owns == 1)


def test_exports_write_the_files_own_code_back(labelled):
    (path,) = impute(labelled).write(labelled.with_stem("completed"))
    reader = pyreadstat.read_sav if path.suffix == ".sav" else pyreadstat.read_dta
    written, meta = reader(str(path), user_missing=True)
    code, last = 66 if path.suffix == ".sav" else "i", written.boats[-ROWS:].to_numpy()
    assert ((last == code) == ~OWNS).all()
    assert meta.variable_value_labels["boats"][code] in ("Not applicable", "IAP")
    assert_skipped(impute(md.read(path)[["x", "boats"]][-ROWS:]).complete(0))


def test_the_saved_result_keeps_it(labelled, tmp_path):
    imp = impute(labelled)
    imp.save(tmp_path / "result.mdam")
    loaded = md.load(tmp_path / "result.mdam")
    assert_skipped(impute(loaded.complete(0)).complete(0))
    pd.testing.assert_frame_equal(loaded.missingness(), imp.missingness())
    (path,) = loaded.write(labelled.with_stem("completed"))
    assert_skipped(impute(md.read(path)[["x", "boats"]][-ROWS:]).complete(0))


def test_a_margin_describes_those_who_were_asked():
    draws = np.random.default_rng(3).random((2, 2000))
    party = np.where(draws[0] < 0.6, np.where(draws[1] < 0.5, "left", "right"), "none")
    data = pd.DataFrame({"party": party, "x": draws[0]})
    imp = impute(
        data,
        margins={"party": {"left": 0.4, "right": 0.6}},
        not_applicable={"party": ["none"]},
        response_rate=0.5,
        m=10,
    )
    # A share of 2,400 voters has a standard error of 0.01, and this is the mean of ten.
    assert imp.proportion("party", calibrate=False).estimate[0] == pytest.approx(0.4, abs=0.015)
    assert imp.proportion("party").estimate[0] == pytest.approx(0.4)


def test_an_empty_column_passes_unless_it_is_named():
    data = CODED.assign(elsewhere=np.nan)
    assert impute(data).complete(0).elsewhere.isna().all()
    with pytest.raises(md.DataError, match="'elsewhere' has no observed value"):
        impute(data, variables=["x", "elsewhere"])


def test_the_gss(data_file):
    with warnings.catch_warnings(action="ignore"):
        gss = md.read(data_file("GSS2018.dta"))
    job = {
        "variables": ["wrkstat", "hrs1", "abany", "sex", "degree"],
        "design": md.Design("wtssall"),
    }
    imp = impute(gss, **job)
    completed = imp.complete(0)
    assert (completed.hrs1.notna() == completed.wrkstat.isin([1, 2])).all()
    assert imp.mean("hrs1").estimate == pytest.approx(41.2, abs=0.5)
    assert (completed.abany.isna() == (gss.ballot == 2)).all()
    assert impute(gss, **job, not_applicable={"abany": False}).complete(0).abany.notna().all()
