# %% [markdown]
# # Repeated measures: which diet makes chicks grow, and when?
#
# Fifty chicks on four diets were weighed up to 12 times in their first 21 days (Crowder and Hand,
# 1990; R's `ChickWeight`). Each chick has a size and a rate of growth of its own, so it gets a random
# intercept and slope. Run this page from the folder `vignettes`.

# %%
import vcm

chicks = vcm.read_table("data/chicks.csv").astype({"Diet": "category"})
formula = "log(weight) ~ vc(Diet | Time) + (Time | Chick)"
print(vcm.fit(formula, chicks).summary().notes[-1])

# %% [markdown]
# A chick that is ahead of its own line stays ahead for a while. So we take the advice. Those errors
# then account for the small differences at hatching, and the random intercept can go.

# %%
fit = vcm.fit("log(weight) ~ vc(Diet | Time) + (0 + Time | Chick)", chicks, correlation="ar1")
print(fit.summary())

# %% [markdown]
# Each curve is a diet's log weight less that on diet 1, so `transform="exp"` gives ratios of
# weights. A simultaneous band covers a whole curve at once.

# %% captions=["The weight on diets 2, 3 and 4 relative to diet 1, by day"]
figure = fit.plot("Diet", transform="exp", simultaneous=True)

# %%
fit.ranges("Diet").round(1)

# %% [markdown]
# The two best diets cannot be told apart: the band of their difference holds zero throughout.

# %% captions=["The log weight on diet 3 less that on diet 4, by day"]
figure = fit.plot_difference("Diet[T.3]", "Diet[T.4]", simultaneous=True)

# %% [markdown]
# A known chick is predicted with its own effects, which are in `fit.random_effects`. A new one gets
# its diet's curve, and a wider interval.

# %%
fit.predict({"Chick": [35, 99], "Diet": [3, 3], "Time": [20, 20]}, interval="prediction").round(2)

# %% [markdown]
# ## Conclusion, as in a paper

# %% tags=["fold"]
from IPython.display import Markdown

end = fit.curves(at=[21], transform="exp").set_index("term").loc["Diet[T.3]"]
Markdown(
    "> We modelled log weight with a penalised spline of age for each diet, a random "
    "slope for each chick, and AR(1) errors, all estimated by REML. The effect of diet changed with "
    f"age (p = {fit.tidy().p_varying['Diet']:.1g}). At 21 days, chicks on diet 3 were "
    f"{end.estimate:.2f} times as heavy as those on diet 1 (95% CI {end.lower:.2f} to {end.upper:.2f})."
)

# %% [markdown]
# Give the variance components too, and see [what to cite](reporting.md).
#
# ## Other kinds of dependence
#
# | Your rows are | Write |
# |---|---|
# | Repeated measures | `+ (1 \| id)`, or `+ (t \| id)` if subjects drift apart |
# | A [time series](seasons.md), or one for each subject | `correlation="ar1"` |
# | Clustered in a way that you would rather not model | `groups="id", cov_type="cluster"` |
# | Serially correlated in a way that you would rather not model | `cov_type="HAC"` |
#
# The first two make the curves more precise. The last two mend only the errors and tests. All four
# work in `select` too. [Method](method.md#subjects-and-series) has the statistics.
