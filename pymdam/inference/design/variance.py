"""The design covariance of weighted totals: the one place that knows the formulas."""

from __future__ import annotations

import os

import numpy as np

from pymdam.common.arrays import Bools, Floats, totals_by
from pymdam.common.checks import check_choice
from pymdam.errors import DesignError, listing
from pymdam.inference.design import samplics_adapter
from pymdam.inference.memo import Memo
from pymdam.models.linalg import Matrix, dense, gram, sums_by
from pymdam.survey.design.declared import LONELY_PSU, Replicates
from pymdam.survey.design.sample import PsuLayout
from pymdam.survey.encoded_survey import Survey

_LAYOUTS = Memo(budget=0)


def psu_layout(survey: Survey) -> PsuLayout:
    return _LAYOUTS.get(survey, "stages", lambda: PsuLayout(survey.sample))


def lonely_policy(survey: Survey, wanted: str | None) -> str:
    """The policy for strata with one PSU, once it is known to give a variance."""
    design = survey.design
    policy = design.lonely_psu if wanted is None else wanted
    check_choice("lonely_psu", policy, LONELY_PSU)
    if design.replicates is not None or design.sampling == "poisson":
        return policy
    lonely = psu_layout(survey).lonely
    if lonely.all() and not policy.startswith("adjust"):
        raise DesignError(
            "every stratum has one PSU, so none shows how much PSUs vary. Merge strata in "
            "pairs, or use lonely_psu='adjust', which overstates the variance."
        )
    if lonely.any() and policy == "error":
        names = listing(survey.sample.stratum_names[h] for h in np.flatnonzero(lonely))
        raise DesignError(
            f"there is one PSU in stratum {names}, so no variance can be estimated. Merge it "
            "with a similar stratum, or set lonely_psu to 'certainty', 'adjust' or 'average', "
            "in the Design or in this call."
        )
    return policy


def design_covariance(
    survey: Survey,
    scores: Matrix,
    weights: Floats,
    lonely: str,
    engine: str | None = None,
    touched: Bools | None = None,
) -> Floats:
    """The covariance of the column sums of `scores`, which are values times weights.

    Under Poisson sampling it is ``sum (1 - 1 / w) z z'`` over units, where a weight below 1
    counts as a certainty. Otherwise it is ``sum (1 - f) n / (n - 1) (z - mean)(z - mean)'``
    over the totals z of the n PSUs in each stratum (Wolter 2007, chapter 2).

    The rules for a `lonely` PSU see only the strata that each column's domain has `touched`
    (strata by columns), as in R survey 4.4-1 and later.
    """
    if survey.design.sampling == "poisson":
        return gram(scores, 1 - 1 / np.maximum(weights, 1))
    layout = psu_layout(survey)
    totals = scores if layout.psu is None else sums_by(layout.psu, scores, len(layout.strata))
    if _use_samplics(layout, totals.shape[1], engine):
        covariance = samplics_adapter.between_psus(dense(totals), layout.strata, layout.fpc)
    else:
        covariance = _between_psus(totals, layout)
    if lonely == "certainty" or not layout.lonely.any():
        return covariance
    if touched is None:
        touched = np.ones((len(layout.counts), len(covariance)), dtype=bool)
    if lonely == "average":
        strata, usable = touched.sum(axis=0), touched[~layout.lonely].sum(axis=0)
        factors = np.sqrt(
            np.where(strata == usable, 1.0, strata / np.where(usable, usable, np.nan))
        )
        return covariance * np.outer(factors, factors)
    alone = np.flatnonzero(layout.lonely[layout.strata])
    deviations, strata = dense(totals[alone]), layout.strata[alone]
    if lonely == "adjust":
        means = np.ravel(totals.sum(axis=0)) / np.maximum(layout.counts @ touched, 1)
        deviations = deviations - means * touched[strata]
    return covariance + gram(deviations, layout.fpc[strata])


def replicate_covariance(
    replicates: Replicates, estimates: Floats, full: Floats, engine: str | None = None
) -> Floats:
    """The covariance from each replicate's `estimates`, less any that are undefined."""
    scales = replicates.scales(len(estimates))
    defined = np.isfinite(estimates) & (scales > 0)[:, None]
    deviations = np.where(defined, estimates - full, 0.0)
    if not replicates.mse:
        deviations -= defined * deviations.sum(axis=0) / np.maximum(defined.sum(axis=0), 1)
    covariance = gram(deviations, scales)
    if _engine(engine) != "builtin" and samplics_adapter.is_available():
        np.fill_diagonal(covariance, samplics_adapter.between_replicates(deviations, scales))
    return covariance


def variance_source(survey: Survey, columns: int) -> str:
    """What gives the variances of so many totals at once, in words."""
    if survey.design.replicates is not None:
        used = _engine(None) != "builtin" and samplics_adapter.is_available()
        return f"replicate weights, by {'samplics' if used else 'the built-in formula'}"
    if survey.design.sampling == "poisson":
        return "linearisation, by the built-in formula for Poisson sampling"
    used = _use_samplics(psu_layout(survey), columns, None)
    return f"linearisation, by {'samplics' if used else 'the built-in formula'}"


def total_variances(survey: Survey, values: Floats, weights: Floats) -> Floats:
    """The design variance of the weighted total of each column of `values`.

    There is always an answer, and it does not depend on the design's `lonely_psu`.
    """
    scores = np.reshape(values, (len(weights), -1)) * weights[:, None]
    replicates, factors = survey.design.replicates, survey.sample.replicate_factors
    if replicates is not None and factors is not None:
        covariance = replicate_covariance(
            replicates, factors.T @ scores, scores.sum(axis=0), "builtin"
        )
    else:
        layout = psu_layout(survey)
        if layout.lonely.all() and survey.design.sampling != "poisson":
            # With one PSU in every stratum, all that can be done is to compare the strata.
            shares = totals_by(survey.sample.strata, weights) / weights.sum()
            totals = sums_by(survey.sample.strata, scores, len(shares))
            return layout.fpc @ (totals - np.outer(shares, scores.sum(axis=0))) ** 2
        covariance = design_covariance(survey, scores, weights, "average", "builtin")
    return covariance.diagonal().copy()


def _engine(engine: str | None) -> str:
    engine = engine or os.environ.get("PYMDAM_VARIANCE") or "auto"
    check_choice("PYMDAM_VARIANCE", engine, ("auto", "samplics", "builtin"))
    return engine


def _use_samplics(layout: PsuLayout, columns: int, engine: str | None) -> bool:
    engine = _engine(engine)
    suits = engine == "auto" and samplics_adapter.is_practical(layout.counts, columns)
    return (suits or engine == "samplics") and samplics_adapter.is_available()


def _between_psus(totals: Matrix, layout: PsuLayout) -> Floats:
    counts, strata = layout.counts, layout.strata
    scales = layout.fpc * counts / np.maximum(counts - 1, 1) * (counts > 1)
    sums = sums_by(strata, totals, len(counts))
    if isinstance(totals, np.ndarray):
        return gram(totals - (sums / counts[:, None]).T.take(strata, axis=1).T, scales[strata])
    return gram(totals, scales[strata]) - gram(sums, scales / counts)
