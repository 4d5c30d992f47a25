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
print(*vcm.fit(formula, chicks).summary().notes[1:], sep="\n")

# %% [markdown]
# A chick that is ahead of its own line stays ahead for a while. And chicks hatch almost alike, and
# then drift apart. So the errors get an autocorrelation, and a variance that changes with age. They
# then account for the small differences at hatching, so each chick's own curve starts from zero, and
# may bend.

# %%
formula = "log(weight) ~ vc(Diet | Time) + (0 + Time + I(Time^2) | Chick)"
fit = vcm.fit(formula, chicks, correlation="ar1", variance="vc(1 | Time)")
print(fit.summary())

# %% captions=["The standard deviation of the errors by day, beside that of the residuals"]
figure = fit.plot_variance()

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
# its diet's curve, and a wider interval. At hatching it is narrow, as it should be: every chick
# weighed 39 to 43 g.

# %%
import numpy as np

new = {"Chick": [35, 99, 99], "Diet": [3, 3, 3], "Time": [20, 20, 0]}
np.exp(fit.predict(new, interval="prediction")[["fit", "lower", "upper"]]).round()

# %% [markdown]
# ## A curve for each chick
#
# If you do not know what shape the subjects' departures take, let each have a smooth curve of its own.
# A random intercept alone would take their bends for evidence that the diets differ.

# %% captions=["Each chick's log weight by day, as it would be on diet 1, around the common curve"]
curves = vcm.fit("log(weight) ~ vc(Diet | Time) + (s(Time) | Chick)", chicks)
figure = curves.plot_subjects()

# %%
curves.tidy()[["p_value", "p_varying"]].map("{:.1g}".format)

# %% [markdown]
# ## The answer

# %%
print(vcm.table(fit, at=[7, 14, 21], transform="exp", labels={"Time": "day"}))

# %% tags=["fold"]
from IPython.display import Markdown

end = fit.curves(at=[21], transform="exp").set_index("term").loc["Diet[T.3]"]
Markdown(
    "> Diets 3 and 4 pull ahead of diet 1 within the first week. "
    "We modelled log weight with a penalised spline of age for each diet, a random "
    "parabola for each chick, and AR(1) errors whose variance was a spline of age, all estimated by "
    f"REML. The effect of diet changed with age (p = {fit.tidy().p_varying['Diet']:.1g}), also with "
    f"errors clustered by chick (p = {fit.robustness().p_varying['Diet', 'all']:.1g}). At 21 days, chicks on diet 3 were "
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
# | Subjects with curves of their own | `+ (s(t) \| id)`, or `+ (vc(x \| t) \| id)` if the effect of `x` differs too |
# | A [panel](reference.md#panels), whose units' levels may go with the covariates | `\| firm + year`, at the end of the formula |
# | A [time series](seasons.md), or one for each subject | `correlation="ar1"` |
# | Noisier in some places or groups than in others | `variance="vc(1 \| t)"`, or `variance="g"` |
# | Clustered in a way that you would rather not model | `groups="id", cov_type="cluster"`, or `groups=["firm", "year"]` |
# | Serially correlated in a way that you would rather not model | `cov_type="HAC"` |
#
# The last two mend only the errors and tests, while the others change the curves too. All of them
# work in `select` too. [Method](method.md#subjects-and-series) has the statistics.
