"""The methods that a study compares, and the sample that each of them is given."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pymdam.common.arrays import Bools
from pymdam.common.checks import check_choice, check_count
from pymdam.common.events import Log
from pymdam.errors import OptionError
from pymdam.items.engines import prepare_items
from pymdam.items.options import Items, as_items
from pymdam.items.stage import GivenItems, ItemStage
from pymdam.pipeline import impute, read_survey
from pymdam.running.fingerprint import fingerprint
from pymdam.running.parallel import Runner
from pymdam.stages import UnitOrJointMethod, as_method, run_stages
from pymdam.studies.sampling import WEIGHT
from pymdam.survey.design.declared import WEIGHT_RULES, Design
from pymdam.survey.result import Completion, Result
from pymdam.units.method import UnitMethod

FLAG = "nonrespondent"
_SET_BY_THE_STUDY = {"data", "nonrespondent", "seed", "jobs", "executor", "progress"}


@dataclass(frozen=True)
class Arm:
    """One way to impute and estimate.

    Parameters
    ----------
    method, items, m
        As for `impute`.
    weights
        What the file says of nonrespondents' weights. "known": it has them. "remainder": they
        are hidden. "adjusted": they are hidden, and respondents' weights are raised to make up
        for them within each stratum.
    calibrate
        Calibrate the estimates to the margins. Default: as the method does.
    options
        Any other arguments of `impute`. They override the study's, margins included.
    nonrespondents
        What the file says of them. "listed": each has a row. "rate": it has the respondents
        alone, with adjusted weights, and the response rate is known. "ignored": the same file,
        and no unit is imputed, so that a calibrated estimate is the respondents' raked one.

    Examples
    --------
    >>> from pymdam import studies
    >>> arm = studies.Arm("adj", "native", m=10, weights="adjusted")
    """

    method: str | UnitOrJointMethod = "tilt"
    items: str | Items = "auto"
    m: int = 20
    weights: str = "known"
    calibrate: bool | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    nonrespondents: str = "listed"

    def __post_init__(self) -> None:
        object.__setattr__(self, "method", as_method(self.method))
        object.__setattr__(self, "items", as_items(self.items))
        check_count("m", self.m, least=2)
        check_choice("weights", self.weights, WEIGHT_RULES)
        check_choice("nonrespondents", self.nonrespondents, ("listed", "rate", "ignored"))
        taken = {*_SET_BY_THE_STUDY, "method", "items", "m"}
        allowed = [name for name in inspect.signature(impute).parameters if name not in taken]
        for name in self.options:
            check_choice("an option of a study's method", name, allowed)


@dataclass(frozen=True)
class Baseline:
    """The estimates that the sample would have given with nothing missing.

    Parameters
    ----------
    calibrate
        Calibrate them to the margins.

    Examples
    --------
    >>> from pymdam import studies
    >>> methods = {"tilt": studies.Arm(), "complete": studies.Baseline(calibrate=True)}
    """

    calibrate: bool = False


@dataclass(frozen=True, eq=False)
class Draw:
    """One replicate's sample. `full` has every value, and `seed` is for its imputations."""

    full: pd.DataFrame
    nonrespondent: Bools
    skipped: Mapping[Hashable, Bools]
    design: Design
    margins: Any
    variables: tuple[Hashable, ...]
    frame: tuple[Hashable, ...]
    seed: int

    def arguments(self, weights: str = "known") -> dict[str, Any]:
        """The data as an analyst would get them, with the arguments of `impute` that fit them."""
        data = self.full[self._released].assign(**{FLAG: self.nonrespondent})
        for name in self.variables:
            data[name] = _blanked(data[name], self.nonrespondent | self.skipped.get(name, False))
        if weights != "known":
            shown = data[WEIGHT].mask(self.nonrespondent)
            if weights == "adjusted":
                strata = np.zeros(len(data)) if (by := self.design.strata) is None else data[by]
                before, after = (
                    column.groupby(strata, observed=True).transform("sum")
                    for column in (data[WEIGHT], shown)
                )
                shown = shown * before / after
            data[WEIGHT] = shown
        return {
            "data": data,
            "margins": self.margins,
            "design": replace(self.design, nonrespondent_weights=weights),
            "nonrespondent": FLAG,
            "variables": list(self.variables),
            "frame": list(self.frame),
        }

    def arguments_for(self, arm: Arm) -> dict[str, Any]:
        """`arguments` for the file that an arm gets, with its own options."""
        if arm.nonrespondents == "listed":
            return self.arguments(arm.weights) | dict(arm.options)
        given = self.arguments("adjusted")
        given["data"] = given["data"][~self.nonrespondent].reset_index(drop=True)
        if arm.nonrespondents == "rate":
            given["response_rate"] = float(1 - self.nonrespondent.mean())
        return given | dict(arm.options)

    def result(self, arm: Arm | Baseline) -> Result:
        """What `impute` gives for this arm. Arms that agree in a stage share its work."""
        if isinstance(arm, Baseline):
            return self._complete
        method, items = as_method(arm.method), as_items(arm.items)
        file = arm.weights, arm.options, arm.nonrespondents
        items_key = fingerprint([items, method.adaptive_items, arm.m, *file])
        key = items_key + fingerprint(arm.method)
        if key not in self._results:
            arguments, log, stage = self.arguments_for(arm), Log(), None
            survey, items = read_survey(**arguments, items=items, log=log, method=method)
            if isinstance(method, UnitMethod):
                method.check(survey)
                stage = self._stages.get(items_key) or prepare_items(survey, items, arm.m, log)
            result = run_stages(survey, method, items, arm.m, self.seed, Runner(), log, stage)
            if stage is not None:
                cells = [completion.imputed_items for completion in result.completions]
                self._stages[items_key] = GivenItems(stage.engine, cells, stage)
            self._results[key] = result
        return self._results[key]

    @cached_property
    def _complete(self) -> Result:
        """Two copies of the full sample, which Rubin's rules pool to its own estimates."""
        survey, _ = read_survey(
            self.full[self._released],
            self.margins,
            self.design,
            as_items("native"),
            Log(),
            variables=list(self.variables),
            frame=list(self.frame),
        )
        return Result(survey, (Completion.pack(survey, survey.values()),) * 2, "none", "none", 0)

    @cached_property
    def _released(self) -> list[Hashable]:
        return list(dict.fromkeys([*self.design.columns, *self.frame, *self.variables]))

    @cached_property
    def _results(self) -> dict[str, Result]:
        return {}

    @cached_property
    def _stages(self) -> dict[str, ItemStage]:
        return {}


OwnMethod = Callable[[Draw], pd.DataFrame]
"""A method of one's own. It gives a table like `Pooled.tidy`, indexed by the estimands' names."""


def as_arm(name: str, given: object) -> Arm | Baseline | OwnMethod:
    """An arm from a method, or from a dictionary of the arguments of `Arm` and of `impute`."""
    if isinstance(given, Arm | Baseline):
        return given
    if isinstance(given, Mapping):
        own = {key: value for key, value in given.items() if key in Arm.__dataclass_fields__}
        rest = {key: value for key, value in given.items() if key not in own}
        own["options"] = {**own.get("options", {}), **rest}
        return Arm(**own)
    if given is Baseline:
        raise OptionError(f"the method {name!r} is the class Baseline. Write Baseline().")
    return given if callable(given) and not isinstance(given, type) else Arm(as_method(given))


def _blanked(column: pd.Series, rows: Bools) -> pd.Series:
    return (column.astype("boolean") if column.dtype == bool else column).mask(rows)
