# %% [markdown]
# # A complex design with skip patterns
#
# A labour survey samples 15 districts in each of four regions, and 30 adults in each district.
# Only those in work are asked their hours and hourly wage, and weekly pay is worked out from
# the two. The employment rate of each region is known from a register.
#
# ## The sample
#
# We generate 400 districts of 250 adults. People in work are harder to reach.

# %%
import numpy as np
import pandas as pd
from scipy.special import expit

import pymdam as md

rng, N = np.random.default_rng(1), 100_000
district = np.arange(N) // 250
regions = np.repeat(["east", "north", "south", "west"], [160, 60, 100, 80])
people = pd.DataFrame({"region": regions[district], "district": district})
prosperity = rng.normal(0, 0.4, 400)[district]
people["sex"] = rng.choice(["female", "male"], N)
people["age"] = rng.integers(18, 70, N)
people["works"] = rng.binomial(1, expit(1.2 + prosperity - ((people.age - 42) / 18) ** 2))
hours = np.rint(rng.normal(32 + 6 * (people.sex == "male"), 9)).clip(1, 70)
wage = rng.lognormal(2.6 + 0.008 * people.age + 0.3 * prosperity, 0.3).round(2)
people["hours"], people["wage"] = np.where(people.works == 1, [hours, wage], np.nan)
people["pay"] = people.hours * people.wage

districts = people[["region", "district"]].drop_duplicates()
chosen = districts.groupby("region").sample(15, random_state=rng).district
data = people[people.district.isin(chosen)].groupby("district").sample(30, random_state=rng)
data["weight"] = data.region.map(people.region.value_counts()) / (15 * 30)

data["unit"] = rng.random(len(data)) < expit(1.1 * data.works - 1.7)
for name, rate in {"sex": 0, "age": 0.03, "works": 0, "hours": 0.1, "wage": 0.2}.items():
    data[name] = data[name].mask(data.unit | (rng.random(len(data)) < rate))
data["pay"] = data.hours * data.wage
data.head(6).round(1)

# %% [markdown]
# An empty `hours` may mean that the person did not answer, or was never asked. Left to itself,
# an imputation would give hours to people out of work.
#
# ## Declare it all
#
# - The design names the strata and the clusters. Nonrespondents need both on their rows.
# - A `Margin` may be `by` a column that is known for everyone, and may carry a standard error
#   if it comes from another survey.
# - `Items` holds the skip patterns, the bounds and the derived variable.

# %%
design = md.Design(weight="weight", strata="region", psu="district", population=N)
rates = pd.crosstab(people.region, people.works, normalize="index")
margins = [
    md.Margin("works", rates.to_dict("index"), by="region"),
    md.Margin("sex", {"female": 0.5, "male": 0.5}, se=0.002),
]
items = md.Items(
    engine="native",
    only_if={"hours": "works == 1", "wage": "works == 1"},
    bounds={"hours": (1, 70)},
    derived={"pay": "hours * wage"},
)
imp = md.impute(data, margins, design, nonrespondent="unit", items=items, m=20, seed=1)
imp.missingness().round(3)

# %% [markdown]
# The rules hold in every completed data set, for nonrespondents too.

# %%
completed = imp.long()
completed.groupby("works").hours.agg(["size", "count", "min", "max"])

# %% [markdown]
# Each nonrespondent's donor comes from their own district, which keeps the clustering that the
# variances rely on. In every region, the completed data meet the register:

# %%
imp.plot_margins()

# %% [markdown]
# ## Estimate
#
# A mean leaves out those to whom the variable does not apply. Use `by` and `where` for domains,
# and do not subset the data: the variance needs the whole design.

# %%
imp.mean("pay", by="sex", where="age < 40")

# %%
imp.quantile("wage", [0.1, 0.5, 0.9])

# %% [markdown]
# The total wage bill depends on how many people work, which is what the margin corrects.

# %%
bill = imp.total("pay")
print(f"The truth is {people.pay.sum():,.0f}.")
bill

# %% [markdown]
# ## What the margins cannot fix
#
# The imputation takes working nonrespondents to work the same hours as working respondents.
# If those hardest to reach work longer, it is wrong, and no margin here would show it.
# `sensitivity` shifts their hours, keeps them within the bounds, and works out pay again.

# %%
sweep = imp.sensitivity(bill, "hours", shifts=[-3, 3, 6])
imp.plot_sensitivity(sweep)
