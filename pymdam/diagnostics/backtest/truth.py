"""The respondents of a completed data set, as a survey whose answers are all known."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pymdam.common.arrays import Bools, Codes, Floats, combine_codes, draw_within, totals_by
from pymdam.items.rules.within import computed_rules, recompute, spanning
from pymdam.survey.columns import HEAD
from pymdam.survey.design.households import heads, wholly
from pymdam.survey.design.sample import Sample
from pymdam.survey.design.weight_rules import WeightRule
from pymdam.survey.encoded_survey import Survey
from pymdam.survey.excerpt import Excerpt, part_of
from pymdam.survey.margins.constraint import Constraints
from pymdam.survey.result import Completion, Result
from pymdam.units.feasibility import ratio
from pymdam.units.tilt.donor_classes import mostly_unplaced


@dataclass(frozen=True, eq=False)
class Truth:
    """The respondents of imputation `i` of the `real` result. `groups` are columns of groups."""

    real: Result
    i: int
    groups: Sequence[Hashable]

    @cached_property
    def values(self) -> Floats:
        """Respondents by variables, with NaN where a question does not apply."""
        survey = self.real.survey
        rows = survey.respondents
        values = survey.values(self.real.completions[self.i].imputed_items)[rows]

        def fetch(name: Hashable) -> Floats:
            j = survey.positions.get(name)
            return survey.encoded(name)[rows] if j is None else values[:, j]

        # A household's absent members are no part of the truth.
        recompute(survey, fetch, slice(None), spanning(computed_rules(survey)))
        return values

    @cached_property
    def survey(self) -> Survey:
        """With nothing missing. Its margins are its own figures, and so have no error."""
        real, rows = self.real.survey, self.real.survey.respondents
        sample, data = _sample(real), real.table.data.take(rows)
        if real.design.weight is not None:
            data[real.design.weight] = sample.weights
        changed = dict(zip(real.variables, self.values.T, strict=True))
        skipped = {name: reasons[rows] for name, reasons in real.table.skipped.items()}
        for name in skipped.keys() & changed.keys():
            skipped[name] = np.maximum(skipped[name], skipped[name].max()) * np.isnan(changed[name])
        shared = {name: getattr(real.table, name) for name in ("attrs", "plain_dtypes", "hidden")}
        table = Excerpt(
            data, **shared, skipped=skipped, original=real.table, rows=rows, changed=changed
        )
        # Where whole PSUs refused, a stratum may be left with one.
        lonely = "adjust" if real.design.lonely_psu == "error" else real.design.lonely_psu
        design = replace(real.design, lonely_psu=lonely)
        return _with_own_margins(replace(real, table=table, sample=sample, design=design))

    @cached_property
    def result(self) -> Result:
        """`survey` as a result with one data set."""
        whole = Completion.pack(self.survey, self.values)
        return replace(self.real, survey=self.survey, completions=(whole,))

    def with_values(self, values: Floats) -> Result:
        """`result` with other values."""
        changed = dict(zip(self.survey.variables, values.T, strict=True))
        survey = replace(self.survey, table=replace(self.survey.table, changed=changed))  # type: ignore[call-arg]
        return replace(self.real, survey=survey, completions=(Completion.pack(survey, values),))

    def with_losses(
        self, absent: Bools, gaps: Bools, rng: np.random.Generator
    ) -> tuple[Survey, Codes]:
        """The survey in which the `absent` did not respond, and the cells in `gaps` are missing.

        Of their weights, places in the design and households' sizes, it knows as much as the real
        survey does. It comes with the rows that it lists.
        """
        real, whole = self.real.survey, self.survey
        absent, gaps = self._sparing(absent, gaps, rng)
        units, data, homes = absent, whole.table.data.copy(deep=False), whole.households
        changed, rows = dict[Hashable, Floats](), np.arange(len(absent))
        if homes is not None:
            units, gaps = wholly(homes, absent), _with_household_gaps(whole, homes, absent, gaps)
            data[HEAD] = changed[HEAD] = np.isin(rows, heads(homes, absent)) * 1.0
        values = np.asfortranarray(np.where(gaps | absent[:, None], np.nan, self.values))
        changed |= zip(real.variables, values.T, strict=True)
        sample = _with_nonrespondents(whole.sample, real, absent, units, rng)
        for name in dict.fromkeys([*real.inherited, *self.groups]) if units.any() else ():
            if real.table.data[name].isna().to_numpy()[real.listed_nonrespondents].mean() > 0.5:
                data[name] = data[name].mask(units)
                changed[name] = np.where(units, np.nan, whole.table.encoded(name))
        skipped = {
            name: reasons * ~absent if name in real.positions else reasons
            for name, reasons in whole.table.skipped.items()
        }
        table = replace(whole.table, data=data, skipped=skipped, changed=changed)  # type: ignore[call-arg]
        survey = replace(whole, table=table, sample=sample)
        if homes is None or not (real.open_sizes.any() and units.any()):
            return survey, rows
        rows = np.flatnonzero(~units | (changed[HEAD] == 1))
        size = np.sum(~units) / np.sum(changed[HEAD][~units])
        sample = sample.take(rows)
        sample = replace(sample, rule=replace(sample.rule, people=np.where(units, size, 1)[rows]))
        survey = part_of(survey, rows, sample, {})
        changed = {name: one[rows] for name, one in changed.items()}
        own = {"original": real.table, "rows": real.respondents[rows], "changed": changed}
        return replace(survey, table=replace(survey.table, **own)), rows  # type: ignore[arg-type]

    def _sparing(self, absent: Bools, gaps: Bools, rng: np.random.Generator) -> tuple[Bools, Bools]:
        """The losses, less one row of each kind that would vanish and that imputing needs."""
        absent, gaps = absent.copy(), gaps.copy()
        for kinds, columns in self._needed():
            lost = absent | gaps[:, columns].any(axis=1)
            counted = (kinds >= 0) & self.survey.informative
            left = np.bincount(kinds[counted & ~lost], minlength=kinds.max() + 2)
            if (rows := np.flatnonzero(counted & (left[kinds] == 0))).size:
                spared = rows[draw_within(kinds[rows], None, np.unique(kinds[rows]), rng)]
                absent[spared], gaps[np.ix_(spared, columns)] = False, False
        return absent, gaps

    def _needed(self) -> Iterator[tuple[Codes, Codes]]:
        """Each row's kind, or -1, and the variables that show it: strata, cells, any answer."""
        survey = self.survey
        yield survey.sample.strata, np.empty(0, np.intp)
        for margin in (one for one in survey.margins if one.imputed):
            names = (name for name in margin.variables if name in survey.positions)
            yield margin.cells(survey.encoded), np.array([survey.positions[n] for n in names], int)
        for j, name in enumerate(survey.variables):
            if not np.isnan(self.real.survey.encoded(name)).all():
                yield -np.isnan(self.values[:, j]).astype(np.intp), np.array([j])


