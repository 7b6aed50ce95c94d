"""One term of a model, as columns of numbers on a common scale."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Hashable, Iterable, Mapping
from functools import cached_property, reduce

import numpy as np

from pymdam.common.arrays import Codes, Floats
from pymdam.errors import FormulaError, counted
from pymdam.models.features.curves import Curve, Curves, curves_of
from pymdam.models.features.levels import common_levels
from pymdam.survey.columns import Column
from pymdam.survey.formulas.expressions import Fetch
from pymdam.survey.formulas.model_matrix import Factor, Formula, Term


class Remembered:
    """Reads `rows` of each column, and works out each curve in them, only once."""

    def __init__(self, values: Mapping[Hashable, Floats], rows: Codes) -> None:
        self._values, self._rows = values, rows
        self._columns: dict[Hashable, Floats] = {}
        self._factors: dict[Hashable, Floats] = {}

    def __call__(self, name: Hashable) -> Floats:
        if name not in self._columns:
            self._columns[name] = self._values[name].take(self._rows)
        return self._columns[name]

    def factor(self, factor: Factor, rows: int) -> Floats:
        if (key := _key(factor)) not in self._factors:
            self._factors[key] = factor.values(self, rows)
        return self._factors[key]


class Predictor:
    """A column, a transformation, or a product of these.

    A categorical factor gives an indicator for each level but its commonest. A term with a
    number in it is centred and scaled. If it is `optional`, it reads a column that can be not
    applicable: it is 0 there, and one last indicator says so.
    """

    def __init__(
        self,
        factors: Term,
        known: Mapping[Hashable, Floats],
        optional: Collection[Hashable],
        ruled: Collection[Hashable],
    ) -> None:
        self.factors = factors
        self.label = ":".join(factor.label for factor in factors)
        self.names = tuple(dict.fromkeys(c.name for factor in factors for c in factor.columns))
        self.optional = any(name in optional for name in self.names)
        self.indicators = all(factor.levels for factor in factors)
        self.main = len(factors) == 1 and _is_column(factors[0])
        self.contrasts = [_contrasts(factor, known) for factor in factors]
        self.width = math.prod(len(c) for c in self.contrasts if c is not None) + self.optional
        self._known = known
        self._always_filled = self.main and self.names[0] not in ruled and not self.optional

    def raw(self, fetch: Fetch, rows: int) -> Floats:
        """Columns by rows, unscaled, with NaN where an input is empty."""
        return _crossed(
            values[None] if contrasts is None else (values == contrasts) + 0 * values
            for values, contrasts in self._parts(fetch, rows)
        )

    def _parts(self, fetch: Fetch, rows: int) -> list[tuple[Floats, Floats | None]]:
        """Each factor's values, with its contrasts."""
        each = zip(self.factors, self.contrasts, strict=True)
        if isinstance(fetch, Remembered):
            return [(fetch.factor(factor, rows), contrasts) for factor, contrasts in each]
        return [(factor.values(fetch, rows), contrasts) for factor, contrasts in each]

    def encode(self, fetch: Fetch, rows: int) -> Floats:
        """`width` columns by rows, scaled and finite."""
        if self.indicators:
            return self._as_indicators(fetch, rows)
        centre, scale = self.scaling
        if self._always_filled:
            return (fetch(self.names[0]) - centre) / scale
        with np.errstate(invalid="ignore"):
            scaled = self.raw(fetch, rows) - centre
            scaled /= scale
        empty = ~np.isfinite(scaled)
        scaled[empty] = 0.0
        return np.vstack([scaled, empty.any(axis=0)]) if self.optional else scaled

    def _as_indicators(self, fetch: Fetch, rows: int) -> Floats:
        if self._always_filled:
            return fetch(self.names[0]) == self.contrasts[0]
        parts = self._parts(fetch, rows)
        ticks = _crossed(values == contrasts for values, contrasts in parts)
        if not self.optional:
            return ticks
        empty = np.isnan(sum(values for values, _ in parts)) & bool(len(ticks))
        return np.concatenate([ticks, empty[None]])

    @cached_property
    def scaling(self) -> tuple[Floats, Floats]:
        """The centre and the scale of the raw columns."""
        raw = self.raw(self._known.__getitem__, len(self._known[self.names[0]]))
        raw = raw.compress(np.isfinite(raw).all(axis=0), axis=1)
        if not raw.size:
            return np.zeros((1, 1)), np.ones((1, 1))
        centre, spread = raw.mean(axis=1, keepdims=True), raw.std(axis=1, keepdims=True)
        return centre, np.where(spread > 1e-15 * np.abs(centre), spread, np.inf)


