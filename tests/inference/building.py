"""Imputations made by rule, so that tests of the estimators do not depend on any engine."""

import numpy as np
import pandas as pd

import pymdam as md
from pymdam.common.events import Log
from pymdam.survey.result import Completion, Result
from pymdam.units.members import with_members
from tests.encoding import encode_survey

VARIABLES = ["y", "x", "k", "b", "g", "a", "c"]
MARGINS = {"a": {"f": 0.52, "m": 0.48}, "c": {"p": 0.5, "q": 0.3, "r": 0.2}}


def generated(size=400):
    """A sample with 8 strata of 4 PSUs, unequal weights, and both kinds of nonresponse."""
    rng = np.random.RandomState(7)  # the stream of the legacy generator never changes
    stratum, psu = rng.randint(8, size=size), rng.randint(4, size=size)
    area = rng.normal(size=(8, 4))[stratum, psu]
    a, c = rng.randint(2, size=size), rng.choice(3, size, p=[0.4, 0.35, 0.25])
    x = rng.gamma(4, 2, size)
    data = pd.DataFrame(
        {
            "y": 20 + 2 * x + 3 * a + 2 * c + 2 * area + rng.normal(0, 4, size),
            "x": x,
            "k": rng.poisson(np.exp(0.2 + 0.08 * x)).astype(float),
            "b": 1.0 * (rng.logistic(size=size) < -1 + 0.1 * x + 0.5 * a),
            "g": np.array(["u", "v", "w"])[rng.randint(3, size=size)],
            "a": np.array(["f", "m"])[a],
            "c": np.array(["p", "q", "r"])[c],
        }
    )
    unit = rng.rand(size) < 0.2
    data = data.mask(unit[:, None] | (rng.rand(*data.shape) < 0.08))
    weight = 1.5 + rng.gamma(3, 3, size)
    return data.assign(unit=unit * 1, weight=weight, stratum=stratum, psu=psu, psus=9 + 3 * stratum)


def by_rule(data, margins=None, design=None, *, m=3, variables=VARIABLES, alike=False, **roles):
    """Gaps and nonrespondents take values from rows at fixed strides. With `alike`, every
    imputation is the same."""
    flag = "unit" if "unit" in data else None
    survey = encode_survey(
        data, margins, design, nonrespondent=flag, variables=variables, log=Log(), **roles
    )
    completions = []
    for i in [0] * m if alike else range(m):
        values = survey.values()
        for column, gaps in zip(values.T, survey.missing_rows, strict=True):
            column[gaps] = _strided(column[~np.isnan(column)], len(gaps), i)
        donors = _strided(survey.respondents, len(survey.nonrespondents), i)
        values[survey.nonrespondents] = values[donors]
        completions.append(Completion.pack(survey, values, donors))
    return md.Imputation(Result(survey, tuple(completions), "rule", "rule", 0))


def with_values(imputation, name, rows, values):
    """The same imputations, but with the encoded `values[i]` in some imputed `rows` of each."""
    result = imputation.result
    survey, completions = result.survey, []
    for i, value in enumerate(values):
        matrix = np.column_stack([result.values(one, i) for one in survey.variables])
        matrix[rows, survey.positions[name]] = value
        completions.append(Completion.pack(survey, matrix))
    return md.Imputation(Result(survey, tuple(completions), "rule", "rule", 0))


def with_replicates(data, count=12, low=0.5):
    rng = np.random.RandomState(3)
    factors = np.where(rng.rand(32, count) < 0.5, low, 2 - low)[data.stratum * 4 + data.psu]
    return data.assign(**{f"rw{r}": data.weight * factors[:, r] for r in range(count)})


def _strided(source, count, i):
    return source[(np.arange(count) * (37 + 6 * i) + 11 * i) % len(source)]


def pupils():
    """A complete sample of schools, rooms and pupils, whose ids start again in each cluster."""
    rng, rows = np.random.RandomState(5), []
    for number in range(18):
        region, rooms, effect = number // 6, rng.randint(2, 5), rng.normal()
        school = (region, number % 6, number, 8 + 4 * region, rooms + rng.randint(4))
        for room in range(rooms):
            count, own = rng.randint(3, 7), effect + rng.normal()
            size = count + rng.randint(8)
            rows += [(*school, room, size, pupil, own) for pupil in range(count)]
    names = ["region", "school", "id", "schools", "rooms", "room", "pupils", "pupil", "y"]
    data, size = pd.DataFrame(rows, columns=names), len(rows)
    data["all"], data["f1"] = 36, 6 / data.schools
    data["f2"] = data.groupby("id").room.transform("nunique") / data.rooms
    data["f3"] = data.groupby(["id", "room"]).y.transform("size") / data.pupils
    data["w"] = rng.uniform(0.8, 1.25, size) / (data.f1 * data.f2 * data.f3)
    data["x"] = rng.gamma(4, 2, size)
    data["y"] = 30 + 2 * data.y + data.x + rng.normal(0, 4, size)
    data["b"] = 1.0 * (rng.logistic(size=size) < 0.1 * data.x - 1)
    return data.assign(g=rng.choice(list("uvw"), size), a=rng.choice(list("fm"), size))


def in_households():
    """`pupils` as households in areas, with missing items, and margins of both kinds of unit."""
    rng, data = np.random.RandomState(6), pupils()
    data["home"] = data.groupby(["id", "room", data.pupil // 3]).ngroup()
    homes = data.groupby("home")
    data["w"], data["g"] = homes.w.transform("first"), homes.g.transform("first")
    data["rent"], data["homes"] = homes.x.transform("first"), 12 + data.school
    data["y"] = data.y.mask(rng.rand(len(data)) < 0.1)
    count = data.drop_duplicates("home").w.sum()
    margins = [
        md.Margin("a", MARGINS["a"]),
        md.Margin("g", {"u": 0.3 * count, "v": 0.35 * count, "w": 0.37 * count}, per="household"),
        md.Margin("rent", mean=8.0, per="household"),
    ]
    return data[
        ["region", "school", "schools", "home", "homes", "w", "y", "a", "g", "rent"]
    ], margins


def with_unlisted_members(data, margins, design, variables):
    """Every fifth household has one row and no answers, and takes the members of a donor."""
    refused = data.home % 5 == 0
    data = data.assign(unit=refused * 1)[~(refused & data.home.duplicated())]
    data.loc[data.unit == 1, variables] = np.nan
    result = by_rule(data, margins, design, m=2, variables=variables).result
    survey, completions, members = result.survey, [], []
    homes, absent = survey.households, survey.nonrespondents
    heads = np.flatnonzero(~data.home.duplicated() & (data.unit == 0))
    for i, one in enumerate(result.completions):
        values = survey.values(one.imputed_items)
        donors = _strided(heads[np.bincount(homes)[homes[heads]] > i], len(absent), i)
        values[absent] = values[donors]
        completions.append(Completion.pack(survey, values, donors, data.w.to_numpy()[absent]))
        others = [np.flatnonzero(homes == homes[donor])[1:] for donor in donors]
        members.append((np.repeat(absent, list(map(len, others))), np.concatenate(others)))
    survey, completions = with_members(survey, completions, members)
    return md.Imputation(Result(survey, tuple(completions), "rule", "rule", 0, calibrate=True))
