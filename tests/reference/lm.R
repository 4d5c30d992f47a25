# Least-squares references for smooth=False. Run from this folder: Rscript lm.R
# Writes lm.csv, with one number a row.
library(splines)

d <- read.csv("../../vcm/datasets/boston.csv")
d$wt <- 1 + (seq_len(nrow(d)) %% 4)
d$zone <- cut(d$RAD, c(0, 3, 5, 30), labels = c("inner", "middle", "outer"))
S <- bs(log(d$DIS), df = 7, intercept = TRUE)
U <- bs(d$LSTAT, knots = c(8, 15), degree = 2, intercept = TRUE)
out <- list()
keep <- function(model, quantity, value) {
  out[[length(out) + 1]] <<- data.frame(model, quantity, value = sprintf("%.15g", value))
}
describe <- function(name, fit) {
  keep(name, "rss", deviance(fit))
  keep(name, "df_resid", df.residual(fit))
  keep(name, "llf", as.numeric(logLik(fit)))
  keep(name, "fitted", fitted(fit)[1:5])
  keep(name, "confidence", predict(fit, interval = "confidence")[1:5, "upr"])
  keep(name, "prediction", suppressWarnings(predict(fit, interval = "prediction"))[1:5, "upr"])
}

plain <- lm(log(MV) ~ 0 + S + S:I(RM^2) + S:AGE + S:TAX, d)
describe("plain", plain)
keep("plain", "params", coef(plain))
without_age <- lm(log(MV) ~ 0 + S + S:I(RM^2) + S:TAX, d)
keep("plain", "age_zero", anova(without_age, plain)[2, "Pr(>F)"])
keep("plain", "age_constant", anova(update(without_age, . ~ . + AGE), plain)[2, "Pr(>F)"])

mixed <- lm(log(MV) ~ 0 + S + CRIM + S:RM + offset(-LSTAT / 50), d, weights = wt)
describe("weighted", mixed)
keep("weighted", "crim", summary(mixed)$coefficients["CRIM", c(1, 2, 4)])

middle <- as.numeric(d$zone == "middle")
outer <- as.numeric(d$zone == "outer")
factored <- lm(log(MV) ~ 0 + S + S:RM + S:middle + S:outer, d)
describe("factor", factored)
keep("factor", "zone_zero", anova(lm(log(MV) ~ 0 + S + S:RM, d), factored)[2, "Pr(>F)"])

describe("two_exposures", lm(log(MV) ~ S + S:RM + U + U:AGE, d))
describe("no_intercept_curve", lm(log(MV) ~ S:RM, d))
describe("aliased", lm(log(MV) ~ 0 + S + S:RM + S:I(2 * RM) + S:ZN + S:CHAS, d))
describe("interactions", lm(log(MV) ~ zone * RM + poly(AGE, 2) + zone:factor(CHAS), d))

write.csv(do.call(rbind, out), "lm.csv", row.names = FALSE, quote = FALSE)
