# Ordinal, truncated, beta and Tweedie fits. Run from this folder: Rscript outcomes.R
suppressMessages({library(MASS); library(ordinal); library(glmmTMB); library(survey)})
source("recording.R")
d$B <- basis(d$w)
d$C <- d$B[, -1]
d$level <- ordered(d$grade)
slopes <- function(name, estimates, covariance, likelihood) {
  own <- names(estimates)[grepl("^z$|x", names(estimates))]
  record(name, estimates[own], covariance[own, own])
  if (!is.null(likelihood)) keep(name, "llf", likelihood)
}
for (link in c("logit", "probit")) {
  method <- sub("logit", "logistic", link)
  fit <- polr(level ~ C + z + B:x, d, weights = wt, method = method, Hess = TRUE, control = list(reltol = 1e-15, maxit = 2000))
  slopes(link, coef(fit), vcov(fit), logLik(fit))
  found <- predict(clm(level ~ C + z + B:x, data = d, weights = wt, link = link), d[1:3, c("C", "z", "B", "x")], interval = TRUE, se.fit = TRUE)
  for (part in c("fit", "se.fit", "lwr")) keep(link, part, t(found[[part]]))
}
design <- svydesign(~psu, strata = ~stratum, weights = ~weight, nest = TRUE, data = d)
fit <- svyolr(level ~ C + z + B:x, design, control = list(reltol = 1e-15, maxit = 2000))
slopes("survey", coef(fit), vcov(fit), NULL)
keep("survey", "gap", sqrt(drop(c(1, -1) %*% vcov(fit)[c("1|2", "2|3"), c("1|2", "2|3")] %*% c(1, -1))))
d$id <- factor(d$id)
for (nodes in c(1, 15)) {
  name <- paste("clmm", nodes)
  fit <- clmm(level ~ C + z + B:x + (1 | id), d, nAGQ = nodes)
  slopes(name, coef(fit), vcov(fit), logLik(fit))
  keep(name, "sd", sqrt(VarCorr(fit)$id))
}
cases <- list(truncated_poisson = list("nights", truncated_poisson), truncated_negbin = list("visits", truncated_nbinom2),
              beta = list("share", beta_family), tweedie = list("claims", tweedie))
for (family in names(cases)) for (random in c("", " + (1 | id)")) {
  name <- paste0(family, random)
  fit <- glmmTMB(as.formula(paste(cases[[family]][[1]], "~ 0 + B + z + B:x", random)), d, family = cases[[family]][[2]])
  slopes(name, fixef(fit)$cond, vcov(fit)$cond, logLik(fit))
  if (random != "") keep(name, "sd", sqrt(VarCorr(fit)$cond$id))
  else if (family == "tweedie") keep(name, "parameters", c(family_params(fit), sigma(fit)))
  else {
    found <- predict(fit, type = "response", se.fit = TRUE)
    keep(name, "fit", found$fit[1:3])
    keep(name, "se.fit", found$se.fit[1:3])
  }
}
finish("outcomes.csv")
