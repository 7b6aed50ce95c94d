"""Additive nonignorable item nonresponse, with weighted totals held near the margins."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from pymdam.bayes.cell_counts import CellCounts, CellRegression, distinct
from pymdam.bayes.constrained.chain import CellModel
from pymdam.bayes.constrained.total_density import TotalDensity, weights_with_recipients
from pymdam.bayes.finishing import Finisher, first_fill
from pymdam.bayes.identification import check_margins_suffice, warn_if_missed
from pymdam.bayes.mcmc.chains import SHARED, State, run_chains, stream
from pymdam.bayes.method import ChainMethod, JointDraws
from pymdam.bayes.regression import ConditionalModel
from pymdam.bayes.specification import (
    Formulas,
    Specification,
    margin_groups,
    margin_variables,
    unequal_weights,
)
from pymdam.common.arrays import Codes, Floats, first_rows, totals_by
from pymdam.common.checks import check_choice, check_count
from pymdam.common.events import Log
from pymdam.errors import MarginWarning, MethodWarning, ModelError, listing
from pymdam.items.options import Items
from pymdam.running.parallel import Runner
from pymdam.survey.columns import find_column
from pymdam.survey.encoded_survey import Survey, imputed_targets
from pymdam.survey.formulas.expressions import Fetch
from pymdam.survey.formulas.model_matrix import Formula


class _Preset(NamedTuple):
    nonignorable: bool
    constraint: bool
    weight: bool


PRESETS = {
    "AN+Constraint": _Preset(True, True, False),
    "AN+Constraint+Weight": _Preset(True, True, True),
    "AN+Weight": _Preset(True, False, True),
    "MAR+Weight": _Preset(False, False, True),
}


@dataclass(frozen=True, kw_only=True)
class Constrained(ChainMethod):
    """The model of Akande and Reiter (2022), which spends the margins on item nonresponse.

    Whether a margin variable is missing may depend on its own value. Proposed imputations are
    accepted by the density of their weighted totals under N(T, V). V is the square of a
    margin's `sd`, or else the design variance. Unit nonresponse is taken to be ignorable.

    Parameters
    ----------
    variables, items
        ``{name: right-hand side}`` for the incomplete categorical variables, and for whether
        each is missing. Default: main effects of the frame columns, the complete variables and
        the earlier, or the other, incomplete ones; and of the item itself if it has a margin.
    link
        "probit" or "logit". An unordered variable with more levels has a multinomial logit.
    preset
        "AN+Constraint", or a rival: "AN+Constraint+Weight", "AN+Weight" or "MAR+Weight".
        "Weight" adds the weight to the variables' models, or the strata if they determine it.
    blocks
        How many parts of each group are accepted or rejected in turn. Default: one, as in the
        paper, and more if burn-in shows that fewer than a quarter are accepted.
    outside, iterations, burn_in, chains
        As in `Hybrid`. A chain has 4,000 sweeps by default.
    prior_sd
        Of each coefficient, with numbers standardised. Default: 1 for probits, 2.5 for logits.

    References
    ----------
    Akande and Reiter (2022), in Statistics in the Public Interest, 289-306.

    Examples
    --------
    >>> import pymdam as md
    >>> survey = md.demo_survey(500)
    >>> imp = md.impute(
    ...     survey.data[["sex", "voted", "unit"]],
    ...     {"voted": survey.margins["voted"]},
    ...     nonrespondent="unit",
    ...     method=md.Constrained(chains=2),
    ...     m=5,
    ...     seed=1,
    ... )
    >>> imp.model.set_index("outcome").formula["missing(voted)"]
    'Intercept + sex + voted'
    """

    name: ClassVar[str] = "constrained"
    default_iterations: ClassVar[int] = 4000
    # The paper's standard normal priors for probits, and wider ones on the wider logit scale.
    default_prior_sd: ClassVar = {"probit": 1.0, "logit": 2.5}
    link: str = "probit"
    preset: str = "AN+Constraint"
    blocks: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("link", self.link, self.default_prior_sd)
        check_choice("preset", self.preset, PRESETS)
        if self.blocks is not None:
            check_count("blocks", self.blocks)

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
        specification = Specification.read(
            survey, self, items, log, takes_number=lambda name: self._given(survey, name)
        )
        variables, responses = self._formulas(specification)
        values = first_fill(survey, list(variables), np.random.default_rng(stream(seed, SHARED)))
        example = survey.fetcher(values, survey.respondents), len(survey.respondents)
        regressions = specification.regressions(variables, responses, example, self.link)
        match = _donor_columns(survey, log)
        model, rows = self._cell_model(survey, regressions, survey.fetcher(values), match)
        finisher = Finisher(survey, specification.members, items, match, weighted_donors=True)
        finisher.check(log)
        run = run_chains(model, self, m, seed, runner, log)

        def fill(state: State, rng: np.random.Generator, log: Log) -> Floats:
            values, cells = survey.values(), state.imputed.astype(np.intp)
            for name in variables:
                values[rows, survey.positions[name]] = model.cells.fetch(name)[cells]
            return values

        drawn = finisher.finish(run, fill, seed, runner, log)
        if model.constraint is not None:
            warn_if_missed(survey, drawn.completions, log)
        return drawn

    def _given(self, survey: Survey, name: Hashable) -> bool:
        """Whether a variable is complete and has no formula, so that it only predicts."""
        named = [find_column(survey.table.data.columns, key) for key in self.variables or ()]
        return name not in named and not survey.missing_rows[survey.positions[name]].size

    def _formulas(self, specification: Specification) -> tuple[Formulas, Formulas]:
        survey, preset = specification.survey, PRESETS[self.preset]
        known = specification.known_columns()
        known += [name for name in specification.members if self._given(survey, name)]
        with_margins = margin_variables(survey)
        responses = specification.item_formulas(known, with_margins if preset.nonignorable else ())
        if not responses:
            raise ModelError(
                "Constrained imputes missing categorical items, and respondents have none. To "
                "spend the margins on unit nonresponse, use the method 'tilt'."
            )
        self._review(specification, responses)
        variables = specification.variable_formulas(known)
        if preset.weight and (column := _weight_column(survey)) is not None:
            term = specification.main_effects([column]).terms[1:]
            for name, formula in variables.items():
                if column not in formula.names:
                    variables[name] = Formula(formula.terms + term)
        return variables, responses

    def _review(self, specification: Specification, responses: Formulas) -> None:
        """Refuse terms that nothing identifies, and say where margins go unused."""
        survey, log, preset = specification.survey, specification.log, PRESETS[self.preset]
        if preset.constraint and not imputed_targets(survey):
            raise ModelError(
                f"the preset {self.preset!r} needs a margin for an incomplete variable. Give "
                "one, or use preset='MAR+Weight'."
            )
        if preset.constraint or not preset.nonignorable:
            check_margins_suffice(survey, None, responses)
        own = [name for name, formula in responses.items() if name in formula.names]
        if own and not preset.nonignorable:
            raise ModelError(
                f"the item model for {own[0]!r} uses {own[0]!r} itself, which the preset "
                f"{self.preset!r} cannot identify. Drop the term, or use 'AN+Constraint'."
            )
        if not preset.constraint:
            message = f"The preset {self.preset!r} does not use the margins."
            log.note("margins", "margins unused", message)
        if own and not preset.constraint:
            message = (
                f"Without the constraint, only the prior says how skipping {listing(own)} depends "
                "on the answer. 'AN+Weight' is there for comparison, not for inference."
            )
            log.warn("model", "not identified", message, category=MethodWarning)
        if preset.constraint:
            for name in margin_variables(survey):
                if name not in responses:
                    message = (
                        f"No respondent skipped {name!r}, so Constrained cannot use its margin."
                    )
                    log.warn("margins", "nothing to constrain", message, name, MarginWarning)

    def _cell_model(
        self,
        survey: Survey,
        regressions: Sequence[ConditionalModel],
        preliminary: Fetch,
        match: Sequence[Hashable],
    ) -> tuple[CellModel, Codes]:
        """The model, and the rows of the respondents who have a missing item in it."""
        rows, by = survey.respondents, margin_groups(survey)
        read = [name for one in regressions for name in (one.name, *one.formula.names)]
        read += [*by, *(name for target in imputed_targets(survey) for name in target.variables)]
        columns = {name: survey.encoded(name)[rows] for name in read}
        records = distinct(list(columns.values()), len(rows))
        reported = {name: values[first_rows(records)] for name, values in columns.items()}
        cells, parts = CellCounts.of(survey, reported), []
        for one in regressions:
            missing = np.isnan(reported[one.name])[cells.owners] * 1.0
            outcome = missing if one.role == "item" else cells.fetch(one.name)
            parts.append(CellRegression.of(one, cells.columns, outcome))

        partial = (np.bincount(cells.owners) > 1)[records]
        settled = first_rows(cells.owners)[records[~partial]]
        weights, constraint = weights_with_recipients(survey, match), None
        errors = np.empty(0)
        if PRESETS[self.preset].constraint:
            constraint = TotalDensity.build(survey, cells, weights, preliminary)
            (errors,) = constraint.errors(settled, weights[rows[~partial]], 0 * settled, 1)
        groups, names = _groups(survey, by, rows[partial])
        model = CellModel(
            cells=cells,
            parts=parts,
            offsets=cells.ruled_out(survey) * (constraint is not None),
            complete=totals_by(settled, survey.informative[rows[~partial]] * 1.0, len(cells)),
            records=records[partial],
            weights=weights[rows[partial]],
            groups=groups,
            group_names=names,
            constraint=constraint,
            complete_errors=errors,
            blocks=self.blocks,
        )
        return model, rows[partial]


def _groups(survey: Survey, by: Sequence[Hashable], rows: Codes) -> tuple[Codes, list[str]]:
    """The cross of the margins' groups, in order, and the name of each one's Metropolis step."""
    keys = np.array([np.zeros(len(rows)), *(survey.encoded(name)[rows] for name in by)])
    combinations, groups = np.unique(keys, axis=1, return_inverse=True)
    names = []
    for codes in combinations[1:].T.astype(int):
        places = (f", {n}={survey.column(n).level_name(k)}" for n, k in zip(by, codes, strict=True))
        names.append("imputations" + "".join(places))
    return groups.ravel(), names


def _weight_column(survey: Survey) -> Hashable | None:
    """The strata where they determine the weight, as in the paper's (19); else the weight."""
    if not unequal_weights(survey):
        return None
    weights, strata = survey.sample.weights, survey.sample.strata
    by_stratum = np.allclose(weights, weights[first_rows(strata)][strata])
    return survey.design.strata if by_stratum else survey.design.weight


def _donor_columns(survey: Survey, log: Log) -> list[Hashable]:
    """The columns on which unit nonrespondents and their donors agree."""
    names = [*margin_groups(survey), survey.design.strata]
    names += [name for name in survey.frame if survey.column(name).categorical]
    match = [name for name in dict.fromkeys(names) if name is not None]
    if survey.nonrespondents.size:
        log.note(
            "units",
            "ignorable units",
            "Constrained spends the margins on items. Each unit nonrespondent takes the record of "
            f"a respondent{f' with the same {listing(match)}' if match else ''}, drawn in "
            "proportion to the weights, and the constraint allows for that.",
        )
    return match
