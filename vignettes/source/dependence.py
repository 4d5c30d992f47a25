# %% [markdown]
# # Subjects and series
#
# | Your rows are | Write |
# |---|---|
# | Repeated measures | `+ (1 \| id)`, or `+ (t \| id)` if subjects drift apart |
# | A time series, or one for each subject | `correlation="ar1"` |
# | Clustered in a way that you would rather not model | `groups="id", cov_type="cluster"` |
# | Serially correlated in a way that you would rather not model | `cov_type="HAC"` |
#
# The first two make the curves more precise. The last two mend only the errors and tests. All four
# work in `select` too. [Method](method.md#subjects-and-series) has the statistics.
#
# ## Repeated measures
#
# In this simulated trial, 90 patients in three arms are seen eight times. Each has a level and a
# trend of their own.

# %%
import numpy as np
import pandas as pd
from scipy.signal import lfilter

import vcm

generator = np.random.default_rng(1)
trial = pd.DataFrame({"id": np.repeat(range(90), 8), "week": generator.uniform(0, 12, 720)})
trial["arm"] = np.array(["control", "low", "high"])[trial.id % 3]
level, trend = generator.normal(0, [[2], [0.15]], (2, 90))[:, trial.id]
benefit = trial.arm.map({"control": 0, "low": 2, "high": 5}) * (1 - np.exp(-trial.week / 3))
trial["score"] = 20 + level + trend * trial.week + benefit + generator.normal(0, 0.7, 720)

fit = vcm.fit("score ~ vc(arm | week) + (week | id)", trial)
print(fit.summary())

# %% [markdown]
# From which week is the high dose better than the low one?

# %%
figure = fit.plot_difference("arm[T.high]", "arm[T.low]", simultaneous=True)
fit.ranges("arm[T.high]", minus="arm[T.low]").round(1)

# %% [markdown]
# A known patient is predicted with their own effects, which are in `fit.random_effects`. A new one
# gets the arm's curve, and a wider interval.

# %%
new = pd.DataFrame({"id": [2, 1000], "arm": "high", "week": 10})
fit.predict(new, interval="prediction").round(2)

# %%
fit.predict(new, type="terms").round(2)

# %% [markdown]
# ## A time series
#
# Here the effect of temperature on daily demand is constant, but both drift from day to day. A fit
# that ignores this finds a varying effect, and says that it should not be believed.

# %%
days = pd.DataFrame({"day": pd.date_range("2022-01-01", periods=1095)})
days["temperature"], drift = lfilter([1], [1, -0.8], generator.normal(size=(2, 1095)))
season = 3 * np.cos(2 * np.pi * days.day.dt.day_of_year / 365)
days["demand"] = 50 + season + 0.5 * days.temperature + drift

formula = "demand ~ vc(temperature | day, period='year')"
print(vcm.fit(formula, days).summary())

# %% [markdown]
# `period=` makes each curve join up from December to January. The errors still follow the days in
# their order, from one year to the next.

# %%
fit = vcm.fit(formula, days, correlation="ar1")
print(fit.summary())
figure = fit.plot()
