"""Delete, impute and estimate, round after round."""

from __future__ import annotations

import itertools
import time
import warnings
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from pymdam.bayes.method import JointMethod
from pymdam.common.arrays import Codes, Floats, combine_codes
from pymdam.common.events import Log
from pymdam.diagnostics.backtest.item_losses import ItemLosses
from pymdam.diagnostics.backtest.truth import Truth
from pymdam.diagnostics.backtest.unit_losses import UnitLosses
from pymdam.diagnostics.backtest.verdict import IMPUTATIONS, LEAST_ROUNDS, Verdict
from pymdam.errors import EstimateError, OptionError, PymdamError
from pymdam.inference.analysis import VarianceMode
from pymdam.inference.estimates import Estimates
from pymdam.inference.pooling.result import Pooled
from pymdam.items.engines import prepare_items
from pymdam.items.options import Items
from pymdam.items.rules.within import group_codes
from pymdam.items.stage import GivenItems, ItemStage, rules_alone
from pymdam.running.parallel import Runner, one_thread
from pymdam.stages import keeps_item_methods, run_stages, settings_of
from pymdam.survey.encoded_survey import Survey
from pymdam.survey.result import Completion, Result
from pymdam.units.tilt.donor_classes import mostly_unplaced

# Completed data sets that serve in turn as the truth, so that no one's imputed items rule.
_TRUTHS = 4
# Sets these draws apart from the imputations' own random streams.
_STREAM = 4
# For speed: of how many variables, those with the most missing items, the part is measured.
_MOST_SUSPECTS = 8


@dataclass(frozen=True)
class Round:
    """A truth, and its imputations after one deletion."""

    truth: Truth
    imputed: Result


class Rehearsal:
    """The job that made `result`, run on its respondents.

    `units` and `items` are the losses, or None for a stage that has nothing to impute or cannot run
    again. `limits` says what differs from the real job.
    """

    def __init__(self, result: Result) -> None:
        survey, self.result, self.limits = result.survey, result, list[str]()
        self.method, self._options = settings_of(result)
        within = (self._options.within or {}).values()
        groups = list(dict.fromkeys(survey.column(name).name for name in within))
        rng, values = self._rng(0), survey.values(result.completions[0].imputed_items)
        self.items = self.units = None
        if np.isfinite(result.completions[0].imputed_items).any():
            if reason := why_items_unchecked(result):
                self.limits.append(f"The item models are not backtested: {reason}.")
            else:
                self.items = ItemLosses(result, self._options, values, rng)
        if survey.nonrespondents.size:
            self.units = UnitLosses(survey, _groupings(survey, groups), values, rng)
        self._options = self._engine_that_ran(self._options)
        count = min(len(result), _TRUTHS) if self.items else 1
        self.truths = [Truth(result, i, groups) for i in range(count)]
        self._terms: dict = {}

    def rounds(self, units: bool, deadline: float) -> Iterator[Round]:
        """Without end, or while another should finish by the `deadline` of `time.monotonic`."""
        start, failures = time.monotonic(), 0
        for number in itertools.count(1):
            truth, rng = self.truths[number % len(self.truths)], self._rng(number)
            try:
                with warnings.catch_warnings(action="ignore"), one_thread():
                    imputed = self._impute(truth, units, rng)
            except (PymdamError, np.linalg.LinAlgError) as error:
                if (failures := failures + 1) > max(LEAST_ROUNDS, number / 2):
                    raise EstimateError(
                        f"the respondents could not be imputed in {failures} of {number} rounds of "
                        f"the backtest. In the last, {error}"
                    ) from None
            else:
                yield Round(truth, imputed)
            last, start = start, time.monotonic()
            if start + (start - last) > deadline:
                return

    def _impute(self, truth: Truth, units: bool, rng: np.random.Generator) -> Result:
        gaps = self.items.draw(rng) if self.items else np.zeros(truth.values.shape, dtype=bool)
        absent = np.zeros(len(gaps), dtype=bool)
        if units and self.units:
            absent = self.units.draw(truth.survey.encoded, rng)
        survey, log = truth.with_losses(absent, gaps, rng), Log()
        stage: ItemStage | None = None
        if not self.items:
            cells = [survey.imputed_items(truth.values)] * IMPUTATIONS
            stage = GivenItems(self.result.engine, cells, rules_alone(survey, self._options))
        elif not isinstance(self.method, JointMethod):
            stage = prepare_items(survey, self._options, IMPUTATIONS, log, terms=self._terms)
        seed, options = int(rng.integers(2**62)), self._options
        return run_stages(survey, self.method, options, IMPUTATIONS, seed, Runner(), log, stage)

    def _rng(self, number: int) -> np.random.Generator:
        seeds = np.random.SeedSequence(self.result.seed, spawn_key=(_STREAM, number))
        return np.random.default_rng(seeds)

    def _engine_that_ran(self, options: Items) -> Items:
        """Where mice ran and R is now absent, its native twin stands in."""
        if not keeps_item_methods(self.result):
            options = replace(options, methods=None)
        if not self.result.engine.endswith("mice"):
            return replace(options, engine="native", mice=None)
        from pymdam.rbridge.probe import probe

        if not self.items or not probe().problem():
            return replace(options, engine="mice")
        self.limits.append("R's mice is not at hand, so the backtest ran the native engine.")
        weighted = options.weighted if options.adaptive else bool(options.weighted)
        return replace(options, engine="native", mice=None, weighted=weighted)


def why_items_unchecked(result: Result) -> str | None:
    """Why the item models cannot run again; or None if they can."""
    if result.items_given:
        return "the items were imputed outside pymdam, by models that it does not have"
    if not keeps_item_methods(result):
        return "the function or table that imputed some items is not saved with a result"
    return None


