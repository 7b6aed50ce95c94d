"""What adj, sys and intercept share: margin after margin, then the hot deck."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pymdam.common.arrays import Codes, Floats, draw_levels, totals_by
from pymdam.common.checks import check_choice, check_switch
from pymdam.common.events import Log
from pymdam.errors import FormulaError, MarginError, OptionError, did_you_mean, listing
from pymdam.models.multinomial import fit_multinomial, multinomial_probabilities
from pymdam.survey.encoded_survey import Survey, imputed_targets
from pymdam.survey.formulas.model_matrix import Formula
from pymdam.survey.margins.declared import JOINT
from pymdam.survey.margins.target import Target, cell_totals
from pymdam.survey.roles import column_list
from pymdam.units.feasibility import check_asked_of_all, check_reach
from pymdam.units.hot_deck import matched_donors
from pymdam.units.method import Sampler, UnitDraw, UnitMethod
from pymdam.units.sequential.margin_sampling import OUT_OF_REACH, MarginSampler
from pymdam.units.unused_frame import warn_of_unused_frame


@dataclass(frozen=True)
class Step:
    """One margin's turn in one imputation.

    In `values`, nonrespondents have the `earlier` margin variables. `supplies` is the weight
    that they must bring to each group and level. `custom` marks a formula from the user.
    """

    survey: Survey
    values: Floats
    target: Target
    earlier: tuple[Hashable, ...]
    formula: Formula
    custom: bool
    supplies: Floats
    rest: Codes

    @cached_property
    def weights(self) -> Floats:
        """The nonrespondents' weights."""
        return self.survey.sample.weights[self.survey.nonrespondents]

    @cached_property
    def groups(self) -> Codes:
        """The nonrespondents' groups."""
        return self.target.groups(self.survey.encoded)[self.survey.nonrespondents]

    @cached_property
    def levels(self) -> Codes:
        """The levels of the `donors`."""
        return self.target.level_codes(self.survey.fetcher(self.values, self.donors))

    @cached_property
    def donors(self) -> Codes:
        """The respondents who have a weight."""
        return np.flatnonzero(self.survey.informative)

    def working_probabilities(self, rng: np.random.Generator | None = None) -> Floats:
        """Nonrespondents' probabilities of each level, by a logit model fitted to respondents.

        With `rng`, the coefficients are drawn from their normal approximation.
        """
        survey = self.survey
        x = self.formula.matrix(survey.fetcher(self.values), len(survey))
        if not np.isfinite(x).all():
            raise FormulaError(
                f"the working model for {self.target.name!r} is not finite in every row. "
                "Look for a logarithm of 0, or a division by it."
            )
        fit = fit_multinomial(x[self.donors], self.levels, len(self.target.levels))
        coefficients = fit.coefficients if rng is None else fit.draw(rng)
        return np.maximum(multinomial_probabilities(x[survey.nonrespondents], coefficients), 1e-100)


