# mgcv's ten-fold cross-validated deviance on the files of family_data/, and its time for one fit.
# Run from this folder: Rscript mgcv_families.R
# For the negative binomial it is -2 log-likelihood; for Cox's model, that of each fold's own risk sets.
suppressMessages({library(mgcv); library(survival)})

rows <- lapply(list.files("family_data"), function(file) {
  d <- read.csv(file.path("family_data", file))
  kind <- sub("_.*", "", file)
  fit <- function(train) {
    train$case <- if (kind == "cox") train$event else 1
    family <- switch(kind, binomial = binomial(), poisson = poisson(), negbin = nb(), cox = cox.ph())
    gam(y ~ z + s(w) + s(w, by = x), family, train, weights = case, method = "REML")
  }
  losses <- sapply(1:10, function(fold) {
    model <- fit(d[d$fold != fold, ])
    test <- d[d$fold == fold, ]
    test$link <- as.vector(predict(model, test))
    switch(kind,
      binomial = sum(binomial()$dev.resids(test$y, plogis(test$link), 1)),
      poisson = sum(poisson()$dev.resids(test$y, exp(test$link), rep(1, nrow(test)))),
      negbin = -2 * sum(dnbinom(test$y, model$family$getTheta(TRUE), mu = exp(test$link), log = TRUE)),
      cox = -2 * coxph(Surv(y, event) ~ offset(link), test)$loglik)
  })
  seconds <- median(replicate(5, system.time(fit(d))["elapsed"]))
  data.frame(data = sub(".csv", "", file), deviance = sum(losses), seconds = round(seconds, 3))
})
write.csv(do.call(rbind, rows), "mgcv_families.csv", row.names = FALSE)
