# Fine and Gray's model, by finegray with coxph. Run from this folder: Rscript competing_risks.R
suppressMessages(library(survival))
source("recording.R")
d$row <- seq_len(nrow(d))
d$state <- factor(d$status)
B <- basis(d$w)
for (k in 1:7) d[[paste0("b", k)]] <- B[, k] * d$x
curve <- paste("z +", paste0("b", 1:7, collapse = " + "))
fitted <- function(name, time, right, within = "") {
  long <- finegray(as.formula(paste0("Surv(", time, ", state) ~ ", paste(names(d)[names(d) != "g"], collapse = " + "), within)),
                   d, etype = "1")
  long$g <- d$g[long$row]
  formula <- as.formula(paste("Surv(fgstart, fgstop, fgstatus) ~", right, within))
  fit <- coxph(formula, long, weights = fgwt, cluster = row, eps = 1e-11, toler.chol = 1e-13, model = TRUE)
  record(name, coef(fit), fit$naive.var)
  keep(name, "robust", sqrt(diag(fit$var)))
  keep(name, "llf", fit$loglik[2])
  invisible(fit)
}
d$t <- d$time; d$k <- d$week; d$time <- d$week <- NULL
fit <- fitted("continuous", "t", curve)
keep("continuous", "risk", t(1 - summary(survfit(fit, d[1:3, ]), times = c(0.5, 1.5))$surv))
fitted("tied", "k", curve)
fitted("strata", "k", curve, " + strata(g)")
finish("competing_risks.csv")
