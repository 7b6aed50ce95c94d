"""Design variances of weighted totals, by the built-in formulas."""

from __future__ import annotations

import numpy as np

from pymdam.arrays import Floats, first_rows, totals_by
from pymdam.survey.encoded import Survey


def total_variances(survey: Survey, values: Floats, weights: Floats) -> Floats:
    """The design variance of the weighted total of each column of `values`.

    A lonely PSU is measured from the mean of all PSUs, so that there is always an answer.
    """
    sample, design = survey.sample, survey.design
    scores = np.reshape(values, (len(weights), -1)) * weights[:, None]
    if design.replicates is not None and sample.replicate_factors is not None:
        totals = sample.replicate_factors.T @ scores
        centre = scores.sum(axis=0) if design.replicates.mse else totals.mean(axis=0)
        return design.replicates.scales(len(totals)) @ (totals - centre) ** 2
    if design.sampling == "poisson":
        return (1 - 1 / np.maximum(weights, 1)) @ scores**2
    strata, counts = sample.strata, sample.psu_counts
    if sample.psu is not None:
        strata = strata[first_rows(sample.psu)]
        scores = np.column_stack([totals_by(sample.psu, column) for column in scores.T])
    means = np.column_stack([totals_by(strata, column) for column in scores.T]) / counts[:, None]
    means[counts == 1] = scores.mean(axis=0)
    scales = counts / np.maximum(counts - 1, 1)
    if sample.stratum_size is not None:
        scales *= np.maximum(1 - counts / sample.stratum_size, 0)
    return scales[strata] @ (scores - means[strata]) ** 2
