"""Which answers to delete, so that they are missing in the real patterns."""

from __future__ import annotations

from collections.abc import Hashable, Mapping

import numpy as np

from pymdam.common.arrays import Bools, Codes, Floats, combine_codes, draw_within, first_rows
from pymdam.items.options import Items
from pymdam.items.rules.within import group_codes
from pymdam.models.features.scores import Scores, strongest
from pymdam.models.linalg import ridge_inverse
from pymdam.survey.encoded_survey import Survey
from pymdam.survey.formulas.expressions import Expression
from pymdam.survey.result import Result
from pymdam.units.tilt.matching.neighbourhoods import neighbourhoods

# Deleting by a variable that is itself often deleted would not leave items missing at random.
_NEARLY_COMPLETE = 0.1
# The fewest rows among which patterns are shared out. A rate of a quarter is then known to ± 0.06.
_LEAST_ALIKE = 50
_LEAST_IN_LEVEL = 10
_ROWS_PER_COLUMN = 20

# For speed: the rows, predictors and variables of the model of item nonresponse.
_PILOT_ROWS = 10_000
_MOST_COLUMNS = 60
_MOST_MODELLED = 20


class ItemLosses:
    """Each respondent takes the pattern of one who was about as likely to leave items out.

    `rates` has each variable's share of missing items. `inputs` has, for a variable with a
    formula, the variables that it reads. `values` are completed.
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
        self._unasked = ~answered & ~self._gaps
        self._leaders = self._missing_by_group(items.within or {}, answered)
        self.inputs = {}
        for name, text in {**survey.computed, **(items.derived or {})}.items():
            read = Expression(text, survey.column, True).names
            self.inputs[survey.column(name).name] = [n for n in read if n in survey.positions]
        # A cell that only some imputations fill is missing because its filter is.
        skipped = np.sum(self._gaps & (filled == len(result)), axis=0)
        self._chances = skipped / np.maximum(skipped + answered.sum(axis=0), 1)
        self.rates = dict(zip(survey.variables, self._chances.tolist(), strict=True))
        for name, names in self.inputs.items():
            self.rates[name] = min(self.rates[name], sum(self.rates[n] for n in names))
        self._alike = self._neighbourhoods(values, rng)

    def draw(self, rng: np.random.Generator) -> Bools:
        """Respondents by variables: the cells to delete.

        Where the other row was not asked a question, the cell goes at the variable's rate.
        """
        sources, places = draw_within(self._alike, None, self._alike, rng), self.survey.positions
        gaps, (rows, columns) = self._gaps[sources], np.nonzero(self._unasked[sources])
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
        declared = {survey.column(n).name: group_codes(survey, g) for n, g in within.items()}
        for j, name in enumerate(survey.variables):
            groups, gaps = declared.get(name, survey.sample.psu), self._gaps[:, j]
            if groups is not None and gaps.any():
                groups = combine_codes(groups[survey.respondents])
                silent = gaps & (np.bincount(groups, answered[:, j])[groups] == 0)
                together = silent & (np.bincount(groups)[groups] > 1)
                if name in declared or 2 * together.sum() > gaps.sum():
                    gaps[:], found[j] = silent, first_rows(groups)[groups]
        return found

    def _neighbourhoods(self, values: Floats, rng: np.random.Generator) -> Codes:
        """Groups of respondents who are alike in their predicted item nonresponse.

        Each variable's is predicted by the frame, the weight, and the nearly complete others.
        """
        survey, size = self.survey, len(self._gaps)
        pilot, alike = rng.permutation(size)[:_PILOT_ROWS], np.zeros(size, dtype=np.intp)
        modelled = np.argsort(-self._gaps.sum(axis=0), kind="stable")[:_MOST_MODELLED]
        z = (self._gaps[:, modelled][pilot] - self._gaps[:, modelled].mean(axis=0)).T
        fetch, scorers = survey.fetcher(values, survey.respondents), {}
        for name in _predictors(survey, self.rates):
            scorers[name] = Scores(survey.column(name), fetch(name)[pilot], _LEAST_IN_LEVEL, True)
        strengths = {
            name: np.abs(one(fetch(name)[pilot]) @ z.T).max(initial=0)
            for name, one in scorers.items()
        }
        scorers = strongest(scorers, strengths, min(len(pilot) // _ROWS_PER_COLUMN, _MOST_COLUMNS))
        if not scorers:
            return alike
        x = np.vstack([one(fetch(name)) for name, one in scorers.items()])
        owners = np.repeat(
            [survey.positions.get(name, -1) for name in scorers],
            [s.width for s in scorers.values()],
        )
        points = 1e-4 * rng.standard_normal((size, len(modelled)))
        for place, j in enumerate(modelled):
            if (used := owners != j).any():
                own = x[used][:, pilot]
                points[:, place] += (
                    ridge_inverse(own, np.ones(len(pilot))) @ own @ z[place] @ x[used]
                )
        for number, rows in enumerate(neighbourhoods(points, alike, alike == 0, _LEAST_ALIKE)):
            alike[rows] = number
        return alike


def _predictors(survey: Survey, rates: Mapping[Hashable, float]) -> list[Hashable]:
    weight = [] if survey.design.weight is None else [survey.design.weight]
    names = [*survey.frame, *weight, *(n for n in rates if rates[n] < _NEARLY_COMPLETE)]
    return [n for n in names if not np.isnan(survey.encoded(n)[survey.respondents]).all()]
