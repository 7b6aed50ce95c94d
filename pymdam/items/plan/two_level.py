"""What a grouping adds to a model: the predictors' means, a random intercept and random slopes.

That is the two-level model of Grund, Lüdtke and Robitzsch (2018).
"""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np

from pymdam.common.arrays import Codes, Floats, combine_codes, first_rows
from pymdam.items.plan.adaptive import AKAIKE_Z, HARMLESS_BIAS
from pymdam.items.plan.groupings import Grouping
from pymdam.items.plan.workspace import Values, Workspace, at_rows
from pymdam.models.features.groups import variance_components
from pymdam.models.features.levels import working_outcomes
from pymdam.models.features.selection import within_room
from pymdam.models.features.summaries import CrossLevel, GroupMeans, RandomEffects, group_means
from pymdam.models.features.terms import Predictor
from pymdam.models.mixed import MixedModel
from pymdam.survey.columns import Column

# For each mean: the least that Harrell (2015, section 4.4) advises. A mean that is left out is
# mostly made up for by the random intercept.
_GROUPS_PER_COLUMN = 10
# Fewer missing items than this, for each answer, leave the relations between groups as observed.
_LEAST_MISSING = 0.02
# A line fits a group of fewer answers exactly.
_LEAST_FOR_SLOPES = 3
# In standard errors. Chance gives this to one figure in 700, in a stated direction.
_CLEAR = 3.0
# For speed: the columns of means, the slopes that are tried, and the rows that they are tried in.
_MOST_MEANS = 20
_MOST_SLOPES = 3
_MOST_ROWS = 20_000


class TwoLevel:
    """Makes the terms of one `grouping`. Models share its means."""

    def __init__(self, grouping: Grouping, space: Workspace, known: Values) -> None:
        self.grouping, self.groups = grouping, combine_codes(grouping.nesting[-1])
        self._space, self._known = space, known
        self._means: dict[Predictor, GroupMeans | None] = {}

    def repels(self, column: Column, rows: Codes) -> bool:
        """Whether members are clearly unlike each other, as couples are in their sex.

        No random intercept can do that. The error of a correlation within groups is 1 / √pairs.
        """
        outcomes, groups = (
            working_outcomes(column, self._known[column.name][rows]),
            self.groups[rows],
        )
        within, between = (one.diagonal() for one in variance_components(outcomes, groups))
        pairs = np.sum(np.bincount(groups) ** 2 - np.bincount(groups)) / 2
        return bool(np.any(between * pairs**0.5 < -_CLEAR * (within + between)))

    def means(self, column: Column, rows: Codes, ranked: Sequence[Predictor]) -> list[Predictor]:
        """The means of those `ranked` terms that vary within groups, as far as there is room."""
        if len(self._space.missing_rows[column.name]) < _LEAST_MISSING * len(rows):
            return []
        room = min(len(np.unique(self.groups[rows])) // _GROUPS_PER_COLUMN, _MOST_MEANS)
        found = filter(None, map(self._mean, ranked))
        return within_room(((term, term.width) for term in found), room)

    def effects(
        self, column: Column, rows: Codes, terms: Sequence[Predictor], asked: Collection[Predictor]
    ) -> list[Predictor]:
        """The products across the levels, and last the random effects.

        The slopes that are `asked` for or that the data show are random. Those and any other clear
        ones may depend on the groups' own `terms`. Selection would miss most such products, as few
        groups give little evidence.
        """
        outcomes = working_outcomes(column, self._known[column.name][rows])
        mains = [term for term in terms if term.main]
        lines = [term for term in mains if term.width == 1 and self._mean(term)]
        slopes, clear = [t for t in terms if t in asked and self._mean(t)], list[Predictor]()
        missing, count = (
            len(self._space.missing_rows[column.name]),
            len(np.unique(self.groups[rows])),
        )
        least = HARMLESS_BIAS * (missing + len(rows)) / missing
        if lines and least < _CLEAR and len(rows) >= _LEAST_FOR_SLOPES * count:
            some = np.flatnonzero(self.groups[rows] % -(-len(rows) // _MOST_ROWS) == 0)
            shown, clear = self._shown(outcomes[0, some], rows[some], terms, lines, least)
            slopes = list(dict.fromkeys(slopes + shown))
        shared = [term for term in mains if not self._mean(term)]
        products = (
            CrossLevel(line, level, self.groups)
            for line in dict.fromkeys(clear + slopes)
            for level in (*shared, self._mean(line))
            if line in lines and level and level in terms
        )
        room = min(count // _GROUPS_PER_COLUMN, _MOST_MEANS)
        found: list[Predictor] = within_room(((term, term.width) for term in products), room)
        return [*found, RandomEffects(self.groups, slopes, len(outcomes), self.grouping.label)]

    def _shown(
        self,
        y: Floats,
        rows: Codes,
        terms: Sequence[Predictor],
        lines: list[Predictor],
        least: float,
    ) -> tuple[list[Predictor], list[Predictor]]:
        """Those of the strongest `lines` whose slope varies, and those whose mean slope is clear.

        A variance needs the z statistic `least`, at which leaving it out would matter, and
        Akaike's √2: see `adaptive`. For a term with no clear slope, it must be clear itself.
        """
        plain, groups = [term for term in terms if term.factors], combine_codes(self.groups[rows])
        blocks = [
            np.nan_to_num(term.encode(at_rows(self._known, rows), len(rows))) for term in plain
        ]
        x = np.vstack([np.ones((1, len(rows))), *blocks]).astype(float)
        places = dict(zip(plain, np.cumsum([1, *map(len, blocks)]).tolist(), strict=False))
        fit = MixedModel(x.T, x[:1], groups, groups.max() + 1).fit(y)
        strengths = np.abs(fit.coefficients) / np.sqrt(fit.variance * fit.inverse.diagonal())
        found, lines = [], sorted(lines, key=lambda term: -strengths[places[term]])[:_MOST_SLOPES]
        clear = [term for term in lines if strengths[places[term]] > _CLEAR]
        for term in lines:
            if len(seen := np.flatnonzero(~np.isnan(self._known[term.names[0]][rows]))) < 2 * len(
                x
            ):
                continue
            z, own = x[[0, places[term]]][:, seen], combine_codes(groups[seen])
            z[1] -= group_means(z[1:], own)[0]
            fit = MixedModel(x.T[seen], z, own, own.max() + 1).fit(y[seen])
            if fit.exceeds(1, max(least, AKAIKE_Z) if term in clear else _CLEAR):
                found.append(term)
        return found, clear

    def _mean(self, term: Predictor) -> GroupMeans | None:
        """None for a term that is constant within groups."""
        if term not in self._means:
            values = self._known[term.names[0]]
            values, groups = values[~np.isnan(values)], self.groups[~np.isnan(values)]
            varies = term.optional or np.any(values != values[first_rows(groups)[groups]])
            self._means[term] = (
                GroupMeans(term, self.groups, self.grouping.label) if varies else None
            )
        return self._means[term]
