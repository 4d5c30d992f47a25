# A frame with every class of column, each with a gap, and what R says that its cells hold.
# Run from this folder: Rscript classes.R
suppressMessages({library(haven); library(data.table); library(tibble); library(bit64)})
clock <- c("2021-03-13 08:30:15", NA, "2021-07-01 12:00:00", "1969-12-31 23:00:00")
day <- c("2021-03-13", NA, "1950-01-02", "2024-02-29")
x <- c(1.5, NA, -0.25, 4)
codes <- c(10, NA, 30, 99)
named <- list(NULL, c("u", "v"))
columns <- list(
  double = x, special = c(Inf, NA, NaN, -0), integer = c(3L, NA, -2147483647L, 2L), counted = 1:4,
  logical = c(TRUE, NA, FALSE, TRUE), empty = rep(NA, 4), no_text = rep(NA_character_, 4),
  character = c("K\u00f6ln", NA, "NA", "007"), latin = iconv(c("K\u00f6ln", NA, "a", "b"), "UTF-8", "latin1"),
  deferred = as.character(c(1L, NA, 3L, 4L)), sorted = sort(c(3L, 1L, 2L, 5L)),
  factor = factor(c("b", NA, "a", "b"), c("b", "a", "unused")), gap_level = addNA(factor(c("b", NA, "a", "b"))),
  ordered = ordered(c("low", NA, "high", "low"), c("low", "high")),
  date = as.Date(day), whole_date = structure(as.integer(as.Date(day)), class = "Date"),
  posixct = as.POSIXct(clock, tz = "Europe/Paris"), posixlt = as.POSIXlt(clock, tz = "America/New_York"),
  posixlt_utc = as.POSIXlt(clock, tz = "UTC"), no_zone = .POSIXct(as.numeric(as.POSIXct(clock, tz = "UTC"))),
  hours = as.difftime(x, units = "hours"), weeks = as.difftime(c(1L, NA, 2L, 3L), units = "weeks"),
  as_is = I(x), as_is_text = I(c("a", NA, "b", "c")), as_is_date = I(as.Date(day)), with_names = setNames(c(1L, NA, 2L, 3L), letters[1:4]),
  series = ts(x), roman = as.roman(c(1, NA, 4, 9)), hexmode = as.hexmode(c(1L, NA, 16L, 255L)), octmode = as.octmode(c(1L, NA, 8L, 9L)),
  noquote = noquote(c("a", NA, "b", "c")), array = array(c(1L, NA, 2L, 3L), 4), table = as.table(c(a = 1L, b = NA, c = 2L, d = 3L)),
  real_matrix = cbind(x, 2 * x, deparse.level = 0), integer_matrix = matrix(c(1L, NA, 3:8), 4),
  logical_matrix = matrix(c(TRUE, NA, FALSE, TRUE), 4, 2), named_matrix = matrix(c(1L, NA, 3:8), 4, dimnames = named),
  text_matrix = matrix(c("a", NA, letters[3:8]), 4), scaled = scale(x),
  labelled = labelled(codes, c(low = 10, high = 30, other = 99)), labelled_integer = labelled(c(1L, NA, 2L, 1L), c(m = 1L, f = 2L)),
  partly_labelled = labelled(codes, c(other = 99)), unlabelled = labelled(codes), labelled_text = labelled(c("m", NA, "f", "m"), c(male = "m", female = "f")),
  tagged = labelled(c(1, tagged_na("a"), 2, 1), c(yes = 1, no = 2, refused = tagged_na("a"))),
  na_values = labelled_spss(codes, na_values = 99), na_range = labelled_spss(codes, na_range = c(90, Inf)),
  na_both = labelled_spss(c(10, -1, 30, 99), c(low = 10, high = 30, refused = 99), na_values = -1, na_range = c(90, 100)),
  na_text = labelled_spss(c("a", NA, "?", "b"), na_values = "?"), hms = hms::hms(c(30, NA, 3600, 86399)),
  idate = as.IDate(day), itime = as.ITime(c("08:30:15", NA, "00:00:00", "23:59:59")),
  integer64 = as.integer64(c("9007199254740993", NA, "-1", "0")), matrix64 = structure(as.integer64(c(1, NA, 3:8)), dim = c(4L, 2L)),
  num = num(x, digits = 2), char = char(c("a", NA, "b", "c")), packed = tibble(u = x, v = as.Date(day))
)
unusable <- list(
  complex = c(1i, NA, 2, 3), list = list(1, NULL, 1:2, "a"), as_is_list = I(list(1, NA, 2, 3)), cube = array(1:16, c(4, 2, 2)),
  version = numeric_version(c("1.2", "x", "2.0", "3"), strict = FALSE), bit = bit::as.bit(c(TRUE, FALSE, TRUE, TRUE)),
  money = structure(x, class = "money"), yearmon = structure(c(2020, NA, 2020.5, 2021), class = "yearmon"),
  surv = survival::Surv(c(1, NA, 2, 3), c(1, 0, 1, 0)), raw = as.raw(c(1, 0, 16, 255))
)
frame <- function(columns, class = "data.frame") structure(columns, class = class, row.names = c(NA, -4L))
saveRDS(frame(c(columns, unusable)), "files/classes.rds")
saveRDS(frame(columns[c("double", "idate")], c("grouped_df", "tbl_df", "tbl", "data.frame")), "files/tibble.rds")
saveRDS(data.table(double = x, idate = columns$idate, key = NULL), "files/data_table.rds")
saveRDS(data.frame(a = 1:2, b = 3:4, a = 5:6, check.names = FALSE), "files/twice.rds")

# Times are written as seconds, so that no reader's notion of them is needed to compare.
cells <- function(column) {
  if (inherits(column, "haven_labelled")) {
    column <- zap_missing(column)
    is_factor <- is.numeric(column) && all(is.na(column) | column %in% attr(column, "labels"))
    return(as.character(if (is_factor) as_factor(column) else zap_labels(column)))
  }
  if (inherits(column, "difftime")) return(as.numeric(column, units = "secs"))
  if (inherits(column, c("POSIXt", "Date"))) return(as.numeric(as.POSIXct(column)))
  if (inherits(column, c("factor", "integer64"))) as.character(column) else as.vector(unclass(column))
}
flat <- list()
for (name in names(columns)) {
  column <- columns[[name]]
  if (is.data.frame(column)) for (part in names(column)) flat[[paste(name, part, sep = ".")]] <- cells(column[[part]])
  else if (NCOL(column) > 1) for (at in 1:2) flat[[paste(name, at, sep = ".")]] <- cells(column[, at])
  else flat[[name]] <- cells(column)
}
fwrite(lapply(flat, function(x) enc2utf8(as.character(x))), "files/classes.csv", na = "<gap>", quote = FALSE)
write_sav(frame(columns[c("na_values", "na_range", "na_both")]), "files/classes.sav")

d <- data.frame(y = c(0, 1, 1, 0, 1), x = c(1, 2, 3, 4, 4))
halve <- function(x) x / 2
model <- glm(y ~ x, binomial, d)
others <- list(base = .BaseNamespaceEnv, bytes = serialize(1, NULL), place = new.env(), compiled = compiler::cmpfun(halve))
save(halve, model, others, d, file = "files/workspace.RData", compress = "xz")
