"""Turnout in four states in the 2012 CPS: section 3 of Akande et al. (2021)."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pymdam.bayes import Selection
from pymdam.errors import PymdamWarning
from pymdam.imputation import Imputation
from pymdam.pipeline import impute
from pymdam.studies.published.comparison import Comparison, published_figures
from pymdam.studies.published.replication import Report, Settings
from pymdam.survey.margins.declared import Margin

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SOURCE = (
    "CPSData.csv in github.com/akandelanre/"
    "Leveraging-Auxiliary-Information-in-Nonignorable-Models-for-Nonresponse"
)
_STATES = {12: "FL", 13: "GA", 37: "NC", 45: "SC"}
_AGES = {0: "<30", 1: "30-49", 2: "50-69", 3: "70+"}
_SEXES = {1: "M", 2: "F"}
_GROUPINGS: tuple[list[str], ...] = ([], ["gender"], ["age"], ["age", "gender"])
# The United States Elections Project's turnout, and the 2010 census's ages, as the authors use.
_TURNOUT = {12: 0.628, 13: 0.590, 37: 0.648, 45: 0.563}
_AGE_SHARES = {
    12: (0.1967, 0.3350, 0.3122, 0.1561),
    13: (0.2288, 0.3863, 0.2907, 0.0942),
    37: (0.2164, 0.3654, 0.3047, 0.1134),
    45: (0.2203, 0.3441, 0.3194, 0.1160),
}


def arguments(data: pd.DataFrame) -> dict[str, Any]:
    """The arguments of `impute`, less the method. The analysis is unweighted."""
    votes = {state: {1: 1 - share, 2: share} for state, share in _TURNOUT.items()}
    ages = {state: dict(enumerate(shares)) for state, shares in _AGE_SHARES.items()}
    return {
        "data": data,
        "margins": [Margin("vote", votes, by="state"), Margin("age", ages, by="state")],
        "nonrespondent": "unit",
        "variables": ["gender", "age", "vote"],
        "frame": ["state"],
        "ordinal": ["age"],
    }


def model(vote_in_unit_model: bool = False, **options: Any) -> Selection:
    """Equations (21) to (27), or with (28) and (29) in place of (24) and (27)."""
    on_units, on_item = (" + vote", "") if vote_in_unit_model else ("", " + vote")
    return Selection(
        {"gender": "state", "age": "state + gender", "vote": "state * age + gender"},
        unit=f"state + age{on_units}",
        items={
            "gender": "state",
            "age": "state + gender + vote",
            "vote": f"state + age + gender{on_item}",
        },
        monotone=["gender", "age", "vote"],
        **options,
    )


def table_8(result: Imputation) -> pd.DataFrame:
    """The model's turnout by state and group, as estimate and se, beside the paper's."""
    parts = []
    for by in _GROUPINGS:
        shares = result.model_proportion("vote", ["state", *by]).query("term == 'vote=2'")
        parts.append(_named(shares, by))
    return _beside_table_8(parts, ["estimate", "se"])


def complete_cases(data: pd.DataFrame) -> pd.DataFrame:
    """The turnout of those who answered everything, as estimate, beside the paper's."""
    answered = data.dropna(subset=["gender", "age", "vote"]).eval("estimate = vote == 2")
    parts = [
        _named(answered.groupby(["state", *by], as_index=False)["estimate"].mean(), by)
        for by in _GROUPINGS
    ]
    return _beside_table_8(parts, ["estimate"])


def _named(shares: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    names = [shares[name].map({"age": _AGES, "gender": _SEXES}[name]) for name in by]
    group = names[0] + "(" + names[1] + ")" if len(by) == 2 else names[0] if by else "Full"
    return shares.assign(state=shares["state"].map(_STATES), group=group)


def _beside_table_8(parts: list[pd.DataFrame], columns: list[str]) -> pd.DataFrame:
    ours = pd.concat(parts)[["state", "group", *columns]]
    return published_figures("akande-et-al-2021-table-8.csv").merge(ours, validate="1:1")


def completed_turnout(result: Imputation, nonrespondents: bool = True) -> pd.DataFrame:
    """Turnout among nonrespondents, or everyone: a row an imputation, and a column a state."""
    rows = result.nonrespondent | (not nonrespondents)
    turnouts = [(frame["vote"] == 2)[rows].groupby(frame["state"]).mean() for frame in result]
    return pd.DataFrame(turnouts).rename(columns=_STATES)


def _draw_nonrespondents(draws: Mapping[str, pd.DataFrame], figure: Figure) -> None:
    axes = figure.subplots(2, 2, sharex=True, sharey=True).ravel()
    for ax, state in zip(axes, _STATES.values(), strict=True):
        for label, table in draws.items():
            ax.hist(table[state], np.linspace(0, 0.8, 65).tolist(), label=label)
        ax.set_title(state)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right upper")
    figure.supxlabel("Turnout among unit nonrespondents")
    figure.supylabel("Imputations")
    figure.suptitle("Akande et al. (2021), figure 1, run again")


def turnout(settings: Settings) -> Report:
    data = pd.read_csv(settings.data_file("cps2012_south.csv", _SOURCE))
    m, results, notes = settings.m or 200, {}, []
    for label, on_units in (("vote in the item model", False), ("vote in the unit model", True)):
        method = model(on_units, iterations=2000, burn_in=500)
        with warnings.catch_warnings(action="ignore", category=PymdamWarning):
            result = impute(**arguments(data), method=method, m=m, **settings.run_options)
        results[label] = result
        checks, chains = result.predictive_checks.query("complete"), result.chains
        notes.append(
            f"With {label}: largest R-hat {chains['rhat'].max():.2f}, least effective size "
            f"{chains['ess'].min():.0f}; {checks['inside'].sum()} of {len(checks)} complete cells "
            "lie inside their 95% predictive intervals."
        )
    table = table_8(results["vote in the item model"])
    gap = (table["estimate"] - table["turnout"]).abs().max()
    notes.insert(0, f"{len(data):,} rows, m = {m}. The largest gap from table 8 is {gap:.3f}.")
    cells = table.assign(row=table["group"], column=table["state"], ours=table["estimate"])
    cells = cells.assign(published=table["turnout"], rounding=0.005)
    least = results["vote in the item model"].chains["ess"].min()
    cells = cells.assign(mc_error=table["se"] / np.sqrt(least))
    draws = {label: completed_turnout(result) for label, result in results.items()}
    means = {f"nonrespondents, {label}": one.mean() for label, one in draws.items()}
    for label, result in results.items():
        means[f"whole sample, {label}"] = completed_turnout(result, nonrespondents=False).mean()
    cases = complete_cases(data).assign(rounding=0.005)
    cases = cases.set_axis(["column", "row", "turnout", "published", "ours", "rounding"], axis=1)
    tables: dict[str, Comparison | pd.DataFrame] = {
        "Turnout under the model (table 8)": Comparison(cells, ".3f", "group"),
        "Turnout of the complete cases (table 8)": Comparison(cases, ".3f", "group"),
        "Turnout in the completed data": pd.DataFrame(means).T.rename_axis("who").reset_index(),
    }
    return Report(notes, tables, partial(_draw_nonrespondents, draws))
