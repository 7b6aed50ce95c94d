"""The result of `impute`."""

from __future__ import annotations

import os
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

import pandas as pd

from pymdam.bayes.selection.population import model_proportion
from pymdam.common.arguments import Columns, EstimatorOptions
from pymdam.common.checks import check_positive, check_switch, checking_keywords
from pymdam.common.events import event_table, warn
from pymdam.diagnostics import complete_cases
from pymdam.diagnostics.overview import describe, notebook_view
from pymdam.diagnostics.plots.mixin import MOST_PANELS, DiagnosticPlots, checked_sweep
from pymdam.errors import EstimateWarning, OptionError
from pymdam.inference.completed_data import completed_frame, long_blocks
from pymdam.inference.estimates import Estimates
from pymdam.inference.pooling.result import JointTest, Pooled
from pymdam.survey.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Several = Pooled | Sequence[Pooled] | Mapping[str, Pooled]


class _NoSuchImputation(OptionError, IndexError):
    pass


class Imputation(Estimates, DiagnosticPlots):
    """`m` completed data sets, with their estimates and diagnostics.

    It holds the data once, and for each imputation only the imputed cells and the donors.
    """

    def __init__(self, result: Result) -> None:
        self.result = result

    @property
    def engine(self) -> str:
        """What imputed the items."""
        return self.result.engine

    @property
    def method(self) -> str:
        """The name of the method that ran."""
        return self.result.method

    @property
    def seed(self) -> int:
        """The seed that repeats this result."""
        return self.result.seed

    @property
    def m(self) -> int:
        """The number of imputations."""
        return len(self.result)

    @property
    def events(self) -> pd.DataFrame:
        """Everything that was decided automatically, one row each."""
        return event_table(self.result.events)

    @property
    def posterior(self) -> pd.DataFrame:
        """A Bayesian method's parameter draws, one row each. Empty for the other methods."""
        return self._stored("posterior")

    @property
    def chains(self) -> pd.DataFrame:
        """A Bayesian method's parameters, with their summaries, split R-hat and effective size."""
        return self._stored("chains")

    @property
    def acceptance(self) -> pd.DataFrame:
        """The acceptance rate of each Metropolis step of a Bayesian method."""
        return self._stored("acceptance")

    @property
    def model(self) -> pd.DataFrame:
        """The formulas that a Bayesian method used, defaults included."""
        return self._stored("model")

    @property
    def predictive_checks(self) -> pd.DataFrame:
        """The posterior predictive checks of `Selection`."""
        return self._stored("checks")

    @property
    def item_models(self) -> pd.DataFrame:
        """The method and the predictors that imputed each variable's missing items."""
        return self._stored("item_models")

    @property
    def item_chains(self) -> pd.DataFrame:
        """The mean and variance of each variable's imputed items, by chain and iteration."""
        return self._stored("convergence")

    def model_proportion(
        self, variable: Hashable, by: Sequence[Hashable] | str | None = None
    ) -> pd.DataFrame:
        """The posterior of a variable's population shares under `Selection`'s regressions.

        These, and not the completed sample's shares, are what Akande et al. (2021) report.

        Parameters
        ----------
        variable
            A variable of the model.
        by
            Columns of the model, whose levels are the groups.

        Returns
        -------
        DataFrame
            Each level's posterior share in each group.

        References
        ----------
        Akande, Madson, Hillygus and Reiter (2021), Journal of the Royal Statistical Society A 184,
        643-662.

        Examples
        --------
        >>> import pymdam as md
        >>> survey = md.demo_survey(300)
        >>> imp = md.impute(
        ...     survey.data, {"voted": survey.margins["voted"]}, nonrespondent="unit",
        ...     variables=["sex", "voted"], method=md.Selection(iterations=200, burn_in=100), m=2,
        ... )
        >>> len(imp.model_proportion("voted", by="sex"))
        4
        """
        return model_proportion(self.result, variable, by)

    def _stored(self, table: str) -> pd.DataFrame:
        return self.result.tables.get(table, pd.DataFrame()).copy()

    @property
    def nonrespondent(self) -> pd.Series:
        """True for the rows of unit nonrespondents."""
        survey = self.result.survey
        return pd.Series(survey.nonrespondent.copy(), survey.table.data.index, name="nonrespondent")

    def __len__(self) -> int:
        return self.m

    def __iter__(self) -> Iterator[pd.DataFrame]:
        return (self.complete(i) for i in range(self.m))

    def complete(self, i: int = 0, *, calibrated: bool = False) -> pd.DataFrame:
        """One completed data set. Its weight column holds the analysis weights.

        Parameters
        ----------
        i
            Which imputation, counted from 0.
        calibrated
            Add a last column, ``calibrated_weight``.

        Returns
        -------
        DataFrame
            A new copy of the data, with the gaps filled.

        Examples
        --------
        >>> import pymdam as md
        >>> survey = md.demo_survey(600)
        >>> imp = md.impute(survey.data, survey.margins, survey.design, nonrespondent="unit", m=5)
        >>> imp.complete(0, calibrated=True).shape
        (600, 10)
        """
        if not isinstance(i, Integral) or not -self.m <= i < self.m:
            raise _NoSuchImputation(
                f"there is no imputation {i!r}. They are numbered from 0 to {self.m - 1}."
            )
        return completed_frame(self.result, int(i) % self.m, calibrated)

    def long(self, include_original: bool = False, *, calibrated: bool = False) -> pd.DataFrame:
        """All completed data sets, stacked.

        Parameters
        ----------
        include_original
            Put the incomplete data first, as ``.imp`` 0.
        calibrated
            Add a last column, ``calibrated_weight``.

        Returns
        -------
        DataFrame
            It begins with mice's ``.imp`` and ``.id``, both counted from 1.

        Examples
        --------
        >>> import pymdam as md
        >>> survey = md.demo_survey(600)
        >>> imp = md.impute(survey.data, survey.margins, survey.design, nonrespondent="unit", m=5)
        >>> imp.long()[".imp"].unique().tolist()
        [1, 2, 3, 4, 5]
        """
        return pd.concat(long_blocks(self.result, include_original, calibrated), ignore_index=True)

    def crosscheck(
        self,
        *estimates: Pooled | Columns,
        against: str = "r",
        **arguments: Unpack[EstimatorOptions],
    ) -> pd.DataFrame:
        """Estimates and standard errors beside those of R's survey and mitools.

        Parameters
        ----------
        *estimates
            Tables from the estimators, as in ``crosscheck(imp.mean("voted", by="educ"))``; or an
            estimator's name and arguments, as in ``crosscheck("mean", "voted", by="educ")``.
            Default: every imputed variable's mean or proportions.
        against
            "r", or "samplics" for its estimators, which need no R.
        **arguments
            For the estimator that is named, or for the default ones.

        Returns
        -------
        DataFrame
            The columns are estimator, domain, term, estimate, r_estimate, estimate_rel_diff, se,
            r_se, se_rel_diff and agrees: both differences within 1e-8, or 1e-6 for a model.

        Examples
        --------
        >>> import pymdam as md
        >>> survey = md.demo_survey(600)
        >>> imp = md.impute(survey.data, survey.margins, survey.design, nonrespondent="unit", m=5)
        >>> bool(imp.crosscheck("mean", "age", calibrate=False, against="samplics")["agrees"].all())
        True
        """
        from pymdam.inference.crosscheck import crosscheck

        return crosscheck(self, estimates, dict(arguments), against)

    def backtest(
        self,
        estimates: Several | Callable[[Any], Any] | None = None,
        *,
        seconds: float | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Whether imputing gets these estimates right on the respondents, whose answers are known.

        Units and items are deleted from the respondents as the survey lost them. They are imputed
        again with the same settings, and the estimates are compared with those before deleting.
        Each flagged table is a warning too.

        Parameters
        ----------
        estimates
            An estimate, a list of them, or ``{title: estimate}``. In place of one, you may give a
            function for `analyse`, or one that makes an estimate from an `Imputation`. Default:
            those of `report`.
        seconds
            Stop after about this long. Default: when the evidence is clear, after 10 to 40 rounds.
        progress
            Show a progress bar. Default: in a terminal or a notebook.

        Returns
        -------
        DataFrame
            A row for each estimate.

        Notes
        -----
        The columns:

        - title, domain, term, estimate, se: The estimate.
        - bias, bias_in_se: What imputing adds to it, in its own units and in standard errors.
        - bias_error: The standard error of `bias_in_se`.
        - variance_ratio: The stated variance over the true one. Below 1, intervals are too narrow.
        - rounds: How many deletions it was judged on. With under four, its figures are empty.
        - flagged: The bias is half a standard error or more, or the ratio is under 0.8, beyond
          chance for so many estimates.
        - stage, finding: For a flag, whether "units" or "items" are at fault, and what to try.

        The backtest cannot see the assumptions themselves: that the margins are right, that they
        and the frame explain who responds, and that items are missing at random. See `sensitivity`.

        Examples
        --------
        >>> import pymdam as md
        >>> survey = md.demo_survey(600)
        >>> imp = md.impute(
        ...     survey.data, survey.margins, survey.design, nonrespondent="unit", items="native",
        ...     m=5, seed=1,
        ... )
        >>> checked = imp.backtest([imp.mean("income"), imp.mean("age", by="sex")])
        >>> checked[["term", "bias_in_se", "variance_ratio", "flagged"]].shape
        (3, 4)
        """
        from pymdam.diagnostics.backtest.findings import backtest
        from pymdam.diagnostics.requested import requested

        check_switch("progress", progress, optional=True)
        if seconds is not None:
            check_positive("seconds", seconds)
        return backtest(self.result, requested(self, estimates), seconds, progress)

    def check_fit(self, estimate: Pooled) -> pd.DataFrame:
        """Whether the item models distort an estimate, with a warning if they clearly do.

        Parameters
        ----------
        estimate
            A table from any estimator, such as ``imp.glm("voted ~ age * sex", "logit")``.

        Returns
        -------
        DataFrame
            A row for each of its rows. `distortion` is the bias that the models are estimated to
            cause, and `item_model` the variable whose model causes most. A row is `flagged` if its
            `p_value` is below 0.05 and `distortion_in_se` is a quarter or more in size.

        Notes
        -----
        This is `backtest` with the items alone deleted, and a more lenient flag. It finds a missing
        curve or interaction. It cannot tell whether items are missing at random.

        References
        ----------
        He and Zaslavsky (2012), Statistics in Medicine 31, 1-18.

        Examples
        --------
        >>> import pymdam as md
        >>> survey = md.demo_survey(600)
        >>> imp = md.impute(survey.data, survey.margins, survey.design, nonrespondent="unit", m=5)
        >>> table = imp.check_fit(imp.glm("voted ~ age", "logit"))
        >>> table["term"].tolist()
        ['Intercept', 'age']
        """
        from pymdam.diagnostics.fit import check_fit

        table, messages = check_fit(self.result, estimate)
        for message in messages:
            warn(message, EstimateWarning)
        return table

    def plot_estimates(self, estimates: Several | None = None) -> Figure:
        """Estimates and intervals beside respondents' own, with a panel for each unit of measure.

        Parameters
        ----------
        estimates
            An estimate, a list of them, or ``{title: estimate}``. Default: the means or proportions
            of the first 12 variables.

        Returns
        -------
        Figure
            A matplotlib figure. It shows in a notebook; elsewhere, call its `savefig`.

        Examples
        --------
        >>> import pymdam as md
        >>> survey = md.demo_survey(600)
        >>> imp = md.impute(survey.data, survey.margins, survey.design, nonrespondent="unit", m=5)
        >>> imp.plot_estimates(imp.mean("voted", by="educ")).savefig("turnout.png")
        """
        from pymdam.diagnostics.plots import figures, panels

        if estimates is None:
            names = self.result.survey.variables[:MOST_PANELS]
            estimates = [complete_cases.default_estimate(self, name) for name in names]
        pairs = complete_cases.titled(estimates).items()
        plots = [
            panel
            for title, pooled in pairs
            for panel in panels.estimate_panels(title, self.compare(pooled), pooled)
        ]
        return figures.figure(plots, "No estimate was given.")

    def report(
        self,
        path: str | os.PathLike[str],
        estimates: Several | Sequence[Pooled | JointTest] | None = None,
        title: str = "Imputation report",
        *,
        sensitivity: pd.DataFrame | Sequence[pd.DataFrame] = (),
        backtest: bool | float | pd.DataFrame = True,
        progress: bool | None = None,
    ) -> Path:
        """Write one self-contained HTML page, which shows no individual record.

        It opens with any flags of the backtest, the estimates, and what needs attention. The
        diagnostics, settings and a methods paragraph with citations follow.

        Parameters
        ----------
        path
            The file to write, ending in .html.
        estimates
            An estimate, a list of them, or ``{title: estimate}``. A list may hold tests too.
            Default: the means or proportions of up to 40 variables, those with most gaps.
        title
            The page's heading.
        sensitivity
            A table from `sensitivity`, or a list of them.
        backtest
            Backtest the estimates for at most about a minute, or for this many seconds. A table
            from `backtest` is shown as it is.
        progress
            Show a progress bar if there are many variables. Default: in a terminal or a notebook.

        Returns
        -------
        Path
            The file that was written.

        Examples
        --------
        >>> import pymdam as md
        >>> survey = md.demo_survey(600)
        >>> imp = md.impute(survey.data, survey.margins, survey.design, nonrespondent="unit", m=5)
        >>> imp.report("report.html", {"Turnout": imp.mean("voted", by="educ")}).name
        'report.html'
        """
        from pymdam.diagnostics.backtest.findings import LIMITS, budget
        from pymdam.diagnostics.report.build import write_report

        tables = sensitivity if isinstance(sensitivity, list | tuple) else [sensitivity]
        check_switch("progress", progress, optional=True)
        if not (isinstance(backtest, pd.DataFrame) and LIMITS in backtest.attrs):
            backtest = budget(backtest)
        sweeps = list(map(checked_sweep, tables))
        return write_report(self, path, estimates, title, sweeps, progress, backtest)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write this result as a zip of Parquet and JSON, which `load` reads.

        Parameters
        ----------
        path
            The file to write, ending in .mdam. It holds the survey's records.

        Examples
        --------
        >>> import pymdam as md
        >>> survey = md.demo_survey(600)
        >>> imp = md.impute(survey.data, survey.margins, survey.design, nonrespondent="unit", m=5)
        >>> imp.save("result.mdam")
        """
        from pymdam.io.saved.format import save_result

        save_result(self.result, path)

    @checking_keywords
    def write(
        self,
        path: str | os.PathLike[str],
        *,
        separate: bool = False,
        include_original: bool | None = None,
        calibrated: bool | None = None,
        flags: bool = False,
        use_labels: bool = False,
        escape_formulas: bool = False,
        mids: bool | None = None,
    ) -> list[Path]:
        """Write the completed data for other programs.

        Parameters
        ----------
        path
            The extension gives the format: .csv, .tsv, .parquet, .xlsx, .sav, .dta or .rds.
        separate
            One file for each imputation, in place of one stack.
        include_original
            Put the incomplete data first. Default: in stacked SPSS and Stata files.
        calibrated
            Add the calibrated weights. Default: if the method's estimates use them.
        flags
            Add a column for each variable that marks its imputed cells.
        use_labels
            Write value labels in place of codes.
        escape_formulas
            In CSV and TSV, put an apostrophe before text that a spreadsheet would run.
        mids
            In RDS, write a mice ``mids`` and not a data frame. Default: where possible.

        Returns
        -------
        list of Path
            The files that were written.

        Examples
        --------
        >>> import pymdam as md
        >>> survey = md.demo_survey(600)
        >>> imp = md.impute(survey.data, survey.margins, survey.design, nonrespondent="unit", m=5)
        >>> [path.name for path in imp.write("completed.dta", flags=True)]
        ['completed.dta']
        """
        from pymdam.io.write.api import write_completed

        return write_completed(
            self.result,
            path,
            separate=separate,
            include_original=include_original,
            calibrated=calibrated,
            flags=flags,
            use_labels=use_labels,
            escape_formulas=escape_formulas,
            mids=mids,
        )

    def to_r(self) -> object:
        """The imputations as an R object, through rpy2.

        Returns
        -------
        ListVector
            A mice ``mids``, which the R package's ``as_svydesign`` also takes.

        Examples
        --------
        >>> import pymdam as md
        >>> survey = md.demo_survey(600)
        >>> imp = md.impute(survey.data, survey.margins, survey.design, nonrespondent="unit", m=5)
        >>> mids = imp.to_r()  # doctest: +SKIP
        """
        from pymdam.io.r.write_mids import to_mids

        return to_mids(self.result)

    def __repr__(self) -> str:
        return "\n".join(describe(self.result))

    def _repr_html_(self) -> str:
        return notebook_view(self.result)


def load(path: str | os.PathLike[str]) -> Imputation:
    """Read a result written by `Imputation.save`. No code in the file is run.

    Parameters
    ----------
    path
        A file that ends in .mdam, from this version of pymdam or an earlier one.

    Returns
    -------
    Imputation
        The result as it was saved.

    Examples
    --------
    >>> import pymdam as md
    >>> survey = md.demo_survey(600)
    >>> imp = md.impute(survey.data, survey.margins, survey.design, nonrespondent="unit", m=5)
    >>> imp.save("result.mdam")
    >>> md.load("result.mdam").m
    5
    """
    from pymdam.io.saved.format import load_result

    return Imputation(load_result(path))
