"""The curves and interactions that the data call for, by forward selection.

Leaving a term out biases an estimate by about the term's z statistic times the share of cells
that are imputed, in standard errors. So a variable with few gaps needs strong evidence for a term,
and one with many needs no more than Akaike's criterion asks.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from functools import cache

import numpy as np

from pymdam.common.arrays import Codes, Floats
from pymdam.items.plan.curves import Curve
from pymdam.items.plan.terms import Predictor, Predictors, Remembered
from pymdam.items.plan.workspace import Values
from pymdam.models.multinomial import fit_multinomial, multinomial_probabilities
from pymdam.models.normal_scores import NormalScores
from pymdam.survey.columns import Column
from pymdam.survey.formulas.model_matrix import Factor

_HARMLESS_BIAS = 0.15
# No term is expected to explain more of a variable than this.
_MOST_EXPLAINED = 0.25
_MOST_ROWS = 50_000
_ROWS_PER_COLUMN, _EVENTS_PER_COLUMN, _MOST_COLUMNS = 15, 5, 40
_MOST_CROSSED, _MOST_CROSSED_WITH_CURVES, _WIDEST = 7, 4, 16
_MOST_LEVELS = 4
_LEAST_INFLATION = 0.5
# With up to this many candidates the penalty is Akaike's. It then grows with their log.
_FEW_CANDIDATES = 12


def adaptive_terms(
    column: Column,
    rows: Codes,
    y: Floats,
    imputed: float,
    terms: Sequence[Predictor],
    favoured: Collection[Hashable],
    maker: Predictors,
    known: Values,
    weights: Floats,
) -> list[Predictor]:
    """The terms to add to `terms`, in the model for `y` in these `rows`.

    `imputed` is the share of the column's cells that are gaps. Products are sought among the
    strongest predictors, and the `favoured` ones.
    """
    least = (_HARMLESS_BIAS / imputed) ** 2
    room = min(len(rows) // _ROWS_PER_COLUMN, _MOST_COLUMNS)
    if column.categorical:
        room = min(room, (len(y) - np.bincount(y.astype(np.intp)).max()) // _EVENTS_PER_COLUMN)
    if least > _MOST_EXPLAINED * len(rows) or room < 1:
        return []
    step = math.ceil(len(rows) / _MOST_ROWS)
    rows, y, fetch = rows[::step], y[::step], Remembered(known, rows[::step])

    @cache
    def encoded(term: Predictor) -> Floats:
        columns = term.encode(fetch, len(rows)).astype(np.float32)
        if not term.indicators:
            columns[np.isnan(columns)] = 0
        return columns

    mains = [term for term in terms if term.main]
    numbers = (c for term in mains for c in term.factors[0].columns if not c.categorical)
    logs = (maker.product((log,)) for c in numbers if (log := maker.curves(c).log))
    # One log may show nothing until another is in, as when a ratio matters, so all go in.
    chosen = [term for term in logs if term not in terms][: room // 2]
    x = np.vstack([np.ones((1, len(rows)), np.float32), *map(encoded, (*terms, *chosen))])
    outcomes, precisions = _working_outcomes(column, y, x)
    candidates = _candidates(_by_strength(mains, outcomes, encoded, maker, favoured), maker)
    families = [
        [term for term in _with_parents(one, maker) if term not in (*terms, *chosen)]
        for one in candidates
        if 0 < one.width <= _WIDEST
    ]
    blocks = {term: encoded(term) for family in families for term in family}
    if not blocks or len(rows) < len(x) + 2 * _ROWS_PER_COLUMN:
        return chosen
    search = _Search(x, blocks, outcomes, precisions * weights[rows])
    penalty = 2 * math.log(max(len(families) / _FEW_CANDIDATES, 1))
    while True:
        left = room - sum(term.width for term in chosen)
        families = [[term for term in family if term not in chosen] for family in families]
        families = [one for one in families if 0 < sum(term.width for term in one) <= left]
        gains = [search.gain(family, least / step) for family in families]
        if max(gains, default=0) <= penalty:
            return chosen
        search.add(best := families[int(np.argmax(gains))])
        chosen += best


def _working_outcomes(column: Column, y: Floats, x: Floats) -> tuple[Floats, Floats]:
    """What to regress, by rows, and each row's precision. Two levels get the logit's score test."""
    ones = np.ones(len(y))
    if not column.categorical:
        return (y[None] - y.mean()) / (y.std() or 1.0), ones
    codes = y.astype(np.intp)
    common = np.argsort(-np.bincount(codes))[: len(np.unique(codes))]
    if len(common) == 2:
        event = codes == common[1]
        slopes = fit_multinomial(x.T, event.astype(np.intp), 2, prior=4.0).coefficients
        fitted = multinomial_probabilities(x.T, slopes)[:, 1].clip(0.01, 0.99)
        spread = fitted * (1 - fitted)
        return (x.T @ slopes).T + (event - fitted) / spread, spread
    if column.kind == "ordinal":
        return NormalScores.of(y)(y)[None], ones
    return (codes == common[1 : _MOST_LEVELS + 1, None]) * 1.0, ones


def _by_strength(
    mains: list[Predictor],
    outcomes: Floats,
    encoded: Callable[[Predictor], Floats],
    maker: Predictors,
    favoured: Collection[Hashable],
) -> list[Factor]:
    """The predictors, by the largest correlation of any of their columns or of their square."""
    centred = outcomes - outcomes.mean(axis=1, keepdims=True)
    centred /= centred.std(axis=1, keepdims=True) + 1e-12
    centred, rows = centred.astype(np.float32), centred.shape[1]

    def strength(term: Predictor) -> float:
        columns, [column] = encoded(term), term.factors[0].columns
        if not column.categorical and (powers := maker.curves(column).powers):
            columns = np.vstack([columns, encoded(maker.product(powers[:1]))])
        means = columns.sum(axis=1) / rows
        spread = np.sqrt(np.abs(np.einsum("ij,ij->i", columns, columns) / rows - means**2))
        correlations = np.abs(centred @ columns.T) / (spread + 1e-3) / rows
        return float(correlations.max()) + 0.1 * (column.name in favoured)

    return [term.factors[0] for term in sorted(mains, key=strength, reverse=True)]


def _candidates(ranked: list[Factor], maker: Predictors) -> list[Predictor]:
    found: list[tuple[Factor, ...]] = []
    lines: list[Factor] = []
    bends: list[Factor] = []
    for rank, factor in enumerate(ranked[: 2 * _MOST_CROSSED]):
        line, [column] = factor, factor.columns
        if not column.categorical:
            curves = maker.curves(column)
            found += [(curve,) for curve in (curves.heap, *curves.powers) if curve]
            line = curves.log or factor
            bends += curves.powers[:2] if rank < _MOST_CROSSED_WITH_CURVES else ()
        lines.append(line)
    found += itertools.combinations(lines[:_MOST_CROSSED], 2)
    crossed = itertools.product(bends, lines[:_MOST_CROSSED_WITH_CURVES])
    found += [pair for pair in crossed if pair[0].source != pair[1].source]
    return [maker.product(factors) for factors in found]


def _with_parents(term: Predictor, maker: Predictors) -> list[Predictor]:
    """A term, after those of lower order that keep the model free of the columns' coding."""
    choices = []
    for factor in term.factors:
        own, [column] = [factor], factor.columns
        if isinstance(factor, Curve) and factor.degree > 1:
            curves = maker.curves(column)
            own = [curves.log or maker.of(column).factors[0], *curves.powers[: factor.degree - 1]]
        choices.append([(), *((one,) for one in own)])
    every = (sum(parts, ()) for parts in itertools.product(*choices))
    return [maker.product(factors) for factors in every if factors]


