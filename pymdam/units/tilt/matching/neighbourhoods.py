"""Groups of like units, small enough for the kernel's cost to be linear in the rows."""

from __future__ import annotations

import numpy as np

from pymdam.common.arrays import Bools, Codes, Floats

# For speed only: the least share of a group's donors on each side of a cut, which bounds the depth
# of the tree, and about how many rows give the direction of the cut.
_LEAST_SHARE = 0.1
_ROWS_FOR_DIRECTION = 500


def neighbourhoods(points: Floats, classes: Codes, donor: Bools, least: int) -> list[Codes]:
    """The rows of each neighbourhood. A class is halved while both parts keep `least` donors.

    Each cut lies across the first principal component of the `points`, where it separates them
    best. So a cluster, such as one level of a frame column, stays whole if it can.
    """
    order = np.argsort(classes, kind="stable")
    waiting, found = np.split(order, np.flatnonzero(np.diff(classes[order])) + 1), []
    while waiting:
        rows = waiting.pop()
        if (count := np.count_nonzero(donor[rows])) < 2 * least:
            found.append(rows)
            continue
        own = points[rows]
        own -= own.mean(axis=0)
        some = own[:: max(len(own) // _ROWS_FOR_DIRECTION, 1)]
        along = own @ np.linalg.eigh(some.T @ some)[1][:, -1]
        order = np.argsort(along)
        rows, below = rows[order], np.arange(1.0, len(rows))
        separation = np.cumsum(along[order], dtype=float)[:-1] ** 2 / (below * (len(rows) - below))
        donors_below, fewest = np.cumsum(donor[rows])[:-1], max(least, _LEAST_SHARE * count)
        allowed = (donors_below >= fewest) & (count - donors_below >= fewest)
        waiting += np.split(rows, [np.argmax(np.where(allowed, separation, -1.0)) + 1])
    return found
