# One small table in R's, SPSS's and SAS's formats. Run from this folder: Rscript files.R
library(haven)
d <- data.frame(
  y = c(1.5, NA, -0.25, 4), n = c(3L, 1L, NA, 2L), ok = c(TRUE, NA, FALSE, TRUE),
  g = factor(c("b", "a", NA, "b"), c("b", "a", "unused")), city = c("K\u00f6ln", "007", NA, "a,b"),
  o = ordered(c("low", "high", "low", NA), c("low", "high")),
  day = as.Date(c("2021-03-13", NA, "1950-01-02", "2024-02-29")),
  at = as.POSIXct(c("2021-03-13 08:30", NA, "2021-07-01 12:00", "2021-07-02 00:00"), tz = "Europe/Paris"),
  wait = as.difftime(c(36, 1, NA, 0.5), units = "hours")
)
saveRDS(d, "files/table.rds")
saveRDS(d, "files/ascii.rds", ascii = TRUE, compress = FALSE)
named <- data.frame(x = 1:2, z = I(scale(c(1, 3))), row.names = c("Ann", "Bob"))
note <- "not a table"
save(note, d, named, file = "files/tables.RData", compress = "xz")
saveRDS(list(1, 2), "files/list.rds")
survey <- tibble::tibble(
  y = d$y, day = d$day, id = c("01", "02", "10", "11"),
  sex = labelled(c(2, 1, NA, 1), c(male = 1, female = 2)),
  kids = labelled_spss(c(0, 6, 99, 2), c("6 or more" = 6, refused = 99), na_values = 99)
)
saveRDS(survey, "files/survey.rds")
write_sav(survey, "files/survey.sav")
write_xpt(survey[1:3], "files/survey.xpt")
write_sas(survey[1:3], "files/survey.sas7bdat")
