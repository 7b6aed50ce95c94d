"""Rows for the nonrespondents of a file that lists respondents only."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pymdam.common.arrays import Bools, Codes, as_codes
from pymdam.common.checks import check_count
from pymdam.common.limits import check_limit
from pymdam.errors import DesignError, OptionError, did_you_mean, listing
from pymdam.survey.columns import encode_column
from pymdam.survey.design.declared import Design
from pymdam.survey.design.stand_ins import has_weight, spread_over


def append_nonrespondents(
    data: pd.DataFrame,
    responded: Bools,
    wanted: Any,
    as_rate: bool,
    design: Design,
    groups: Sequence[Hashable],
    flag: Hashable | None,
) -> tuple[pd.DataFrame, dict[Hashable, str]]:
    """`data` with empty rows at its end, and the dtypes that had to become nullable.

    `wanted` is a count or a response rate, for the sample or for each stratum. The new rows have
    their stratum if it is given so. They share the margins' `groups` as the respondents do.
    """
    respondents = np.flatnonzero(responded & has_weight(data, design))
    keys = [pd.factorize(data[name])[0][respondents] for name in groups]
    respondents = respondents[np.lexsort([respondents, *keys])]
    copied = list(groups)
    if isinstance(wanted, Mapping):
        models = _by_stratum(data, respondents, wanted, as_rate, design)
        copied.append(design.strata)
    else:
        models = spread_over(respondents, _count(wanted, as_rate, len(respondents), ""))
    if design.strata is None or design.strata in copied:
        copied.append(design.stratum_size)
    return with_empty_rows(data, models, copied, flag)


def with_empty_rows(
    data: pd.DataFrame, models: Codes, copied: Collection[Hashable], flag: Hashable | None
) -> tuple[pd.DataFrame, dict[Hashable, str]]:
    """`data` with a flagged row for each of `models`, whose `copied` columns it has."""
    check_limit("rows", len(data) + len(models), "with its nonrespondents, the survey")
    plain = {
        name: str(dtype)
        for name, dtype in data.dtypes.items()
        if isinstance(dtype, np.dtype) and dtype.kind in "iub"
    }
    own, columns = np.arange(len(data)), []
    for name, series in data.items():
        sources = np.concatenate([own, models if name in copied else np.full(len(models), -1)])
        array = pd.array(series.to_numpy()) if name in plain else series.array
        columns.append(pd.Series(array.take(sources, allow_fill=True), dtype=_dtype(array, series)))
    longer = pd.concat(columns, axis=1).set_axis(data.columns, axis=1)
    if flag in data.columns:
        marked = np.concatenate([np.zeros(len(data), bool), np.ones(len(models), bool)])
        longer[flag] = _marked(longer[flag], marked)
    return longer.set_axis(_longer_index(data.index, len(models))), plain


def _dtype(array: pd.api.extensions.ExtensionArray, series: pd.Series) -> object:
    return series.dtype if isinstance(array, pd.arrays.NumpyExtensionArray) else array.dtype


def _marked(flag: pd.Series, added: np.ndarray) -> pd.Series:
    if flag.dtype.kind in "iufb":
        return flag.mask(added, flag.dtype.kind == "b" or 1)
    return flag.astype(object).mask(added, "1")


def _count(wanted: Any, as_rate: bool, respondents: int, place: str) -> int:
    if as_rate:
        if isinstance(wanted, bool) or not (isinstance(wanted, Real) and 0 < float(wanted) <= 1):
            raise OptionError(
                f"response_rate{place} must be above 0 and at most 1, such as 0.42 for 42%, and "
                f"is {wanted!r}."
            )
        wanted = round(respondents * (1 / float(wanted) - 1))
    check_count(f"add_nonrespondents{place}", wanted, least=0)
    check_limit("rows", wanted, "the added nonrespondents")
    return int(wanted)


def _by_stratum(
    data: pd.DataFrame, respondents: Codes, wanted: Mapping[Any, Any], as_rate: bool, design: Design
) -> Codes:
    """For each new row, a respondent of its stratum."""
    option = "response_rate" if as_rate else "add_nonrespondents"
    if design.strata is None:
        raise DesignError(f"the design has no strata, so {option} must be a number.")
    column, values = encode_column(data[design.strata], "nominal")
    strata, models = as_codes(values)[respondents], {}
    for stratum, given in wanted.items():
        if (code := column.code(stratum)) is None or code not in strata:
            raise DesignError(
                f"{option} names the stratum {stratum!r}, but those with respondents are "
                f"{listing(column.levels[k] for k in np.unique(strata) if k >= 0)}."
                + did_you_mean(stratum, column.levels)
            )
        members = respondents[strata == code]
        count = _count(given, as_rate, len(members), f" for stratum {stratum!r}")
        models[code] = spread_over(members, count)
    if as_rate and (absent := [one for k, one in enumerate(column.levels) if k not in models]):
        raise DesignError(
            f"response_rate has no rate for stratum {listing(absent)}. Give each one."
        )
    return np.concatenate([np.empty(0, dtype=np.intp), *models.values()])


def _longer_index(index: pd.Index, count: int) -> pd.Index:
    if index.dtype.kind in "iu":
        start = int(index.max()) + 1
        return index.append(pd.RangeIndex(start, start + count, name=index.name))
    taken = int(index.get_level_values(0).astype(str).str.startswith("nonrespondent ").sum())
    labels = [f"nonrespondent {taken + number + 1}" for number in range(count)]
    if isinstance(index, pd.MultiIndex):
        return index.append(pd.MultiIndex.from_arrays([labels] * index.nlevels, names=index.names))
    return index.append(pd.Index(labels, name=index.name))
