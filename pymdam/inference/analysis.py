"""Run an estimator on every completed data set, and pool what it gives."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from pymdam.common.arrays import Bools, Floats
from pymdam.common.checks import check_choice, check_level, check_positive, check_switch
from pymdam.common.events import warn
from pymdam.errors import EstimateError, MarginWarning, OptionError, listing
from pymdam.inference.design.calibration import calibrated_weights, calibration_of
from pymdam.inference.design.schemes import scheme_of
from pymdam.inference.domains import Domains
from pymdam.inference.memo import Memo
from pymdam.inference.pooling import flags
from pymdam.inference.pooling.intervals import INTERVALS, Support
from pymdam.inference.pooling.result import FIXED, Pooled
from pymdam.inference.pooling.row_labels import RowLabels
from pymdam.inference.pooling.rubin import Average, RubinDraws, centred, check_several, side_by_side
from pymdam.inference.statistics.base import Estimator, Weighting
from pymdam.survey.design.declared import LONELY_PSU
from pymdam.survey.result import Result

VarianceMode = Literal["rubin", "single", "points"]
"""Rubin's rules; the design variance alone, of one data set; or no variance at all."""

_MOST_AT_ONCE = 1_000
_EXTREME_FACTOR = 5.0
_DESCRIPTIVE = ("total", "mean", "ratio", "counts", "shares", "quantile")
_BOUNDED = Memo(budget=0)


@dataclass(frozen=True)
class _Part:
    """Some rows of a table."""

    draws: RubinDraws
    marks: dict[str, Bools]
    support: Support
    signed: Bools


