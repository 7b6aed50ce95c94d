"""The margins as linear constraints on the weights.

They are the population size, the sizes of groups where those are known, for each level of a
margin that ``1(level) - share`` sums to zero within its group, and that the deviations from a
known mean or total sum to zero.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pymdam.common.arrays import Codes, Floats, as_codes, totals_by
from pymdam.errors import MarginError, listing
from pymdam.inference.memo import Memo
from pymdam.survey.encoded_survey import Survey
from pymdam.survey.formulas.expressions import Fetch
from pymdam.survey.margins.amounts import Amount
from pymdam.survey.margins.target import Target

_EQUATIONS = Memo(budget=0)
# Margins that overlap are rounded apart, so the later may be missed by this share of N.
_ROUNDING = 0.01
_MOST_STRATA = 500
_REMEDY = "Merge rare levels, leave the margin out, or use calibrate=False."


@dataclass(frozen=True)
class MarginBlock:
    """One margin's `rows` and `columns` in the matrix of constraints.

    Each group has a row for each level, and one more for units that have none of them. It
    has a column for its size, and one for each level.
    """

    target: Target
    rows: slice
    columns: slice

    def cells(self, fetch: Fetch) -> tuple[Codes, bool]:
        """Each unit's row, and whether any unit has a level that has no share."""
        target, count = self.target, len(self.target.levels)
        levels, groups = target.level_codes(fetch), target.groups(fetch)
        outside = levels < 0
        if not target.shares.all():
            outside |= target.shares[groups, levels] == 0
        impossible = bool(outside.any()) and bool(
            np.isfinite([fetch(name)[outside] for name in target.variables]).all(axis=0).any()
        )
        return self.rows.start + groups * (count + 1) + np.where(outside, count, levels), impossible

    def level_weights(self, cell_weights: Floats) -> Floats:
        """This margin's part of the weights of all cells, as groups by levels."""
        return cell_weights[self.rows].reshape(len(self.target.shares), -1)[:, :-1]