def _groupings(survey: Survey, columns: Sequence[Hashable]) -> list[Codes]:
    """The PSUs and other groups in which nonrespondents have a place, the coarsest first."""
    found = [] if survey.sample.psu is None or mostly_unplaced(survey) else [survey.sample.psu]
    for name in columns:
        if np.isnan(survey.encoded(name)[survey.nonrespondents]).mean() <= 0.5:
            found.append(group_codes(survey, name))
    distinct = {combine_codes(groups).tobytes(): groups for groups in found}
    return sorted(distinct.values(), key=np.max)


class _On(Estimates):
    def __init__(self, result: Result, mode: VarianceMode) -> None:
        self.result, self._variance_mode = result, mode


@dataclass(frozen=True, eq=False)
class _Watched(Result):
    """Lists the columns that are `read`."""

    read: dict[Hashable, None] = field(default_factory=dict)

    def values(self, name: Hashable, i: int) -> Floats:
        self.read[name] = None
        return super().values(name, i)


class Trial:
    """One table of estimates through the rounds, with unit nonresponse if `units`.

    `suspects` are the incomplete variables that it reads. Without `units`, `parts` has what each
    one's imputations alone change. `failure` says why a round gave no estimate.
    """

    def __init__(self, pooled: Pooled, rehearsal: Rehearsal, units: bool) -> None:
        self.pooled, self.rehearsal, self.units, self.failure = pooled, rehearsal, units, ""
        self._keys, self._figures = pooled.terms.keys(), list[Floats]()
        watched = _Watched(**vars(rehearsal.truths[0].result))
        self._truths = {0: self._estimate(watched, "single")}
        rates, inputs = (losses.rates, losses.inputs) if (losses := rehearsal.items) else ({}, {})
        # A user's function is given every column, so its own are not known.
        known = pooled.origin is not None and pooled.origin.statistics
        read = list(watched.read if known else rates)
        for name in read:
            read += [other for other in inputs.get(name, ()) if other not in read]
        incomplete = [name for name in read if rates.get(name) and name not in inputs]
        self.suspects = sorted(incomplete, key=lambda name: -rates[name])[:_MOST_SUSPECTS]
        own = [rates[name] for name in incomplete] or [0.0]
        self._item_rate = float(max(own) if known else np.mean(own))
        self.parts: dict[Hashable, list[Floats]] = {name: [] for name in self.suspects}

    def add(self, one: Round) -> None:
        if one.truth.i not in self._truths:
            self._truths[one.truth.i] = self._estimate(one.truth.result, "single")
        truth, _, complete = self._truths[one.truth.i]
        estimate, between, within = self._estimate(one.imputed, "rubin")
        self._figures.append(np.array([estimate - truth, between, within, complete]))
        for name in self.parts if not self.units and len(self.parts) > 1 else ():
            self.parts[name].append(self._estimate(self._alone(one, name), "points")[0] - truth)

    def verdict(self) -> Verdict:
        """The bias is scaled from the real answers that were deleted to the cells really imputed.

        A cell of the truth that was itself imputed agrees with the model, and shows no fault.
        Whole records from donors keep every relation, so only a frame brings a model into them.
        """
        result, losses, answered = self.rehearsal.result, self.rehearsal.units, 1 - self._item_rate
        imputed = deleted = self._item_rate
        if self.units and losses:
            imputed = 1 - answered * (1 - result.survey.nonrespondent.mean())
            deleted = 1 - answered * (1 - losses.share)
        modelled = deleted if result.survey.frame else self._item_rate
        modelled *= answered + self._item_rate / len(self.rehearsal.truths)
        scale = imputed / (deleted * answered) if deleted * answered else 1.0
        figures = np.array(self._figures or [np.full((4, len(self._keys)), np.nan)])
        return Verdict.of(
            figures, self.pooled.draws.combined.variance, len(result), modelled, scale
        )

    def culprit(self, row: int, by_spread: bool = False) -> Hashable:
        """The variable whose imputations move an estimate most, on average or else in all."""

        def size(name: Hashable) -> float:
            moves = np.nan_to_num([one[row] for one in self.parts[name]] or [0])
            return float(moves.std() if by_spread else abs(moves.mean()))

        return max(self.suspects, key=size, default="")

    def _alone(self, one: Round, name: Hashable) -> Result:
        """The round with only one variable imputed, and those that are computed from it."""
        survey, losses = one.imputed.survey, self.rehearsal.items
        names, completions = {name}, []
        for other, inputs in losses.inputs.items() if losses else ():
            names |= {other} if names.intersection(inputs) else set()
        columns = [survey.positions[other] for other in names]
        for completion in one.imputed.completions:
            values = one.truth.values.copy()
            values[:, columns] = survey.values(completion.imputed_items)[:, columns]
            completions.append(Completion.pack(survey, values))
        return replace(one.imputed, completions=tuple(completions))

    def _estimate(self, result: Result, mode: VarianceMode) -> Floats:
        """Three rows: the estimates, and their variances between and within imputations."""
        figures = np.full((3, len(self._keys) + 1), np.nan)
        try:
            if self.pooled.origin is None:
                raise OptionError("it does not come from one of the imputation's estimators.")
            with warnings.catch_warnings(action="ignore"), one_thread():
                again = self.pooled.origin.repeat(_On(result, mode))
        except Exception as error:  # a user's function can fail in any way
            self.failure = str(error) if isinstance(error, PymdamError) else f"{error!r}."
            return figures[:, :-1]
        combined, places = again.draws.combined, {key: j for j, key in enumerate(self._keys)}
        found = [places.get(key, -1) for key in again.terms.keys()]  # noqa: SIM118
        figures[:, found] = combined.estimate, combined.between, combined.within
        return figures[:, :-1]
