# Ten-fold cross-validated error of mgcv, with its default basis and with k = 20.
# Run from this folder: Rscript mgcv_cv.R
# Writes seven files of data/, beside those of curve_data.py, and then mgcv_cv.csv.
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

for (name in names(sets)) {
  d <- sets[[name]]
  set.seed(1)
  d$fold <- sample(rep_len(1:10, nrow(d)))
  write.csv(d, file.path("data", paste0(name, ".csv")), row.names = FALSE)
}

error <- function(d, size) {
  held_out <- numeric(nrow(d))
  for (fold in 1:10) {
    train <- d[d$fold != fold, ]
    k <- min(size, length(unique(train$w)))
    formula <- if (is.null(d$x)) y ~ s(w, k = k) else y ~ s(w, k = k) + s(w, by = x, k = k)
    held_out[d$fold == fold] <- predict(gam(formula, data = train, method = "REML"), d[d$fold == fold, ])
  }
  mean((d$y - held_out)^2)
}
rows <- lapply(list.files("data"), function(file) {
  d <- read.csv(file.path("data", file))
  data.frame(data = sub(".csv", "", file), default = error(d, 10), k20 = error(d, 20))
})
write.csv(do.call(rbind, rows), "mgcv_cv.csv", row.names = FALSE)
