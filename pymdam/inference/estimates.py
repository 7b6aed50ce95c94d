"""The estimators, as methods of an imputation.

To add one, write its `Statistic` in `statistics/`, a method here, and its line in `catalogue.py`.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Unpack, get_type_hints

import pandas as pd

from pymdam.common.arguments import SHARED, Columns, Shared
from pymdam.common.checks import check_fraction, check_switches, with_keywords
from pymdam.errors import OptionError
from pymdam.inference.analysis import Analysis, VarianceMode
from pymdam.inference.domains import Variable, as_list, fetcher
from pymdam.inference.pooling.origin import Origin
from pymdam.inference.pooling.result import JointTest, Pooled
from pymdam.inference.pooling.rubin import MOST_COVARYING
from pymdam.inference.regression import predictions
from pymdam.inference.regression.model import FormulaModel
from pymdam.inference.statistics.correlation import Correlation
from pymdam.inference.statistics.descriptive import Mean, Ratio, Total, of_numbers
from pymdam.inference.statistics.levels import Counts, Shares, of_levels
from pymdam.inference.statistics.quantile import Quantile
from pymdam.inference.statistics.rao_scott import rao_scott
from pymdam.inference.user_analysis import analyse_each
from pymdam.survey.result import Result

_estimator = with_keywords(get_type_hints(Shared), {n: flag.default for n, flag in SHARED.items()})


class Estimates:
    """Pooled design-based estimates from `result`."""

    result: Result
    _variance_mode: VarianceMode = "rubin"

    @_estimator
    def total(
        self,
        variable: Columns,
        by: Columns = None,
        *,
        counts: bool = False,
        **shared: Unpack[Shared],
    ) -> Pooled:
        """Population totals, ``sum(w y)``.

        A variable whose levels are text gives the count of each level, and so does any
        variable with `counts`.

        Parameters
        ----------
        variable
            A column, an expression, or a list of them.
        counts
            Count each level, even if the levels are numbers.
        by, where, calibrate, level, lonely_psu, df, interval, calibration_bounds, per
            As in `mean`.

        Returns
        -------
        Pooled
            A row for each variable or level, in each domain.

        References
        ----------
        Horvitz and Thompson (1952), Journal of the American Statistical Association 47, 663-685.

        Examples
        --------
        >>> import pymdam as md
        >>> survey = md.demo_survey(600)
        >>> imp = md.impute(survey.data, survey.margins, survey.design, nonrespondent="unit", m=5)
        >>> imp.total("sex").tidy()["term"].tolist()
        ['sex=female', 'sex=male']
        """
        analysis = self._analysis("total", locals())
        check_switches(locals(), "counts")
        variables = analysis.variables(variable)
        estimators = [
            of_levels(Counts, [one]) if counts or one.is_text else of_numbers(Total, [one])
            for one in variables
        ]
        return analysis.pool(estimators, f"Total of {_names(variables)}")

    @_estimator
    def mean(self, variable: Columns, by: Columns = None, **shared: Unpack[Shared]) -> Pooled:
        """Population means, ``sum(w y) / sum(w)``.

        Parameters
        ----------
        variable
            A column, an expression such as ``"log(income)"``, or a list of them. Cells that
            are not applicable are outside the estimate's domain.
        by
            One or more columns or expressions, whose combinations of levels are the domains.
        where : str
            A condition such as ``"age >= 18"``. The variance still uses the whole design.
        calibrate : bool
            Rake each completed data set's weights to the margins, and take the variance
            from the residuals. Default: true for the method "tilt" alone.
        level : float
            The confidence level.
        lonely_psu : str
            Overrides the design's policy for strata with one PSU.
        df : float or str
            The complete-data degrees of freedom: a number; "design" for R survey's convention; or
            by default "effective", which is fewer where a few large weights rule the domain.
        interval : str
            "t", or for a share "logit" or "korn-graubard". Default: for a share or a 0/1 variable,
            the logit interval, or Korn and Graubard's if it is rare.
        calibration_bounds : two floats
            Overrides the design's bounds on the calibration factors.
        per : str
            "household" counts each household once. All that the estimate reads must then be the
            same for its members, as ``household_sum(income)`` is.

        Returns
        -------
        Pooled
            A row for each variable in each domain.

        References
        ----------
        Rubin (1987), Multiple Imputation for Nonresponse in Surveys.

        Barnard and Rubin (1999), Biometrika 86, 948-955.

        Deville and Särndal (1992), Journal of the American Statistical Association 87, 376-382.

        Korn and Graubard (1998), Survey Methodology 24, 193-201.

        Examples
        --------
        >>> import pymdam as md
        >>> survey = md.demo_survey(600)
        >>> imp = md.impute(survey.data, survey.margins, survey.design, nonrespondent="unit", m=5)
        >>> turnout = imp.mean("voted", by="sex", where="age < 65")
        >>> turnout.tidy()[["sex", "estimate", "se"]].shape
        (2, 3)
        """
        analysis = self._analysis("mean", locals())
        variables = analysis.variables(variable)
        estimators = [
            of_numbers(Mean, [one], shares=not one.is_text and one.is_binary) for one in variables
        ]
        return analysis.pool(estimators, f"Mean of {_names(variables)}")

    @_estimator
    def proportion(self, variable: Columns, by: Columns = None, **shared: Unpack[Shared]) -> Pooled:
        """The share of each level.

        A condition such as ``"age >= 65"`` gives the one share that meets it.

        Parameters
        ----------
        variable
            A column, a condition, or a list of them.
        by, where, calibrate, level, lonely_psu, df, interval, calibration_bounds, per
            As in `mean`.

        Returns
        -------
        Pooled
            A row for each level in each domain.

        References
        ----------
        Korn and Graubard (1998), Survey Methodology 24, 193-201.

        Examples
        --------
        >>> import pymdam as md
        >>> survey = md.demo_survey(600)
        >>> imp = md.impute(survey.data, survey.margins, survey.design, nonrespondent="unit", m=5)
        >>> round(float(imp.proportion("educ").estimate.sum()), 6)
        1.0
        """
        analysis = self._analysis("proportion", locals())
        variables = analysis.variables(variable)
        estimators = [
            of_numbers(Mean, [one], shares=True) if one.is_condition else of_levels(Shares, [one])
            for one in variables
        ]
        return analysis.pool(estimators, f"Proportions of {_names(variables)}")

    @_estimator
    def ratio(
        self, numerator: Columns, denominator: Columns, by: Columns = None, **shared: Unpack[Shared]
    ) -> Pooled:
        """Ratios of totals, ``sum(w y) / sum(w x)``.

        Parameters
        ----------
        numerator, denominator
            Columns or expressions, or lists of them.
        by, where, calibrate, level, lonely_psu, df, interval, calibration_bounds, per
            As in `mean`.

        Returns
        -------
        Pooled
            A row for each pair in each domain.

        References
        ----------
        Woodruff (1971), Journal of the American Statistical Association 66, 411-414.

        Examples
        --------
        >>> import pymdam as md
        >>> survey = md.demo_survey(600)
        >>> imp = md.impute(survey.data, survey.margins, survey.design, nonrespondent="unit", m=5)
        >>> imp.ratio("income", "age").tidy()["term"].tolist()
        ['income/age']
        """
        analysis = self._analysis("ratio", locals())
        above, below = analysis.variables(numerator), analysis.variables(denominator)
        estimators = [of_numbers(Ratio, pair, "{}/{}") for pair in itertools.product(above, below)]
        return analysis.pool(estimators, f"Ratio of {_names(above)} to {_names(below)}")

    @_estimator
    def quantile(
        self,
        variable: Columns,
        q: float | Sequence[float] = 0.5,
        by: Columns = None,
        **shared: Unpack[Shared],
    ) -> Pooled:
        """Quantiles at the probabilities `q`.

        The intervals are Woodruff's (1952), widened by the variance between imputations.

        Parameters
        ----------
        variable
            A column, an expression, or a list of them.
        q
            A probability, or a list of them. 0.5 gives the median.
        by, where, calibrate, level, lonely_psu, df, interval, calibration_bounds, per
            As in `mean`.

        Returns
        -------
        Pooled
            A row for each variable and probability, in each domain.

        References
        ----------
        Woodruff (1952), Journal of the American Statistical Association 47, 635-646.

        Examples
        --------
        >>> import pymdam as md
        >>> survey = md.demo_survey(600)
        >>> imp = md.impute(survey.data, survey.margins, survey.design, nonrespondent="unit", m=5)
        >>> imp.quantile("income", [0.1, 0.5, 0.9]).tidy()["term"].tolist()
        ['income p10', 'income p50', 'income p90']
        """
        analysis = self._analysis("quantile", locals())
        probabilities = as_list(self.result, q)
        for probability in probabilities or [q]:
            check_fraction("q", probability, "0.5 for the median")
        variables = analysis.variables(variable)
        estimators = [
            of_numbers(Quantile, [one], f"{{}} p{100 * p:g}", probability=p, level=analysis.level)
            for one, p in itertools.product(variables, probabilities)
        ]
        return analysis.pool(estimators, f"Quantiles of {_names(variables)}")

    @_estimator
    def correlation(
        self, x: Columns, y: Columns = None, by: Columns = None, **shared: Unpack[Shared]
    ) -> Pooled:
        """Pearson's correlation of `x` with `y`, or of every pair in the list `x`.

        It is pooled on Fisher's z scale.

        Parameters
        ----------
        x, y
            Columns or expressions, or lists of them.
        by, where, calibrate, level, lonely_psu, df, interval, calibration_bounds, per
            As in `mean`.

        Returns
        -------
        Pooled
            A row for each pair in each domain.

        References
        ----------
        Schafer (1997), Analysis of Incomplete Multivariate Data.

        Examples
        --------
        >>> import pymdam as md
        >>> survey = md.demo_survey(600)
        >>> imp = md.impute(survey.data, survey.margins, survey.design, nonrespondent="unit", m=5)
        >>> imp.correlation(["age", "income", "voted"]).tidy()["term"].tolist()
        ['age, income', 'age, voted', 'income, voted']
        """
        analysis = self._analysis("correlation", locals())
        first = analysis.variables(x)
        if y is None:
            pairs = list(itertools.combinations(first, 2))
        else:
            pairs = list(itertools.product(first, analysis.variables(y)))
        if not pairs:
            raise OptionError("a correlation needs two variables. Give x and y, or a list.")
        return analysis.pool(
            [of_numbers(Correlation, two, "{}, {}") for two in pairs], "Correlation"
        )

    @_estimator
    def glm(
        self,
        formula: str,
        family: str = "gaussian",
        *,
        offset: str | None = None,
        exponentiate: bool = False,
        by: Columns = None,
        **shared: Unpack[Shared],
    ) -> Pooled:
        """A generalised linear model, with design-based sandwich variances (Binder 1983).

        Parameters
        ----------
        formula
            Such as ``"voted ~ bs(age, df=4) + C(educ) * sex"``.
        family
            "gaussian", "logit" (or "binomial"), "probit", "poisson", "ordinal" or "multinomial".
            Of an outcome's two levels, the second is the event.
        offset
            A column or expression added to the linear predictor, such as ``"log(years)"``.
        exponentiate
            Give odds ratios or rate ratios.
        df : float or str
            As for `mean`. The design's lose one for each coefficient after the first.
        by, where, calibrate, level, lonely_psu, interval, calibration_bounds, per
            As in `mean`.

        Returns
        -------
        Pooled
            A row for each coefficient. It has `test`, `predict` and `effects`.

        References
        ----------
        Binder (1983), International Statistical Review 51, 279-292.

        Examples
        --------
        >>> import pymdam as md
        >>> survey = md.demo_survey(600)
        >>> imp = md.impute(survey.data, survey.margins, survey.design, nonrespondent="unit", m=5)
        >>> model = imp.glm("voted ~ age + sex", "logit")
        >>> model.tidy()["term"].tolist()
        ['Intercept', 'age', 'sex[T.male]']
        >>> len(model.predict({"age": [30, 50, 70]}))
        3
        """
        analysis = self._analysis("glm", locals())
        check_switches(locals(), "exponentiate")
        model = _model(analysis, formula, family, offset)
        title = model.title + (", exponentiated" if exponentiate else "")
        scale = "log" if exponentiate else None
        return analysis.pool([model.estimator()], title, scale, show_tests=True, model=self)

    def _predictions(
        self, formula: str, family: str, offset: Any, at: Any, **shared: Any
    ) -> Pooled:
        analysis = self._analysis("_predictions", locals())
        model = _model(analysis, formula, family, offset)
        return analysis.pool([predictions.predictions(model, at)], f"Predictions of: {model.title}")

    def _effects(self, formula: str, family: str, offset: Any, of: Any, **shared: Any) -> Pooled:
        analysis = self._analysis("_effects", locals())
        model = _model(analysis, formula, family, offset)
        title = f"Average marginal effects in: {model.title}"
        return analysis.pool([predictions.effects(model, of)], title, show_tests=True)

    def independence(
        self,
        x: Columns,
        y: Columns,
        *,
        where: str | None = None,
        calibrate: bool | None = None,
        lonely_psu: str | None = None,
        df: float | str | None = "design",
        calibration_bounds: Sequence[float] | None = None,
        per: str | None = None,
    ) -> JointTest:
        """Test that two categorical variables are independent, by a pooled Rao-Scott F test.

        Parameters
        ----------
        x, y
            The variables of the table's rows and columns.
        where, calibrate, lonely_psu, df, calibration_bounds, per
            As in `mean`.

        Returns
        -------
        JointTest
            Its `statistic`, `df1`, `df2` and `p_value`.

        References
        ----------
        Rao and Scott (1984), Annals of Statistics 12, 46-60.

        Examples
        --------
        >>> import pymdam as md
        >>> survey = md.demo_survey(600)
        >>> imp = md.impute(survey.data, survey.margins, survey.design, nonrespondent="unit", m=5)
        >>> test = imp.independence("voted", "educ")
        >>> 0 <= test.p_value <= 1
        True
        """
        analysis = self._analysis("independence", locals())
        first, second = analysis.variables([x, y])
        shape = len(first.levels.levels), len(second.levels.levels)
        if first.name == second.name or shape[0] * shape[1] > MOST_COVARYING:
            raise OptionError(
                f"{first.name!r} and {second.name!r} make a table of {shape[0]:,} by {shape[1]:,}. "
                f"Name two different variables, with at most {MOST_COVARYING:,} cells."
            )
        cells = analysis.pool([of_levels(Shares, [first, second])], "The table")
        return rao_scott(cells, shape, f"{first.name} and {second.name} are independent")

    def analyse(
        self,
        function: Callable[[pd.DataFrame], Any],
        *,
        calibrate: bool = False,
        df: float | None = None,
        transform: str | Sequence[Callable[..., Any]] | None = None,
        level: float = 0.95,
    ) -> Pooled:
        """Pool any analysis of the completed data sets by Rubin's rules.

        Parameters
        ----------
        function
            Takes a completed DataFrame, and returns ``(estimates, covariance)`` as for
            `pool`, or a fitted statsmodels result. Its variances are used as they are.
        calibrate
            Put calibrated weights in the weight column, and in ``calibrated_weight``.
        df
            Complete-data degrees of freedom. Default: the design's, or a statsmodels result's
            residual df if those are fewer.
        transform, level
            As for `pool`.

        Returns
        -------
        Pooled
            A row for each of the function's estimates.

        References
        ----------
        Rubin (1987), Multiple Imputation for Nonresponse in Surveys.

        Examples
        --------
        >>> import pymdam as md
        >>> survey = md.demo_survey(600)
        >>> imp = md.impute(survey.data, survey.margins, survey.design, nonrespondent="unit", m=5)
        >>> def mean_age(frame):
        ...     return frame["age"].mean(), frame["age"].var() / len(frame)
        >>> len(imp.analyse(mean_age))
        1
        """
        origin, mode = Origin.of("analyse", locals()), self._variance_mode
        pooled = analyse_each(self.result, mode, function, calibrate, df, transform, level)
        return replace(pooled, origin=origin)

    def _analysis(self, method: str, arguments: dict[str, Any]) -> Analysis:
        """The analysis that an estimator's `locals` ask for."""
        return Analysis(self.result, self._variance_mode, Origin.of(method, arguments))


class SingleEstimates(Estimates):
    """Ordinary design-based estimates from a result that holds one data set."""

    _variance_mode = "single"

    def __init__(self, result: Result) -> None:
        self.result = result


def _model(analysis: Analysis, formula: str, family: str, offset: Any) -> FormulaModel:
    model = FormulaModel(analysis.result, formula, family, offset, analysis.domains)
    if analysis.domains.per_household:
        values, offsets = model.factor_values(fetcher(analysis.result, 0))
        analysis.check_shared([*((f.label, one) for f, one in values.items()), (offset, offsets)])
    return model


def _names(variables: Sequence[Variable]) -> str:
    names = [str(variable.name) for variable in variables]
    return ", ".join(names) if len(names) <= 4 else f"{len(names)} variables"
