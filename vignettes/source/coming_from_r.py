# %% [markdown]
# # Coming from R
#
# ## mgcv
#
# | mgcv | vcm |
# |---|---|
# | `gam(y ~ s(w) + s(w, by = x), data = d, method = "REML")` | `vcm.fit("y ~ vc(x \| w)", d)` |
# | `y ~ z + s(w) + s(w, by = a) + s(w, by = b)` | `"y ~ z + vc(a + b \| w)"` |
# | `y ~ s(w)` | `"y ~ vc(1 \| w)"` |
# | `s(w, k = 12)` | `vc(1 \| w, df=12)` |
# | `y ~ g + s(w, by = g)`, for a factor | `"y ~ vc(0 + g \| w)"` |
# | `s(hour, bs = "cc")`, with `knots = list(hour = c(0, 24))` | `vc(1 \| hour, period=24)` |
# | `s(east, north, by = a)` | `vc(0 + a \| east, north, distance="plane")` |
# | `te(age, year, by = a)` | `vc(0 + a \| age, year)` |
# | `s(lat, lon, by = a, bs = "sos")` | `vc(0 + a \| lon, lat, distance="earth")` |
# | `s(id, bs = "re")` | `(1 \| id)` |
# | `s(t, id, bs = "fs")` | `(s(t) \| id)` |
# | `gamm(..., correlation = corAR1())` | `correlation="ar1"` |
# | `family = binomial`, `nb()`, `scat()` | `family="binomial"`, `"negbin"`, `"t"` |
# | `gam(time ~ ..., family = cox.ph(), weights = event)` | `"Surv(time, event) ~ ..."` |
# | `predict(m, new, type = "terms")` | `m.predict(new, type="terms")` |
# | `summary(m)`, `plot(m)` | `m.summary()`, `m.plot()` |
# | `vis.gam(m)`, `plot(m, scheme = 2)` | `m.plot()`, and `m.surfaces()` for the numbers |
# | `gam.check(m)` | `m.plot_diagnostics()`, and the summary's note on the basis |
# | `gam(list(y ~ s(w), ~ s(w)), family = gaulss())` | `vcm.fit("y ~ s(w)", d, variance="s(w)")` |
# | `predict(m, new, se.fit = TRUE)` | `m.predict(new, interval="confidence")` |
# | `anova(m1, m2, test = "F")` | `vcm.anova(m1, m2)` |
# | `gam(..., select = TRUE)` | `vcm.select(...)` |
# | `saveRDS(m, path)`, `readRDS(path)` | `m.save(path)`, `vcm.load(path)` |
#
# The formulas on the left also work as they stand. What differs:
#
# - `bs=` may name mgcv's usual bases for an open curve, and ours stands in for each. What vcm
# lacks,
#   such as `sp=`, `m=`, `ti()` and `bs = "ad"`, gets an error that says what to write.
# - `s(w, by = g)` gives each level of a factor its own mean, whether or not `g` is in the formula.
# - The default basis starts at 7 functions and grows, where mgcv's stays at 10.
# - The `Intercept` curve includes the level, where `s(w)` is centred beside a separate intercept.
# - A curve may shrink to a constant, where mgcv's stops at a line.
# - Outside the fitted range curves are held level. `extrapolate="linear"` extends them.
# - `type="terms"` gives columns that are not centred, and that add up to the prediction.
#
# [Accuracy](accuracy.md) compares the two packages' prediction errors.
#
# ## lm
#
# `smooth=False` gives the numbers of `lm` on a `bs` basis:
#
# ```r
# S <- splines::bs(log(d$DIS), df = 7, intercept = TRUE)
# m <- lm(log(MV) ~ 0 + S + S:I(RM^2) + S:AGE + S:TAX, d)
# c(deviance(m), df.residual(m), logLik(m))
# ```

# %%
import vcm

d = vcm.datasets.boston()
m = vcm.fit("log(MV) ~ vc(I(RM^2) + AGE + TAX | log(DIS))", d, smooth=False)
print(f"{(m.resid**2).sum():.8f} {m.df_resid:.0f} {m.llf:.8f}")

