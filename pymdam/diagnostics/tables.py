"""The diagnostic tables, as methods of an imputation."""

from __future__ import annotations

import copy
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import pandas as pd

from pymdam.common.arguments import Names
from pymdam.common.checks import check_count
from pymdam.common.events import warn
from pymdam.diagnostics import complete_cases
from pymdam.diagnostics.distributions import Distribution
from pymdam.diagnostics.donors import donor_table
from pymdam.diagnostics.margins import departure_table, margin_table
from pymdam.diagnostics.missingness import missingness_table, pattern_table
from pymdam.diagnostics.traces import convergence_table
from pymdam.errors import EstimateWarning, OptionError, listing
from pymdam.inference.pooling.result import Pooled
from pymdam.survey.result import Result
from pymdam.survey.roles import column_list


class DiagnosticTables:
    """The diagnostics as DataFrames. A level is shown by its label where it has one."""

    result: Result

    def missingness(self) -> pd.DataFrame:
        """Unweighted counts of cells, one row for each variable.

        Returns
        -------
        DataFrame
            The columns are observed, not_applicable (outside a skip pattern in every imputation),
            item_missing and unit_missing, which sum to the sample, and item_rate: item_missing over
            observed plus item_missing.

        Examples
        --------
        >>> import pymdam as md
        >>> survey = md.demo_survey(600)
        >>> imp = md.impute(survey.data, survey.margins, survey.design, nonrespondent="unit", m=5)
        >>> imp.missingness()["variable"].tolist()
        ['sex', 'age', 'educ', 'income', 'voted']
        """
        return missingness_table(self.result)

    def patterns(self, most: int = 20) -> pd.DataFrame:
        """The commonest patterns of item nonresponse, with their rows and share.

        Parameters
        ----------
        most
            How many patterns to list.

        Returns
        -------
        DataFrame
            The column missing has a tuple of variables. Complete respondents, all other patterns
            and unit nonrespondents have a row each, told apart by kind.

        Examples
        --------
        >>> import pymdam as md
        >>> survey = md.demo_survey(600)
        >>> imp = md.impute(survey.data, survey.margins, survey.design, nonrespondent="unit", m=5)
        >>> imp.patterns(most=1)["missing"][1]
        ('income',)
        """
        check_count("most", most)
        return pattern_table(self.result, most)

    def margins(self) -> pd.DataFrame:
        """Each margin's target beside the respondents' and the completed estimates.

        Returns
        -------
        DataFrame
            A row for each level of each margin.

        Notes
        -----
        The columns:

        - variable, group, level: One row for each cell. Shares are within the group, which is empty
          without `by`.
        - target: The margin, as a share.
        - respondents: The share among those who answered, with the file's weights.
        - completed: The share in the completed data, before any calibration, averaged over
          imputations.
        - se, z: How far a completed share may stray by chance, and ``(completed - target) / se``.
          It is the design's standard error, at least that of a simple random sample, with the
          margin's own `se` and `sd` added as variances.
        - target_total, respondents_total, completed_total: The same as totals. The respondents' is
          their share times the population.

        Examples
        --------
        >>> import pymdam as md
        >>> survey = md.demo_survey(600)
        >>> imp = md.impute(survey.data, survey.margins, survey.design, nonrespondent="unit", m=5)
        >>> imp.margins()["variable"].unique().tolist()
        ['sex', 'educ', 'voted']
        """
        return margin_table(self.result)

    def departures(self) -> pd.DataFrame:
        """How far unit nonrespondents had to differ from respondents, on each margin.

        Returns
        -------
        DataFrame
            A row for each level of each margin.

        Notes
        -----
        The columns:

        - respondents, nonrespondents: Weighted shares in the completed data, over all imputations.
        - required: The nonrespondents' share that would meet the margin exactly. Outside 0 to 1,
          they cannot meet it alone.
        - difference, odds_ratio: Of nonrespondents against respondents.

        Examples
        --------
        >>> import pymdam as md
        >>> survey = md.demo_survey(600)
        >>> imp = md.impute(survey.data, survey.margins, survey.design, nonrespondent="unit", m=5)
        >>> voted = imp.departures().iloc[-1]
        >>> bool(voted["nonrespondents"] < voted["respondents"])
        True
        """
        return departure_table(self.result)

    def diagnostics(self, variables: Names = None) -> pd.DataFrame:
        """Observed beside imputed distributions, with the analysis weights.

        Parameters
        ----------
        variables
            Default: all of them.

        Returns
        -------
        DataFrame
            Several rows for each variable.

        Notes
        -----
        The columns:

        - variable, statistic, level: The statistic is "rows", the unweighted count; then "share"
          for each level, or "mean", "sd", "p10", "p25", "median", "p75" and "p90".
        - observed, imputed_items, imputed_units, completed: Among the answers given, respondents'
          imputed items, unit nonrespondents, and all three, with the imputations stacked.

        Examples
        --------
        >>> import pymdam as md
        >>> survey = md.demo_survey(600)
        >>> imp = md.impute(survey.data, survey.margins, survey.design, nonrespondent="unit", m=5)
        >>> imp.diagnostics("voted")["statistic"].tolist()
        ['rows', 'share', 'share']
        """
        tables = [Distribution.of(self.result, name).table() for name in self._chosen(variables)]
        return pd.concat(tables, ignore_index=True)

    def convergence(self) -> pd.DataFrame:
        """R-hat for each imputed item and each parameter of a joint model, the worst first.

        An "item" has Gelman and Rubin's, on its mean over the later half of a few iterations. A
        "parameter" has the rank-normalised split R-hat, which needs long chains and is stricter.

        Returns
        -------
        DataFrame
            The columns are kind, name, rhat and, for parameters, ess: the effective draws.

        References
        ----------
        Gelman and Rubin (1992), Statistical Science 7, 457-472.

        Vehtari et al. (2021), Bayesian Analysis 16, 667-718.

        Examples
        --------
        >>> import pymdam as md
        >>> survey = md.demo_survey(600)
        >>> imp = md.impute(survey.data, survey.margins, survey.design, nonrespondent="unit", m=5)
        >>> sorted(imp.convergence()["name"])
        ['age', 'educ', 'income', 'voted']
        """
        return convergence_table(self.result)

    def donors(self) -> pd.DataFrame:
        """Donor reuse in an average imputation. Empty where there were no donors.

        Returns
        -------
        DataFrame
            For each number of uses: how many respondents were used so often, and how many
            nonrespondents, and what share of them, they served.

        Examples
        --------
        >>> import pymdam as md
        >>> survey = md.demo_survey(600)
        >>> imp = md.impute(survey.data, survey.margins, survey.design, nonrespondent="unit", m=5)
        >>> imp.donors()["uses"].tolist()[:3]
        [0, 1, 2]
        """
        return donor_table(self.result)

    def compare(self, estimate: Pooled) -> pd.DataFrame:
        """An estimate beside what respondents alone would give.

        Those are the complete cases: the respondents who answered every variable in the
        estimate, with the file's weights and no calibration. A total is not scaled up for
        those left out.

        Parameters
        ----------
        estimate
            A table from any estimator.

        Returns
        -------
        DataFrame
            Its tidy table, with cc_estimate, cc_se, cc_ci_low and cc_ci_high added.

        Examples
        --------
        >>> import pymdam as md
        >>> survey = md.demo_survey(600)
        >>> imp = md.impute(survey.data, survey.margins, survey.design, nonrespondent="unit", m=5)
        >>> table = imp.compare(imp.mean("voted"))
        >>> bool(table["cc_estimate"][0] > table["estimate"][0])
        True
        """
        if not isinstance(estimate, Pooled):
            raise OptionError(
                f"compare takes one estimate, such as imp.mean('income'), not {estimate!r:.80}."
            )
        table, reason = complete_cases.compare(estimate, complete_cases.complete_cases(self.result))
        if reason:
            warn(f"There is no complete-case estimate: {reason}", EstimateWarning)
        return table

    def sensitivity(
        self,
        estimate: Pooled | Callable[[Any], Pooled],
        variable: Hashable,
        shifts: Sequence[float] | None = None,
        *,
        level: object = None,
        group: object = None,
    ) -> pd.DataFrame:
        """How an estimate moves when a margin, or an assumption about nonrespondents, changes.

        If `variable` has a margin, the margin is shifted, and nonrespondents are imputed again
        with the same seed and the same items; a joint model is fitted again. Otherwise the
        nonrespondents' imputed values of `variable` are shifted. Bounds, skip patterns and
        derived variables still hold.

        Parameters
        ----------
        estimate
            An estimate from this imputation, or a function that makes one from an `Imputation`.
        variable
            What to shift.
        shifts
            Amounts to add: to the share of `level` (0.02 is two points), or to each value of a
            numeric variable. 0 is always included. Default: two steps each way, up to 4 points
            for a margin, 20 points for a share, or half a standard deviation.
        level
            The level whose share is shifted; the others give way in proportion. Default: the
            second of two.
        group
            For a margin by group, the one group to shift. Default: every group.

        Returns
        -------
        DataFrame
            A row for each shift and each estimate.

        Notes
        -----
        The columns:

        - varied, shift, assumed: What was shifted, by how much, and the value that it then has,
          which bounds may hold back. The columns of `Pooled.tidy` follow.

        Examples
        --------
        >>> import pymdam as md
        >>> survey = md.demo_survey(600)
        >>> imp = md.impute(survey.data, survey.margins, survey.design, nonrespondent="unit", m=5)
        >>> imp.sensitivity(imp.mean("income"), "voted", [-0.02, 0.02])["shift"].tolist()
        [-0.02, 0.0, 0.02]
        """
        from pymdam.diagnostics.sensitivity import sensitivity_table

        make = (
            estimate.origin and estimate.origin.repeat if isinstance(estimate, Pooled) else estimate
        )
        if not callable(make):
            raise OptionError(
                "the first argument must be an estimate from this imputation, such as "
                "imp.mean('income'), or a function that makes one from an imputation."
            )

        def estimated(result: Result) -> Pooled:
            altered = copy.copy(self)
            altered.result = result
            if not isinstance(pooled := make(altered), Pooled):
                raise OptionError(
                    f"the function returned a {type(pooled).__name__}. It must return what mean, "
                    "proportion, glm and the like return."
                )
            return pooled

        return sensitivity_table(self.result, estimated, variable, shifts, level, group)

    def _chosen(self, variables: Names) -> Sequence[Hashable]:
        survey = self.result.survey
        if variables is None:
            return survey.variables
        names = column_list(survey.table.data.columns, variables, "variables")
        if not names or any(name not in survey.positions for name in names):
            raise OptionError(
                f"variables must be among those that were imputed, {listing(survey.variables)}, "
                f"and is {variables!r}."
            )
        return names
