# Fits by glm, glm.nb, coxph and glmer of simulated data, and some of their tests and residuals.
# Run from this folder: Rscript families.R
suppressMessages({library(splines); library(MASS); library(survival); library(lme4); library(sandwich)})
set.seed(1)
n <- 400
d <- data.frame(w = runif(n), x = rnorm(n), z = rnorm(n), g = sample(c("a", "b", "c"), n, TRUE),
                id = rep(1:50, each = 8), wt = sample(1:3, n, TRUE), years = runif(n, 0.5, 2))
eta <- with(d, 0.6 * x * sin(4 * w) + 0.3 * z + 0.4 * (g == "b"))
u <- rnorm(50)[d$id]
d <- within(d, {
  sick <- rbinom(n, 1, plogis(eta))
  total <- sample(1:9, n, TRUE)
  cases <- rbinom(n, total, plogis(eta))
  count <- rpois(n, years * exp(eta))
  visits <- rnbinom(n, mu = exp(1 + eta), size = 2)
  cost <- rgamma(n, 4, scale = exp(eta / 3) / 4)
  relapse <- rbinom(n, 1, plogis(eta + 1.5 * u))
  seizures <- rpois(n, exp(eta + 0.7 * u + 0.4 * rnorm(50)[id] * z))
  time <- round(rexp(n, exp(eta)) + 0.01, 3)
  event <- rbinom(n, 1, 0.7)
  week <- ceiling(20 * time)
  entry <- floor(week * runif(n) * 0.6)
})
write.csv(d, "families_data.csv", row.names = FALSE)
d <- read.csv("families_data.csv")
B <- bs(d$w, df = 7, intercept = TRUE)

rows <- list()
keep <- function(model, quantity, values) {
  values <- as.vector(values)
  rows[[length(rows) + 1]] <<- data.frame(model, quantity, value = sprintf("%.13g", values))
}
record <- function(name, fit, order = seq_along(coef(fit))) {
  keep(name, "params", coef(fit)[order])
  keep(name, "bse", sqrt(diag(vcov(fit)))[order])
  keep(name, "llf", logLik(fit))
}
exact <- glm.control(epsilon = 1e-15, maxit = 500)
curves <- function(left, right = "") as.formula(paste(left, "~ 0 + B + z + B:x", right))
glms <- list(
  logit = glm(curves("sick"), binomial, d, control = exact),
  probit = glm(curves("sick"), binomial("probit"), d, weights = wt, control = exact),
  cloglog = glm(curves("sick"), binomial("cloglog"), d, control = exact),
  counted = glm(curves("cbind(cases, total - cases)"), binomial, d, weights = wt, control = exact),
  shares = glm(curves("I(cases / total)"), binomial, d, weights = total, control = exact),
  quasibinomial = glm(curves("cbind(cases, total - cases)"), quasibinomial, d, control = exact),
  poisson = glm(curves("count", "+ offset(log(years))"), poisson, d, weights = wt, control = exact),
  quasipoisson = glm(curves("visits"), quasipoisson, d, control = exact),
  negbin = glm.nb(curves("visits"), d, weights = wt, control = glm.control(1e-12, 200)),
  gamma = glm(curves("cost"), Gamma, d, control = exact),
  gamma_log = glm(curves("cost"), Gamma("log"), d, weights = wt, control = exact),
  gaussian_log = glm(curves("cost"), gaussian("log"), d, weights = wt, control = exact),
  inverse_gaussian = glm(curves("cost"), inverse.gaussian("log"), d, control = exact)
)
for (name in names(glms)) {
  fit <- glms[[name]]
  record(name, fit)
  keep(name, "deviance", deviance(fit))
  for (type in c("pearson", "deviance")) keep(name, paste0("resid_", type), head(resid(fit, type), 5))
}
keep("negbin", "theta", glms$negbin$theta)
keep("poisson", "null_deviance", deviance(update(glms$poisson, . ~ 1 + offset(log(years)))))
for (name in c("logit", "quasipoisson")) {
  fit <- glms[[name]]
  test <- if (name == "logit") "Chisq" else "F"
  p <- function(smaller) tail(anova(update(fit, smaller), fit, test = test)[2, ], 1)
  keep(name, "p_value", rev(unlist(p(. ~ . - B:x)))[1])
  keep(name, "p_varying", rev(unlist(p(. ~ . - B:x + x)))[1])
}
keep("logit", "HC1", sqrt(diag(vcovHC(glms$logit, "HC1"))))
keep("logit", "HC3", sqrt(diag(vcovHC(glms$logit, "HC3"))))
keep("logit", "cluster", sqrt(diag(vcovCL(glms$logit, cluster = d$id, type = "HC1"))))

