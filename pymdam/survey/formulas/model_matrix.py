"""Model formulas: parsed by formulaic, and turned into matrices from encoded columns.

formulaic evaluates factors with `eval`, so they are read here instead, and a job file cannot run
code. It also takes milliseconds a matrix, so the imputation models' matrices are built here.
"""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pymdam.common.arrays import Floats
from pymdam.common.events import warn
from pymdam.common.limits import check_limit
from pymdam.errors import FormulaError, MethodWarning, did_you_mean, listing
from pymdam.survey.columns import Column, level_key
from pymdam.survey.formulas.bases import Basis, contrast_named, read_basis
from pymdam.survey.formulas.expansion import expanded_terms
from pymdam.survey.formulas.expressions import Describe, Expression, Fetch, with_aliases

_AS_CATEGORICAL = re.compile(
    r"""(?:C|factor)\(\s*(?P<alias>_v\d+_)\s*
        (?:,\s*(?P<coding>.+))?\)""",
    re.VERBOSE,
)
_TREATMENT = re.compile(r"(?:Treatment|contr\.treatment)(?:\((.*)\))?|(.*)", re.DOTALL)
_POWER = re.compile(r"(_[vf]\d+_)\s*(?:\^|\*\*)\s*(\d+)")
_PIECE = re.compile(r""""(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|[\w.]+\(?|[\s\S]""")


@dataclass(frozen=True)
class Factor:
    """A column or an expression in a term. `reference` is a categorical one's base level.

    In an analysis, a number may be expanded in a `basis`, and levels coded by a `contrast`.
    """

    label: str
    source: Column | Expression
    reference: int = 0
    basis: Basis | None = None
    contrast: str | None = None

    @property
    def columns(self) -> tuple[Column, ...]:
        return (self.source,) if isinstance(self.source, Column) else self.source.columns

    @property
    def levels(self) -> Column | None:
        """The column whose levels the factor takes, or None if it is a number."""
        return self.source if isinstance(self.source, Column) and self.source.categorical else None

    def values(self, fetch: Fetch, rows: int) -> Floats:
        """Codes for a categorical factor, otherwise numbers."""
        if isinstance(self.source, Column):
            return fetch(self.source.name)
        return self.source.values(fetch, rows)


Term = tuple[Factor, ...]
_Part = tuple[Factor, int | None]


@dataclass(frozen=True)
class Formula:
    """The terms of a model. The intercept is the term with no factors."""

    terms: tuple[Term, ...]
    response: Factor | None = None

    @classmethod
    def main_effects(cls, columns: Iterable[Column]) -> Formula:
        """An intercept and each column."""
        return cls(((), *((Factor(str(column.name), column),) for column in columns)))

    @classmethod
    def parse(
        cls,
        text: str,
        describe: Describe,
        *,
        response: bool = False,
        as_categorical: Describe | None = None,
    ) -> Formula:
        """Read a right-hand side, or with `response` a whole ``y ~ x`` formula.

        Only a whole formula may have a basis. `as_categorical` serves ``C(x)`` for a numeric x;
        without it, that is an error.
        """
        import formulaic

        if not isinstance(text, str):
            raise FormulaError(f"a formula must be text such as 'age + sex', not {text!r}.")
        source, names = with_aliases(text)
        source, calls = _without_calls(source)
        left, _, right = source.partition("~") if "~" in source else ("", "", source)
        if bool(left.strip()) != response:
            wanted = (
                "an outcome, as in 'y ~ x'" if response else "only a right-hand side, as 'x + z'"
            )
            raise FormulaError(f"the formula {text!r} should have {wanted}.")
        quoted = f"the formula {text[:60]!r}"
        check_limit(
            "terms", expanded_terms(right), f"{quoted}, multiplied out,", "Lower its powers."
        )
        try:
            parsed: Any = formulaic.Formula(right.strip() or "1")
            terms = [[factor.expr for factor in term.factors] for term in parsed]
        except Exception:  # formulaic lets Python's own parsing errors through
            raise FormulaError(
                f"cannot read the formula {text!r}. Join terms with + : or *, put arithmetic "
                "inside I(...), and put unusual column names in `backticks`."
            ) from None
        reader = _FactorReader(text, names, describe, as_categorical or describe)

        def read(expr: str) -> Factor:
            return reader.read(re.sub(r"_f\d+_", lambda alias: calls[alias[0]], expr))

        factors = {expr: read(expr) for term in terms for expr in term if expr != "1"}
        for alias, power in _POWER.findall(right):
            name = factors[alias].label
            warn(
                f"In a formula, {name}^{power} crosses {name} with itself and adds nothing. For "
                f"its power, write I({name}^{power}).",
                MethodWarning,
            )
        expanded = [*([read(left.strip())] if response else factors.values())]
        if wrong := [factor.label for factor in expanded if factor.basis]:
            raise FormulaError(
                f"in {text!r}, {wrong[0]} can only be a predictor of an analysis. Write powers as "
                "I(x^2), or name the analysis in Items(analyses=...)."
            )
        formula = cls(
            tuple(tuple(factors[expr] for expr in term if expr != "1") for term in terms),
            read(left.strip()) if response else None,
        )
        check_limit("coefficients", formula.width, quoted, "Merge levels, or drop interactions.")
        return formula

    @property
    def columns(self) -> tuple[Column, ...]:
        """The columns that the right-hand side reads."""
        found = (column for term in self.terms for factor in term for column in factor.columns)
        return tuple({column.name: column for column in found}.values())

    @property
    def names(self) -> tuple[Hashable, ...]:
        return tuple(column.name for column in self.columns)

    @property
    def width(self) -> int:
        """At most how many columns the matrix has, if no factor has a basis."""
        sizes = ((len(f.levels.levels) if f.levels else 1 for f in term) for term in self.terms)
        return sum(map(math.prod, sizes))

    @property
    def term_labels(self) -> tuple[str, ...]:
        return tuple(":".join(f.label for f in term) or "Intercept" for term in self.terms)

    @property
    def assignment(self) -> tuple[int, ...]:
        """For each column of the matrix, the position of its term."""
        return tuple(term for term, _ in self.layout)

    def coefficient_names(self, labelled: bool = False) -> list[str]:
        """A name for each column of the matrix, such as ``educ[T.2]:age``."""
        return [
            ":".join(part_name(part, self._is_contrast(term, part[0]), labelled) for part in parts)
            or "Intercept"
            for term, parts in self.layout
        ]

    def matrix(self, fetch: Fetch, rows: int) -> Floats:
        """The model matrix. A row has NaN where a value that it needs is empty."""
        factors = dict.fromkeys(factor for term in self.terms for factor in term)
        values = {factor: factor.values(fetch, rows) for factor in factors}
        matrix = np.ones((rows, len(self.layout)), order="F")
        for column, (_, parts) in zip(matrix.T, self.layout, strict=True):
            for factor, code in parts:
                cells = values[factor]
                column *= (
                    cells if code is None else np.where(np.isnan(cells), np.nan, cells == code)
                )
        return matrix

    @cached_property
    def layout(self) -> list[tuple[int, tuple[_Part, ...]]]:
        """For each column of the matrix, its term and the factors and levels that it multiplies."""
        layout = []
        for position, term in enumerate(self.terms):
            choices = [self._parts(position, factor) for factor in reversed(term)]
            layout += [(position, parts[::-1]) for parts in itertools.product(*choices)]
        return layout

    def _parts(self, term: int, factor: Factor) -> list[_Part]:
        if factor.levels is None:
            return [(factor, None)]
        dropped = factor.reference if self._is_contrast(term, factor) else None
        return [(factor, code) for code in range(len(factor.levels.levels)) if code != dropped]

    def _is_contrast(self, term: int, factor: Factor) -> bool:
        """R's rule: a factor loses its base level when the rest of its term is spanned."""
        rest = set(self.terms[term]) - {factor}
        for earlier in self.terms[:term]:
            if rest <= set(earlier) and all(other.levels for other in set(earlier) - rest):
                return True
        return False


