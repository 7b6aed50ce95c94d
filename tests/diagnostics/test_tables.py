"""Each table against the same figures worked out with pandas from the completed data."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.stats.weightstats import DescrStatsW

import pymdam as md
from pymdam.diagnostics.distributions import Tally
from pymdam.diagnostics.donors import effective_donors

QUESTIONS = ["sex", "age", "educ", "income", "voted"]


def share(frame, condition):
    return np.average(frame.eval(condition), weights=frame.weight)


def row(table, **keys):
    found = table[(table[list(keys)] == pd.Series(keys)).all(axis=1)]
    assert len(found) == 1
    return found.iloc[0]


def test_missingness_counts_the_empty_cells(demo, imp):
    table, answered = imp.missingness().set_index("variable"), demo.data.query("unit == 0")
    assert table.item_missing.to_dict() == answered[QUESTIONS].isna().sum().to_dict()
    assert_allclose(table.item_rate, answered[QUESTIONS].isna().mean())
    assert (table.drop(columns="item_rate").sum(axis=1) == len(demo.data)).all()


def test_a_skipped_question_is_not_missing(constrained):
    data = constrained.result.original()
    hours = row(constrained.missingness(), variable="hours")
    assert hours.not_applicable == (data.works == 0).sum()
    assert hours.item_missing == ((data.works == 1) & data.hours.isna()).sum()
    assert row(constrained.patterns(), kind="item nonresponse").rows == hours.item_missing


def test_patterns_are_the_commonest_and_add_up(demo, imp):
    empty = demo.data.query("unit == 0")[QUESTIONS].isna()
    counts = Counter(tuple(empty.columns[flags]) for flags in empty.to_numpy())
    everything = imp.patterns(most=100).query("kind != 'unit nonresponse'")
    assert dict(zip(everything.missing, everything.rows, strict=True)) == counts
    table = imp.patterns(most=2)
    assert list(table.missing[:3]) == [pattern for pattern, _ in counts.most_common(3)]
    assert list(table.kind[3:]) == ["other patterns", "unit nonresponse"]
    assert table.rows.sum() == len(demo.data)


def test_margins_are_the_uncalibrated_weighted_shares(demo, imp, stacked):
    voted, size = row(imp.margins(), variable="voted", level="1"), len(demo.population)
    assert voted.target == pytest.approx(demo.margins["voted"][1])
    assert voted.target_total == pytest.approx(demo.population.voted.sum())
    assert voted.respondents == pytest.approx(share(demo.data.dropna(subset="voted"), "voted"))
    assert voted.respondents_total == pytest.approx(voted.respondents * size)
    assert voted.completed == pytest.approx(share(stacked, "voted"))
    assert voted.completed_total == pytest.approx(stacked.weight @ stacked.voted / imp.m)


def test_margin_se_is_the_stratified_formula_plus_the_margins_own(demo, run):
    imp = run(margins=[md.Margin("voted", demo.margins["voted"], se=0.01)], m=1)
    strata = imp.complete(0).groupby("region")
    sizes = strata.weight.sum() / len(demo.population)
    design = (sizes**2 * strata.voted.var() / strata.size()).sum()
    voted = imp.margins().iloc[1]
    assert voted.se == pytest.approx(np.sqrt(design + 0.01**2))
    assert voted.z == pytest.approx((voted.completed - voted.target) / voted.se)


def test_joint_and_grouped_margins(run, by_region, joint):
    imp = run(margins=[by_region, joint], m=2)
    table, stacked = imp.margins(), imp.long()
    north = row(table, group="region=north", level="1")
    assert north.target == pytest.approx(by_region.values["north"][1])
    assert north.completed == pytest.approx(share(stacked.query("region == 'north'"), "voted"))
    cell = row(table, variable="sex:educ", level="male:degree")
    assert cell.completed == pytest.approx(share(stacked, "sex == 'male' and educ == 'degree'"))
    absent = row(imp.departures(), group="region=north", level="1").nonrespondents
    assert absent == pytest.approx(share(stacked.query("region == 'north' and unit"), "voted"))


def test_the_required_share_meets_the_margin(demo, imp, stacked):
    voted = row(imp.departures(), variable="voted", level="1")
    present, absent = (share(stacked[stacked.unit == flag], "voted") for flag in (0, 1))
    rate = share(stacked, "unit")
    assert (voted.respondents, voted.nonrespondents) == pytest.approx((present, absent))
    assert rate * voted.required + (1 - rate) * present == pytest.approx(demo.margins["voted"][1])
    assert voted.odds_ratio == pytest.approx(absent / (1 - absent) / (present / (1 - present)))


@pytest.mark.parametrize("rule", ["known", "adjusted"])
def test_distributions_match_the_stacked_data(demo, run, rule):
    data = demo.data.assign(weight=demo.data.weight * np.linspace(0.5, 1.5, len(demo.data)))
    if rule == "adjusted":
        data["weight"] = data.weight.where(data.unit == 0)
    imp = run(data=data, design=md.Design("weight", nonrespondent_weights=rule), m=3)
    table, stacked = imp.diagnostics(), imp.long()
    for name in ("income", "educ"):
        empty = np.tile(data[name].isna(), imp.m)
        parts = {
            "observed": stacked[~empty],
            "imputed_items": stacked[empty & (stacked.unit == 0)],
            "imputed_units": stacked[stacked.unit == 1],
            "completed": stacked,
        }
        for source, part in parts.items():
            own = table[table.variable == name]
            assert row(own, statistic="rows")[source] == pytest.approx(len(part) / imp.m)
            if name == "educ":
                expected = share(part, "educ == 'degree'")
                assert row(own, level="degree")[source] == pytest.approx(expected)
                continue
            oracle = DescrStatsW(part.income, part.weight)
            expected = [oracle.mean, oracle.std, *oracle.quantile([0.1, 0.25, 0.5, 0.75, 0.9])]
            assert_allclose(own[source].iloc[1:], expected)


@given(st.lists(st.tuples(st.integers(0, 5), st.integers(0, 3)), min_size=1), st.integers(0, 9))
def test_tallies_add_like_their_rows(pairs, cut):
    values, weights = np.array(pairs, dtype=float).T
    parts = Tally.of(values[:cut], weights[:cut]) + Tally.of(values[cut:], weights[cut:])
    assert_allclose(parts.summary(), Tally.of(values, weights).summary(), atol=1e-12)


def test_donor_counts_match_the_copied_records(demo, run):
    data = demo.data[["weight", "unit", "sex"]].assign(mark=np.arange(1200) + 0.5)
    data["mark"] = data.mark.where(data.unit == 0)
    imp = run(data=data, margins=None, design=None, variables=["sex", "mark"], m=2)
    uses = pd.concat([frame.mark.value_counts() - 1 for frame in imp])
    table = imp.donors()
    assert table.set_index("uses").respondents.to_dict() == (uses.value_counts() / 2).to_dict()
    assert table.share.sum() == pytest.approx(1)
    assert effective_donors(table) == pytest.approx(data.unit.sum() ** 2 / ((uses**2).sum() / 2))


def test_convergence_lists_the_imputed_items_worst_first(imp):
    table = imp.convergence()
    assert set(table.name) == {"age", "educ", "income", "voted"}
    assert table.rhat.is_monotonic_decreasing


def test_complete_cases_are_those_who_answered(demo, imp):
    table = imp.compare(imp.mean("income", by="educ")).set_index("educ")
    cases = demo.data.dropna(subset=["income", "educ"])
    for level, part in cases.groupby("educ", observed=True):
        mean = np.average(part.income, weights=part.weight)
        scores = (part.weight * (part.income - mean) / part.weight.sum()).reindex(demo.data.index)
        strata = scores.fillna(0).groupby(demo.data.region)
        assert table.cc_estimate[level] == pytest.approx(mean)
        assert table.cc_se[level] == pytest.approx(np.sqrt((strata.var() * strata.size()).sum()))


def test_complete_cases_of_a_regression_and_of_a_condition(demo, imp):
    cases = demo.data.dropna(subset=["income", "age"])
    slope = np.polyfit(cases.age, cases.income, 1, w=np.sqrt(cases.weight))[0]
    assert imp.compare(imp.glm("income ~ age")).cc_estimate[1] == pytest.approx(slope)
    young = cases[cases.age <= 40]
    table = imp.compare(imp.mean("income", where="not (age > 40)"))
    assert table.cc_estimate.item() == pytest.approx(np.average(young.income, weights=young.weight))


def test_an_estimate_made_elsewhere_has_no_complete_cases(imp):
    with pytest.warns(md.EstimateWarning, match="no complete-case"):
        table = imp.compare(md.pool([1.0, 2.0], [1.0, 1.0]))
    assert table.estimate.item() == 1.5
    assert table.cc_estimate.isna().all()


def test_labels_name_the_levels(hostile):
    assert list(hostile.margins().query("variable == 'voted'").level) == ["<i>no</i>", "</td>yes"]


def test_tables_keep_their_columns_when_there_is_nothing_to_show(demo, imp, run):
    bare = run(data=demo.data.dropna(), margins=None, design=None, m=1)
    for name in ("margins", "departures", "convergence", "donors"):
        table = getattr(bare, name)()
        assert table.empty
        assert list(table) == list(getattr(imp, name)())
    assert list(bare.patterns().kind) == ["complete"]
    assert bare.diagnostics().query("statistic != 'rows'").imputed_units.isna().all()


def test_a_column_that_was_not_imputed_is_refused(imp):
    with pytest.raises(md.OptionError, match="'region'"):
        imp.diagnostics("region")
