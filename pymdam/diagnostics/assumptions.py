"""The same imputations under another assumption: a different margin, or shifted values."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pymdam.bayes.method import JointMethod
from pymdam.common.arrays import Bools, Floats, combine_codes, draw_within, totals_by
from pymdam.common.events import Log
from pymdam.errors import MarginError, OptionError
from pymdam.items.rules.within import recompute_households
from pymdam.items.stage import GivenItems, PlannedStage, rules_alone
from pymdam.running.parallel import Runner
from pymdam.stages import keeps_item_methods, run_stages, settings_of
from pymdam.survey.columns import Column
from pymdam.survey.encoded_survey import Survey
from pymdam.survey.formulas.expressions import Fetch
from pymdam.survey.margins.amounts import Amount
from pymdam.survey.margins.constraint import Constraint
from pymdam.survey.margins.target import Target
from pymdam.survey.result import Completion, Result
from pymdam.units.members import without_spare_rows

# The key of the random stream for shifts, apart from those of the stages.
_STREAM = 100


@dataclass(frozen=True)
class Assumption:
    """A quantity that can be shifted: `column`'s mean, or the share of its `level`."""

    result: Result
    column: Column
    level: int | None

    @property
    def name(self) -> str:
        raise NotImplementedError

    def value(self, result: Result) -> float:
        """The quantity as it stands in `result`."""
        raise NotImplementedError

    def reach(self) -> float:
        """The largest of the default shifts."""
        raise NotImplementedError

    def shifted(self, shift: float, log: Log) -> Result:
        """The result had the quantity been larger by `shift`."""
        raise NotImplementedError

    def _is_in(self, margin: Constraint) -> bool:
        return self.column.name in margin.variables

    @cached_property
    def _term(self) -> str:
        level = "" if self.level is None else "=" + self.column.level_name(self.level, True)
        return f"{self.column.name}{level}"

    @cached_property
    def _stage(self) -> PlannedStage | None:
        return rules_alone(without_spare_rows(self.result.survey), settings_of(self.result)[1])

    def _imputed_again(self, survey: Survey, log: Log) -> Result:
        """The result under other margins. Items are kept where the margins play no part in them."""
        result = self.result
        method, items = settings_of(result)
        stage = None
        if not isinstance(method, JointMethod):
            imputed = [one.imputed_items for one in result.completions]
            stage = GivenItems(result.engine, imputed, self._stage)
        elif not keeps_item_methods(result):
            raise OptionError(
                "a joint model must be fitted again, and the function or table that imputed some "
                "items is not kept with the result. Call impute with each margin yourself."
            )
        survey = without_spare_rows(survey)
        return run_stages(survey, method, items, len(result), result.seed, Runner(), log, stage)


@dataclass(frozen=True)
class KnownAmount(Assumption):
    """A variable's known mean or total. With groups, each moves in proportion to its figure."""

    @property
    def name(self) -> str:
        return f"Known {self._amount(self.result).name}"

    def value(self, result: Result) -> float:
        amount, survey = self._amount(result), result.survey
        if amount.quantity == "total":
            return float(amount.values.sum())
        sizes = totals_by(amount.groups(survey.encoded), survey.sample.weights)
        return float(np.average(amount.values, weights=sizes))

    def reach(self) -> float:
        return 0.04 * abs(self.value(self.result))

    def shifted(self, shift: float, log: Log) -> Result:
        survey, value = self.result.survey, self.value(self.result)

        def moved(one: Amount) -> Amount:
            return replace(one, values=one.values + shift * (one.values / value if value else 1))

        amounts = tuple(moved(one) if self._is_in(one) else one for one in survey.amounts)
        return self._imputed_again(replace(survey, amounts=amounts), log)

    def _amount(self, result: Result) -> Amount:
        return next(filter(self._is_in, result.survey.amounts))


@dataclass(frozen=True)
class MarginShare(Assumption):
    """A level's share in every margin that has its variable; in one `group`, or in all."""

    group: int | None = None

    @property
    def name(self) -> str:
        by = self._targets(self.result)[0].by
        place = f" in {by.level_name(self.group, True)}" if by and self.group is not None else ""
        return f"Margin of {self._term}{place}"

    def value(self, result: Result) -> float:
        target = self._targets(result)[0]
        return float(np.average(self._shares(target), weights=target.sizes[self._groups(target)]))

    def reach(self) -> float:
        shares = np.concatenate([self._shares(target) for target in self._targets(self.result)])
        return min(0.04, shares.min() / 4, (1 - shares.max()) / 4)

    def shifted(self, shift: float, log: Log) -> Result:
        survey = self.result.survey
        targets = (self._moved(t, shift) if self._is_in(t) else t for t in survey.targets)
        return self._imputed_again(replace(survey, targets=tuple(targets)), log)

    def _moved(self, target: Target, shift: float) -> Target:
        """Multiply the level's odds by one factor, so that other variables keep their shares."""
        from scipy.optimize import brentq

        holders, shares = self._holders(target), target.shares.copy()
        others = np.delete(target.levels, target.variables.index(self.column.name), axis=1)
        cells = combine_codes(np.zeros(len(holders), dtype=np.intp), *others.T)

        def tilted(log_factor: float, old: Floats) -> Floats:
            new = old * np.exp(log_factor * holders)
            return new * (totals_by(cells, old) / np.maximum(totals_by(cells, new), 1e-300))[cells]

        def excess(log_factor: float, old: Floats) -> float:
            return float((tilted(log_factor, old) - old)[holders].sum() - shift)

        for group in self._groups(target):
            old = target.shares[group]
            if not excess(-25, old) < 0 < excess(25, old):
                raise MarginError(
                    f"the share of {self._term} is {old[holders].sum():.3f}, and cannot move by "
                    f"{shift:g}. A shift is a change in a share: 0.02 is two points."
                )
            shares[group] = tilted(brentq(excess, -25, 25, args=(old,)), old)
        return replace(target, shares=shares)

    def _targets(self, result: Result) -> list[Target]:
        return list(filter(self._is_in, result.survey.targets))

    def _shares(self, target: Target) -> Floats:
        return target.shares[self._groups(target)][:, self._holders(target)].sum(axis=1)

    def _holders(self, target: Target) -> Bools:
        return target.levels[:, target.variables.index(self.column.name)] == self.level

    def _groups(self, target: Target) -> Sequence[int]:
        return range(len(target.sizes)) if self.group is None else [self.group]


