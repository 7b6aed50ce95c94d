"""Delete, impute and estimate, round after round."""

from __future__ import annotations

import itertools
import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pymdam.bayes.method import JointMethod
from pymdam.common.events import Log
from pymdam.diagnostics.backtest.item_losses import ItemLosses
from pymdam.diagnostics.backtest.truth import Truth
from pymdam.diagnostics.backtest.unit_losses import UnitLosses
from pymdam.diagnostics.backtest.verdict import IMPUTATIONS, LEAST_ROUNDS
from pymdam.errors import EstimateError, PymdamError
from pymdam.items.engines import prepare_items
from pymdam.items.options import Items
from pymdam.items.plan.choose_predictors import FoundTerms
from pymdam.items.stage import GivenItems, ItemStage, rules_alone
from pymdam.running.parallel import Runner, one_thread
from pymdam.stages import keeps_item_methods, run_stages, settings_of
from pymdam.survey.result import Result
from pymdam.units.members import without_spare_rows

# Completed data sets that serve in turn as the truth, so that no one's imputed items rule.
_TRUTHS = 4
# Sets these draws apart from the imputations' own random streams.
_STREAM = 4


@dataclass(frozen=True)
class Round:
    """A truth, and its imputations after one deletion."""

    truth: Truth
    imputed: Result


class Rehearsal:
    """The job that made `result`, run on its respondents.

    `units` and `items` are the losses, or None for a stage that has nothing to impute or cannot run
    again. `limits` says what differs from the real job. `first` is its first imputation alone.
    """

    def __init__(self, result: Result) -> None:
        survey, self.result, self.limits = result.survey, result, list[str]()
        self.method, self.options = settings_of(result)
        within = self.options.groups.values()
        groups = list(dict.fromkeys(survey.column(name).name for name in within))
        rng, values = self._rng(0), survey.values(result.completions[0].imputed_items)
        self.items = self.units = None
        if np.isfinite(result.completions[0].imputed_items).any():
            if reason := why_items_unchecked(result):
                self.limits.append(f"The item models are not backtested: {reason}.")
            else:
                self.items = ItemLosses(result, self.options, values, rng)
        if survey.nonrespondents.size:
            self.units = UnitLosses(without_spare_rows(survey), values, rng)
        self.options = self._engine_that_ran(self.options)
        count = min(len(result), _TRUTHS) if self.items else 1
        self.truths = [Truth(result, i, groups) for i in range(count)]
        self.first = replace(result, completions=result.completions[:1])
        self._terms: FoundTerms = {}

    def rounds(self, units: bool, deadline: float) -> Iterator[Round]:
        """Without end, or while another should finish by the `deadline` of `time.monotonic`."""
        start, failures = time.monotonic(), 0
        for number in itertools.count(1):
            truth, rng = self.truths[number % len(self.truths)], self._rng(number)
            try:
                with warnings.catch_warnings(action="ignore"), one_thread():
                    imputed = self._impute(truth, units, rng)
            except Exception as error:
                if (failures := failures + 1) > max(LEAST_ROUNDS, number / 2):
                    raise EstimateError(
                        f"the respondents could not be imputed in {failures} of {number} rounds of "
                        f"the backtest. In the last, {in_words_of(error)}"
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
        (survey, rows), log = truth.with_losses(absent, gaps, rng), Log()
        stage: ItemStage | None = None
        if not self.items:
            cells = [survey.imputed_items(truth.values[rows])] * IMPUTATIONS
            stage = GivenItems(self.result.engine, cells, rules_alone(survey, self.options))
        elif not isinstance(self.method, JointMethod):
            stage = prepare_items(survey, self.options, IMPUTATIONS, log, terms=self._terms)
        seed, options = int(rng.integers(2**62)), self.options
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


def in_words_of(error: Exception) -> str:
    """Why something failed. A user's function can do so in any way."""
    return str(error) if isinstance(error, PymdamError) else f"it raised {error!r}."