# %% [markdown]
# | lm | vcm |
# |---|---|
# | `coef(m)`, `vcov(m)` | `m.params`, `m.cov_params()` |
# | `summary(m)$coefficients`, `confint(m)` | `m.bse`, `m.tvalues`, `m.pvalues`, `m.conf_int()` |
# | `anova(m)`, `anova(m1, m2, m3)` | `vcm.anova(m)`, `vcm.anova(m1, m2, m3)` |
# | `lm(..., subset = age >= 18)` | `vcm.fit(..., subset="age >= 18")` |
# | `readRDS(path)`, `load(path)`, `haven::read_sav(path)` | `vcm.read_table(path)` |
# | `fitted(m)`, `resid(m)`, `sigma(m)^2` | `m.fittedvalues`, `m.resid`, `m.scale` |
# | `broom::tidy(m)` | `m.tidy(by="column")` |
# | `AIC(m)` | `m.aic + 2`, since R also counts the variance |
# | `lm(..., weights = wt)` | `vcm.fit(..., weights="wt")` |
# | `sandwich::vcovHC(m, "HC3")` | `cov_type="HC3"` |
# | `sandwich::vcovCL(m, ~id)` | `cov_type="cluster", groups="id"` |
#
# Formulas take R's spellings, and give `lm`'s fitted values and predictions.

# %%
r_style = (
    "log(MV) ~ factor(RAD > 8) + poly(LSTAT, 2) + offset(-CRIM / 100) + vc(I(RM^2) | log(DIS))"
)
vcm.fit(r_style, d).tidy(by="column")[["edf", "estimate", "se", "p_value"]]

