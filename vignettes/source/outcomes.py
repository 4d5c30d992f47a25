# %% [markdown]
# # Ordered answers, and quantiles
#
# Two outcomes whose mean is not what you want to model. Run this page from the folder `vignettes`.
# The [reference](reference.md#families) lists the other families: proportions, amounts with zeros,
# and counts.
#
# ## An ordinal outcome
#
# In 1995-97, the World Values Survey asked 1,377 people in the United States whether their
# government did too little, about the right amount, or too much for people in poverty (`WVS`, in
# the R package carData).
# How do the answers depend on age, and does the difference between men and women change with it?
#
# Text has no order of its own, so give the order of the levels.

# %%
import pandas as pd

import vcm

values = vcm.read_table("data/values.csv")
answers = ["Too Little", "About Right", "Too Much"]
values["poverty"] = pd.Categorical(values.poverty, answers, ordered=True)
fit = vcm.fit("poverty ~ religion + degree + vc(gender | age)", values, family="ordinal")
print(fit.summary())

# %% [markdown]
# Each odds ratio is for a higher answer against a lower one. The model assumes that it is the same
# wherever the scale is cut, which is called *proportional odds*. To check that, fit each cut as a
# binary response, such as `(poverty == "Too Much")`, and compare the odds ratios.
#
# `predict` gives the probability of each answer, and `contrast` the change in each:

# %%
women = {"age": [25, 65], "gender": ["female"] * 2, "religion": ["yes"] * 2, "degree": ["no"] * 2}
fit.predict(women).round(2)

# %%
change = fit.contrast(values.assign(age=65), values.assign(age=25), average=True)
change.round(3)

# %%
print(vcm.table(fit, at=[25, 45, 65], transform="exp"))

# %% tags=["fold"]
from IPython.display import Markdown

much = 100 * change.loc[("average", "Too Much")]
Markdown(
    f"> At 65, people are {much.estimate:.0f} percentage points more likely than at 25 to say that "
    f"the government does too much (95% CI {much.lower:.0f} to {much.upper:.0f}). There is no "
    "clear evidence that the difference between men and women changes with age (p = "
    f"{fit.tidy().p_varying['gender']:.2f})."
)

# %% [markdown]
# ## Quantiles
#
# [Getting started](getting_started.md) found that the gap in pay between men and women grows with
# age. Is that so among the low-paid and the high-paid alike? Fit one model for each quantile.

# %%
wages = vcm.datasets.wages()
formula = "log(wages) ~ education + vc(sex | age)"
fits = {
    name: vcm.fit(formula, wages, family=f"quantile({share})")
    for name, share in {"Low pay": 0.1, "Median": 0.5, "High pay": 0.9}.items()
}

# %% captions=["Men's pay over women's, by age, at the 10th and the 90th percentile"]
figure = fits["Low pay"].plot("sex", transform="exp", label="10th percentile")
figure = fits["High pay"].plot("sex", transform="exp", label="90th percentile", axes=figure.axes)

# %%
print(vcm.table(fits, at=[25, 50], transform="exp"))

# %% tags=["fold"]
low, high = (
    fits[name].curves(at=[50], transform="exp").iloc[-1] for name in ("Low pay", "High pay")
)
Markdown(
    "> Among 50-year-olds with the same schooling, the 10th percentile of men's pay is "
    f"{low.estimate:.2f} times that of women's (95% CI {low.lower:.2f} to {low.upper:.2f}). At the "
    f"90th percentile the ratio is {high.estimate:.2f} ({high.lower:.2f} to {high.upper:.2f})."
)

# %% [markdown]
# Each quantile is fitted on its own, so two of them can cross where the data are sparse.
