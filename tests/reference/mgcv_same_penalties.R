# mgcv's smoothed fits of families_data.csv, given vcm's basis and its two penalties for each curve.
suppressMessages({library(mgcv); library(splines)})
d <- read.csv("families_data.csv")
rows <- list()
keep <- function(model, quantity, value) rows[[length(rows) + 1]] <<- data.frame(model, quantity, value = signif(unname(value), 10))

B <- unclass(bs(d$w, df = 7, intercept = TRUE))[, ]
# A curve's coefficients give its slope in w, and what is left once its line is taken out.
line <- cbind(1, d$w)
to_line <- qr.solve(line, B)
bends <- diag(7) - qr.solve(B, line) %*% to_line
# Second differences of those, at the Greville points of evenly spaced knots.
centres <- c(0, 1 / 3, 1, 2, 3, 11 / 3, 4)
gaps <- diff(centres)
curvature <- diff(diff(diag(7)) / gaps) / sqrt((gaps[-1] + gaps[-6]) / 2)
penalties <- list(tcrossprod(to_line[2, ]), crossprod(curvature %*% bends))
d$level <- B
d$slope <- B * (d$x - mean(d$x))
both <- list(level = penalties, slope = penalties)

# As in vcm, the smoothing parameters maximise the REML of each working problem.
reweighted <- function(y, family) {
  predictor <- rep(family$linkfun(mean(y)), length(y))
  scale <- if (family$family %in% c("binomial", "poisson")) 1 else -1
  for (step in 1:20) {
    mean <- family$linkinv(predictor)
    d$working <- predictor + (y - mean) / family$mu.eta(predictor)
    d$weight <- family$mu.eta(predictor)^2 / family$variance(mean)
    fit <- gam(working ~ 0 + z + level + slope, data = d, weights = weight, paraPen = both, scale = scale, method = "REML")
    predictor <- as.numeric(fitted(fit))
  }
  fit
}
families <- list(
  logit = list("sick", binomial()), probit = list("sick", binomial("probit")),
  poisson = list("count", poisson()), quasipoisson = list("visits", quasipoisson()),
  gamma = list("cost", Gamma("log"))
)
for (name in names(families)) {
  formula <- as.formula(paste(families[[name]][[1]], "~ 0 + z + level + slope"))
  fit <- reweighted(d[[families[[name]][[1]]]], families[[name]][[2]])
  keep(name, "predictor", head(fitted(fit), 40))
  keep(name, "edf", sum(fit$edf))
  keep(name, "gam", head(predict(gam(formula, families[[name]][[2]], d, paraPen = both, method = "REML")), 40))
}
fit <- gam(time ~ z + slope, cox.ph(), d, weights = event, paraPen = both["slope"], method = "REML")
keep("cox", "predictor", head(fit$linear.predictors, 40))

# With few subjects and many coefficients between them, REML's variance is far from ML's.
few <- subset(d, id < min(id) + 12)
few <- transform(few, subject = factor(id), kind = factor(id %% 4))
for (method in c("REML", "ML")) {
  fit <- gam(seizures ~ kind + x + s(subject, bs = "re"), poisson, few, method = method)
  capture.output(spread <- gam.vcomp(fit)[1])
  keep(method, "sd", spread)
}
write.csv(do.call(rbind, rows), "mgcv_same_penalties.csv", row.names = FALSE, quote = FALSE)
