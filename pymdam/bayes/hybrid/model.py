"""Pattern mixtures for unit nonresponse, with selection models for items (MB and MH)."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from pymdam.bayes.finishing import Finisher, check_not_determined, first_fill, storable
from pymdam.bayes.hybrid.chain import RowModel
from pymdam.bayes.hybrid.nonrespondents import (
    draw_nonrespondents,
    margin_samplers,
    single_targets,
    with_ancestors,
)
from pymdam.bayes.mcmc.chains import SHARED, State, run_chains, split_parameters, stream
from pymdam.bayes.method import ChainMethod, JointDraws
from pymdam.bayes.regression import ConditionalModel
from pymdam.bayes.specification import (
    Specification,
    margin_groups,
    margin_variables,
    unequal_weights,
)
from pymdam.common.arrays import Floats
from pymdam.common.checks import check_choice, check_switch
from pymdam.common.events import Log
from pymdam.errors import MarginWarning, ModelError
from pymdam.items.options import Items
from pymdam.running.parallel import Runner
from pymdam.survey.encoded_survey import Survey
from pymdam.units.empty_cells import leave_empty_cells
from pymdam.units.feasibility import check_reach
from pymdam.units.sequential.margin_sampling import OUT_OF_REACH


@dataclass(frozen=True, kw_only=True)
class Hybrid(ChainMethod):
    """The hybrid missingness model of Yang and Reiter (2025), sections 2 and 3.1.

    Each variable has a regression on earlier ones: logistic, multinomial, proportional-odds
    or linear. For a variable with a margin, unit nonrespondents have their own intercepts,
    matched to totals drawn around the margin. Whether an item is missing has a logistic model
    that may use every variable but its own (ICIN).

    Parameters
    ----------
    variables, items
        ``{name: right-hand side}`` for the variables, and for whether each item is missing.
        Default: main effects of the frame columns, of known weights (for variables), and of
        the earlier, or the other, variables. Margin variables come first.
    hot_deck
        Nonrespondents take the variables without margins from a donor (MH), and otherwise
        from the regressions (MB).
    outside
        Variables to leave out of the model, and to impute after it.
    iterations, burn_in, chains
        Sweeps in each chain (default: 600), how many of those are discarded (default: half),
        and the number of chains.
    prior_sd
        Of each coefficient, with numbers standardised. Default: 5.
    ignorable
        Leave the nonrespondents' intercepts as the respondents', so that the margins only name the
        variables on which donors agree. This is the paper's IH.
    out_of_reach
        As in `Adj`.

    References
    ----------
    Yang and Reiter (2025), Survey Methodology 51, 251-274.

    Examples
    --------
    >>> import pymdam as md
    >>> survey = md.demo_survey(500)
    >>> imp = md.impute(
    ...     survey.data[["sex", "voted", "unit"]],
    ...     {"voted": survey.margins["voted"]},
    ...     nonrespondent="unit",
    ...     method=md.Hybrid(iterations=400, chains=2),
    ...     m=5,
    ...     seed=1,
    ... )
    >>> imp.model.set_index("outcome").formula["sex"]
    'Intercept + voted'
    """

    name: ClassVar[str] = "hybrid"
    default_iterations: ClassVar[int] = 600
    default_prior_sd: ClassVar = {"logit": 5.0, "linear": 5.0}
    hot_deck: bool = True
    ignorable: bool = False
    out_of_reach: str = "limit"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_switch("hot_deck", self.hot_deck)
        check_switch("ignorable", self.ignorable)
        check_choice("out_of_reach", self.out_of_reach, OUT_OF_REACH)

    def sample(
        self,
        survey: Survey,
        items: Items,
        m: int,
        seed: np.random.SeedSequence,
        runner: Runner,
        log: Log,
    ) -> JointDraws:
        self.check_enough_draws(m)
        targets, rows = single_targets(survey), survey.nonrespondents
        if self.ignorable:
            message = "With ignorable=True, Hybrid does not use the margins' values to impute."
            log.note("margins", "margins unused", message)
        else:
            check_reach(survey, survey.encoded)
            check_reach(survey, survey.encoded, as_totals=True)
        if targets and not rows.size:
            log.warn(
                "margins",
                "no nonrespondents",
                "There are no unit nonrespondents, so Hybrid makes no use of the margins. To spend "
                "them on missing items, use Constrained or Selection.",
                category=MarginWarning,
            )
        shared = np.random.default_rng(stream(seed, SHARED))
        specification = Specification.read(survey, self, items, log, takes_number=lambda _: True)
        model = RowModel(survey, self._regressions(specification, shared))
        members = model.members
        drawn = with_ancestors(targets if self.hot_deck else members, model.regressions)
        match = [n for n in members if n in drawn and survey.column(n).categorical]
        match += margin_groups(survey)
        finisher = Finisher(survey, members, items, list(dict.fromkeys(match)))
        finisher.check(log)
        run = run_chains(model, self, m, seed, runner, log)

        def respondents(state: State, rng: np.random.Generator, log: Log) -> Floats:
            values, start = survey.values(), 0
            for name in members:
                missing = survey.missing_rows[survey.positions[name]]
                cells = state.imputed[start : start + len(missing)]
                start += len(missing)
                values[missing, survey.positions[name]] = storable(survey, name, cells, log)
            leave_empty_cells(survey, values, rng, log)
            return values

        preliminary = respondents(run.states[0], shared, Log())
        samplers = {}
        if rows.size and not self.ignorable:
            samplers = margin_samplers(survey, preliminary, self.out_of_reach, shared)

        def fill(state: State, rng: np.random.Generator, log: Log) -> Floats:
            values = respondents(state, rng, log)
            parts = split_parameters(model.regressions, state.parameters)
            for name, one, part in zip(members, model.regressions, parts, strict=False):
                if name in drawn and rows.size:
                    sampler = samplers.get(name)
                    cells = draw_nonrespondents(survey, values, one, part, sampler, rng, log)
                    values[rows, survey.positions[name]] = storable(survey, name, cells, log)
            return values

        return finisher.finish(run, fill, seed, runner, log)

    def _regressions(
        self, specification: Specification, rng: np.random.Generator
    ) -> list[ConditionalModel]:
        survey, known = specification.survey, specification.known_columns()
        weight: list[Hashable] = []
        if survey.design.weight is not None and survey.sample.weights_known:
            weight = [survey.design.weight] if unequal_weights(survey) else []
        with_margins = margin_variables(survey)
        variables = specification.variable_formulas([*known, *weight], first=with_margins)
        responses = specification.item_formulas(known)
        for name, formula in responses.items():
            if name in formula.names:
                raise ModelError(
                    f"the item model for {name!r} uses {name!r} itself, which Hybrid cannot "
                    "identify: it spends the margins on unit nonresponse. Drop that term, or use "
                    "Constrained or Selection."
                )
        fetch = survey.fetcher(first_fill(survey, specification.members, rng), survey.respondents)
        for name, formula in variables.items():
            if not survey.column(name).categorical:
                check_not_determined(survey, name, formula)
        example = fetch, len(survey.respondents)
        return specification.regressions(variables, responses, example, unordered=with_margins)
