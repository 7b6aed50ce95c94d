"""Estimates from samplics' public estimators, pooled by Rubin's rules. It needs no R."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

from pymdam.common.arrays import Bools, Floats, first_rows
from pymdam.errors import OptionError
from pymdam.inference.analysis import Analysis
from pymdam.inference.crosscheck.r_survey import request
from pymdam.inference.design.schemes import Poisson, Replicated, Scheme, samplics_adapter, scheme_of
from pymdam.inference.pooling.origin import Origin
from pymdam.inference.statistics.base import Estimator

_COVERED = {"total", "mean", "counts", "shares", "ratio"}


def from_samplics(origin: Origin, analysis: Analysis) -> dict[str, Floats]:
    """samplics' "estimate" and "se" for the table that `analysis` made."""
    if reason := _not_covered(origin, analysis):
        raise OptionError(f"samplics cannot check this: {reason}. Compare with R.")
    result, figures = analysis.result, []
    for i in range(len(result)):
        scheme, weights = scheme_of(result.design(i)), result.weights(i)
        domains = analysis.domains.codes(i)
        own = []
        for estimator in analysis.estimators:
            values = request(estimator, analysis, i)["values"]
            for domain in range(analysis.domains.count):
                inside = (domains == domain) & ~np.isnan(values).any(axis=1)
                for pair in _sums(estimator, values):
                    own.append(_estimate(scheme, weights, inside, *pair))
        figures.append(own)
    estimates, variances = np.moveaxis(np.ma.masked_invalid(figures), 2, 0)
    between = estimates.var(axis=0, ddof=1)
    se = (variances.mean(axis=0) + (1 + 1 / estimates.count(axis=0)) * between) ** 0.5
    return {
        "estimate": np.ma.filled(estimates.mean(axis=0), np.nan),
        "se": np.ma.filled(se, np.nan),
    }


def _not_covered(origin: Origin, analysis: Analysis) -> str | None:
    scheme = analysis.scheme
    if samplics_adapter.module() is None:
        return "it is not installed, or cannot be imported"
    if origin.statistics[0].in_r not in _COVERED or origin.differences:
        return "it has totals, means, proportions and ratios, and none of their differences"
    if isinstance(scheme, Poisson):
        return "it has no variance for Poisson sampling"
    if scheme.has_lonely_psus and analysis.lonely != "certainty":
        return f"it has no rule {analysis.lonely!r} for lonely PSUs"
    emptied = any(np.any(stage.empty_psus) for stage in scheme.sample.stages)
    return "some PSUs or later units have no row in scope" if emptied else None


def _sums(estimator: Estimator, values: Floats) -> list[tuple[Floats, Floats | None]]:
    """Each estimate's numerator, and its denominator unless it is a total."""
    above = [values[:, 0]]
    if estimator.statistic.by_level:
        above = [(values[:, 0] == level + 1) * 1.0 for level in range(len(estimator.names))]
    below = values[:, 1] if values.shape[1] > 1 else np.ones(len(values))
    return [(one, None if estimator.statistic.is_total else below) for one in above]


def _estimate(
    scheme: Scheme, weights: Floats, inside: Bools, y: Floats, x: Floats | None
) -> tuple[float, float]:
    """An estimate and its variance. A domain's mean is a ratio, with zeros outside it."""
    samplics = samplics_adapter.module()
    if x is not None and not inside.any():
        return np.nan, np.nan
    kind = samplics.PopParam.total if x is None else samplics.PopParam.ratio
    data: dict[str, Any] = {"y": np.where(inside, y, 0), "samp_weight": weights}
    data |= {} if x is None else {"x": np.where(inside, x, 0)}
    with warnings.catch_warnings(action="ignore"):
        if isinstance(scheme, Replicated):
            estimator = samplics.ReplicateEstimator(samplics.RepMethod.bootstrap, kind)
            each, mse = scheme.factors * weights[:, None], scheme.declared.mse
            estimator.estimate(**data, rep_weights=each, rep_coefs=scheme.scales, conservative=mse)
            return float(estimator.point_est), float(estimator.variance)
        # samplics knows one stage, so it is asked for each, with the fractions of those above.
        variance, reached = 0.0, np.ones(len(weights))
        for sample in scheme.sample.stages:
            fpc = reached[first_rows(sample.strata)] * (1 - sample.stratum_fractions)
            estimator = samplics.TaylorEstimator(kind)
            estimator.estimate(
                **data,
                stratum=sample.strata,
                psu=np.arange(len(weights)) if sample.psu is None else sample.psu,
                fpc=dict(enumerate(fpc)),
                single_psu=samplics.SinglePSUEst.skip,
            )
            variance += float(estimator.variance)
            reached *= sample.stratum_fractions[sample.strata]
    return float(estimator.point_est), variance
