# Fits by the survey package. Run from this folder: Rscript survey.R
suppressMessages(library(survey))
source("recording.R")
exact <- glm.control(epsilon = 1e-14, maxit = 200)
design_of <- function(data, ids = ~psu, strata = ~stratum) {
  svydesign(ids = ids, strata = strata, weights = ~weight, nest = TRUE, data = data)
}
fitted <- function(name, left, design, family = gaussian()) {
  formula <- as.formula(paste(left, "~ 0 + B + z + B:x"))
  fit <- suppressWarnings(svyglm(formula, design, family = family, control = exact))
  record(name, coef(fit), vcov(fit))
  keep(name, "df", degf(fit$survey.design))
}
d$B <- basis(d$w)
fitted("gaussian", "y", design_of(d))
fitted("binomial", "sick", design_of(d), quasibinomial())
fitted("poisson", "count", design_of(d), quasipoisson())
fitted("gamma", "cost", design_of(d), Gamma("log"))
fitted("no units", "y", design_of(d, ids = ~1))
fitted("no strata", "y", design_of(d, ids = ~id, strata = NULL))
fit <- svycoxph(Surv(week, status > 0) ~ z + B:x, design_of(d))
record("cox", coef(fit), vcov(fit))

# The subset empties some units and one stratum. Missing responses empty another unit.
d$y[d$id == 30] <- NA
inside <- with(d, id %% 7 != 0 & stratum != 4 & w > 0.2)
d$B <- suppressWarnings(basis(d$w, inside & !is.na(d$y)))
fitted("subset", "y", subset(design_of(d), inside))
finish("survey.csv")
