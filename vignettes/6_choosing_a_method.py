# %% [markdown]
# # Choosing a method
#
# Start with the default, `tilt`. Choose another to reproduce a published analysis, or because you
# believe something else about who fails to answer.
#
# | you believe that the gap to the margins comes from | use |
# |---|---|
# | unit nonresponse | `tilt`; as published, `adj`, `sys`, `intercept` or `Hybrid` |
# | people who skip that very question | `Constrained` |
# | one of these for some variables, and the other for others | `Selection` |
# | chance alone | `hotdeck`, or no margins |
#
# The data cannot choose among the rows of this table. A margin supplies one fact about each
# level, and you decide where to spend it.
#
# ## The same survey, by each method
#
# In this generated survey, non-voters are likelier to be unit nonrespondents.

# %%
import pandas as pd

import pymdam as md

survey = md.demo_survey(size=3000, seed=1)
job = {
    "data": survey.data,
    "margins": survey.margins,
    "design": survey.design,
    "nonrespondent": "unit",
    "variables": ["sex", "educ", "voted", "age"],
    "items": "native",
    "m": 20,
    "seed": 1,
}
methods = ["tilt", "adj", "sys", "intercept", "hotdeck"]
runs = {method: md.impute(**job, method=method) for method in methods}
runs["hybrid"] = md.impute(**job, method=md.Hybrid(outside=["age"], chains=2))


def summary(imp):
    figures = {"turnout": imp.mean("voted"), "age": imp.mean("age")}
    figures["graduates' turnout"] = imp.mean("voted", where="educ == 'degree'")
    return {name: f"{one.estimate[0]:.3f} ({one.se[0]:.3f})" for name, one in figures.items()}


table = pd.DataFrame({name: summary(imp) for name, imp in runs.items()}).T
people = survey.population
truth = [people.voted.mean(), people.age.mean(), people.query("educ == 'degree'").voted.mean()]
table.loc["truth"] = [f"{value:.3f}" for value in truth]
table

# %% [markdown]
# Standard errors are in brackets. `hotdeck` keeps the respondents' bias, and the methods that use
# the margins remove it. `adj` stands a little apart on graduates' turnout: it scales
# probabilities where the others scale odds, and this survey's nonresponse is logistic.
#
# The standard errors differ more. `tilt` calibrates its estimates, so a margin is returned
# without error, and turnout in a group gains precision. It also allows for the donors being only
# a sample, which a plain hot deck does not, so it can be wider elsewhere. One sample cannot show
# whose intervals are right: the [simulations](../docs/validation.md) do.
#
# ## Spending a margin on units or on items
#
# Keep only turnout's margin. `Selection` can put the gap down to unit nonresponse ("AN-U"), to
# those who skipped the question ("AN-R"), or to neither. It ignores the weights.

# %%
job |= {"margins": {"voted": survey.margins["voted"]}, "variables": ["sex", "educ", "voted"]}
shares = {}
for preset in ("AN-U", "AN-R", "MCAR+ICIN"):
    imp = md.impute(**job, method=md.Selection(preset=preset, chains=2))
    shares[preset] = imp.diagnostics("voted").set_index("level").loc["1", "observed":]
pd.DataFrame(shares).T.astype(float).round(3)

# %% [markdown]
# Each row gives turnout among those who answered, those who skipped the question, the unit
# nonrespondents, and everyone. Under "AN-R" hardly anyone who skipped the question voted, and
# still the margin is missed: they are too few to explain the gap. A story that needs so extreme
# a share is one to drop. Where two stories both fit, report both.
#
# ## Before you settle
#
# `departures` shows what the chosen method asked of the nonrespondents.

# %%
runs["tilt"].plot_departures()
