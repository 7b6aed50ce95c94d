"""Estimates from R's survey and mitools.

R gets the completed values, the design and the margins. It calibrates, estimates, takes
variances and pools by itself.
"""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from pymdam.common.arrays import Bools, Floats, as_codes
from pymdam.errors import OptionError
from pymdam.inference.analysis import Analysis
from pymdam.inference.design.calibration import calibration_of
from pymdam.inference.domains import fetcher
from pymdam.inference.pooling.origin import Origin
from pymdam.inference.pooling.row_labels import domain_pairs
from pymdam.inference.regression.model import FormulaModel
from pymdam.inference.regression.predictions import PredictiveMargins
from pymdam.inference.statistics.base import Estimator
from pymdam.rbridge.probe import probe
from pymdam.rbridge.session import call
from pymdam.survey.columns import HEAD, HOUSEHOLD
from pymdam.survey.encoded_survey import Survey
from pymdam.survey.margins.constraint import Constraint

# The first version of survey that centres a lonely PSU on the mean.
_RECENTRING = (4, 4, 1)


def rule_in_r(analysis: Analysis) -> str:
    """Our name for what the installed survey does when it is asked for the same lonely-PSU rule."""
    if not (analysis.lonely.startswith("adjust") and analysis.scheme.has_lonely_psus):
        return analysis.lonely
    version = tuple(map(int, re.findall(r"\d+", probe().versions(("survey",))["survey"])))
    return "adjust" if version >= _RECENTRING else "adjust-zero"


def from_r(origin: Origin, analysis: Analysis) -> dict[str, Floats]:
    """R's "estimate" and "se" for the table that `analysis` made, and then any differences."""
    each = [
        call(
            "crosscheck",
            "estimate_completed",
            design=_design(analysis.result.design(i), analysis.lonely),
            weights=analysis.result.weights(i),
            margins=_margins(analysis, i) if analysis.calibrate else None,
            domains=analysis.domains.codes(i) + 1,
            count=analysis.domains.count,
            requests=[request(one, analysis, i) for one in analysis.estimators],
            joint=bool(origin.differences),
        )
        for i in range(len(analysis.result))
    ]
    terms, differences = analysis.terms(), []
    for arguments in origin.differences:
        left, right, terms = domain_pairs(terms, **arguments)
        differences.append({"first": left + 1, "second": right + 1})
    scale = analysis.scale or "identity"
    return call(
        "crosscheck", "pool_completed", each=each, scale=scale, differences=differences or None
    )


def _design(survey: Survey, lonely: str) -> dict[str, Any]:
    sample, replicates = survey.sample, survey.design.replicates
    design: dict[str, Any] = {
        "strata": sample.strata + 1,
        "psu": None if sample.psu is None else sample.psu + 1,
        "sizes": None if sample.stratum_size is None else sample.stratum_size[sample.strata],
        "poisson": survey.design.sampling == "poisson",
        "population": sample.population,
        "lonely": "fail" if lonely == "error" else lonely.removesuffix("-zero"),
        "empty": sample.empty_psus,
        "later": [stage.by_row() for stage in sample.stages[1:]] or None,
        "replicates": None,
    }
    if replicates is not None:
        described = ("type", "rho", "scale", "mse", "df")
        design["replicates"] = {name: getattr(replicates, name) for name in described} | {
            "factors": sample.replicate_factors,
            "rscales": replicates.rscales and np.array(replicates.rscales, dtype=float),
        }
    return design


