"""Yang and Reiter (2025): mice and a hot deck in place of a joint model.

The simulation of section 4, in its two scenarios, and the analysis of section 5.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pymdam.bayes import Hybrid
from pymdam.common.arrays import Floats
from pymdam.studies.acs import FILE
from pymdam.studies.arms import Arm, Baseline
from pymdam.studies.nonresponse import Logistic
from pymdam.studies.performance import performance
from pymdam.studies.published.comparison import Comparison, published_figures
from pymdam.studies.published.notation import named_estimands
from pymdam.studies.published.paper_tables import (
    beside,
    compare,
    compare_coverage,
    draw_error_and_coverage,
    paper_items,
    run_notes,
)
from pymdam.studies.published.replication import Report, Settings
from pymdam.studies.published.scripts import scored_as_scripts
from pymdam.studies.published.slips import SLIPS, with_slips
from pymdam.studies.published.yang_reiter_cps import turnout
from pymdam.studies.sampling import WEIGHT, Poisson
from pymdam.studies.study import Study
from pymdam.units import Intercept

METHODS = ("complete", "MMH", "MH", "MB", "IH", "tilt", "MICE")
VARIABLES = ("X1", "X2", "X3", "X4", "X5", "X6")
_PANELS = (("MMH", "IH"), ("complete", "MMH", "MH", "MB", "tilt"))
# The predictors of each variable's item nonresponse, all with the coefficient 0.1.
_SKIPPING = {
    "X2": ("X1", "X3", "X4", "X5"),
    "X3": ("X1", "X2", "X4", "X5"),
    "X4": ("X1", "X2", "X3", "X5"),
    "X6": ("X1", "X2", "X3", "X4", "X5"),
}


def published(theta: float) -> pd.DataFrame:
    """Tables B.1 and B.2 for the scenario whose θ₁ is `theta`."""
    table = published_figures("yang-reiter-2025-tables-B1-B2.csv")
    return table[table["theta1"] == theta].drop(columns="theta1")


def population(
    theta: float, size: int = 3_373_378, folder: Path | str | None = None
) -> pd.DataFrame:
    """Equations (4.1) to (4.7), with each unit's probability of nonresponse given X1 and X2.

    Appendix B is corrected in two ways, without which its own truths do not come out. The slope
    of X1 multiplies Z and not 10 Z, and the coefficients of X1 and X2 change places in the models
    of X3, X5 and X6. Z is drawn from the weights of the ACS file in `folder`. Without it, Z is
    lognormal, with their mean and the paper's stated sample size. ``attrs["source"]`` says which.
    """
    rng = np.random.default_rng(2025)

    def probability(log_odds: Floats | float) -> Floats:
        return 1.0 * (rng.logistic(size=size) < log_odds)

    if folder is not None and (path := Path(folder, FILE)).is_file():
        z = rng.choice(pd.read_parquet(path, columns=["PWGTP"])["PWGTP"].to_numpy(float), size)
        source = "the weights of the 2024 ACS in place of those of 2022"
    else:
        z = np.maximum(np.rint(rng.lognormal(np.log(74), 0.75, size)), 1)
        source = f"lognormal weights, since {FILE} was not found. Variances then differ by about 3%"
    absent = probability(-1.2)
    x1 = probability(0.06 - 0.00023792 * z + theta * absent)
    x2 = probability(0.2 + 0.4 * x1 - 2 * absent)
    x3 = probability(0.2 + 0.1 * x1 + 0.3 * x2)
    x4 = probability(0.2 + 0.4 * x1 + 0.4 * x2 + 0.1 * x3)
    common = 0.4 - 0.9 * x1 + 1.2 * x2 + 0.1 * x3
    x5 = rng.normal(common + 0.2 * x4, 0.5)
    x6 = rng.normal(common - 0.1 * x4 + 0.1 * x5, 0.5)
    cell = (2 * x1 + x2).astype(np.intp)
    rates = np.bincount(cell, absent) / np.bincount(cell)
    people = pd.DataFrame(dict(zip(VARIABLES, (x1, x2, x3, x4, x5, x6), strict=True)))
    people = people.astype(dict.fromkeys(VARIABLES[:4], np.int8))
    people.attrs["source"] = f"The population is generated as in the paper, with {source}."
    return people.assign(Z=z.astype(np.int32), reluctance=np.log(rates / (1 - rates))[cell])


def methods(engine: str = "native", m: int = 50, slips: Sequence[str] = ()) -> dict[str, Any]:
    """The paper's methods under its names, with any of `SLIPS`; and `tilt` on the same items."""
    items, hidden = paper_items(engine), partial(Arm, m=m, weights="remainder")
    models = {name: " + ".join(VARIABLES[:j]) or WEIGHT for j, name in enumerate(VARIABLES)}
    joint: dict[str, Any] = {
        "variables": models,
        "items": {name: " + ".join(predictors) for name, predictors in _SKIPPING.items()},
        # The paper ran 10,000 iterations; this sampler forgets its state in a few.
        "iterations": 100 + 5 * m,
        "burn_in": 100,
        "chains": 1,
    }
    paper = {
        "MMH": hidden(Intercept(models={"X1": WEIGHT, "X2": "X1"}), items),
        "MH": hidden(Hybrid(**joint)),
        "MB": hidden(Hybrid(**joint, hot_deck=False)),
        "IH": hidden(Hybrid(**joint, ignorable=True)),
    }
    scripted = {name: with_slips(arm, slips, _estimands()) for name, arm in paper.items()}
    return {"complete": Baseline(), **scripted, "tilt": hidden("tilt", items)}


