"""Each diagnostic table as panels."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from pymdam.diagnostics.distributions import Distribution
from pymdam.diagnostics.labels import cell_names, pattern_names, row_names
from pymdam.diagnostics.missingness import COMPLETE, ITEMS, OTHER, UNIT
from pymdam.diagnostics.plots import figures
from pymdam.diagnostics.plots.figures import BLUE, GREEN, GREY, INK, ORANGE, PALE, Panel
from pymdam.inference.pooling.result import Pooled
from pymdam.inference.statistics.base import Statistic

# What fits legibly in a panel, and in a figure.
MOST_ROWS = 40
_MOST_UNITS = 6
_BAND = "#d6e8f4"
_BEFORE: dict[str, Any] = {"marker": "o", "color": GREY, "markerfacecolor": "white", "ls": ""}
_AFTER: dict[str, Any] = {"marker": "o", "color": BLUE, "ls": ""}
_UNITS: dict[str, Any] = {"marker": "D", "color": ORANGE, "markersize": 5, "ls": ""}
_SOURCES = {
    "observed": ("Observed", GREY, "o", "-"),
    "imputed_items": ("Imputed items", GREEN, "^", "--"),
    "imputed_units": ("Imputed units", ORANGE, "D", "-"),
}


def missingness_panel(table: pd.DataFrame) -> Panel:
    """Stacked bars of unit and item nonresponse."""
    table, title = _largest(table, table["item_missing"], "Missing, by variable")
    rows = table[["observed", "not_applicable", "item_missing", "unit_missing"]].sum(axis=1)
    units, items = table["unit_missing"] / rows, table["item_missing"] / rows

    def draw(axes: Axes) -> None:
        places = np.arange(len(table))
        axes.barh(places, units, 0.65, color=ORANGE, label="Nonrespondents")
        axes.barh(
            places,
            items,
            0.65,
            units,
            color=GREEN,
            hatch="////",
            ec="white",
            label="Missing answers",
        )
        figures.name_rows(axes, list(table["variable"]))
        figures.name_axis(axes.xaxis, "Share of the sample", percent=True)
        axes.set_xlim(0, max(1.08 * (units + items).max(), 0.01))

    return Panel(title, figures.rows_height(len(table)), draw)


def pattern_panel(table: pd.DataFrame) -> Panel:
    """One bar for each pattern."""
    colours = {COMPLETE: GREY, ITEMS: GREEN, OTHER: GREEN, UNIT: ORANGE}

    def draw(axes: Axes) -> None:
        shades = [colours[kind] for kind in table["kind"]]
        axes.barh(np.arange(len(table)), table["share"], 0.65, color=shades)
        figures.name_rows(axes, pattern_names(table))
        figures.name_axis(axes.xaxis, "Share of the sample", percent=True)

    return Panel("Missing, by pattern", figures.rows_height(len(table)) - 0.2, draw)


def margin_panel(table: pd.DataFrame) -> Panel:
    """Distances from the margins, over a band of two standard errors."""
    distances = table[["respondents", "completed"]].sub(table["target"], axis=0).abs().max(axis=1)
    table, title = _largest(table, distances, "Distance from the margins")

    def draw(axes: Axes) -> None:
        places, band = np.arange(len(table)), 200 * table["se"]
        axes.barh(places, 2 * band, 0.7, -band, color=_BAND)
        axes.axvline(0, color=INK, linewidth=0.8)
        for name, style in (("respondents", _BEFORE), ("completed", _AFTER)):
            axes.plot(100 * (table[name] - table["target"]), places, label=name.title(), **style)
        axes.use_sticky_edges = False
        figures.name_rows(axes, cell_names(table))
        figures.name_axis(axes.xaxis, "Percentage points (band: ±2 SE)")

    return Panel(title, figures.rows_height(len(table)), draw)


def departure_panel(table: pd.DataFrame) -> Panel:
    """Respondents' and nonrespondents' shares, joined by a line."""
    table, title = _largest(table, table["difference"].abs(), "How nonrespondents differ")

    def draw(axes: Axes) -> None:
        places = np.arange(len(table))
        axes.hlines(places, table["respondents"], table["nonrespondents"], color=GREY, zorder=1)
        axes.plot(table["respondents"], places, label="Respondents", **_BEFORE)
        axes.plot(table["nonrespondents"], places, label="Nonrespondents", **_UNITS)
        figures.name_rows(axes, cell_names(table))
        _share_axis(axes)

    return Panel(title, figures.rows_height(len(table)), draw)


def distribution_panel(distribution: Distribution) -> Panel:
    """Shares of the levels, or histograms of a number, for observed and imputed values."""
    distribution = distribution.discreet()
    sources = [source for source in _SOURCES if distribution.tallies[source].rows]
    if not distribution.column.categorical:
        return Panel(
            str(distribution.column.name), 2.5, lambda axes: _bands(axes, distribution, sources)
        )
    table = distribution.table().iloc[1:]
    table, title = _largest(table, table["completed"], str(distribution.column.name))

    def draw(axes: Axes) -> None:
        for place, source in enumerate(sources):
            label, colour, marker, _ = _SOURCES[source]
            places = np.arange(len(table)) + 0.2 * (place - (len(sources) - 1) / 2)
            axes.hlines(places, 0, table[source], color=colour, linewidth=0.8, alpha=0.5)
            axes.plot(table[source], places, marker, color=colour, markersize=5, label=label)
        figures.name_rows(axes, list(table["level"]))
        _share_axis(axes)

    return Panel(title, figures.rows_height(len(table), 0.32), draw)


def _bands(axes: Axes, distribution: Distribution, sources: Sequence[str]) -> None:
    if not sources:
        axes.text(0.5, 0.5, "Too few values to draw.", ha="center", color=INK)
        axes.set_axis_off()
        return
    # Round edges over the bulk of the values, with open ends, show nobody's extreme value.
    whole = distribution.tallies["completed"]
    tail = min(max(0.01, 5 / whole.rows), 0.25)
    low, high = whole.quantiles([tail, 1 - tail])
    locator = MaxNLocator(16, integer=distribution.column.whole, steps=[1, 2, 5, 10])
    edges = np.asarray(locator.tick_values(low, high if high > low else low + 1))
    edges = np.append(edges, 2 * edges[-1] - edges[-2]) if edges[-1] <= high else edges
    single = distribution.column.whole and edges[1] - edges[0] == 1
    for source in sources:
        label, colour, _, line = _SOURCES[source]
        shares = distribution.tallies[source].shares(edges[1:-1])
        if source == "observed":
            axes.stairs(shares, edges - single / 2, fill=True, color="#c9ced4", label=label)
        else:
            axes.stairs(
                shares, edges - single / 2, color=colour, ls=line, linewidth=1.5, label=label
            )
    figures.name_axis(axes.xaxis, "Value (the end bands hold the tails)", whole=single)
    figures.name_axis(axes.yaxis, "Weighted share", percent=True)


def trace_panels(traces: Iterable[tuple[str, str, pd.DataFrame]]) -> list[Panel]:
    """One line for each chain."""

    def panel(name: str, statistic: str, values: pd.DataFrame) -> Panel:
        thinned = values.iloc[:: 1 + len(values) // 300, :20]

        def draw(axes: Axes) -> None:
            axes.set_prop_cycle(color=[BLUE] if statistic else [BLUE, ORANGE, GREEN, INK])
            marker = "o" if len(thinned) == 1 else ""
            axes.plot(thinned.index, thinned.to_numpy(), marker=marker, linewidth=0.8, alpha=0.6)
            figures.name_axis(axes.xaxis, "Iteration" if statistic else "Draw", whole=True)
            figures.name_axis(axes.yaxis, f"Imputed {statistic}" if statistic else "")

        return Panel(name, 2.1, draw)

    return [panel(*trace) for trace in traces]


def donor_panel(table: pd.DataFrame) -> Panel:
    """Nonrespondents, by how often their donor was used."""
    used = table[table["uses"] > 0]
    step = 1 + int(used["uses"].max()) // 40
    shares = used.groupby(used["uses"] // step * step + (step - 1) / 2)["share"].sum()

    def draw(axes: Axes) -> None:
        axes.bar(shares.index, shares, 0.8 * step, color=ORANGE)
        axes.grid(axis="y", color=PALE)
        axes.set_xlim(0, max(shares.index.max(), 3) + step)
        figures.name_axis(axes.xaxis, "Times their donor was used in one imputation", whole=True)
        figures.name_axis(axes.yaxis, "Nonrespondents", percent=True)

    return Panel("Donor reuse", 2.3, draw)


def estimate_panels(title: str, table: pd.DataFrame, pooled: Pooled) -> list[Panel]:
    """Estimates and intervals beside respondents' own, with a panel for each unit of measure."""
    units = np.where(are_shares(pooled), "shares", _units(pooled))
    # An intercept is seldom on the scale of the other coefficients.
    slopes = (table["term"] != "Intercept").to_numpy()
    drawn, table = slopes | ~slopes.any(), table.assign(term=row_names(table))
    kinds = list(dict.fromkeys(units[drawn]))[:_MOST_UNITS]
    return [
        _estimate_panel(
            title if unit == kinds[0] else "",
            table[drawn & (units == unit)],
            unit == "shares",
            unit == kinds[0],
        )
        for unit in kinds
    ]


