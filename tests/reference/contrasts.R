# Contrasts of x = 1 against x = 0 in families_data.csv. Run from this folder: Rscript contrasts.R
suppressMessages({library(splines); library(emmeans); library(mgcv); library(sandwich); library(survival)})
d <- read.csv("families_data.csv")
knots <- quantile(d$w, 1:3 / 4); ends <- range(d$w)
B <- function(w) bs(w, knots = knots, Boundary.knots = ends, intercept = TRUE)
rows <- list()
keep <- function(name, estimate, se, lower = NA, upper = NA) {
  rows[[length(rows) + 1]] <<- data.frame(name, estimate, se, lower, upper)
}
from_emmeans <- function(name, found) {
  s <- as.data.frame(confint(found)); last <- ncol(s)
  keep(name, s[[last - 4]], s$SE, s[[last - 1]], s[[last]])
}
AT <- list(x = c(1, 0), w = c(0.2, 0.7), z = 0.5)
by_w <- function(model, ...) {
  emmeans(model, ~ x | w, at = AT, nesting = NULL, params = c("knots", "ends"), ...)
}

gaussian <- lm(cost ~ 0 + B(w) + B(w):x + z, d)
from_emmeans("gaussian", pairs(by_w(gaussian)))
from_emmeans("gaussian HC3", pairs(by_w(gaussian, vcov. = vcovHC(gaussian, "HC3"))))
logit <- glm(sick ~ 0 + B(w) + B(w):x + z, binomial, d, control = list(epsilon = 1e-12))
from_emmeans("odds ratio", pairs(by_w(logit), type = "response"))
from_emmeans("risk difference", pairs(regrid(by_w(logit))))
from_emmeans("risk ratio", pairs(regrid(by_w(logit), "log"), type = "response"))

# Averages over the rows, from mgcv's lpmatrix. Each id has a dummy in the second model.
averaged <- function(name, model, V, data = d) {
  arm <- function(value) {
    X <- predict(model, transform(data, x = value), type = "lpmatrix")
    eta <- drop(X %*% coef(model))
    list(mean = mean(model$family$linkinv(eta)), slope = colMeans(model$family$mu.eta(eta) * X))
  }
  one <- arm(1); zero <- arm(0); g <- one$slope - zero$slope
  keep(name, one$mean - zero$mean, sqrt(drop(g %*% V %*% g)))
}
precise <- gam.control(epsilon = 1e-12)
d$id <- factor(d$id)
model <- gam(sick ~ 0 + B(w) + B(w):x + z, binomial, d, control = precise)
averaged("average risk difference", model, vcov(model))
C <- function(w) B(w)[, -1]
some <- droplevels(subset(d, ave(seizures, id) > 0))
knots <- quantile(some$w, 1:3 / 4); ends <- range(some$w)
model <- gam(seizures ~ 0 + id + C(w) + B(w):x + z, poisson, some, control = precise)
averaged("average with fixed effects", model, vcov(model), some)

# The average risk by time 1, for x = 1 less that for x = 0. The bootstrap keeps the rows averaged.
risk_difference <- function(sample) {
  model <- coxph(Surv(time, event) ~ z + x + w + I(x * w) + strata(g), sample, model = TRUE)
  hazards <- subset(basehaz(model, centered = FALSE), time <= 1)
  base <- as.vector(tapply(hazards$hazard, sub("g=", "", hazards$strata), max)[d$g])
  risk <- function(x) 1 - exp(-base * exp(cbind(d$z, x, d$w, x * d$w) %*% coef(model)))
  mean(risk(1) - risk(0))
}
set.seed(1)
draws <- replicate(2000, risk_difference(d[sample(nrow(d), replace = TRUE), ]))
keep("average survival risk", risk_difference(d), sd(draws))
write.csv(do.call(rbind, rows), "contrasts.csv", row.names = FALSE)
