"""Against live R survey and mitools."""

from dataclasses import replace

import numpy as np
import pytest

import pymdam as md
from pymdam.inference.design import calibration
from tests.inference.building import (
    MARGINS,
    by_rule,
    generated,
    in_households,
    pupils,
    with_replicates,
    with_unlisted_members,
    with_values,
)
from tests.inference.reference.cases import DESIGNS, LONELY, REPLICATES, case, nhanes

pytestmark = pytest.mark.r


def assert_agrees(table, rows):
    assert len(table) == rows
    assert table.r_se.notna().all()
    assert table.agrees.all(), table[~table.agrees]


@pytest.mark.parametrize("calibrate", [False, True])
@pytest.mark.parametrize("name", DESIGNS)
def test_every_estimator(name, calibrate, data_file):
    imp = case(name, data_file("P_DEMO.xpt").parent if name == "nhanes" else None)
    imp = md.Imputation(
        replace(imp.result, calibrate=calibrate, completions=imp.result.completions[:2])
    )
    table = imp.crosscheck(
        imp.total(["y", "g"]),
        imp.mean("y", by="g"),
        imp.proportion("b", by="a").difference(),
        imp.ratio("y", "x", where="k > 1"),
        imp.quantile("y", by="a"),
        imp.correlation("x", "y"),
        imp.glm("b ~ x + g", "probit" if name == "poisson" else "logit"),
    )
    assert_agrees(table, 17)


@pytest.mark.parametrize("name", [*REPLICATES, *LONELY])
def test_every_kind_of_replicate_and_of_lonely_psu(name):
    assert_agrees(case(name).crosscheck("total", "y", by="a"), 2)


@pytest.mark.parametrize(
    "design",
    [
        md.Design("weight", "stratum"),
        md.Design("weight", "stratum", sampling="poisson"),
        md.Design("weight", "stratum", replicates=md.Replicates("rw", "fay", rho=0.5)),
    ],
)
def test_margins_by_group_and_with_standard_errors(design):
    by_stratum = dict.fromkeys(range(8), MARGINS["a"])
    margins = [md.Margin("c", MARGINS["c"], se=0.01), md.Margin("a", by_stratum, by="stratum")]
    data = with_replicates(generated())
    data.loc[:3, "weight"] *= design.sampling == "poisson" or 1 - data.unit.eq(0)[:4]
    imp = by_rule(data, margins, design, m=2)
    imp = with_values(imp, "x", np.flatnonzero(data.unit), [np.nan] * 2)
    table = imp.crosscheck(
        imp.total(["x", "c"], calibrate=True),
        imp.glm("k ~ a", "poisson", offset="log(x)", exponentiate=True, calibrate=True),
        imp.correlation("x", "y", by="a", calibrate=True).difference(),
    )
    assert_agrees(table, 7)


@pytest.mark.parametrize("options", [{}, {"where": "x > 4"}, {"response_rate": 0.8}])
def test_three_stages(options):
    sizes, rule = ["schools", "rooms", "pupils"], {"nonrespondent_weights": "adjusted"}
    design = md.Design("w", "region", ["school", "room"], sizes, **rule)
    imp = by_rule(pupils(), {"a": MARGINS["a"]}, design, m=2, variables=list("yxbga"), **options)
    for calibrate in (False, True):
        tables = [
            imp.total("y", calibrate=calibrate),
            imp.mean("y", by="a", calibrate=calibrate).difference(),
            imp.quantile("y", calibrate=calibrate),
            imp.glm("b ~ x", "logit", calibrate=calibrate),
        ]
        assert_agrees(imp.crosscheck(tables), 5)
    if "where" not in options:
        assert imp.crosscheck(
            imp.total("y"), imp.mean("y", by="g"), against="samplics"
        ).agrees.all()


@pytest.mark.filterwarnings("ignore::pymdam.MarginWarning")
@pytest.mark.parametrize("kind", ["listed", "bounded", "uncertain", "unlisted"])
@pytest.mark.parametrize(
    "stages", [{}, {"psu": "school", "stratum_size": ["schools", "homes"]}], ids=["one", "two"]
)
def test_households(kind, stages):
    (data, margins), variables = in_households(), ["y", "a", "g", "rent"]
    design = md.Design("w", "region", household="home", **stages)
    if kind == "bounded":
        design, data["w"] = replace(design, calibration_bounds=(0.6, 1.5)), 3 * data.w
    if kind == "uncertain":
        shares = md.Margin("g", {"u": 0.3, "v": 0.35, "w": 0.35}, per="household", se=0.01)
        margins = [margins[0], shares, replace(margins[2], se=0.1)]
    if kind == "unlisted":
        imp = with_unlisted_members(data, margins, design, variables)
        assert not all(imp.result.present(i).all() for i in range(2))
    else:
        imp = by_rule(data, margins, design, m=2, variables=variables)

    def tables(**options):
        return [
            imp.mean("y", by="a", **options),
            imp.mean("household_mean(y)", **options),
            imp.total("household_sum(y)", by="g", per="household", **options),
            imp.proportion("household_size() > 2", per="household", **options),
            imp.quantile("household_max(y)", per="household", **options),
            imp.glm("rent ~ I(household_min(y))", per="household", **options),
        ]

    for calibrate in (False, True):
        assert_agrees(imp.crosscheck(tables(calibrate=calibrate)), 10)
    assert imp.crosscheck(tables(calibrate=False)[:4], against="samplics").agrees.all()


def test_real_imputations_of_nhanes(data_file):
    imp = md.impute(
        nhanes(data_file("P_DEMO.xpt").parent),
        {"b": {0: 0.55, 1: 0.45}, "a": {"f": 0.51, "m": 0.49}},
        md.Design("weight", "stratum", "psu"),
        nonrespondent="unit",
        frame=["g", "a", "c"],
        items=md.Items("native", iterations=1),
        m=2,
        seed=1,
    )
    assert_agrees(imp.crosscheck(), 5)


def test_the_default_covers_every_variable_under_weights_that_are_imputed(cps2018):
    table = md.impute(**cps2018, items="native", m=2, seed=1).crosscheck()
    assert_agrees(table, 2 + 4 + 1 + 7 + 2)  # educ is a number unless declared
    assert {term.split("=")[0] for term in table.term} == set(cps2018["variables"])


def test_a_fault_in_our_calibration_is_found(monkeypatch):
    def skewed(self, weights):
        return weights * self.factors[self.patterns] ** 1.001

    monkeypatch.setattr(calibration.Calibration, "apply", skewed)
    assert not case("stratified").crosscheck("mean", "y", calibrate=True).agrees.any()


def test_what_r_cannot_check_is_refused(imp):
    with pytest.raises(md.OptionError, match="R can check the tables of"):
        imp.crosscheck(md.pool([1, 2], [1, 1]))
