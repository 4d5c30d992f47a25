# %% [markdown]
# # A seasonal series: when does a warm day raise the demand for power?
#
# These are the daily electricity demand and the highest temperature in Victoria, Australia, in 2014
# (`elecdaily`, in the R package fpp2; from the Australian Energy Market Operator). `Demand` adds up a
# day's half-hourly readings, in GW. Run this page from the folder `vignettes`.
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
spells = fit.ranges("Temperature")
spells.assign(start=spells.start.dt.date, end=spells.end.dt.date)

# %% [markdown]
# ## The answer

# %%
print(vcm.table(fit, at=["2014-01-15", "2014-04-15", "2014-07-15", "2014-10-15"]))

# %% tags=["fold"]
from IPython.display import Markdown

curves = fit.curves(at=["2014-01-15", "2014-07-15"]).query("term == 'Temperature'")
summer, winter = (
    "{:+.1%} (95% CI {:+.1%} to {:+.1%})".format(*row)
    for row in curves[["estimate", "lower", "upper"]].to_numpy() / days.Demand.mean()
)
Markdown(
    "> A warm day raises demand from November to March, and lowers it from June to August. One more "
    f"degree Celsius changed it by {summer} of an average day's in mid-January, and by {winter} in "
    "mid-July. The intercept, the effect of temperature and the errors' variance were cyclic "
    f"penalised splines of the date, with AR(1) errors (correlation {fit.autocorrelation:.2f})."
)

# %% [markdown]
# See also [what to cite](reporting.md).
