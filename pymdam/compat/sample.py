"""A sample in the scripts' layout, and its completed data in the form that they return."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pymdam import pipeline
from pymdam.bayes.method import JointMethod
from pymdam.common.checks import check_count, check_switch, is_positive
from pymdam.common.events import warn
from pymdam.errors import DataError, DataWarning, MarginError, OptionError
from pymdam.imputation import Imputation
from pymdam.items.options import Items
from pymdam.survey.columns import find_column, is_numeric
from pymdam.survey.design.declared import Design
from pymdam.survey.roles import read_flag

_WEIGHT_PER_SIZE = 10
# The weights fit N if their sum is within this share of it, or within four standard errors.
_NEAR = 0.2


class ScriptSample:
    """`sub_dat` with its hidden values blanked, N, the two totals, and the scale of W."""

    def __init__(
        self,
        sub_dat: pd.DataFrame,
        totals: Sequence[float | None],
        size: float | None,
        population: pd.DataFrame | None,
        as_scripts: bool,
    ) -> None:
        check_switch("as_scripts", as_scripts)
        self.given, self.as_scripts = sub_dat, as_scripts
        self.data, self.variables = _blanked(sub_dat)
        self.size, self.totals = size, dict(zip(("X1", "X2"), totals, strict=True))
        if population is not None:
            self._take_defaults(population)
        self.scale = _weight_per_size(self.data["W"].astype(float), self.size)

    def margins(self, *order: str) -> dict[str, dict[int, float]]:
        if not isinstance(self.size, Real):
            raise OptionError(
                f"N must be the population size, and is {self.size!r}. The R scripts read it from "
                "a global variable: here, pass it as N=..., or the data frame as population=..."
            )
        margins, size = {}, float(self.size)
        for name in order:
            total = self.totals[name]
            if not isinstance(total, Real) or not 1 <= float(total) < size:
                raise MarginError(
                    f"the margin for {name} must be the number of people with {name} = 1, between "
                    f"1 and N = {size:,.0f}, and is {total!r}. Multiply a share by N."
                )
            margins[name] = {1: float(total), 0: size - float(total)}
        return margins

    def impute(
        self, margins: Any, method: Any, count: int, rule: str, options: Mapping[str, Any]
    ) -> Imputation:
        """With the weight in W, and nonrespondents' weights by `rule`."""
        check_count("L", count)
        data = self.data.assign(W=self.scale * self.data["W"].astype(float))
        if rule == "remainder":
            data["W"] = data["W"].mask(read_flag(data["U"]))
        design = Design("W", sampling="poisson", population=self.size, nonrespondent_weights=rule)
        fixed = {"nonrespondent": "U", "variables": self.variables, "method": method, "m": count}
        if taken := sorted({*fixed, "margins", "design"} & set(options)):
            raise OptionError(
                f"{taken[0]} is fixed in pymdam.compat. To set it, call pymdam.impute."
            )
        engine = options.get("items", "auto")
        if self.as_scripts and isinstance(engine, str) and not isinstance(method, JointMethod):
            items = Items(engine, methods="pmm", indicators=True)
            options = {**options, "items": items}
        return pipeline.impute(data, margins, design, **fixed, **options)

    def frames(self, imputation: Imputation) -> list[pd.DataFrame]:
        """The completed data, in the columns and types of `sub_dat`."""
        given, completed = self.given, list(imputation)
        shared = imputation.nonrespondent.to_numpy() & (
            not imputation.result.survey.sample.weights_known
        )
        for frame in completed:
            if self.as_scripts:
                frame["pi"], frame["origin_W"] = 1 / frame["W"], given["W"].array.copy()
            else:
                sizes = given["W"].astype(float).mask(shared, frame["W"].to_numpy() / self.scale)
                frame["W"] = (sizes if shared.any() else given["W"]).array.copy()
            for name in self.variables:
                if frame[name].dtype != given[name].dtype:
                    frame[name] = frame[name].astype(given[name].dtype)
            frame.attrs["weight_per_W"] = self.scale
        return completed

    def _take_defaults(self, population: pd.DataFrame) -> None:
        if not isinstance(population, pd.DataFrame):
            raise OptionError(
                "population must be a DataFrame with a row for each person, not a "
                f"{type(population).__name__}. Give its size alone as N=..."
            )
        self.size = len(population) if self.size is None else self.size
        for name, total in self.totals.items():
            if total is None:
                column = population[find_column(population.columns, name, "population")]
                self.totals[name] = float(read_flag(column).sum())


def _weight_per_size(sizes: pd.Series, population: float | None) -> int:
    """1 if W sums to N, and 10 if it sums to a tenth of N or N is not known."""
    if population is None or not is_positive(population) or not sizes.mean() > 0:
        return _WEIGHT_PER_SIZE
    total = sizes.mean() * len(sizes)
    scale = _WEIGHT_PER_SIZE if population / total > np.sqrt(_WEIGHT_PER_SIZE) else 1
    error = np.sqrt((sizes**2).sum()) / sizes.sum()
    if abs(scale * total / population - 1) > max(_NEAR, 4 * error):
        warn(
            f"W sums to about {total:,.0f}, which is neither N = {population:,.0f} nor a tenth of "
            f"it. The weight is taken to be {'W' if scale == 1 else '10 W'}, the nearer of the "
            "two. Check W and N.",
            DataWarning,
        )
    return scale


def _blanked(sub_dat: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """A copy without the values that the indicators and U hide, and its survey variables."""
    if not isinstance(sub_dat, pd.DataFrame):
        raise DataError(f"sub_dat must be a pandas DataFrame, not a {type(sub_dat).__name__}.")
    for name in ("X1", "X2", "U", "W"):
        find_column(sub_dat.columns, name, "the scripts' column conventions")
    if not is_numeric(sub_dat["W"]):
        raise DataError(f"'W' must hold numbers, and its type is {sub_dat['W'].dtype}. Convert it.")
    data, absent = sub_dat.copy(), read_flag(sub_dat["U"])
    variables = ["X1", "X2", *(name for name in data if re.fullmatch(r"Y\d+", str(name)))]
    for name in variables:
        hidden = absent.copy()
        if (indicator := f"R{name.lower()}") in data:
            hidden[~absent] = read_flag(data.loc[~absent, indicator])
        data[name] = data[name].mask(hidden)
    return data, variables
