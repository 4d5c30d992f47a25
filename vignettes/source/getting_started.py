# %% [markdown]
# # Getting started
#
# A varying-coefficient model is a regression whose coefficients are smooth functions of an
# *exposure* w:
#
# y = β₀(w) + β₁(w) x₁ + β₂(w) x₂ + … + error.
#
# Men earn more than women with the same schooling. **Is that gap the same at every age?** The data are
# 4,014 people in Ontario in 1994, from Statistics Canada's Survey of Labour and Income Dynamics.
# `wages` is in Canadian dollars an hour, and `education` in years.
#
# ## Fit and read
#
# Terms before the bar get a coefficient that varies with what follows it. The response is a logarithm,
# so a coefficient of 0.1 means about 10% more pay.

# %%
import numpy as np

import vcm

people = vcm.datasets.wages()
fit = vcm.fit("log(wages) ~ vc(sex + education | age)", people)
print(fit.summary())

# %% [markdown]
# | Column | Meaning |
# |---|---|
# | `edf` | Effective degrees of freedom: 1 is a constant, about 2 a line, and more a wigglier curve |
# | `average`, `std err` | The curve's mean over the rows, in the covariate's own units |
# | `p(zero)` | Tests that the coefficient is zero everywhere |
# | `p(constant)` | Tests that it does not vary |
#
# `sex[T.Male]` compares men with women. The `Intercept` is the log pay of a typical person: here a woman with the
# median schooling. `fit.tidy()` gives the table as a frame, with confidence limits.
#
# A fault elsewhere in a model can make `p(constant)` small. So the lines marked `>` say whether each
# finding survives the rival explanations. [Is an interaction real?](interaction.md) has one that does
# not.
#
# ## Plot
#
# `transform="exp"` turns the coefficients into ratios of pay. The dashed line is the estimate from
# the same model with constant coefficients, and the spikes show where the data lie.

# %% captions=["By age: log pay, men's pay over women's, and the return to a year of schooling"]
figure = fit.plot(transform="exp")

# %% [markdown]
# `curves` gives the numbers.

# %%
gaps = fit.curves(at=[20, 35, 50], transform="exp").query("term == 'sex[T.Male]'")
gaps[["at", "estimate", "lower", "upper"]].round(2)

# %% [markdown]
# `reference=` compares each age with one of your choice. Here is the gap at 50 over the gap at 20.

# %%
widening = fit.curves(at=[50], reference=20, transform="exp").query("term == 'sex[T.Male]'")
widening[["at", "estimate", "lower", "upper"]].round(2)

# %% [markdown]
# `ranges` says at which ages the gap is clearly there. It uses a simultaneous band, which covers the
# whole curve at once.

# %%
fit.ranges("sex").round()

# %% [markdown]
# ## Check

# %% captions=["Residuals against the fit and age, their spread, and their normal quantiles"]
figure = fit.plot_diagnostics()

# %% [markdown]
# The residuals show no pattern in their mean, but the young are paid more alike than the rest. That is why
# the summary's note calls the standard errors too small. A robust
# covariance allows for that, in bands and tests alike.

# %%
robust = vcm.fit(fit.formula, people, cov_type="HC3")
robust.tidy()[["p_value", "p_varying", "p_linear"]].map("{:.1g}".format)

# %% [markdown]
# `p_linear` tests that a curve is no more than a line. Terms outside `vc()` have constant
# coefficients, and `vcm.anova` compares nested models.
#
# ## Predict
#
# Predictions are on the scale of the formula's response, so `np.exp` brings them back to dollars. Here
# are the median pay of a woman and a man of 45 with 12 years of schooling, and the range that holds 95%
# of such people. `variance=` lets that range change with age.

# %%
new = {"sex": ["Female", "Male"], "education": [12, 12], "age": [45, 45]}
uneven = vcm.fit(fit.formula, people, variance="vc(1 | age)")
np.exp(uneven.predict(new, interval="prediction")[["fit", "lower", "upper"]]).round(2)

# %% [markdown]
# ## The answer

# %%
labels = {"sex": "Sex", "education": "A year of schooling"}
print(vcm.table(robust, at=[20, 35, 50], transform="exp", labels=labels))

# %% tags=["fold"]
from IPython.display import Markdown

young, middle = (
    f"{row.estimate - 1:.0%} more (95% CI {row.lower - 1:.0%} to {row.upper - 1:.0%})"
    for row in robust.curves(at=[20, 50], transform="exp")
    .query("term == 'sex[T.Male]'")
    .itertuples()
)
Markdown(
    f"> No: the gap widens with age. At 20, men earned {young} than women with the same "
    f"schooling, and at 50 they earned {middle}. These are people in paid work in one year, so the "
    "data cannot tell growing older from having been born earlier, nor say why the gap is there."
)

# %% [markdown]
# ## Select
#
# With many candidates, `select` finds the few that matter. `.` stands for every other column. These
# simulated data have 400 rows and 1,000 correlated candidates, of which `x1` to `x4` matter.

# %%
wide = vcm.datasets.simulate(3, t1=3, t2=1).data
best = vcm.select("y ~ vc(. | w)", wide)
best.selected

# %% [markdown]
# `best` is a fit like any other, and `best.history` has each step of its search. Its p-values ignore
# that search. For ones to publish, pass `inference="conditional"`, which tests each candidate given the
# other selected terms. [Gene expression](expression.md) shows that, and the other two verbs, `screen` and
# `average`.
#
# ## Keep and share

# %%
robust.report("wages.html")  # one page, with the tables and plots
robust.save("wages.vcm")
vcm.load("wages.vcm").formula

# %% [markdown]
# The command does the same from a shell:
#
# ```sh
# vcm fit "y ~ vc(a + b | w)" data.csv --report model.html --save model.vcm
# vcm predict model.vcm new.csv --interval prediction -o predictions.csv
# ```
