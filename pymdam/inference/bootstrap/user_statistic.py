"""A user's statistic, as the same vector of numbers from any completed data set."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pymdam.common.arrays import Floats
from pymdam.errors import EstimateError, OptionError, PymdamError
from pymdam.inference.estimates import Estimates
from pymdam.inference.pooling.given_estimates import named_values
from pymdam.inference.pooling.result import Pooled
from pymdam.inference.pooling.row_labels import RowLabels
from pymdam.inference.pooling.rubin import RubinDraws
from pymdam.inference.user_analysis import analysis_frame
from pymdam.survey.columns import unused_name
from pymdam.survey.result import Result


class UserStatistic:
    """A function of an imputation, or of a completed DataFrame.

    Which it is, is found by trying it on `result`. It takes an imputation if that gives a
    `Pooled`, or if that works and a DataFrame does not. `table` names its values, and `wrap`
    makes an imputation of a result.
    """

    def __init__(
        self,
        function: Callable[[Any], Any],
        result: Result,
        calibrate: bool,
        wrap: Callable[[Result], Estimates],
    ) -> None:
        self.function, self.calibrate, self.wrap = function, calibrate, wrap
        self.takes_frame = False
        output = self._attempt(result)
        if not isinstance(output, Pooled):
            self.takes_frame = True
            if not isinstance(on_frame := self._attempt(result), Exception):
                output = on_frame
            elif isinstance(output, Exception):
                raise _neither(output, on_frame) from on_frame
            else:
                self.takes_frame = False
        if calibrate and not self.takes_frame:
            raise OptionError(
                "calibrate serves a function of a DataFrame. Give it to the estimator instead, "
                "as in lambda imp: imp.mean('age', calibrate=True)."
            )
        keys, values = _entries(output)
        if not isinstance(output, Pooled):
            names, unknown = [str(key) for key in keys], np.full(len(keys), np.nan)
            draws = RubinDraws(values[None], unknown, None, unknown)
            output = Pooled(RowLabels(names, names), draws, title="Bootstrap estimates")
        self._statistics = output.origin.statistics if output.origin else ()
        self._differenced = bool(output.origin and output.origin.differences)
        self.table = replace(output, origin=None)
        self._places = {key: j for j, key in enumerate(keys)}

    def values(self, result: Result) -> Floats:
        """The statistic in each imputation: m by k, with NaN for what it does not give."""
        table = np.full((len(result), len(self._places)), np.nan)
        for i, row in enumerate(table):
            keys, values = _entries(self._call(result, i))
            known = [j for j, key in enumerate(keys) if key in self._places]
            given = np.zeros(len(row), dtype=bool)
            places = [self._places[keys[j]] for j in known]
            row[places], given[places] = values[known], True
            if not given.all():
                self._fill(row, given)
        return table

    def _fill(self, row: Floats, given: np.ndarray) -> None:
        """Complete the estimates of a data set that lacks some domain or level."""
        terms = self.table.terms
        domains = np.array([terms.domain(j) for j in range(len(terms))])
        # A difference from a domain that was lost is not 0, though that domain's total is.
        if any(one.is_total for one in self._statistics) and not self._differenced:
            row[~given] = 0
        elif any(one.by_level for one in self._statistics):
            row[~given & np.isin(domains, domains[np.isfinite(row)])] = 0
        elif any(one.has_base for one in self._statistics):
            row[np.isin(domains, domains[~given])] = np.nan

    def _call(self, result: Result, i: int) -> Any:
        if self.takes_frame:
            frame, design = analysis_frame(result, i, self.calibrate), result.survey.design
            if design.weight is None and (design.columns or design.population):
                frame[unused_name("weight", frame.columns)] = result.weights(i)[result.present(i)]
            return self.function(frame)
        single = self.wrap(replace(result, completions=(result.completions[i],)))
        single._variance_mode = "points"
        return self.function(single)

    def _attempt(self, result: Result) -> Any:
        try:
            return self._call(result, 0)
        except Exception as error:
            return error


def _entries(output: Any) -> tuple[list[Hashable], Floats]:
    """The names and values in what a statistic returned, on the scale for pooling."""
    if isinstance(output, Pooled):
        return output.terms.keys(), output.draws.combined.estimate
    if isinstance(output, pd.DataFrame) and {"term", "estimate"} <= set(output.columns):
        names = output.iloc[:, : list(output.columns).index("term") + 1]
        output = pd.Series(output["estimate"].to_numpy(), pd.MultiIndex.from_frame(names))
    names, values = named_values(getattr(output, "params", output))
    return list(names), values


def _neither(on_imputation: Exception, on_frame: Exception) -> PymdamError:
    for error in (on_imputation, on_frame):
        if isinstance(error, PymdamError):
            return error
    return EstimateError(
        f"the statistic failed on an Imputation ({on_imputation!r}) and on a completed "
        f"DataFrame ({on_frame!r}). It must be a function of one of those."
    )
