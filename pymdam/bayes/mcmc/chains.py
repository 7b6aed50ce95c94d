"""Run seeded chains, keep states spaced along them, and summarise them."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pandas as pd

from pymdam.bayes.method import ChainMethod
from pymdam.bayes.regression import ConditionalModel
from pymdam.common.arrays import Floats
from pymdam.common.events import Log
from pymdam.models.rhat import chain_summary, warn_if_poor
from pymdam.running.checkpoint import storable
from pymdam.running.parallel import Runner, progress_bar

_LABEL = "Sampling"
# For speed: the progress bar moves once in so many sweeps.
_SWEEPS_A_TICK = 25
CHAINS, IMPUTATIONS, SHARED = range(3)


class Chain(Protocol):
    """The moving state of one chain."""

    def sweep(self, number: int) -> Mapping[tuple[str, int], float]:
        """Update everything once. Gives the share accepted, by step and number of blocks."""

    def parameters(self) -> Floats:
        """Every regression's parameters, in turn."""

    def imputed(self) -> Floats:
        """What the model needs besides the parameters to rebuild this sweep's data."""


class Model(Protocol):
    """A joint model set up for one survey. It is sent to the workers."""

    @property
    def regressions(self) -> Sequence[ConditionalModel]: ...

    def start(self, rng: np.random.Generator, burn_in: int) -> Chain: ...


@storable
@dataclass(frozen=True)
class State:
    """One sweep, kept to become an imputation."""

    parameters: Floats
    imputed: Floats


@dataclass(frozen=True)
class Run:
    """The parameters after burn-in (one sweep to a row, chain after chain), and the kept states."""

    draws: Floats
    states: list[State]
    tables: dict[str, pd.DataFrame]


@dataclass(frozen=True)
class _Task:
    """One chain. `kept` numbers the sweeps after burn-in that become imputations."""

    seed: np.random.SeedSequence
    iterations: int
    burn_in: int
    kept: frozenset[int]


def stream(seed: np.random.SeedSequence, *key: int) -> np.random.SeedSequence:
    """An independent stream that depends only on the seed and the key."""
    return np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, *key))


def run_chains(
    model: Model,
    method: ChainMethod,
    m: int,
    seed: np.random.SeedSequence,
    runner: Runner,
    log: Log,
) -> Run:
    """Run the chains, and keep `m` states at equal steps along them, laid end to end."""
    chains, draws, iterations = method.chains, method.draws, method.discarded + method.draws
    owners, sweeps = np.divmod(np.arange(1, m + 1) * chains * draws // m - 1, draws)
    kept = [frozenset(sweeps[owners == chain].tolist()) for chain in range(chains)]
    tasks = [
        _Task(stream(seed, CHAINS, chain), iterations, method.discarded, kept[chain])
        for chain in range(chains)
    ]
    if not (runner.executor or runner.checkpoint) and (runner.jobs == 1 or chains == 1):
        with progress_bar(_LABEL, chains * iterations, runner.progress) as advance:
            outcomes = [_run_chain(model, task, advance) for task in tasks]
    else:
        outcomes = list(runner.map(_run_chain, model, tasks, _LABEL))
    traces, states, rates = zip(*outcomes, strict=True)
    tables = _tables(model.regressions, np.stack(traces), rates)
    warn_if_poor(tables["chains"], log)
    return Run(np.vstack(traces), [state for own in states for state in own], tables)


def split_parameters(regressions: Sequence[ConditionalModel], parameters: Floats) -> list[Floats]:
    """Each regression's part of the last axis."""
    return np.split(parameters, np.cumsum([model.size for model in regressions])[:-1], axis=-1)


def _run_chain(
    model: Model, task: _Task, advance: Callable[[int], None] = lambda steps: None
) -> tuple[Floats, list[State], dict[tuple[str, int], float]]:
    trace = np.empty((task.iterations - task.burn_in, sum(one.size for one in model.regressions)))
    states: list[State] = []
    rates: dict[tuple[str, int], float] = {}
    # A wild proposal may overflow. Its ratio is then NaN or minus infinity, and it is rejected.
    with np.errstate(all="ignore"):
        chain = model.start(np.random.default_rng(task.seed), task.burn_in)
        for number in range(task.iterations):
            accepted = chain.sweep(number)
            if (draw := number - task.burn_in) >= 0:
                trace[draw] = chain.parameters()
                for step, share in accepted.items():
                    rates[step] = rates.get(step, 0.0) + share
                if draw in task.kept:
                    states.append(State(trace[draw].copy(), chain.imputed()))
            if (number + 1) % _SWEEPS_A_TICK == 0:
                advance(_SWEEPS_A_TICK)
    advance(task.iterations % _SWEEPS_A_TICK)
    return trace, states, {step: total / len(trace) for step, total in rates.items()}


def _tables(
    regressions: Sequence[ConditionalModel],
    draws: Floats,
    rates: Sequence[Mapping[tuple[str, int], float]],
) -> dict[str, pd.DataFrame]:
    chains, length, size = draws.shape
    parts = split_parameters(regressions, draws.reshape(-1, size))
    reported = np.hstack([one.reported(part) for one, part in zip(regressions, parts, strict=True)])
    names = [name for one in regressions for name in one.parameter_names]
    posterior = pd.DataFrame(reported, columns=names)
    posterior.insert(0, "chain", np.repeat(np.arange(chains), length))
    posterior.insert(1, "draw", np.tile(np.arange(length), chains))
    steps = [(chain, *step, rate) for chain, own in enumerate(rates) for step, rate in own.items()]
    models = [
        (one.label, f"{one.family.kind} {one.family.link}", " + ".join(one.formula.term_labels))
        for one in regressions
    ]
    return {
        "posterior": posterior,
        "chains": chain_summary(reported.reshape(draws.shape), names),
        "acceptance": pd.DataFrame(steps, columns=["chain", "step", "blocks", "rate"]),
        "model": pd.DataFrame(models, columns=["outcome", "family", "formula"]),
    }
