# Simulated data for survey.R, imputation.R, competing_risks.R and outcomes.R.
# Run from this folder: Rscript studies_data.R
set.seed(2)
n <- 600
d <- data.frame(w = runif(n), x = rnorm(n), z = rnorm(n), g = sample(c("a", "b", "c"), n, TRUE),
                id = rep(1:60, each = 10), wt = sample(1:3, n, TRUE))
# Twenty strata have two, three or four sampling units each, which are numbered within them.
sizes <- rep(2:4, length.out = 20)
d$stratum <- rep(1:20, sizes)[c(1:59, 59)][d$id]
d$psu <- sequence(sizes)[c(1:59, 59)][d$id]
u <- rnorm(60)[d$id]
eta <- with(d, 0.6 * x * sin(4 * w) + 0.3 * z + 0.4 * (g == "b"))
positive <- function(draw) {
  y <- draw()
  while (any(y == 0)) y <- ifelse(y == 0, draw(), y)
  y
}
d <- within(d, {
  y <- eta + 0.5 * u + rnorm(n)
  weight <- round(5000 * exp(0.5 * rnorm(n) + 0.3 * y))
  sick <- rbinom(n, 1, plogis(eta + 0.5 * u))
  count <- rpois(n, exp(eta + 0.3 * u))
  cost <- rgamma(n, 4, scale = exp(eta / 3) / 4)
  grade <- findInterval(eta + 0.8 * u + rlogis(n), c(-1, 0.2, 1.5)) + 1
  share <- rbeta(n, 12 * plogis(eta + 0.4 * u), 12 * (1 - plogis(eta + 0.4 * u)))
  nights <- positive(function() rpois(n, exp(0.3 + eta + 0.4 * u)))
  visits <- positive(function() rnbinom(n, mu = exp(1 + eta + 0.4 * u), size = 2))
  claims <- rgamma(n, 2 * rpois(n, exp((eta + 0.5 * u) / 2)), scale = exp((eta + 0.5 * u) / 2) / 2)
  ends <- cbind(rexp(n, 0.4 * (1 + (g == "a"))), rexp(n, 0.6 * exp(eta)), rexp(n, 0.5 * exp(-z / 2)))
  time <- apply(ends, 1, min) + 0.01
  status <- apply(ends, 1, which.min) - 1
  week <- ceiling(20 * time)
  rm(ends)
})
d[] <- lapply(d, function(column) if (is.double(column)) signif(column, 6) else column)
write.csv(d, "studies_data.csv", row.names = FALSE)
