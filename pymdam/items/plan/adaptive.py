"""The curves and interactions that the data call for, by forward selection.

Leaving a term out biases an estimate by about the term's z statistic times the share of cells
that are imputed, in standard errors. So a variable with few missing items needs strong evidence
for a term, and one with many needs no more than Akaike's criterion asks.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Collection, Hashable, Sequence
from functools import cache

import numpy as np

from pymdam.common.arrays import Codes, Floats
from pymdam.items.plan.workspace import Values
from pymdam.models.features.curves import Curve
from pymdam.models.features.levels import FEW_LEVELS, common_levels
from pymdam.models.features.selection import ForwardSearch
from pymdam.models.features.terms import Predictor, Predictors, Remembered
from pymdam.models.multinomial import fit_multinomial, multinomial_probabilities
from pymdam.models.normal_scores import NormalScores
from pymdam.survey.columns import Column
from pymdam.survey.formulas.model_matrix import Factor

HARMLESS_BIAS = 0.15
"""In standard errors. This bias lowers the coverage of a 95% interval to 94.7%."""
AKAIKE_Z = 2**0.5
"""The z statistic at which a parameter starts to help prediction."""

# For each added column: the middle of the 10 to 20 rows that Harrell (2015, section 4.4) advises.
_ROWS_PER_COLUMN = 15
# Rows outside the commonest level, for each added column (Vittinghoff and McCulloch 2007). Without
# it, the squared error of a rare outcome's probabilities in 400 rows was a tenth larger.
_EVENTS_PER_COLUMN = 5
# With up to this many candidates the penalty is Akaike's. It then grows with their log, as the
# largest of their chi-squares does by chance.
_FEW_CANDIDATES = 12

# The rest are for speed. There is no search if a term would have to explain more than this share.
_MOST_EXPLAINED = 0.25
_MOST_ROWS = 50_000
_MOST_COLUMNS = 40
# How many of the strongest predictors are multiplied by each other, and by each other's curves.
_MOST_CROSSED = 7
_MOST_CROSSED_WITH_CURVES = 4
# The columns of one candidate.
_WIDEST = 16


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

    `imputed` is the share of the column's cells that are missing items.

    1. Every skewed predictor gets its log.
    2. The candidates are the curves and products of the strongest predictors and the `favoured`
       ones, each with its terms of lower order.
    3. Each gets a score test against the model so far: a chi-square on d degrees of freedom.
    4. The best is added if χ² - d > (`HARMLESS_BIAS` / imputed)², so that leaving it out would
       matter, and χ² > 2 d + 2 log(candidates / `_FEW_CANDIDATES`), so that it predicts.
    5. Steps 3 and 4 are repeated while there is room.
    """
    least = (HARMLESS_BIAS / imputed) ** 2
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
    search = ForwardSearch(x, blocks, outcomes, precisions * weights[rows])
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
    common = common_levels(y)
    if len(common) == 2:
        event = y == common[1]
        slopes = fit_multinomial(x.T, event.astype(np.intp), 2, prior=4.0).coefficients
        fitted = multinomial_probabilities(x.T, slopes)[:, 1].clip(0.01, 0.99)
        spread = fitted * (1 - fitted)
        return (x.T @ slopes).T + (event - fitted) / spread, spread
    if column.kind == "ordinal":
        return NormalScores.of(y)(y)[None], ones
    return (y == common[1:FEW_LEVELS, None]) * 1.0, ones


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
