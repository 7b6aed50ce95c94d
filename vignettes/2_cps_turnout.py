# %% [markdown]
# # Turnout in the Current Population Survey
#
# In North Carolina, 49% of eligible adults voted in November 2018. Among those who answered
# the Current Population Survey (CPS), far more say that they did. This follows the analysis
# of Yang and Reiter (2025), with the five of their variables that are public.
#
# The data are the US Census Bureau's, as prepared by Tang, Hillygus and Reiter (2024). Get
# `cps18_with_edu.csv` from github.com/jiuruitang/missing-data, save it as `cps2018_nc.csv`,
# and name its folder in the environment variable `PYMDAM_DATA`.

# %%
import os
from pathlib import Path

import pandas as pd

import pymdam as md

cps = md.read(Path(os.environ.get("PYMDAM_DATA", ".")) / "cps2018_nc.csv")
cps.attrs["value_labels"] = {
    "sex": {0: "male", 1: "female"},
    "race": {1: "white", 2: "black", 3: "Hispanic", 4: "other"},
    "educ": {0: "high school or less", 1: "some college", 2: "bachelor's or more"},
    "voted": {0: "no", 1: "yes"},
}

# %% [markdown]
# ## Impute
#
# The nonrespondents have no weight, because the Bureau has passed theirs to the respondents.
# `nonrespondent_weights="adjusted"` gives it back. Margins may use codes or labels.

# %%
job = {
    "margins": {
        "sex": {"male": 0.48, "female": 0.52},
        "race": {"white": 0.699, "black": 0.218, "Hispanic": 0.039, "other": 0.044},
        "voted": {"no": 0.51, "yes": 0.49},
    },
    "design": md.Design(weight="weight", nonrespondent_weights="adjusted"),
    "nonrespondent": "unit",
    "variables": ["sex", "race", "educ", "age", "voted"],
    "ordinal": ["educ"],
    "items": "native",
    "m": 20,
    "seed": 1,
}
imp = md.impute(cps, **job)
imp.plot_margins()

# %% [markdown]
# The respondents are close on sex and race, and about 15 points too high on turnout. To close
# that gap, very few of the nonrespondents can have voted:

# %%
imp.departures().query("variable == 'voted'").drop(columns="group").round(3)

# %% [markdown]
# That is an assumption as much as a finding: it takes every respondent at their word. If some
# say that they voted when they did not, nonrespondents' turnout is higher than this.
#
# ## Turnout by group
#
# Overall turnout is the margin. What the survey adds is how it divides.

# %%
by_education = imp.mean("voted", by="educ")
by_education

# %%
imp.plot_estimates([by_education, imp.mean("voted", by="age")])

# %% [markdown]
# The gap between two groups has its own standard error, which allows for their covariance.

# %%
by_education.difference("bachelor's or more", "high school or less")

# %% [markdown]
# ## Other methods
#
# `intercept` is Yang and Reiter's MMH. `hotdeck` leaves the margins unused.

# %%
methods = ["tilt", "intercept", "adj", "hotdeck"]
runs = {method: md.impute(cps, **job, method=method) for method in methods}
table = pd.DataFrame({name: run.mean("voted", by="educ").estimate for name, run in runs.items()})
table.index = by_education.tidy(labels=True).educ
table.loc["everyone"] = [run.mean("voted").estimate.item() for run in runs.values()]
table.round(3)

# %% [markdown]
# ## If the margin is off
#
# The CPS leaves out people in institutions, so the turnout of its population may not be the
# official one. `sensitivity` imputes the nonrespondents again under other margins.

# %%
sweep = imp.sensitivity(by_education, "voted", shifts=[-0.02, 0.02, 0.04])
sweep.pivot_table("estimate", index="assumed", columns="educ", sort=False).round(3)

# %% [markdown]
# Every group moves with the margin, and the gaps between them change little.

# %%
imp.report("turnout.html", by_education, "Turnout in North Carolina, 2018", sensitivity=sweep)