def _margins(analysis: Analysis, i: int) -> dict[str, Any]:
    fetch, calibration = fetcher(analysis.result, i), calibration_of(analysis.result, i)
    targets, survey = calibration.equations.targets, analysis.result.survey

    def asked(margin: Constraint) -> Bools | bool:
        return fetch(HEAD) == 1 if margin.per_household else True

    shares = [
        {
            "levels": target.level_codes(fetch) + 1,
            "groups": target.groups(fetch) + 1,
            "asked": asked(target),
            "shares": target.shares,
            "sizes": target.sizes if target.by and target.sizes_known else None,
            "covariances": None if target.covariance is None else list(target.covariance),
        }
        for target in targets
    ]
    amounts = [
        {
            "y": amount.column.as_numbers(fetch(amount.column.name)),
            "groups": amount.groups(fetch) + 1,
            "asked": asked(amount),
            "quantity": amount.quantity,
            "known": amount.values,
            "se": amount.se,
        }
        for amount in survey.amounts
    ]
    certain = ~calibration.free[calibration.patterns]
    bounds = survey.design.calibration_bounds
    count = None if survey.sample.population_known else survey.household_count
    return {
        "shares": shares or None,
        "amounts": amounts or None,
        "certain": certain,
        "heads": fetch(HEAD) if count else None,
        "count": count.values.sum() if count else None,
        "households": None if survey.households is None else as_codes(fetch(HOUSEHOLD)),
        "bounds": bounds and np.array(bounds),
    }


def request(estimator: Estimator, analysis: Analysis, i: int) -> dict[str, Any]:
    """The kind of estimate, and its inputs as a matrix with NaN where not applicable."""
    inputs, rows = dict(estimator.inputs), analysis.domains.codes(i) < analysis.domains.count
    if model := inputs.pop("model", None):
        inputs |= _model(model, estimator, analysis, i)
    elif variables := inputs.pop("levels", None):
        codes = variables[0].codes(i, rows)
        inputs["values"] = np.where(codes < 0, np.nan, codes + 1.0)[:, None]
    else:
        inputs["values"] = np.column_stack([one.numbers(i, rows) for one in inputs.pop("numbers")])
    return {"kind": estimator.statistic.in_r, "width": len(estimator.names), **inputs}


def _model(model: FormulaModel, estimator: Estimator, analysis: Analysis, i: int) -> dict[str, Any]:
    """Our matrix, for coefficients that can be compared; and the formula, for R to check it by."""
    codes, count = analysis.domains.codes(i), analysis.domains.count
    statistic, domains = estimator.bind(i, codes, count, 0)
    margins = statistic if isinstance(statistic, PredictiveMargins) else None
    if model.kind == "multinomial" or (model.kind == "ordinal" and margins):
        raise OptionError(
            "R's survey has no multinomial model, and no predictions from an ordinal one."
        )
    uncertain = analysis.calibrate and calibration_of(analysis.result, i).equations.uncertain
    if model.kind == "ordinal" and (uncertain or not analysis.scheme.fixed_sizes):
        raise OptionError("R's svyolr cannot allow for Poisson sampling, or for a margin's se.")
    fitted: Any = margins.model if margins else statistic
    outcome = np.where(domains < count, fitted.outcome, np.nan)
    values, factors = model.inputs(i, codes < count)[0], []
    for factor in model.factors:
        state, basis = model.codings[-1].state(factor), factor.basis
        kind = "levels" if factor.levels else basis.function if basis else "number"
        knots = np.unique(state["knots"]) if "knots" in state else None
        degree = dict(basis.arguments).get("degree") if basis else None
        factors.append({"kind": kind, "values": values[factor], "knots": knots, "degree": degree})
    terms = [set(term) for term in model.formula.terms]
    # Without the terms of lower order, the span of a basis depends on how it is centred.
    comparable = all(term - {f} in terms for term in terms for f in term if f.basis)
    return {
        "kind": "ordinal" if model.kind == "ordinal" else "glm",
        "family": model.kind,
        "values": np.column_stack([outcome, fitted.offset, fitted.matrix]),
        "factors": factors if comparable and factors else None,
        "terms": [np.array([model.factors.index(f) + 1 for f in term]) for term in terms if term]
        or None,
        "intercept": set() in terms,
        "scenarios": margins and [np.column_stack([offset, x]) for x, offset in margins.scenarios],
    }
