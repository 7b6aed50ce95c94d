"""One table of estimates, through the rounds."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from pymdam.common.arrays import Bools, Floats
from pymdam.diagnostics.backtest.rounds import Rehearsal, Round, in_words_of
from pymdam.diagnostics.backtest.verdict import Verdict
from pymdam.errors import OptionError
from pymdam.inference.analysis import VarianceMode
from pymdam.inference.estimates import Estimates
from pymdam.inference.pooling.result import Pooled
from pymdam.running.parallel import one_thread
from pymdam.survey.result import Completion, Result

# The tests take the differences to be near normal. That needs so many respondents in a domain, or
# with the rarer outcome of a share.
_LEAST_RESPONDENTS = 20
_LEAST_EVENTS = 5
# For speed: of how many variables, those with the most missing items, the part is measured.
_MOST_SUSPECTS = 8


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
        losses, self._item_rate, self._answered = rehearsal.items, 0.0, 1.0
        self.suspects: list[Hashable] = []
        if losses and pooled.origin and not self.failure:
            incomplete = [name for name, rate in losses.rates.items() if rate]
            read = list(watched.read) if pooled.origin.statistics else self._moving(incomplete)
            for name in read:
                read += [other for other in losses.inputs.get(name, ()) if other not in read]
            own = (name for name in incomplete if name in read and name not in losses.inputs)
            self.suspects = sorted(own, key=lambda name: -losses.rates[name])[:_MOST_SUSPECTS]
            for name in self.suspects[:1]:
                self._item_rate, self._answered = losses.rates[name], losses.answered[name]
        self.parts: dict[Hashable, list[Floats]] = {name: [] for name in self.suspects}

    def check_source(self) -> None:
        """Refuse a table that other imputations gave."""
        pooled = self.pooled
        if pooled.origin and pooled.origin.statistics and not self.failure:
            own, first = (
                self._estimate(self.rehearsal.first, "points")[0],
                pooled.draws.estimates[0],
            )
            if np.any(np.abs(own - first) > 1e-6 * (np.abs(first) + pooled.se)):
                raise OptionError(
                    f"the table {pooled.title!r} comes from other imputations. Make it from these."
                )

    @property
    def judged(self) -> Bools:
        """The rows that have enough respondents for the tests."""
        pooled, survey = self.pooled, self.rehearsal.result.survey
        if pooled.support is None:
            return np.ones(len(pooled), dtype=bool)
        respondents = pooled.support.members * len(survey.respondents) / len(survey)
        events = respondents * np.minimum(pooled.estimate, 1 - pooled.estimate)
        rare = np.logical_and(pooled.proportions, events < _LEAST_EVENTS)
        return (respondents >= _LEAST_RESPONDENTS) & ~rare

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
            imputed = 1 - answered * (1 - losses.lost)
            deleted = 1 - answered * (1 - losses.share)
        modelled = deleted if result.survey.frame else self._item_rate
        modelled *= answered + self._item_rate / len(self.rehearsal.truths)
        # Deleted units have answers at the usual rate, and deleted items at their neighbours'.
        real = (deleted - self._item_rate) * answered + self._item_rate * self._answered
        scale = imputed / real if real else 1.0
        figures = np.array(self._figures or [np.full((4, len(self._keys)), np.nan)])
        return Verdict.of(figures, self.pooled.draws.combined, len(result), modelled, scale)

    def culprit(self, row: int, by_spread: bool = False) -> Hashable:
        """The variable whose imputations move an estimate most, on average or else in all."""

        def size(name: Hashable) -> float:
            moves = np.nan_to_num([one[row] for one in self.parts[name]] or [0])
            return float(moves.std() if by_spread else abs(moves.mean()))

        return max(self.suspects, key=size, default="")

    def _moving(self, names: Sequence[Hashable]) -> list[Hashable]:
        """Which of these variables a user's function reads, found by scrambling halves of them."""
        truth, rng = self.rehearsal.truths[0], np.random.default_rng(0)
        values, columns = truth.values.copy(), [truth.survey.positions[name] for name in names]
        values[:, columns] = values[:, columns][rng.integers(len(values), size=len(values))]
        moved = self._estimate(truth.with_values(values), "points")[0]
        self.failure = ""
        if np.array_equal(moved, self._truths[0][0], equal_nan=True):
            return []
        half = len(names) // 2
        return self._moving(names[:half]) + self._moving(names[half:]) if half else list(names)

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
        except Exception as error:
            self.failure = in_words_of(error)
            return figures[:, :-1]
        combined, places = again.draws.combined, {key: j for j, key in enumerate(self._keys)}
        found = [places.get(key, -1) for key in again.terms.keys()]  # noqa: SIM118
        figures[:, found] = combined.estimate, combined.between, combined.within
        return figures[:, :-1]
