# %% [markdown]
# # Is an interaction real?
#
# A product term can find an interaction that is not there, and miss one that is. Here is one of each.
# Run this page from the folder `vignettes`.
#
# ## One that is not
#
# Canadians rated the prestige of 102 occupations from 0 to 100 (Pineo and Porter's scores, with the
# census of 1971; `Prestige`, in the R package carData). Does income add less prestige where a job needs
# more education? A product term says so.

# %%
import vcm

jobs = vcm.read_table("data/prestige.csv").eval("thousands = income / 1000")
vcm.fit("prestige ~ thousands * education", jobs).tidy()[["estimate", "se", "p_value"]].round(3)

# %% [markdown]
# So does a curve. But the verdict under the table names another explanation.

# %%
first = vcm.fit("prestige ~ vc(thousands | education)", jobs)
print(first.summary())

# %% [markdown]
# `robustness()` tests constancy again beside each rival, and gives the call that fits it.

# %%
checks = first.robustness().loc["thousands"].dropna()
checks.p_varying.round(4)

# %%
print(checks.call["curvature"])

# %% [markdown]
# Educated jobs pay more, and a further $1,000 counts for less on top of a high income. That alone makes
# the slope of income fall with education. On a log scale, one slope serves all jobs.

# %% captions=["The effect of income by education: for $1,000 it falls, and for a doubling it is flat"]
from matplotlib import pyplot

logged = vcm.fit("prestige ~ vc(log2(income) | education)", jobs)
figure, (left, right) = pyplot.subplots(1, 2, figsize=(7.5, 3.2), layout="constrained")
first.plot("thousands", ax=left)
figure = logged.plot("log2(income)", ax=right)

# %% [markdown]
# ## One that is
#
# An engine burning ethanol was run 88 times (Brinkman, 1981; `ethanol`, in the R package lattice). `NOx`
# is the nitrogen oxides in its exhaust, in micrograms a joule. Does the effect of the compression ratio
# `C` depend on `E`, the richness of the fuel mixture? A product term finds nothing.

# %%
runs = vcm.read_table("data/ethanol.csv")
vcm.fit("NOx ~ C * E", runs).tidy()[["estimate", "se", "p_value"]].round(3)

# %% [markdown]
# It takes both the effect of `E` and the change in the effect of `C` to be lines. Neither is.

# %%
fit = vcm.fit("NOx ~ vc(C | E)", runs)
print(*fit.summary().verdict)
fit.tidy()[["p_varying", "p_linear"]].map("{:.1g}".format)

# %% captions=["Nitrogen oxides by the richness of the mixture, at low, middle and high compression"]
figure = fit.plot_predictions("C")

# %%
fit.ranges("C").round(2)

# %% [markdown]
# ## The answers

# %%
print(vcm.table(fit, at=[0.8, 1.0, 1.15], labels={"C": "Compression ratio"}))

# %% tags=["fold"]
from IPython.display import Markdown

doubling = logged.tidy().loc["log2(income)"]
lean, rich = fit.curves(at=[0.8, 1.15]).query("term == 'C'").itertuples()
Markdown(
    "> The data do not show that income counts for less in educated jobs, once its effect may be "
    f"curved (p = {checks.p_varying['all']:.2f}). Twice the income goes with {doubling.estimate:.1f} "
    f"more points of prestige (95% CI {doubling.lower:.1f} to "
    f"{doubling.upper:.1f}), at the same education.\n>\n"
    "> Compression raises the engine's emissions only when the mixture is lean. One more unit adds "
    f"{lean.estimate:.2f} micrograms a joule ({lean.lower:.2f} to {lean.upper:.2f}) at E = 0.8, and "
    f"{rich.estimate:.2f} ({rich.lower:.2f} to {rich.upper:.2f}) at E = 1.15."
)

# %% [markdown]
# A finding that does not survive is unproven, and may still be true. One that survives has met only
# the rivals that the model's own columns offer. [Checks](reference.md#checks) lists them.
