"""An analysis's model matrix, built by formulaic.

formulaic sees only aliases, level numbers and calls that were checked, never a user's text.
"""

from __future__ import annotations

import copy
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pymdam.common.arrays import Floats
from pymdam.errors import FormulaError
from pymdam.survey.formulas.model_matrix import Factor, Formula, part_name

_ALIAS, _SUFFIX = re.compile(r"f(\d+)_"), re.compile(r"\[([^\[\]]*)\]$")
FactorValues = Mapping[Factor, Floats]


def factors_of(formula: Formula) -> list[Factor]:
    return list(dict.fromkeys(factor for term in formula.terms for factor in term))


class Coding:
    """A formula's columns in a domain that has these `levels` of each categorical factor.

    Knots, centres and scales come from `values`, or from an `earlier` coding, and then stay
    fixed. `terms` has the position in the formula of each column's term.
    """

    def __init__(
        self,
        formula: Formula,
        levels: Mapping[Factor, Sequence[int]],
        values: FactorValues,
        rows: int,
        earlier: Coding | None = None,
    ) -> None:
        import formulaic

        self.levels, self.factors = levels, factors_of(formula)
        written = [":".join(map(self._written, term)) or "1" for term in formula.terms]
        state = {} if earlier is None else copy.deepcopy(earlier.spec.transform_state)
        source = formulaic.Formula(" + ".join(["0", *written]))
        spec = formulaic.ModelSpec(
            source, output="numpy", na_action="ignore", transform_state=state
        )
        try:
            self.spec: Any = spec.get_model_matrix(self._frame(values, rows), context={}).model_spec
        except formulaic.errors.FormulaicError as error:
            reason = _ALIAS.sub(lambda alias: "x", str(error.__cause__ or error))
            bases = ", ".join(factor.label for factor in self.factors if factor.basis)
            raise FormulaError(f"{bases or 'the formula'} cannot be built: {reason}") from None
        columns = self.spec.column_names
        self.names, self.labelled = (
            [self._name(c, labels) for c in columns] for labels in (False, True)
        )
        self.terms = [k for k, own in enumerate(self.spec.term_indices.values()) for _ in own]

    def matrix(self, values: FactorValues, rows: int) -> Floats:
        """The matrix for complete rows. One with a level that the domain lacks is NaN."""
        known = np.ones(rows, dtype=bool)
        for factor, levels in self.levels.items():
            known &= np.isin(values[factor], levels)
        matrix = np.full((rows, len(self.names)), np.nan)
        if known.any():
            frame = self._frame({f: values[f][known] for f in self.factors}, int(known.sum()))
            matrix[known] = self.spec.get_model_matrix(frame, context={})
        return matrix

    def state(self, factor: Factor) -> Mapping[str, Any]:
        """The knots and ends that formulaic chose for a basis."""
        alias = f"f{self.factors.index(factor)}_"
        return next((own for key, own in self.spec.transform_state.items() if alias in key), {})

    def base(self, factor: Factor) -> int:
        """A factor's base level: the one asked for, or the first that the domain has."""
        levels = self.levels[factor]
        return factor.reference if factor.reference in levels else levels[0]

    def _written(self, factor: Factor) -> str:
        alias = f"f{self.factors.index(factor)}_"
        if factor.levels is None:
            return alias if factor.basis is None else factor.basis.call(alias)
        if factor.contrast is not None:
            return f"C({alias}, contr.{factor.contrast})"
        return f"C({alias}, contr.treatment(base={self.base(factor)}))"

    def _frame(self, values: FactorValues, rows: int) -> pd.DataFrame:
        columns: dict[str, Any] = {"rows": np.zeros(rows)}
        for number, factor in enumerate(self.factors):
            columns[f"f{number}_"] = own = values[factor]
            if factor.levels is not None:
                levels = list(self.levels[factor])
                codes = pd.Index(levels).get_indexer(pd.Index(own.astype(np.intp)))
                columns[f"f{number}_"] = pd.Categorical.from_codes(codes, pd.Index(levels))
        return pd.DataFrame(columns)

    def _name(self, column: str, labelled: bool) -> str:
        parts = []
        for part in column.split(":"):
            alias, suffix = _ALIAS.search(part), _SUFFIX.search(part)
            if alias is None:
                return column
            factor = self.factors[int(alias[1])]
            kind, _, code = suffix[1].rpartition(".") if suffix else ("", "", "")
            if factor.levels is None or not code.isdigit():
                parts.append(factor.label + (suffix[0] if suffix else ""))
            elif kind in ("", "T"):
                parts.append(part_name((factor, int(code)), kind == "T", labelled))
            else:
                parts.append(
                    f"{factor.label}[{kind}.{factor.levels.level_name(int(code), labelled)}]"
                )
        return ":".join(parts)