# Cox's model. The level of the curve of w belongs to the baseline hazard, so it is left out.
exact <- coxph.control(eps = 1e-11, iter.max = 100)
along <- function(knots, ends) function(x, t, ...) x * bs(t, knots = knots, Boundary.knots = ends, intercept = TRUE)
ends <- function(t) range(t[d$event == 1])
coxes <- list(
  cox = coxph(Surv(time, event) ~ z + B:x + B[, -1], d, control = exact),
  cox_tied = coxph(Surv(week, event) ~ z + B:x + B[, -1] + strata(g), d, weights = wt, robust = FALSE, control = exact),
  cox_entry = coxph(Surv(entry, week, event) ~ z + B:x + B[, -1] + strata(g), d, control = exact),
  cox_time = coxph(Surv(time, event) ~ z + tt(x), d, tt = along(c(0.3, 1), ends(d$time)), control = exact),
  cox_log_time = coxph(Surv(time, event) ~ z + tt(x), d, control = exact,
                       tt = function(x, t, ...) along(-1, log(ends(d$time)))(x, log(t))),
  cox_time_tied = coxph(Surv(entry, week, event) ~ z + along(20, ends(d$week))(x, pmin(week, ends(d$week)[2])) + strata(g),
                        survSplit(Surv(entry, week, event) ~ ., d, cut = 1:max(d$week)), control = exact)
)
for (name in names(coxes)) {
  fit <- coxes[[name]]
  record(name, fit, grep("B\\[", names(coef(fit)), invert = TRUE))
  keep(name, "null_deviance", -2 * fit$loglik[1])
  keep(name, "concordance", fit$concordance["concordance"])
}
new <- c(3, 7)
for (name in c("cox", "cox_tied", "cox_entry")) {
  fit <- coxes[[name]]
  wanted <- grep("B\\[", names(coef(fit)), invert = TRUE)
  keep(name, "resid", head(resid(fit), 5))
  keep(name, "resid_deviance", head(resid(fit, "deviance"), 5))
  keep(name, "cluster", sqrt(diag(vcov(update(fit, cluster = id, robust = TRUE))))[wanted])
}
keep("cox_time", "cluster", sqrt(diag(vcov(update(coxes$cox_time, cluster = id)))))
fit <- coxph(Surv(week, event) ~ z + x + strata(g), d, weights = wt, robust = FALSE, control = exact)
for (row in new) {
  curve <- summary(survfit(fit, d[row, ], conf.type = "log-log"), times = c(3, 10.5, 40))
  for (part in c("surv", "std.err", "lower", "upper")) keep("survfit", part, curve[[part]])
}

ordinary <- list(
  cox_crossed = coxph(Surv(time, event) ~ z + x * strata(g), d, control = exact),
  cox_within = coxph(Surv(time, event, type = "right") ~ z + x:strata(g), d, control = exact),
  power_link = glm(cost ~ z + x, Gamma(power(0.25)), d, control = glm.control(1e-13, 100))
)
for (name in names(ordinary)) {
  keep(name, "params", coef(ordinary[[name]]))
  keep(name, "bse", sqrt(diag(vcov(ordinary[[name]]))))
}

mixed <- list(
  glmer_binomial = glmer(relapse ~ z + x + (1 | id), d, binomial, control = glmerControl(tolPwrss = 1e-11)),
  glmer_poisson = glmer(seizures ~ z + x + (1 + z | id), d, poisson, control = glmerControl(tolPwrss = 1e-11))
)
for (name in names(mixed)) {
  fit <- mixed[[name]]
  keep(name, "params", fixef(fit))
  keep(name, "bse", sqrt(diag(as.matrix(vcov(fit)))))
  keep(name, "llf", logLik(fit))
  keep(name, "sd", attr(VarCorr(fit)$id, "stddev"))
  keep(name, "fittedvalues", head(fitted(fit), 5))
}
write.csv(do.call(rbind, rows), "families.csv", row.names = FALSE, quote = FALSE)