class Analysis:
    """The options that all estimators share, checked."""

    def __init__(
        self,
        result: Result,
        mode: VarianceMode = "rubin",
        by: Any = None,
        where: str | None = None,
        calibrate: bool | None = None,
        level: float = 0.95,
        lonely_psu: str | None = None,
        df: float | str | None = None,
        interval: str | None = None,
        calibration_bounds: Sequence[float] | None = None,
    ) -> None:
        check_level(level)
        if isinstance(df, str):
            check_choice("df, unless it is a number,", df, ("effective", "design"))
        elif df is not None and df != math.inf:
            check_positive("df", df)
        if interval is not None:
            check_choice("interval", interval, INTERVALS)
        check_switch("calibrate", calibrate, optional=True)
        self.calibrate = result.calibrate if calibrate is None else bool(calibrate)
        if calibration_bounds is not None:
            result = _with_bounds(result, calibration_bounds)
        self.result, self.level, self.df, self.interval = result, level, df, interval
        self.points_only = mode == "points"
        self.lonely = result.survey.design.lonely_psu if lonely_psu is None else lonely_psu
        check_choice("lonely_psu", self.lonely, LONELY_PSU)
        self.scheme = scheme_of(result.survey, self.lonely)
        if mode == "rubin":
            check_several(len(result))
        if not self.points_only:
            self.scheme.check()
        self.domains = Domains(result, by, where)
        self._sources: dict[str, None] = {}

    def pool(self, estimators: Sequence[Estimator], title: str, **options: Any) -> Pooled:
        """A table with each estimator's rows, domain by domain. `options` go to `Pooled`."""
        domains, parts = self.domains, []
        if self.interval not in (None, "t") and not np.all(options.get("proportions", False)):
            raise OptionError(f"the interval {self.interval!r} is for shares. Leave interval out.")
        for estimator in estimators:
            step = max(_MOST_AT_ONCE // len(estimator.names), 1)
            for start in range(0, domains.count, step):
                parts.append(self._run(estimator, start, min(step, domains.count - start)))
        marks = {text: np.concatenate([p.marks[text] for p in parts]) for text in parts[0].marks}
        if (marks[flags.NEVER] | marks[flags.UNIDENTIFIED]).all() and not self.points_only:
            raise EstimateError(
                f"{title} is undefined in every imputation: no row of the domain has the values "
                "that it needs, or they do not identify it. Check the variables, where and by."
            )
        if domains.by:
            title += f" by {', '.join(str(variable.name) for variable in domains.by)}"
        if domains.where is not None:
            title += f", where {domains.where.text}"
        draws = side_by_side([part.draws for part in parts])
        terms, notes = self.terms(estimators), self._notes(estimators)
        pooled = Pooled(
            terms, draws, self.level, title, notes, marks, interval=self.interval, **options
        )
        if self.points_only:
            return pooled
        support = Support.joined([part.support for part in parts])
        if self.df in (None, "effective") and estimators[0].kind in ("mean", "ratio"):
            # A share has an interval of its own for few events.
            allowed = np.where(pooled.proportions, np.inf, support.residual_df)
            draws = replace(draws, df_complete=np.minimum(draws.df_complete, allowed))
        pooled = replace(pooled, draws=draws, support=support)
        if estimators[0].kind in _DESCRIPTIVE:
            unstable = flags.unstable(pooled, np.concatenate([part.signed for part in parts]))
            pooled = replace(pooled, flags=marks | {flags.UNSTABLE: unstable})
        flags.warn_of(pooled)
        return pooled

    def _run(self, estimator: Estimator, start: int, count: int) -> _Part:
        """The estimates for `count` domains from number `start`."""
        result, m, width = self.result, len(self.result), len(estimator.names)
        estimates, average = np.empty((m, count * width)), Average(count * width)
        fixed, incomplete = np.ones(count * width, bool), np.zeros(count * width, bool)
        df, psus, sizes = np.ones((m, count)), np.full((m, count), 2), np.ones((3, m, count))
        srs, ends = np.full(estimates.shape, np.nan), np.full((4, *estimates.shape), np.nan)
        signed, residual_df = False, np.full(estimates.shape, np.inf)
        for i in range(m):
            codes = self.domains.codes(i)
            if count < self.domains.count:
                codes = np.where((codes >= start) & (codes < start + count), codes - start, count)
            statistic, codes = estimator.bind(i, codes, count, start)
            if self.points_only:
                weights = calibrated_weights(result, i) if self.calibrate else result.weights(i)
                estimates[i] = statistic.estimate(weights)
                continue
            weighting = Weighting(result, i, self.calibrate, self.lonely, codes, count)
            measured = statistic.measure(weighting)
            estimates[i], srs[i] = measured.estimates, measured.srs
            residual_df[i], signed = measured.residual_df, signed or statistic.signed
            average.add(measured.estimates, measured.covariance)
            fixed &= measured.fixed
            incomplete |= measured.incomplete
            if measured.ends is not None:
                ends[:, i] = measured.ends
            df[i], psus[i] = weighting.scheme.df(codes, count)
            sizes[:, i] = weighting.scheme.effective_sizes(weighting.base, codes, count)
            self._sources[weighting.scheme.source(weighting.columns)] = None

        # What is left between the imputations of a fixed estimate is rounding error.
        fixed &= np.ptp(estimates, axis=0) <= 1e-10 * np.abs(estimates[0])
        estimates[:, fixed] = [float(f"{value:.13g}") for value in estimates[0, fixed]]
        filled = psus > 0
        design, members, kish, allowed = (
            np.repeat(
                np.where(filled, one, 0).sum(axis=0) / np.maximum(filled.sum(axis=0), 1), width
            )
            for one in (df, *sizes)
        )
        df_complete = np.maximum(design - estimator.parameters, 1)
        if not isinstance(self.df, str | None):
            df_complete[:] = self.df
        elif self.df != "design":
            df_complete = np.minimum(df_complete, np.maximum(allowed, 1))
        # A single data set stands for imputations that are all alike.
        draws = average.imputed(estimates.repeat(2 if m == 1 else 1, axis=0), df_complete)
        marks = flags.missing_flags(estimates)
        emptied = np.repeat(filled.any(axis=0) & ~filled.all(axis=0), width)
        if estimator.kind in ("counts", "shares"):
            emptied |= (estimates == 0).any(axis=0) & (estimates > 0).any(axis=0)
        defined, model = ~marks[flags.NEVER], estimator.inputs.get("model")
        lone, no_error = (
            np.repeat((psus == 1).any(axis=0), width) & defined,
            np.isnan(draws.within) & defined,
        )
        rebased = (
            model.rebased()[start : start + count] if model and estimator.kind == "glm" else False
        )
        marks |= {
            flags.SOMETIMES_EMPTY: emptied & ~marks[flags.SOMETIMES],
            flags.NEVER: ~defined & (model is None),
            flags.UNIDENTIFIED: ~defined & (model is not None),
            flags.ONE_PSU: lone,
            flags.NO_SPREAD: (draws.combined.variance == 0) & ~fixed & ~lone,
            flags.NO_ERROR: no_error & (estimator.kind == "quantile"),
            flags.ALL_LONELY: no_error & (estimator.kind != "quantile"),
            flags.REPLICATES: incomplete,
            flags.NO_DF: (design <= estimator.parameters)
            & defined
            & isinstance(self.df, str | None),
            flags.REBASED: np.broadcast_to(rebased, count).repeat(width) & defined,
            FIXED: fixed & ~lone,
        }
        below, above = (_mean((end - estimates) ** 2) for end in ends[:2])
        least, most = np.fmin.reduce(ends[2]), np.fmax.reduce(ends[3])
        unequal = allowed < members - 1 - 1e-6
        residuals = np.where(unequal, np.median(residual_df, axis=0), np.inf)
        support = Support(members, kish, _mean(srs), below, above, least, most, residuals)
        return _Part(draws, marks, support, np.full(count * width, signed))

    def terms(self, estimators: Sequence[Estimator]) -> RowLabels:
        domains = self.domains
        numbers = np.concatenate(
            [np.repeat(np.arange(domains.count), len(one.names)) for one in estimators]
        )
        return RowLabels(
            [name for one in estimators for name in list(one.names) * domains.count],
            [name for one in estimators for name in list(one.labelled) * domains.count],
            [
                (v.levels, codes[numbers])
                for v, codes in zip(domains.by, domains.levels, strict=True)
            ],
            {name: members for one in estimators for name, members in one.groups.items()},
        )

    def _notes(self, estimators: Sequence[Estimator]) -> list[str]:
        survey = self.result.survey
        weights = "weights not calibrated"
        if self.calibrate:
            weights = f"weights calibrated to {listing(t.name for t in survey.margins)}"
        notes = [f"{len(self.result)} imputations by {self.result.method!r}; {weights}."]
        if self.points_only:
            return notes
        notes.append(f"Variances from {' and '.join(self._sources)}.")
        if self.calibrate:
            notes.append(self._factors())
        totals = any(one.kind in ("total", "counts") for one in estimators)
        if totals and self.calibrate and not survey.sample.population_known:
            notes.append(
                f"Totals take N = {survey.sample.population:,.0f}, the sum of the weights, as "
                "known. Give the population size if you have it."
            )
        return notes

    def _factors(self) -> str:
        """The range of the calibration factors in words, with a warning if it is extreme."""
        ranges = np.array([calibration_of(self.result, i).range for i in range(len(self.result))])
        low, high = ranges[:, 0].min(), ranges[:, 1].max()
        text = f"Calibration multiplied the weights by {low:.2f} to {high:.2f}."
        if high > _EXTREME_FACTOR or low < 1 / _EXTREME_FACTOR:
            warn(
                f"{text} A few units may then rule an estimate. Check the margins, merge their "
                "rare levels, or give calibration_bounds.",
                MarginWarning,
            )
        return text


def _mean(values: Floats) -> Floats:
    """Of each column's defined entries."""
    return centred(values)[0]


def _with_bounds(result: Result, bounds: Sequence[float]) -> Result:
    design = replace(result.survey.design, calibration_bounds=bounds)
    return _BOUNDED.get(
        result,
        design.calibration_bounds,
        lambda: replace(result, survey=replace(result.survey, design=design)),
    )
