"""Whether the nonrespondents' weight is enough to meet the margins."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pymdam.common.arrays import Codes, Floats, totals_by
from pymdam.errors import MarginError
from pymdam.inference.design.schemes import scheme_of
from pymdam.survey.encoded_survey import Survey, imputed_targets
from pymdam.survey.formulas.expressions import Fetch
from pymdam.survey.margins.constraint import Constraint, Constraints, joined
from pymdam.survey.margins.target import Target, cell_totals

# Sampling error alone puts a margin this many standard errors out once in 30,000 times.
STANDARD_ERRORS = 4.0
# A bias of this many standard errors is worth a word: it takes a 95% interval's coverage to 92%.
NOTICEABLE = 0.5
REMEDY = (
    "Check the margin, its coding and the weights. If respondents' missing items should make up "
    "the difference, use the method Constrained or Selection; if answers are misreported, no "
    "imputation can meet the margin."
)
# For memory only.
_CELLS_AT_ONCE = 4_000_000


def variances_of(
    survey: Survey, columns: Callable[[Codes], Floats], numbers: Codes, weights: Floats
) -> Floats:
    """The design variances of the weighted totals of ``columns(numbers)``, a few at a time."""
    step = max(_CELLS_AT_ONCE // len(weights), 1)
    blocks = (numbers[start : start + step] for start in range(0, len(numbers), step))
    return joined(scheme_of(survey).total_variances(columns(one), weights) for one in blocks)


def figure_variances(survey: Survey, margin: Constraint, fetch: Fetch, weights: Floats) -> Floats:
    """How far each figure of completed data may stray from the margin by chance, as a variance.

    1. The estimate is the ratio ``r = Σ w a / Σ w b``, whose linearised variance is the design
       variance of ``Σ w (a - r b)``, over ``(Σ w b)²``.
    2. That is 0 for a level that nobody holds, or that the strata fix. So it is kept at or above
       the variance in a simple random sample.
    3. The margin's own variance is added.
    """
    alone, together = Constraints([margin], survey.sample.population), np.zeros(len(weights), int)
    numerators, sizes = alone.sums(fetch, weights)
    rows = alone.rows(fetch, alone.link(np.nan_to_num(ratio(numerators, sizes))), together)

    def residuals(cells: Codes) -> Floats:
        return margin.scale * replace(rows, link=rows.link[:, cells]).distinct()[rows.patterns]

    by_design = ratio(variances_of(survey, residuals, np.arange(len(sizes)), weights), sizes**2)
    counts = rows.term_totals(np.ones(len(weights))) @ alone.denominators
    least = ratio(margin.unit_variances.ravel(), counts)
    return np.fmax(by_design, least) + margin.own_variances.ravel()


def ratio(top: Floats, bottom: Floats) -> Floats:
    """NaN where there is nothing to divide by."""
    return top / np.where(bottom > 0, bottom, np.nan)


def share_error(survey: Survey, target: Target, cell: int, marked: np.ndarray) -> float:
    """The standard error of the share of its group that `marked` rows have, about the margin."""
    group, level = divmod(int(cell), len(target.levels))
    inside = target.groups(survey.encoded) == group
    weights = survey.sample.weights * inside
    residuals = inside * (marked - np.average(marked, weights=weights))
    by_design = scheme_of(survey).total_variances(residuals, survey.sample.weights)[0]
    # A level that the sample happens to lack has no design variance, but is still uncertain.
    least = target.unit_variances[group, level] * np.sum(weights**2)
    own = target.own_variances[group, level]
    return float(np.sqrt(max(by_design, least) / weights.sum() ** 2 + own))


def check_reach(survey: Survey, fetch: Fetch, as_totals: bool = False) -> None:
    """Refuse a margin that is out of reach by more than sampling error explains.

    1. A cell's weight is least if no row without a level joins it, and most if all in its group do.
    2. A margin outside that range is refused if its distance exceeds `tolerance` standard errors.

    Rows for which `fetch` has no level may take any. Before items are imputed that includes
    respondents' missing items, so the check is quick and wide; afterwards it is tight.
    Margins of households, and any where households' sizes are open, are left to the tilt's check.
    """
    if not survey.nonrespondents.size or survey.sample.rule.people is not None:
        return
    for target in (one for one in imputed_targets(survey) if not one.per_household):
        cells, groups = target.cells(fetch), target.groups(fetch)
        weights = survey.sample.weights
        for name in target.variables:
            weights = weights * ~survey.table.not_applicable(name)
        sizes = totals_by(groups, weights, len(target.sizes))[:, None]
        if not sizes.all():
            raise MarginError(
                "every weight is 0 for "
                f"{target.describe(int(sizes.argmin()) * len(target.levels))}, "
                "so its margin cannot be met. Merge that group with another."
            )
        low = cell_totals(target, cells, weights)
        high = low + sizes - low.sum(axis=1, keepdims=True)
        wanted = target.totals if as_totals else target.shares * sizes
        excess = np.maximum(low - wanted, wanted - high).ravel()
        for cell in np.argsort(-excess)[: np.count_nonzero(excess > 0)]:
            group, level = divmod(int(cell), len(target.levels))
            marked = cells == cell
            if wanted[group, level] > high[group, level]:
                marked |= (cells < 0) & (groups == group)
            error = share_error(survey, target, cell, marked) * sizes[group, 0]
            if as_totals:
                variance = scheme_of(survey).total_variances(marked * 1.0, survey.sample.weights)
                error = max(error, np.sqrt(variance[0]))
            if excess[cell] > tolerance(survey) * error:
                scale, form = (1.0, ",.0f") if as_totals else (sizes[group, 0], ".3f")
                raise MarginError(
                    f"the margin for {target.describe(cell)} is "
                    f"{wanted[group, level] / scale:{form}}, which is out of reach: whatever the "
                    f"nonrespondents are given, the weighted {'total' if as_totals else 'share'} "
                    f"lies between {low[group, level] / scale:{form}} and "
                    f"{high[group, level] / scale:{form}}, with a standard error of "
                    f"{error / scale:{form}}. {REMEDY}"
                )


def check_asked_of_all(survey: Survey, method: str) -> None:
    """Refuse a margin of those who were asked, for a method that draws a level for everyone."""
    for target in imputed_targets(survey):
        if target.per_household:
            raise MarginError(
                f"{method!r} cannot use the margin for {target.name!r}. Use the method 'tilt'."
            )
        if target.partial:
            raise MarginError(
                f"{target.name!r} has a margin and is not applicable in some rows, which "
                f"{method!r} cannot allow for. Use 'tilt'; or impute those rows too, with "
                f"not_applicable={{{target.name!r}: False}}; or give them a level, with compute."
            )


def tolerance(survey: Survey) -> float:
    """How many standard errors are too many: more where few PSUs estimate them.

    It is Student's quantile to first order, ``z (1 + (z² + 1) / (4 df))``, and at most 2 z
    (Abramowitz and Stegun 1964, 26.7.5).
    """
    df = scheme_of(survey).design_df
    return STANDARD_ERRORS * min(1 + (STANDARD_ERRORS**2 + 1) / (4 * df), 2.0)
