"""Coverage of the default method's intervals, beside those of its rivals.

In `SETTINGS`, samples come from the population of `xu-reiter-2026`, and the estimands are that
paper's, less the two margins. The other parts are in `structured` and `untuned`.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from pymdam.items.options import Items
from pymdam.studies.acs import acs_population
from pymdam.studies.arms import Arm, Baseline
from pymdam.studies.bootstrapping import Bootstrap
from pymdam.studies.estimands import Custom
from pymdam.studies.margins import OtherSurvey, exact_margins
from pymdam.studies.published import structured, untuned, xu_reiter
from pymdam.studies.published.paper_tables import run_notes
from pymdam.studies.published.replication import Report, Settings
from pymdam.studies.sampling import Clustered
from pymdam.studies.study import Study
from pymdam.survey.by_column import as_list
from pymdam.survey.margins.declared import Margin
from pymdam.units import Tilt

_MARGINS = ["X1", "X2"]
_OTHER_SURVEY = 3000
_MOST_LEVELS = 10
SETTINGS: dict[str, dict[str, Any]] = {
    "unit-25": {},
    "unit-60": {"unit": xu_reiter.unit_nonresponse(0.6)},
    "unit-2": {"unit": xu_reiter.unit_nonresponse(0.02)},
    "items": {"items": xu_reiter.item_nonresponse()},
    "clusters": {"sampling": Clustered("PUMA", 15, 100, strata="REGION", proportional=True)},
    "other-survey": {"margins": OtherSurvey(_MARGINS, _OTHER_SURVEY)},
}


def estimands() -> dict[str, Any]:
    """The 24 estimands of Xu and Reiter (2026) that the margins do not fix."""
    paper = xu_reiter.estimands()
    return {name: one for name, one in paper.items() if name not in ("T(X1)", "T(X2)")}


def methods(engine: str = "native", m: int = 10) -> dict[str, Any]:
    """The default method, with the weights known or not, and what it is compared with."""
    unweighted = Items(engine, weighted=False, terms="main")
    return {
        "complete": Baseline(calibrate=True),
        "tilt": Arm("tilt", engine, m),
        "raked": Arm("tilt", engine, m, nonrespondents="ignored"),
        "raked-frame": Arm("tilt", engine, m, nonrespondents="ignored"),
        "tilt-classes": Arm(Tilt(match=False), engine, m),
        "tilt-main": Arm("tilt", Items(engine, terms="main"), m),
        "tilt-remainder": Arm("tilt", engine, m, weights="remainder"),
        "tilt-adjusted": Arm("tilt", engine, m, weights="adjusted"),
        "tilt-uncalibrated": Arm("tilt", engine, m, calibrate=False),
        "tilt-unbalanced": Arm(Tilt(balanced=False), engine, m),
        "tilt-unweighted": Arm("tilt", unweighted, m),
        "tilt-interactions": Arm("tilt", Items(engine, interactions="all", terms="main"), m),
        "bootstrap": Bootstrap(Arm("tilt", unweighted, 2), estimands(), replicates=50),
        "adj": Arm("adj", engine, m),
    }


METHODS = tuple(methods())


def study(setting: str, population: pd.DataFrame, arms: Mapping[str, Any]) -> Study:
    """One of `SETTINGS`. Unless it says otherwise: Poisson samples, and 25% unit nonresponse."""
    paper = xu_reiter.study(population, arms)
    return replace(replace(paper, estimands=estimands(), items={}), **SETTINGS[setting])


def with_methods(study: Study, arms: Mapping[str, Any], public: bool = False) -> Study:
    """A study from `structured` with some of `methods`. A `public` file has respondents only.

    "raked-frame" also knows the population's distribution, or mean, of each frame column.
    """
    arms, people = dict(arms), study.population
    if isinstance(arms.get("bootstrap"), Bootstrap):
        sums = {name: one for name, one in study.estimands.items() if not isinstance(one, Custom)}
        arms["bootstrap"] = replace(arms["bootstrap"], estimands=sums)
        study = replace(study, estimands=sums)
    if "raked-frame" in arms:
        numbers = [name for name in study.frame if people[name].nunique() > _MOST_LEVELS]
        known = as_list(study.margins)
        shares = exact_margins(people, [*known, *(n for n in study.frame if n not in numbers)])
        means = [Margin(name, mean=float(people[name].mean())) for name in numbers]
        arms["raked-frame"] = replace(arms["raked-frame"], options={"margins": shares + means})
    for name, arm in arms.items():
        if public and isinstance(arm, Arm) and arm.nonrespondents == "listed":
            arms[name] = replace(arm, nonrespondents="rate")
    return replace(study, methods=arms)


def _report(setting: str, settings: Settings) -> Report:
    m, replicates = settings.m or 10, 1000 if setting in (*SETTINGS, "acs-domains") else 500
    arms = settings.choose(methods(settings.items, m), slow=METHODS[3:])
    if setting in structured.GENERATED:
        source = "The population is generated."
        chosen = with_methods(structured.GENERATED[setting](), arms, setting == "respondents-only")
    else:
        people = acs_population(settings.folder)
        source = people.attrs["source"]
        if setting in SETTINGS:
            chosen = study(setting, people, arms)
        else:
            chosen = with_methods(structured.ON_THE_ACS[setting](people), arms)
    result = settings.run(chosen, replicates)
    summary = result.summary().eval("bias_in_sd = bias / variance ** 0.5")
    shown = [
        "relative_bias",
        "bias_in_sd",
        "relative_rmse",
        "coverage",
        "variance_ratio",
        "variance_ratio_mc_error",
    ]
    tables = {
        "Overview": result.overview(),
        "Each estimand": summary[["method", "estimand", *shown]],
    }
    return Report([source, *run_notes(result, m, settings.items)], tables)


PARTS: dict[str, Callable[[Settings], Report]] = {
    name: partial(_report, name)
    for name in (*SETTINGS, *structured.GENERATED, *structured.ON_THE_ACS)
} | {"random": untuned.report}