def _estimands() -> dict[str, Any]:
    return named_estimands(published(-2)["estimand"])


def study(people: pd.DataFrame, arms: Mapping[str, Any]) -> Study:
    """The paper's study of a `population`."""
    return Study(
        people,
        Poisson("1 / (10 * Z)"),
        VARIABLES,
        arms,
        _estimands(),
        margins=["X1", "X2"],
        unit=Logistic("reluctance"),
        items={
            name: Logistic(f"-1.4 + 0.1 * ({' + '.join(predictors)})")
            for name, predictors in _SKIPPING.items()
        },
    )


def simulation(theta: float, settings: Settings) -> Report:
    m = settings.m or 50
    arms = settings.choose(methods(settings.items, m, settings.slips), slow=("MH", "MB"))
    result = settings.run(study(people := population(theta, folder=settings.folder), arms))
    summary = result.summary()
    ours = beside(summary, published(theta))
    tables: dict[str, Any] = {
        "Overview": result.overview(),
        "Bias: absolute, in % of a total; in points of a probability": _bias(ours),
        "True variance, in 1e8 for totals and 1e-4 for probabilities": _variance(
            ours, "variance", ours["their_variance"]
        ),
        "Coverage, %": compare(ours, "coverage", scale=100, style=".1f"),
        "Estimated over true variance": compare(ours, "variance_ratio"),
    }
    scripts = beside(performance(scored_as_scripts(result, m, inflated=False)), published(theta))
    notes = [
        f"θ₁ = {theta}. {people.attrs['source']}",
        *run_notes(result, m, settings.items),
        *(f"As in the scripts, {SLIPS[name]}." for name in settings.slips),
    ]
    if not settings.slips:
        notes.append("The published figures have the scripts' slips. --slips all repeats them.")
    if len(scripts := scripts.dropna(subset="their_coverage_pct")):
        tables["Coverage, %, scored as the authors' scripts do"] = compare_coverage(scripts)
        variances = _variance(
            scripts, "estimated_variance", scripts["their_mean_estimated_variance"]
        )
        tables["Estimated variance, same units, scored as the authors' scripts do"] = variances
        near = variances.tidy().eval("abs(ours - published) <= rounding + 0.02 * published")
        notes.append(
            f"{near.sum()} of {len(near)} estimated variances are within 2% of the published ones, "
            "beyond rounding."
        )
    title = f"Yang and Reiter (2025), figure 4.1 at θ₁ = {theta}, run again"
    return Report(notes, tables, partial(draw_error_and_coverage, summary, _PANELS, title))


def _bias(table: pd.DataFrame) -> Comparison:
    """Table B.1 has a total's absolute bias in percent; B.2 has an estimate and its truth."""
    total, percent = table["total"], table["their_abs_bias_pct"]
    table = table.assign(
        bias=table["relative_bias"].abs().where(total, table["bias"]),
        bias_mc_error=table["relative_bias_mc_error"].where(total, table["bias_mc_error"]),
    )
    theirs = (percent / 100).where(total, table["their_estimate"] - table["their_truth"])
    rounding = total * (0.00005 + 0.00045 * (percent >= 1)) + ~total * 0.001
    return compare(table, "bias", theirs, rounding, scale=100)


def _variance(table: pd.DataFrame, measure: str, theirs: pd.Series) -> Comparison:
    scale = table["total"].map({True: 1e-8, False: 1e4})
    fine = ~table["total"] & (theirs * scale < 1)
    return compare(table, measure, theirs, (0.05 - 0.045 * fine) / scale, scale)


PARTS = {"strong": partial(simulation, -2), "weak": partial(simulation, -0.5), "cps": turnout}
