"""Imputations made by rule, so that tests of the estimators do not depend on any engine."""

import numpy as np
import pandas as pd

import pymdam as md
from pymdam.common.events import Log
from pymdam.survey.result import Completion, Result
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
