"""Turnout in North Carolina in 2018: section 5 of Yang and Reiter (2025)."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pymdam.errors import DataError, listing
from pymdam.imputation import Imputation
from pymdam.io.read.api import read
from pymdam.pipeline import impute
from pymdam.studies.published.comparison import Comparison, published_figures
from pymdam.studies.published.paper_tables import paper_items
from pymdam.studies.published.replication import Report, Settings
from pymdam.survey.design.declared import Design
from pymdam.survey.margins.declared import Margin
from pymdam.units import Intercept

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SOURCE = (
    "cps18_with_edu.csv in github.com/jiuruitang/missing-data: the Current Population Survey of "
    "November 2018, as prepared by Tang, Hillygus and Reiter (2024)"
)
# From the least to the most often missing, as the paper visits them.
_VARIABLES = ["sex", "race", "educ", "age", "voted"]
# The last level takes what the others' drawn totals leave. The deviations are of totals.
_SHARES = {
    "sex": {1: 0.52, 0: 0.48},
    "race": {2: 0.218, 3: 0.039, 4: 0.044, 1: 0.699},
    "voted": {1: 0.49, 0: 0.51},
}
_DEVIATIONS = {"sex": {1: 87_000}, "race": {2: 82_000, 3: 32_000, 4: 37_000}, "voted": {1: 85_000}}
_GROUPS = {
    "sex": {0: "male", 1: "female"},
    "race": {1: "white", 2: "black", 3: "Hispanic", 4: "other races"},
    "educ": {0: "high school or less", 1: "some college", 2: "bachelor's or more"},
    "age": {},
}


def turnout(settings: Settings) -> Report:
    """Turnout by group, with the margins (MMH and `tilt`) and without them (MICE)."""
    data = read(settings.data_file("cps2018_nc.csv", _SOURCE))
    if absent := [name for name in ("unit", "weight", *_VARIABLES) if name not in data]:
        raise DataError(f"cps2018_nc.csv has no column {listing(absent)}. It must be {_SOURCE}.")
    m = settings.m or 50
    run = partial(impute, variables=_VARIABLES, categorical="race", ordinal="educ", m=m)
    table = pd.concat(
        _by_group(run(**arguments, **settings.run_options)).assign(method=name)
        for name, arguments in settings.choose(_methods(data, settings.items)).items()
    )
    theirs = published_figures("yang-reiter-2025-cps.csv")
    table = table.merge(theirs, how="left", on=["group", "method"])
    cells = table.rename(columns={"group": "row", "method": "column", "turnout": "published"})
    # The paper's figures are one set of 50 imputations, with their own Monte Carlo error.
    cells = cells.assign(
        ours=table["estimate"], published_error=table["mc_error"] * np.sqrt(m / 50)
    )
    errors = cells[["row", "column"]].assign(ours=table["se"])
    notes = [
        f"{len(data):,} people, {int(data['unit'].sum())} of them unit nonrespondents; m = {m}, "
        f"seed {settings.seed}, item engine {settings.items!r}.",
        "Six of the paper's eleven variables are not in the public file, so only the overall "
        "turnout under MMH can be expected to match.",
    ]
    tables = {
        "Turnout": Comparison(cells, heading="group"),
        "Standard error": Comparison(errors, heading="group"),
    }
    return Report(notes, tables, partial(_draw, table))


def _methods(data: pd.DataFrame, engine: str) -> dict[str, dict[str, Any]]:
    items = replace(paper_items(engine), indicators=True)
    size = data["weight"].sum()
    margins = [
        Margin(name, shares, sd={level: sd / size for level, sd in _DEVIATIONS[name].items()})
        for name, shares in _SHARES.items()
    ]
    everyone = {
        "data": data,
        "design": Design(weight="weight", nonrespondent_weights="adjusted"),
        "nonrespondent": "unit",
    }
    matching = Intercept(models={"sex": "1", "race": "sex", "voted": "sex * race"})
    respondents = {"data": data[data["unit"] == 0], "design": Design(weight="weight")}
    return {
        "MMH": everyone | {"margins": margins, "method": matching, "items": items},
        "MICE": respondents | {"method": "hotdeck", "items": items},
        "tilt": everyone | {"margins": _SHARES, "items": engine},
    }


def _by_group(imputation: Imputation) -> pd.DataFrame:
    tables = [imputation.mean("voted").tidy().assign(group="all")]
    for name, labels in _GROUPS.items():
        table = imputation.mean("voted", by=name).tidy()
        groups = [labels.get(level, f"{name} {level}") for level in table[name]]
        tables.append(table.assign(group=groups))
    return pd.concat(tables)[["group", "estimate", "se", "ci_low", "ci_high", "mc_error"]]


def _draw(table: pd.DataFrame, figure: Figure) -> None:
    """Figure 5.1."""
    axes, groups = figure.subplots(), pd.Index(table["group"].unique())
    for offset, (name, own) in enumerate(table.groupby("method", sort=False)):
        places = groups.get_indexer(own["group"]) + 0.22 * (offset - 1)
        reach = [own["estimate"] - own["ci_low"], own["ci_high"] - own["estimate"]]
        axes.errorbar(own["estimate"], places, xerr=reach, fmt="osD"[offset], ms=4, label=name)
    axes.axvline(_SHARES["voted"][1], color="black", linewidth=0.7, linestyle="--", zorder=0)
    axes.set_yticks(range(len(groups)), groups)
    axes.invert_yaxis()
    axes.set_xlabel("Turnout and its 95% interval; the dashed line is the official 49%")
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False)
    figure.suptitle("Yang and Reiter (2025), figure 5.1, run again")
