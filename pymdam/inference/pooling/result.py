"""Pooled estimates, as the user sees them."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pymdam.common import formatting
from pymdam.common.arguments import Columns
from pymdam.common.arrays import Bools, Floats
from pymdam.common.checks import check_fraction, check_switches
from pymdam.errors import EstimateError, OptionError
from pymdam.inference.pooling import intervals
from pymdam.inference.pooling.intervals import Support
from pymdam.inference.pooling.origin import Origin
from pymdam.inference.pooling.row_labels import RowLabels, domain_pairs
from pymdam.inference.pooling.rubin import Draws, RubinDraws, t_quantile
from pymdam.inference.pooling.transforms import Transform
from pymdam.survey.columns import level_text, unused_name

COLUMNS = ("estimate", "se", "df", "ci_low", "ci_high", "within", "between", "fmi", "mc_error")


@dataclass(frozen=True)
class JointTest:
    """An F test, pooled over the imputations."""

    hypothesis: str
    statistic: float
    df1: float
    df2: float

    @property
    def p_value(self) -> float:
        from scipy.special import fdtrc

        return float(fdtrc(self.df1, min(self.df2, 1e10), self.statistic))

    def tidy(self) -> pd.DataFrame:
        """The test as a table.

        Returns
        -------
        DataFrame
            One row: hypothesis, statistic, df1, df2 and p_value.

        Examples
        --------
        >>> import pymdam as md
        >>> test = md.pool([1.0, 2.0, 3.0], [1.0, 1.0, 1.0]).test()
        >>> test.tidy()["hypothesis"].tolist()
        ['estimate = 0']
        """
        return pd.DataFrame([{**vars(self), "p_value": self.p_value}])

    def __repr__(self) -> str:
        return (
            f"Test that {self.hypothesis}: F = {self.statistic:,.3f} on {self.df1:.3g} and "
            f"{formatting.degrees(self.df2)} df, p {'' if self.p_value < 1e-4 else '= '}"
            f"{formatting.probability(self.p_value)}"
        )


@dataclass(frozen=True, eq=False, repr=False)
class Pooled:
    """Estimates pooled over imputations. Print it, or call `tidy` for a DataFrame.

    `estimate`, `se`, `df`, `ci_low`, `ci_high`, `within`, `between`, `fmi` and `mc_error`
    are arrays, with one entry for each row of `tidy`.
    """

    terms: RowLabels
    draws: Draws
    level: float = 0.95
    title: str = "Pooled estimates"
    notes: Sequence[str] = ()
    flags: Mapping[str, Bools] = field(default_factory=dict)
    transform: Transform | None = None  # the scale that `draws` are on
    proportions: bool | Bools = False  # intervals are those of a share
    show_tests: bool = False
    origin: Origin | None = None
    support: Support | None = None
    interval: str | None = None  # one of `INTERVALS`, or None for the estimate's own kind
    model: Any = None  # the imputation, if these are a model's coefficients

    def __len__(self) -> int:
        return len(self.terms)

    @property
    def estimate(self) -> Floats:
        """The pooled estimates."""
        return self._figures["estimate"].copy()

    @property
    def se(self) -> Floats:
        """Their standard errors."""
        return self._figures["se"].copy()

    @property
    def df(self) -> Floats:
        """Their degrees of freedom."""
        return self._figures["df"].copy()

    @property
    def within(self) -> Floats:
        """The mean variance within imputations."""
        return self._figures["within"].copy()

    @property
    def between(self) -> Floats:
        """The variance between imputations."""
        return self._figures["between"].copy()

    @property
    def fmi(self) -> Floats:
        """The fraction of missing information."""
        return self._figures["fmi"].copy()

    @property
    def mc_error(self) -> Floats:
        """The Monte Carlo error of each estimate, from a finite m."""
        return self._figures["mc_error"].copy()

    @property
    def ci_low(self) -> Floats:
        """The lower ends of the confidence intervals."""
        return self._interval[0].copy()

    @property
    def ci_high(self) -> Floats:
        """The upper ends of the confidence intervals."""
        return self._interval[1].copy()

    @property
    def deff(self) -> Floats:
        """The total variance over that of simple random sampling with replacement."""
        srs = np.nan if self.support is None else self.support.srs
        return self.draws.combined.variance / np.where(srs > 0, srs, np.nan)

    @property
    def n_effective(self) -> Floats:
        """The size of a simple random sample, with nothing missing, that would be as precise."""
        members = np.nan if self.support is None else self.support.members
        return members / np.where(self.deff > 0, self.deff, np.nan)

    def tidy(self, labels: bool = False, extras: bool = False) -> pd.DataFrame:
        """The estimates as a table.

        Parameters
        ----------
        labels
            Show levels as their value labels.
        extras
            Add p_value (for zero, on the scale of pooling), m_needed (see `imputations_needed`),
            flag, deff and n_effective.

        Returns
        -------
        DataFrame
            The `by` columns, then term, estimate, se, df, ci_low, ci_high, within, between, fmi and
            mc_error.

        Examples
        --------
        >>> import pymdam as md
        >>> md.pool([1.0, 2.0, 3.0], [1.0, 1.0, 1.0]).tidy()[["estimate", "within", "between"]]
           estimate  within  between
        0       2.0     1.0      1.0
        """
        check_switches(locals(), "labels", "extras")
        terms = self.terms.labelled if labels else self.terms.names
        table: dict[Hashable, Any] = {"term": list(terms), **{n: getattr(self, n) for n in COLUMNS}}
        if extras:
            table |= {"p_value": self.p_value, "m_needed": self.imputations_needed()}
            table |= {
                "flag": self._flag_texts(),
                "deff": self.deff,
                "n_effective": self.n_effective,
            }
        by = {
            unused_name(str(name), table) if name in table else name: values
            for name, values in self.terms.columns(labels).items()
        }
        return pd.DataFrame(by | table)

    @property
    def covariance(self) -> pd.DataFrame:
        """The total covariance of the estimates; NaN between those of different variables."""
        keys = pd.Index(self.terms.keys())
        return pd.DataFrame(self.draws.covariance() * np.outer(*[self._slopes] * 2), keys, keys)

    def imputations_needed(self, cv: float = 0.05) -> Floats:
        """For each estimate, the m at which its standard error varies by `cv` between runs.

        It is ``1 + (share / cv)² / 2`` (von Hippel 2020), for the share of the variance that
        is due to missing data. That share is itself rough when m is small.

        Parameters
        ----------
        cv
            The coefficient of variation to allow.

        Returns
        -------
        ndarray
            A number of imputations for each estimate.

        References
        ----------
        von Hippel (2020), Sociological Methods and Research 49, 699-718.

        Examples
        --------
        >>> import pymdam as md
        >>> md.pool([1.0, 2.0, 3.0], [1.0, 1.0, 1.0]).imputations_needed()
        array([67.])
        """
        check_fraction("cv", cv, "0.05")
        combined = self.draws.combined
        lambda_ = 1 - combined.within / np.where(combined.variance == 0, np.nan, combined.variance)
        lambda_[combined.variance == 0] = 0
        return np.maximum(np.ceil(1 + (lambda_ / cv) ** 2 / 2), 2)

    def difference(
        self, first: Hashable = None, second: Hashable = None, *, across: Hashable | None = None
    ) -> Pooled:
        """Differences between domains, allowing for their covariance.

        Parameters
        ----------
        first, second
            Levels of the `by` column; the result is first less second. One that is left out
            stands for every other level, and with neither, every pair is compared.
        across
            With several `by` columns, the one whose levels are compared. Default: the last.

        Returns
        -------
        Pooled
            A row for each difference, with its test.

        Examples
        --------
        >>> import pymdam as md
        >>> survey = md.demo_survey(600)
        >>> imp = md.impute(survey.data, survey.margins, survey.design, nonrespondent="unit", m=5)
        >>> imp.mean("income", by="sex").difference().tidy()["sex"].tolist()
        ['male - female']
        """
        left, right, terms = domain_pairs(self.terms, first, second, across)
        draws, levels = self.draws, {"first": first, "second": second, "across": across}
        if self.transform is not None:
            draws = draws.mapped(self.transform.inverse(draws.estimates), self._slopes)
        marks = {t: rows[left] | rows[right] for t, rows in self.flags.items() if t != FIXED}
        return Pooled(
            terms=terms,
            draws=draws.differences(left, right),
            level=self.level,
            title=f"Differences in: {self.title}",
            notes=self.notes,
            flags=marks,
            show_tests=True,
            origin=self.origin and self.origin.differenced(**levels),
        )

    def test(self, terms: str | Sequence[str] | None = None) -> JointTest:
        """Test that some estimates are all zero, by the statistic D1.

        Parameters
        ----------
        terms
            Coefficients, or model terms such as "educ" or "educ:sex", which stand for all their
            coefficients. Default: every estimate but an intercept.

        Returns
        -------
        JointTest
            Its `statistic`, `df1`, `df2` and `p_value`.

        References
        ----------
        Li, Raghunathan and Rubin (1991), Journal of the American Statistical Association 86,
        1065-1073.

        Examples
        --------
        >>> import pymdam as md
        >>> survey = md.demo_survey(600)
        >>> imp = md.impute(survey.data, survey.margins, survey.design, nonrespondent="unit", m=5)
        >>> imp.glm("income ~ age + sex").test(["age", "sex"]).df1
        2
        """
        if terms is None:
            intercepts = self.terms.groups.get("Intercept", ["Intercept"])
            terms = [name for name in dict.fromkeys(self.terms.names) if name not in intercepts]
        wanted = [terms] if isinstance(terms, str) else list(terms)
        positions = self.terms.find(wanted)
        if not positions.size:
            raise OptionError("there is no term to test. Name at least one.")
        if (unknown := positions[np.isnan(self.se[positions])]).size:
            raise EstimateError(
                f"{self.terms.describe(unknown[0])} has no standard error, so it cannot be "
                "tested. Merge rare levels, or test other terms."
            )
        statistic, df = self.draws.wald(positions)
        return JointTest(f"{', '.join(map(str, wanted))} = 0", statistic, len(positions), df)

    def predict(self, at: pd.DataFrame | Mapping[Hashable, Any] | Columns = None) -> Pooled:
        """A model's predictions, on the scale of the outcome.

        Parameters
        ----------
        at
            A DataFrame or ``{column: values}`` with a row for each prediction; or the names of
            columns, for every combination of their levels. A predictor that is not given keeps
            each unit's own value, and the predictions are averaged: a predictive margin.

        Returns
        -------
        Pooled
            A row for each prediction, and for each level of an ordinal or multinomial outcome.

        References
        ----------
        Graubard and Korn (1999), Biometrics 55, 652-659.

        Examples
        --------
        >>> import pymdam as md
        >>> survey = md.demo_survey(600)
        >>> imp = md.impute(survey.data, survey.margins, survey.design, nonrespondent="unit", m=5)
        >>> imp.glm("voted ~ age + sex", "logit").predict("sex").tidy()["term"].tolist()
        ['sex=female', 'sex=male']
        """
        return self._from_model("predictions", at=at)

    def effects(self, variables: Hashable | Sequence[Hashable] | None = None) -> Pooled:
        """A model's average marginal effects, on the scale of the outcome.

        Parameters
        ----------
        variables
            Columns of the formula. Default: all of them.

        Returns
        -------
        Pooled
            For a number, the mean derivative of the prediction. For each level but the first, the
            difference of its predictive margin from the first's.

        Examples
        --------
        >>> import pymdam as md
        >>> survey = md.demo_survey(600)
        >>> imp = md.impute(survey.data, survey.margins, survey.design, nonrespondent="unit", m=5)
        >>> imp.glm("voted ~ age + sex", "logit").effects().tidy()["term"].tolist()
        ['age', 'sex: male - female']
        """
        return self._from_model("effects", of=variables)

    def _from_model(self, method: str, **arguments: Any) -> Pooled:
        if self.model is None or self.origin is None:
            raise OptionError(f"only a model has {method}. Call it on what glm returns.")
        shared = {k: v for k, v in self.origin.arguments.items() if k != "exponentiate"}
        return getattr(self.model, f"_{method}")(**shared, **arguments)

    def __repr__(self) -> str:
        return self._display().text()

    def _repr_html_(self) -> str:
        return self._display().html()

    @cached_property
    def _slopes(self) -> Floats:
        """The derivative of each reported estimate in its pooled one."""
        if self.transform is None:
            return np.ones(len(self))
        return 1 / self.transform.slope(self.transform.inverse(self.draws.combined.estimate))

    @cached_property
    def _figures(self) -> dict[str, Floats]:
        combined, slopes = self.draws.combined, np.abs(self._slopes)
        estimate = combined.estimate
        return {
            "estimate": estimate if self.transform is None else self.transform.inverse(estimate),
            "se": np.sqrt(combined.variance) * slopes,
            "df": combined.df,
            "within": combined.within * slopes**2,
            "between": combined.between * slopes**2,
            "fmi": combined.fmi,
            "mc_error": combined.mc_error * slopes,
        }

    @cached_property
    def _interval(self) -> Floats:
        """The lower and the upper ends.

        1. Take the estimate plus and minus t standard errors, on the scale of pooling.
        2. A quantile has Woodruff's interval instead.
        3. A share has the same on the logit scale, or Korn and Graubard's interval if it is rare.
        """
        combined, centre = self.draws.combined, self.draws.combined.estimate
        half_width = t_quantile(combined.df, self.level) * np.sqrt(combined.variance)
        half_widths = np.outer([-1, 1], half_width)
        if self.transform is not None:
            return np.sort(self.transform.inverse(centre + half_widths), axis=0)
        plain, support = centre + half_widths, self.support
        if self.interval == "t":
            return plain
        if support and support.reach is not None and isinstance(self.draws, RubinDraws):
            df = self.draws.df_complete
            return intervals.quantile_interval(combined, support.reach, df, self.level)
        if not np.any(self.proportions):
            return plain
        ends = intervals.logit_interval(centre, half_widths)
        if support is not None and self.interval != "logit":
            exact, rare = intervals.korn_graubard(combined, support, self.level, not self.interval)
            chosen = (rare | bool(self.interval)) & ~self.flags.get(FIXED, np.False_)
            ends = np.where(chosen, exact, ends)
        return np.where(self.proportions, ends, plain)

    @property
    def p_value(self) -> Floats:
        """Two-sided p-values for zero, on the scale of pooling."""
        from scipy.special import stdtr

        combined = self.draws.combined
        se = np.sqrt(np.where(combined.variance > 0, combined.variance, np.nan))
        return 2 * stdtr(np.minimum(combined.df, 1e15), -np.abs(combined.estimate) / se)

    def _flag_texts(self) -> list[str]:
        flags = self.flags.items()
        return ["; ".join(text for text, rows in flags if rows[j]) for j in range(len(self))]

    def _display(self) -> formatting.TextTable:
        by = self.terms.columns(labels=True)
        percent = f"{100 * self.level:g}%"
        header = [*map(str, by), "term", "estimate", "se", f"{percent} low", f"{percent} high"]
        header += ["df", "fmi", "p", ""] if self.show_tests else ["df", "fmi", ""]
        raised = [text for text, rows in self.flags.items() if rows.any()]
        marks = dict(zip(raised, "abcdefghijklmnop", strict=False))
        figures = np.column_stack([self.estimate, self.se, self.ci_low, self.ci_high]).tolist()
        df, fmi, p, rows = self.df, self.fmi, self.p_value, []
        for j, values in enumerate(figures):
            decimals = formatting.decimals_for(*values[:2])
            row = [*(level_text(levels[j]) for levels in by.values()), self.terms.labelled[j]]
            row += [formatting.number(value, decimals) for value in values]
            if FIXED in marks and self.flags[FIXED][j]:
                row[-3:] = ["-"] * 3
            row += [formatting.degrees(df[j]) if values[1] else "-", formatting.number(fmi[j], 2)]
            if self.show_tests:
                row.append(formatting.probability(p[j]))
            rows.append([*row, "".join(f"[{marks[t]}]" for t in marks if self.flags[t][j])])
        notes = [*self.notes, *(f"[{mark}] {text}" for text, mark in marks.items())]
        if isinstance(self.draws, RubinDraws):
            needed = np.nan_to_num(self.imputations_needed()).max(initial=0)
            if needed > len(self.draws.estimates):
                notes.append(f"For standard errors that repeat within 5%, use m = {needed:.0f}.")
        return formatting.TextTable(self.title, header, rows, len(by) + 1, notes)


FIXED = "fixed by the margins or the design"
"""The flag of an estimate that no other sample could change."""
