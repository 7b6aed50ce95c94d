"""Questions that are skipped together, and that must not predict each other at the start."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np

from pymdam.common.arrays import Codes

# Of a variable's missing items, weighted by what four passes keep of their start. With a third of
# the answers missing, a mean is then out by under 1% of the start's error.
_REMEMBERED = 0.02
# The share of the block's rows in which one of its variables must be missing.
_TOGETHER = 0.9
# For memory only.
_MOST_ROWS = 20_000


@dataclass(frozen=True)
class Block:
    """The `rows` in which a variable is missing together with all of these `later` ones."""

    later: tuple[Hashable, ...]
    rows: Codes


class Blocks:
    """`missing_rows` are the variables', in the order of their visits, among `size` rows."""

    def __init__(self, missing_rows: Mapping[Hashable, Codes], size: int) -> None:
        self._missing_rows, self._names, step = (
            missing_rows,
            list(missing_rows),
            size // _MOST_ROWS + 1,
        )
        self._missing = np.zeros((len(missing_rows), size // step + 1), dtype=bool)
        for marks, rows in zip(self._missing, missing_rows.values(), strict=True):
            marks[rows[rows % step == 0] // step] = True

    def after(self, name: Hashable, squares: Mapping[Hashable, float]) -> Block | None:
        """The variable's block, if a chain would remember a random start there.

        `squares` has its squared correlations with the variables that may predict it.

        1. Where a predictor is imputed too, a pass keeps about that share of an error: the rate of
           a Gibbs sampler (Liu, Wong and Kong 1994).
        2. Take the rows that it shares with the later variable for which that matters most.
        3. The block has all the later variables that are missing there, and the sum of their rates.
        """
        place = self._names.index(name)
        names = self._names[place + 1 :]
        missing = self._missing[place + 1 :, self._missing[place]]
        if not missing.size:
            return None
        rates = np.array([squares.get(other, 0.0) for other in names])
        shared = missing[np.argmax(missing.mean(axis=1) * rates**2)]
        if not shared.any():
            return None
        members = np.flatnonzero(
            (missing[:, shared].mean(axis=1) >= _TOGETHER) & (rates > 0)
        ).tolist()
        if shared.mean() * min(rates[members].sum(), 1) ** 4 < _REMEMBERED:
            return None
        rows = self._missing_rows[name]
        for member in members:
            rows = rows[np.isin(rows, self._missing_rows[names[member]], kind="table")]
        return Block(tuple(names[member] for member in members), rows) if rows.size else None
