# %% [markdown]
# # A binary outcome: women and children first?
#
# These are the 1,309 passengers of the Titanic (`TitanicSurvival`, in the R package carData). Women
# survived far more often than men. Was that so at every age? Run this page from the folder
# `vignettes`.

# %%
import vcm

data = vcm.read_table("data/titanic.csv")
first = vcm.fit("survived ~ passengerClass + vc(sex | age)", data, family="binomial")
print(first.summary())

# %% [markdown]
# `p(constant)` is tiny, so the gap between the sexes seems to grow with age. But the verdict under
# the tables says that something else explains it as well. `robustness()` has each check.

# %%
checks = first.robustness()
checks.p_varying.round(4)

# %%
print(checks.call["sex", "other covariates"])

# %% [markdown]
# The gap was far smaller in third class, whose passengers were also the youngest. Once the model
# allows for that, the data cannot tell whether age changed it too. So we let the gap differ by class,
# and ask instead whom youth protected.

# %%
formula = "survived ~ sex + sex:passengerClass + vc(passengerClass | age)"
fit = vcm.fit(formula, data, family="binomial")
print(*fit.summary().verdict)

# %% [markdown]
# With interactions, coefficients are hard to read, and predictions are easy. The other variables are
# at typical values, which here means male. The spikes show the ages in each class.

# %% captions=["A male's chance of survival by age, in each class"]
figure = fit.plot_predictions("passengerClass")

# %% [markdown]
# `scale="response"` gives each effect on the probability, averaged over all the passengers.

# %% captions=["The chance of survival in second and third class, less that in first, by age"]
figure = fit.plot("passengerClass", scale="response")

# %% [markdown]
# `contrast` compares any two sets of predictions. This is how much likelier each class's passengers would have been to
# survive at the age of 5 than at 40, as a risk ratio.

# %%
aged = data.dropna(subset="age")
fit.contrast(aged.assign(age=5), aged.assign(age=40), by="passengerClass", ratio=True).round(3)

# %% [markdown]
# Quantile residuals are normal if the model is right, even for a 0/1 response.

# %% captions=["Quantile residuals against the fit and age, and their normal quantiles"]
figure = fit.plot_diagnostics()

# %% [markdown]
# ## The answer

# %%
print(vcm.table(fit, at=[5, 20, 40], transform="exp", labels={"passengerClass": "Class"}))

# %% tags=["fold"]
from IPython.display import Markdown

new = {"passengerClass": ["2nd", "2nd", "3rd", "3rd"], "sex": ["male"] * 4, "age": [5, 40] * 2}
chances = [
    f"{row.fit:.0%} (95% CI {row.lower:.0%} to {row.upper:.0%})"
    for row in fit.predict(new, "confidence").itertuples()
]
Markdown(
    "> Women came first, and so did children, above all in second class. "
    f"We fitted logistic models with penalised splines of age to the {fit.nobs:,} passengers of known "
    "age. The effect of sex seemed to vary with age, but not once it could differ by class "
    f"(p = {checks.p_varying['sex', 'all']:.2f}). The effect of class did vary with age "
    f"(p = {fit.tidy().p_varying['passengerClass']:.1g}). In second class, a boy of 5 had a chance of "
    f"survival of {chances[0]}, and a man of 40 of {chances[1]}. In third class those chances were "
    f"{chances[2]} and {chances[3]}."
)

# %% [markdown]
# Say how many rows were dropped, and see [what to cite](reporting.md). Counts work alike, with
# `family="poisson"` or `"negbin"`; `transform="exp"` gives odds or rate ratios.
