"""A simulation study: draw samples, remove values, impute, estimate, and score."""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable, Hashable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from pymdam.common.events import warn
from pymdam.errors import (
    DataError,
    EstimateWarning,
    FormulaError,
    LimitError,
    OptionError,
    RError,
    listing,
)
from pymdam.pipeline import Margins, checked_seed
from pymdam.running.parallel import Runner
from pymdam.studies.arms import FLAG, Arm, Baseline, Draw, OwnMethod, as_arm
from pymdam.studies.checkpoint import PathLike, run_replicates
from pymdam.studies.estimands import FIGURES, Estimand, estimate_all, true_values
from pymdam.studies.margins import exact_margins
from pymdam.studies.nonresponse import Mechanism, probabilities, settle
from pymdam.studies.performance import Simulation
from pymdam.studies.sampling import STRATUM_SIZE, WEIGHT, Frame, Sampling
from pymdam.survey.encoded_survey import Table
from pymdam.survey.margins.declared import Margin
from pymdam.survey.margins.table import as_margins
from pymdam.survey.roles import column_list

_PILOT_ROWS = 100_000
# In the first replicate these point to a mistake in the study, not to an unlucky sample.
_MISTAKES = (OptionError, DataError, FormulaError, LimitError, RError)


@dataclass(frozen=True, eq=False)
class Study:
    """A population, a way to sample it and lose answers, methods, and what they estimate.

    Parameters
    ----------
    population
        A row for each unit. It is never changed.
    sampling
        `Poisson`, `Stratified` or `Clustered`. Samples get the column ``weight``.
    variables, frame
        The survey's questions, and the columns known for nonrespondents too. The methods see
        no other columns but the design's.
    methods
        By name: an `Arm`, a dictionary of its arguments and those of `impute`, a `Baseline`, or
        a function from a `Draw` to a table of estimates. All get the same samples and seeds.
    estimands
        By name: `Total`, `Mean`, `Share` or `Custom`.
    margins
        A list of variables whose population totals are known, an `OtherSurvey`, margins as
        `impute` takes them, or ``function(population, rng)`` giving them for each replicate.
    unit, items
        The chance of unit nonresponse, and of each variable's item nonresponse: a number, a
        `Logistic`, or a function of the full sample.

    Examples
    --------
    >>> import pymdam as md
    >>> study = md.studies.Study(
    ...     md.demo_survey(300).population, md.studies.Stratified(300), ["age", "voted"],
    ...     {"tilt": "tilt"}, {"age": md.studies.Mean("age")}, margins=["voted"], unit=0.3,
    ... )
    """

    population: pd.DataFrame = field(repr=False)
    sampling: Sampling
    variables: Sequence[Hashable]
    methods: Mapping[str, Any]
    estimands: Mapping[str, Estimand]
    margins: Sequence[Hashable] | Margins | Callable[..., Margins] | None = None
    unit: Mechanism = 0.0
    items: Mapping[Hashable, Mechanism] = field(default_factory=dict)
    frame: Sequence[Hashable] = ()

    def run(
        self,
        replicates: int = 500,
        seed: int | None = 1,
        *,
        jobs: int = 1,
        executor: Executor | None = None,
        checkpoint: PathLike | None = None,
        progress: bool | None = None,
    ) -> Simulation:
        """Run the study.

        Parameters
        ----------
        replicates
            The number of samples.
        seed
            For every draw.
        jobs, executor, progress
            As in `impute`. The figures depend on none of them.
        checkpoint
            A file that keeps each replicate, so that the same call takes up where it stopped. It
            may then ask for more replicates.

        Returns
        -------
        Simulation
            The estimates, with their `summary` and `overview`.

        Examples
        --------
        >>> import pymdam as md
        >>> study = md.studies.Study(
        ...     md.demo_survey(300).population, md.studies.Stratified(300), ["age", "voted"],
        ...     {"tilt": "tilt"}, {"age": md.studies.Mean("age")}, margins=["voted"], unit=0.3,
        ... )
        >>> len(study.run(replicates=3).estimates)
        3
        """
        runner, seed = Runner(jobs, executor, progress), checked_seed(seed)
        plan = _Plan.of(self)
        placed = [name for name in plan.frame.design.columns if name in self.population]
        visible = [*plan.study.variables, *plan.study.frame, *placed]
        truths = true_values(self.estimands, self.population, visible)
        definition = {part.name: getattr(self, part.name) for part in fields(self)}
        records = run_replicates(
            _replicate, plan, replicates, seed, runner, checkpoint, definition=definition
        )
        simulation = _gather(records, truths, seed)
        for note in simulation.failure_notes():
            warn(note, EstimateWarning)
        return simulation

    def draw(self, replicate: int = 0, seed: int = 1) -> Draw:
        """The sample of one replicate, to look at or to impute by hand.

        Parameters
        ----------
        replicate
            Its number, from 0.
        seed
            The seed of the run.

        Returns
        -------
        Draw
            Its ``arguments()`` are those of `impute`.

        Examples
        --------
        >>> import pymdam as md
        >>> study = md.studies.Study(
        ...     md.demo_survey(300).population, md.studies.Stratified(300), ["age", "voted"],
        ...     {"tilt": "tilt"}, {"age": md.studies.Mean("age")}, margins=["voted"], unit=0.3,
        ... )
        >>> md.impute(**study.draw(replicate=2).arguments(), m=5).m
        5
        """
        return _Plan.of(self).draw(np.random.SeedSequence(seed, spawn_key=(replicate,)))


