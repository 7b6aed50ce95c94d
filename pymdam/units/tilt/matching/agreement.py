"""Values of a donor's record that are fitted to the nonrespondent's own frame columns."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import cache

import numpy as np

from pymdam.common.arrays import Codes, Floats, draw_within
from pymdam.common.events import Log
from pymdam.errors import listing
from pymdam.survey.encoded_survey import Survey
from pymdam.survey.formulas.expressions import Expression, Fetch
from pymdam.survey.sizes import followed_sizes

# A frame column all but determines a variable if neighbours on that column differ by at most this
# share of what two random respondents do. For levels, that is how often they differ.
_LEVELS_DIFFER = 0.1
# For numbers it is the mean squared difference in rank, so the share is 1 less their correlation.
_RANKS_DIFFER = 0.03
# The random pairs that must differ in their level. Of 20 expected, chance leaves under a tenth
# less than once in 10 million.
_LEAST_DIFFERING = 20
# The greatest ratio of sizes by which an amount is scaled. It keeps a size near 0 from giving an
# amount without bound.
_MOST_SCALING = 30.0

# For speed only: the respondents who are compared, and the pairs of them in a first screening.
_ROWS = 3000
_SCREENED_PAIRS = 150


class Agreement:
    """`sizes` and `determined` have the frame column that each such variable follows.

    An amount that follows a size is scaled by the ratio of the two units' sizes. A variable that a
    frame column all but determines comes from a second donor, who agrees on that column.
    """

    def __init__(
        self, survey: Survey, names: Sequence[Hashable], values: Floats, rng: np.random.Generator
    ) -> None:
        self.survey, self.sizes = survey, followed_sizes(survey) if names else {}
        found = _determined(survey, names, values, rng)
        self.determined = {name: source for name, source in found.items() if name not in self.sizes}
        on_margins = {name for margin in survey.margins for name in margin.variables}
        for name, text in survey.computed.items():
            inputs = [
                n for n in Expression(text, survey.column, True).names if n in survey.positions
            ]
            sources = {self.determined.get(one) for one in inputs}
            followed = len(sources) == 1 and None not in sources
            # Other computed variables are computed again, but a margin's must not change.
            for one in (name, *(inputs if name in on_margins and not followed else ())):
                self.sizes.pop(one, None)
                self.determined.pop(one, None)
            if followed:
                self.determined[name] = sources.pop()

    @property
    def size_columns(self) -> list[Hashable]:
        return list(dict.fromkeys(size.column for size in self.sizes.values()))

    def record(self, log: Log) -> None:
        for size in self.size_columns:
            amounts = listing(name for name in self.sizes if self.sizes[name].column == size)
            message = f"A donor's {amounts} is scaled to the nonrespondent's own {size!r}."
            log.note("units", "scaled to size", message, size)
        for name, source in self.determined.items():
            message = (
                f"{source!r} all but determines {name!r}, so a nonrespondent takes it from a "
                f"respondent with the same or the nearest {source!r}."
            )
            log.note("units", "follows frame", message, name)

    def fetcher(
        self,
        values: Floats,
        donors: Codes,
        takers: Codes,
        weights: Floats,
        rng: np.random.Generator,
    ) -> Fetch:
        """Reads what each of `donors` gives to the nonrespondent whose number is in `takers`."""
        survey, whole = self.survey, self.survey.fetcher(values)
        recipients = survey.nonrespondents[takers]
        seconds = {
            source: _second_donors(survey, source, weights, rng)
            for source in dict.fromkeys(self.determined.values())
        }

        @cache
        def fetch(name: Hashable) -> Floats:
            if name in self.sizes:
                sizes, column = self.sizes[name].values(survey.encoded), survey.column(name)
                ratios = np.nan_to_num(sizes[recipients] / sizes[donors], nan=1.0)
                scaled = whole(name)[donors] * ratios.clip(1 / _MOST_SCALING, _MOST_SCALING)
                return np.clip(np.rint(scaled), *column.limits) if column.whole else scaled
            if name in self.determined:
                second = seconds[self.determined[name]][takers]
                return whole(name)[np.where(second < 0, donors, second)]
            return whole(name)[donors]

        return fetch


def _second_donors(
    survey: Survey, source: Hashable, weights: Floats, rng: np.random.Generator
) -> Codes:
    """For each nonrespondent, a respondent with its value or the nearest number; or else -1."""
    known = survey.encoded(source)
    pool = np.flatnonzero(survey.informative & ~np.isnan(known))
    wanted = known[survey.nonrespondents]
    held, classes = np.unique(known[pool], return_inverse=True)
    nearest = np.searchsorted((held[1:] + held[:-1]) / 2, wanted)
    served = held[nearest] == wanted if survey.column(source).categorical else ~np.isnan(wanted)
    return np.where(served, pool[draw_within(classes, weights[pool], nearest, rng)], -1)


def _determined(
    survey: Survey, names: Sequence[Hashable], values: Floats, rng: np.random.Generator
) -> dict[Hashable, Hashable]:
    """The variables on which respondents who are neighbours on some frame column hardly differ.

    1. Sort the respondents by a frame column, and pair each with the next, within its level if
       the column has levels. Half of them must be paired.
    2. Compare how much each variable differs within those pairs, and within random ones.
    3. A variable follows the column on which it differs least, if that is little enough.
    """
    rows = rng.permutation(np.flatnonzero(survey.informative))[:_ROWS]
    levels = np.array([column.categorical for column in survey.columns])
    answers = np.nan_to_num(values[rows], nan=-1e300)
    for j in np.flatnonzero(~levels):
        ranked = np.sort(answers[:, j])
        ranks = ranked.searchsorted(answers[:, j]) + ranked.searchsorted(answers[:, j], "right")
        answers[:, j] = ranks / (2 * len(rows))
    answers = answers.clip(min=-1).astype(np.float32)

    def differences(first: Codes, second: Codes, columns: Codes | slice) -> Floats:
        # Levels that differ count as 1, and ranks by their squared distance.
        distances = answers[first][:, columns] - answers[second][:, columns]
        return np.minimum(distances**2, 1).mean(axis=0)

    every = np.arange(len(rows))
    at_random = differences(every, np.roll(every, 1), slice(None))
    enough = at_random * len(rows) >= np.where(levels, _LEAST_DIFFERING, 1)
    best, found = np.where(levels, _LEVELS_DIFFER, _RANKS_DIFFER) * at_random * enough, {}
    for source in names:
        known = survey.encoded(source)[rows]
        order = np.argsort(known, kind="stable")[: np.count_nonzero(~np.isnan(known))]
        first, second = order[:-1], order[1:]
        if survey.column(source).categorical:
            alike = known[first] == known[second]
            first, second = first[alike], second[alike]
        if len(first) < len(rows) / 2:
            continue
        step = max(len(first) // _SCREENED_PAIRS, 1)
        likely = np.flatnonzero(differences(first[::step], second[::step], slice(None)) < 3 * best)
        for j, differing in zip(likely, differences(first, second, likely), strict=True):
            if differing < best[j]:
                best[j], found[survey.variables[j]] = differing, source
    return found
