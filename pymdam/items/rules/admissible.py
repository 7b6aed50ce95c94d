"""Draw again until a value is admissible, so that nothing is ever clipped."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd

from pymdam.common.arrays import Bools, Codes, Floats, first_rows
from pymdam.models.donors import DONORS
from pymdam.models.newton import chunks
from pymdam.survey.columns import Column

DrawCells = Callable[[Codes], Floats]
"""Draws an encoded value for each of some cells, given by position. It may be called again."""

Admits = Callable[[Codes, Floats], Bools]
"""Whether each of some cells, given by position, may take the value beside it."""

# If a share p of draws is admissible, (1 - p)⁴⁰ of cells are left to borrow: 1.5% for p = 0.1.
_ROUNDS = 40

# For speed and memory alone: the values that a cell may borrow, and the size of a table of tests.
_MOST_CANDIDATES = 1000
_MOST_TABULATED = 20_000


def redraw(drawn: Floats, cells: Codes, draw: DrawCells, admits: Admits) -> Codes:
    """Replace the inadmissible among `drawn[cells]` by rejection; return those that remain."""
    for _ in range(_ROUNDS):
        cells = cells[~admits(cells, drawn[cells])]
        if not cells.size:
            return cells
        drawn[cells] = draw(cells)
    return cells[~admits(cells, drawn[cells])]


def by_case(case: Codes, draws: Sequence[DrawCells] | Mapping[int, DrawCells]) -> DrawCells:
    """One function from one for each `case`, which takes positions among the cells of that case."""
    members = {number: np.flatnonzero(case == number) for number in np.unique(case)}

    def draw(cells: Codes) -> Floats:
        drawn = np.empty(len(cells))
        for number, own in members.items():
            if (wanted := case[cells] == number).any():
                drawn[wanted] = draws[number](own.searchsorted(cells[wanted]))
        return drawn

    return draw


def tabulated(admits: Admits, cells: int, levels: int) -> Admits:
    """The same test of levels, made once for every level of every cell if those are few."""
    if cells * levels > _MOST_TABULATED:
        return admits
    table = admits(np.arange(cells).repeat(levels), np.tile(np.arange(levels) * 1.0, cells))
    return lambda wanted, candidates: table.take(wanted * levels + candidates.astype(np.intp))


def for_groups(admits: Admits, groups: Codes) -> Admits:
    """From a test of cells to one of their `groups`, which admit what every member does."""
    members, sizes = np.argsort(groups, kind="stable"), np.bincount(groups)
    starts = np.cumsum(sizes) - sizes

    def all_admit(wanted: Codes, candidates: Floats) -> Bools:
        owners = np.repeat(np.arange(len(wanted)), sizes[wanted])
        within = np.arange(len(owners)) - first_rows(owners)[owners]
        refused = ~admits(members[starts[wanted][owners] + within], candidates[owners])
        return np.bincount(owners, refused, len(wanted)) == 0

    return all_admit


def borrow(
    drawn: Floats,
    cells: Codes,
    column: Column,
    pool: Floats,
    limits: tuple[Floats, Floats],
    admits: Admits,
    rng: np.random.Generator,
) -> None:
    """Settle the `cells` for which rejection failed, given every cell's lower and upper `limits`.

    Each takes one of the five admissible values in `pool` that are nearest its last draw, or
    any of them if the column is nominal. Where none is admissible, it takes a random value
    within its limits, and one that `admits` accepts if that can be found.
    """
    nominal = column.kind == "nominal"
    if len(pool) > _MOST_CANDIDATES:
        distinct = pd.unique(pool) if nominal else np.unique(pool)
        spaced = distinct[np.linspace(0, len(distinct) - 1, min(len(distinct), 100)).astype(int)]
        pool = np.concatenate([rng.choice(pool, _MOST_CANDIDATES, replace=False), spaced])
    for part in chunks(len(cells), len(pool)):
        some = cells[part]
        allowed = admits(some.repeat(len(pool)), np.tile(pool, len(some))).reshape(len(some), -1)
        distances = rng.random(allowed.shape) if nominal else np.abs(pool - drawn[some, None])
        nearest = np.argsort(np.where(allowed, distances, np.inf), axis=1)
        counts = np.minimum(allowed.sum(axis=1), DONORS)
        chosen = nearest[np.arange(len(some)), (rng.random(len(some)) * counts).astype(int)]
        drawn[some] = np.where(counts > 0, pool[chosen], drawn[some])
    cells = cells[~admits(cells, drawn[cells])]
    if not cells.size:
        return

    def anywhere(some: Codes) -> Floats:
        return _between(column, pool, limits[0][some], limits[1][some], rng)

    drawn[cells] = anywhere(cells)
    redraw(drawn, cells, anywhere, admits)


def _between(
    column: Column, pool: Floats, lower: Floats, upper: Floats, rng: np.random.Generator
) -> Floats:
    """Uniform draws. An open end is closed one standard deviation of `pool` beyond the rest."""
    if column.categorical:
        keys = rng.random((len(lower), len(column.levels)))
        if column.numbers is not None:
            keys += (column.numbers >= lower[:, None]) & (column.numbers <= upper[:, None])
        return keys.argmax(axis=1).astype(float)
    spread = pool.std() or 1.0
    low = np.where(np.isinf(lower), np.minimum(pool.min(), upper) - spread, lower)
    high = np.where(np.isinf(upper), np.maximum(pool.max(), lower) + spread, upper)
    low, high = np.maximum(low, column.limits[0]), np.minimum(high, column.limits[1])
    shares = rng.random(len(low))
    if column.whole:
        return np.ceil(low) + np.floor(shares * (np.floor(high) - np.ceil(low) + 1))
    return low + shares * (high - low)
