"""Random donors within classes, which are widened where one has no donor."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from pymdam.common.arrays import Codes, Floats, as_codes, combine_codes, draw_within

DONORS = 5
"""Among how many of the nearest donors one is drawn. It is the default of mice's "pmm"."""


class Classes(NamedTuple):
    """Numbered classes of donors, of which a wide one holds the donors of narrower ones too.

    `of_donors` has a row for each donor, and a column for each width of class that is in use.
    `of_recipients` has each recipient's class, and `agreed` the number of leading columns on
    which its donors agree with it. That is -1 if there are no donors at all.
    """

    of_donors: Codes
    of_recipients: Codes
    agreed: Codes


def find_classes(columns: Iterable[Floats | Codes], donors: Codes, recipients: Codes) -> Classes:
    """The narrowest class of each of the rows `recipients` that has one of the rows `donors`.

    1. Cross the `columns`, which hold codes. An empty cell is a level of its own.
    2. Where no donor is in a recipient's class, let the last column go, and then the one before
       it (Xu and Reiter 2026, section 3.3). Other recipients keep their classes.

    Examples
    --------
    >>> sex, region = np.array([0, 0, 1, 0, 1]), np.array([0, 1, 0, 1, 1])
    >>> classes = find_classes([sex, region], np.array([0, 1, 2]), np.array([3, 4]))
    >>> classes.agreed.tolist()
    [2, 1]
    >>> draw_donors(*classes[:2], None, np.random.default_rng(1)).tolist()
    [1, 2]
    """
    rows, size = np.concatenate([donors, recipients]), len(donors)
    nested = [np.zeros(len(rows), dtype=np.intp)]
    for column in columns:
        nested.append(combine_codes(nested[-1], as_codes(column[rows]) + 1))
    agreed = np.sum([np.isin(classes[size:], classes[:size]) for classes in nested], axis=0) - 1
    widths, width_of = np.unique(agreed, return_inverse=True)
    # A class's number says which width it has, so that no two classes share one.
    numbers = np.stack(nested, axis=1)[:, widths] * len(widths) + np.arange(len(widths))
    return Classes(numbers[:size], numbers[size + np.arange(len(recipients)), width_of], agreed)


def draw_donors(
    of_donors: Codes, of_recipients: Codes, weights: Floats | None, rng: np.random.Generator
) -> Codes:
    """For each recipient, the position of a donor in its class, in proportion to any `weights`."""
    widths = of_donors.shape[1]
    weights = None if weights is None else weights.repeat(widths)
    return draw_within(of_donors.ravel(), weights, of_recipients, rng) // max(widths, 1)
