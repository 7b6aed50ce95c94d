"""Akande and Reiter (2022): nonignorable item nonresponse in a stratified sample.

Section 4 of the paper, and its tables 3 to 6. Each replicate draws a new population.
"""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pymdam.bayes import Constrained
from pymdam.bayes.constrained.model import PRESETS
from pymdam.common.arrays import Floats, draw_levels
from pymdam.errors import PymdamWarning
from pymdam.imputation import Imputation
from pymdam.inference.pooling.given_estimates import pool
from pymdam.pipeline import impute
from pymdam.studies.published.comparison import Comparison, published_figures
from pymdam.studies.published.replication import Report, Settings
from pymdam.survey.design.declared import Design
from pymdam.survey.margins.declared import Margin

if TYPE_CHECKING:
    from matplotlib.figure import Figure

METHODS = tuple(reversed(PRESETS))
SWEEPS = 10_000

_POPULATION, _SAMPLE = np.array([35_000, 15_000]), np.array([1500, 3500])
_Y_SHARES = np.array([[0.5, 0.15, 0.35], [0.1, 0.45, 0.45]])
_ALPHAS = ("alpha0", "alpha12", "alpha13")
_GAMMAS = ("gamma0", "gamma12", "gamma13", "gamma2")
_PAPER_RUNS = 10


@dataclass(frozen=True)
class Scenario:
    """The probit coefficients of (17) and (18), and whether the margin is by stratum."""

    alpha: Sequence[float]
    gamma: Sequence[float]
    by_stratum: bool


_STRONG = (0.5, -0.5, -1.0), (-0.25, 0.1, 0.3, -1.1)
_WEAK = (0.15, -0.45, -0.15), (-1.0, -0.6, 1.4, -0.2)
SCENARIOS = {
    1: Scenario(*_STRONG, by_stratum=False),
    2: Scenario(*_WEAK, by_stratum=False),
    3: Scenario(*_STRONG, by_stratum=True),
    4: Scenario(*_WEAK, by_stratum=True),
}


def draw_survey(scenario: Scenario, rng: np.random.Generator) -> tuple[dict[str, Any], pd.Series]:
    """The arguments of `impute` for a sample from a new population, and X before any is lost.

    The design leaves out the strata, as the paper's standard errors do. The margin's `sd` is
    the true standard error of the stratified total.
    """
    strata = np.repeat([0, 1], _POPULATION)
    y = draw_levels(_Y_SHARES[strata], rng)
    terms = np.column_stack([np.ones(len(y)), y == 1, y == 2])
    x = (terms @ scenario.alpha > rng.standard_normal(len(y))) * 1.0
    skips = np.column_stack([terms, x]) @ scenario.gamma > rng.standard_normal(len(y))
    # People are in random order within a stratum, so its first ones are a random sample.
    rows = np.concatenate([np.flatnonzero(strata == s)[:n] for s, n in enumerate(_SAMPLE)])
    people = {"S": strata + 1, "weight": (_POPULATION / _SAMPLE)[strata], "Y": y + 1}
    data = pd.DataFrame({**people, "X": np.where(skips, np.nan, x)}).iloc[rows]

    totals = np.bincount(strata, x)
    variances = totals * (_POPULATION - totals) * (1 - _SAMPLE / _POPULATION) / _SAMPLE
    if scenario.by_stratum:
        values = {s + 1: {0: _POPULATION[s] - totals[s], 1: totals[s]} for s in (0, 1)}
        sd = {s + 1: {1: np.sqrt(variances[s])} for s in (0, 1)}
        margin = Margin("X", values, by="S", sd=sd)
    else:
        margin = Margin("X", {0: len(x) - x.sum(), 1: x.sum()}, sd={1: np.sqrt(variances.sum())})
    arguments = {"data": data, "margins": margin, "design": Design(weight="weight")}
    complete = pd.Series(x[rows], data.index)
    complete.attrs["population"] = x.sum()
    return {**arguments, "variables": ["Y", "X"], "categorical": ["Y"]}, complete


def method(preset: str, sweeps: int = SWEEPS) -> Constrained:
    """One of the paper's four approaches, with its single chain."""
    item = "Y + X" if PRESETS[preset].nonignorable else "Y"
    return Constrained({"X": "Y"}, items={"X": item}, preset=preset, iterations=sweeps, chains=1)


def estimates(result: Imputation, nonignorable: bool) -> dict[str, list[float]]:
    """The paper's quantities by Rubin's rules, each as its estimate and standard error."""
    data = result.result.original()
    fits = [_item_probit(frame, data["X"].isna(), nonignorable) for frame in result]
    tables = [
        result.total("X").tidy(),
        result.glm("X ~ Y", family="probit").tidy(),
        pool(*zip(*fits, strict=True)).tidy(),
    ]
    figures = pd.concat(tables)[["estimate", "se"]].to_numpy().tolist()
    found = dict(zip(("total", *_ALPHAS, *_GAMMAS), figures, strict=False))
    steps = result.acceptance
    rates = steps.loc[steps["step"].str.startswith("imputations"), "rate"]
    for number, rate in enumerate(rates, start=1):
        found["acceptance" if len(rates) == 1 else f"acceptance {number}"] = [rate, np.nan]
    return found


