# %% [markdown]
# # Other estimators: statsmodels, and instruments with linearmodels
#
# A varying coefficient is an ordinary regression on the products of a covariate and some splines.
# `vcm.model_matrix` builds those columns, so any estimator that takes a matrix can fit curves. It
# returns the `ModelMatrices` of [formulaic](https://pypi.org/project/formulaic/), with the rows, variables and
# knots of `vcm.fit(..., smooth=False)`. Nothing is penalised, so you choose how flexible each curve is, with `df=`.
#
# The data are 753 married women in 1975, of whom 428 worked (Mroz, 1987, *Econometrica* 55, 765-799).
# They come with linearmodels, which this page needs: `pip install linearmodels`. Does the return to a year of
# schooling, `educ`, depend on the years of work experience, `exper`? Experience is the *exposure*: the
# variable along which effects vary.

# %%
from linearmodels.datasets import mroz

import vcm

women = mroz.load().query("inlf == 1")
formula = "log(wage) ~ city + vc(educ | exper, df=4)"
y, X = vcm.model_matrix(formula, women)
X.head(3).round(2)

# %% [markdown]
# `educ[2]` is `educ` times the second B-spline of `exper`, as in `fit.params`. The columns `Intercept[1]` to
# `Intercept[4]` sum to one, so do not add a constant.
#
# ## With statsmodels
#
# Least squares gives the likelihood of vcm's unpenalised fit. Any other estimator takes the same matrices; here
# it is Huber's robust regression.

# %%
import statsmodels.api as sm

ols = sm.OLS(y, X).fit()
huber = sm.RLM(y, X).fit()
print(f"statsmodels {ols.llf:.4f}, vcm {vcm.fit(formula, women, smooth=False).llf:.4f}")

# %% [markdown]
# `X.model_spec` remembers the knots, the levels of factors and the means in `scale()`. It builds the same
# columns for new rows, and it can be pickled.

# %%
new = {"educ": [12, 16], "exper": 10, "city": 1}
huber.predict(X.model_spec.get_model_matrix(new)).round(2)

# %% [markdown]
# ## From coefficients to a curve
#
# The curve of `educ` is the derivative of the prediction with respect to `educ`. `differentiate` gives the matrix
# that turns the coefficients into that derivative, and statsmodels' `t_test` adds the confidence limits.

# %%
import pandas as pd

grid = pd.DataFrame({"exper": range(31)})
slopes = X.model_spec.differentiate("educ").get_model_matrix(grid)
huber.t_test(slopes).summary_frame().set_index(grid.exper).loc[[5, 15, 25]].round(3)

# %% [markdown]
# Name a covariate as the formula does, such as `"log(price)"`. For a factor, or a variable that appears in
# several forms such as `x + I(x^2)`, subtract the matrices of two data sets that differ only in that variable.
# This compares 16 years of schooling with 12:

# %%
college, school = (X.model_spec.get_model_matrix(grid.assign(educ=x, city=0)) for x in (16, 12))
huber.t_test(college - school).summary_frame().set_index(grid.exper).loc[[5, 15, 25]].round(3)

# %% [markdown]
# ## Instruments, with linearmodels
#
# vcm does not fit instrumental variables. Schooling may be correlated with unmeasured ability, so we instrument it
# with the schooling of a woman's parents and husband. A curve with four coefficients needs at least four
# instruments, so the instruments vary with `exper` too. A one-sided formula gives their matrix, and `0 +` leaves
# out the intercepts, which `X` has already. Build both matrices from the same rows, so that they have the same knots.

# %%
from linearmodels.iv import IV2SLS

Z = vcm.model_matrix(
    "~ 0 + vc(0 + motheduc + fatheduc + huseduc | exper, df=4)", women.loc[X.index]
)
endogenous = X.iloc[:, X.model_spec.variable_indices["educ"]]
iv = IV2SLS(y, X.drop(columns=endogenous.columns), endogenous, Z).fit(cov_type="robust")

# %% [markdown]
# linearmodels has no `t_test`, but this function draws the curve and its pointwise 95% band from any coefficients
# and their covariance. It matches columns by name, because linearmodels may reorder them.

# %% captions=["The return to a year of schooling by experience, from least squares and from instruments"]
import matplotlib.pyplot as plt
import numpy as np
from scipy.stats import norm


def draw(axes, params, cov, label):
    rows = slopes[params.index].to_numpy()
    se = np.sqrt(np.diag(rows @ np.asarray(cov) @ rows.T))
    axes.plot(grid.exper, rows @ params, label=label)
    axes.fill_between(grid.exper, *norm.interval(0.95, rows @ params, se), alpha=0.2)


figure, axes = plt.subplots(figsize=(6.5, 3.8), layout="constrained")
draw(axes, ols.params, ols.cov_HC0, "Least squares")
draw(axes, iv.params, iv.cov, "Instruments")
axes.set(xlabel="Years of experience", ylabel="Log wage per year of schooling")
legend = axes.legend()

# %% [markdown]
# The instruments give a somewhat lower return, and both bands leave room for one that does not vary.
# The estimate from instruments is causal only if the family's schooling affects a woman's wage through her own
# schooling alone. Neither curve allows for the fact that only women who worked have a wage.
#
# ## Why vcm evaluates the expressions itself
#
# formulaic expands the terms: a subclass of its parser rewrites `vc(a + b | w)` as
# `basis(w) + (a + b):basis(w)`.

# %%
X.model_spec.formula

# %% [markdown]
# But vcm computes the values, because formulaic runs the code inside a term as Python, and a formula written for R
# can then mean something else without any error. With vcm, a formula means the same in `model_matrix` as in `fit`.
#
# | Input | formulaic 1.2 alone | `vcm.model_matrix` |
# |---|---|---|
# | `I(x^2)` on whole numbers | Exclusive or: 1, 2, 3 become 3, 0, 1 | The square |
# | `log(Sepal.Length)`, `factor(g)`, `cut(x, 3)` | An error | As in R |
# | Numbers stored as text | A dummy for each value | Numbers |
# | A new level of a factor | Coded as the reference level, with a warning | An error that names it |
# | A missing value in new data | The row is dropped | A row of NaN, unless you pass `na_action="drop"` |
#
# `model_matrix` and the verbs also take a `formulaic.Formula`. Its expressions have R's meanings there too, and a
# part after `|` names absorbed fixed effects. formulaic's own parser cannot read `.` or `:` inside `vc()`, or
# random effects, so pass those formulas as text.
#
# ## Limits
#
# - A matrix cannot hold random effects, absorbed effects, `offset()`, `strata()` or `Surv()`. Each is refused, with
#   advice on how to pass it to the estimator. Pass weights to the estimator too, for the rows in `X.index`.
# - The matrix always has full rank. Where terms overlap, as in `x + vc(x | w)`, the later term has fewer columns,
#   so its coefficients differ from `fit.params` although the fitted values agree. Columns that the data make redundant
#   are left out with a warning.
# - Outside the range of the exposure, the curves are held at their boundary values, with a warning.
