"""The members of one group take those of another, one to one as far as the sizes allow."""

from __future__ import annotations

import numpy as np

from pymdam.common.arrays import Codes, Floats

# For speed only: the size of a table of distances. Larger groups are paired by rank.
_MOST_DISTANCES = 250_000


def paired(
    cells: Codes,
    takers: Codes,
    wanted: Codes,
    points: Floats | None,
    rng: np.random.Generator | None,
) -> Codes:
    """For each of the units `takers`, a unit in its `wanted` cell.

    `cells` has every unit's cell, and the takers of one cell all want the same one.

    1. The units of a cell are put in random order, or without `rng` left in their own.
    2. Of n takers and k donors, the j-th takes donor ``(j + u) k / n``, for a uniform u. So each
       donor serves equally often, to within one. Without `rng`, the first donors serve first.
    3. With `points`, they are paired instead so that the sum of squared distances is least.
    """
    keys: list[Floats] = [np.zeros(len(cells)) if rng is None else rng.random(len(cells))]
    keys += [] if points is None else [points[:, -1]]
    order, counts = np.lexsort([*keys, cells]), np.bincount(cells)
    starts, places = np.cumsum(counts) - counts, np.empty(len(cells), dtype=np.intp)
    places[order] = np.arange(len(cells))
    own = cells[takers]
    ranks, n, k = places[takers] - starts[own], counts[own], counts[wanted]
    steps = ranks % k if rng is None else ((ranks + rng.random(len(counts))[own]) * k / n)
    found = order[starts[wanted] + steps.astype(np.intp)]
    if points is None:
        return found
    from scipy.optimize import linear_sum_assignment

    partners = np.empty(len(cells), dtype=np.intp)
    partners[takers] = found
    for first in np.flatnonzero((ranks == 0) & (k > 1) & (n * np.maximum(n, k) <= _MOST_DISTANCES)):
        members = order[starts[own[first]] :][: n[first]]
        donors = order[starts[wanted[first]] :][: k[first]]
        donors = np.tile(donors, -(-len(members) // len(donors)))
        distances = ((points[members, None] - points[donors]) ** 2).sum(axis=2)
        partners[members] = donors[linear_sum_assignment(distances)[1]]
    return partners[takers]
