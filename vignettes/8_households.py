# %% [markdown]
# # A household survey: income and poverty
#
# `eusilc.RData`, from the R package laeken, has synthetic EU-SILC data for Austria: 14,827 people
# in 6,000 households. Here a third of the households refuse, small ones and those without a
# pension most often. The file is whole, so the right answers are known.
#
# Name the file's folder in the environment variable `PYMDAM_DATA`.

# %%
import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import pymdam as md

with warnings.catch_warnings(action="ignore"):  # the age -1 is a baby born in the survey's year
    file = md.read(Path(os.environ.get("PYMDAM_DATA", ".")) / "eusilc.RData")
whole = pd.DataFrame(
    {
        "home": file.db030,
        "region": file.db040,
        "weight": file.rb050,
        "age": file.age.clip(0),
        "sex": file.rb090,
        "works": file.pl030.isin(["1", "2"]) * 1,
        "pay": file.py010n + file.py050n,
        "transfers": file.filter(regex="py(09|1.)0n").sum(axis=1, min_count=1),
        "other": file.filter(regex="hy(0.|11)0n").sum(axis=1) - file.hy130n - file.hy145n,
        "pension": file.py100n.groupby(file.db030).transform("sum").gt(0) * 1,
    }
)

# %% [markdown]
# ## The file that an office would have
#
# It has one row for each refusing household, with its region and weight. Nobody knows how many
# people live there. A tenth of the respondents' personal incomes are missing too.

# %%
rng = np.random.default_rng(1)
chance = 0.62 - 0.08 * file.hsize.clip(upper=4) - 0.25 * whole.pension
data = whole.assign(refused=rng.random(6001)[whole.home] < chance)
data[["pay", "transfers"]] = data[["pay", "transfers"]].mask(rng.random((len(data), 2)) < 0.1)
answers = ["age", "sex", "works", "pay", "transfers", "other", "pension"]
data[answers] = data[answers].mask(data.refused)
data = data[~data.refused | ~data.home.duplicated()]

# %% [markdown]
# ## Impute
#
# Two margins count households, and one counts people. Income is the household's, divided by its
# consumption units: 1 for the first adult, 0.5 for others, and 0.3 for a child. Nobody under 16 is
# asked about income.

# %%
homes = whole.assign(size=file.hsize.clip(upper=4)).drop_duplicates("home")
job = {
    "margins": [
        md.Margin("size", homes.groupby("size").weight.sum(), per="household"),
        md.Margin("pension", homes.groupby("pension").weight.sum(), per="household"),
        md.Margin("sex", whole.groupby("sex", observed=True).weight.sum()),
    ],
    "design": md.Design("weight", strata="region", household="home"),
    "variables": answers,
    "compute": {
        "size": "min(household_size(), 4)",
        "units": "0.5 + household_sum(ifelse(age >= 14, 0.5, 0.3))",
        "income": "(household_sum(pay) + household_sum(transfers) + other) / units",
    },
    "items": md.Items("native", only_if={"pay": "age >= 16", "transfers": "age >= 16"}),
    "seed": 1,
}
imp = md.impute(data, **job, nonrespondent="refused", m=10)
print(imp)

# %% [markdown]
# The completed data sets differ in length, because a household's size comes from its donor. pymdam
# saw that `other` and `pension` belong to the household, and says so:

# %%
print(*imp.events.query("kind in ['household variable', 'household sizes']").message, sep="\n")

# %% [markdown]
# ## Estimate
#
# A mean counts people, unless it is `per="household"`. Beside each estimate is the whole file's.


# %%
def figures(result: md.Imputation) -> pd.DataFrame:
    """Three estimates, one row each."""
    tables = {
        "mean income": result.mean("income"),
        "people below 10,860": result.mean("income < 10860"),
        "jobless households": result.mean("household_sum(works) == 0", per="household"),
    }
    return pd.concat(table.tidy() for table in tables.values()).set_axis(list(tables))


table = figures(imp)[["estimate", "se"]]
with warnings.catch_warnings(action="ignore"):  # that nobody is missing
    table["whole file"] = figures(md.impute(whole, **job, m=2)).estimate
print(table.round(3))

# %% [markdown]
# Calibration leaves each household with one weight, so that its figures and its members' agree.

# %%
completed = imp.complete(0, calibrated=True)
print(completed.groupby("home").calibrated_weight.nunique().max())
