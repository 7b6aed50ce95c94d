"""The estimators, as methods of an imputation."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from numbers import Real
from typing import Any

from pymdam.errors import OptionError
from pymdam.inference.analysis import Analysis, Estimator, Rule
from pymdam.inference.descriptive import FisherCorrelation, Ratio, Total
from pymdam.inference.estimators import of_levels, of_numbers
from pymdam.inference.origin import Origin
from pymdam.inference.pooled import Pooled
from pymdam.inference.quantiles import Quantile
from pymdam.inference.transforms import TRANSFORMS
from pymdam.inference.variables import Variable, as_list
from pymdam.survey.result import Result

_SHARED = ("by", "where", "calibrate", "level", "lonely_psu", "df")


class Estimates:
    """Pooled design-based estimates from `result`."""

    result: Result
    _rule: Rule = "rubin"

    def total(
        self,
        variable: Any,
        by: Any = None,
        *,
        where: str | None = None,
        calibrate: bool | None = None,
        level: float = 0.95,
        lonely_psu: str | None = None,
        counts: bool = False,
    ) -> Pooled:
        """Population totals, ``sum(w y)``. The arguments are those of `mean`.

        A variable whose levels are text gives the count of each level, and so does any
        variable with `counts`.
        """
        origin = Origin.of("total", locals())
        variables = self._variables(variable)
        estimators = [
            of_levels([one], shares=False)
            if counts or one.is_text
            else of_numbers("total", str(one.name), Total, [one])
            for one in variables
        ]
        return self._pool(estimators, f"Total of {_names(variables)}", origin)

    def mean(
        self,
        variable: Any,
        by: Any = None,
        *,
        where: str | None = None,
        calibrate: bool | None = None,
        level: float = 0.95,
        lonely_psu: str | None = None,
    ) -> Pooled:
        """Population means, ``sum(w y) / sum(w)``.

        Parameters
        ----------
        variable
            A column, an expression such as ``"log(income)"``, or a list of them. Cells that
            are not applicable are outside the estimate's domain.
        by
            One or more columns or expressions, whose combinations of levels are the domains.
        where
            A condition such as ``"age >= 18"``. The variance still uses the whole design.
        calibrate
            Rake each completed data set's weights to the margins, and take the variance
            from the residuals. Default: true for the method "tilt" alone.
        level
            The confidence level.
        lonely_psu
            Overrides the design's policy for strata with one PSU.
        """
        origin = Origin.of("mean", locals())
        variables = self._variables(variable)
        estimators = [of_numbers("mean", str(one.name), Ratio, [one]) for one in variables]
        return self._pool(estimators, f"Mean of {_names(variables)}", origin)

    def proportion(
        self,
        variable: Any,
        by: Any = None,
        *,
        where: str | None = None,
        calibrate: bool | None = None,
        level: float = 0.95,
        lonely_psu: str | None = None,
    ) -> Pooled:
        """The share of each level, with logit intervals. The arguments are those of `mean`.

        A condition such as ``"age >= 65"`` gives the one share that meets it.
        """
        origin = Origin.of("proportion", locals())
        variables = self._variables(variable)
        estimators = [
            of_numbers("mean", str(one.name), Ratio, [one])
            if one.is_condition
            else of_levels([one], shares=True)
            for one in variables
        ]
        title = f"Proportions of {_names(variables)}"
        return self._pool(estimators, title, origin, proportions=True)

    def ratio(
        self,
        numerator: Any,
        denominator: Any,
        by: Any = None,
        *,
        where: str | None = None,
        calibrate: bool | None = None,
        level: float = 0.95,
        lonely_psu: str | None = None,
    ) -> Pooled:
        """Ratios of totals, ``sum(w y) / sum(w x)``. The arguments are those of `mean`."""
        origin = Origin.of("ratio", locals())
        above, below = self._variables(numerator), self._variables(denominator)
        estimators = [
            of_numbers("ratio", f"{y.name}/{x.name}", Ratio, [y, x]) for y in above for x in below
        ]
        return self._pool(estimators, f"Ratio of {_names(above)} to {_names(below)}", origin)

    def quantile(
        self,
        variable: Any,
        q: float | Sequence[float] = 0.5,
        by: Any = None,
        *,
        where: str | None = None,
        calibrate: bool | None = None,
        level: float = 0.95,
        lonely_psu: str | None = None,
    ) -> Pooled:
        """Quantiles at the probabilities `q`. The other arguments are those of `mean`.

        Each completed data set's standard error comes from its Woodruff (1952) interval.
        """
        origin = Origin.of("quantile", locals())
        probabilities = as_list(self.result, q)
        if not probabilities or not all(
            isinstance(p, Real) and 0 < float(p) < 1 for p in probabilities
        ):
            raise OptionError(f"q must be between 0 and 1, such as 0.5 for the median, not {q!r}.")
        variables = self._variables(variable)
        estimators = [
            of_numbers(
                "quantile", f"{one.name} p{100 * p:g}", Quantile, [one], probability=p, level=level
            )
            for one in variables
            for p in probabilities
        ]
        return self._pool(estimators, f"Quantiles of {_names(variables)}", origin)

    def correlation(
        self,
        x: Any,
        y: Any = None,
        by: Any = None,
        *,
        where: str | None = None,
        calibrate: bool | None = None,
        level: float = 0.95,
        lonely_psu: str | None = None,
    ) -> Pooled:
        """Pearson's correlation of `x` with `y`, or of every pair in the list `x`.

        It is pooled on Fisher's z scale. The other arguments are those of `mean`.
        """
        origin = Origin.of("correlation", locals())
        first = self._variables(x)
        pairs = list(
            itertools.combinations(first, 2)
            if y is None
            else itertools.product(first, self._variables(y))
        )
        if not pairs:
            raise OptionError("a correlation needs two variables. Give x and y, or a list.")
        estimators = [
            of_numbers("correlation", f"{a.name}, {b.name}", FisherCorrelation, [a, b])
            for a, b in pairs
        ]
        return self._pool(estimators, "Correlation", origin, transform=TRANSFORMS["fisher"])

    def _variables(self, given: Any) -> list[Variable]:
        names = as_list(self.result, given)
        if not names:
            raise OptionError("no variable was named. Name a column, or a list of them.")
        return [Variable(self.result, name) for name in names]

    def _analysis(self, origin: Origin) -> Analysis:
        shared = {name: value for name, value in origin.arguments.items() if name in _SHARED}
        return Analysis(self.result, self._rule, **shared)

    def _pool(
        self, estimators: list[Estimator], title: str, origin: Origin, **options: Any
    ) -> Pooled:
        return self._analysis(origin).pool(estimators, title, origin=origin, **options)


class SingleEstimates(Estimates):
    """Ordinary design-based estimates from a result that holds one data set."""

    _rule = "single"

    def __init__(self, result: Result) -> None:
        self.result = result


def _names(variables: Sequence[Variable]) -> str:
    names = [str(variable.name) for variable in variables]
    return ", ".join(names) if len(names) <= 4 else f"{len(names)} variables"
