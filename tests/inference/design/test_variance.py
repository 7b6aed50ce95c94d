import itertools
import sys

import numpy as np
import pandas as pd
import pytest

import pymdam as md
from pymdam.inference.design.schemes import samplics_adapter, scheme_of
from pymdam.inference.statistics.base import Influence
from tests.inference.building import MARGINS, by_rule, with_replicates

CLUSTERED = md.Design("weight", "stratum", "psu", "psus")


@pytest.fixture
def lonely(data):
    return data.assign(psu=data.psu.where(data.stratum != 2, 0))


@pytest.mark.parametrize("policy", ["certainty", "adjust", "average"])
@pytest.mark.parametrize("design", [CLUSTERED, md.Design("weight", "stratum"), md.Design("weight")])
def test_samplics_and_the_built_in_formula_agree(lonely, design, policy, monkeypatch):
    survey = by_rule(lonely, None, design).result.survey
    scores = np.random.default_rng(1).normal(2, 1, (len(survey), 3))
    scheme, found = scheme_of(survey, policy), []
    for engine, words in (("builtin", "built-in"), ("samplics", "samplics")):
        monkeypatch.setenv("PYMDAM_VARIANCE", engine)
        assert words in scheme.source(3)
        found.append(scheme.covariance(scores, survey.sample.weights))
    np.testing.assert_allclose(*found, 1e-12)


def test_clusters_go_to_samplics_as_totals_unless_it_cannot_be_imported(data, monkeypatch):
    monkeypatch.delenv("PYMDAM_VARIANCE", raising=False)
    real, shapes = samplics_adapter.between_psus, []
    monkeypatch.setattr(
        samplics_adapter, "between_psus", lambda t, *rest: shapes.append(t.shape) or real(t, *rest)
    )
    imp = by_rule(data, None, CLUSTERED)
    expected = imp.mean("y").se
    monkeypatch.setitem(sys.modules, "samplics", None)
    monkeypatch.setattr(samplics_adapter, "module", samplics_adapter.module.__wrapped__)
    assert imp.mean("y").se == pytest.approx(expected, rel=1e-12)
    assert shapes == [(32, 1)] * 3


def test_the_variance_is_unbiased_over_all_samples_without_replacement():
    population, totals, variances = np.array([1.0, 4, 9, 3, 20, 7]), [], []
    for rows in itertools.combinations(range(6), 3):
        sample = pd.DataFrame({"y": population[list(rows)], "size": 6})
        total = by_rule(sample, None, md.Design(stratum_size="size"), variables=["y"]).total("y")
        totals.append(total.estimate[0])
        variances.append(total.se[0] ** 2)
    assert np.mean(totals) == pytest.approx(44)
    assert np.mean(variances) == pytest.approx(np.var(totals))


def test_under_poisson_sampling_a_weight_below_one_is_a_certainty(data):
    survey = by_rule(data, None, md.Design("weight", sampling="poisson")).result.survey
    weights, values = np.zeros(len(data)), np.ones(len(data))
    weights[:3] = 0.8, 2, 5
    assert scheme_of(survey).total_variances(values, weights) == pytest.approx([2 * 1 + 5 * 4])


def test_a_lonely_psu_is_an_error_whose_remedies_change_only_the_variance(lonely):
    imp = by_rule(lonely, None, CLUSTERED)
    with pytest.raises(md.DesignError, match=r"one PSU in stratum '2'.*lonely_psu"):
        imp.mean("y")
    means = [imp.mean("y", lonely_psu=policy) for policy in ("certainty", "adjust", "average")]
    assert len({mean.estimate[0] for mean in means}) == 1
    assert means[0].within < means[1].within
    assert means[2].within == pytest.approx(means[0].within * 8 / 7)


@pytest.mark.parametrize("psu", ["psu", "stratum"])
def test_total_variances_always_answers(lonely, psu):
    survey = by_rule(lonely, None, md.Design("weight", "stratum", psu)).result.survey
    values = np.column_stack([lonely.stratum**2, lonely.unit])
    assert np.all(scheme_of(survey).total_variances(values, survey.sample.weights) > 0)


@pytest.mark.parametrize(
    "design",
    [
        CLUSTERED,
        md.Design("weight", "stratum"),
        md.Design("weight", sampling="poisson"),
        md.Design("weight", "stratum", "psu", lonely_psu="adjust"),
    ],
)
@pytest.mark.parametrize("calibrate", [False, True])
def test_many_domains_at_once_equal_each_on_its_own(lonely, data, design, calibrate):
    margins = [md.Margin("a", MARGINS["a"]), md.Margin("c", MARGINS["c"], se=0.01)]
    imp = by_rule(lonely if design.lonely_psu == "adjust" else data, margins, design, alike=True)
    by = ["stratum", "g", "b", "a", "c"]
    with pytest.warns(md.EstimateWarning, match="single unit"):
        table = imp.total("y", by=by, calibrate=calibrate).tidy()
    assert not isinstance(
        Influence.in_cells(np.arange(400), len(table), np.ones(400)).values, np.ndarray
    )
    for row in table.nlargest(3, "estimate").to_dict("records"):
        where = " and ".join(f"{name} == {row[name]!r}" for name in by)
        alone = imp.total("y", where=where, calibrate=calibrate)
        assert (row["estimate"], row["se"]) == pytest.approx((alone.estimate[0], alone.se[0]), 1e-9)


def test_degrees_of_freedom_follow_the_design(data):
    def df_complete(design, **options):
        imp = by_rule(with_replicates(data), None, design)
        return imp.mean("weight", df="design", **options).draws.df_complete.tolist()

    assert df_complete(CLUSTERED) == [32 - 8]
    assert df_complete(CLUSTERED, by="stratum < 2") == [24 - 6, 8 - 2]
    assert df_complete(md.Design("weight", "stratum")) == [400 - 8]
    assert df_complete(md.Design("weight"), where="stratum == 0") == [sum(data.stratum == 0) - 1]
    assert df_complete(md.Design("weight", "stratum", sampling="poisson")) == [399]
    assert df_complete(md.Design("weight", replicates=md.Replicates("rw", "brr"))) == [11]
    assert df_complete(md.Design("weight", replicates=md.Replicates("rw", "brr", df=7))) == [7]


def test_a_domain_that_a_replicate_lacks_is_flagged(data):
    design = md.Design("weight", replicates=md.Replicates("rw", "bootstrap"))
    imp = by_rule(with_replicates(data, low=0), None, design)
    with pytest.warns(md.EstimateWarning, match="under some replicate weights"):
        assert imp.mean("y", where="stratum == 0 and psu < 2").se > 0
