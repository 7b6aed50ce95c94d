"""Which columns of a survey are probably its design, by their values, names and labels."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pymdam.common.arrays import Floats
from pymdam.survey.columns import is_numeric, level_key, to_floats

# For each role: a pattern for the whole name, and one to search the label for.
_WORDS = {
    "weight": (
        r"\w*(weight|wght|wgt)s?[a-z]?(_?\d+\w?|_\w+)?|\w*wt(_?\d*|_\w+)|wt\w+|gewicht|poids|peso",
        r"\bweights?\b",
    ),
    "strata": (r"\w*(strat(a|um)?|stra)(_?id|_\w+)?", r"\bstrat(a|um)\b"),
    "psu": (r"\w*(psu|cluster|secu)(_?id|_\w+)?", r"\b(psu|cluster|primary sampling unit)\b"),
    "nonrespondent": (r"unit|unit_?nr|(unit_?)?non_?resp\w*", r"\bunit non-?respon"),
}
_BODILY = re.compile(r"\b(kg|lbs?|pounds|kilo\w*|grams|body|birth|lose|loss|gain|weigh)\b", re.I)
# The smallest Hadamard matrix beyond 2 by 2 gives four replicates.
_LEAST_REPLICATES = 4
# With fewer rows, a column may average 1 by chance.
_LEAST_FOR_PATTERN = 50
_SUCCESSIVE_DIFFERENCES = (1 - 0.5**0.5, 1, 1 + 0.5**0.5)


@dataclass
class DesignGuess:
    """For each role, the `likely` columns with the likeliest first, and any that is `chosen`.

    `replicates` has the arguments of `Replicates` that the values show, and `run` its columns.
    """

    likely: dict[str, list[Hashable]]
    chosen: dict[str, Hashable]
    run: list[Hashable] = field(default_factory=list)
    replicates: dict[str, Any] = field(default_factory=dict)

    @property
    def columns(self) -> set[Hashable]:
        return {*self.run, *(name for names in self.likely.values() for name in names)}


def guess_design(columns: Mapping[Hashable, pd.Series], labels: Mapping[Any, str]) -> DesignGuess:
    """A column is chosen if its values fit a role, and its name, its label or replicates agree."""

    def named(role: str) -> list[Hashable]:
        in_name, in_label = (re.compile(pattern, re.IGNORECASE) for pattern in _WORDS[role])
        by_name = [name for name in columns if in_name.fullmatch(str(name))]
        by_label = [name for name in columns if in_label.search(labels.get(name, ""))]
        return list(dict.fromkeys([*by_name, *by_label]))

    flags = [name for name in named("nonrespondent") if _is_flag(columns[name])]
    answered = columns[flags[0]].map(level_key).to_numpy() == 0 if len(flags) == 1 else slice(None)
    numbers = {n: to_floats(one)[answered] for n, one in columns.items() if is_numeric(one)}
    numbers = {name: values for name, values in numbers.items() if len(values)}
    run, base = _replicate_run(numbers)
    usable = {n: v for n, v in numbers.items() if n not in run and _may_be_weights(v)}
    bodily = {n for n in usable if _BODILY.search(f"{n} {labels.get(n, '')}".replace("_", " "))}
    weights = sorted(
        (name for name in named("weight") if name in usable and name not in bodily),
        key=lambda name: _demerits(name, usable[name]),
    )
    scaled = [name for name, values in usable.items() if _averages_one(values)]
    weights = list(dict.fromkeys([*([] if base is None else [base]), *weights, *scaled]))
    likely = {"nonrespondent": flags, "weight": weights}
    for role in ("strata", "psu"):
        likely[role] = [name for name in named(role) if _is_grouping(columns[name][answered])]
    chosen = {role: names[0] for role, names in likely.items() if len(names) == 1}
    if weights and (usable.get(weights[0], np.ones(1)) > 0).all():
        chosen["weight"] = weights[0]
    if weights and not likely["strata"] and not run and columns[weights[0]].nunique() > 1:
        # The coarsest columns that settle unequal weights, as the strata of a simple sample do.
        sizes = _settling(columns, weights[0], {*weights, *flags}, 2)
        likely["strata"] = [name for name, size in sizes.items() if size == min(sizes.values())]
    if likely["strata"] and not likely["psu"]:
        # The columns whose groups each lie in one stratum, and divide most strata.
        strata, taken = likely["strata"][0], {*weights, *likely["strata"]}
        likely["psu"] = list(_settling(columns, strata, taken, 2 * columns[strata].nunique()))
    guess = DesignGuess(likely, chosen, run)
    if base is not None:
        guess.replicates = _replicate_type(np.array([numbers[n] for n in run]), numbers[base])
    return guess


def _is_flag(series: pd.Series) -> bool:
    return not series.hasnans and set(map(level_key, series.unique())) <= {0, 1}


def _is_grouping(series: pd.Series) -> bool:
    return not series.hasnans and 1 < series.nunique() < len(series)


def _may_be_weights(values: Floats) -> bool:
    """Positive for most rows, and never negative. Nonrespondents may have none."""
    filled = values[~np.isnan(values)]
    if not len(filled) or filled.min() < 0 or not np.mean(values > 0) >= 0.3:
        return False
    short_scale = filled.max() <= 10 and np.all(filled == np.rint(filled)) and np.ptp(filled) > 0
    return not (short_scale and len(filled) < len(values))


def _demerits(name: Hashable, values: Floats) -> tuple[float, ...]:
    final = re.search("all|fin", str(name), re.IGNORECASE)
    return float(np.mean(~(values > 0))), float(np.nanstd(values) == 0), float(not final)


def _averages_one(values: Floats) -> bool:
    whole = np.all(values == np.rint(values))
    return bool(
        len(values) >= _LEAST_FOR_PATTERN
        and abs(values.mean() - 1) < 1e-3
        and not whole
        and values.min() > 0
    )


def _replicate_run(numbers: Mapping[Hashable, Floats]) -> tuple[list[Hashable], Hashable | None]:
    """The longest run of numbered columns that scatter about another column, and that column."""
    runs: dict[str, list[Hashable]] = {}
    for name in numbers:
        if found := re.fullmatch(r"(.*?)\d+(\D*)", str(name)):
            runs.setdefault("#".join(found.groups()), []).append(name)
    for run in sorted(runs.values(), key=len, reverse=True):
        if len(run) < _LEAST_REPLICATES:
            break
        for first in (0, 1):  # the full-sample weight may be number 0 of the run
            table = np.array([numbers[name] for name in run[first:]])
            others = run[:1] if first else [name for name in numbers if name not in run]
            gaps = {name: _scatter(table, numbers[name]) for name in others}
            if gaps and gaps[base := min(gaps, key=gaps.__getitem__)] < 0.2:
                return run[first:], base
    return [], None


def _scatter(table: Floats, weights: Floats) -> float:
    """How far the rows' means lie from `weights`, if the table's totals are near theirs."""
    rows = weights > 0
    if rows.mean() < 0.3 or np.isnan(table[:, rows]).any() or np.nanmin(weights) < 0:
        return np.inf
    weights, table = weights[rows], table[:, rows]
    ratios = table / weights
    if np.abs(table.sum(axis=1) / weights.sum() - 1).mean() > 0.15 or ratios.std() == 0:
        return np.inf
    # Answers on one scale also have like totals, but are not in proportion to one another.
    if np.all(table == np.rint(table)) and table.max() <= 100 and weights.max() <= 12:
        return np.inf
    noise = ratios.std() / np.sqrt(len(table))
    return float(max(np.abs(ratios.mean(axis=0) - 1).mean() - noise, 0) + noise / 10)


def _replicate_type(table: Floats, weights: Floats) -> dict[str, Any]:
    """By the factors that multiply the weights. A stratified jackknife is left to the user."""
    ratios = (table[:, weights > 0] / weights[weights > 0]).ravel()
    dropped = np.mean(ratios == 0)
    rho = float(np.round(20 * (1 - np.median(np.abs(ratios - 1)))) / 20)

    def near(factors: tuple[float, ...]) -> bool:
        gaps = np.abs(ratios[:, None] - factors)
        return bool(
            np.median(gaps.min(axis=1)) < 0.12 and len(set(gaps.argmin(axis=1))) == len(factors)
        )

    if dropped > 0.4 and near((0, 2)):
        return {"type": "brr"}
    if 0 < dropped < 0.3:
        count = len(table)
        unstratified = np.isclose(np.median(ratios), count / (count - 1), 1e-3)
        return {"type": "jk1"} if unstratified and dropped < 2 / count else {}
    if 0.3 < np.mean(np.abs(ratios - 1) < 0.15) < 0.7 and near(_SUCCESSIVE_DIFFERENCES):
        return {"type": "successive-difference"}
    if not dropped and 0.1 <= rho <= 0.8 and near((rho, 2 - rho)):
        return {"type": "fay", "rho": rho}
    return {"type": "bootstrap"} if 0.3 <= dropped <= 0.55 else {}


def _settling(
    columns: Mapping[Hashable, pd.Series], settled: Hashable, taken: set[Hashable], least: int
) -> dict[Hashable, int]:
    """Each column whose groups hold one value of `settled`, with its `least` or more groups."""
    return {
        name: size
        for name, series in columns.items()
        if name not in taken
        and not series.hasnans
        and least <= (size := series.nunique()) <= len(series) / 3
        and columns[settled].groupby(series, observed=True).nunique().max() == 1
    }
