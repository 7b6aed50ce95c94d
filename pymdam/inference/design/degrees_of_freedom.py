"""Complete-data degrees of freedom, from the design."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pymdam.common.arrays import Bools, Codes, Floats, totals_by
from pymdam.inference.design.variance import psu_layout
from pymdam.inference.memo import Memo
from pymdam.survey.encoded_survey import Survey

_DESIGNS = Memo(budget=0)


def design_df(survey: Survey) -> int:
    """PSUs less strata; for replicate weights, their declared df or their rank less one."""
    return _DESIGNS.get(survey, "df", lambda: max(_design_df(survey), 1))


def domain_df(survey: Survey, domains: Codes, count: int) -> tuple[Floats, Codes]:
    """Each domain's degrees of freedom and number of PSUs. Code `count` is in no domain.

    With clusters they are the PSUs less the strata that hold members of the domain, as in
    R survey's ``degf``. Otherwise they are the design's, or the members less one if fewer.
    """
    layout = psu_layout(survey)
    if layout.psu is None or survey.design.replicates is not None:
        psus = np.bincount(domains, minlength=count + 1)[:count]
        df = np.minimum(psus - 1, design_df(survey))
    else:
        domain, psu = _distinct_pairs(domains, layout.psu, len(layout.strata))
        with_stratum = _distinct_pairs(domain, layout.strata[psu], len(layout.counts))[0]
        psus = np.bincount(domain, minlength=count + 1)[:count]
        df = psus - np.bincount(with_stratum, minlength=count + 1)[:count]
    return np.maximum(df, 1.0), psus


def _distinct_pairs(first: Codes, second: Codes, size: int) -> tuple[Codes, Codes]:
    return np.divmod(pd.unique(first * size + second), size)


def _design_df(survey: Survey) -> int:
    sample, replicates = survey.sample, survey.design.replicates
    if replicates is not None and (factors := sample.replicate_factors) is not None:
        return replicates.df or int(np.linalg.matrix_rank(factors.T @ factors, rtol=1e-10)) - 1
    if survey.design.sampling == "poisson":
        return len(survey) - 1
    return int(np.sum(sample.psu_counts - 1))


def effective_sizes(survey: Survey, weights: Floats, domains: Codes, count: int) -> Floats:
    """Three rows, by domain: its members, Kish's effective size, and the df that its weights allow.

    The last is Satterthwaite's, for a variance to which each unit adds in proportion to its squared
    weight. With equal weights it is the members less one.
    """
    squares = (weights / weights.max()) ** 2 * (1 - survey.sampling_fractions)
    members, total, first, second = (
        totals_by(domains, values, count + 1)[:count]
        for values in (np.ones(len(weights)), weights / weights.max(), squares, squares**2)
    )
    sampled = first > 0
    kish = np.divide(total**2, first, out=np.full(count, np.inf), where=sampled)
    allowed = np.divide(first**2, second, out=np.full(count, np.inf), where=sampled)
    return np.array([members, kish, np.maximum(np.round(allowed, 6) - 1, 1)])


def touched_strata(survey: Survey, domains: Codes, count: int) -> Bools:
    """Strata by domains: whether the domain has a member in the stratum."""
    touched = np.zeros((len(survey.sample.psu_counts), count + 1), dtype=bool)
    touched[survey.sample.strata, domains] = True
    return touched[:, :count]


def subset_df(survey: Survey, domains: Codes, count: int) -> Floats:
    """R survey's ``degf`` of each domain, unless that is under half of `domain_df`.

    Without clusters it is the members less the strata that hold any, and can fall to 0.
    """
    df, psus = domain_df(survey, domains, count)
    if survey.design.replicates is not None or survey.design.sampling == "poisson":
        return df
    from_r = psus - touched_strata(survey, domains, count).sum(axis=0)
    return np.where(from_r >= df / 2, from_r, df)