def _item_probit(frame: pd.DataFrame, skipped: pd.Series, with_x: bool) -> tuple[Floats, Floats]:
    """The unweighted fit of (18), or of (20), to one completed data set."""
    from statsmodels.genmod import families
    from statsmodels.genmod.generalized_linear_model import GLM

    cells = (frame["Y"].to_numpy() - 1) * 2 + frame["X"].to_numpy().astype(int)
    counts = np.column_stack([np.bincount(cells, flag, 6) for flag in (skipped, ~skipped)])
    y, x = np.divmod(np.arange(6), 2)
    terms = np.column_stack([np.ones(6), y == 1, y == 2, x])[:, : 3 + with_x]
    fit = GLM(counts, terms, families.Binomial(families.links.Probit())).fit()
    return fit.params, fit.cov_params()


def _replicate(shared: tuple[Sequence[str], int], seed: np.random.SeedSequence) -> list[list[Any]]:
    (presets, m), rng, records = shared, np.random.default_rng(seed), []
    for number, scenario in SCENARIOS.items():
        arguments, x = draw_survey(scenario, rng)
        weighted, chain_seed = x * arguments["data"]["weight"], int(rng.integers(2**31))
        records += [
            [number, "population", "total", x.attrs["population"], np.nan],
            [number, "complete", "total", weighted.sum(), weighted.std() * np.sqrt(len(x))],
        ]
        for preset in presets:
            with warnings.catch_warnings(action="ignore", category=PymdamWarning):
                result = impute(
                    **arguments, method=method(preset), m=m, seed=chain_seed, progress=False
                )
                found = estimates(result, PRESETS[preset].nonignorable)
            records += [[number, preset, name, *figures] for name, figures in found.items()]
    return records


def _comparison(runs: pd.DataFrame, paper: pd.DataFrame) -> Comparison:
    """Mean estimates, and root mean squared standard errors, beside the paper's."""
    keys = ["quantity", "method"]
    grouped = runs.assign(variance=runs["se"] ** 2).groupby(keys, sort=False)
    se = np.sqrt(grouped["variance"].mean())
    sides = {
        "estimate": (grouped["estimate"].mean(), grouped["estimate"].std(), "{}"),
        "se": (se, grouped["variance"].std() / (2 * se), "se of {}"),
    }
    parts = []
    for column, (ours, spread, label) in sides.items():
        cells = pd.DataFrame({"ours": ours, "mc_error": spread / np.sqrt(grouped.size())})
        cells = cells.assign(published_error=spread / np.sqrt(_PAPER_RUNS)).dropna(subset="ours")
        cells = cells.join(paper.set_index(keys)[column].rename("published")).reset_index()
        total = cells["quantity"] == "total"
        parts.append(
            cells.assign(
                row=cells["quantity"].map(label.format),
                column=cells["method"],
                rounding=np.where(total, 0.5, 0.005),
                style=np.where(total, ",.0f", ".2f"),
            )
        )
    return Comparison(pd.concat(parts, ignore_index=True), heading="quantity")


def _draw_totals(runs: pd.DataFrame, paper: pd.DataFrame, figure: Figure) -> None:
    axes = figure.subplots(2, 2, sharex=True, sharey=True).ravel()
    for ax, number in zip(axes, SCENARIOS, strict=True):
        own, theirs = (
            t.query(f"scenario == {number} and quantity == 'total'") for t in (runs, paper)
        )
        names = [name for name in own["method"].unique() if name != "population"]
        for shift, table, label in ((-0.12, own, "pymdam"), (0.12, theirs, "published")):
            means = table.assign(variance=table["se"] ** 2).groupby("method")
            totals, se = means["estimate"].mean(), np.sqrt(means["variance"].mean())
            errors = totals[names] - totals["population"]
            ax.errorbar(errors, np.arange(len(names)) + shift, xerr=se[names], fmt="o", label=label)
        ax.axvline(0, color="grey", linewidth=0.8)
        ax.set(title=f"Scenario {number}", yticks=range(len(names)), yticklabels=names)
    axes[0].invert_yaxis()
    axes[0].legend()
    figure.supxlabel("Estimated less true total of X, with one standard error")
    figure.suptitle("Akande and Reiter (2022), tables 3 to 6, run again")


def simulation(settings: Settings) -> Report:
    presets: Mapping[str, None] = settings.choose(dict.fromkeys(METHODS))
    m = settings.m or 50
    replicates = settings.repeat(_replicate, (list(presets), m), _PAPER_RUNS)
    paper = published_figures("akande-reiter-2022-tables-3-6.csv")
    runs = pd.DataFrame([row for one in replicates for row in one], columns=paper.columns)
    tables = {}
    for number in SCENARIOS:
        own, theirs = (table[table["scenario"] == number] for table in (runs, paper))
        known = own["method"].isin(["population", "complete"])
        title = f"Scenario {number} (table {number + 2})"
        tables[title] = _comparison(own[~known], theirs)
        tables[f"{title}, with nothing missing"] = _comparison(own[known], theirs)
    notes = [
        f"{len(replicates)} replicates of each scenario, each with a new population, one chain "
        f"of {SWEEPS:,} sweeps and m = {m}. The paper averages {_PAPER_RUNS}.",
        "The true gamma2 is -1.1 in scenarios 1 and 3, and -0.2 in 2 and 4. AN+Weight is not "
        "identified, so its results follow the prior and the chain's wandering.",
    ]
    return Report(notes, tables, partial(_draw_totals, runs, paper))


PARTS = {"simulation": simulation}