@dataclass(frozen=True, eq=False)
class _Plan:
    """A study, checked and indexed: what each worker is sent, once."""

    study: Study
    frame: Frame

    @classmethod
    def of(cls, study: Study) -> _Plan:
        _check(study)
        population, margins = study.population, study.margins
        variables = column_list(population.columns, study.variables, "variables")
        known = column_list(population.columns, study.frame, "frame")
        if gappy := [name for name in variables if population[name].isna().any()]:
            raise DataError(
                f"{listing(gappy)} has empty cells in the population, so its truth is unknown. "
                "Fill them in, or drop those rows."
            )
        if isinstance(margins, str | list | tuple) and not any(
            isinstance(margin, Margin) for margin in margins
        ):
            margins = exact_margins(population, margins)
        frame = study.sampling.frame(population)
        pilot = Table(_pilot(population, frame), population.attrs)
        checked = replace(
            study,
            variables=variables,
            frame=known,
            margins=margins if callable(margins) else as_margins(margins),
            unit=settle(study.unit, pilot, "units"),
            items={
                column_list(variables, [name], "items")[0]: settle(mechanism, pilot, repr(name))
                for name, mechanism in study.items.items()
            },
            methods={name: as_arm(name, given) for name, given in study.methods.items()},
        )
        return cls(checked, frame)

    def draw(self, stream: np.random.SeedSequence) -> Draw:
        study, margins = self.study, self.study.margins
        sampling, response, other, imputing = map(np.random.default_rng, stream.spawn(4))
        full = _sample(study.population, self.frame, sampling)
        table = Table(full, full.attrs)
        absent = response.random(len(full)) < probabilities(study.unit, table, "units")
        skipped = {
            name: (response.random(len(full)) < probabilities(mechanism, table, repr(name)))
            & ~absent
            for name, mechanism in study.items.items()
        }
        margins = margins(study.population, other) if callable(margins) else margins
        variables, known = tuple(study.variables), tuple(study.frame)
        seed = int(imputing.integers(2**31))
        return Draw(full, absent, skipped, self.frame.design, margins, variables, known, seed)


def _check(study: Study) -> None:
    if not isinstance(study.population, pd.DataFrame) or study.population.empty:
        raise DataError("the population must be a DataFrame with a row for each unit.")
    if taken := [name for name in (WEIGHT, STRATUM_SIZE, FLAG) if name in study.population]:
        raise DataError(f"samples get a column {listing(taken)}. Rename the population's.")
    if not isinstance(study.sampling, Sampling):
        raise OptionError(
            f"sampling must be Poisson, Stratified or Clustered, not {study.sampling!r:.80}."
        )
    for role in ("methods", "estimands"):
        named = getattr(study, role)
        if not (isinstance(named, Mapping) and named and all(isinstance(n, str) for n in named)):
            raise OptionError(f"{role} must be a dictionary with at least one name, as text.")
    if not isinstance(study.items, Mapping):
        raise OptionError(
            "a study's items must map variables to their nonresponse, as in {'income': 0.2}. "
            "An item engine belongs to a method: Arm(items='native')."
        )