def _without_calls(source: str) -> tuple[str, dict[str, str]]:
    """`source` with an alias for each ``f(...)`` and ``{...}``, and their texts by alias.

    formulaic rewrites them by Python's precedence, in which ``(x + 1)^2`` needs no brackets.
    """
    aliases: dict[str, str] = {}
    calls: dict[str, str] = {}
    outside, inside, depth = "", [], 0
    for piece in _PIECE.findall(source):
        opens = piece[-1] in "({"
        if not depth and not (opens and piece != "("):
            outside += piece
            continue
        inside.append(piece)
        depth += opens - (piece in ")}")
        if not depth:
            alias = aliases.setdefault("".join(map(str.strip, inside)), f"_f{len(aliases)}_")
            calls.setdefault(alias, "".join(inside[1:-1] if inside[0] == "{" else inside))
            outside, inside = f"{outside} {alias} ", []
    return outside + "".join(inside), calls


def part_name(part: _Part, contrast: bool, labelled: bool) -> str:
    """One factor's part of a coefficient's name."""
    factor, code = part
    column = factor.levels
    if code is None or column is None:
        return factor.label
    plain = factor.label == str(column.name) and not (labelled and column.labels)
    if contrast and plain and column.levels == (0, 1) and column.levels[1] is not True:
        return factor.label
    return f"{factor.label}[{'T.' if contrast else ''}{column.level_name(code, labelled)}]"


@dataclass(frozen=True)
class _FactorReader:
    text: str
    names: dict[str, str]
    describe: Describe
    as_categorical: Describe

    def read(self, expr: str) -> Factor:
        label = self.restored(expr, "{}")
        if expr in self.names:
            return Factor(label, self.describe(self.names[expr]))
        if match := _AS_CATEGORICAL.fullmatch(expr):
            column = self.as_categorical(self.names[match["alias"]])
            if not column.categorical:
                raise FormulaError(
                    f"in {self.text!r}, {column.name!r} is numeric. "
                    "To use its levels, list it in categorical=."
                )
            return self.coded(column, match["coding"] or "")
        if found := read_basis(expr, self.names, self.text):
            return Factor(
                label, Expression(self.restored(found[0], "`{}`"), self.describe), 0, found[1]
            )
        return Factor(label, Expression(self.restored(expr, "`{}`"), self.describe))

    def restored(self, expr: str, form: str) -> str:
        return re.sub(r"_v\d+_", lambda m: form.format(self.names.get(m[0], m[0])), expr)

    def coded(self, column: Column, coding: str) -> Factor:
        """``C(x, coding)``, where the coding is a contrast or names the base level."""
        label, coding = f"C({column.name})", _unnamed(self.restored(coding, "{}"))
        if coding.strip("'\"") not in column.levels and (contrast := contrast_named(coding)):
            return Factor(label, column, contrast=contrast)
        match: Any = _TREATMENT.fullmatch(coding)
        if not (text := _unnamed(match[1] or match[2] or "")):
            return Factor(label, column)
        level = text.strip("'\"") if text[0] in "'\"" else level_key(text)
        if (code := column.code(level)) is None:
            raise FormulaError(
                f"in {self.text!r}, {column.name!r} has no level {text.strip(chr(39))!r} to use as "
                f"its base. It has {listing(column.levels)}." + did_you_mean(level, column.levels)
            )
        return Factor(label, column, code)


def _unnamed(argument: str) -> str:
    return re.sub(r"^\s*\w+\s*=\s*", "", argument).strip()
