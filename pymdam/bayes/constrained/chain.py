"""Data augmentation on cells, with a Metropolis step on the totals: `Constrained`'s chain."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pymdam.bayes.cell_counts import CellCounts, CellRegression
from pymdam.bayes.constrained.total_density import TotalDensity
from pymdam.bayes.mcmc.langevin import Langevin, is_refit_sweep
from pymdam.bayes.regression import ConditionalModel
from pymdam.common.arrays import Codes, Floats, totals_by

# These tune the blocks in burn-in. They change how fast a chain mixes, but not its posterior.
# Sweeps between reviews: enough to tell a rate of 1/4 from one of 1/2, by 2.5 standard errors.
_REVIEW_EVERY = 25
# Near the best rate, 0.234, of a random walk in many dimensions (Roberts, Gelman and Gilks 1997).
_LOW_ACCEPTANCE = 0.25
# For speed: blocks are accepted one at a time.
_MOST_BLOCKS = 256


@dataclass(frozen=True, eq=False)
class CellModel:
    """The respondents as cells.

    `complete` counts those with no missing item in each cell, and `complete_errors` is their part
    of the constraint. The others are listed one by one, with their `records`, `weights` and
    `groups`. A group is updated on its own, in `blocks` parts, or as many as prove necessary.
    """

    cells: CellCounts
    parts: Sequence[CellRegression]
    offsets: Floats
    complete: Floats
    records: Codes
    weights: Floats
    groups: Codes
    group_names: Sequence[str]
    constraint: TotalDensity | None
    complete_errors: Floats
    blocks: int | None

    @property
    def regressions(self) -> list[ConditionalModel]:
        return [part.regression for part in self.parts]

    def start(self, rng: np.random.Generator, burn_in: int) -> CellChain:
        return CellChain(self, rng, burn_in)


class CellChain:
    """Steps S1 to S3 of Akande and Reiter (2022), block by block, then the parameters."""

    held: Floats

    def __init__(self, model: CellModel, rng: np.random.Generator, burn_in: int) -> None:
        self.model, self.rng, self.burn_in = model, rng, burn_in
        self.steps = [Langevin(one) for one in model.regressions]
        # Uneven probabilities start each chain from different totals.
        probabilities = np.exp(model.offsets + rng.standard_normal(len(model.cells)))
        self.chosen = model.cells.draw(probabilities, model.records, rng)
        self.sizes = np.bincount(model.groups)
        self.recent = np.zeros(len(self.sizes))
        self._split(np.full(len(self.sizes), model.blocks or 1))

    def sweep(self, number: int) -> dict[tuple[str, int], float]:
        model, accepted = self.model, {}
        counts = model.complete + np.bincount(self.chosen, model.weights > 0, len(model.cells))
        logs = model.offsets.copy()
        for part, step in zip(model.parts, self.steps, strict=True):
            data = part.design, part.outcome, part.gather(counts)
            if is_refit_sweep(number, self.burn_in):
                step.refit(*data)
            moved = step.update(*data, self.rng, number < self.burn_in)
            accepted[f"parameters of {part.regression.label}", 1] = float(moved)
            logs += part.spread(step.terms.log_density)
        proposed = model.cells.draw(np.exp(logs), model.records, self.rng)
        if model.constraint is None:
            self.chosen = proposed
            return accepted
        rates = self._accept_blocks(model.constraint, proposed)
        for name, count, rate in zip(model.group_names, self.splits, rates, strict=True):
            accepted[name, int(count)] = rate
        if model.blocks is None and number < self.burn_in:
            self._review(rates, number)
        return accepted

    def parameters(self) -> Floats:
        return np.concatenate([step.parameters for step in self.steps])

    def imputed(self) -> Floats:
        """The cell of each respondent who has a missing item."""
        return self.chosen.astype(float)

    def _accept_blocks(self, constraint: TotalDensity, proposed: Codes) -> Floats:
        """Accept each block's proposal by the ratio (15). Gives each group's share accepted.

        Given the parameters, units are independent and proposals are their conditionals, so
        only the constraint's density is left in the ratio, for a block as for the whole.
        """
        offered = constraint.errors(proposed, self.model.weights, self.blocks, len(self.held))
        errors = self.model.complete_errors + self.held.sum(axis=0)
        changes, thresholds = offered - self.held, self.rng.standard_exponential(len(offered))
        thresholds -= 0.5 * (changes * changes).sum(axis=1)
        taken = np.zeros(len(offered), dtype=bool)
        for block, change in enumerate(changes):
            if errors @ change < thresholds[block]:
                taken[block] = True
                errors += change
        self.held = np.where(taken[:, None], offered, self.held)
        self.chosen = np.where(taken[self.blocks], proposed, self.chosen)
        return totals_by(self.block_groups, taken * 1.0) / self.splits

    def _review(self, rates: Floats, number: int) -> None:
        """Use more blocks in the groups whose proposals were seldom accepted."""
        self.recent += rates / _REVIEW_EVERY
        if (number + 1) % _REVIEW_EVERY == 0:
            if (low := self.recent < _LOW_ACCEPTANCE).any():
                self._split(np.minimum(self.splits * np.where(low, 4, 1), _MOST_BLOCKS))
            self.recent[:] = 0

    def _split(self, splits: Codes) -> None:
        model = self.model
        self.splits = np.minimum(splits, self.sizes)
        self.block_groups = np.repeat(np.arange(len(splits)), self.splits)
        # Blocks of like weights: heavy units, which are hard to move, hold back only each other.
        self.blocks = np.empty_like(model.groups)
        for group, first in enumerate(np.cumsum(self.splits) - self.splits):
            units = np.flatnonzero(model.groups == group)
            units = units[np.argsort(model.weights[units], kind="stable")]
            self.blocks[units] = first + np.arange(len(units)) * self.splits[group] // len(units)
        if model.constraint is not None:
            count = len(self.block_groups)
            self.held = model.constraint.errors(self.chosen, model.weights, self.blocks, count)
