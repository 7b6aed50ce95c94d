"""From a formula and a family to the estimator of a model."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from pymdam.common.arrays import Bools, Codes, Floats, as_codes
from pymdam.common.checks import check_choice
from pymdam.common.limits import check_limit
from pymdam.errors import EstimateError, FormulaError, ModelError, listing
from pymdam.inference.domains import Domains, Variable, check_defined, check_imputed, fetcher
from pymdam.inference.pooling import flags
from pymdam.inference.regression.families import Family, Glm, Multinomial, Ordinal
from pymdam.inference.regression.fit import SurveyModel
from pymdam.inference.regression.matrix import Coding, FactorValues, factors_of
from pymdam.inference.statistics.base import Estimator, Statistic
from pymdam.survey.columns import Column
from pymdam.survey.formulas.expressions import Fetch
from pymdam.survey.formulas.model_matrix import Factor, Formula
from pymdam.survey.result import Result

_FAMILIES = {
    **{name: name for name in ("gaussian", "logit", "probit", "poisson", "ordinal", "multinomial")},
    **dict.fromkeys(("binomial", "quasibinomial", "logistic"), "logit"),
    "quasipoisson": "poisson",
}
_OF_LEVELS = ("ordinal", "multinomial")
_RANGES = {"logit": (0, 1), "probit": (0, 1), "poisson": (0, np.inf)}
# A size for memory alone: the information matrix grows as the square of an outcome's levels.
_MOST_OUTCOMES = 50


@dataclass(frozen=True)
class _LevelsOf:
    """The name of a numeric column as ``C(x)`` reads it, apart from the same x as a number."""

    name: Hashable

    def __str__(self) -> str:
        return str(self.name)


def source_of(column: Column) -> Hashable:
    """The name in the data of a column that a formula reads."""
    return column.name.name if isinstance(column.name, _LevelsOf) else column.name


class FromModel(Statistic):
    """What a model's coefficients and its predictions have in common."""

    in_r, is_judged, undefined_flag = "glm", False, flags.UNIDENTIFIED
    # R's fit stops at a tolerance of its own.
    tolerance = 1e-6

    @staticmethod
    def unit(term: str) -> str:
        """A contrast of levels is in the outcome's units; a slope, in those over its number's."""
        return ":".join(part for part in term.split(":") if not part.endswith("]"))


class Coefficients(FromModel, SurveyModel):
    has_base = True


