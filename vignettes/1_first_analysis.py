# %% [markdown]
# # A first analysis
#
# An election survey sampled 3,000 people. Some answered nothing, and others skipped a question.
# We know the population's shares by sex, education and turnout, and want its mean income and
# its turnout by education. The survey is generated, so at the end we can look up the truth.

# %%
import pandas as pd

import pymdam as md

survey = md.demo_survey(size=3000, seed=1)
survey.data.head()

# %% [markdown]
# Every sampled person has a row. `unit` is 1 for a unit nonrespondent, of whom we know only
# the region and the design weight.
#
# ## Impute
#
# A margin maps each level to its share or total. The design says how the sample was drawn.

# %%
margins = survey.margins
margins["voted"]

# %%
design = md.Design(weight="weight", strata="region", population=120_000)
imp = md.impute(survey.data, margins, design, nonrespondent="unit", items="native", m=20, seed=1)
imp

# %% [markdown]
# Respondents' missing items were imputed by chained equations. Each nonrespondent then took a
# respondent's whole record, chosen so that the weighted shares come out near the margins.
# `items="native"` needs no R; leave it out to use R's mice where that is installed.
#
# Whatever was decided without asking you is in `events`.

# %%
print(*imp.events.message, sep="\n")

# %% [markdown]
# ## Check
#
# Respondents alone overstate turnout. The completed data do not.

# %%
imp.margins()[["variable", "level", "target", "respondents", "completed"]].round(3)

# %% [markdown]
# Variables without a margin move too, as far as they go with those that have one. Here the
# imputed nonrespondents are younger and earn less.

# %%
imp.plot_distributions(["age", "income"])

# %% [markdown]
# ## Estimate
#
# Each estimate is made in every completed data set, under the design, and then pooled.

# %%
imp.mean("voted", by="educ")

# %%
imp.glm("voted ~ educ + age + sex", family="binomial")

# %% [markdown]
# `tidy()` gives any of these as a DataFrame, and `compare` adds what the complete cases say.
# Beside the population's true figures:

# %%
turnout = imp.compare(imp.mean("voted", by="educ")).set_index("educ")
turnout["truth"] = survey.population.groupby("educ", observed=True).voted.mean()
means = imp.compare(imp.mean(["age", "income"])).set_index("term")
means["truth"] = survey.population[["age", "income"]].mean()
columns = ["truth", "estimate", "ci_low", "ci_high", "cc_estimate"]
pd.concat([turnout, means])[columns].round(3)

# %% [markdown]
# ## Hand it on
#
# The report is one HTML page without individual records. The completed data can go to Stata,
# SPSS, R or a spreadsheet, and a saved result can be loaded for more estimates.

# %%
imp.report("report.html", [imp.mean("income"), imp.mean("voted", by="educ")])
imp.write("completed.csv")
imp.save("result.mdam")
md.load("result.mdam").mean("income")