def are_shares(pooled: Pooled) -> np.ndarray:
    """For each row, whether it is shown as a percentage."""
    return np.broadcast_to(pooled.proportions, len(pooled))


def _units(pooled: Pooled) -> list[str]:
    """What each row is measured in. Rows with the same word can share an axis."""
    statistics = pooled.origin.statistics if pooled.origin else ()
    statistic = statistics[0] if statistics else Statistic
    # The levels of one variable share an axis. The coefficients of one model term need not.
    groups = {} if statistic.has_base else pooled.terms.groups
    owners = {name: group for group, own in groups.items() for name in own}
    return [owners.get(name) or statistic.unit(name) for name in pooled.terms.names]


def _estimate_panel(title: str, table: pd.DataFrame, percent: bool, first: bool) -> Panel:
    if len(table) > MOST_ROWS:
        table, title = table.head(MOST_ROWS), f"{title} (first {MOST_ROWS})"
    series = [("", "After imputation", _AFTER, 0.0)]
    if table["cc_estimate"].notna().any():
        series = [
            ("cc_", "Respondents alone", _BEFORE, -0.16),
            ("", "After imputation", _AFTER, 0.16),
        ]

    def draw(axes: Axes) -> None:
        for prefix, label, style, offset in series:
            places = np.arange(len(table)) + offset
            low, high = table[f"{prefix}ci_low"], table[f"{prefix}ci_high"]
            axes.hlines(places, low, high, color=style["color"], zorder=1)
            axes.plot(
                table[f"{prefix}estimate"], places, label=label * first, markersize=5, **style
            )
        figures.name_rows(axes, list(table["term"]))
        figures.name_axis(axes.xaxis, "Estimate and interval", percent)

    return Panel(title, 0.75 + 0.3 * first + 0.32 * max(len(table), 1.5), draw)


