# Five imputations by mice, and their pooled fits. Run from this folder: Rscript imputation.R
suppressMessages({library(mice); library(survey); library(survival)})
source("recording.R")
set.seed(3)
holes <- d[c("y", "sick", "x", "z", "w", "g")]
holes$x[runif(nrow(d)) < plogis(d$y - 1)] <- NA
holes$z[runif(nrow(d)) < 0.2] <- NA
holes$g <- factor(holes$g)
filled <- lapply(complete(mice(holes, m = 5, printFlag = FALSE), "all"), `[`, c("x", "z"))
write.csv(do.call(cbind, unname(filled)), "imputations.csv", row.names = FALSE)
d$B <- basis(d$w)
tables <- lapply(filled, function(columns) { d[c("x", "z")] <- columns; d })

pooled <- function(name, fit, df = NULL, whole = "0 + B + z + g2 + g3 + B:x") {
  fits <- function(right) as.mira(lapply(tables, function(one) {
    fit(right, within(one, {g2 <- 1 * (g == "b"); g3 <- 1 * (g == "c")}))
  }))
  found <- pool(fits(whole), dfcom = df)$pooled
  keep(name, "params", found$estimate)
  keep(name, "bse", sqrt(found$t))
  keep(name, "z", unlist(found[found$term == "z", c("df", "fmi")]))
  if (!is.null(df)) return()
  test <- function(smaller) D1(fits(whole), fits(smaller))$result[4]
  keep(name, "tests", c(test(sub(" + g2 + g3", "", whole, fixed = TRUE)),
                        test(sub(" + B:x", "", whole, fixed = TRUE))))
}
exact <- glm.control(epsilon = 1e-14)
pooled("gaussian", function(right, data) lm(paste("y ~", right), data))
pooled("binomial", function(right, data) glm(paste("sick ~", right), binomial, data, control = exact))
pooled("cox", function(right, data) coxph(as.formula(paste("Surv(week, status > 0) ~", right)), data),
       sum(d$status > 0) - 10, "z + g2 + g3 + B:x")
pooled("survey", function(right, data) {
  svyglm(as.formula(paste("y ~", right)), svydesign(~psu, strata = ~stratum, weights = ~weight, nest = TRUE, data = data))
}, 39)
finish("imputation.csv")
