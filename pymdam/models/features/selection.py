"""Which of many candidate columns earn a place in a regression."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import Generic, TypeVar

import numpy as np

from pymdam.common.arrays import Codes, Floats
from pymdam.models.linalg import ridge_inverse

T = TypeVar("T")

# A sandwich variance rests on few rows where a column is nearly all 0, and can then be far too
# small. It counts as this share of the ordinary variance, at least.
_LEAST_INFLATION = 0.5
# Chance alone gives one product in 2,000 this z statistic.
_PRODUCT_Z = 3.5


def within_room(candidates: Iterable[tuple[T, int]], room: int) -> list[T]:
    """Each candidate in turn, if its width still fits in `room` columns."""
    taken = []
    for candidate, width in candidates:
        if width <= room:
            taken.append(candidate)
            room -= width
    return taken


def clear_products(
    blocks: Sequence[Floats], x: Floats, pilot: Codes, z: Floats, room: int
) -> list[Floats]:
    """The products of columns from two `blocks` that add clearly to the regression of `z` on `x`.

    It screens thousands of products against hundreds of outcomes, in the `pilot` rows.

    1. The products and the outcomes are replaced by their residuals from `x`.
    2. Each pair gets a z statistic, with the mean of its ordinary and its sandwich variance.
    3. A product needs a z above `_PRODUCT_Z`, and above the √(2 log T) that the largest of T
       tests reaches by chance. The best `room` are returned, standardised, for all rows.
    """
    crossed = itertools.combinations(blocks, 2)
    pairs = [pair for one, other in crossed for pair in itertools.product(one, other)]
    if not pairs or not len(z):
        return []
    projection = (ridge_inverse(x, np.ones(len(pilot))) @ x).astype(np.float32)
    products = np.array([first[pilot] * second[pilot] for first, second in pairs])
    products -= products.mean(axis=1, keepdims=True)
    products -= products @ x.T @ projection
    residuals = z - z @ x.T @ projection
    errors = np.sqrt(products**2 @ (residuals**2 + residuals.var(axis=1, keepdims=True)).T / 2)
    evidence = (np.abs(products @ residuals.T) / (errors + 1e-3 * len(pilot) ** 0.5)).max(axis=1)
    least = max(_PRODUCT_Z, np.sqrt(2 * np.log(len(pairs) * len(z))))
    chosen = [k for k in np.argsort(-evidence)[: max(room, 0)] if evidence[k] > least]
    found = [pairs[k][0] * pairs[k][1] for k in chosen]
    return [((one - one[pilot].mean()) / one[pilot].std())[None] for one in found]


class ForwardSearch(Generic[T]):
    """The candidates' and outcomes' cross-products, swept of all terms in the model.

    `x` is the model so far, `blocks` the columns of each candidate term, and `outcomes` one or a
    few rows. Adding a term is one step of the sweep operator (Goodnight 1979), and no new fit.
    """

    def __init__(
        self, x: Floats, blocks: Mapping[T, Floats], outcomes: Floats, weights: Floats
    ) -> None:
        roots = np.sqrt(weights / weights.mean()).astype(np.float32)
        x, both = x * roots, np.vstack([*blocks.values(), outcomes], dtype=np.float32)
        both *= roots
        # The ridge is well above the rounding error of these single-precision sums.
        squares = (x @ x.T).astype(float) + 1e-5 * len(roots) * np.eye(len(x))
        both -= np.linalg.solve(squares, x @ both.T).T.astype(np.float32) @ x
        self._products, self._outcomes = (both @ both.T).astype(float), slice(-len(outcomes), None)
        ends = np.cumsum([len(block) for block in blocks.values()]).tolist()
        self._places = {
            t: range(end - len(blocks[t]), end) for t, end in zip(blocks, ends, strict=True)
        }
        self._df = len(roots) - len(x)
        # Each column's sandwich variance over its ordinary one.
        squares, residuals = both[: ends[-1]] ** 2, both[self._outcomes] ** 2
        residuals /= residuals.mean(axis=1, keepdims=True) + 1e-30
        ratios = squares @ residuals.mean(axis=0) / (squares.sum(axis=1) + 1e-30)
        self._inflation = np.maximum(ratios, _LEAST_INFLATION)

    def gain(self, terms: list[T], least: float) -> float:
        """The terms' chi-square less twice its df; or 0 unless it exceeds its df by `least`.

        The chi-square is the explained sum of squares over the residual variance, divided by the
        columns' mean ratio of sandwich to ordinary variance, as in Rao and Scott (1981).
        """
        places = [j for term in terms for j in self._places[term]]
        rows = self._products[places]
        cross = rows[:, self._outcomes]
        variances = self._products.diagonal()[self._outcomes] / self._df + 1e-9
        explained = (cross * _solved(rows[:, places], cross) / variances).sum()
        statistic = float(explained * len(places) / self._inflation[places].sum())
        return statistic - 2 * cross.size if statistic - cross.size > least else 0.0

    def add(self, terms: list[T]) -> None:
        places = [j for term in terms for j in self._places[term]]
        rows = self._products[places]
        self._products = self._products - rows.T @ _solved(rows[:, places], rows)


def _solved(products: Floats, right: Floats) -> Floats:
    """A ridge of one row keeps a column that the model all but spans from counting."""
    if len(products) == 1:
        return right / (products + 1)
    return np.linalg.solve(products + np.eye(len(products)), right)
