"""Run an estimator on every completed data set, and pool what it gives."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from pymdam.common.arguments import PER, SHARED
from pymdam.common.arrays import Bools, Floats
from pymdam.common.checks import check_choice, check_level, check_positive, check_switch
from pymdam.common.events import warn
from pymdam.errors import EstimateError, MarginWarning, OptionError, listing
from pymdam.inference.design.calibration import calibration_of
from pymdam.inference.design.schemes import scheme_of
from pymdam.inference.domains import Domains, Variable, as_list, fetcher
from pymdam.inference.memo import Memo
from pymdam.inference.pooling import flags
from pymdam.inference.pooling.intervals import INTERVALS, Support, quantile_reach
from pymdam.inference.pooling.origin import Origin
from pymdam.inference.pooling.result import FIXED, Pooled
from pymdam.inference.pooling.row_labels import RowLabels
from pymdam.inference.pooling.rubin import Average, RubinDraws, centred, check_several, side_by_side
from pymdam.inference.pooling.transforms import TRANSFORMS
from pymdam.inference.statistics.base import Estimator, Statistic, Weighting
from pymdam.survey.design.declared import LONELY_PSU
from pymdam.survey.result import Result

VarianceMode = Literal["rubin", "single", "points"]
"""Rubin's rules; the design variance alone, of one data set; or no variance at all."""
Marks = dict[str, Bools]

# Only for a warning. A unit with this calibration factor adds 25 times as much to a variance.
_EXTREME_FACTOR = 5.0

# A size for memory alone: a part of a table holds the covariance of all its estimates.
_MOST_AT_ONCE = 1_000
_BOUNDED = Memo(budget=0)


