# %% [markdown]
# # A seasonal series: when does a warm day raise the demand for power?
#
# These are the daily electricity demand and the highest temperature in Victoria, Australia, in 2014
# (`elecdaily`, in the R package fpp2; from the Australian Energy Market Operator). Run this page from
# the folder `vignettes`.
#
# With one coefficient for the whole year, temperature seems to matter little.

# %%
import vcm

days = vcm.read_table("data/electricity.csv")
vcm.fit("Demand ~ WorkDay + Temperature", days, cov_type="HAC").tidy()[["estimate", "se"]].round(2)

# %% [markdown]
# Now let it change with the season. `period="year"` joins each curve up from December to January, and
# `correlation="ar1"` allows for one day's error being like the next. Summer days are harder to
# predict, so the errors' variance follows the season too.

# %%
formula = "Demand ~ WorkDay + vc(Temperature | day, period='year')"
fit = vcm.fit(formula, days, correlation="ar1", variance="vc(1 | day, period='year')")
print(fit.summary())

# %% captions=["The demand for each degree is positive in summer and negative in winter"]
figure = fit.plot("Temperature", simultaneous=True)

# %%
fit.ranges("Temperature")

# %% [markdown]
# ## Conclusion, as in a paper

# %% tags=["fold"]
from IPython.display import Markdown

summer, winter = (
    fit.curves(at=["2014-01-15", "2014-07-15"]).query("term == 'Temperature'").itertuples()
)
Markdown(
    "> We regressed daily demand on working days and temperature, with the intercept, the effect "
    "of temperature and the errors' variance as cyclic penalised splines of the date, and AR(1) "
    "errors (correlation "
    f"{fit.autocorrelation:.2f}). A degree changed demand by {summer.estimate:+.1f} units (95% CI "
    f"{summer.lower:.1f} to {summer.upper:.1f}) in mid-January, and by {winter.estimate:+.1f} "
    f"({winter.lower:.1f} to {winter.upper:.1f}) in mid-July, as cooling gave way to heating."
)

# %% [markdown]
# See also [what to cite](reporting.md).
