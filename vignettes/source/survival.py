# %% [markdown]
# # Survival
#
# Two analyses of times to an event. Run this page from the folder `vignettes`.
#
# ## An effect that fades
#
# In the Veterans' Administration trial, 137 men with lung cancer got one of two treatments
# (Kalbfleisch and Prentice, 1980; `veteran`, in the R package survival). Their Karnofsky score,
# from 0 to 100, says how well they were at the start. For how long does it predict death?
#
# With the follow-up time as its exposure, a coefficient may change as time passes.

# %%
import vcm

veteran = vcm.read_table("data/veteran.csv").eval("score = karno / 10")
fit = vcm.fit("Surv(time, status) ~ celltype + factor(trt) + vc(score | time)", veteran)
print(fit.summary())

# %% [markdown]
# `p(constant)` rejects proportional hazards. Few men lived a year, so we draw only that far.

# %% captions=["The hazard ratio for ten Karnofsky points rises toward one over the first year"]
figure = fit.plot("score", transform="exp", xlim=(0, 365), ylim=(0.4, 1.6))

# %%
fit.ranges("score").round()

# %% [markdown]
# The chances of surviving 30, 90 and 180 days, for a frail man and a fit one:

# %%
new = {"celltype": ["squamous"] * 2, "trt": [1, 1], "score": [4, 8]}
fit.predict(new, type="survival", times=[30, 90, 180]).round(2)

# %% [markdown]
# Averaged over all the men, this is the extra risk of death that goes with a score of 40 in place
# of 80:

# %%
frail, well = veteran.assign(score=4), veteran.assign(score=8)
fit.contrast(frail, well, average=True, type="risk", times=[30, 90, 180]).round(3)

# %% [markdown]
# This table gives the hazard ratio at three times.

# %%
labels = {"score": "Ten Karnofsky points", "time": "day"}
print(vcm.table(fit, at=[7, 90, 180], transform="exp", labels=labels))

# %% tags=["fold"]
from IPython.display import Markdown

early, late = fit.curves(at=[7, 180], transform="exp").itertuples()
Markdown(
    "> The score predicts death for two or three months, and says little after that. "
    "We fitted a Cox model with Efron's ties, adjusted for cell type and treatment, in which the "
    "log hazard ratio of the Karnofsky score was a penalised spline of time. Hazards were not "
    f"proportional (p = {fit.tidy().p_varying['score']:.1g}). The hazard ratio for ten points was "
    f"{early.estimate:.2f} (95% CI {early.lower:.2f} to {early.upper:.2f}) at one week, and had "
    f"faded to {late.estimate:.2f} ({late.lower:.2f} to {late.upper:.2f}) by 180 days."
)

# %% [markdown]
# ## Competing risks
#
# Kyle and others (2002) followed 1,384 patients with a monoclonal gammopathy (`mgus2`, in the R
# package survival). It can progress to a cancer of the plasma cells, but most patients die of
# something else first.
# What is a patient's risk of progression? `mspike` is the size of the abnormal protein's spike, in
# g/dL.
#
# Code the status as 0 for censored, and with a number for each cause. Then `cause=` fits Fine and
# Gray's model for one of them.

# %%
mgus = vcm.read_table("data/mgus.csv")
mgus["years"] = mgus.ptime / 12
mgus["status"] = mgus.pstat.where(mgus.pstat == 1, 2 * mgus.death)  # 1 is progression, 2 is death
fit = vcm.fit("Surv(years, status, cause=1) ~ sex + vc(mspike | age)", mgus)
print(vcm.table(fit, at=[55, 70, 80], transform="exp"))

# %% [markdown]
# `type="risk"` gives the *cumulative incidence*, which is the chance of progression by a given
# time. Here it is for two women:

# %%
women = {"sex": ["F", "F"], "age": [55, 80], "mspike": [1.2, 1.2]}
risks = fit.predict(women, "confidence", type="risk", times=[20])
risks.round(3)

# %% [markdown]
# A Cox model of `Surv(years, status == 1)` is right for the rate of progression among those still
# alive. But it treats death as censoring, so its risks are for a world in which nobody dies. vcm
# warns if you ask it for them.

# %% tags=["fold"]
import warnings

with warnings.catch_warnings(action="ignore"):
    cox = vcm.fit("Surv(years, status == 1) ~ sex + vc(mspike | age)", mgus)
    overstated = cox.predict(women, type="risk", times=[20]).iloc[1, 0]
risk, _, lower, upper = risks.iloc[1]
Markdown(
    "> An 80-year-old woman with a spike of 1.2 g/dL has a risk of progression within 20 years of "
    f"{risk:.1%} (95% CI {lower:.1%} to {upper:.1%}). Treating death as censoring would give "
    f"{overstated:.1%}."
)

# %% [markdown]
# Give the number of events too, and see [what to cite](reporting.md).
