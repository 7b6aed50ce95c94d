"""From a chain's states to imputations: what the joint model leaves out, and the donors."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pymdam.bayes.mcmc.chains import IMPUTATIONS, Run, State, stream
from pymdam.bayes.method import JointDraws
from pymdam.common.arrays import Floats
from pymdam.common.events import Log
from pymdam.errors import MethodWarning, ModelError, listing
from pymdam.items.options import Items
from pymdam.items.rules.totals import FEW_VALUES
from pymdam.items.stage import ItemStage, has_rules
from pymdam.running.parallel import Runner, progress_bar
from pymdam.survey.columns import decode_column
from pymdam.survey.encoded_survey import Survey
from pymdam.survey.formulas.model_matrix import Formula
from pymdam.survey.result import Completion
from pymdam.units.hot_deck import matched_donors
from pymdam.units.unused_frame import warn_of_unused_frame

Fill = Callable[[State, np.random.Generator, Log], Floats]
"""A matrix of values with what the model imputes filled in, and NaN elsewhere."""


@dataclass(frozen=True)
class Finisher:
    """Completes every cell that a joint model with these `members` leaves empty.

    Respondents' other items go to the item engine, with the members as complete predictors.
    Nonrespondents take what they lack from a donor who agrees on the columns in `match`.
    """

    survey: Survey
    members: Sequence[Hashable]
    items: Items
    match: Sequence[Hashable]
    weighted_donors: bool = False

    @property
    def needs_engine(self) -> bool:
        missing = zip(self.survey.variables, self.survey.missing_rows, strict=True)
        outside = any(rows.size and name not in self.members for name, rows in missing)
        return outside or has_rules(self.survey, self.items)

    def check(self, log: Log) -> None:
        """Refuse unusable item options before the chains run, and record idle ones."""
        if self.needs_engine:
            self._stage(first_fill(self.survey, self.members, np.random.default_rng(0)), Log())
        elif self.items != Items():
            message = "The joint model imputes every item, so the item engine's options are unused."
            log.note("items", "engine unused", message)

    def finish(
        self, run: Run, fill: Fill, seed: np.random.SeedSequence, runner: Runner, log: Log
    ) -> JointDraws:
        """One imputation for each of the run's states."""
        survey, rows = self.survey, self.survey.nonrespondents
        completions, engine = [], JointDraws.engine
        with progress_bar("Imputing", len(run.states), runner.progress) as advance:
            for i, state in enumerate(run.states):
                rng, own_log = np.random.default_rng(stream(seed, IMPUTATIONS, i, 0)), Log()
                values, stage, donors = fill(state, rng, own_log), None, None
                if self.needs_engine:
                    stage = self._impute_outside(values, stream(seed, IMPUTATIONS, i, 1), own_log)
                    engine = f"{JointDraws.engine} and {stage.engine}"
                if (lacking := np.isnan(values[rows])).any():
                    donors = matched_donors(
                        survey, values, self.match, rng, own_log, self.weighted_donors
                    )
                    values[rows] = np.where(lacking, values[donors], values[rows])
                    if i == 0:
                        warn_of_unused_frame(survey, values, [*self.match, *self.members], log)
                    if stage is not None:
                        stage.reconcile(values, rng, own_log)
                completions.append(Completion.pack(survey, values, donors))
                log.absorb(own_log)
                advance(1)
        return JointDraws(completions, run.tables, engine)

    def _impute_outside(self, values: Floats, seed: np.random.SeedSequence, log: Log) -> ItemStage:
        rest, stage = self._stage(values, log)
        (cells,) = stage.draws([seed], Runner(), log)
        for j, (rows, places) in enumerate(zip(rest.missing_rows, rest.item_slices, strict=True)):
            values[rows, j] = cells[places]
        return stage

    def _stage(self, values: Floats, log: Log) -> tuple[Survey, ItemStage]:
        """The survey as if respondents had given the members' imputed values, and its engine."""
        from pymdam.items.engines import prepare_items

        survey, data = self.survey, self.survey.table.data.copy()
        for name in self.members:
            answers = np.where(survey.nonrespondent, np.nan, values[:, survey.positions[name]])
            data[name] = decode_column(
                survey.column(name), data[name], survey.encoded(name), answers
            )
        kinds = {name: survey.column(name).kind for name in self.members}
        table = replace(survey.table, data=data, kinds={**survey.table.kinds, **kinds})
        rest = replace(survey, table=table)
        return rest, prepare_items(rest, self.items, 1, log)


def first_fill(survey: Survey, names: Sequence[Hashable], rng: np.random.Generator) -> Floats:
    """A matrix of values in which respondents' missing items in `names` are random answers."""
    values = survey.values()
    for name in names:
        j = survey.positions[name]
        observed = values[~np.isnan(values[:, j]) & survey.informative, j]
        values[survey.missing_rows[j], j] = rng.choice(observed, len(survey.missing_rows[j]))
    return values


def check_not_determined(survey: Survey, name: Hashable, formula: Formula) -> None:
    """Refuse a number that its predictors give exactly, since no chain could then move."""
    both = np.column_stack([formula.matrix(survey.encoded, len(survey)), survey.encoded(name)])
    both = both[np.isfinite(both).all(axis=1)]
    if len(both) > 2 * both.shape[1]:
        both /= np.abs(both).max(axis=0).clip(min=1e-300)
        design, outcome = both[:, :-1], both[:, -1]
        if np.std(outcome - design @ np.linalg.lstsq(design, outcome)[0]) < 1e-6 * outcome.std():
            raise ModelError(
                f"{name!r} is an exact function of some of {listing(formula.names)}, so it has no "
                "normal model. Declare the computed one in Items(derived=...), or leave it out."
            )


def storable(survey: Survey, name: Hashable, draws: Floats, log: Log) -> Floats:
    """Round whole numbers, keep short scales to their values, and warn of a new sign."""
    column = survey.column(name)
    if column.categorical or not draws.size:
        return draws
    reported = np.unique(survey.encoded(name)[~np.isnan(survey.encoded(name))])
    if column.whole and len(reported) <= FEW_VALUES:
        message = (
            f"{name!r} has few values but a normal model, whose draws were moved to the nearest "
            "reported value. If it is a scale or a code, list it in ordinal or categorical."
        )
        log.warn("model", "short scale", message, name, MethodWarning)
        return reported[np.searchsorted((reported[1:] + reported[:-1]) / 2, draws)]
    draws = np.rint(draws) if column.whole else draws
    if draws.min() < 0 <= reported[0]:
        message = (
            f"The normal model for {name!r} gave values below 0, which no respondent did. "
            f"To impute only reported values, use Hybrid(outside=[{name!r}])."
        )
        log.warn("model", "negative values", message, name, MethodWarning)
    return draws.clip(*column.limits)
