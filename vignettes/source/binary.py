# %% [markdown]
# # A binary outcome: women and children first?
#
# These are the 1,309 passengers of the Titanic (`TitanicSurvival`, in the R package carData). Women
# survived far more often than men. Was that so at every age? Run this page from the folder
# `vignettes`.

# %%
import vcm

titanic = vcm.read_table("data/titanic.csv")
fit = vcm.fit("survived ~ passengerClass + vc(sex | age)", titanic, family="binomial")
print(fit.summary())

# %% [markdown]
# The intercept curve is that of females, whose odds hardly change with age. The effect of being male
# does change. `transform="exp"` draws it as an odds ratio.

# %% captions=["The odds of survival for males relative to females, by age"]
figure = fit.plot("sex", transform="exp")

# %%
new = {"passengerClass": ["2nd"] * 4, "sex": ["female", "male"] * 2, "age": [5, 5, 40, 40]}
fit.predict(new, interval="confidence").round(2)

# %% [markdown]
# Quantile residuals are normal if the model is right, even for a 0/1 response.

# %% captions=["Quantile residuals against the fit and age, and their normal quantiles"]
figure = fit.plot_diagnostics()

# %% [markdown]
# ## Conclusion, as in a paper

# %% tags=["fold"]
from IPython.display import Markdown

boy, man = fit.curves(at=[5, 40], transform="exp").query("term != 'Intercept'").itertuples()
Markdown(
    f"> Among the {fit.nobs:,} passengers of known age, we fitted a logistic model, adjusted for class, "
    "in which the effect of sex was a penalised spline of age. That effect varied "
    f"(p = {fit.tidy().p_varying.iloc[-1]:.1g}). The odds ratio for males was {boy.estimate:.2f} "
    f"(95% CI {boy.lower:.2f} to {boy.upper:.2f}) at age 5, and {man.estimate:.3f} "
    f"({man.lower:.3f} to {man.upper:.3f}) at 40. Youth protected males, but only in part."
)

# %% [markdown]
# Say how many rows were dropped, and see [what to cite](reporting.md). Counts work alike, with
# `family="poisson"` or `"negbin"`, and give rate ratios.