@dataclass(frozen=True)
class Sequential(UnitMethod):
    """The options and the outline of the published methods."""

    models: Mapping[Hashable, str] | None = None
    match: Sequence[Hashable] | str | None = None
    weighted_donors: bool = False
    out_of_reach: str = field(default="limit", kw_only=True)

    def __post_init__(self) -> None:
        check_switch("weighted_donors", self.weighted_donors)
        check_choice("out_of_reach", self.out_of_reach, OUT_OF_REACH)
        if not isinstance(self.models, Mapping | None):
            raise OptionError(
                f"models must map margin variables to formulas, as in {{'voted': 'sex + race'}}, "
                f"and is {self.models!r}."
            )

    def chances(self, step: Step, rng: np.random.Generator, log: Log) -> Floats:
        """Each nonrespondent's probability of each level."""
        raise NotImplementedError

    def check(self, survey: Survey) -> None:
        self._formulas(survey, _in_sequence(survey, Log()))
        self._matched(survey, [])
        check_asked_of_all(survey, self.name)
        check_reach(survey, survey.encoded)
        check_reach(survey, survey.encoded, as_totals=True)

    def prepare(
        self, survey: Survey, preliminary: Floats, rng: np.random.Generator, log: Log
    ) -> Sampler:
        check_reach(survey, survey.fetcher(preliminary))
        check_reach(survey, survey.fetcher(preliminary), as_totals=True)
        targets = _in_sequence(survey, log)
        formulas, matched = self._formulas(survey, targets), self._matched(survey, targets)
        warn_of_unused_frame(survey, preliminary, matched, log)
        rows, weights = survey.nonrespondents, survey.sample.weights
        sources = np.arange(len(survey))
        sources[rows] = matched_donors(survey, preliminary, (), rng, log)
        samplers = []
        for target in targets:
            levels = target.level_codes(survey.fetcher(preliminary, sources))
            cells = target.groups(survey.encoded) * len(target.levels) + levels
            samplers.append(MarginSampler.prepare(survey, target, cells, self.out_of_reach))

        def draw(values: Floats, rng: np.random.Generator, log: Log) -> UnitDraw:
            values = values.copy(order="F")
            own: dict[int, Floats] = {}
            for sampler, (formula, custom) in zip(samplers, formulas, strict=True):
                target = sampler.target
                responding = cell_totals(target, target.cells(survey.fetcher(values)), weights)
                groups = target.groups(survey.encoded)[rows]
                available = totals_by(groups, weights[rows], len(target.sizes))
                supplies = sampler.supplies(responding, available, rng, log)
                earlier = tuple(survey.variables[j] for j in own)
                step = Step(
                    survey=survey,
                    values=values,
                    target=target,
                    earlier=earlier,
                    formula=formula,
                    custom=custom,
                    supplies=supplies,
                    rest=sampler.rest,
                )
                levels = draw_levels(self.chances(step, rng, log), rng)
                for name, codes in zip(target.variables, target.levels[levels].T, strict=True):
                    j = survey.positions[name]
                    own[j] = values[rows, j] = codes.astype(float)
            donors = matched_donors(survey, values, matched, rng, log, self.weighted_donors)
            return UnitDraw(donors, own)

        return draw

    def _formulas(self, survey: Survey, targets: Sequence[Target]) -> list[tuple[Formula, bool]]:
        """Each margin's working model, and whether the user wrote it."""
        given = {
            JOINT.join(map(str, key)) if isinstance(key, tuple) else str(key): text
            for key, text in (self.models or {}).items()
        }
        names = [target.name for target in targets]
        if unknown := [key for key in given if key not in names]:
            raise OptionError(
                f"there is a working model for {unknown[0]!r}, which has no margin to impute. "
                f"The margins are {listing(names) or 'none'}." + did_you_mean(unknown[0], names)
            )
        known, formulas = list(survey.frame), []
        if survey.sample.weights_known and survey.design.weight is not None:
            known.append(survey.design.weight)
        for target in targets:
            if target.name in given:
                formula = Formula.parse(given[target.name], survey.column)
                _check_known(survey, target, formula, known)
            else:
                by = [target.by.name] if target.by else []
                formula = Formula.main_effects(map(survey.column, dict.fromkeys(known + by)))
            formulas.append((formula, target.name in given))
            known += target.variables
        return formulas

    def _matched(self, survey: Survey, targets: Sequence[Target]) -> list[Hashable]:
        """The columns on which donors agree, those that are let go first at the end."""
        extra = column_list(survey.table.data.columns, self.match, "match")
        for name in extra:
            if np.isnan(survey.encoded(name)).any() or not survey.column(name).categorical:
                raise OptionError(
                    f"donors cannot be matched on {name!r}: it must be categorical, and known "
                    "for every sampled unit. List it in frame and in categorical."
                )
        names = [name for target in targets for name in target.variables]
        return list(dict.fromkeys([*names, *(t.by.name for t in targets if t.by), *extra]))


def _check_known(
    survey: Survey, target: Target, formula: Formula, known: Sequence[Hashable]
) -> None:
    for name in formula.names:
        if name not in known and np.isnan(survey.encoded(name)).any():
            raise FormulaError(
                f"the working model for {target.name!r} uses {name!r}, which nonrespondents do "
                "not have yet. Use earlier margin variables, frame columns and design columns."
            )


def _in_sequence(survey: Survey, log: Log) -> list[Target]:
    """The margins to impute in turn. One that a finer margin contains is left to that one."""
    targets, kept = imputed_targets(survey), []
    for target in targets:
        names = set(target.variables)
        for other in targets:
            finer = names <= set(other.variables) and target.by in (None, other.by)
            if finer and (names, target.by) != (set(other.variables), other.by):
                message = f"{target.name!r} is imputed through the finer margin for {other.name!r}."
                log.note("units", "margin implied", message, target.name)
                break
        else:
            kept.append(target)
    imputed = [name for target in kept for name in target.variables]
    if twice := [name for name in dict.fromkeys(imputed) if imputed.count(name) > 1]:
        raise MarginError(
            f"{listing(twice)} is in two margins, and a sequential method imputes each variable "
            "once. Use the method 'tilt', which meets them together, or keep one."
        )
    return kept