# %% [markdown]
# These are the differences:
#
# | Case | In R | In vcm |
# |---|---|---|
# | `scale(x)`, `bs(x, df = 5)` and the like, when rows are dropped | Learn from all rows | Learn
# from the rows used | | `mean(x)`, `cut(x, 3)`, `I(scale(x)^2)`, `poly(x, 3)[, 2]` in `predict` |
# Computed afresh on the new rows | As in the fit | | `mean(x)` and other statistics of a column
# with missing values | `NA`, without `na.rm` | Skip the missing values | | `log(x)` of a negative
# number | The row is dropped | An error | | `y ~ a + b - b` | Rows with a gap in `b` are dropped |
# They are used | | `y ~ x:z + g:z`, without `z` | The first level of `g` has no slope | It has one,
# with a warning | | An ordered factor | Polynomial contrasts | Treatment contrasts; write `C(g,
# contr.poly)` for R's | | A factor with one level | An error | Aliased |
# | The order of text, for levels and `<` | The locale's | Unicode's, with capitals first |
# | `relevel(f, ref = 2)`, `C(f, base = 2)` | The second level | The level `2` if there is one, with
# a warning where that differs | | `ifelse(b, f, g)` of factors | Their codes | Their labels |
# | A date-time as a number | Seconds | Days, as for a date |
# | `lag(x)` | Does not shift a column | The row above, as in dplyr; or the period before, given
# `time=` | | `bs(x)` or `ns(x)` with a knot outside `Boundary.knots`; `poly(a, b)`; `cut()` of
# dates; `k == c(1, 2)`; `a^2` as a term | Accepted | Refused, with advice |
#
# ## glm and survival
#
# `smooth=False` gives their estimates, standard errors and log-likelihoods.
#
# | R | vcm |
# |---|---|
# | `glm(y ~ x, binomial("probit"), d)` | `vcm.fit("y ~ x", d, family="binomial", link="probit")` |
# | `MASS::glm.nb(y ~ x, d)$theta` | `vcm.fit("y ~ x", d, family="negbin").family_params["theta"]` |
# | `predict(m, new)` | `m.predict(new, type="link")`; the default is `type="response"` |
# | `coxph(Surv(t, e) ~ x + strata(g), d)` | `vcm.fit("Surv(t, e) ~ x + strata(g)", d)` |
# | `tt(x)` with a spline of time; `cox.zph(m)` | `vc(x \| t)`, and its `p(constant)` |
# | `coxph(..., cluster = id)`, `robust = TRUE` | `groups="id", cov_type="cluster"`;
# `cov_type="HC1"` | | `coxph(... + frailty(id, "gaussian"))` | `+ (1 \| id)` |
# | `summary(survfit(m, new), times = t)` | `m.predict(new, type="survival", times=t)` |
# | `finegray(...)` with `coxph`; `cmprsk::crr` | `Surv(t, status, cause=1)`, and `type="risk"` |
# | `MASS::polr`, `ordinal::clmm` | `family="ordinal"` |
# | `quantreg::rq(..., tau = 0.9)` | `family="quantile(0.9)"`. Its loss is smoothed, so the
# estimates differ slightly | | `betareg`; glmmTMB's `tweedie`, `truncated_nbinom2` |
# `family="beta"`; `"tweedie"`, `"truncated_negbin"` | | `svyglm` on `svydesign(~psu, strata = ~s,
# weights = ~w, nest = TRUE)` | `cov_type="survey", groups="psu", strata="s", weights="w"` | |
# `pool(with(imp, lm(...)))`, `D1` | `vcm.fit(formula, [table_1, table_2, ...])`, and its `tidy()` |
#
# ## lme4 and nlme
#
# With `smooth=False`, or without curves, the estimates are theirs under REML.
#
# | R | vcm |
# |---|---|
# | `lmer(y ~ x + (t \| id), d)` | `vcm.fit("y ~ x + (t \| id)", d)` |
# | `glmer(y ~ x + (1 \| id), d, binomial)` | `vcm.fit("y ~ x + (1 \| id)", d, family="binomial",
# smooth=False)` | | `glmer(..., nAGQ = 25)` | `quadrature=25` |
# | `VarCorr(m)`, `ranef(m)` | `m.variance_components`, `m.random_effects` |
# | `predict(m, new, re.form = NA)` | `m.predict(new.drop(columns="id"))` |
# | `gls(y ~ x, d, corAR1(form = ~ t \| id))`, or `corCAR1` | `vcm.fit("y ~ x", d,
# correlation="ar1", time="t", groups="id")` | | `gls(y ~ x, d, weights = varIdent(form = ~ 1 \|
# g))` | `vcm.fit("y ~ x", d, variance="g")` | | `sandwich::NeweyWest(m, lag = 4, prewhite = FALSE)`
# | `cov_type="HAC", maxlags=4` |
#
# `llf` is not `logLik` of a REML fit, so `aic` can compare models whose fixed terms differ. `anova`
# tests fixed terms only.
#
# ## fixest
#
# | fixest | vcm |
# |---|---|
# | `feols(y ~ x \| firm + year, d)` | `vcm.fit("y ~ x \| firm + year", d)`. Errors are clustered
# only if you ask | | `cluster = ~ firm + year` | `cov_type="cluster", groups=["firm", "year"]` |
# | `fepois(...)`, `feglm(..., binomial)` | `family="poisson"`, `"binomial"` |
# | `i(year, treated)`, for a policy that starts in 2008 | `vc(treated \| year, breaks=[2008])`, a
# smooth effect that may jump in 2008 | | `l(x, 1)`, with `panel.id = ~ firm + year` | `lag(x, 1,
# time=year, by=firm)` | | `cluster = ~ state^year` | `cov_type="cluster", groups="state^year"` |
# | `fixef(m)`, `r2(m, "wr2")` | `m.fixed_effects`, `m.rsquared_within` |
#
# There are no instruments. [A panel](panel.md) is a worked example.
#
# ### An event study
#
# A smooth curve cannot jump, so `vc(treated | year)` would spread a policy's effect over the years
# before it and show a trend that is not there. `breaks=` lists the values at which the curve may
# jump, and each side is then smoothed separately. In these simulated data the effect is 0 until
# 2007 and 1 from 2008.

# %%
import numpy as np
import pandas as pd

