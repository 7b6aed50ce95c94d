"""Households in the design: their variables, estimates, rules and files."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pymdam as md
from pymdam.diagnostics.backtest.rounds import Rehearsal
from tests.households import ANSWERS, hidden, homes, impute, one_row_each

pytestmark = pytest.mark.filterwarnings("ignore::pymdam.PymdamWarning")
COMPUTE = {"income": "household_sum(pay)", "size": "household_size()"}


def with_gaps(data, names=("pay", "rent"), rate=0.15):
    rng = np.random.default_rng(3)
    return data.assign(**{n: data[n].mask(rng.random(len(data)) < rate) for n in names})


def with_absent_members(data):
    absent = data.home.duplicated() & (np.random.default_rng(4).random(len(data)) < 0.1)
    return data.assign(unit=data.unit | absent)


@pytest.fixture(scope="module")
def unlisted():
    margins = md.Margin("owns", {0: 0.45, 1: 0.55}, per="household")
    return impute(with_gaps(one_row_each(homes())), margins, compute=COMPUTE, m=3)


@pytest.mark.parametrize("kind", ["sum", "mean", "min", "max"])
@pytest.mark.parametrize("file", [hidden, one_row_each])
def test_functions_of_a_household_follow_the_imputations(kind, file):
    data = with_gaps(file(homes(200)))
    data = hidden(with_absent_members(data))
    imp = impute(data, compute={"all": f"household_{kind}(pay)"})
    for done in imp:
        assert_allclose(done["all"], done.groupby("home").pay.transform(kind))
    assert_allclose(imp.mean("all").estimate, imp.mean(f"household_{kind}(pay)").estimate)


def test_an_estimate_per_household_is_that_of_a_file_of_households():
    data = homes(refusing=0)
    first = data.assign(income=data.groupby("home").pay.transform("sum")).drop_duplicates("home")
    ours = impute(data, design=md.Design("w", psu="area", household="home"))
    theirs = impute(first, design=md.Design("w", psu="area"), variables=["income", "owns", "rent"])
    for ask in (
        lambda imp, y, **per: imp.mean(y, by="owns", **per),
        lambda imp, y, **per: imp.total(y, **per),
        lambda imp, y, **per: imp.quantile(y, 0.5, **per),
        lambda imp, y, **per: imp.glm(f"rent ~ {y}", **per),
    ):
        a, b = ask(ours, "household_sum(pay)", per="household"), ask(theirs, "income")
        assert_allclose([a.estimate, a.se], [b.estimate, b.se], rtol=1e-9)


def test_what_differs_among_members_has_no_value_per_household(unlisted):
    with pytest.raises(md.EstimateError, match=r"'pay' differs within .* household_sum"):
        unlisted.mean("pay", per="household")
    with pytest.raises(md.MarginError, match="counts households, but 'sex' differs"):
        impute(hidden(homes(100)), md.Margin("sex", {0: 0.5, 1: 0.5}, per="household"))


def test_a_household_has_one_weight_and_needs_declaring():
    data = hidden(homes(100))
    with pytest.raises(md.DesignError, match="'w' differs within household"):
        impute(data.assign(w=data.w + np.arange(len(data))))
    with pytest.raises(md.FormulaError, match=r"Design\(household"):
        impute(data, design=md.Design("w"), compute=COMPUTE)


def test_what_members_agree_on_is_imputed_once_and_reported():
    data = with_gaps(hidden(homes()), rate=0.4)
    imp = impute(data)
    assert set(imp.events.query("kind == 'household variable'").variable) == {"rent", "owns"}
    assert (imp.complete(0).groupby("home").rent.nunique() == 1).all()
    apart = impute(data, items=md.Items("native", within={"rent": False})).complete(0)
    assert apart.groupby("home").rent.nunique().max() > 1


def test_does_not_apply_is_shared():
    data = homes(refusing=0)
    data["rent"] = data.rent.mask(data.owns == 1, -1).mask(data.home.duplicated())
    items = md.Items("native", within={"rent": "home"})
    done = impute(data, design=md.Design("w"), not_applicable={"rent": [-1]}, items=items)
    assert done.complete(0).rent.isna().tolist() == (data.owns == 1).tolist()


def test_a_household_s_parts_add_up_and_bounds_split_none():
    data = homes().assign(food=lambda d: (d.rent / 3 + d.home % 50).round())
    data["spent"], data["years"] = (
        data.rent + data.food,
        data.groupby("home").age.transform("min") // 2,
    )
    names = ["rent", "food", "spent", "years"]
    given = with_gaps(hidden(with_absent_members(data), [*ANSWERS, *names]), [*names, "age"], 0.4)
    rules = {"derived": {"spent": "rent + food"}, "bounds": {"years": (0, "age")}}
    items = md.Items("native", within=dict.fromkeys(names, "home"), **rules)
    for done in impute(given, variables=["age", *names], items=items):
        assert_allclose(done.spent, done.rent + done.food)
        assert (done.groupby("home")[names].nunique() == 1).all(axis=None)
        assert (done.years <= done.age).all()


def test_added_members_survive_saving_and_every_export(unlisted, tmp_path):
    unlisted.save(tmp_path / "a.mdam")
    loaded, right = md.load(tmp_path / "a.mdam"), unlisted.mean("income", calibrate=False)
    pd.testing.assert_frame_equal(loaded.complete(2), unlisted.complete(2))
    assert_allclose(loaded.mean("income", calibrate=False).se, right.se)
    for suffix in ("csv", "dta"):
        [path] = unlisted.write(tmp_path / f"a.{suffix}", include_original=False)
        done = md.read(path).query("w > 0")
        each = done.groupby(done.columns[0]).apply(lambda d: np.average(d.income, weights=d.w))
        assert each.mean() == pytest.approx(right.estimate[0])


def test_the_bootstrap_keeps_apart_a_household_that_it_draws_twice():
    for file in (hidden, one_row_each):
        data, job = file(homes(300)), {"nonrespondent": "unit", "variables": ANSWERS, "seed": 1}

        def largest(done):
            return {"size": done.home.value_counts().max(), "gaps": done.pay.isna().sum()}

        design = md.Design("w", household="home")
        table = md.bootstrap(data, largest, None, design, replicates=3, items="native", **job)
        assert table.estimate.tolist() == [4, 0]


def test_the_backtest_and_sensitivity_run_on_unknown_sizes(unlisted):
    income = unlisted.mean("income", per="household")
    checked = unlisted.backtest(income)
    assert checked.rounds.item() >= 10 and not checked.flagged.item()
    shifted = unlisted.sensitivity(unlisted.mean("owns", per="household"), "owns", shifts=[0.02])
    assert_allclose(shifted.estimate, [0.55, 0.57])


def test_a_job_file_has_households(tmp_path):
    from pymdam.job.file import read_job

    hidden(homes(200)).to_csv(tmp_path / "homes.csv", index=False)
    (tmp_path / "job.toml").write_text(
        'data = "homes.csv"\nnonrespondent = "unit"\nitems = "native"\nm = 2\nseed = 1\n'
        '[design]\nweight = "w"\nhousehold = "home"\n'
        '[[margins]]\nvariable = "owns"\nvalues = {0 = 0.4, 1 = 0.6}\nper = "household"\n'
    )
    imp = md.impute(tmp_path / "homes.csv", **read_job(tmp_path / "job.toml").arguments)
    assert imp.mean("owns", per="household").estimate == pytest.approx([0.6])


@pytest.mark.parametrize("check", [False, pytest.param(True, marks=pytest.mark.r)])
def test_a_count_of_households_leaves_the_people_to_be_estimated(check):
    data = homes(refusing=0).assign(w=100.0)
    first = data.assign(size=data.groupby("home").w.transform("size")).drop_duplicates("home")
    imp = impute(data, md.Margin("owns", {0: 27_000, 1: 33_000}, per="household"))
    size = imp.mean("household_size()", per="household")
    margins = {"owns": {0: 27_000, 1: 33_000}}
    right = impute(first, margins, md.Design("w"), variables=["owns", "size"]).mean("size")
    # The two rakings differ only in terms of second order, as a household's factor is by its mean.
    assert_allclose([size.estimate, size.se], [right.estimate, right.se], atol=0.1 * right.se[0])
    assert imp.margins().target_total[:2].tolist() == pytest.approx([27_000, 33_000])
    if check:
        assert imp.crosscheck(size).agrees.all()


def test_a_question_that_was_not_asked_leaves_no_gap_in_a_sum():
    data = homes(refusing=0)
    data["pay"] = data.pay.where(data.age > 15)
    imp = impute(data, compute=COMPUTE, items=md.Items("native", only_if={"pay": "age > 15"}))
    assert imp.missingness().set_index("variable").item_missing["income"] == 0


def test_absent_members_amounts_meet_the_total_that_was_reported():
    data = with_absent_members(homes()).assign(all=lambda d: d.groupby("home").pay.transform("sum"))
    items = md.Items("native", derived={"all": "household_sum(pay)"})
    imp = impute(
        with_gaps(hidden(data, [*ANSWERS, "all"]), ["pay"]),
        variables=["age", "pay", "all"],
        items=items,
    )
    for done in imp:
        assert_allclose(done["all"], done.groupby("home").pay.transform("sum"), rtol=1e-5)
    assert not imp.events.kind.str.startswith("rule").any()


def test_the_backtest_deletes_one_row_households_whatever_their_weight():
    data = homes(2000).assign(w=lambda d: 50.0 * (1 + d.home % 4))
    rehearsal = Rehearsal(impute(one_row_each(data)).result)
    truth = rehearsal.truths[0].survey
    absent = rehearsal.units.draw(truth.encoded, np.random.default_rng(1))
    rates = pd.Series(absent).groupby(truth.sample.weights).mean()
    # Each rate has an error of 0.03, and the real ones that it follows as much again.
    assert_allclose(rates, 0.3, atol=0.13)
