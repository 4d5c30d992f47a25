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
# | `summary(m)`, `plot(m)` | `m.summary()`, `m.plot()` |
# | `gam.check(m)` | `m.plot_diagnostics()`, and the summary's note on the basis |
# | `predict(m, new, se.fit = TRUE)` | `m.predict(new, interval="confidence")` |
# | `anova(m1, m2, test = "F")` | `vcm.anova(m1, m2)` |
# | `gam(..., select = TRUE)` | `vcm.select(...)` |
# | `saveRDS(m, path)`, `readRDS(path)` | `m.save(path)`, `vcm.load(path)` |
#
# What differs:
#
# - The default basis has 7 functions, where mgcv's has 10.
# - The `Intercept` curve includes the level, where `s(w)` is centred beside a separate intercept.
# - A curve may shrink to a constant, where mgcv's stops at a line.
# - Outside the fitted range curves are held level. `extrapolate="linear"` extends them.
# - The response is continuous: there is no `family=`.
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
# | `fitted(m)`, `resid(m)`, `sigma(m)^2` | `m.fittedvalues`, `m.resid`, `m.scale` |
# | `broom::tidy(m)` | `m.tidy(by="column")` |
# | `AIC(m)` | `m.aic + 2`, since R also counts the variance |
# | `lm(..., weights = wt)` | `vcm.fit(..., weights="wt")` |
# | `sandwich::vcovHC(m, "HC3")` | `cov_type="HC3"` |
# | `sandwich::vcovCL(m, ~id)` | `cov_type="cluster", groups="id"` |
#
# Formulas take R's spellings. Ordered factors get treatment contrasts like any other; write
# `C(g, contr.poly)` for R's default.

# %%
r_style = (
    "log(MV) ~ factor(RAD > 8) + poly(LSTAT, 2) + offset(-CRIM / 100) + vc(I(RM^2) | log(DIS))"
)
vcm.fit(r_style, d).tidy(by="column")[["edf", "estimate", "se", "p_value"]]

# %% [markdown]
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

# %%
formula = "log(MV) ~ vc(RM2 + AGE + TAX + PTRATIO + CRIM + NOX2 + logLSTAT | logDIS)"
m = vcm.select(formula, d, method="scad")
figure = m.plot_path()

# %% [markdown]
# | grpreg | vcm |
# |---|---|
# | `group = 0`, for unpenalised columns | terms outside `vc()`, or `keep=` |
# | `gamma`, `nlambda`, `lambda` | `vcm.Control(a=, n_lambdas=, lambdas=)` |
# | `gmax` | `vcm.Control(max_terms=)` |
# | `plot(m)` | `m.plot_path()` |
# | `BIC(m)` | `m.bic_path`, `m.plot_bic()` |
#
# The values of λ are not interchangeable: vcm's loss is RSS/n, where grpreg's is RSS/2n. And vcm
# reports a refit of the chosen terms, not their shrunken coefficients.
