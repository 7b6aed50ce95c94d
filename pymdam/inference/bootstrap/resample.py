"""Bootstrap samples of a design: which rows, and with what weights."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pymdam.common.arrays import Codes, Floats, totals_by
from pymdam.errors import DesignError
from pymdam.inference.design.variance import psu_layout
from pymdam.survey.encoded_survey import Survey

# A stratum of which more than this was sampled would need a huge resample, and is kept whole.
_NEARLY_ALL = 0.95


@dataclass(frozen=True)
class Resample:
    """The rows drawn, with repeats; what multiplies their weights; and their PSUs, if any."""

    rows: Codes
    factors: Floats
    psu: Codes | None = None


def given_replicates(survey: Survey) -> int | None:
    """The number of the file's replicates, if they are to serve as the bootstrap's."""
    replicates, factors = survey.design.replicates, survey.sample.replicate_factors
    if replicates is None or factors is None:
        return None
    plain = replicates.scale is None and replicates.rscales is None and factors.min() >= 0
    if plain and replicates.type in ("bootstrap", "brr"):
        return factors.shape[1]
    raise DesignError(
        f"these {replicates.type!r} replicate weights scale each replicate's deviation, and "
        "would scale the noise of imputing again with it. Only plain 'bootstrap' and 'brr' "
        "replicates can be used. Describe the design by strata and psu, or use impute."
    )


def draw_resample(survey: Survey, number: int, lonely: str, rng: np.random.Generator) -> Resample:
    """Resample number `number`. Rows are repeated, since imputation models count rows."""
    sample = survey.sample
    if sample.replicate_factors is not None:
        factors = sample.replicate_factors[:, number]
        copies = np.ceil(factors - 0.5).clip(factors > 0).astype(np.intp)
        rows = np.repeat(np.arange(len(survey)), copies)
        return Resample(rows, factors[rows] / copies[rows])
    if survey.design.sampling == "poisson":
        # A count with mean 1 and variance 1 - π gives a total its Poisson variance.
        certain = rng.random(len(survey)) * sample.weights < 1
        rows = np.repeat(
            np.arange(len(survey)), np.where(certain, 1, rng.poisson(size=len(survey)))
        )
        return Resample(rows, np.ones(len(rows)))
    return _rao_wu(survey, lonely, rng)


def sampling_fraction(survey: Survey) -> float:
    """The share of the weight that a finite population correction treats as sampled."""
    weights = survey.sample.weights
    if survey.design.sampling == "poisson":
        return float(np.minimum(weights, 1).sum() / weights.sum())
    sampled = 1 - psu_layout(survey).fpc
    return float(sampled @ totals_by(survey.sample.strata, weights) / weights.sum())


def _rao_wu(survey: Survey, lonely: str, rng: np.random.Generator) -> Resample:
    """Draw ``(n - 1) / (1 - f)`` of each stratum's n PSUs with replacement.

    At that size Rao and Wu's (1988) rescaling leaves only the ratio of the two sizes.
    """
    layout = psu_layout(survey)
    counts, whole = layout.counts, (layout.fpc < 1 - _NEARLY_ALL) | (layout.counts == 1)
    wanted = np.where(whole, 1.0, (counts - 1) / np.where(whole, 1.0, layout.fpc))
    # The variance goes as 1 / size, so that is what the rounding must keep on average.
    low = np.floor(wanted + 1e-9)
    sizes = (low + (rng.random(len(low)) < (wanted - low) * (low + 1) / wanted)).astype(np.intp)
    strata = np.repeat(np.arange(len(counts)), np.where(whole, 0, sizes))
    in_order, starts = np.argsort(layout.strata, kind="stable"), np.cumsum(counts) - counts
    drawn = in_order[starts[strata] + rng.integers(counts[strata])]
    psus = np.sort(np.concatenate([drawn, np.flatnonzero(whole[layout.strata])]))
    factors = np.where(whole, 1.0, counts / sizes)
    overall = 1.0
    if lonely.startswith("adjust"):
        changes = layout.lonely * rng.choice([-1, 1], len(counts)) * np.sqrt(layout.fpc)
        factors += changes
        # Keeping the count of PSUs measures each lonely one from their mean, and not from zero.
        overall = counts.sum() / max(counts.sum() + changes.sum(), 1) if lonely == "adjust" else 1.0
    # One PSU of two is taken twice, so that a replicate is as large as the sample, and as
    # noisy to impute (Saigo, Shao and Sitter 2001).
    copies = np.floor(factors).clip(factors > 0).astype(np.intp)
    draws = np.repeat(np.arange(len(psus)), copies[layout.strata[psus]])
    rows, numbers = psus[draws], None
    if layout.psu is not None:
        members = np.split(
            np.argsort(layout.psu, kind="stable"),
            np.bincount(layout.psu, minlength=len(layout.strata)).cumsum(),
        )
        numbers = np.repeat(draws, [len(members[psu]) for psu in rows])
        rows = np.concatenate([members[psu] for psu in rows] or [rows])
    factors = (overall * factors / np.maximum(copies, 1))[survey.sample.strata[rows]]
    return Resample(rows, factors, None if survey.sample.psu is None else numbers)
