"""What the calibrated weights must meet: the population's size, and every margin's constraint."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pymdam.common.arrays import Floats, as_codes, totals_by
from pymdam.errors import MarginError, listing
from pymdam.inference.design.schemes import scheme_of
from pymdam.inference.memo import Memo
from pymdam.survey.columns import Column
from pymdam.survey.encoded_survey import Survey
from pymdam.survey.margins.amounts import Amount
from pymdam.survey.margins.constraint import Constraint, Constraints
from pymdam.survey.margins.target import Target

_EQUATIONS = Memo(budget=0)
# Margins that overlap are rounded apart, so the later may be missed by this share of N. It is
# twice the difference in a share that `check_consistent` lets pass.
_ROUNDING = 0.01
# For speed only: each stratum is a column of a dense matrix.
_MOST_STRATA = 500
_REMEDY = "Merge rare levels, leave the margin out, or use calibrate=False."


class CalibrationEquations(Constraints):
    """A unit's row is a 1 followed by its h, and the rows must sum to `totals`: N, and zeros.

    If N is unknown and the number of households is not, those are counted instead.

    Where a margin's groups have known sizes, those are a constraint too, just before its own.
    `owners` has the margin behind each constraint. Margins without a standard error come first,
    because where margins overlap, the earlier rules. A unit in a cell that has no share counts as
    not asked, since no positive weight could meet that cell.
    """

    def __init__(self, survey: Survey, targets: Sequence[Target]) -> None:
        self.targets = sorted(targets, key=lambda target: target.covariance is not None)
        owned: list[tuple[Constraint, Constraint]] = []
        for target in self.targets:
            if target.by and target.sizes_known:
                owned.append((_sizes_of(target.by, target.sizes), target))
            owned.append((target, target))
        owned += [(amount, amount) for amount in survey.amounts]
        margins, self.owners = zip(*owned, strict=True)
        super().__init__(margins, survey.sample.population)
        self.uncertain = any(margin.covariance is not None for margin in margins)
        self.totals = np.append(survey.sample.population, np.zeros(len(self.stated)))
        firsts = dict(zip(map(id, margins), self.starts + 1, strict=False))
        self._cells = [(target, firsts[id(target)]) for target in self.targets]
        for target, first in self._cells:
            empty = first + np.flatnonzero(target.shares == 0)
            self.numerators[empty] = self.denominators[empty] = 0
        # Every unit has just one of the terms that mark the first margin's cells.
        ones: Floats = (np.arange(len(self.numerators)) <= margins[0].figures.size) * 1.0
        if (count := survey.household_count) and not survey.sample.population_known:
            ones, self.totals[0] = self._of_households(count), count.values.sum()
        self.with_ones = np.column_stack([ones, self.link(self.stated)])

    def _of_households(self, count: Amount) -> Floats:
        """Let the number of households stand in for N. Returns what marks a household's head."""
        own = next(span for one, span in zip(self.margins, self.spans, strict=True) if one is count)
        heads = self.numerators[:, own].sum(axis=1)
        for margin, span in zip(self.margins, self.spans, strict=True):
            if margin.quantity == "total":
                self.denominators[:, span] = heads[:, None] / count.values.sum()
        return heads

    def uncertainty(self, slopes: Floats, term_totals: Floats) -> Floats:
        """The covariance that the margins' own errors give estimates with these `slopes` on h.

        A figure that is larger by d lowers Σ w h by ``d Σ w b / scale``. The groups' errors are
        independent.
        """
        slopes = slopes * (term_totals @ self.denominators / self.scales)[:, None]
        covariance = np.zeros((slopes.shape[1],) * 2)
        for margin, span in zip(self.margins, self.spans, strict=True):
            if margin.covariance is not None:
                by_group = slopes[span].reshape(*margin.figures.shape, -1)
                covariance += slopes[span].T @ np.concatenate(margin.covariance @ by_group)
        return covariance

    def check_filled(self, term_totals: Floats, place: str) -> None:
        """Refuse a cell that has a share, and no weight to bear it."""
        for target, first in self._cells:
            shares = target.shares.ravel()
            for cell in np.flatnonzero((term_totals[first:][: len(shares)] <= 0) & (shares > 0)):
                raise MarginError(
                    f"the margin for {target.name!r} cannot be met in {place}: no unit with a "
                    f"weight has {target.describe(int(cell))}. {_REMEDY}"
                )

    def check_met(self, achieved: Floats, place: str) -> None:
        """Constraints that others imply were set aside, and must have been met all the same."""
        missed = np.abs(achieved[1:]) / self.totals[0]
        for margin, span in zip(self.owners, self.spans, strict=True):
            if missed[span].max() > 1e-9:
                others = [other for other in self.owners if other is not margin]
                overlaps = any(_columns(margin) & _columns(other) for other in others)
                if not overlaps or missed[span].max() > _ROUNDING:
                    raise self.conflict(margin, place)

    def conflict(self, margin: Constraint, place: str) -> MarginError:
        others = dict.fromkeys(other.name for other in self.owners if other is not margin)
        together = f" together with those for {listing(others)}" if others else ""
        return MarginError(
            f"the margin for {margin.name!r} cannot be met in {place}: no positive weights "
            f"give it{together}. Check that the margins describe one population. {_REMEDY}"
        )


def equations_of(survey: Survey, with_strata: bool) -> CalibrationEquations:
    """The margins' constraints, and if asked for and known, the strata's sizes."""

    def build() -> CalibrationEquations:
        strata = _stratum_sizes(survey) if with_strata else []
        return CalibrationEquations(survey, [*survey.targets, *strata])

    return _EQUATIONS.get(survey, ("constraints", with_strata), build)


def _stratum_sizes(survey: Survey) -> list[Target]:
    """The strata as a margin, if each is a simple random sample and so has a known size."""
    sample, name = survey.sample, survey.design.strata
    if name is None or sample.psu is not None or not scheme_of(survey).fixed_sizes:
        return []
    codes = as_codes(survey.encoded(name))
    sizes = totals_by(codes, sample.weights)
    equal = np.allclose(sample.weights, (sizes / np.bincount(codes))[codes], atol=0)
    return [_sizes_of(survey.column(name), sizes)] if equal and len(sizes) <= _MOST_STRATA else []


def _sizes_of(column: Column, sizes: Floats) -> Target:
    levels, whole = np.arange(len(sizes))[:, None], sizes.sum(keepdims=True)
    return Target((column,), levels, by=None, shares=sizes[None] / whole, sizes=whole)


def _columns(margin: Constraint) -> set[object]:
    return {*margin.variables, *([margin.by.name] if margin.by else [])}