def _with_household_gaps(survey: Survey, homes: Codes, absent: Bools, gaps: Bools) -> Bools:
    """What is computed from all members is missing for all, if it is for any."""
    rules, gaps = computed_rules(survey), gaps.copy()
    for name in spanning(rules):
        if read := [survey.positions[n] for n in rules[name].determinants if n in survey.positions]:
            j = survey.positions[name]
            gaps[:, j] = ~wholly(homes, ~absent & ~gaps[:, read].any(axis=1))
    return gaps


def _sample(real: Survey) -> Sample:
    """The respondents' design. Weights keep their sum, and strata their sampling fractions."""
    sample, rows = real.sample, real.respondents
    weights = sample.weights[rows] * sample.weights.sum() / sample.weights[rows].sum()
    nobody = np.zeros(len(rows), dtype=bool)
    rule = WeightRule("known", weights, nobody, nobody * 0, weights.sum(keepdims=True))
    return replace(sample.take(rows), rule=rule, stand_ins=None, stratum_open=None)


def _with_own_margins(survey: Survey) -> Survey:
    sample, weights = survey.sample, survey.sample.weights
    targets, amounts = [], []
    for margin in survey.margins:
        own = ratio(*Constraints([margin], sample.population).sums(survey.encoded, weights))
        own = np.where(np.isnan(own), margin.figures.ravel(), own)
        if margin.quantity != "share":
            amounts.append(replace(margin, values=own, se=None))  # type: ignore[arg-type]
            continue
        sizes = totals_by(margin.groups(survey.encoded), weights, len(margin.figures))
        sizes *= sample.population / sizes.sum()
        shares = own.reshape(margin.figures.shape)
        targets.append(replace(margin, shares=shares, sizes=sizes, covariance=None))  # type: ignore[arg-type]
    return replace(survey, targets=tuple(targets), amounts=tuple(amounts))  # type: ignore[arg-type]


def _with_nonrespondents(
    whole: Sample, real: Survey, absent: Bools, units: Bools, rng: np.random.Generator
) -> Sample:
    """The design under the real weight rule, with stand-ins if the real one has them.

    The `absent` who are not among the `units` have their weight and place from their households.
    """
    if not absent.any():
        return whole
    name, weights, none = real.sample.rule.name, whole.weights, np.zeros_like(whole.strata)
    groups = whole.strata if len(real.sample.rule.sizes) > 1 else none
    sizes, held = totals_by(groups, weights), weights if name == "known" else weights * ~units
    if name == "adjusted":
        held = held * np.nan_to_num(ratio(sizes, totals_by(groups, held)))[groups]
    sample = replace(whole, rule=WeightRule(name, held, absent, groups, sizes))
    if not mostly_unplaced(real):
        return sample
    assert real.sample.stratum_open is not None
    unknown = bool(real.sample.stratum_open[real.nonrespondents].mean() > 0.5)
    strata, donors = none if unknown else whole.strata, np.flatnonzero(~absent & (weights > 0))
    stand_ins = np.arange(len(absent))
    stand_ins[units] = donors[draw_within(strata[donors], None, strata[units], rng)]
    placed = sample.placed(stand_ins)
    psu = None if placed.psu is None else combine_codes(placed.psu)
    return replace(placed, psu=psu, stand_ins=stand_ins, stratum_open=units & unknown)
