"""One conditional model of the joint distribution, with its prior."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from pymdam.common.arrays import Floats
from pymdam.errors import FormulaError
from pymdam.models.families import Family, LogDensity, NormalFamily
from pymdam.survey.columns import Column
from pymdam.survey.formulas.expressions import Fetch
from pymdam.survey.formulas.model_matrix import Formula

Role = Literal["variable", "item", "unit"]

# Of the log of a spread, or of a distance between cuts. Two such sds are a factor of 150.
_EXTRA_PRIOR_SD = 2.5


@dataclass(frozen=True, eq=False)
class ConditionalModel:
    """A model for a variable, for whether its item is missing, or for unit nonresponse.

    Its parameters are each equation's coefficients in turn, then the family's extras. They
    have a normal prior. A `design` has one row for each coefficient and one column for each
    record, and `counts` says how many units each record stands for.
    """

    role: Role
    column: Column | None
    formula: Formula
    family: Family
    prior_mean: Floats
    prior_precision: Floats

    @classmethod
    def build(
        cls,
        role: Role,
        column: Column | None,
        formula: Formula,
        family: Family,
        prior_sd: float,
        fetch: Fetch,
        rows: int,
    ) -> ConditionalModel:
        """With independent priors N(0, `prior_sd`²) on the coefficients of standardised numbers.

        1. Each numeric column is centred and scaled; indicators are left as they are.
        2. With S the matrix that takes coefficients to that scale, their precision is S'S / sd².
        3. A numeric outcome is standardised too, so its units do not matter.

        The complete `rows` in `fetch` give only the scales.
        """
        design = design_of(formula, fetch, rows, _label(role, column))
        numeric = ((design != 0) & (design != 1)).any(axis=1) & (np.ptp(design, axis=1) > 0)
        standardise = np.diag(np.where(numeric, design.std(axis=1), 1.0))
        intercepts = [row for row, term in enumerate(formula.assignment) if not formula.terms[term]]
        standardise[intercepts] += numeric * design.mean(axis=1)
        coefficients = len(design) * family.equations
        mean = np.zeros(coefficients + len(family.extra_names))
        if column is not None and isinstance(family, NormalFamily):
            outcome = fetch(column.name)
            spread = outcome.std() or 1.0
            standardise /= spread
            mean[intercepts], mean[-1] = outcome.mean(), np.log(spread)
        precision = np.eye(len(mean)) / _EXTRA_PRIOR_SD**2
        each = standardise.T @ standardise / prior_sd**2
        precision[:coefficients, :coefficients] = np.kron(np.eye(family.equations), each)
        return cls(role, column, formula, family, mean, precision)

    @property
    def name(self) -> Hashable:
        """The variable that is modelled, or whose absence is; None for unit nonresponse."""
        return self.column and self.column.name

    @property
    def label(self) -> str:
        return _label(self.role, self.column)

    @property
    def size(self) -> int:
        return len(self.prior_mean)

    @cached_property
    def parameter_names(self) -> list[str]:
        outcomes = [self.label]
        if self.column is not None and self.family.equations > 1:
            outcomes = [
                f"{self.label}={self.column.level_name(k)}" for k in range(1, self.family.levels)
            ]
        coefficients = self.formula.coefficient_names()
        names = [f"{outcome} ~ {name}" for outcome in outcomes for name in coefficients]
        return names + [f"{self.label}: {name}" for name in self.family.extra_names]

    def reported(self, draws: Floats) -> Floats:
        """Draws of the parameters, one to a row, on the scale of `parameter_names`."""
        coefficients, extras = np.split(draws, [self._coefficients], axis=1)
        return np.hstack([coefficients, self.family.reported(extras)])

    def predict(self, parameters: Floats, design: Floats) -> tuple[Floats, Floats]:
        """The linear predictors and the extras, as the family takes them."""
        coefficients = parameters[: self._coefficients].reshape(-1, len(design))
        return coefficients @ design, parameters[self._coefficients :]

    def terms(self, parameters: Floats, design: Floats, outcome: Floats) -> LogDensity:
        return self.family.terms(*self.predict(parameters, design), outcome)

    def log_posterior(
        self, parameters: Floats, terms: LogDensity, design: Floats, counts: Floats
    ) -> tuple[float, Floats]:
        """The log posterior up to a constant, and its gradient."""
        offset = parameters - self.prior_mean
        pull = self.prior_precision @ offset
        value = terms.log_density @ counts - 0.5 * (offset @ pull)
        return float(value), terms.gradient(design, counts) - pull

    def precision(
        self, parameters: Floats, design: Floats, outcome: Floats, counts: Floats
    ) -> Floats:
        """Fisher's information plus the prior's precision."""
        predicted = self.predict(parameters, design)
        return self.prior_precision + self.family.information(design, *predicted, outcome, counts)

    @cached_property
    def _coefficients(self) -> int:
        return self.size - len(self.family.extra_names)


def design_of(formula: Formula, fetch: Fetch, rows: int, label: str) -> Floats:
    """The design for `rows` records, refused unless it is finite."""
    design = formula.matrix(fetch, rows).T
    if not np.isfinite(design).all():
        term = formula.assignment[np.isfinite(design).all(axis=1).argmin()]
        raise FormulaError(
            f"in the model for {label!r}, the term {formula.term_labels[term]!r} is not finite "
            "for some values. Look for a logarithm of 0 or less, or a division by 0."
        )
    return design


def _label(role: Role, column: Column | None) -> str:
    if column is None:
        return "unit nonresponse"
    return f"missing({column.name})" if role == "item" else str(column.name)