class _Search:
    """The candidates' and outcomes' cross-products, swept of all terms in the model."""

    def __init__(
        self, x: Floats, blocks: Mapping[Predictor, Floats], outcomes: Floats, weights: Floats
    ) -> None:
        roots = np.sqrt(weights / weights.mean()).astype(np.float32)
        x, both = x * roots, np.vstack([*blocks.values(), outcomes], dtype=np.float32)
        both *= roots
        # The ridge is well above the rounding error of these single-precision sums.
        squares = (x @ x.T).astype(float) + 1e-5 * len(roots) * np.eye(len(x))
        both -= np.linalg.solve(squares, x @ both.T).T.astype(np.float32) @ x
        self._products, self._outcomes = (both @ both.T).astype(float), slice(-len(outcomes), None)
        ends = np.cumsum([term.width for term in blocks]).tolist()
        self._places = {t: range(end - t.width, end) for t, end in zip(blocks, ends, strict=True)}
        self._df = len(roots) - len(x)
        # Each column's sandwich variance over its ordinary one.
        squares, residuals = both[: ends[-1]] ** 2, both[self._outcomes] ** 2
        residuals /= residuals.mean(axis=1, keepdims=True) + 1e-30
        ratios = squares @ residuals.mean(axis=0) / (squares.sum(axis=1) + 1e-30)
        self._inflation = np.maximum(ratios, _LEAST_INFLATION)

    def gain(self, terms: list[Predictor], least: float) -> float:
        """The terms' chi-square less twice its df; or 0 unless it exceeds its df by `least`."""
        places = [j for term in terms for j in self._places[term]]
        rows = self._products[places]
        cross = rows[:, self._outcomes]
        variances = self._products.diagonal()[self._outcomes] / self._df + 1e-9
        explained = (cross * _solved(rows[:, places], cross) / variances).sum()
        statistic = float(explained * len(places) / self._inflation[places].sum())
        return statistic - 2 * cross.size if statistic - cross.size > least else 0.0

    def add(self, terms: list[Predictor]) -> None:
        places = [j for term in terms for j in self._places[term]]
        rows = self._products[places]
        self._products = self._products - rows.T @ _solved(rows[:, places], rows)


def _solved(products: Floats, right: Floats) -> Floats:
    """A ridge of one row keeps a column that the model all but spans from counting."""
    if len(products) == 1:
        return right / (products + 1)
    return np.linalg.solve(products + np.eye(len(products)), right)
