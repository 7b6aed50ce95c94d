"""The estimators that a job file, the command line and the cross-check can name.

Each is the method of `Estimates` with that name. This module imports nothing heavy, because
``--help`` reads it.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from pymdam.common.arguments import Flag


@dataclass(frozen=True)
class Listing:
    """The `flag` that asks for an estimator, and the flags of its own `options`.

    Its `subject` is columns, each estimated alone; a group of columns, estimated together; a pair
    of arguments; or a formula. A test has no table of estimates.
    """

    flag: Flag
    options: Mapping[str, Flag] = field(default_factory=dict)
    subject: Literal["columns", "group", "pair", "formula"] = "columns"
    is_test: bool = False


ESTIMATORS = {
    "total": Listing(
        Flag("COLUMNS", "Population totals."),
        {"counts": Flag(None, "With --total, count each level.", bool)},
    ),
    "mean": Listing(Flag("COLUMNS", "Means of columns or expressions, as age,income.")),
    "proportion": Listing(Flag("COLUMNS", "The share of each level, or of a condition.")),
    "ratio": Listing(Flag("Y/X", "A ratio of totals."), subject="pair"),
    "quantile": Listing(
        Flag("COLUMNS", "Quantiles at --q."),
        {"q": Flag("NUMBERS", "As 0.25,0.5. Default: the median.", list[float])},
    ),
    "correlation": Listing(Flag("COLUMNS", "The correlation of every pair."), subject="group"),
    "glm": Listing(
        Flag("FORMULA", "A regression, as 'voted ~ age + educ'."),
        {
            "family": Flag(
                "NAME", "Of --glm: gaussian, logit, probit, poisson, ordinal or multinomial.", str
            ),
            "offset": Flag("EXPRESSION", "Of --glm, as 'log(years)'.", str),
            "exponentiate": Flag(None, "With --glm, odds or rate ratios.", bool),
        },
        subject="formula",
    ),
    "independence": Listing(
        Flag("X,Y", "Test that two columns are independent."), subject="pair", is_test=True
    ),
}
