"""Sensitivity against fresh runs and closed forms."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pymdam as md


def visited(imp, *arguments, **options):
    """The imputations that `sensitivity` estimates from, less the unshifted one."""
    seen = []

    def estimate(altered):
        seen.append(altered)
        return md.pool([len(seen), 0.0], [1.0, 1.0])

    imp.sensitivity(estimate, *arguments, **options)
    return seen[1:]


@pytest.mark.parametrize("method", ["tilt", "adj", md.Intercept(exact=True)])
def test_a_shifted_margin_gives_what_a_fresh_run_gives(demo, run, method):
    imp, share = run(method=method, m=2), demo.margins["voted"][1] + 0.03
    table = imp.sensitivity(imp.mean("income"), "voted", [0.03])
    fresh = run(method=method, m=2, margins=demo.margins | {"voted": {0: 1 - share, 1: share}})
    expected = pd.concat([imp.mean("income").tidy(), fresh.mean("income").tidy()])
    assert_allclose(table[["estimate", "se"]], expected[["estimate", "se"]])
    assert_allclose(table.assumed, [share - 0.03, share])


def test_other_levels_give_way_in_proportion(demo, imp):
    (altered,) = visited(imp, "educ", [0.02], level="degree")
    old = pd.Series(demo.margins["educ"])
    new = altered.margins().query("variable == 'educ'").set_index("level").target
    assert new.degree == pytest.approx(old.degree + 0.02)
    assert new.school / new.college == pytest.approx(old.school / old.college)


def test_a_joint_margin_keeps_its_other_variable(demo, run, joint):
    imp = run(margins=[joint, md.Margin("sex", demo.margins["sex"])], m=2)
    (altered,) = visited(imp, "sex", [0.02], level="male")
    change = (altered.margins().target - imp.margins().target).set_axis(imp.margins().level)
    assert change.filter(regex="^male:").sum() == pytest.approx(0.02)
    assert change["male"] == pytest.approx(0.02)
    assert change.filter(like="degree").sum() == pytest.approx(0, abs=1e-12)


def test_one_group_or_all(run, by_region):
    imp = run(margins=[by_region], m=2)
    estimate = imp.mean("voted", by="region")
    for group, expected in (("north", [0, 0.02, 0, 0]), (None, [0.02] * 4)):
        table = imp.sensitivity(estimate, "voted", [0.02], group=group)
        assert_allclose(
            np.diff(table.estimate.to_numpy().reshape(2, 4), axis=0)[0], expected, atol=1e-7
        )


def test_a_shifted_number_moves_the_mean_by_the_nonrespondents_share(demo, imp):
    table = imp.sensitivity(imp.mean("income", calibrate=False), "income", [-5000, 2000])
    rate = np.average(demo.data.unit, weights=demo.data.weight)
    assert list(table["shift"]) == [-5000, 0, 2000]
    assert_allclose(table.estimate - table.estimate[1], rate * table["shift"], atol=1e-6)
    assert_allclose(table.assumed - table.assumed[1], table["shift"], atol=1e-6)


def test_whole_numbers_stay_whole_and_nothing_else_changes(demo, imp, stacked):
    (altered,) = visited(imp, "age", [0.5])
    moved = altered.long()
    pd.testing.assert_frame_equal(moved.drop(columns="age"), stacked.drop(columns="age"))
    steps = moved.age - stacked.age
    assert set(steps[stacked.unit == 0]) == {0}
    assert set(steps) == {0, 1}
    # Each of these steps is a fair coin: four standard errors.
    assert steps[stacked.unit == 1].mean() == pytest.approx(0.5, abs=2 / stacked.unit.sum() ** 0.5)


def test_a_shifted_level_moves_its_share(demo, run):
    imp = run(margins={"voted": demo.margins["voted"]}, m=2)
    estimate = imp.proportion("educ", where="unit == 1", calibrate=False)
    table = imp.sensitivity(estimate, "educ", [-0.1, 0.1], level="school")
    shares = table.query("term == 'educ=school'").estimate.to_numpy()
    # Whole units move, so the shift is right to within half of the largest weight.
    weights = demo.data.query("unit == 1").weight
    assert_allclose(shares - shares[1], [-0.1, 0, 0.1], atol=weights.max() / weights.sum() / 2)


@pytest.mark.parametrize(
    ("variable", "shifts"), [("hours", [20]), ("works", [-0.2, 0.2]), ("sex", [0.02])]
)
def test_constraints_still_hold(constrained, variable, shifts):
    for altered in visited(constrained, variable, shifts):
        frame = altered.long()
        assert not frame.equals(constrained.long())
        assert (frame.hours.notna() == (frame.works == 1)).all()
        assert frame.hours.dropna().between(5, 60).all()
        assert_allclose(frame.pay, 20 * frame.hours)


def test_assumed_tells_how_far_the_bounds_let_it_move(constrained):
    table = constrained.sensitivity(constrained.mean("hours"), "hours", [100])
    assert table.assumed[1] == pytest.approx(60)


def test_default_shifts_are_round_and_a_loaded_result_agrees(imp, tmp_path):
    imp.save(tmp_path / "result.mdam")
    loaded = md.load(tmp_path / "result.mdam")
    table = imp.sensitivity(imp.mean("income"), "voted")
    assert list(table["shift"]) == [-0.04, -0.02, 0, 0.02, 0.04]
    pd.testing.assert_frame_equal(
        loaded.sensitivity(lambda one: one.mean("income"), "voted"), table
    )


@pytest.mark.filterwarnings("ignore::pymdam.PymdamWarning")
def test_a_joint_model_is_fitted_again(demo, run):
    options = {"method": md.Hybrid(iterations=60, burn_in=20, chains=1), "m": 2}
    options["variables"], share = ["sex", "voted"], demo.margins["voted"][1] + 0.05
    imp = run(margins={"voted": demo.margins["voted"]}, **options)
    fresh = run(margins={"voted": {0: 1 - share, 1: share}}, **options)
    table = imp.sensitivity(imp.mean("voted"), "voted", [0.05])
    assert table.estimate[1] == pytest.approx(fresh.mean("voted").tidy().estimate.item())


def test_a_shift_that_moves_nothing_is_explained(imp, run):
    with pytest.warns(md.MethodWarning, match="that variable alone"):
        imp.sensitivity(imp.mean("age"), "income", [100])
    ignoring = run(method="hotdeck", m=2)
    with pytest.warns(md.MethodWarning, match="did not use that margin"):
        ignoring.sensitivity(ignoring.mean("age"), "voted", [0.02])


@pytest.mark.parametrize(
    ("variable", "options", "message"),
    [
        ("voted", {"shifts": [2]}, "0.02 is two points"),
        ("voted", {"shifts": [0.4]}, "with a shift of 0.4.*reach"),
        ("voted", {"shifts": ["a"]}, "must be numbers"),
        ("voted", {"group": "north"}, "by group"),
        ("educ", {}, "Say with level"),
        ("educ", {"level": "degre"}, "Did you mean 'degree'"),
        ("income", {"level": 1}, "numeric"),
        ("id", {}, "was not imputed"),
        ("incom", {}, "Did you mean 'income'"),
    ],
)
def test_bad_requests(imp, variable, options, message):
    with pytest.raises(md.PymdamError, match=message):
        imp.sensitivity(imp.mean("income"), variable, **options)


def test_a_derived_variable_cannot_be_shifted(constrained):
    with pytest.raises(md.OptionError, match="derived"):
        constrained.sensitivity(constrained.mean("pay"), "pay")
