"""Random hot deck, within imputation classes that are widened where one has no donor."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from pymdam.common.arrays import Bools, Codes, Floats, combine_codes, draw_within
from pymdam.items.native.visit import Visit
from pymdam.items.rules.admissible import DrawCells


def impute(visit: Visit, weighted: bool | None = None) -> DrawCells:
    """A random donor from the same class, after a Bayesian bootstrap of the donors.

    Without the bootstrap, imputations would vary too little (Rubin and Schenker 1986).
    """
    probabilities = visit.bootstrap_weights(weighted)
    return random_donors(visit, visit.data.y, observed_classes(visit), probabilities)


def sample(visit: Visit) -> DrawCells:
    """mice's "sample": any observed value."""
    data = visit.data
    return random_donors(visit, data.y, [], data.weights if data.weighted else None)


_MOST_VALUES = 12


def widening(
    visit: Visit, donor_columns: Sequence[Floats], size: int
) -> Iterator[tuple[Codes, Codes, Bools]]:
    """Yield the donors' classes, the gaps' classes, and the gaps to serve from those.

    `donor_columns` holds each class column for the `size` donors. A number with more than 12 values
    is cut at its quintiles. The last column is let go first, until every gap has a donor.
    """
    keys = [np.zeros(size + len(visit.rows), dtype=np.intp)]
    for column, held in zip(visit.data.classes, donor_columns, strict=True):
        values = np.concatenate([held, visit.values[column.name][visit.rows]])
        present = ~np.isnan(values)
        if not column.categorical and len(np.unique(values[present])) > _MOST_VALUES:
            cuts = np.quantile(values[present], [0.2, 0.4, 0.6, 0.8])
            values = np.where(present, np.searchsorted(cuts, values), np.nan)
        keys.append(np.unique(values, return_inverse=True)[1])
    waiting = np.ones(len(visit.rows), dtype=bool)
    for kept in range(len(keys), 0, -1):
        classes = combine_codes(*keys[:kept])
        has_donor = np.bincount(classes[:size], minlength=classes.max() + 1) > 0
        served = waiting & has_donor[classes[size:]]
        yield classes[:size], classes[size:], served
        waiting &= ~served
        if not waiting.any():
            return
        dropped = visit.data.classes[kept - 2].name
        visit.note("class widened", f"has gaps in classes without a donor: {dropped!r} was let go.")


def observed_classes(visit: Visit) -> list[Floats]:
    """Each class column in the rows where the variable is observed."""
    return [visit.values[c.name][visit.data.observed_rows] for c in visit.data.classes]


def random_donors(
    visit: Visit, pool: Floats, donor_columns: Sequence[Floats], probabilities: Floats | None
) -> DrawCells:
    """Draw from `pool` within classes."""
    steps = list(widening(visit, donor_columns, len(pool)))

    def draw(cells: Codes) -> Floats:
        drawn = np.empty(len(cells))
        for donor_classes, classes, served in steps:
            wanted = classes[cells[served[cells]]]
            drawn[served[cells]] = pool[
                draw_within(donor_classes, probabilities, wanted, visit.rng)
            ]
        return drawn

    return draw
