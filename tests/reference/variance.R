# Models of the errors' variance, by nlme. Run from this folder, after mixed_models.R:
# Rscript variance.R. Writes variance.csv.
library(splines)
library(nlme)

d <- read.csv("panel.csv")
d$y <- with(d, y + (zigzag - x) * w * sqrt(pupil))
d$B <- bs(d$w, df = 5, intercept = TRUE)
fixed <- y ~ 0 + visit + B + B:x
tight <- list(tolerance = 1e-10, msTol = 1e-12, msMaxIter = 500, maxIter = 500)
by_pupil <- varIdent(form = ~ 1 | pupil)
series <- corCAR1(form = ~ row)
d <- d[order(d$row), ]
fits <- list(
  groups = gls(fixed, d, weights = by_pupil, control = tight),
  weighted = gls(fixed, d, weights = varComb(varFixed(~ I(1 / wt)), varExp(form = ~w)), control = tight),
  series = gls(fixed, d, series, weights = by_pupil, control = tight),
  subjects = lme(fixed, d, ~ 1 | id, weights = varExp(form = ~w), control = tight),
  both = lme(fixed, d, ~ 1 | id, corCAR1(form = ~ visit | id), varExp(form = ~w), control = tight)
)
rows <- lapply(names(fits), function(model) {
  fit <- fits[[model]]
  sd <- resid(fit) / resid(fit, type = "pearson")
  values <- c(summary(fit)$tTable["visit", 1:2], sd[c(1, 10, 20, 30)], fitted(fit)[1])
  data.frame(model, value = as.vector(values))
})
write.csv(do.call(rbind, rows), "variance.csv", row.names = FALSE)
