"""Solve for the exponential tilt that makes donors supply the required totals."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pymdam.common.arrays import Codes, Floats, first_rows, ranks, totals_by
from pymdam.survey.margins.rows import Rows

# A guard against an endless loop. The objective is strictly convex, so the search converges.
_MOST_STEPS = 200


@dataclass(frozen=True)
class DonorTable:
    """Donors collapsed to the distinct pairs of a class and a row h of constraint values.

    `pairs` is each donor's pair. The pairs are sorted by their `classes`, and `starts` has each
    class's first. `rows` has the pairs' h, and θ has one entry for each of its columns.
    """

    pairs: Codes
    classes: Codes
    starts: Codes
    rows: Rows
    log_weights: Floats

    @classmethod
    def build(cls, classes: Codes, rows: Rows, weights: Floats) -> DonorTable:
        """From each donor's class (numbered from 0, with none left out), row and weight above 0."""
        pairs = ranks(classes, rows.patterns)
        examples = first_rows(pairs)
        owners, logs = classes[examples], np.log(totals_by(pairs, weights))
        return cls(pairs, owners, first_rows(owners), rows.take(examples), logs)

    def tilted(self, theta: Floats) -> tuple[Floats, Floats]:
        """Each pair's probability within its class, and each class's log normalising sum."""
        logs = self.log_weights + self.rows @ theta
        peaks = np.maximum.reduceat(logs, self.starts)
        probabilities = np.exp(logs - peaks[self.classes])
        sums = np.add.reduceat(probabilities, self.starts)
        return probabilities / sums[self.classes], peaks + np.log(sums)

    def factors(self, theta: Floats) -> Floats:
        """What turns each donor's weight into its probability within its class."""
        return (self.tilted(theta)[0] / np.exp(self.log_weights))[self.pairs]


def solve(
    parts: Sequence[tuple[DonorTable, Floats]], supplies: Floats, ridge: Floats, start: Floats
) -> Floats:
    """The θ that minimises ``Σ M log Σ w exp(θ'h) − θ't + Σ λθ²/2``.

    Each of the `parts` has a table and its classes' masses M. t are the `supplies`, λ the `ridge`.

    1. The gradient is ``Σ M E(h) − t + λθ``, with E over a class's tilted donors. So at the
       minimum, the expected totals fall short of t by λθ.
    2. The Hessian is ``Σ M Var(h) + diag(λ)``, which gives Newton's step.
    3. The step is halved until it gains a tenth of what its slope promises (Boyd and
       Vandenberghe 2004, section 9.5).
    """

    def evaluate(theta: Floats) -> tuple[float, list[Floats]]:
        tilted = [table.tilted(theta) for table, _ in parts]
        logs = sum(masses @ one[1] for (_, masses), one in zip(parts, tilted, strict=True))
        return float(logs - theta @ supplies + ridge @ theta**2 / 2), [one[0] for one in tilted]

    theta, total = start, sum(masses.sum() for _, masses in parts)
    value, probabilities = evaluate(theta)
    for _ in range(_MOST_STEPS if len(start) else 0):
        moments = [
            table.rows.moments(table.classes, own, masses)
            for (table, masses), own in zip(parts, probabilities, strict=True)
        ]
        gradient = sum(expected for expected, _ in moments) - supplies + ridge * theta
        step = np.linalg.solve(sum(one for _, one in moments) + np.diag(ridge), gradient)
        gain = gradient @ step
        if gain < 1e-10 * total:
            return theta - step
        for length in 0.5 ** np.arange(40):
            trial, probabilities = evaluate(theta - length * step)
            if trial <= value - 0.1 * length * gain:
                break
        theta, value = theta - length * step, trial
    return theta
