# CR2 standard errors from clubSandwich. Run from this folder: Rscript club_sandwich.R
library(clubSandwich)
d <- read.csv("../golden/mixed.csv")
d$site <- pmin(d$id %/% 3, 9) # ten clusters of unequal size
d$root <- sqrt(d$wt)

models <- list(
  constant = lm(y ~ a + b + g, d),
  weighted = lm(I(root * y) ~ 0 + root + I(root * a) + I(root * b), d)
)
rows <- lapply(names(models), function(name) {
  do.call(rbind, lapply(c("id", "site"), function(cluster) {
    se <- sqrt(diag(vcovCR(models[[name]], d[[cluster]], type = "CR2")))
    data.frame(model = name, cluster = cluster, se = sprintf("%.15g", se))
  }))
})
write.csv(do.call(rbind, rows), "club_sandwich.csv", row.names = FALSE, quote = FALSE)
