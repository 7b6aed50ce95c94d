"""Solve for the exponential tilt that makes donors supply the required totals."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pymdam.common.arrays import Codes, Floats, first_rows, ranks, totals_by

_STEPS = 200
_MEANS_AT_ONCE = 2**22


@dataclass(frozen=True)
class DonorTable:
    """Donors collapsed to the distinct pairs of a class and a pattern of margin cells.

    Cells are numbered across all margins, and θ has one entry for each. Pairs are sorted by
    class. `pairs` is each donor's pair, and `cells` has one row a margin, one column a pair.
    Further cells may follow those of θ: each counts as its row of `loadings`. A pair may
    also have `amounts`, one row each, whose entries of θ come after those of the cells.
    """

    pairs: Codes
    classes: Codes
    starts: Codes
    cells: Codes
    log_weights: Floats
    loadings: Floats
    amounts: Floats

    @classmethod
    def build(
        cls,
        classes: Codes,
        cells: Codes,
        weights: Floats,
        size: int,
        loadings: Floats | None = None,
        amounts: Floats | None = None,
    ) -> DonorTable:
        """From each donor's class (numbered without gaps), cells and positive weight."""
        amounts = np.empty((0, len(classes))) if amounts is None else amounts
        pairs = ranks(classes, *([np.arange(len(classes))] if len(amounts) else cells))
        examples = first_rows(pairs)
        owners = classes[examples]
        logs = np.log(totals_by(pairs, weights))
        return cls(
            pairs,
            owners,
            first_rows(owners),
            cells[:, examples],
            logs,
            np.zeros((0, size)) if loadings is None else loadings,
            amounts[:, examples],
        )

    def tilted(self, theta: Floats) -> tuple[Floats, Floats]:
        """Each pair's probability within its class, and each class's log normalising sum."""
        theta, slopes = np.split(theta, [self.loadings.shape[1]])
        logs = self.log_weights + np.append(theta, self.loadings @ theta)[self.cells].sum(axis=0)
        if len(slopes):
            logs += slopes @ self.amounts
        peaks = np.maximum.reduceat(logs, self.starts)
        probabilities = np.exp(logs - peaks[self.classes])
        sums = np.add.reduceat(probabilities, self.starts)
        return probabilities / sums[self.classes], peaks + np.log(sums)

    def factors(self, theta: Floats) -> Floats:
        """What turns each donor's weight into its probability within its class."""
        return (self.tilted(theta)[0] / np.exp(self.log_weights))[self.pairs]

    def moments(self, probabilities: Floats, masses: Floats) -> tuple[Floats, Floats]:
        """The totals that classes of the given `masses` supply, and their derivative in θ."""
        size, count = sum(self.loadings.shape), len(self.amounts)
        carried = probabilities * masses[self.classes]
        totals, slopes = np.zeros(size + count), np.zeros((size + count,) * 2)
        for cells in self.cells:
            totals[:size] += totals_by(cells, carried, size)
            for others in self.cells:
                crossed = totals_by(cells * size + others, carried, size * size)
                slopes[:size, :size] += crossed.reshape(size, size)
            for k, amounts in enumerate(self.amounts):
                slopes[size + k, :size] += totals_by(cells, carried * amounts, size)
        totals[size:], slopes[:size, size:] = self.amounts @ carried, slopes[size:, :size].T
        slopes[size:, size:] = (self.amounts * carried) @ self.amounts.T
        step = max(_MEANS_AT_ONCE // (size + count), 1)
        for first in range(0, len(masses), step):
            means = self._class_means(probabilities, first, min(first + step, len(masses)))
            slopes -= (means.T * masses[first : first + step]) @ means
        if not len(self.loadings):
            return totals, slopes
        cells = self.loadings.shape[1]
        further = np.pad(self.loadings, [(0, 0), (0, count)])
        link = np.insert(np.eye(cells + count), cells, further, axis=0)
        return totals @ link, link.T @ slopes @ link

    def _class_means(self, probabilities: Floats, first: int, last: int) -> Floats:
        """The expected cells and amounts in the classes from `first` up to `last`."""
        part = slice(*np.append(self.starts, len(self.classes))[[first, last]])
        classes, held, size = (
            self.classes[part] - first,
            probabilities[part],
            sum(self.loadings.shape),
        )
        places = (classes * size + self.cells[:, part]).ravel()
        cells = totals_by(places, np.tile(held, len(self.cells)), (last - first) * size)
        amounts = (totals_by(classes, held * one[part]) for one in self.amounts)
        return np.column_stack([cells.reshape(last - first, size), *amounts])

    def solve(self, masses: Floats, supplies: Floats, ridge: Floats, start: Floats) -> Floats:
        """Minimise Σ M log Σ w exp(θ'x) − θ't + Σ λθ²/2 by damped Newton steps.

        At the minimum the expected totals fall short of `supplies` by `ridge` times θ.
        """

        def evaluate(theta: Floats) -> tuple[float, Floats]:
            probabilities, log_sums = self.tilted(theta)
            return float(masses @ log_sums - theta @ supplies + ridge @ theta**2 / 2), probabilities

        theta = start
        value, probabilities = evaluate(theta)
        for _ in range(_STEPS if len(start) else 0):
            expected, curvature = self.moments(probabilities, masses)
            gradient = expected - supplies + ridge * theta
            step = np.linalg.solve(curvature + np.diag(ridge), gradient)
            gain = gradient @ step
            if gain < 1e-10 * masses.sum():
                return theta - step
            for length in 0.5 ** np.arange(40):
                trial, probabilities = evaluate(theta - length * step)
                if trial <= value - 0.1 * length * gain:
                    break
            theta, value = theta - length * step, trial
        return theta
