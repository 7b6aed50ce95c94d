"""The descriptive estimators, from the variables that a user names."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from pymdam.arrays import Codes
from pymdam.inference.analysis import Estimator
from pymdam.inference.descriptive import Counts
from pymdam.inference.variables import Variable
from pymdam.inference.weighting import Statistic


def of_numbers(
    kind: str,
    name: str,
    statistic: Callable[..., Statistic],
    variables: Sequence[Variable],
    **options: float,
) -> Estimator:
    """One estimate a domain, from the rows in which all the `variables` are applicable."""

    def bind(i: int, domains: Codes, count: int) -> tuple[Statistic, Codes]:
        columns = [variable.numbers(i, domains < count) for variable in variables]
        for column in columns:
            if (empty := np.isnan(column)).any():
                domains = np.where(empty, count, domains)
        return statistic(domains, count, *columns, **options), domains

    return Estimator(kind, {"numbers": variables, **options}, [name], [name], bind)


def of_levels(variables: Sequence[Variable], shares: bool) -> Estimator:
    """The count or the share of each level, or of each combination of levels."""
    names, labelled = [""], [""]
    for variable in variables:
        column = variable.levels
        names, labelled = (
            [
                f"{start}{start and ', '}{variable.name}={column.level_name(code, labels)}"
                for start in starts
                for code in range(len(column.levels))
            ]
            for starts, labels in ((names, False), (labelled, True))
        )

    def bind(i: int, domains: Codes, count: int) -> tuple[Statistic, Codes]:
        combined = np.zeros_like(domains)
        for variable in variables:
            codes = variable.codes(i, domains < count)
            combined = combined * len(variable.levels.levels) + codes
            domains = np.where(codes < 0, count, domains)
        return Counts(domains, count, combined, len(names), shares), domains

    groups = {str(variables[0].name): names}
    kind = "shares" if shares else "counts"
    return Estimator(kind, {"levels": variables}, names, labelled, bind, groups)
