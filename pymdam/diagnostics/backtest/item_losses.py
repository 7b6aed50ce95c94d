"""Which answers to delete, so that they are missing in the real patterns."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence

import numpy as np

from pymdam.common.arrays import Bools, Codes, Floats, combine_codes, draw_within, first_rows
from pymdam.items.options import Items
from pymdam.models.features.scores import Scores, strongest
from pymdam.models.linalg import ridge_inverse
from pymdam.survey.formulas.expressions import Expression
from pymdam.survey.result import Result
from pymdam.units.tilt.matching.neighbourhoods import neighbourhoods

# Deleting by a variable that is itself often deleted would not leave items missing at random.
_NEARLY_COMPLETE = 0.1
# The fewest rows among which patterns are shared out. A rate of a quarter is then known to ± 0.06.
_LEAST_ALIKE = 50
# Where the answers among a gap's neighbours are under this share of those among all rows, the gaps
# have too few answers like them to delete.
_LEAST_OVERLAP = 1 / 3
# Chance gives this z statistic to one pair of variables in 16,000.
_CLEAR = 4.0
_LEAST_IN_LEVEL = 10
_ROWS_PER_COLUMN = 20

# For speed: the rows, predictors and variables of the model of item nonresponse.
_PILOT_ROWS = 10_000
_MOST_COLUMNS = 60
_MOST_MODELLED = 20


class ItemLosses:
    """Each respondent takes the pattern of one who was about as likely to leave items out.

    `rates` has each variable's share of missing items. `inputs` has, for a variable with a
    formula, the variables that it reads. `answered` has the share of a variable's deleted cells
    that are real answers. The variables in `apart` have few answers in rows like those with gaps,
    as under a split ballot, and go at random. `values` are completed.
    """

    def __init__(
        self, result: Result, items: Items, values: Floats, rng: np.random.Generator
    ) -> None:
        self.survey = survey = result.survey
        counts = sum(~np.isnan(one.imputed_items) * 1 for one in result.completions)
        filled = np.nan_to_num(survey.values(np.asarray(counts, float)))[survey.respondents]
        answered = np.column_stack(
            [~np.isnan(survey.encoded(name)[survey.respondents]) for name in survey.variables]
        )
        self._gaps = ~answered & (filled > 0)
        for name, text in items.conditions.items():
            # Where a filter is missing, so are its follow-ups, whatever it was imputed to be.
            read = Expression(text, survey.column).names
            filters = [survey.positions[n] for n in read if n in survey.positions]
            j = survey.positions[survey.column(name).name]
            self._gaps[:, j] |= self._gaps[:, filters].any(axis=1) & ~answered[:, j]
        self._unasked = ~answered & ~self._gaps
        self._leaders = self._missing_by_group(items.groups, answered)
        self.inputs = {}
        for name, text in {**survey.computed, **(items.derived or {})}.items():
            read = Expression(text, survey.column, True).names
            self.inputs[survey.column(name).name] = [n for n in read if n in survey.positions]
        # A cell that only some imputations fill is missing because its filter is.
        own_gaps = self._gaps & (filled == len(result))
        skipped = own_gaps.sum(axis=0)
        self._chances = skipped / np.maximum(skipped + answered.sum(axis=0), 1)
        self.rates = dict(zip(survey.variables, self._chances.tolist(), strict=True))
        for name, names in self.inputs.items():
            self.rates[name] = min(self.rates[name], sum(self.rates[n] for n in names))
        self._fetch = survey.fetcher(values, survey.respondents)
        self._pilot = rng.permutation(len(answered))[:_PILOT_ROWS]
        self._modelled = np.argsort(-self._gaps.sum(axis=0), kind="stable")[:_MOST_MODELLED]
        self._alike = self._finer = self._neighbourhoods(predictors := self._predictors(), rng)
        self._driver = self._incomplete_predictor(answered)
        if self._driver is not None:
            self._known = answered[:, self._driver]
            finer = self._neighbourhoods([*predictors, survey.variables[self._driver]], rng)
            self._finer = np.where(self._known, finer + self._alike.max() + 1, self._alike)
        self.answered, self.apart = {}, []
        for j, name in enumerate(survey.variables):
            alike = self._alike if j == self._driver else self._finer
            gaps, given = (np.bincount(alike, one[:, j]) for one in (own_gaps, answered))
            share = gaps @ (given / np.maximum(gaps + given, 1)) / max(gaps.sum(), 1)
            at_random = 1 - self.rates[name]
            if self.rates[name] and name not in self.inputs and share < _LEAST_OVERLAP * at_random:
                self.apart.append(name)
            self.answered[name] = at_random if name in self.apart else min(share, at_random)

    def draw(self, rng: np.random.Generator) -> Bools:
        """Respondents by variables: the cells to delete.

        1. Each row takes the pattern of another, by the predictors that are nearly complete.
        2. If an incomplete variable predicts too, the rows that keep it take a pattern again, by
           that as well. So nothing is deleted because of a value that is itself deleted.
        3. Where the other row was not asked a question, the cell goes at the variable's rate.
        """
        sources, places = draw_within(self._alike, None, self._alike, rng), self.survey.positions
        if self._driver is not None:
            known, again = (
                np.flatnonzero(self._known),
                self._known & ~self._gaps[sources, self._driver],
            )
            sources[again] = known[draw_within(self._finer[known], None, self._finer[again], rng)]
        gaps, unasked = self._gaps[sources], self._unasked[sources]
        anyone = rng.permutation(len(gaps))
        for j in map(places.get, self.apart):
            gaps[:, j], unasked[:, j] = self._gaps[anyone, j], self._unasked[anyone, j]
        rows, columns = np.nonzero(unasked)
        gaps[rows, columns] = rng.random(len(rows)) < self._chances[columns]
        for j, leaders in self._leaders.items():
            gaps[:, j] = gaps[leaders, j]
        for name in self.survey.computed:
            gaps[:, places[name]] |= gaps[:, [places[n] for n in self.inputs[name]]].any(axis=1)
        return gaps

    def _missing_by_group(
        self, within: Mapping[Hashable, Hashable], answered: Bools
    ) -> dict[int, Codes]:
        """For each variable that whole groups lack, the first row of each row's group.

        Those are the variables of `within`, and any with most of its gaps in PSUs with no answer.
        """
        survey, found = self.survey, {}
        declared = {survey.column(n).name: survey.groups(g) for n, g in within.items()}
        for j, name in enumerate(survey.variables):
            groups, gaps = declared.get(name, survey.sample.psu), self._gaps[:, j]
            if groups is not None and gaps.any():
                groups = combine_codes(groups[survey.respondents])
                silent = gaps & (np.bincount(groups, answered[:, j])[groups] == 0)
                together = silent & (np.bincount(groups)[groups] > 1)
                if name in declared or 2 * together.sum() > gaps.sum():
                    gaps[:], found[j] = silent, first_rows(groups)[groups]
        return found

    def _predictors(self) -> list[Hashable]:
        survey, rates = self.survey, self.rates
        weight = [] if survey.design.weight is None else [survey.design.weight]
        names = [*survey.frame, *weight, *(n for n in rates if rates[n] < _NEARLY_COMPLETE)]
        return [name for name in names if not np.isnan(self._fetch(name)[self._pilot]).all()]

    def _incomplete_predictor(self, answered: Bools) -> int | None:
        """The incomplete variable whose answers say most of the others' gaps, if that is clear."""
        survey, evidence = self.survey, {}
        for j in self._modelled.tolist():
            name, rows = survey.variables[j], self._pilot[answered[self._pilot, j]]
            if self.rates[name] >= _NEARLY_COMPLETE and len(rows) >= _LEAST_ALIKE:
                values, gaps = self._fetch(name)[rows], self._gaps[np.ix_(rows, self._modelled)]
                scores = Scores(survey.column(name), values, _LEAST_IN_LEVEL)(values)
                z = (
                    scores
                    @ (gaps - gaps.mean(axis=0))
                    / (gaps.std(axis=0) + 1e-9)
                    / len(rows) ** 0.5
                )
                evidence[j] = np.abs(z).max(initial=0)
        return max(
            (j for j in evidence if evidence[j] > _CLEAR), key=evidence.__getitem__, default=None
        )

    def _neighbourhoods(self, names: Sequence[Hashable], rng: np.random.Generator) -> Codes:
        """Groups of respondents who are alike in the gaps that these columns predict for them."""
        survey, fetch, pilot = self.survey, self._fetch, self._pilot
        gaps, alike = self._gaps[np.ix_(pilot, self._modelled)], np.zeros(len(self._gaps), np.intp)
        z = (gaps - gaps.mean(axis=0)).T
        scorers = {
            n: Scores(survey.column(n), fetch(n)[pilot], _LEAST_IN_LEVEL, True) for n in names
        }
        strengths = {n: np.abs(scorers[n](fetch(n)[pilot]) @ z.T).max(initial=0) for n in names}
        scorers = strongest(scorers, strengths, min(len(pilot) // _ROWS_PER_COLUMN, _MOST_COLUMNS))
        if not scorers:
            return alike
        x = np.vstack([one(fetch(name)) for name, one in scorers.items()])
        places = [survey.positions.get(name, -1) for name in scorers]
        owners = np.repeat(places, [one.width for one in scorers.values()])
        points = 1e-4 * rng.standard_normal((len(alike), len(z)))
        for place, j in enumerate(self._modelled):
            if len(others := x[owners != j]):
                inverse = ridge_inverse(others[:, pilot], np.ones(len(pilot)))
                points[:, place] += inverse @ others[:, pilot] @ z[place] @ others
        for number, rows in enumerate(neighbourhoods(points, alike, alike == 0, _LEAST_ALIKE)):
            alike[rows] = number
        return alike