def _sample(population: pd.DataFrame, frame: Frame, rng: np.random.Generator) -> pd.DataFrame:
    selected = frame.draw(rng)
    return population.take(selected.rows).reset_index(drop=True).assign(**selected.columns)


def _pilot(population: pd.DataFrame, frame: Frame) -> pd.DataFrame:
    """Many samples stacked, the same for every seed, on which nonresponse rates are set."""
    rng = np.random.default_rng(0)
    first = _sample(population, frame, rng)
    more = min(_PILOT_ROWS // max(len(first), 1), 200)
    samples = [first, *(_sample(population, frame, rng) for _ in range(more))]
    return pd.concat(samples, ignore_index=True)


def _replicate(plan: _Plan, stream: np.random.SeedSequence) -> dict[str, Any]:
    draw, outcomes = plan.draw(stream), {}
    for name, method in plan.study.methods.items():
        started, outcome = time.process_time(), {}
        try:
            outcome = _apply(method, draw, plan.study.estimands)
        except Exception as error:
            if isinstance(error, _MISTAKES) and stream.spawn_key == (0,):
                raise type(error)(f"in the method {name!r}: {error}") from error
            outcome = {"error": f"{type(error).__name__}: {error}"}
        outcomes[name] = outcome | {"seconds": time.process_time() - started}
    size, absent = len(draw.full), int(draw.nonrespondent.sum())
    skipped = sum(int(rows.sum()) for rows in draw.skipped.values())
    rates = [absent / max(size, 1), skipped / max((size - absent) * len(draw.skipped), 1)]
    return {"sample": [size, *rates], "methods": outcomes}


def _apply(
    method: Arm | Baseline | OwnMethod, draw: Draw, estimands: Mapping[str, Estimand]
) -> dict[str, Any]:
    kinds: set[str] = set()
    with warnings.catch_warnings(action="ignore"):
        if isinstance(method, Arm | Baseline):
            result = draw.result(method)
            table = estimate_all(estimands, result, method.calibrate)
            kinds = {event.kind for event in result.events if event.warning}
        else:
            table = _checked(method(draw), estimands)
    figures = table.reindex(index=list(estimands), columns=FIGURES).to_numpy(dtype=float)
    outcome = {"figures": figures.tolist(), "warnings": sorted(kinds)}
    if (lacking := ~np.isfinite(figures[:, :4]).all(axis=1)).any():
        outcome["error"] = f"no estimate or interval for {listing(np.array([*estimands])[lacking])}"
    return outcome


def _checked(table: object, estimands: Mapping[str, Estimand]) -> pd.DataFrame:
    if not (
        isinstance(table, pd.DataFrame)
        and set(FIGURES[:4]) <= set(table.columns)
        and set(estimands) <= set(table.index)
    ):
        raise OptionError(
            f"a function must return a DataFrame with the columns {listing(FIGURES[:4])}, "
            f"indexed by the estimands {listing(estimands)}."
        )
    return table


def _gather(records: list[Any], truths: pd.Series, seed: int) -> Simulation:
    names = list(records[0]["methods"])
    outcomes = [
        (replicate, name, record["methods"][name])
        for replicate, record in enumerate(records)
        for name in names
    ]
    empty = np.full((len(truths), len(FIGURES)), np.nan)
    index = pd.MultiIndex.from_product(
        [range(len(records)), names, truths.index], names=["replicate", "method", "estimand"]
    )
    figures = np.concatenate([outcome.get("figures", empty) for *_, outcome in outcomes])
    estimates = pd.DataFrame(figures, index, list(FIGURES))
    estimates.insert(0, "truth", np.tile(truths.to_numpy(), len(outcomes)))
    failures = [(*key, outcome["error"]) for *key, outcome in outcomes if "error" in outcome]
    warned = [(*key, kind) for *key, outcome in outcomes for kind in outcome.get("warnings", ())]
    seconds = {
        name: sum(record["methods"][name]["seconds"] for record in records) for name in names
    }
    return Simulation(
        estimates.reset_index(),
        pd.DataFrame(failures, columns=["replicate", "method", "error"]),
        pd.DataFrame(warned, columns=["replicate", "method", "kind"]),
        pd.DataFrame([r["sample"] for r in records], columns=["size", "unit_rate", "item_rate"]),
        pd.Series(seconds, name="seconds"),
        seed,
    )
