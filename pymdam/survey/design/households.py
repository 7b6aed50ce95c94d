"""Who lives together, what a household shares, and which households are of unknown size."""

from __future__ import annotations

from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd

from pymdam.common.arrays import Bools, Codes, Floats, combine_codes, first_rows
from pymdam.common.events import Log
from pymdam.errors import DataWarning, DesignError, counted, listing
from pymdam.survey.columns import HEAD, HOUSEHOLD, is_numeric, to_floats, which_rows
from pymdam.survey.design.declared import Design

# For a doubt, and for none: a chance, and a share of the expected count. Were people who live alone
# to refuse four times as often as others, half of the expected larger households would be left.
_DOUBTS = (0.1, 0.5), (1e-3, 0.1)
# A column of sizes may miss a few members who moved, or were never listed.
_LEAST_AGREEING = 0.95


def numbered(ids: pd.Series) -> Codes:
    """Each row's group. A row without one is a group of its own."""
    codes = pd.factorize(ids)[0]
    return combine_codes(np.where(codes < 0, len(codes) + np.arange(len(codes)), codes))


def heads(households: Codes, nonrespondent: Bools) -> Codes:
    """Each household's first respondent, or else its first row."""
    order = np.argsort(nonrespondent, kind="stable")
    return order[first_rows(households[order])]


def wholly(groups: Codes, marked: Bools) -> Bools:
    """The rows of the groups in which every row is `marked`."""
    return np.bincount(groups, ~marked)[groups] == 0


def is_shared(groups: Codes, series: pd.Series) -> bool:
    """Whether all the members of each group have the same value, or all have none."""
    try:
        codes = pd.factorize(series)[0]
    except TypeError:
        return False
    return bool(np.all(codes == codes[first_rows(groups)][groups]))


def with_households(data: pd.DataFrame, design: Design, nonrespondent: Bools) -> pd.DataFrame:
    """`data` with its hidden columns, and with the design filled in for every absent member.

    A nonrespondent without a household is one, and gets a new id.
    """
    name, data = design.household, data.copy(deep=False)
    if (unknown := data[name].isna().to_numpy() & ~nonrespondent).any():
        raise DesignError(
            f"the household {name!r} is empty for respondents in {which_rows(data, unknown)}. "
            "Fill it in, with a new value for anyone who lives alone."
        )
    data[name] = _with_new_ids(data[name])
    codes = numbered(data[name])
    head = heads(codes, nonrespondent)[codes]
    members = nonrespondent & ~nonrespondent[head]
    for column in design.columns:
        own = data[column]
        lacking = (
            members & (own.isna() | own.isin([0] if column == design.weight else [])).to_numpy()
        )
        data[column] = own.array.take(np.where(lacking, head, np.arange(len(data))))
        _check_shared(data, column, design, head)
    data[HOUSEHOLD], data[HEAD] = codes * 1.0, (head == np.arange(len(data))) * 1.0
    return data


def _with_new_ids(ids: pd.Series) -> pd.Series:
    if not (count := int(ids.isna().sum())):
        return ids
    kind = ids.dtype
    levels = pd.Series(kind.categories) if isinstance(kind, pd.CategoricalDtype) else ids.dropna()
    new: list[object]
    if is_numeric(levels):
        new = list(range(int(levels.max()) + 1, int(levels.max()) + 1 + count))
        ids = ids.astype({"i": "Int64", "u": "Int64", "f": "float64"}.get(kind.kind, kind))
    else:
        new = [f"nonrespondent {number + 1}" for number in range(count)]
    ids = ids.cat.add_categories(new) if isinstance(kind, pd.CategoricalDtype) else ids.copy()
    ids.iloc[np.flatnonzero(ids.isna())] = new
    return ids


def _check_shared(data: pd.DataFrame, column: Hashable, design: Design, head: Codes) -> None:
    if is_numeric(data[column]):
        values = to_floats(data[column])
        differs = ~np.isclose(values, values[head], rtol=1e-9, atol=0, equal_nan=True)
    else:
        values = pd.factorize(data[column])[0]
        differs = values != values[head]
    if differs.any():
        remedy = (
            "If its ids start again in each stratum or PSU, make a column that tells them apart."
            if column != design.weight and column not in getattr(design.replicates, "columns", ())
            else "Name the household's weight; or keep the people's, leave household out, and give "
            "the households as psu or in Items(within=...)."
        )
        raise DesignError(
            f"{column!r} differs within household {listing(data[design.household][differs][:1])}, "
            f"and in {which_rows(data, differs)} in all. {remedy}"
        )