@dataclass(frozen=True)
class NonrespondentValues(Assumption):
    """The nonrespondents' weighted mean of a variable, or their share of one of its levels."""

    @property
    def name(self) -> str:
        return f"Nonrespondents' {'mean' if self.level is None else 'share'} of {self._term}"

    def value(self, result: Result) -> float:
        rows, total, weight = result.survey.nonrespondents, 0.0, 0.0
        for i in range(len(result)):
            values = result.values(self.column.name, i)[rows]
            weights = result.weights(i)[rows] * ~np.isnan(values)
            scores = np.nan_to_num(values) if self.level is None else values == self.level
            total += float(weights @ scores)
            weight += weights.sum()
        return total / weight if weight else np.nan

    def reach(self) -> float:
        if self.level is None:
            return float(np.nanstd(self.result.survey.encoded(self.column.name))) / 2
        share = self.value(self.result)
        return min(0.2, share / 2, (1 - share) / 2) or 0.02

    def shifted(self, shift: float, log: Log) -> Result:
        result, survey = self.result, self.result.survey
        j, completions = survey.positions[self.column.name], []
        if self.level is not None and not 0 <= (share := self.value(result)) + shift <= 1:
            raise OptionError(
                f"the nonrespondents' share of {self._term} is {share:.3f}, and cannot move by "
                f"{shift:g}. A shift is a change in a share: 0.02 is two points."
            )
        for i, old in enumerate(result.completions):
            rng = np.random.default_rng(np.random.SeedSequence(result.seed, spawn_key=(_STREAM, i)))
            values = np.array([result.values(name, i) for name in survey.variables]).T
            rows = survey.nonrespondents[~np.isnan(values[survey.nonrespondents, j])]
            if self.level is None:
                values[rows, j] = self._added(survey.fetcher(values, rows), shift, rng)
            else:
                weights = result.weights(i)[rows]
                values[rows, j] = self._switched(values[rows, j], weights, shift, rng)
            if self._stage is not None:
                self._stage.reconcile(values[: len(self._stage.survey)], rng, log)
            parts = old.donors.astype(int), old.weights, old.hosts
            recompute_households(replace(result, completions=(old,)), values)
            completions.append(Completion.pack(survey, values, *parts))
        return replace(result, completions=tuple(completions))

    def _added(self, fetch: Fetch, shift: float, rng: np.random.Generator) -> Floats:
        """Whole numbers are rounded at random, which keeps both them and the mean shift."""
        column, values = self.column, fetch(self.column.name)
        rule = self._stage.plan.enforcer.rules.get(column.name) if self._stage else None
        lower, upper = rule.limits(fetch, len(values)) if rule else (-np.inf, np.inf)
        if not column.whole:
            return np.clip(values + shift, lower, upper)
        moved = values + np.floor(shift + rng.random(len(values)))
        return np.clip(np.clip(moved, np.ceil(lower), np.floor(upper)), *column.limits)

    def _switched(
        self, values: Floats, weights: Floats, shift: float, rng: np.random.Generator
    ) -> Floats:
        """Move units, in a random order, into the level or out of it until the share has moved."""
        order = rng.permutation(len(values))
        movable = order[(values[order] == self.level) == (shift < 0)]
        midpoints = np.cumsum(weights[movable]) - weights[movable] / 2
        moved = movable[midpoints < abs(shift) * weights.sum()]
        if shift > 0:
            values[moved] = self.level
            return values
        others, probabilities = values[values != self.level], weights[values != self.level]
        if not probabilities.any():
            others = self.result.survey.encoded(self.column.name)
            others = others[(others != self.level) & ~np.isnan(others)]
            probabilities = np.ones(len(others))
        together = np.zeros(len(others), dtype=np.intp)
        values[moved] = others[draw_within(together, probabilities, np.zeros_like(moved), rng)]
        return values