class CalibrationEquations:
    """A unit's constraint values are the sum of its rows of `matrix`, one from each block.

    Margins without a standard error come first: where margins overlap, the earlier rules. The
    first column, of ones, and the last ones, for the amounts, are not in `matrix`. `spans` has
    every margin with its columns.
    """

    def __init__(self, survey: Survey, targets: Sequence[Target]) -> None:
        self.amounts = survey.amounts
        size = sum(target.shares.size + len(target.shares) for target in targets)
        width = size + 1 + sum(len(amount.values) for amount in self.amounts)
        self.matrix, self.totals = np.zeros((size, width)), np.zeros(width)
        self.totals[0] = survey.sample.population
        self.blocks: list[MarginBlock] = []
        self.uncertain = any(target.covariance is not None for target in targets)
        self.uncertain |= any(amount.se is not None for amount in self.amounts)
        start = 0
        for target in sorted(targets, key=lambda target: target.covariance is not None):
            first, width = start, len(target.levels) + 1
            for shares, group_size in zip(target.shares, target.sizes, strict=True):
                part = self.matrix[start : start + width, start + 1 : start + 1 + width]
                part[:-1, 1:] = (np.eye(len(shares)) - shares) * (shares > 0)[:, None]
                if target.sizes_known:
                    part[:, 0], self.totals[start + 1] = 1, group_size
                start += width
            self.blocks.append(
                MarginBlock(target, slice(first, start), slice(first + 1, start + 1))
            )
        self.spans: list[tuple[Target | Amount, slice]] = [
            (block.target, block.columns) for block in self.blocks
        ]
        self.unit_columns = np.append(0, np.arange(size + 1, len(self.totals)))
        for amount in self.amounts:
            self.spans.append((amount, slice(start + 1, start + 1 + len(amount.values))))
            start += len(amount.values)

    def unit_values(self, fetch: Fetch, rows: int) -> Floats:
        """What units hold in `unit_columns`: a one, and their deviations from the amounts."""
        deviations = (amount.deviations(fetch, self.totals[0]) for amount in self.amounts)
        return np.column_stack([np.ones(rows), *deviations])

    def rows(self, cells: Sequence[Codes], unit_values: Floats) -> Floats:
        """The constraint values of units with the given `cells` in each block."""
        values = np.empty((len(unit_values), len(self.totals)))
        values[:, self.unit_columns] = unit_values
        for block, codes in zip(self.blocks, cells, strict=True):
            values[:, block.columns] = self.matrix[codes, block.columns]
        return values

    def uncertainty(
        self, slopes: Floats, cell_weights: Floats, members: Sequence[Floats]
    ) -> Floats:
        """The covariance of estimates with these `slopes`, from the margins' own errors.

        `members` has, for each amount, the weight of those with a value in each group.
        """
        covariance = np.zeros((slopes.shape[1],) * 2)
        spans = self.spans[len(self.blocks) :]
        for amount, (_, columns), counted in zip(self.amounts, spans, members, strict=True):
            if amount.se is not None:
                errors = amount.se * (counted if amount.quantity == "mean" else 1) / amount.scale
                covariance += (slopes[columns].T * errors**2) @ slopes[columns]
        for block in self.blocks:
            if (shares := block.target.covariance) is not None:
                sizes = block.level_weights(cell_weights).sum(axis=1)
                by_group = slopes[block.columns].reshape(len(sizes), -1, slopes.shape[1])[:, 1:]
                for size, spread, slope in zip(sizes, shares, by_group, strict=True):
                    covariance += size**2 * slope.T @ spread @ slope
        return covariance

    def check_filled(self, cell_weights: Floats, place: str) -> None:
        for block in self.blocks:
            target = block.target
            empty = (block.level_weights(cell_weights) <= 0) & (target.shares > 0)
            if empty.any():
                raise MarginError(
                    f"the margin for {target.name!r} cannot be met in {place}: no unit with a "
                    f"weight has {target.describe(np.flatnonzero(empty)[0])}. {_REMEDY}"
                )

    def check_met(self, achieved: Floats, place: str) -> None:
        """Constraints that others imply were set aside, and must have been met all the same."""
        missed = np.abs(achieved - self.totals) / self.totals[0]
        if missed.max() > 1e-9:
            for margin, columns in self.spans:
                others = [other for other, _ in self.spans if other is not margin]
                overlaps = any(_columns(margin) & _columns(other) for other in others)
                if missed[columns].max() > (_ROUNDING if overlaps else 1e-9):
                    raise self.conflict(margin, place)

    def conflict(self, target: Target | Amount, place: str) -> MarginError:
        others = [other.name for other, _ in self.spans if other is not target]
        together = f" together with those for {listing(others)}" if others else ""
        return MarginError(
            f"the margin for {target.name!r} cannot be met in {place}: no positive weights "
            f"give it{together}. Check that the margins describe one population. {_REMEDY}"
        )


def equations_of(survey: Survey, with_strata: bool) -> CalibrationEquations:
    """The margins' constraints, and if asked for and known, the strata's sizes."""

    def build() -> CalibrationEquations:
        sizes = stratum_sizes(survey) if with_strata else None
        return CalibrationEquations(survey, [*survey.targets, *([sizes] if sizes else [])])

    return _EQUATIONS.get(survey, ("constraints", with_strata), build)


def stratum_sizes(survey: Survey) -> Target | None:
    """The strata as a margin, if each is a simple random sample and so has a known size."""
    sample, name = survey.sample, survey.design.strata
    if name is None or sample.psu is not None or survey.design.sampling == "poisson":
        return None
    column, codes = survey.column(name), as_codes(survey.encoded(name))
    sizes = totals_by(codes, sample.weights)
    if len(sizes) > _MOST_STRATA or not np.allclose(
        sample.weights, (sizes / np.bincount(codes))[codes]
    ):
        return None
    levels, population = np.arange(len(sizes))[:, None], np.array([sample.population])
    return Target((column,), levels, None, sizes[None] / sizes.sum(), population, imputed=False)


def _columns(target: Target | Amount) -> set[object]:
    return {*target.variables, *([target.by.name] if target.by else [])}