class Predictors:
    """Makes each distinct term once, so that all models share it.

    `known` has the observed values, which fix the terms' levels, curves and scales. An `optional`
    column can be not applicable, and a `ruled` one may be empty while a chain works on it.
    """

    def __init__(
        self,
        known: Mapping[Hashable, Floats],
        optional: Collection[Hashable],
        ruled: Collection[Hashable],
    ) -> None:
        self._known, self._optional, self._ruled = known, optional, ruled
        self._made: dict[frozenset[Hashable], Predictor] = {}
        self._plain: dict[Hashable, Predictor] = {}  # for speed: a wide file asks for each often
        self._curves: dict[Hashable, Curves] = {}

    def of(self, *columns: Column) -> Predictor:
        """A main effect, or the interaction of several columns."""
        key = columns[0].name if len(columns) == 1 else columns
        if (term := self._plain.get(key)) is None:
            term = self._plain[key] = self.product(tuple(Factor(str(c.name), c) for c in columns))
        return term

    def in_formula(self, formula: Formula) -> list[Predictor]:
        """Terms that span what the formula does: ``a:x`` brings ``x`` for a categorical a."""
        terms = []
        for term in formula.terms:
            choices = [((), (f,)) if f.levels else ((f,),) for f in term if f.columns]
            terms += [sum(parts, ()) for parts in itertools.product(*choices)]
            self._check_finite(term)
        return list(dict.fromkeys(self.product(term) for term in terms if term))

    def curves(self, column: Column) -> Curves:
        """The curves of a numeric column."""
        if column.name not in self._curves:
            self._curves[column.name] = curves_of(column, self._known[column.name])
        return self._curves[column.name]

    def product(self, term: Term) -> Predictor:
        """The term with these factors."""
        key = frozenset(map(_key, term))
        if key not in self._made:
            self._made[key] = Predictor(term, self._known, self._optional, self._ruled)
        return self._made[key]

    def _check_finite(self, factors: Iterable[Factor]) -> None:
        for factor in factors:
            if inputs := [self._known[column.name] for column in factor.columns]:
                results = factor.values(self._known.__getitem__, len(inputs[0]))
                if count := int(np.sum(~np.isfinite(results) & ~np.isnan(inputs).any(axis=0))):
                    raise FormulaError(
                        f"the predictor {factor.label!r} is infinite or undefined in "
                        f"{counted(count, 'row')}. Use another transformation, such as log1p."
                    )


def _crossed(parts: Iterable[Floats]) -> Floats:
    """Every product of one column from each part."""
    return reduce(lambda a, b: (a[:, None] * b).reshape(len(a) * len(b), a.shape[1]), parts)


def _is_column(factor: Factor) -> bool:
    return isinstance(factor.source, Column) and not isinstance(factor, Curve)


def _key(factor: Factor) -> Hashable:
    if not isinstance(factor.source, Column):
        return factor.source.text
    return factor.source.name, factor.degree if isinstance(factor, Curve) else None


def _contrasts(factor: Factor, known: Mapping[Hashable, Floats]) -> Floats | None:
    """The codes that get an indicator, commonest first, as a column; None for a number."""
    if factor.levels is None:
        return None
    return common_levels(known[factor.levels.name])[1:, None].astype(float)
