"""Selection models for unit and item nonresponse in categorical data."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from pymdam.bayes.finishing import Finisher
from pymdam.bayes.identification import (
    check_margins_suffice,
    check_rank,
    note_weak_terms,
    warn_if_missed,
)
from pymdam.bayes.mcmc.chains import SHARED, State, run_chains, stream
from pymdam.bayes.mcmc.hamiltonian import SmoothModel
from pymdam.bayes.method import ChainMethod, JointDraws
from pymdam.bayes.response_indicators import Missing, response_order
from pymdam.bayes.selection.likelihood import Likelihood, Records
from pymdam.bayes.selection.population import population_table
from pymdam.bayes.selection.predictive_checks import predictive_checks
from pymdam.bayes.specification import (
    FEW_MISSING,
    Formulas,
    Specification,
    margin_variables,
    unequal_weights,
)
from pymdam.common.arrays import Floats
from pymdam.common.checks import check_choice, check_positive, check_switch
from pymdam.common.events import Log
from pymdam.errors import MarginError, MethodWarning, ModelError, OptionError, counted, listing
from pymdam.items.options import Items
from pymdam.running.parallel import Runner
from pymdam.survey.encoded_survey import Survey, imputed_targets
from pymdam.survey.formulas.model_matrix import Formula
from pymdam.survey.roles import column_list

PRESETS = ("MCAR+ICIN", "AN-U", "AN-R")


@dataclass(frozen=True, kw_only=True)
class Selection(ChainMethod):
    """The MD-AM selection model of Akande, Madson, Hillygus and Reiter (2021).

    The categorical variables have a sequence of logistic, multinomial or proportional-odds
    regressions. Unit nonresponse, and whether each item is missing, have logistic ones. Each
    margin lets its variable into the unit model or into its own item model, but not both.
    As in the paper, the weights play no part.

    Parameters
    ----------
    variables, unit, items
        ``{name: right-hand side}`` for the variables, a right-hand side for unit nonresponse,
        and ``{name: right-hand side}`` for the items. Default: main effects of the categorical
        frame columns, and of the earlier, the margin, or the other variables. An item's model may
        use another's indicator, as ``missing(x1)``.
    preset
        Where default formulas spend the margins: "AN-U" on units, "AN-R" on items, and
        "MCAR+ICIN" nowhere. Left out, each goes to the unit model where it can, and otherwise
        to its item model, so ``unit="x2"`` alone gives one of the paper's mixed models.
    monotone
        Variables in order, where whoever skips one skips all that follow.
    margin_weight
        A margin counts as this many times the sample, unless its `se` implies a size.
    outside, iterations, burn_in, chains
        As in `Hybrid`. A chain has 800 sweeps by default.
    prior_sd
        Of each coefficient, with numbers standardised. Default: 10.
    empty_is_unit
        Whoever answered none of the model's variables is a unit nonrespondent, so the item models
        give no chance to skipping them all (section 2.6 of the paper). Default: if that is how
        the nonrespondents were found.

    References
    ----------
    Akande, Madson, Hillygus and Reiter (2021), Journal of the Royal Statistical Society A 184,
    643-662.

    Examples
    --------
    >>> import pymdam as md
    >>> survey = md.demo_survey(500)
    >>> imp = md.impute(
    ...     survey.data[["sex", "voted", "unit"]],
    ...     {"voted": survey.margins["voted"]},
    ...     nonrespondent="unit",
    ...     method=md.Selection(preset="AN-U", iterations=400, chains=2),
    ...     m=5,
    ...     seed=1,
    ... )
    >>> imp.model.set_index("outcome").formula["unit nonresponse"]
    'Intercept + voted'
    """

    name: ClassVar[str] = "selection"
    default_iterations: ClassVar[int] = 800
    default_prior_sd: ClassVar = {"logit": 10.0}
    unit: str | None = None
    preset: str | None = None
    monotone: Sequence[Hashable] | None = None
    margin_weight: float = 3.0
    empty_is_unit: bool | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.preset is not None:
            check_choice("preset", self.preset, PRESETS)
        check_positive("margin_weight", self.margin_weight)
        check_switch("empty_is_unit", self.empty_is_unit, optional=True)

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
        shared = np.random.default_rng(stream(seed, SHARED))
        specification = Specification.read(
            survey, self, items, log, unit=self.unit, takes_number=lambda _: False, indicators=True
        )
        records, likelihood = self._likelihood(specification)
        members = specification.members
        known = [name for name in records.values if name not in members]
        match = [name for name in (*members, *known) if survey.column(name).categorical]
        finisher = Finisher(survey, members, items, match)
        finisher.check(log)
        run = run_chains(_at_mode(likelihood, shared), self, m, seed, runner, log)

        def fill(state: State, rng: np.random.Generator, log: Log) -> Floats:
            values, cells = survey.values(), likelihood.cells
            probabilities = likelihood.probabilities(state.parameters)[0][: len(cells)]
            chosen = cells.draw(np.maximum(probabilities, 1e-300), records.rows, rng)
            for name in members:
                values[:, survey.positions[name]] = cells.fetch(name)[chosen]
            return values

        drawn = finisher.finish(run, fill, seed, runner, log)
        if self.preset != "MCAR+ICIN":
            warn_if_missed(survey, drawn.completions, log)
        note_weak_terms(survey, likelihood.regressions, run.draws, log)
        tables = {
            "checks": predictive_checks(survey, records, likelihood, run.draws, shared, log),
            "population": population_table(records, likelihood.regressions, run.draws),
        }
        return replace(drawn, tables={**drawn.tables, **tables})

    def _likelihood(self, specification: Specification) -> tuple[Records, Likelihood]:
        survey, members = specification.survey, specification.members
        self._review(survey, specification.log)
        monotone = _monotone(specification, self.monotone)
        known = [n for n in specification.known_columns() if survey.column(n).categorical]
        variables = specification.variable_formulas(known)
        unit, responses = self._nonresponse_formulas(specification, known)
        formulas = [*variables.values(), *responses.values(), *filter(None, [unit])]
        read = [
            name for formula in formulas for name in formula.names if not isinstance(name, Missing)
        ]
        for target in imputed_targets(survey):
            read += [*target.variables, *([target.by.name] if target.by else [])]
        others = [name for name in dict.fromkeys(read) if name not in members]
        records = Records.of(survey, members, others, bool(self.empty_is_unit))
        order = [*(name for name in response_order(responses) if name not in monotone), *monotone]
        by_default = survey.flag is None and len(members) == len(survey.variables)
        constrained = by_default if self.empty_is_unit is None else self.empty_is_unit
        never_empty = order if constrained and unit and len(responses) == len(members) > 1 else []
        if unused := [name for name in survey.frame if name not in read]:
            message = f"No formula uses the frame columns {listing(unused)}."
            specification.log.note("model", "frame unused", message)

        def scales(name: Hashable) -> Floats:
            grid = records.grid
            return np.zeros(len(grid)) if isinstance(name, Missing) else grid.fetch(name)

        nonresponse = responses if unit is None else {None: unit, **responses}
        regressions = specification.regressions(variables, nonresponse, (scales, len(records.grid)))
        weight = 0.0 if self.preset == "MCAR+ICIN" else self.margin_weight
        return records, Likelihood.build(
            survey, records, regressions, monotone, weight, never_empty
        )

    def _nonresponse_formulas(
        self, specification: Specification, known: Sequence[Hashable]
    ) -> tuple[Formula | None, Formulas]:
        survey, log = specification.survey, specification.log
        margins = [] if self.preset == "MCAR+ICIN" else margin_variables(survey)
        written = specification.items
        free = [n for n in margins if not (n in written and n in written[n].names)]
        unit = specification.unit
        empty = np.isnan([survey.encoded(name) for name in specification.members]).all(axis=0)
        if not survey.nonrespondents.size and not (self.empty_is_unit and empty.any()):
            if self.preset == "AN-U":
                raise ModelError(
                    "the preset 'AN-U' spends the margins on unit nonrespondents, and there are "
                    "none. Flag them with nonrespondent, or use preset='AN-R'."
                )
            if unit is not None:
                log.note("model", "unit model unused", "There are no unit nonrespondents to model.")
            unit = None
        elif unit is None:
            unit = specification.main_effects([*known, *(() if self.preset == "AN-R" else free)])
        left = [name for name in free if unit is None or name not in unit.names]
        responses = specification.item_formulas(known, () if self.preset == "AN-U" else left)
        usable = replace(survey, targets=()) if self.preset == "MCAR+ICIN" else survey
        check_margins_suffice(usable, unit, responses)
        for name in left:
            beside = any({name, Missing(name)} <= set(one.names) for one in responses.values())
            if not beside and (name not in responses or name not in responses[name].names):
                message = (
                    f"The margin for {name!r} informs the parameters, but no nonresponse model "
                    "has a term for it to identify, so the completed data need not meet it."
                )
                log.note("margins", "margin unspent", message, name)
        return unit, responses

    def _review(self, survey: Survey, log: Log) -> None:
        for target in imputed_targets(survey):
            if target.sd is not None:
                raise MarginError(
                    f"the margin for {target.name!r} has an sd, which Selection does not use. "
                    "Give its own standard error as se, or use Constrained or Hybrid."
                )
        if self.preset == "MCAR+ICIN" and survey.targets:
            log.note(
                "margins", "margins unused", "The preset 'MCAR+ICIN' does not use the margins."
            )
        if unequal_weights(survey):
            log.warn(
                "model",
                "weights ignored",
                "Selection ignores the survey weights, as its paper does, and these are unequal. "
                "It meets the margins unweighted, so weighted estimates may miss them. "
                "Constrained, Hybrid and 'tilt' use the weights.",
                category=MethodWarning,
            )


def _monotone(specification: Specification, given: object) -> list[Hashable]:
    """The declared order, checked against the data. Undeclared nesting gets a warning."""
    survey = specification.survey
    order = column_list(specification.members, given, "monotone")
    if len(order) == 1:
        raise OptionError(f"monotone must list two or more variables in order, not {given!r}.")

    def exceptions(first: Hashable, second: Hashable) -> int:
        skipped = survey.missing_rows[survey.positions[first]]
        return int(np.count_nonzero(~np.isnan(survey.encoded(second)[skipped])))

    for first, second in itertools.pairwise(order):
        if count := exceptions(first, second):
            raise ModelError(
                f"monotone says that whoever skips {first!r} skips {second!r}, but "
                f"{counted(count, 'respondent')} answered {second!r} and not {first!r}. List the "
                "variables from least to most often missing, or leave these out."
            )
    for first, second in itertools.permutations(specification.members, 2):
        few = specification.missing(first) < FEW_MISSING
        if not (few or {first, second} <= set(order) or exceptions(first, second)):
            specification.log.warn(
                "model",
                "monotone pattern",
                f"Everyone who skipped {first!r} also skipped {second!r}, which the item models "
                f"do not allow for. List them in that order in monotone.",
                first,
                MethodWarning,
            )
    return order


def _at_mode(likelihood: Likelihood, rng: np.random.Generator) -> SmoothModel:
    """The model at its mode, once it is known to be identified."""
    models, prior = likelihood.regressions, likelihood.prior_precision
    # A generic point: at 0 the variables are independent, which hides what they identify.
    generic = np.concatenate([part.generic_parameters(rng) for part in likelihood.parts])
    check_rank(likelihood.scores(generic)[0], [n for one in models for n in one.parameter_names])
    scores, counts = likelihood.scores(np.zeros(len(prior)))
    rough = (scores.T * counts) @ scores + prior
    return SmoothModel.at_mode(models, likelihood.log_posterior, rough, prior)
