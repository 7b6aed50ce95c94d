"""Populations with structure: frame columns, a business register, curves and clusters.

Each function gives a `Study` that has no methods yet.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from operator import methodcaller

import numpy as np
import pandas as pd

from pymdam.common.arrays import Codes, Floats
from pymdam.errors import DataError
from pymdam.models.multinomial import fit_multinomial
from pymdam.studies.estimands import Custom, Estimand, Mean, Share, Total
from pymdam.studies.nonresponse import Logistic
from pymdam.studies.sampling import Clustered, Poisson, Stratified
from pymdam.studies.study import Study

_STRATA = 30
_FRAME = ("f0", "f1", "f2", "f3", "f4", "f5", "g")


def frame(clustered: bool = False) -> Study:
    """Seven frame columns drive both response and four outcomes; perhaps within 60 PSUs."""
    rng, size = np.random.default_rng(1), 240_000
    psu = np.arange(size) // 80
    effect, other = rng.normal(size=(2, psu.max() + 1))[:, psu] * clustered
    people = pd.DataFrame(
        {name: pd.Categorical(rng.choice(list("abc"), size)) for name in _FRAME[:6]}
    )
    high = people == "c"
    g = rng.normal(size=size) + 0.3 * other
    score = high.sum(axis=1).to_numpy() + g
    x = _events(0.2 * score - 0.4 + 0.3 * effect, rng)
    people = people.assign(
        psu=psu,
        stratum=psu % _STRATA,
        g=g,
        score=score,
        x=x,
        y1=10 + score + x + 0.4 * effect + rng.normal(size=size),
        y2=5 + 1.5 * high.f5 - (people.f0 == "b") + 0.3 * other + rng.normal(size=size),
        y3=_events(-1 + 1.2 * high.f3 + x - 0.5 * g + 0.3 * effect, rng),
        y4=np.exp(0.6 * g + 0.3 * high.f4 + rng.normal(0, 0.4, size)),
    )
    outcomes, domains = ("y1", "y2", "y3", "y4"), ("f0 == 'c'", "f3 == 'c'", "f5 == 'c'", "g > 1")
    return Study(
        people,
        Clustered("psu", 2, 34, "stratum") if clustered else Stratified(2000),
        ("x", *outcomes),
        {},
        _means((y, where) for y in outcomes for where in (None, *domains)),
        margins=["x"],
        unit=Logistic("-2 + 0.6 * score - 0.8 * x"),
        frame=_FRAME,
    )


def business() -> Study:
    """Skewed turnover, a size on the register, and a stratum that is taken whole."""
    rng, count = np.random.default_rng(1), 20_000
    size = rng.lognormal(2, 1.2, count)
    x = _events(-1 + 0.3 * np.log(size), rng)
    firms = pd.DataFrame(
        {
            "size": size,
            "band": np.searchsorted(np.quantile(size, [0.6, 0.9, 0.985]), size),
            "x": x,
            "y": size * rng.lognormal(0, 0.25, count) * (1 + 0.3 * x),
        }
    )
    return Study(
        firms,
        Stratified({0: 300, 1: 300, 2: 400, 3: 300}, "band"),
        ("x", "y"),
        {},
        {f"y | band >= {band}": Total("y", f"band >= {band}") for band in (0, 2, 3)},
        margins=["x"],
        unit=Logistic("0.2 - 0.35 * log(size) - 0.6 * x"),
        items={"x": 0.1, "y": 0.1},
        frame=("size",),
    )


def curved() -> Study:
    """Income and a yes/no answer bend with age, and 30% of each is missing completely at random."""
    rng, size = np.random.default_rng(1), 300_000
    x, age = rng.integers(2, size=size), np.rint(rng.uniform(18, 85, size))
    a = (age - 50) / 15
    earned = rng.lognormal(10 + 0.3 * a - 0.25 * a**2 + 0.4 * x + 0.3 * a * x, 0.7)
    income = np.rint(earned * _events(1.5 - 0.6 * a**2 + x, rng))
    b = _events(-0.5 + 0.8 * a * x - 0.4 * a**2 + 0.5 * x, rng)
    columns = np.column_stack([np.ones(size), age, x, age * x])
    slope = fit_multinomial(columns, b, 2, prior=0.0).coefficients[-1, 0]
    domains = ("age < 30", "age >= 45 and age <= 60")
    estimands = {
        **_means([("income", None), *(("income", one) for one in domains), ("b", "age >= 70")]),
        "median income": Custom(methodcaller("quantile", "income"), float(np.median(income))),
        "age:x": Custom(methodcaller("glm", "b ~ age * x", "logit"), slope, "age:x"),
    }
    return Study(
        pd.DataFrame({"x": x, "age": age, "income": income, "b": b}),
        Stratified(2000),
        ("x", "age", "income", "b"),
        {},
        estimands,
        margins=["x"],
        unit=Logistic("-0.6 - x"),
        items={"income": 0.3, "b": 0.3, "x": 0.02, "age": 0.02},
    )


def small_clusters() -> Study:
    """120 PSUs of 12 people, and a quarter of each item missing."""
    rng, psu = np.random.default_rng(1), np.arange(72_000) // 12
    effect, z = rng.normal(size=psu.max() + 1)[psu], rng.normal(size=len(psu))
    x = _events(0.5 * effect, rng)
    y = 10 + 0.7 * effect + x + 0.5 * z + rng.normal(size=len(psu))
    answers = {"x": x, "y": y, "z": z, "b": _events(-1 + effect + x, rng)}
    return Study(
        pd.DataFrame({"psu": psu, "stratum": psu % _STRATA, **answers}),
        Clustered("psu", 4, 12, "stratum"),
        tuple(answers),
        {},
        _means([("y", None), ("b", None), ("y", "x == 1")]),
        margins=["x"],
        unit=Logistic("-0.5 - x"),
        items=dict.fromkeys(answers, 0.25),
    )


def public_file() -> Study:
    """60 PSUs of 80 people, whose response rates differ."""
    rng, psu = np.random.default_rng(1), np.arange(240_000) // 80
    effect, reluctance = rng.normal(size=(2, psu.max() + 1))[:, psu]
    e = _events(0.4 * effect, rng)
    x = _events(0.3 * effect + e - 0.5, rng)
    answers = {"e": e, "x": x, "y": 10 + 0.3 * effect + x + e + rng.normal(size=len(psu))}
    return Study(
        pd.DataFrame({"psu": psu, "stratum": psu % _STRATA, "reluctance": reluctance, **answers}),
        Clustered("psu", 2, 80, "stratum"),
        tuple(answers),
        {},
        _means([("y", None), ("y", "e == 1"), ("x", "e == 1")]),
        margins=["x", "e"],
        unit=Logistic("1.1 - x - 0.5 * e + 0.3 * reluctance"),
    )


def acs_adults(population: pd.DataFrame) -> Study:
    """Adults from `acs_population`, with age, race, sex and region on the frame.

    Response bends with age, and depends on race and on marriage, whose margin is known. A quarter
    of the incomes are missing, more of them among graduates and the old.
    """
    _check_ages(population)
    ages = ("AGE < 30", "AGE >= 45 and AGE < 60", "AGE >= 70")
    groups = (None, *ages, "RACE == 'black'", "X1 == 0", "X4 == 1")
    estimands: dict[str, Estimand] = {
        **_means(("INCOME", where) for where in groups),
        **_means((share, where) for share in ("X4", "X5") for where in groups[:5]),
        "uninsured": Share("X3 == 0"),
        "married under 30": Share("X2 == 1", ages[0]),
        "no income": Share("INCOME == 0"),
    }
    return Study(
        population[population["AGE"] >= 18],
        Poisson("1 / (15 * Z)"),
        ("X2", "X3", "X4", "X5", "INCOME"),
        {},
        estimands,
        margins=["X2"],
        unit=Logistic(
            "0.0006 * (AGE - 62) ** 2 + 0.5 * (RACE == 'black') + 0.3 * X1 - 0.6 * X2", 0.35
        ),
        items={"INCOME": Logistic("0.02 * AGE + 0.5 * X4", 0.25), "X4": 0.05, "X5": 0.1},
        frame=("AGE", "RACE", "X1", "REGION"),
    )


def acs_domains(population: pd.DataFrame) -> Study:
    """About 3,000 people with the ACS's weights, 35% nonresponse, and domains down to about 200."""
    _check_ages(population)
    groups = ("RACE == 'black'", "RACE == 'other'", "AGE >= 75", "AGE >= 18 and AGE < 25")
    domains = (None, *groups, "X1 == 1 and X2 == 1 and X4 == 1")
    estimands = _means((y, where) for y in ("INCOME", "X5") for where in domains)
    estimands |= {f"uninsured | {where}": Share("X3 == 0", where) for where in domains}
    estimands |= {f"degree | {where}": Share("X4 == 1", where) for where in domains[:-1]}
    return Study(
        population,
        Poisson("1 / (19.3 * Z)"),
        ("X1", "X2", "X3", "X4", "X5", "AGE", "RACE", "INCOME"),
        {},
        estimands,
        margins=["X1", "X2"],
        unit=Logistic("0.5 * X1 - 0.8 * X2", 0.35),
    )


def _check_ages(population: pd.DataFrame) -> None:
    if "AGE" not in population:
        raise DataError("this setting needs the ACS person variables AGEP and RAC1P. Add them.")


ON_THE_ACS = {"acs-frame": acs_adults, "acs-domains": acs_domains}
GENERATED: Mapping[str, Callable[[], Study]] = {
    "frame": frame,
    "frame-in-psus": partial(frame, clustered=True),
    "business": business,
    "curved": curved,
    "small-clusters": small_clusters,
    "respondents-only": public_file,
}


def _events(log_odds: Floats, rng: np.random.Generator) -> Codes:
    return (rng.logistic(size=len(log_odds)) < np.asarray(log_odds)).astype(np.intp)


def _means(pairs: Iterable[tuple[str, str | None]]) -> dict[str, Estimand]:
    return {f"{y} | {where}" if where else y: Mean(y, where) for y, where in pairs}
