"""Who lives together, what a household shares, and which households are of unknown size."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from pymdam.common.arrays import Bools, Codes, Floats, as_codes, combine_codes, first_rows
from pymdam.common.events import Log
from pymdam.errors import DataWarning, DesignError, counted, listing
from pymdam.survey.columns import HEAD, HOUSEHOLD, is_numeric, to_floats, which_rows
from pymdam.survey.design.declared import Design

# The chance that all households which did not respond have one member, at the respondents' share
# of such. Below the first, their rows are taken to stand for more; below the second, it is asked.
_BEYOND_DOUBT = 1e-3
_DOUBTFUL = 0.1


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


def size_column(data: pd.DataFrame, frame: Sequence[Hashable], refused: Bools) -> Floats | None:
    """The frame column, if any, that counts the rows of every household which responded."""
    codes = as_codes(to_floats(data[HOUSEHOLD]))
    counts = np.bincount(codes)[codes]
    for sizes in (to_floats(data[name]) for name in frame if is_numeric(data[name])):
        if np.array_equal(sizes[~refused], counts[~refused]) and np.all(sizes[refused] >= 1):
            return sizes
    return None


def chance_of_singles(households: Codes, nonrespondent: Bools) -> float:
    """The chance that all households with no respondent have one member; 1 if any has more rows.

    Each is single at the share of the respondents' households, or if that is larger, at the share
    that people would give who were absent one by one, as often as they are from those.
    """
    counts, refused = np.bincount(households), np.bincount(households, ~nonrespondent) == 0
    if np.any(counts[refused] > 1) or refused.all():
        return 1.0
    sizes = counts[~refused]
    rate = (nonrespondent.sum() - refused.sum()) / max(sizes.sum() - len(sizes), 1)
    one_by_one = np.sum(sizes == 1) / np.sum(min(rate, 1.0) ** (sizes - 1)) if rate else 0.0
    return float(max(np.mean(sizes == 1), one_by_one) ** refused.sum())


def has_open_sizes(households: Codes, nonrespondent: Bools) -> bool:
    """Whether each household that did not respond has one row, whatever its size."""
    return chance_of_singles(households, nonrespondent) < _BEYOND_DOUBT


def has_unlisted_members(data: pd.DataFrame, frame: Sequence[Hashable], absent: Bools) -> bool:
    """Whether some row of the file stands for a household of several."""
    return people_behind_rows(data, frame, absent, 0, Log()) is not None


def people_behind_rows(
    data: pd.DataFrame, frame: Sequence[Hashable], nonrespondent: Bools, added: int, log: Log
) -> Floats | None:
    """How many people each row stands for until it is imputed; None if each is one person.

    The last rows were `added`, each for a household. A row of the file stands for a whole household
    if a frame column gives it a larger size, or if `has_open_sizes`. An unknown size is put at the
    respondents' mean.
    """
    codes, listed = numbered(data[HOUSEHOLD]), np.arange(len(data)) < len(data) - added
    if nonrespondent.all():
        return None
    refused, counts = wholly(codes, nonrespondent), np.bincount(codes)[codes]
    alone = refused & (counts == 1)
    if (sizes := size_column(data, frame, refused)) is not None:
        people = np.where(alone, sizes, 1.0)
    else:
        chance = chance_of_singles(combine_codes(codes[listed]), nonrespondent[listed])
        mean = np.sum(~refused) / np.sum(1 / counts[~refused])
        people = np.where(alone & (~listed | (chance < _BEYOND_DOUBT)), round(mean, 9), 1.0)
        if _BEYOND_DOUBT <= chance < _DOUBTFUL:
            message = (
                "Every household that did not respond has one row, and is taken to have one "
                "member. If some have more, list their members, or give the size in frame."
            )
            log.warn("design", "household sizes", message, category=DataWarning)
    if not (count := int(np.sum(people > 1))):
        return None
    source = "their donors" if sizes is None else "the frame"
    message = (
        f"One row stands for each of {counted(count, 'household')} that did not respond. Their "
        f"sizes come from {source}, and their other members' rows follow the file's."
    )
    log.note("design", "household sizes", message)
    return people
