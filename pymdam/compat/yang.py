"""The entry points of the scripts of Yang and Reiter (2025). Nonrespondents share the rest of N."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from typing import Any, Unpack

import numpy as np
import pandas as pd

from pymdam import bayes
from pymdam.common.arguments import RunOptions
from pymdam.common.arrays import Floats
from pymdam.common.checks import check_count
from pymdam.compat.sample import ScriptSample
from pymdam.imputation import Imputation
from pymdam.units import Intercept

_THINNING = 100
_SETS_OF_MMH = 50
# The scripts' X2 is the paper's X1, and is imputed first.
_MARGIN_MODELS: dict[Hashable, str] = {"X2": "W", "X1": "X2"}
_DRAWS = {"X2": "alpha", "X1": "beta", "Y1": "eta", "Y2": "tau", "Y3": "phi", "Y4": "theta"}


def MMH(
    sub_dat: pd.DataFrame,
    pop_X1_mean: float | None = None,
    pop_X2_mean: float | None = None,
    L: int = 10,
    N: float | None = None,
    *,
    population: pd.DataFrame | None = None,
    as_scripts: bool = False,
    **options: Unpack[RunOptions],
) -> list[pd.DataFrame]:
    """MMH of Yang and Reiter (2025): ``method="intercept"``.

    Parameters
    ----------
    pop_X1_mean, pop_X2_mean
        Totals, in spite of their names.
    sub_dat, L, N, population, as_scripts, **options
        As in `MDAM_adj`. With `as_scripts`, there are always 50 imputations.

    Returns
    -------
    list of DataFrame
        The completed data. Nonrespondents' W is changed to their share of the rest of N.

    References
    ----------
    Yang and Reiter (2025), Survey Methodology 51, 251-274.

    Examples
    --------
    >>> import pymdam as md
    >>> data = md.demo_survey(600).data
    >>> sub_dat = data[["voted", "age", "unit"]].set_axis(["X1", "Y1", "U"], axis=1)
    >>> sub_dat = sub_dat.assign(X2=data["sex"].map({"male": 0, "female": 1}), W=data["weight"])
    >>> len(md.compat.MMH(sub_dat, 12_200, 12_250, L=5, N=24_000))
    5
    """
    sample = ScriptSample(sub_dat, (pop_X1_mean, pop_X2_mean), N, population, as_scripts)
    if as_scripts:
        margins, method, L = sample.margins("X2", "X1"), Intercept(_MARGIN_MODELS), _SETS_OF_MMH
    else:
        margins, method = sample.margins("X1", "X2"), Intercept()
    return sample.frames(sample.impute(margins, method, L, "remainder", options))


def MDAM(
    sub_dat: pd.DataFrame,
    niter: int = 10000,
    burnin: int = 5000,
    pop_X1_mean: float | None = None,
    pop_X2_mean: float | None = None,
    N: float | None = None,
    *,
    population: pd.DataFrame | None = None,
    as_scripts: bool = False,
    **options: Unpack[RunOptions],
) -> list[pd.DataFrame] | dict[str, Floats]:
    """MH of Yang and Reiter (2025): ``Hybrid(hot_deck=True)``.

    Parameters
    ----------
    niter, burnin
        The sweeps in all, and those discarded. Every hundredth of the rest is an imputation.
    sub_dat, pop_X1_mean, pop_X2_mean, N, population, as_scripts, **options
        As in `MMH`.

    Returns
    -------
    list of DataFrame, or dict
        The completed data. With `as_scripts`, the matrices ``MI_X1``, ``MI_X2``, ``MI_Y1``, ...,
        with a row for each imputation; the weights ``W``; and the parameters' draws.

    References
    ----------
    Yang and Reiter (2025), Survey Methodology 51, 251-274.

    Examples
    --------
    >>> import pymdam as md
    >>> data = md.demo_survey(600).data
    >>> sub_dat = data[["voted", "age", "unit"]].set_axis(["X1", "Y1", "U"], axis=1)
    >>> sub_dat = sub_dat.assign(X2=data["sex"].map({"male": 0, "female": 1}), W=data["weight"])
    >>> len(md.compat.MDAM(sub_dat, 400, 200, 12_200, 12_250, N=24_000))
    2
    """
    sample = ScriptSample(sub_dat, (pop_X1_mean, pop_X2_mean), N, population, as_scripts)
    return _sampled(sample, niter, burnin, True, options)


def Hybrid(
    sub_dat: pd.DataFrame,
    niter: int = 10000,
    burnin: int = 5000,
    pop_X1_mean: float | None = None,
    pop_X2_mean: float | None = None,
    N: float | None = None,
    *,
    population: pd.DataFrame | None = None,
    as_scripts: bool = False,
    **options: Unpack[RunOptions],
) -> list[pd.DataFrame] | dict[str, Floats]:
    """MB of Yang and Reiter (2025): ``Hybrid(hot_deck=False)``.

    Parameters
    ----------
    sub_dat, niter, burnin, pop_X1_mean, pop_X2_mean, N, population, as_scripts, **options
        As in `MDAM`.

    Returns
    -------
    list of DataFrame, or dict
        As from `MDAM`.

    References
    ----------
    Yang and Reiter (2025), Survey Methodology 51, 251-274.

    Examples
    --------
    >>> import pymdam as md
    >>> data = md.demo_survey(600).data
    >>> sub_dat = data[["voted", "age", "unit"]].set_axis(["X1", "Y1", "U"], axis=1)
    >>> sub_dat = sub_dat.assign(X2=data["sex"].map({"male": 0, "female": 1}), W=data["weight"])
    >>> len(md.compat.Hybrid(sub_dat, 400, 200, 12_200, 12_250, N=24_000))
    2
    """
    sample = ScriptSample(sub_dat, (pop_X1_mean, pop_X2_mean), N, population, as_scripts)
    return _sampled(sample, niter, burnin, False, options)


def _sampled(
    sample: ScriptSample, iterations: int, burn_in: int, hot_deck: bool, options: Mapping[str, Any]
) -> list[pd.DataFrame] | dict[str, Floats]:
    check_count("burnin", burn_in, least=0)
    check_count("niter, which includes the burn-in,", iterations, least=burn_in + 1)
    kept, models = (iterations - burn_in) / _THINNING, {}
    if sample.as_scripts:
        margins, count, models = sample.margins("X2", "X1"), math.ceil(kept), _models(sample)
    else:
        margins, count = sample.margins("X1", "X2"), max(1, math.floor(kept))
    method = bayes.Hybrid(
        hot_deck=hot_deck, iterations=iterations, burn_in=burn_in, chains=1, **models
    )
    rest = {name: value for name, value in options.items() if name != "L"}
    imputation = sample.impute(margins, method, options.get("L", count), "remainder", rest)
    return _matrices(sample, imputation) if sample.as_scripts else sample.frames(imputation)


def _models(sample: ScriptSample) -> dict[str, Any]:
    """Each Y on the variables before it, and each item's absence on the others but Y4."""
    names, answered = sample.variables, sample.data[sample.data["U"] == 0]
    later = {name: " + ".join(names[:j]) for j, name in enumerate(names) if j >= 2}
    items = {
        name: " + ".join(other for other in names if other not in (name, "Y4"))
        for name in names
        if answered[name].isna().any()
    }
    return {"variables": _MARGIN_MODELS | later, "items": items}


def _matrices(sample: ScriptSample, imputation: Imputation) -> dict[str, Floats]:
    completed, draws = list(imputation), imputation.posterior
    found = {
        f"MI_{name}": np.array([frame[name].astype(float) for frame in completed])
        for name in sample.variables
    }
    found["W"] = completed[0]["W"].to_numpy()
    for name in sample.variables:
        for outcome, key in (
            (name, _DRAWS.get(name, f"coefficients.{name}")),
            (f"missing({name})", f"omega.R{name.lower()}"),
        ):
            if own := [column for column in draws if column.startswith(f"{outcome} ~ ")]:
                found[key] = draws[own].to_numpy()
    return found
