"""Bias and coverage of the native item methods beside R's mice.

    python benchmarks/item_methods.py --replicates 200

Each replicate has 300 rows. The outcome depends on x and z, and is missing at random given x
in about 35% of rows; z is missing in 10%. Both engines impute the same samples 5 times. The
estimands are the mean of the outcome's score and the slope of its regression on x.
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

import pymdam as md
from pymdam.common.arrays import Floats, draw_levels

METHODS = ("pmm", "norm", "cart", "logreg", "polyreg", "polr")
ESTIMANDS = ("mean", "slope")
ROWS, IMPUTATIONS, ITERATIONS = 300, 5, 3


def population(method: str, rows: int, rng: np.random.Generator) -> pd.DataFrame:
    """Complete data, with an outcome of the kind that `method` is for."""
    x = rng.normal(size=rows)
    z = 0.4 * x + rng.normal(size=rows)
    signal = 0.7 * x + 0.5 * z
    if method == "logreg":
        y = signal + rng.logistic(size=rows) > 0.5
    elif method == "polr":
        y = np.digitize(signal + rng.logistic(size=rows), [-1, 0.3, 1.5])
    elif method == "polyreg":
        y = draw_levels(np.exp(np.column_stack([0 * x, 0.6 * z - 0.4 * x, signal])), rng)
    else:
        y = signal + rng.normal(size=rows)
    return pd.DataFrame({"x": x, "z": z, "y": y * 1.0})


def analyse(data: pd.DataFrame) -> tuple[Floats, Floats]:
    """The estimands, and their variances. The slope's is robust to unequal spread."""
    x, y = (data[name].to_numpy() - data[name].mean() for name in "xy")
    slope = x @ y / (x @ x)
    influence = np.array([y, x * (y - slope * x) / np.mean(x**2)])
    return np.array([data["y"].mean(), slope]), influence.var(axis=1, ddof=2) / len(y)


def replicate(method: str, engine: str, seed: int) -> pd.DataFrame:
    """Pooled estimates from one sample."""
    rng = np.random.default_rng(seed)
    data = population(method, ROWS, rng)
    data["y"] = data["y"].mask(0.8 * data["x"] + rng.logistic(size=ROWS) > 0.7)
    data["z"] = data["z"].mask(rng.random(ROWS) < 0.1)
    result = md.impute(
        data,
        categorical=["y"] if method == "polyreg" else None,
        ordinal=["y"] if method == "polr" else None,
        items=md.Items(engine, methods={"y": method}, iterations=ITERATIONS),
        m=IMPUTATIONS,
        seed=seed,
        progress=False,
    )
    estimates, variances = zip(*map(analyse, result), strict=True)
    return md.pool(np.array(estimates), np.array(variances), df=ROWS - 2).tidy()


def study(methods: Sequence[str], engines: Sequence[str], replicates: int) -> pd.DataFrame:
    """One row for each method, engine, replicate and estimand."""
    rows = []
    for method in methods:
        truth = analyse(population(method, 1_000_000, np.random.default_rng(0)))[0]
        for engine in engines:
            for seed in range(1, replicates + 1):
                pooled = replicate(method, engine, seed)
                errors = pooled["estimate"] - truth
                covered = (pooled["ci_low"] <= truth) & (truth <= pooled["ci_high"])
                for row in zip(ESTIMANDS, errors, covered, strict=True):
                    rows.append((method, engine, seed, *row))
    return pd.DataFrame(rows, columns=["method", "engine", "seed", "estimand", "error", "covered"])


def summarise(results: pd.DataFrame) -> pd.DataFrame:
    """Bias and coverage, each with its Monte Carlo standard error."""
    return results.groupby(["method", "estimand", "engine"], sort=False).agg(
        bias=("error", "mean"),
        bias_se=("error", "sem"),
        coverage=("covered", "mean"),
        coverage_se=("covered", "sem"),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replicates", type=int, default=200)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    parser.add_argument("--engines", nargs="+", default=["native", "mice"])
    options = parser.parse_args()
    warnings.simplefilter("ignore", md.PymdamWarning)
    for method in options.methods:
        table = summarise(study([method], options.engines, options.replicates))
        print(table.round(4).to_string(), flush=True)


if __name__ == "__main__":
    main()
