"""The plots, as methods of an imputation."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from pymdam.common.arguments import Names
from pymdam.diagnostics.distributions import Distribution
from pymdam.diagnostics.labels import SWEEP_COLUMNS, sweeps
from pymdam.diagnostics.margins import is_amount
from pymdam.diagnostics.tables import DiagnosticTables
from pymdam.diagnostics.traces import trace_names, traces
from pymdam.errors import OptionError, did_you_mean, listing
from pymdam.survey.by_column import as_list

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_PANELS = 12


class DiagnosticPlots(DiagnosticTables):
    """A plot of each diagnostic table. A plot is a Figure unknown to pyplot."""

    def plot_missingness(self) -> Figure:
        """Bars of what is missing, by variable and by pattern.

        Returns
        -------
        Figure
            A matplotlib figure. It shows in a notebook; elsewhere, call its `savefig`.

        Examples
        --------
        >>> import pymdam as md
        >>> survey = md.demo_survey(600)
        >>> imp = md.impute(survey.data, survey.margins, survey.design, nonrespondent="unit", m=5)
        >>> imp.plot_missingness().savefig("missingness.png")
        """
        from pymdam.diagnostics.plots import figures, panels

        by_variable = panels.missingness_panel(self.missingness())
        return figures.figure([by_variable, panels.pattern_panel(self.patterns(most=10))])

    def plot_margins(self) -> Figure:
        """The respondents' and the completed shares, as distances from the margins.

        Returns
        -------
        Figure
            A matplotlib figure. It shows in a notebook; elsewhere, call its `savefig`.

        Examples
        --------
        >>> import pymdam as md
        >>> survey = md.demo_survey(600)
        >>> imp = md.impute(survey.data, survey.margins, survey.design, nonrespondent="unit", m=5)
        >>> imp.plot_margins().savefig("margins.png")
        """
        from pymdam.diagnostics.plots import figures, panels

        table = self.margins().loc[lambda table: ~is_amount(table)]
        plots = [panels.margin_panel(table)] if len(table) else []
        kind = " of shares" if self.result.survey.amounts else ""
        return figures.figure(plots, f"There are no margins{kind}.")

    def plot_departures(self) -> Figure:
        """Nonrespondents' shares beside respondents', on each margin.

        Returns
        -------
        Figure
            A matplotlib figure. It shows in a notebook; elsewhere, call its `savefig`.

        Examples
        --------
        >>> import pymdam as md
        >>> survey = md.demo_survey(600)
        >>> imp = md.impute(survey.data, survey.margins, survey.design, nonrespondent="unit", m=5)
        >>> imp.plot_departures().savefig("departures.png")
        """
        from pymdam.diagnostics.plots import figures, panels

        table = self.departures()
        plots = [panels.departure_panel(table)] if len(table) else []
        return figures.figure(plots, "No nonrespondent was imputed towards a margin.")

    def plot_distributions(self, variables: Names = None) -> Figure:
        """Observed beside imputed distributions.

        Parameters
        ----------
        variables
            Default: the 12 with most gaps.

        Returns
        -------
        Figure
            A matplotlib figure. It shows in a notebook; elsewhere, call its `savefig`.

        Examples
        --------
        >>> import pymdam as md
        >>> survey = md.demo_survey(600)
        >>> imp = md.impute(survey.data, survey.margins, survey.design, nonrespondent="unit", m=5)
        >>> imp.plot_distributions(["age", "educ"]).savefig("distributions.png")
        """
        from pymdam.diagnostics.plots import figures, panels

        names = self._chosen(variables)
        if variables is None:
            most = self.missingness()["item_missing"].nlargest(MOST_PANELS)
            names = [names[j] for j in sorted(most.index)]
        found = (Distribution.of(self.result, name) for name in names)
        return figures.figure([panels.distribution_panel(one) for one in found])

    def plot_convergence(self, names: Names = None) -> Figure:
        """Traces of the items or parameters in `convergence`.

        Parameters
        ----------
        names
            Items or parameters. Default: the 12 worst.

        Returns
        -------
        Figure
            A matplotlib figure. It shows in a notebook; elsewhere, call its `savefig`.

        Examples
        --------
        >>> import pymdam as md
        >>> survey = md.demo_survey(600)
        >>> imp = md.impute(survey.data, survey.margins, survey.design, nonrespondent="unit", m=5)
        >>> imp.plot_convergence().savefig("convergence.png")
        """
        from pymdam.diagnostics.plots import figures, panels

        known = trace_names(self.result)
        wanted = known[:MOST_PANELS] if names is None else [str(name) for name in as_list(names)]
        if unknown := [name for name in wanted if name not in known]:
            raise OptionError(
                f"there is no chain for {unknown[0]!r}. There are chains for "
                f"{listing(known) or 'nothing'}." + did_you_mean(unknown[0], known)
            )
        return figures.figure(panels.trace_panels(traces(self.result, wanted)), "No chain was run.")

    def plot_donors(self) -> Figure:
        """Nonrespondents, by how often their donor was used.

        Returns
        -------
        Figure
            A matplotlib figure. It shows in a notebook; elsewhere, call its `savefig`.

        Examples
        --------
        >>> import pymdam as md
        >>> survey = md.demo_survey(600)
        >>> imp = md.impute(survey.data, survey.margins, survey.design, nonrespondent="unit", m=5)
        >>> imp.plot_donors().savefig("donors.png")
        """
        from pymdam.diagnostics.plots import figures, panels

        table = self.donors()
        plots = [panels.donor_panel(table)] if len(table) else []
        return figures.figure(plots, "No record came from a donor.")

    def plot_sensitivity(self, table: pd.DataFrame) -> Figure:
        """The first 12 estimates against the assumption that was shifted.

        Parameters
        ----------
        table
            A table from `sensitivity`.

        Returns
        -------
        Figure
            A matplotlib figure. It shows in a notebook; elsewhere, call its `savefig`.

        Examples
        --------
        >>> import pymdam as md
        >>> survey = md.demo_survey(600)
        >>> imp = md.impute(survey.data, survey.margins, survey.design, nonrespondent="unit", m=5)
        >>> imp.plot_sensitivity(imp.sensitivity(imp.mean("income"), "voted")).savefig("shifts.png")
        """
        from pymdam.diagnostics.plots import figures, panels

        shown = sweeps(checked_sweep(table))[:MOST_PANELS]
        return figures.figure([panels.sensitivity_panel(*one) for one in shown])


def checked_sweep(table: object) -> pd.DataFrame:
    """`table`, if it is one that `sensitivity` returned."""
    if not isinstance(table, pd.DataFrame) or list(table)[:3] != SWEEP_COLUMNS or table.empty:
        raise OptionError(
            "expected the table that sensitivity returns, with at least one row and all its "
            "columns, such as imp.sensitivity(imp.mean('income'), 'income')."
        )
    return table
