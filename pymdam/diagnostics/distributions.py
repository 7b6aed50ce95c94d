"""Observed beside imputed values, weighted."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pymdam.common.arrays import Floats, totals_by
from pymdam.models.newton import chunks
from pymdam.survey.columns import Column
from pymdam.survey.result import Result

SOURCES = ("observed", "imputed_items", "imputed_units", "completed")
FEW = 20
"""Figures and the report leave out summaries of fewer numbers, which could give one away."""

_QUANTILES = {"p10": 0.1, "p25": 0.25, "median": 0.5, "p75": 0.75, "p90": 0.9}


@dataclass(frozen=True)
class Tally:
    """Distinct `values` with their `weights`, from `rows` rows in an average imputation."""

    values: Floats = field(default_factory=lambda: np.empty(0))
    weights: Floats = field(default_factory=lambda: np.empty(0))
    rows: float = 0.0

    @classmethod
    def of(cls, values: Floats, weights: Floats, part: float = 1.0) -> Tally:
        """The cells that hold a value and have a weight, each counting as `part` of a row."""
        used = ~np.isnan(values) & (weights > 0)
        return cls(values[used], part * weights[used], part * used.sum()) + cls()

    def __add__(self, other: Tally) -> Tally:
        codes, values = pd.factorize(np.concatenate([self.values, other.values]))
        weights = totals_by(codes, np.concatenate([self.weights, other.weights]))
        return Tally(values, weights, self.rows + other.rows)

    def shares(self, edges: Floats) -> Floats:
        """The share of the weight below the first edge, between edges, and from the last."""
        if not self.rows:
            return np.full(len(edges) + 1, np.nan)
        bands = np.searchsorted(edges, self.values, side="right")
        return totals_by(bands, self.weights, len(edges) + 1) / self.weights.sum()

    def quantiles(self, probabilities: Iterable[float]) -> Floats:
        """The smallest values at or below which these shares of the weight lie."""
        return np.quantile(
            self.values, list(probabilities), weights=self.weights, method="inverted_cdf"
        )

    def summary(self) -> Floats:
        """The mean, the standard deviation and the quantiles."""
        if not self.rows:
            return np.full(2 + len(_QUANTILES), np.nan)
        mean = np.average(self.values, weights=self.weights)
        spread = np.sqrt(np.average((self.values - mean) ** 2, weights=self.weights))
        return np.array([mean, spread, *self.quantiles(_QUANTILES.values())])


@dataclass(frozen=True)
class Distribution:
    """One variable's tally for each of `SOURCES`."""

    column: Column
    tallies: dict[str, Tally]

    @classmethod
    def of(cls, result: Result, name: Hashable) -> Distribution:
        survey, part = result.survey, 1 / len(result)
        gaps, absent = survey.missing_rows[survey.positions[name]], survey.nonrespondents
        observed, items, units = Tally.of(survey.encoded(name), result.weights(0)), Tally(), Tally()
        for batch in chunks(len(result), len(survey), least=1):
            numbers = range(len(result))[batch]
            values = np.array([result.values(name, i) for i in numbers])
            weights = np.array([result.weights(i) for i in numbers])
            items += Tally.of(values[:, gaps].ravel(), weights[:, gaps].ravel(), part)
            units += Tally.of(values[:, absent].ravel(), weights[:, absent].ravel(), part)
        tallies = observed, items, units, observed + items + units
        return cls(survey.column(name), dict(zip(SOURCES, tallies, strict=True)))

    def discreet(self) -> Distribution:
        """Without the sources that hold only a few of a numeric variable's values."""
        if self.column.categorical:
            return self
        kept = {source: t if t.rows > FEW - 0.5 else Tally() for source, t in self.tallies.items()}
        return Distribution(self.column, kept)

    def table(self) -> pd.DataFrame:
        """The count of rows, then each level's share or the summary of a number."""
        column, count = self.column, len(self.column.levels)
        if column.categorical:
            keys = [("share", column.level_name(k, labelled=True)) for k in range(count)]
            figures = [tally.shares(np.arange(1.0, count)) for tally in self.tallies.values()]
        else:
            keys = [(statistic, "") for statistic in ("mean", "sd", *_QUANTILES)]
            figures = [tally.summary() for tally in self.tallies.values()]
        table = pd.DataFrame([("rows", ""), *keys], columns=["statistic", "level"])
        table.insert(0, "variable", str(column.name))
        for (source, tally), values in zip(self.tallies.items(), figures, strict=True):
            table[source] = np.append(round(tally.rows, 6), values)
        return table
