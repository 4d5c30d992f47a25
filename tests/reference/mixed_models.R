# Random effects by lme4, autocorrelation by nlme, and small-sample Wald tests by clubSandwich.
# Run from this folder: Rscript mixed_models.R. Writes panel.csv (simulated) and mixed_models.csv.
library(splines)
library(lme4)
library(nlme)

set.seed(1)
d <- expand.grid(visit = 1:9, id = 1:36)
d$school <- (d$id - 1) %/% 4 + 1
d$pupil <- (d$id - 1) %% 4 + 1
d$rater <- sample(7, nrow(d), replace = TRUE)
d$clock <- d$visit + runif(nrow(d), -0.45, 0.45)
d$w <- runif(nrow(d))
d$x <- rnorm(nrow(d))
d$wt <- runif(nrow(d), 0.5, 3)
level <- rnorm(36)
d$y <- with(d, sin(4 * w) * x + level[id] + (0.2 * level + 0.2 * rnorm(36))[id] * visit +
  0.5 * rnorm(36)[id] * x + 1.5 * rnorm(9)[school] + 0.7 * rnorm(7)[rater] +
  as.vector(arima.sim(list(ar = 0.6), nrow(d))))
d$zigzag <- d$x + as.vector(arima.sim(list(ar = -0.5), nrow(d)))
d$row <- seq_len(nrow(d))
d <- round(d[sample(nrow(d), 280), ], 4)  # gaps, and no order
write.csv(d, "panel.csv", row.names = FALSE)

d$B <- bs(d$w, df = 5, intercept = TRUE)
rows <- list()
keep <- function(model, ...) {
  values <- list(...)
  for (name in names(values)) {
    rows[[length(rows) + 1]] <<- data.frame(model, quantity = name, value = as.vector(values[[name]]))
  }
}

random <- c(
  intercept = "(1 | id)", slopes = "(1 + visit | id)", three = "(visit + x | id)",
  uncorrelated = "(visit || id)", slope_alone = "(0 + x | id)", nested = "(1 | school/pupil)",
  crossed = "(1 | id) + (1 | rater)", everything = "(visit | id) + (1 | school) + (1 | rater)",
  weighted = "(visit | id)"
)
tight <- lmerControl("bobyqa", optCtrl = list(rhoend = 1e-11))
for (model in names(random)) {
  d$prior <- if (model == "weighted") d$wt else 1
  fit <- lmer(as.formula(paste("y ~ 0 + B + B:x + visit +", random[model])), d, weights = prior, control = tight)
  parts <- as.data.frame(VarCorr(fit))
  keep(model, params = sort(fixef(fit)), se = sort(sqrt(diag(as.matrix(vcov(fit))))),
       sd = sort(parts$sdcor[is.na(parts$var2)]), fitted = fitted(fit)[1:8])
  if (any(!is.na(parts$var2))) keep(model, correlation = sort(parts$sdcor[!is.na(parts$var2)]))
  if (model == "slopes") keep(model, effects = unlist(ranef(fit)$id[1:3, ]))
}

d <- d[order(d$row), ]
serial <- list(
  series = gls(y ~ 0 + B + B:x + visit, d, corAR1(0.5, ~ row)),
  negative = gls(zigzag ~ 0 + B + B:x + visit, d, corARMA(-0.3, ~ row, p = 1)),
  panel = gls(y ~ 0 + B + B:x + visit, d, corAR1(0.5, ~ visit | id)),
  uneven = gls(y ~ 0 + B + B:x + visit, d, corCAR1(0.5, ~ clock | id)),
  panel_weighted = gls(y ~ 0 + B + B:x + visit, d, corAR1(0.5, ~ visit | id), varFixed(~ I(1 / wt))),
  both = lme(y ~ 0 + B + B:x + visit, d, ~ 1 | id, corAR1(0.5, ~ visit | id),
             control = lmeControl(msTol = 1e-14, tolerance = 1e-12))
)
for (model in names(serial)) {
  fit <- serial[[model]]
  keep(model, params = sort(if (model == "both") fixef(fit) else coef(fit)),
       se = sort(sqrt(diag(vcov(fit)))), sigma = fit$sigma,
       phi = coef(fit$modelStruct$corStruct, unconstrained = FALSE))
}

fit <- lm(y ~ 0 + B + B:x + visit, d)
slopes <- clubSandwich::constrain_zero(grep(":x", names(coef(fit))))
wald <- function(units) clubSandwich::Wald_test(fit, slopes, "CR2", cluster = units, test = "HTZ")$p_val
keep("wald", clusters = wald(d$id))
write.csv(do.call(rbind, rows), "mixed_models.csv", row.names = FALSE)
