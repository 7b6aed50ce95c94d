"""The entry points of the scripts of Xu and Reiter (2026). Every unit has its own weight."""

from __future__ import annotations

from typing import Unpack

import pandas as pd

from pymdam.common.arguments import RunOptions
from pymdam.compat.sample import ScriptSample
from pymdam.units import Adj, Sys


def MDAM_adj(
    sub_dat: pd.DataFrame,
    T_X1: float | None = None,
    T_X2: float | None = None,
    L: int = 10,
    N: float | None = None,
    *,
    population: pd.DataFrame | None = None,
    as_scripts: bool = False,
    **options: Unpack[RunOptions],
) -> list[pd.DataFrame]:
    """MDAM-adj of Xu and Reiter (2026): ``method="adj"``.

    Parameters
    ----------
    sub_dat
        The sample, in the scripts' layout.
    T_X1, T_X2
        The numbers of people with X1 = 1 and with X2 = 1.
    L
        The number of imputations.
    N
        The population size.
    population
        The population itself, which gives N and the totals their defaults.
    as_scripts
        Impute as the script does, and return what it returns: W holds the weight, ``pi`` its
        inverse, and ``origin_W`` the W that was given.
    **options
        For `impute`, such as `seed`, `items` and `jobs`.

    Returns
    -------
    list of DataFrame
        The completed data. ``attrs["weight_per_W"]`` is the weight over the given W: 1 or 10.

    References
    ----------
    Xu and Reiter (2026), Survey Methodology, June 2026.

    Examples
    --------
    >>> import pymdam as md
    >>> data = md.demo_survey(600).data
    >>> sub_dat = data[["voted", "age", "unit"]].set_axis(["X1", "Y1", "U"], axis=1)
    >>> sub_dat = sub_dat.assign(X2=data["sex"].map({"male": 0, "female": 1}), W=data["weight"])
    >>> len(md.compat.MDAM_adj(sub_dat, 12_200, 12_250, L=5, N=24_000))
    5
    """
    sample = ScriptSample(sub_dat, (T_X1, T_X2), N, population, as_scripts)
    method = Adj(out_of_reach="truncate" if as_scripts else "limit")
    return sample.frames(sample.impute(sample.margins("X1", "X2"), method, L, "known", options))


def MDAM_sys(
    sub_dat: pd.DataFrame,
    T_X1: float | None = None,
    T_X2: float | None = None,
    L: int = 10,
    N: float | None = None,
    *,
    population: pd.DataFrame | None = None,
    as_scripts: bool = False,
    **options: Unpack[RunOptions],
) -> list[pd.DataFrame]:
    """MDAM-sys of Xu and Reiter (2026), by (3.6) with the working model X2 ~ X1 + W.

    Parameters
    ----------
    sub_dat, T_X1, T_X2, L, N, population, as_scripts, **options
        As in `MDAM_adj`.

    Returns
    -------
    list of DataFrame
        The completed data.

    References
    ----------
    Xu and Reiter (2026), Survey Methodology, June 2026.

    Examples
    --------
    >>> import pymdam as md
    >>> data = md.demo_survey(600).data
    >>> sub_dat = data[["voted", "age", "unit"]].set_axis(["X1", "Y1", "U"], axis=1)
    >>> sub_dat = sub_dat.assign(X2=data["sex"].map({"male": 0, "female": 1}), W=data["weight"])
    >>> len(md.compat.MDAM_sys(sub_dat, 12_200, 12_250, L=5, N=24_000))
    5
    """
    sample = ScriptSample(sub_dat, (T_X1, T_X2), N, population, as_scripts)
    method = Sys({"X2": "X1 + W"}, out_of_reach="truncate" if as_scripts else "limit")
    return sample.frames(sample.impute(sample.margins("X1", "X2"), method, L, "known", options))


def IH(
    sub_dat: pd.DataFrame,
    T_X1: float | None = None,
    T_X2: float | None = None,
    L: int = 10,
    N: float | None = None,
    *,
    population: pd.DataFrame | None = None,
    as_scripts: bool = False,
    **options: Unpack[RunOptions],
) -> list[pd.DataFrame]:
    """IH of Xu and Reiter (2026): whole records at random. The totals are not used.

    Parameters
    ----------
    sub_dat, T_X1, T_X2, L, N, population, as_scripts, **options
        As in `MDAM_adj`. Without N, the weight is 10 W.

    Returns
    -------
    list of DataFrame
        The completed data.

    References
    ----------
    Xu and Reiter (2026), Survey Methodology, June 2026.

    Examples
    --------
    >>> import pymdam as md
    >>> data = md.demo_survey(600).data
    >>> sub_dat = data[["voted", "age", "unit"]].set_axis(["X1", "Y1", "U"], axis=1)
    >>> sub_dat = sub_dat.assign(X2=data["sex"].map({"male": 0, "female": 1}), W=data["weight"])
    >>> len(md.compat.IH(sub_dat, L=5, N=24_000))
    5
    """
    sample = ScriptSample(sub_dat, (T_X1, T_X2), N, population, as_scripts)
    return sample.frames(sample.impute(None, "hotdeck", L, "known", options))
