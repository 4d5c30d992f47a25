# Ten-fold cross-validated error of mgcv on public data sets that ship with R.
# Run from this folder: Rscript mgcv_cv.R
# Writes data/<name>.csv, with each row's fold, and mgcv_cv.csv.
library(mgcv)

boston <- read.csv("../../vcm/datasets/boston.csv")
air <- na.omit(airquality)
sets <- list(
  boston = with(boston, data.frame(y = log(MV), x = RM^2, w = log(DIS))),
  ethanol = with(lattice::ethanol, data.frame(y = NOx, x = C, w = E)),
  airquality = with(air, data.frame(y = log(Ozone), x = Wind, w = Temp)),
  quakes = with(quakes, data.frame(y = log(stations), x = mag, w = depth)),
  cars93 = with(MASS::Cars93, data.frame(y = log(Price), x = Horsepower, w = Weight)),
  iris = with(iris, data.frame(y = Sepal.Length, x = Sepal.Width, w = Petal.Length)),
  birthwt = with(MASS::birthwt, data.frame(y = bwt, x = lwt, w = age))
)

errors <- sapply(names(sets), function(name) {
  d <- sets[[name]]
  set.seed(1)
  d$fold <- sample(rep_len(1:10, nrow(d)))
  write.csv(d, file.path("data", paste0(name, ".csv")), row.names = FALSE)
  held_out <- numeric(nrow(d))
  for (k in 1:10) {
    fit <- gam(y ~ s(w) + s(w, by = x), data = d[d$fold != k, ], method = "REML")
    held_out[d$fold == k] <- predict(fit, d[d$fold == k, ])
  }
  mean((d$y - held_out)^2)
})
write.csv(
  data.frame(data = names(sets), error = errors, mgcv = as.character(packageVersion("mgcv"))),
  "mgcv_cv.csv",
  row.names = FALSE
)
