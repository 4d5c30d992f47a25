# %% [markdown]
# # Getting started
#
# A varying-coefficient model is a regression whose coefficients are smooth functions of an
# *exposure* w:
#
# y = β₀(w) + β₁(w) x₁ + β₂(w) x₂ + … + error.
#
# Here the question is whether the value of a room, of a house's age and of the tax rate depend on
# the distance to Boston's employment centres.
#
# ## Fit and read

# %%
import vcm

boston = vcm.datasets.boston()
fit = vcm.fit("log(MV) ~ vc(RM2 + AGE + TAX | logDIS)", boston)
print(fit.summary())

# %% [markdown]
# | Column | Meaning |
# |---|---|
# | `edf` | Effective degrees of freedom: 1 is a constant, about 2 a line, and more a wigglier curve |
# | `average`, `std err` | The curve's mean over the rows, in the covariate's own units |
# | `p(zero)` | Tests that the coefficient is zero everywhere |
# | `p(constant)` | Tests that it does not vary |
#
# `fit.tidy()` gives the same table as a frame, with `p_linear`, the test that a curve is no more
# than a line. `fit.summary().as_latex()` gives LaTeX.
#
# A fault elsewhere in a model can make `p(constant)` small. So the lines marked `>` say whether each
# finding survives the rival explanations. Here the tax rate's does not: neighbouring rows are tracts
# of one town, and are not independent. `robustness()` has each check, and the call that fits it.

# %%
checks = fit.robustness()
checks.p_varying.unstack("term").dropna().map("{:.2g}".format)

# %%
print(checks.call["TAX", "serial correlation"])

# %% [markdown]
# ## Plot
#
# The dashed line is the coefficient when no effect may vary, and the spikes show where the data lie.
# The first panel is the response at typical covariates.

# %% captions=["The four coefficient curves, with their bands"]
figure = fit.plot()

# %% captions=["The predicted log value by distance, for small, middling and large houses"]
figure = fit.plot_predictions("RM2")

# %% [markdown]
# `curves` gives the numbers. A simultaneous band covers the whole curve at once, so use it to
# judge a curve's shape.

# %%
fit.curves(at=[0.5, 1.0, 2.0], simultaneous=True).query("term == 'RM2'").round(4)

# %% [markdown]
# `ranges` reads off where that band excludes zero. With `derivative=1` it says where an effect is
# rising or falling; `curves` and `plot` take `derivative=` too.

# %%
fit.ranges("TAX", derivative=1).round(2)

# %% [markdown]
# ## Check

# %% captions=["Residuals against the fit and the exposure, and their normal quantiles"]
figure = fit.plot_diagnostics()

# %% [markdown]
# The residuals have heavy tails, and they spread most near the centres. A robust covariance allows
# for that, in bands and tests alike. `variance=`, as the summary offers, also shapes prediction
# intervals.

# %%
robust = vcm.fit(fit.formula, boston, cov_type="HC3")
robust.tidy()

# %% [markdown]
# Terms outside `vc()` have constant coefficients, and `anova` compares nested models.

# %%
simpler = vcm.fit("log(MV) ~ AGE + TAX + vc(RM2 | logDIS)", boston, cov_type="HC3")
vcm.anova(simpler, robust)

# %% [markdown]
# ## Predict
#
# Predictions are on the scale of the formula's response, here `log(MV)`.

# %%
new = {"RM2": [36, 49], "AGE": [60, 60], "TAX": [300, 300], "logDIS": [1.5, 1.5]}
fit.predict(new, interval="prediction").round(3)

# %% [markdown]
# ## Select
#
# `.` stands for every other column. These data have 400 rows and 1,000 correlated candidates, of
# which `x1` to `x4` matter.

# %%
wide = vcm.datasets.simulate(3, t1=3, t2=1).data
best = vcm.select("y ~ vc(. | w)", wide)
print(best.summary())

# %% [markdown]
# The history has a row for each step of the search. It starts from the five best terms
# (`condition`). Each `screen` round admits the terms that `passed` a noise threshold, and a
# penalised fit keeps some of them. Finishing steps may then add, drop, swap or reshape one term.
#
# Its `bic` is the search's own criterion, which also charges each term for having been picked from
# 1,000. Compare it only down this column. The summary's BIC is the usual one, of the final smoothed
# fit, and is the one to compare with other fits.

# %%
best.history[["step", "passed", "added", "dropped", "df", "bic"]].round(1)

# %% captions=["The selection criterion along the path and the finishing steps"]
figure = best.plot_bic()

# %% [markdown]
# The p-values of a selected model ignore the search. For ones to publish, pass
# `inference="split"`, which selects on half of the rows and tests on the other half.
#
# If many terms matter a little, no short list is right. `vcm.average` then predicts better, and
# gives each term a probability; see [A genotype study](genotypes.md).
#
# ## Keep and share

# %%
best.report("model.html")  # one page, with the tables and plots
best.save("model.vcm")
vcm.load("model.vcm").predict(wide[:2])

# %% [markdown]
# The command does the same from a shell:
#
# ```sh
# vcm select "y ~ vc(. | w)" data.csv --report model.html --save model.vcm
# vcm predict model.vcm new.csv --interval prediction -o predictions.csv
# ```
