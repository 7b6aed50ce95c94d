"""Margins for a simulation: the population's own, or another survey's estimates of them."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pymdam.common.checks import check_count
from pymdam.errors import MarginError
from pymdam.survey.margins.declared import Margin
from pymdam.survey.roles import column_list


def exact_margins(population: pd.DataFrame, variables: Sequence[Hashable] | str) -> list[Margin]:
    """The totals of each level of `variables`.

    The highest level comes first, so that the published methods draw the total of the 1s of a
    binary variable and give the 0s the rest.

    Parameters
    ----------
    population
        A row for each unit.
    variables
        Categorical columns.

    Returns
    -------
    list of Margin
        One for each variable, in totals.

    Examples
    --------
    >>> import pymdam as md
    >>> [one.name for one in md.studies.exact_margins(md.demo_survey(100).population, "sex")]
    ['sex']
    """
    margins = []
    for name in column_list(population.columns, variables, "margins"):
        if population[name].isna().any():
            raise MarginError(f"{name!r} has empty cells in the population, so it has no margin.")
        counts = population[name].value_counts().sort_index(ascending=False)
        margins.append(Margin(name, counts[counts > 0].to_dict()))
    return margins


@dataclass(frozen=True)
class OtherSurvey:
    """Margins estimated anew in each replicate, as shares with their standard errors.

    Parameters
    ----------
    variables
        The variables that get margins.
    size
        The units in that survey's simple random sample.
    declare
        If false, the errors are left out, as by an analyst who takes the margins for exact.

    Examples
    --------
    >>> from pymdam import studies
    >>> margins = studies.OtherSurvey(["sex", "voted"], size=5000)
    """

    variables: Sequence[Hashable] | str
    size: int
    declare: bool = True

    def __post_init__(self) -> None:
        check_count("the other survey's size", self.size, least=2)

    def __call__(self, population: pd.DataFrame, rng: np.random.Generator) -> list[Margin]:
        sample = population.take(rng.integers(len(population), size=self.size))
        margins = []
        for margin in exact_margins(sample, self.variables):
            shares = pd.Series(margin.values) / self.size
            errors = np.sqrt(shares * (1 - shares) / (self.size - 1))
            margins.append(Margin(margin.variable, shares, se=errors if self.declare else None))
        return margins
