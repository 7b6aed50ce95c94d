"""The report's diagnostics, one function for each section."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from pymdam.common.formatting import degrees, probability
from pymdam.diagnostics import traces
from pymdam.diagnostics.backtest.findings import BLIND, NOT_JUDGED, summary
from pymdam.diagnostics.distributions import FEW, SOURCES, Distribution
from pymdam.diagnostics.donors import effective_donors
from pymdam.diagnostics.labels import cell_names, pattern_names, sweeps, with_question
from pymdam.diagnostics.margins import is_amount
from pymdam.diagnostics.missingness import pattern_table
from pymdam.diagnostics.plots import panels
from pymdam.diagnostics.report.page import (
    Block,
    Numbers,
    Section,
    decimals,
    intervals,
    percents,
    places_for,
)
from pymdam.diagnostics.requested import MOST_PLOTS
from pymdam.errors import counted
from pymdam.inference.pooling.result import JointTest
from pymdam.running.parallel import with_progress
from pymdam.survey.result import Result

_MOST_OF_MANY, _MOST_TRACES = 8, 3
_MOST_BACKTESTED = 40
_RHAT_KINDS = {"item": "Gelman–Rubin", "parameter": "split, rank-normalised"}
_SOURCE_TITLES = ("Observed", "Imputed items", "Imputed units", "Completed")


def missingness(result: Result, table: pd.DataFrame) -> Section:
    patterns = pattern_table(result, most=8, fewest=5)
    names = dict(zip(map(str, result.survey.variables), result.survey.variables, strict=True))

    def counts(rows: pd.DataFrame) -> dict[str, Sequence[str]]:
        columns: dict[str, Sequence[str]] = {
            "Variable": [with_question(result, names[name]) for name in rows["variable"]],
            "Answered": decimals(rows["observed"]),
        }
        if table["not_applicable"].any():
            columns["Does not apply"] = decimals(rows["not_applicable"])
        missing = {"Missing": decimals(rows["item_missing"])}
        return columns | missing | {"Share missing": percents(rows["item_rate"])}

    top, rest = table[:MOST_PLOTS], table[MOST_PLOTS:]
    blocks = [Block(counts(top), [panels.missingness_panel(top)])]
    if len(rest):
        blocks.append(
            Block(counts(rest), heading=f"The other {len(rest):,} variables", folded=True)
        )
    by_pattern = {
        "Pattern": pattern_names(patterns),
        "Rows": decimals(patterns["rows"]),
        "Share": percents(patterns["share"]),
    }
    return Section(
        "Missing data",
        "Unweighted counts. A unit nonrespondent lacks every variable. The share missing is among "
        "respondents to whom the question applies: a cell that does not apply is never imputed.",
        [*blocks, Block(by_pattern, [panels.pattern_panel(patterns)])],
    )


def backtest(table: pd.DataFrame) -> Section:
    """The flagged rows, and then those nearest to a bias."""
    evidence = (table["bias_in_se"] / table["bias_error"]).abs().fillna(0)
    shown = table.assign(evidence=evidence).sort_values(["flagged", "evidence"], ascending=False)
    shown = shown[:_MOST_BACKTESTED].sort_index()
    names = (filter(None, row) for row in shown[["domain", "term"]].to_numpy())
    columns = {
        "Table": list(shown["title"]),
        "Estimate": [", ".join(parts) for parts in names],
        "Bias, in SE": decimals(shown["bias_in_se"], 2),
        "Its error": decimals(shown["bias_error"], 2),
        "Variance ratio": decimals(shown["variance_ratio"], 1),
        "Rounds": decimals(shown["rounds"]),
        "Flag": list(shown["stage"].mask(shown["finding"] == NOT_JUDGED, "not judged")),
    }
    rest = len(table) - len(shown)
    note = f"The other {rest:,} estimates showed less sign of a bias." if rest else ""
    return Section(
        "Backtest",
        "Units and items were deleted from the respondents as the survey lost them, and imputed "
        "again. The bias is what that did to each estimate, in standard errors (SE). The ratio is "
        f"the stated variance over the true one. {summary(table)} {BLIND}",
        [Block(columns, heading="Each estimate", note=note, folded=not table["flagged"].any())],
    )


def margins(table: pd.DataFrame) -> Section | None:
    if table.empty:
        return None
    table, amounts = table[~is_amount(table)], table[is_amount(table)]
    sources = {"Margin": "target", "Respondents": "respondents", "Completed": "completed"}
    with_se, blocks = sources | {"SE": "se"}, []
    if len(table):
        levels = {"Level": cell_names(table)}
        shares = {heading: percents(table[name]) for heading, name in with_se.items()}
        totals = {heading: decimals(table[f"{name}_total"]) for heading, name in sources.items()}
        blocks.append(Block(levels | shares, [panels.margin_panel(table)]))
        blocks.append(Block(levels | totals, heading="As population totals", folded=True))
    if len(amounts):
        figures = {heading: decimals(amounts[name]) for heading, name in with_se.items()}
        blocks.append(Block({"Amount": cell_names(amounts), **figures}, heading="Means and totals"))
    return Section(
        "Margins",
        "Each known margin beside the weighted figure among those who answered, and in the "
        "completed data before any calibration. Completed figures should lie within about two "
        "standard errors (SE) of the margin.",
        blocks,
    )


def departures(table: pd.DataFrame) -> Section | None:
    if table.empty:
        return None
    columns = {
        "Level": cell_names(table),
        "Respondents": percents(table["respondents"]),
        "Required": percents(table["required"]),
        "Imputed": percents(table["nonrespondents"]),
        "Odds ratio": decimals(table["odds_ratio"], 2),
    }
    return Section(
        "Nonrespondents",
        "How far nonrespondents had to differ from respondents, whose items are completed here. "
        "“Required” is the nonrespondents' share that would meet the margin exactly, and "
        "“Imputed” the share that they got. An odds ratio of 1 means no difference. Ask "
        "whether the differences are believable.",
        [Block(columns, [panels.departure_panel(table)])],
    )


def distributions(result: Result, ranked: Sequence[Hashable], progress: bool | None) -> Section:
    blocks: list[Block] = []
    drawn = MOST_PLOTS if len(ranked) <= MOST_PLOTS else _MOST_OF_MANY
    for name in with_progress(ranked, "Comparing distributions", progress):
        distribution = Distribution.of(result, name)
        plots = [panels.distribution_panel(distribution)] if len(blocks) < drawn else []
        columns = _distribution(distribution, distribution.discreet().table().iloc[1:])
        blocks.append(Block(columns, plots, with_question(result, name), folded=not plots))
    return Section(
        "Observed and imputed",
        "Weighted distributions of the answers given, of the items imputed for respondents, and of "
        "the unit nonrespondents, over all imputations. They may differ for good reason, as when "
        f"the young answer less often. Summaries of fewer than {FEW} numbers are left out.",
        blocks,
        "more variables",
    )


def _distribution(distribution: Distribution, table: pd.DataFrame) -> dict[str, Sequence[str]]:
    categorical = distribution.column.categorical
    first = ("Level", "level") if categorical else ("Statistic", "statistic")
    columns: dict[str, Sequence[str]] = {first[0]: [*table[first[1]], "(rows)"]}
    places = places_for(table["completed"].iloc[1:2])
    for source, title in zip(SOURCES, _SOURCE_TITLES, strict=True):
        if rows := distribution.tallies[source].rows:
            cells = percents(table[source]) if categorical else decimals(table[source], places)
            if distribution.column.whole and not table[source].iloc[2:].mod(1).any():
                cells[2:] = decimals(table[source].iloc[2:])
            columns[title] = Numbers([*cells, *decimals([rows])])
    return columns


def chains(result: Result, missing: pd.DataFrame) -> Section | None:
    table = traces.convergence_table(result)
    # The trace of a few imputed values would show their donors' answers.
    hidden = set(missing["variable"][missing["item_missing"] < FEW])
    names = [name for name in traces.trace_names(result) if name not in hidden]
    if table.empty and not names:
        return None
    columns: dict[str, Sequence[str]] = {
        "Item or parameter": list(table["name"]),
        "R-hat": decimals(table["rhat"], 2),
        "Kind of R-hat": [_RHAT_KINDS[kind] for kind in table["kind"]],
    }
    if table["ess"].notna().any():
        columns["Effective draws"] = decimals(table["ess"])
    plots = panels.trace_panels(traces.traces(result, names[:_MOST_TRACES]))
    blocks = [Block(panels=plots), Block(columns, heading="R-hat", folded=len(table) > 8)]
    if (checks := result.tables.get("checks")) is not None and len(checks):
        inside = f"{checks['inside'].sum():,} of the {counted(len(checks), 'pattern')} of answers"
        blocks.append(Block(note=f"The counts of {inside} lie within their predictive intervals."))
    return Section(
        "Convergence",
        "Each line is one run of the imputation, and the lines should mingle without a trend. "
        "R-hat, which compares them, is near 1 when they agree. A few iterations make it rough: "
        "any beyond chance is listed under “What needs attention”. Those with the largest are "
        "drawn; an item's levels count as 0, 1, 2.",
        blocks,
    )


def donors(table: pd.DataFrame) -> Section | None:
    if table.empty:
        return None
    edges = [-1, 0, 1, 2, 4, 9, 49, np.inf]
    names = ["never", "once", "twice", "3 or 4 times", "5 to 9", "10 to 49", "50 or more"]
    bands = table.groupby(pd.cut(table["uses"], edges, labels=names), observed=True).sum()
    columns = {
        "Used": list(bands.index),
        "Respondents": decimals(bands["respondents"], 1),
        "Share of nonrespondents": percents(bands["share"]),
    }
    return Section(
        "Donors",
        "How often a respondent's record was copied in an average imputation. The nonrespondents "
        f"rest on the equivalent of {effective_donors(table):,.0f} equally used donors; the most "
        f"that one was used in any imputation is {counted(table['uses'].max(), 'time')}.",
        [Block(columns, [panels.donor_panel(table)])],
    )


def tests(given: Sequence[JointTest]) -> Section | None:
    if not given:
        return None
    columns = {
        "Hypothesis": [test.hypothesis for test in given],
        "F": decimals([test.statistic for test in given], 2),
        "df": Numbers(f"{test.df1:.3g}, {degrees(test.df2)}" for test in given),
        "p": Numbers(probability(test.p_value) for test in given),
    }
    return Section(
        "Tests",
        "Design-based F tests, pooled over imputations. A small p speaks against the hypothesis.",
        [Block(columns)],
    )


def sensitivity(tables: Sequence[pd.DataFrame]) -> Section | None:
    blocks: list[Block] = []
    for title, rows in (sweep for table in tables for sweep in sweeps(table)):
        assumed = decimals(rows["assumed"], places_for(rows["shift"], 2))
        columns = {str(rows["varied"].iloc[0]): assumed, **intervals(rows)}
        plots = [panels.sensitivity_panel(title, rows)] if len(blocks) < MOST_PLOTS else []
        blocks.append(Block(columns, plots, title, folded=not plots))
    lead = "How the estimates move when an assumption that the data cannot check is changed."
    return Section("Sensitivity", lead, blocks) if blocks else None