class FormulaModel:
    """A model, ready for any of the imputations.

    Each domain codes a factor by the levels that it has, and `names` are the columns of any
    domain. `outcomes` are the levels of an ordinal or multinomial outcome.
    """

    def __init__(
        self, result: Result, text: str, family: str, offset: str | None, domains: Domains
    ) -> None:
        name = family.lower() if isinstance(family, str) else family
        check_choice("family", name, _FAMILIES)
        self.result, self.text, self.kind = result, text, _FAMILIES[name]
        self.formula = Formula.parse(
            text, result.survey.column, response=True, as_categorical=self._as_categorical
        )
        if not self.formula.terms:
            raise FormulaError(f"the formula {text!r} has no coefficient. Add a term.")
        size = 8 * len(result.survey) * self.formula.width
        check_limit("bytes", 6 * size, f"the model {text!r}", "Use fewer terms or levels.")
        self.offset = None if offset is None else Variable(result, offset)
        self.factors, self.response = factors_of(self.formula), self._response()
        self.title, column = f"{self.kind.capitalize()} model {text}", self.response.levels
        self._as_levels = self.kind in _OF_LEVELS
        if column is not None and len(column.levels) == 2 and self.kind in ("logit", "probit"):
            self.title += f", for {column.name}={column.level_name(1, labelled=True)}"
            self._as_levels = True
        self.outcomes: list[int] = []
        self.codings = self._code(domains)
        named = [
            (n, (k, label))
            for c in self.codings
            for n, k, label in zip(c.names, c.terms, c.labelled, strict=True)
        ]
        self._columns = dict(sorted(dict(named).items(), key=lambda item: item[1][0]))
        self.names, self.family = list(self._columns), self._family()

    def estimator(self) -> Estimator:
        formula, (names, labelled) = self.formula, map(self._coefficient_names, (False, True))
        terms = [term for term, _ in self._columns.values()] * self.family.blocks
        if self.kind == "ordinal":
            terms = terms[1:] + [0] * (len(self.outcomes) - 1)
        groups: dict[str, list[str]] = {}
        for name, term in zip(names, terms, strict=True):
            label = formula.term_labels[term]
            bare = ":".join(
                str(f.levels.name) if f.levels else f.label for f in formula.terms[term]
            )
            spellings = [label, label.replace(" ", ""), ":".join(label.split(":")[::-1])]
            for key in {*spellings, *([] if bare in formula.term_labels else [bare])} - {""}:
                groups.setdefault(key, []).append(name)
        estimator = Estimator(Coefficients, {"model": self}, names, labelled, self.bind, groups)
        rebased = {flags.REBASED: self._rebased()}
        return replace(estimator, parameters=self.parameters, domain_flags=rebased)

    @property
    def parameters(self) -> int:
        """How many degrees of freedom the model takes: one for each slope."""
        return (len(self.names) - 1) * self.family.blocks

    def _rebased(self) -> Bools:
        """The domains in which some factor has another base level than in the others."""
        every = self.codings[-1]
        return np.array(
            [any(one.base(f) != every.base(f) for f in one.levels) for one in self.codings[:-1]]
        )

    def bind(self, i: int, domains: Codes, count: int, first: int) -> tuple[SurveyModel, Codes]:
        values, outcome, offset, inside = self.inputs(i, domains < count)
        domains = np.where(inside, domains, count)
        if self.outcomes:
            outcome = np.searchsorted(self.outcomes, outcome) * 1.0
        matrix = self.matrix(values, domains, count, first)
        return Coefficients(domains, count, self.family, matrix, outcome, offset), domains

    def matrix(self, values: FactorValues, domains: Codes, count: int, first: int) -> Floats:
        """Each row in the coding of its domain, where domain 0 is the table's number `first`."""
        matrix, own = np.zeros((len(domains), len(self.names))), self.codings[first : first + count]
        for coding in dict.fromkeys(own):
            rows = np.flatnonzero(np.array([*(one is coding for one in own), False])[domains])
            built = coding.matrix({factor: values[factor][rows] for factor in values}, len(rows))
            matrix[rows[:, None], [self.names.index(name) for name in coding.names]] = built
        return matrix

    def factor_values(self, read: Fetch) -> tuple[dict[Factor, Floats], Floats]:
        """Each factor's values, the response's too, and the offset, from the columns in `read`."""
        count = len(self.result.survey)

        def fetch(name: Hashable) -> Floats:
            if not isinstance(name, _LevelsOf):
                return read(name)
            values, levels = read(name.name), Variable(self.result, name.name).levels.numbers
            assert levels is not None
            codes = np.searchsorted(levels, values).clip(max=len(levels) - 1)
            return np.where(levels[codes] == values, codes, np.nan)

        offset = np.zeros(count) if self.offset is None else self.offset.from_columns(read)
        return {f: f.values(fetch, count) for f in (*self.factors, self.response)}, offset

    def inputs(self, i: int, rows: Bools) -> tuple[FactorValues, Floats, Floats, Bools]:
        """The factors' values, the outcome, the offset, and which of `rows` have all of them."""
        read = fetcher(self.result, i)
        names = list(map(source_of, (*self.formula.columns, *self.response.columns)))
        check_imputed(self.result, names, rows)
        if self.offset is not None:
            self.offset.numbers(i, rows)
        values, offset = self.factor_values(read)
        outcome = values[self.response]
        if self.response.levels is not None and not self._as_levels:
            outcome = self._numbers(self.response.levels, outcome)
        with np.errstate(all="ignore"):
            together = sum(values.values(), outcome)
        check_defined(self.text, together, map(read, names), rows)
        inside = rows & np.isfinite(together + offset)
        low, high = _RANGES.get(self.kind, (-np.inf, np.inf))
        if (wrong := outcome[inside & ((outcome < low) | (outcome > high))]).size:
            wanted = "a count" if self.kind == "poisson" else "0 or 1, or have two levels"
            raise ModelError(
                f"the outcome {self.response.label!r} of a {self.kind} model must be {wanted}, "
                f"and has the value {wrong[0]:g}. A condition can be an outcome: 'I(y > 0) ~ x'."
            )
        return values, outcome, offset, inside

    def _code(self, domains: Domains) -> list[Coding]:
        """Each domain's coding, and last that of all together, which sets the knots."""
        categorical = [factor for factor in (*self.factors, self.response) if factor.levels]
        seen = {
            f: np.zeros((domains.count, len(f.levels.levels)), int) for f in categorical if f.levels
        }
        example = None
        for i in range(len(self.result)):
            codes = domains.codes(i)
            values, _, _, inside = self.inputs(i, codes < domains.count)
            if example is None and inside.any():
                example = {factor: own[inside] for factor, own in values.items()}
            for factor, counts in seen.items():
                cells = np.zeros(counts.shape, dtype=bool)
                cells[codes[inside], as_codes(values[factor][inside])] = True
                counts += cells
        if example is None:
            raise EstimateError(
                f"{self.title} is undefined: no row of the domain has all its variables."
            )
        if self.kind in _OF_LEVELS:
            self.outcomes = np.flatnonzero(seen[self.response].any(axis=0)).tolist()
        own = [
            {f: _levels(seen[f][d]) for f in self.factors if f.levels} for d in range(domains.count)
        ]
        every = {f: _levels(seen[f].sum(axis=0)) for f in self.factors if f.levels}
        rows = len(example[self.response])
        made = {str(every.values()): (whole := Coding(self.formula, every, example, rows))}
        for levels in own:
            if str(levels.values()) not in made and all(levels.values()):
                made[str(levels.values())] = Coding(self.formula, levels, example, rows, whole)
        return [*(made.get(str(levels.values()), whole) for levels in own), whole]

    def _response(self) -> Factor:
        response = self.formula.response
        assert response is not None
        if self.kind not in _OF_LEVELS:
            return response
        if not isinstance(response.source, Column):
            raise ModelError(
                f"the outcome of a {self.kind} model must be a column. Make one with compute."
            )
        column = self._as_categorical(response.source.name)
        if self.kind == "ordinal" and column.kind == "nominal" and column.numbers is None:
            raise ModelError(
                f"the levels of {response.label!r} have no order. Make it an ordered categorical "
                "before imputing, or use the family 'multinomial'."
            )
        return replace(response, source=column)

    def _family(self) -> Family:
        if self.kind not in _OF_LEVELS:
            return Glm(self.kind)
        if not 2 <= len(self.outcomes) <= _MOST_OUTCOMES:
            raise ModelError(
                f"a {self.kind} model needs an outcome with 2 to {_MOST_OUTCOMES} levels, and "
                f"{self.response.label!r} has {len(self.outcomes):,} here."
            )
        if self.kind == "ordinal" and () not in self.formula.terms:
            raise FormulaError(f"an ordinal model has cuts, so {self.text!r} needs its intercept.")
        if self.kind == "multinomial" and self.offset is not None:
            raise ModelError("a multinomial model takes no offset. Leave it out.")
        return (Ordinal if self.kind == "ordinal" else Multinomial)(len(self.outcomes))

    def outcome_names(self, labelled: bool) -> list[str]:
        column = self.response.levels
        return [column.level_name(code, labelled) for code in self.outcomes if column]

    def _coefficient_names(self, labelled: bool) -> list[str]:
        names = [label for _, label in self._columns.values()] if labelled else self.names
        levels = self.outcome_names(labelled)
        if self.kind == "ordinal":
            return [*names[1:], *map("{}|{}".format, levels, levels[1:])]
        return [f"{level}: {name}" for level in levels[1:] for name in names] or names

    def _numbers(self, column: Column, codes: Floats) -> Floats:
        if column.numbers is None:
            raise ModelError(
                f"the outcome {self.response.label!r} has the levels {listing(column.levels)}. "
                "Use the family 'ordinal' or 'multinomial'; or 'logit' with two levels, or with a "
                f'condition as the outcome: "I({column.name} == {column.levels[-1]!r}) ~ ...".'
            )
        return column.as_numbers(codes)

    def _as_categorical(self, name: Hashable) -> Column:
        variable = Variable(self.result, name)
        if variable.levels is variable.column:
            return variable.levels
        return replace(variable.levels, name=_LevelsOf(variable.name))


def _levels(imputations: Codes) -> list[int]:
    """The levels that some imputation has."""
    return np.flatnonzero(imputations).tolist()