class Analysis:
    """One call of an estimator. It checks the shared options, which `origin` holds."""

    def __init__(
        self, result: Result, mode: VarianceMode = "rubin", origin: Origin | None = None
    ) -> None:
        given = {name: flag.default for name, flag in SHARED.items()}
        given |= origin.arguments if origin else {}
        self.level, self.df, self.interval = given["level"], given["df"], given["interval"]
        check_level(self.level)
        if isinstance(self.df, str):
            check_choice("df, unless it is a number,", self.df, ("effective", "design"))
        elif self.df not in (None, math.inf):
            check_positive("df", self.df)
        if self.interval is not None:
            check_choice("interval", self.interval, INTERVALS)
        calibrate, lonely = given["calibrate"], given["lonely_psu"]
        check_switch("calibrate", calibrate, optional=True)
        self.calibrate = result.calibrate if calibrate is None else bool(calibrate)
        self.lonely = result.survey.design.lonely_psu if lonely is None else lonely
        check_choice("lonely_psu", self.lonely, LONELY_PSU)
        if given["calibration_bounds"] is not None:
            result = _with_bounds(result, given["calibration_bounds"])
        self.result, self.origin, self.points_only = result, origin, mode == "points"
        self.scheme = scheme_of(result.survey, self.lonely)
        if mode == "rubin":
            check_several(len(result))
        if not self.points_only:
            self.scheme.check()
        self.domains = Domains(
            result, given.get("by"), given["where"], _per_household(result, given["per"])
        )
        # The respondents alone lack values that others in their household gave.
        self._shared = self.domains.per_household and mode != "single"
        if self._shared and (where := self.domains.where) is not None:
            self.check_shared([(where.text, where.values(fetcher(result, 0), len(result.survey)))])
        self.check_shared((one.name, one.first()) for one in self.domains.by)
        self._sources: dict[str, None] = {}

    def variables(self, given: Any) -> list[Variable]:
        """One or more columns or expressions."""
        if not (names := as_list(self.result, given)):
            raise OptionError("no variable was named. Name a column, or a list of them.")
        variables = [Variable(self.result, name) for name in names]
        self.check_shared((one.name, one.first()) for one in variables)
        return variables

    def check_shared(self, columns: Iterable[tuple[object, Floats]]) -> None:
        """Per household, refuse named values that differ among its members."""
        for name, values in columns if self._shared else ():
            self.domains.check_shared(name, values)

    def pool(
        self, estimators: Sequence[Estimator], title: str, scale: str | None = None, **options: Any
    ) -> Pooled:
        """A table with each estimator's rows, domain by domain.

        The estimates are on a transformed `scale`, by default their statistic's own. `options` go
        to `Pooled`.
        """
        domains, statistic = self.domains, estimators[0].statistic
        self.estimators, self.scale = estimators, scale or statistic.scale
        shares = np.array([one.shares for one in estimators for _ in one.names * domains.count])
        if self.interval not in (None, "t") and not shares.all():
            raise OptionError(f"the interval {self.interval!r} is for shares. Leave interval out.")
        statistics = tuple(one.statistic for one in estimators)
        options = {
            "terms": self.terms(),
            "level": self.level,
            "title": title + domains.description,
            "transform": TRANSFORMS.get(self.scale or ""),
            "proportions": shares if shares.any() != shares.all() else bool(shares[0]),
            "interval": self.interval or (statistic.interval if shares.all() else None),
            "origin": self.origin and replace(self.origin, statistics=statistics),
        } | options
        parts = [
            (one, part)
            for one in estimators
            for part in domains.parts(max(_MOST_AT_ONCE // len(one.names), 1))
        ]
        if self.points_only:
            draws = side_by_side([self._points(*part) for part in parts])
            return Pooled(draws=draws, notes=self._notes(), **options)
        each, supports, flagged = zip(*(self._run(*part) for part in parts), strict=True)
        marks = {text: np.concatenate([one[text] for one in flagged]) for text in flagged[0]}
        if marks[statistic.undefined_flag].all():
            raise EstimateError(
                f"{title} is undefined in every imputation: no row of the domain has the values "
                "that it needs, or they do not identify it. Check the variables, where and by."
            )
        options |= {"notes": self._notes(), "flags": marks, "support": Support.joined(supports)}
        pooled = Pooled(draws=side_by_side(each), **options)
        if statistic.is_judged:
            pooled = replace(pooled, flags=marks | {flags.UNSTABLE: flags.unstable(pooled)})
        flags.warn_of(pooled)
        return pooled

    def _bound(self, estimator: Estimator, part: range) -> Iterator[tuple[Statistic, Weighting]]:
        """Each imputation's statistic and weights, for the domains numbered in `part`."""
        count = len(part)
        for i in range(len(self.result)):
            codes = self.domains.codes(i)
            if count < self.domains.count:
                inside = (codes >= part.start) & (codes < part.stop)
                codes = np.where(inside, codes - part.start, count)
            statistic, codes = estimator.bind(i, codes, count, part.start)
            yield statistic, Weighting(self.result, i, self.calibrate, self.lonely, codes, count)

    def _points(self, estimator: Estimator, part: range) -> RubinDraws:
        estimates = np.array([one.estimate(by.weights) for one, by in self._bound(estimator, part)])
        return Average(estimates.shape[1]).imputed(estimates, np.ones(estimates.shape[1]))

    def _run(self, estimator: Estimator, part: range) -> tuple[RubinDraws, Support, Marks]:
        """The estimates for the domains numbered in `part`, what lies behind them, and flags."""
        width, kind = len(estimator.names), estimator.statistic
        average, each, sizes, signed = Average(len(part) * width), [], [], False
        for statistic, weighting in self._bound(estimator, part):
            measured, covariance = statistic.measure(weighting)
            average.add(measured.estimates, covariance)
            each.append(measured)
            sizes.append(weighting.sizes().repeat(width, axis=1))
            signed |= statistic.signed
            self._sources[weighting.scheme.source(weighting.columns)] = None
        estimates, fixed, incomplete, srs, residual_df, ends = map(
            np.array, zip(*each, strict=True)
        )

        # What is left between the imputations of a fixed estimate is rounding error.
        fixed = fixed.all(axis=0) & (np.ptp(estimates, axis=0) <= 1e-10 * np.abs(estimates[0]))
        estimates[:, fixed] = [float(f"{value:.13g}") for value in estimates[0, fixed]]
        psus, *by_imputation = np.swapaxes(sizes, 0, 1)
        filled = psus > 0
        design, members, kish, allowed = (
            np.where(filled, one, 0).sum(axis=0) / np.maximum(filled.sum(axis=0), 1)
            for one in by_imputation
        )
        unequal = allowed < members - 1 - 1e-6
        residual_df = np.where(unequal, np.median(residual_df, axis=0), np.inf)
        draws = average.imputed(estimates, self._df(estimator, design, allowed, residual_df))
        support = Support(
            members=members,
            kish=kish,
            srs=centred(srs)[0],
            residual_df=residual_df,
            signed=np.full(len(members), signed),
            reach=quantile_reach(estimates, ends) if ends.size else None,
        )

        defined, partly = flags.definedness(estimates)
        emptied = filled.any(axis=0) & ~filled.all(axis=0)
        if kind.by_level:
            emptied |= (estimates == 0).any(axis=0) & (estimates > 0).any(axis=0)
        lone = (psus == 1).any(axis=0) & defined
        df_given = not isinstance(self.df, str | None)
        marks = {
            kind.undefined_flag: ~defined,
            flags.SOMETIMES: partly,
            flags.SOMETIMES_EMPTY: emptied & ~partly,
            flags.ONE_PSU: lone,
            flags.NO_SPREAD: (draws.combined.variance == 0) & ~fixed & ~lone,
            kind.no_error_flag: np.isnan(draws.within) & defined,
            flags.REPLICATES: incomplete.any(axis=0),
            flags.NO_DF: (design <= estimator.parameters) & defined & (not df_given),
        }
        for text, marked in estimator.domain_flags.items():
            marks[text] = marked[part.start : part.stop].repeat(width) & defined
        return draws, support, marks | {FIXED: fixed & ~lone}

    def _df(
        self, estimator: Estimator, design: Floats, allowed: Floats, residual: Floats
    ) -> Floats:
        """The complete-data degrees of freedom, unless the user gives a number.

        1. Take the `design`'s for the domain, less a model's slopes. "design" stops here.
        2. Lower them to what the domain's weights have `allowed`.
        3. For a mean or a ratio, lower them to those of its weighted `residual`s. A share is left
           alone, because it has an interval of its own for few events.
        """
        if not isinstance(self.df, str | None):
            return np.full(len(design), float(self.df))
        df = np.maximum(design - estimator.parameters, 1)
        if self.df == "design":
            return df
        df = np.minimum(df, np.maximum(allowed, 1))
        limited = estimator.statistic.limits_df and not estimator.shares
        return np.minimum(df, residual) if limited else df

    def terms(self) -> RowLabels:
        """The rows of the table that was pooled."""
        domains, estimators = self.domains, self.estimators
        numbers = np.concatenate(
            [np.repeat(np.arange(domains.count), len(one.names)) for one in estimators]
        )
        by = zip(domains.by, domains.levels, strict=True)
        return RowLabels(
            [name for one in estimators for name in one.names * domains.count],
            [name for one in estimators for name in one.labelled * domains.count],
            [(variable.levels, codes[numbers]) for variable, codes in by],
            {name: members for one in estimators for name, members in one.groups.items()},
        )

    def _notes(self) -> list[str]:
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
        totals = any(one.statistic.is_total for one in self.estimators)
        if (
            totals
            and self.calibrate
            and not (survey.sample.population_known or survey.household_count)
        ):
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


def _per_household(result: Result, per: object) -> bool:
    if per is not None:
        check_choice("per", per, PER)
    if per == "household" and result.survey.households is None:
        raise OptionError(
            "per='household' needs the households. Impute with Design(household=...)."
        )
    return per == "household"


def _with_bounds(result: Result, bounds: Sequence[float]) -> Result:
    design = replace(result.survey.design, calibration_bounds=bounds)
    return _BOUNDED.get(
        result,
        design.calibration_bounds,
        lambda: replace(result, survey=replace(result.survey, design=design)),
    )