def size_column(data: pd.DataFrame, names: Iterable[Hashable], refused: Bools) -> Hashable | None:
    """The first of `names` that counts the rows of the households that responded.

    Most of those that `refused` must have a value too.
    """
    codes = numbered(data[HOUSEHOLD])
    counts = np.bincount(codes)[codes][~refused]
    for name in names if refused.any() and np.ptp(counts) else ():
        if data[name][refused].notna().mean() > 0.5:
            agree = _as_numbers(data[name][~refused]) == counts
            if min(agree.mean(), agree[counts > 1].mean()) >= _LEAST_AGREEING:
                return name
    return None


def _as_numbers(series: pd.Series) -> Floats:
    try:
        return to_floats(pd.to_numeric(series.astype(object), errors="coerce"))
    except TypeError:
        return np.full(len(series), np.nan)


def doubt_of_singles(households: Codes, nonrespondent: Bools) -> int:
    """How far the groups with no respondent are short of rows: 0, 1 if in doubt, or 2 if beyond it.

    1. A group has several rows at the share of the respondents' groups. If it is smaller, take the
       share that people would give who were absent one by one, as often as they are from those.
    2. Find the binomial chance of as few groups of several rows as there are.
    3. Small households do refuse more, so that count must also be far below its expectation.
    """
    from scipy.special import bdtr

    counts, refused = np.bincount(households), np.bincount(households, ~nonrespondent) == 0
    if refused.all() or not refused.any():
        return 0
    sizes, several = counts[~refused], int(np.sum(counts[refused] > 1))
    rate = nonrespondent[~refused[households]].sum() / max(sizes.sum() - len(sizes), 1)
    one_by_one = np.sum(sizes == 1) / np.sum(min(rate, 1.0) ** (sizes - 1)) if rate else 0.0
    share = 1 - max(np.mean(sizes == 1), one_by_one)
    chance, expected = bdtr(several, refused.sum(), share), refused.sum() * share
    return sum(chance < least and several <= most * expected for least, most in _DOUBTS)


def stated_sizes(data: pd.DataFrame, names: Iterable[Hashable], nonrespondent: Bools) -> Floats:
    """For each refusing household of one row, its size in the `size_column`; elsewhere NaN."""
    codes = numbered(data[HOUSEHOLD])
    refused = wholly(codes, nonrespondent)
    if refused.all() or (name := size_column(data, names, refused)) is None:
        return np.full(len(data), np.nan)
    sizes = _as_numbers(data[name])
    return np.where(refused & (np.bincount(codes)[codes] == 1) & (sizes >= 1), sizes, np.nan)


def people_behind_rows(
    households: Codes, stated: Floats, nonrespondent: Bools, added: int, log: Log
) -> Floats | None:
    """How many people each row stands for until it is imputed; None if each is one person.

    The last rows were `added`, each for a household. A row of the file stands for a whole household
    if its `stated` size is larger, or if that is beyond doubt. An unknown size is put at the
    respondents' mean.
    """
    listed = np.arange(len(households)) < len(households) - added
    refused, counts = wholly(households, nonrespondent), np.bincount(households)[households]
    if refused.all():
        return None
    unknown = refused & (counts == 1) & np.isnan(stated)
    doubt = doubt_of_singles(combine_codes(households[listed]), nonrespondent[listed])
    mean = np.sum(~refused) / np.sum(1 / counts[~refused])
    people = np.where(unknown & (~listed | (doubt == 2)), round(mean, 9), np.fmax(stated, 1))
    if doubt == 1 and unknown.any():
        message = (
            "Many of the households that did not respond have one row, and are taken to have one "
            "member. If some have more, list their members, or give a column of sizes."
        )
        log.warn("design", "household sizes", message, category=DataWarning)
    if not (count := int(np.sum(people > 1))):
        return None
    source = "their donors" if np.isnan(stated).all() else "the file, where it has them"
    message = (
        f"One row stands for each of {counted(count, 'household')} that did not respond. Their "
        f"sizes come from {source}, and their other members' rows follow the file's."
    )
    log.note("design", "household sizes", message)
    return people
