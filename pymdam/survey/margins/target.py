"""A margin as arrays, matched to the data's levels."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from pymdam.common.arrays import Codes, Floats, as_codes, totals_by
from pymdam.survey.columns import Column
from pymdam.survey.formulas.expressions import Fetch
from pymdam.survey.margins.bands import without_bands
from pymdam.survey.margins.constraint import Constraint
from pymdam.survey.margins.declared import JOINT


@dataclass(frozen=True)
class Target(Constraint):
    """The population `shares` of K levels in each of G groups.

    `levels` (K by variables) holds each level's codes, in the order the user listed them.
    `sizes` are the groups' population sizes. Unless `sizes_known`, they come from the
    weights, and only the shares are facts. `sd` is on the scale of totals, with NaN where
    none was given. A `partial` margin is on a question that not everyone is asked, and
    describes those who are.
    """

    quantity, scale, number_format = "share", 1.0, ".3f"

    columns: tuple[Column, ...]
    levels: Codes
    by: Column | None
    shares: Floats
    sizes: Floats
    sizes_known: bool = True
    sd: Floats | None = None
    covariance: Floats | None = None
    imputed: bool = True
    partial: bool = False
    per_household: bool = False

    @property
    def variables(self) -> tuple[Hashable, ...]:
        return tuple(column.name for column in self.columns)

    @property
    def name(self) -> str:
        return (
            JOINT.join(map(without_bands, self.variables)) + " per household" * self.per_household
        )

    @property
    def totals(self) -> Floats:
        """Population totals, G by K."""
        return self.shares * self.sizes[:, None]

    @property
    def figures(self) -> Floats:
        return self.shares

    @property
    def unit_variances(self) -> Floats:
        return self.shares * (1 - self.shares)

    def drawn(self, rng: np.random.Generator, floor: float = 0.0) -> Target:
        if self.covariance is None:
            return self
        pairs = zip(self.shares, self.covariance, strict=True)
        drawn = np.array([rng.multivariate_normal(*pair, check_valid="ignore") for pair in pairs])
        drawn = np.maximum(drawn, self.shares * floor) * (self.shares > 0)
        return replace(self, shares=drawn / drawn.sum(axis=1, keepdims=True), covariance=None)

    def level_codes(self, fetch: Fetch) -> Codes:
        """Each row's level k: -1 where a value is empty or the combination is not listed."""
        shape = tuple(len(column.levels) + 1 for column in self.columns)
        lookup = np.full(shape, -1, dtype=np.intp)
        lookup[tuple(self.levels.T)] = np.arange(len(self.levels))
        return lookup[tuple(as_codes(fetch(name)) for name in self.variables)]

    def level_name(self, level: int, labelled: bool = False) -> str:
        pairs = zip(self.columns, self.levels[level], strict=True)
        return JOINT.join(column.level_name(code, labelled) for column, code in pairs)

    def describe(self, cell: int) -> str:
        group, level = divmod(int(cell), len(self.levels))
        return f"{self.name!r} = {self.level_name(level)}{self.place(group)}"


def share_covariance(se: Floats, shares: Floats) -> Floats:
    """A covariance for shares that sum to one, with standard errors `se` where possible.

    It has the multinomial's form, diag(a) - aa' / sum(a). A level without an `se` gets the
    one that the others' effective sample size implies.
    """
    spread, given = shares * (1 - shares), ~np.isnan(se)
    if not spread[given].any():
        return np.zeros((len(se), len(se)))
    implied = spread * np.sum(se[given] ** 2) / spread[given].sum()
    variances = np.where(given, se**2, implied) * (spread > 0)
    if np.count_nonzero(variances) < 2:
        return np.zeros((len(se), len(se)))
    top = variances.argmax()

    def parts(largest: float) -> Floats:
        """Each a / sum(a), given the largest: the rest solve q(1 - q) in proportion to se²."""
        products = largest * (1 - largest) * variances / variances[top]
        found = (1 - np.sqrt(np.maximum(1 - 4 * products, 0))) / 2
        found[top] = largest
        return found

    low, high = 0.0, 1 - 1e-6
    for _ in range(50):
        middle = (low + high) / 2
        low, high = (middle, high) if parts(middle).sum() < 1 else (low, middle)
    q = parts(high) / parts(high).sum()
    covariance = np.diag(q) - np.outer(q, q)
    # Errors that no such matrix fits, such as unequal ones for two levels, are rounded up.
    return covariance * np.max(variances[q > 0] / np.diag(covariance)[q > 0])


def cell_totals(target: Target, cells: Codes, weights: Floats) -> Floats:
    """The weight in each of a margin's cells, groups by levels. Cell -1 is left out."""
    return totals_by(cells + 1, weights, target.shares.size + 1)[1:].reshape(target.shares.shape)
