# %% [markdown]
# # A survey, and missing values
#
# Two analyses of sample surveys. The second also has missing values, which are imputed. Both data
# sets are from the R package survey. Run this page from the folder `vignettes`.
#
# ## Who has high cholesterol?
#
# The US National Health and Nutrition Examination Survey of 2009-2010 drew its sample in strata,
# and in clusters within them. Those clusters are the *primary sampling units*. Is the difference
# between women and men the same at all ages? These data give only the age group, so we use the
# middle of each.

# %%
import numpy as np

import vcm

people = vcm.read_table("data/nhanes.csv.gz")
people["age"] = people.agecat.map({"(0,19]": 10, "(19,39]": 30, "(39,59]": 50, "(59,Inf]": 70})
people["female"] = people.RIAGENDR - 1
design = {"cov_type": "survey", "strata": "SDMVSTRA", "groups": "SDMVPSU", "weights": "WTMEC2YR"}
fit = vcm.fit("HI_CHOL ~ vc(female | age)", people, family="binomial", subset="age > 19", **design)
print(fit.summary())

# %% [markdown]
# Choose the rows with `subset=`, and do not remove them from the table. The standard errors depend
# on how many units were drawn in each stratum, including any that have no row in the subset.
#
# An average over the population needs the weights too. This is the difference in prevalence at each
# age:

# %%
adults = people.query("age > 19")
women, men = adults.assign(female=1), adults.assign(female=0)
gap = fit.contrast(women, men, by="age", weights="WTMEC2YR")
gap.round(3)

# %%
print(vcm.table(fit, at=[30, 50, 70], transform="exp", labels={"female": "Women vs men"}))

# %% tags=["fold"]
from IPython.display import Markdown

young, _, old = (100 * gap).itertuples()
Markdown(
    f"> Among adults under 40, high cholesterol is {-young.estimate:.1f} percentage points less "
    f"common in women than in men (95% CI {-young.upper:.1f} to {-young.lower:.1f}). From the age "
    f"of 60, it is {old.estimate:.1f} points more common in women ({old.lower:.1f} to "
    f"{old.upper:.1f})."
)

# %% [markdown]
# ## Imputed values
#
# A sample of 15 school districts in California has the test score of 183 schools in 2000, and the
# percentages of pupils who get free `meals` and who are `learners` of English. The parents' average
# `education`, on a scale from 1 to 5, is missing for 26 schools. Does its association with the
# score depend on poverty?
#
# vcm pools imputations, but does not make them. Here statsmodels does, by chained equations.
#
# **The imputation model must include the interaction that you study.** The slope of `education` may
# change with `meals`, so the model that imputes it has `score * meals`. Without that term, the
# imputed values would follow a constant slope, and would hide the variation. The response always
# belongs in that model.

# %%
from statsmodels.imputation.mice import MICEData

schools = vcm.read_table("data/schools.csv")
np.random.seed(0)  # noqa: NPY002
imputer = MICEData(schools[["score", "education", "meals", "learners"]], k_pmm=5)
imputer.set_imputer("education", "score * meals + learners")
tables = [schools.assign(education=imputer.next_sample().education.to_numpy()) for _ in range(20)]

# %% [markdown]
# Pass the list of completed tables in place of the data. With scikit-learn's `IterativeImputer`,
# pass it `sample_posterior=True`, a new `random_state` for each table, and a column for the
# product.

# %%
design = {"cov_type": "survey", "groups": "district", "weights": "weight"}
pooled = vcm.fit("score ~ learners + vc(education | meals)", tables, **design)
pooled.tidy()[["estimate", "lower", "upper", "p_value", "p_varying", "fmi"]].round(2)

# %% [markdown]
# `fmi` is the fraction of the information about each estimate that is missing. Plots, contrasts,
# predictions and saved files work as for one table.

# %% captions=["The slope of parents' education against the share of free meals, with a wide band"]
figure = pooled.plot("education")

# %%
print(vcm.table(pooled, at=[20, 50, 80], labels={"meals": "% free meals"}))

# %% tags=["fold"]
effect = pooled.tidy().loc["education"]
Markdown(
    f"> One more point of parents' education goes with {effect.estimate:.0f} more points of the "
    f"score on average (95% CI {effect.lower:.0f} to {effect.upper:.0f}). Fifteen districts are "
    f"too few to tell whether that changes with poverty (p = {effect.p_varying:.2f})."
)
