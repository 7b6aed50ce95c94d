"""Households and clusters in which nobody responded take whole donors."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pymdam as md
from pymdam.units.tilt.groups.pairing import paired
from pymdam.units.tilt.groups.whole import WholeGroups
from tests.households import ANSWERS, hidden, homes, impute, lenders, one_row_each

pytestmark = pytest.mark.filterwarnings("ignore::pymdam.PymdamWarning")
M = 400


def schools(sizes, seed=1, refusing=0.4):
    rng = np.random.default_rng(seed)
    school = np.repeat(np.arange(len(sizes)), sizes)
    data = pd.DataFrame({"school": school, "w": 50.0, "noise": rng.normal(size=len(sizes))[school]})
    data["pay"] = rng.normal(size=len(sizes))[school] + rng.normal(size=len(school))
    return data.assign(unit=(rng.random(len(sizes)) < refusing)[school])


def impute_schools(data, **options):
    design = md.Design("w", psu="school")
    return impute(hidden(data, ["pay"]), None, design, variables=["pay"], **options)


def between_over_closed_form():
    """n draws from a Bayesian bootstrap of r totals have the variance n (n + r) s² / (r + 1)."""
    data = schools([10] * 90, refusing=2 / 3)
    totals = data[~data.unit].groupby("school").pay.sum()
    imp, r = impute_schools(data, m=M), len(totals)
    found = np.var([imp.result.values("pay", i).sum() for i in range(M)], ddof=1)
    return found / ((90 - r) * 90 * totals.var(ddof=0) / (r + 1))


def agrees(ratio):
    """The variance of 400 normal draws has the relative error sqrt(2 / 399)."""
    return abs(np.log(ratio)) < 3.5 * np.sqrt(2 / (M - 1))


def test_donor_clusters_have_the_variance_of_a_bootstrap_of_clusters():
    assert agrees(between_over_closed_form())


def test_donor_clusters_without_their_multipliers_fail(monkeypatch):
    monkeypatch.setattr(WholeGroups, "multipliers", lambda self, drawn: np.ones(len(drawn)))
    assert not agrees(between_over_closed_form())


@pytest.mark.parametrize("frame", [None, "noise"])
def test_a_school_takes_the_pupils_of_one_school_equally_often(frame):
    data = schools(np.random.default_rng(0).integers(8, 40, 60))
    done = impute_schools(data, frame=frame).complete(0)
    done = done.assign(source=lenders(data, done, "school"))[data.unit]
    assert (done.groupby("school").source.nunique() == 1).all()
    assert done.source.nunique() > 8
    sizes = data.school.value_counts()
    for _, one in done.groupby("school"):
        share, uses = len(one) / sizes[one.source.iloc[0]], one.pay.value_counts()
        assert uses.max() <= np.ceil(share) and uses.min() >= np.floor(share)


def test_a_frame_that_predicts_nothing_keeps_the_clusters_spread():
    data = schools([4] * 1500)
    done = impute_schools(data, frame="noise").complete(0)
    spread = done.groupby(["unit", "school"]).pay.mean().groupby("unit").var()
    # Each variance rests on 600 clusters or more, and the donors repeat: about 9% in all.
    assert spread[True] == pytest.approx(spread[False], rel=0.3)


def test_a_cluster_s_donor_suits_its_frame():
    data = schools([5] * 400).eval("pay = pay + 3 * noise")
    absent = impute_schools(data, frame="noise").complete(0)[data.unit]
    # The slope from 160 clusters with a residual sd of 1.1 has an error of 0.09.
    assert np.polyfit(absent.noise, absent.pay, 1)[0] == pytest.approx(3, abs=0.35)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"design": md.Design("w", psu="home")},
        {"design": md.Design("w"), "items": md.Items("native", within={"rent": "home"})},
        {"design": md.Design("w", psu="area", household="home")},
        {"method": md.Tilt(match=False)},
    ],
)
def test_a_listed_household_copies_a_whole_one_of_its_size(options):
    data = homes()
    done = impute(hidden(data), **options).complete(1)
    copied, sizes = lenders(data, done).groupby(done.home), data.home.value_counts().sort_index()
    assert (copied.nunique() == 1).all()
    assert copied.first().map(sizes).tolist() == sizes.tolist()
    assert (done.groupby("home").pay.nunique() == sizes).all()


def test_members_on_a_roster_take_the_members_who_fit():
    data = homes().sample(frac=1, random_state=1)
    answers = ["pay", "rent", "owns"]
    done = impute(hidden(data, answers), variables=answers, frame=["age", "sex"]).complete(0)
    absent = done[data.unit]
    assert (lenders(data, absent).groupby(absent.home).nunique() == 1).all()
    # Pay shows the donor's sex and whether it is a child. In row order, 25% would be right.
    assert np.mean(np.abs(absent.pay - data.pay[data.unit]) < 1) > 0.95


def test_a_refusing_area_takes_the_households_of_one_area():
    data = homes(refusing=0.1)
    data["unit"] |= data.area < 15
    done = impute(hidden(data), design=md.Design("w", psu="area", household="home")).complete(0)
    absent = done.assign(source=lenders(data, done), place=lenders(data, done, "area"))
    absent = absent[data.area < 15]
    assert (absent.groupby("home").source.nunique() == 1).all()
    assert (absent.groupby("home").pay.nunique() == absent.groupby("home").size()).all()
    # A tenth of the donor area's households are copies themselves, and some sizes are lacking.
    commonest = absent.groupby("area").place.agg(lambda one: one.value_counts(normalize=True).max())
    assert commonest.mean() > 0.7


def test_a_class_takes_a_class_though_its_ids_start_again_in_each_school():
    data = schools([30] * 40, refusing=0.2).assign(room=lambda d: d.index // 10 % 3, n=900, k=9)
    data["unit"] |= (data.room == 0) & (data.school % 2 == 0)
    design = md.Design("w", psu=["school", "room"], stratum_size=["n", "k"])
    done = impute(hidden(data, ["pay"]), None, design, variables=["pay"]).complete(0)
    rooms = data.assign(room=data.index // 10)
    copied = lenders(rooms, done, "room").groupby(rooms.room)
    assert (copied.nunique() == 1).all() and (done.groupby(rooms.room).pay.nunique() == 10).all()


def small_ones_refuse():
    data, rng = homes(3000), np.random.default_rng(2)
    size = data.groupby("home").w.transform("size")
    return data.assign(unit=rng.random(3000)[data.home] < 0.75 - 0.12 * size - 0.2 * data.owns)


@pytest.mark.parametrize("file", ["one row", "respondents"])
def test_margins_of_both_kinds_guide_unknown_sizes(file):
    data = small_ones_refuse()
    first = data.assign(size=data.groupby("home").w.transform("size")).drop_duplicates("home")
    margins = [md.Margin(n, first.groupby(n).w.sum(), per="household") for n in ("size", "owns")]
    margins.append(md.Margin("sex", data.groupby("sex").w.sum()))
    given, options = one_row_each(data), {"compute": {"size": "household_size()"}, "m": 20}
    if file == "respondents":
        given = data[~data.unit].assign(w=lambda own: own.w * data.w.sum() / own.w.sum())
        options["response_rate"] = 1 - first.unit.mean()
    imp = impute(given, margins, **options)
    table = imp.margins()
    assert (table.respondents - table.target).abs().max() > 0.05
    # The mean of 20 imputations strays by about 1.5 / √20 of the margin's standard error.
    assert table.z.abs().max() < 1.4
    done = imp.complete(3, calibrated=True)
    each = done.groupby("home")
    assert (each.size() == each["size"].first()).all() and each.age.max().min() > 16
    assert (each[["w", "calibrated_weight", "rent"]].nunique() == 1).all(axis=None)
    assert each.calibrated_weight.first().sum() == pytest.approx(first.w.sum())
    assert done.calibrated_weight.sum() == pytest.approx(data.w.sum())
    assert done[ANSWERS].notna().all(axis=None)


def test_sizes_that_the_population_contradicts_are_a_warning():
    data = small_ones_refuse()
    design = md.Design("w", household="home", population=data.w.sum())
    with pytest.warns(md.MarginWarning, match="may be of other sizes"):
        impute(one_row_each(data), design=design)


def test_one_row_with_its_size_on_the_frame_gets_that_many_members():
    data = homes().assign(size=lambda d: d.groupby("home").w.transform("size"))
    done = impute(one_row_each(data), frame="size").complete(0)
    assert done.home.value_counts().sort_index().equals(data.home.value_counts().sort_index())


def test_people_absent_one_by_one_leave_no_household_of_unknown_size():
    data = homes()
    data["unit"] = np.random.default_rng(1).random(len(data)) < 0.05
    data["unit"] &= ~(data.groupby("home").unit.transform("all") & data.home.duplicated())
    assert len(impute(hidden(data)).complete(0)) == len(data)


def test_an_absent_member_is_imputed_from_the_others():
    data = homes(2000).query("age > 16")
    data = data.assign(unit=data.home.duplicated() & (data.home % 3 == 0))
    done = impute(hidden(data)).complete(0)
    couples = done[done.home.isin(data.home[data.unit])].groupby("home")
    assert (couples.rent.nunique() == 1).all()
    assert (couples.sex.nunique() == 2).mean() > 0.97
    # Partners are 2.3 years apart, and strangers 15.
    assert (couples.age.max() - couples.age.min()).mean() < 5


def test_intervals_cover_when_households_refuse():
    rows, home = [], np.repeat(np.arange(150), 4)
    for seed in range(150):
        rng = np.random.default_rng(seed)
        data = pd.DataFrame({"home": home, "w": 9.0, "sex": rng.integers(2, size=600) * 1.0})
        data["pay"], data["unit"] = rng.normal(size=150)[home], (rng.random(150) < 0.4)[home]
        job = {"nonrespondent": "unit", "items": "native", "m": 5, "seed": seed}
        imp = md.impute(
            hidden(data, ["sex", "pay"]),
            {"sex": {0: 0.5, 1: 0.5}},
            md.Design("w", psu="home"),
            **job,
        )
        rows.append(imp.mean("pay").se[0] ** 2)
    # 90 households respond, and 5 imputations add 0.4 / 5. One variance has an error of 35%.
    assert np.mean(rows) == pytest.approx(1.08 / 90, rel=3.5 * 0.35 / np.sqrt(150))


@pytest.mark.parametrize("method", ["adj", "hotdeck"])
def test_published_methods_warn_of_whole_groups_and_cannot_add_members(method):
    margins, data = {"sex": {0: 0.5, 1: 0.5}}, homes(200)
    with pytest.warns(md.MethodWarning, match="Nobody responded in .* groups of 'home'"):
        impute(hidden(data), margins, md.Design("w", psu="home"), method=method)
    with pytest.raises(md.DataError, match="members who are not listed"):
        impute(one_row_each(data), margins, method=method)


def test_one_row_for_a_cluster_is_a_warning():
    with pytest.warns(md.DataWarning, match="have one row, which counts as one person"):
        impute(one_row_each(homes(200)), design=md.Design("w", psu="home"))


@given(st.integers(1, 12), st.integers(1, 12), st.booleans(), st.integers(0, 99))
def test_pairs_are_one_to_one_as_far_as_the_sizes_allow(n, k, by_points, seed):
    rng = np.random.default_rng(seed)
    cells = rng.permutation([0] * n + [1] * k + [2] * 3)
    points = rng.normal(size=(len(cells), 2)) if by_points else None
    found = paired(cells, np.flatnonzero(cells == 0), np.ones(n, int), points, rng)
    assert (cells[found] == 1).all() and np.bincount(found).max() <= np.ceil(n / k)


def test_a_few_listed_households_leave_the_others_sizes_open():
    data = homes()
    listed = data.home == data.home[data.unit & data.home.duplicated()].iloc[0]
    done = impute(hidden(data[~data.unit | ~data.home.duplicated() | listed])).complete(0)
    # 180 unknown sizes with an sd of 1.1, and their donors' mean, leave an error of 25 people.
    assert len(done) == pytest.approx(len(data), abs=90)


def test_a_column_of_sizes_is_found_though_it_has_flaws():
    data = homes().assign(size=lambda d: d.groupby("home").w.transform("size"))
    unknown, wrong = data.home[data.unit].iloc[0], data.home[~data.unit].iloc[0]
    stated = (data["size"] + (data.home == wrong)).mask(data.home == unknown).astype("category")
    done = impute(one_row_each(data.assign(size=stated))).complete(0).query("home != @unknown")
    assert done.groupby("home").size().equals(data.groupby("home").size().drop(unknown))


def test_one_row_for_an_adult_takes_no_child_whatever_the_order():
    data, answers = homes(2000), ["pay", "rent", "owns"]
    given = hidden(data[~data.unit | ~data.home.duplicated()], answers).sort_values("age")
    done = impute(given, variables=answers, frame=["age"]).complete(0)
    assert np.mean(done.pay[: len(given)][given.unit] < 1) < 0.03
    # The children's share among 600 imputed households has an error of 0.012.
    assert np.mean(done.age[done.unit] < 16) == pytest.approx(np.mean(data.age < 16), abs=0.045)


@pytest.mark.parametrize("file", [hidden, one_row_each])
def test_scaling_the_weights_changes_no_donor(file):
    data = file(homes())
    first, second = (impute(data.assign(w=data.w * k), m=5).complete(4) for k in (1, 0.0173))
    pd.testing.assert_frame_equal(first[ANSWERS], second[ANSWERS])