draw = np.random.default_rng(0)
firms = pd.DataFrame({"firm": np.repeat(range(200), 8), "year": np.tile(range(2004, 2012), 200)})
firms["treated"] = firms.firm % 2
firms["y"] = firms.treated * (firms.year >= 2008) + draw.normal(0, 0.5, len(firms))

study = vcm.fit(
    "y ~ vc(treated | year, breaks=[2008]) | firm + year", firms, cov_type="cluster", groups="firm"
)
print(study.curves(at=range(2004, 2012)).round(2))

# %% [markdown]
# The firms' fixed effects absorb the level of the curve, so it is measured from its mean before the
# first break. fixest measures from the one year that `ref=` names. A slope before the break is
# evidence against parallel trends. All the treated firms must start in the same year: vcm has no
# estimator for staggered treatment.
#
# A regression discontinuity is written in the same way, as `y ~ vc(1 | score, breaks=[0])`. It fits
# a penalised spline to all the rows on each side, and not rdrobust's local polynomial.
#
# ## interflex
#
# | interflex | vcm |
# |---|---|
# | `interflex("kernel", d, Y = "y", D = "d", X = "x", Z = "z")` | `vcm.fit("y ~ z + vc(d \| x)",
# d)` | | `full.moderate = TRUE` | `"y ~ vc(d + z \| x)"` |
# | `FE = c("firm", "year")`, `cl = "firm"` | `\| firm + year`, `cov_type="cluster", groups="firm"`
# | | The binning estimator's Wald test of a linear interaction | `m.tidy().p_linear` |
# | Marginal effects with `method = "logit"` | `family="binomial"`, and `m.plot(scale="response")` |
# | `predict(out)` | `m.plot_predictions("d")` |
#
# REML takes the place of a cross-validated bandwidth, and bands need no bootstrap. See
# [Is an interaction real?](interaction.md)
#
# ## mgwr, in Python
#
# `MGWR(coords, y, X, selector)` is `vcm.fit('y ~ vc(a + b | east, north, distance="plane")', d)`,
# and `spherical=True` is `distance="earth"`. Each surface gets its own smoothness, and a small
# `edf` is a wide bandwidth. `m.surfaces()` has the local `params` and `bse`, `p(constant)` takes
# the place of `spatial_variability()`, and nothing needs standardising. See [A map](map.md).
#
# ## grpreg
#
# With grpreg you build the expanded design and its groups yourself:
#
# ```r
# Z <- do.call(cbind, c(list(S), lapply(d[terms], function(x) S * x)))
# m <- grpreg(Z, log(d$MV), group = rep(0:length(terms), each = 7), penalty = "grSCAD")
# select(m, criterion = "BIC")
# ```
#
# `method="scad"` does that from the formula. With many candidates, leave `method` at its default,
# which screens them first.

# %% captions=["The size of each term along the SCAD path"]
formula = "log(MV) ~ vc(RM2 + AGE + TAX + PTRATIO + CRIM + NOX2 + logLSTAT | logDIS)"
m = vcm.select(formula, d, method="scad")
figure = m.plot_path()

# %% [markdown]
# | grpreg | vcm |
# |---|---|
# | `group = 0`, for unpenalised columns | terms outside `vc()`, or `keep=` |
# | `gamma`, `nlambda`, `lambda` | `vcm.Control(a=, n_lambdas=, lambdas=)` |
# | `penalty = "grSCAD"`, `"grMCP"`, `"grLasso"` | `vcm.Control(penalty="scad")`, `"mcp"`, `"lasso"`
# | | `cv.grpreg(..., nfolds = 5)`, and its `plot` | `vcm.Control(criterion="cv", folds=5)`, and
# `m.plot_cv()` | | `grpsurv(...)`, `family = "binomial"` | `"Surv(time, event) ~ ..."`,
# `family="binomial"` | | `gmax` | `vcm.Control(max_terms=)` |
# | `plot(m)` | `m.plot_path()` |
# | `BIC(m)` | `m.bic_path`, `m.plot_bic()` |
#
# The values of λ are not interchangeable: vcm's loss is RSS/n, where grpreg's is RSS/2n. And vcm
# reports a refit of the chosen terms, not their shrunken coefficients.