def sensitivity_panel(title: str, rows: pd.DataFrame) -> Panel:
    """One term's estimate and interval against the assumption."""
    assumed, unshifted = rows["assumed"], rows[rows["shift"] == 0]

    def draw(axes: Axes) -> None:
        axes.fill_between(assumed, rows["ci_low"], rows["ci_high"], color=_BAND, linewidth=0)
        axes.plot(assumed, rows["estimate"], ".-", color=BLUE)
        axes.plot(unshifted["assumed"], unshifted["estimate"], label="As imputed", **_UNITS)
        figures.name_axis(axes.xaxis, rows["varied"].iloc[0])
        figures.name_axis(axes.yaxis, "Estimate and interval")

    return Panel(title, 2.4, draw)


def _share_axis(axes: Axes) -> None:
    figures.name_axis(axes.xaxis, "Weighted share", percent=True)
    axes.set_xlim(-0.02 * axes.get_xlim()[1], None)


def _largest(table: pd.DataFrame, sizes: pd.Series, title: str) -> tuple[pd.DataFrame, str]:
    """The rows that fit in a panel, in their order, and a title that says if some do not."""
    if len(table) <= MOST_ROWS:
        return table, title
    kept = np.sort(np.argsort(-sizes.to_numpy(), kind="stable")[:MOST_ROWS])
    return table.iloc[kept], f"{title} (top {MOST_ROWS} of {len(table):,})"
