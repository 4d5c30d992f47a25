# The data of studies_data.R, and functions that collect results as rows of model, quantity, value.
suppressMessages(library(splines))
d <- read.csv("studies_data.csv")
basis <- function(w, rows = TRUE) {
  bs(w, knots = quantile(w[rows], 1:3 / 4), Boundary.knots = range(w[rows]), intercept = TRUE)
}
rows <- list()
keep <- function(model, quantity, values) {
  rows[[length(rows) + 1]] <<- data.frame(model, quantity, value = sprintf("%.12g", as.vector(values)))
}
record <- function(model, estimates, covariance) {
  keep(model, "params", estimates)
  keep(model, "bse", sqrt(diag(covariance)))
}
finish <- function(file) write.csv(do.call(rbind, rows), file, row.names = FALSE, quote = FALSE)
