# %% [markdown]
# # A map: is a room worth more in some places?
#
# These are Boston's 506 census tracts in 1970 (Harrison and Rubinfeld, 1978, with the corrections and
# coordinates of Gilley and Pace; `boston.c`, in the R package spData). Run this page from the folder
# `vignettes`.
#
# | Column | Meaning |
# |---|---|
# | `CMEDV` | The median value of a home, in $1,000s. It was capped at 50, so we leave out the 16 tracts at the cap |
# | `RM` | Rooms in the average home |
# | `CRIM`, `LSTAT` | The crime rate, and the percentage of adults with little schooling or labouring jobs |
#
# Two exposures and a `distance=` make each coefficient a surface over the map. The intercept's surface
# is the value of the location itself. Values are far noisier where crime is high, so the errors get a
# variance to match.

# %%
import vcm

tracts = vcm.read_table("data/tracts.csv").query("CMEDV < 50")
surface = 'vc(RM | LON, LAT, distance="earth")'
options = {"variance": "vc(1 | log(CRIM))"}
fit = vcm.fit(f"log(CMEDV) ~ log(CRIM) + log(LSTAT) + {surface}", tracts, **options)
print(fit.summary())

# %% [markdown]
# The intercept's basis grew to follow neighbourhoods, and no note says that neighbouring residuals are
# still correlated. Dots are the tracts. Hatching would mark where a band covers no effect.

# %% captions=["Maps of the value of a typical home, and of the ratio for one more room"]
figure = fit.plot(transform="exp")

# %% [markdown]
# A room looks cheapest near the centre, but `p(constant)` says that chance could give as much. A map of estimates
# nearly always shows a pattern, so go by the test. `surfaces()` gives the numbers at each tract, ready
# to join to your own table or GeoDataFrame.

# %%
rooms = fit.surfaces(transform="exp").query("term == 'RM'")
towns = rooms[["estimate", "lower", "upper"]].groupby(tracts.TOWN).median()
towns.loc[["Boston South Boston", "Cambridge", "Newton", "Salem"]].round(2)

# %% [markdown]
# Location must have a surface of its own. Without one, the effect of rooms takes on that job, and seems
# to vary beyond any doubt:

# %%
careless = 'log(CMEDV) ~ log(CRIM) + log(LSTAT) + vc(0 + RM | LON, LAT, distance="earth")'
seeming = vcm.fit(careless, tracts, **options)
print(f"p(constant) = {seeming.tidy().p_varying['RM']:.0e}.", *seeming.summary().verdict)

# %% [markdown]
# ## The answer

# %%
print(vcm.table(fit, transform="exp", labels={"RM": "One more room"}))

# %% tags=["fold"]
from IPython.display import Markdown

room = fit.tidy(transform="exp").loc["RM"]
gain, low, high = room[["estimate", "lower", "upper"]] - 1
Markdown(
    "> Location matters greatly, but the data do not show that it changes the value of a room "
    f"(p = {room.p_varying:.2f}). Among tracts alike in place, crime and poverty, one more room went "
    f"with a median value {gain:.0%} higher (95% CI {low:.0%} to {high:.0%}). That is about "
    f"${round(1000 * gain * tracts.CMEDV.median(), -2):,.0f} on the middle tract's "
    f"${1000 * tracts.CMEDV.median():,.0f}, and says nothing of the dearest tracts."
)

# %% [markdown]
# See also [Surfaces](reference.md#surfaces), and [what to cite](reporting.md).
