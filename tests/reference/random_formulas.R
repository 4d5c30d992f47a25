# Fits each line of formulas.txt by lm. Run by random_formulas.py, in the folder that holds both.
suppressPackageStartupMessages(library(splines))
invisible(Sys.setlocale("LC_COLLATE", "C"))
all_rows <- read.csv("random_formulas_data.csv", na.strings = c("", "NA"), colClasses = c(s = "character", t = "Date"))
all_rows$h <- factor(all_rows$h, c("v", "u", "w"))
all_rows$o <- ordered(all_rows$o, c("low", "mid", "high"))
new <- all_rows[all_rows$new, ]

answer <- function(text) {
  # vcm's statistics remember the fitted rows. Here mean(@x) becomes mean(train$x), to the same end.
  formula <- as.formula(gsub("@", "train$", text, fixed = TRUE))
  # R also drops the rows with a gap in a variable that the formula subtracts. vcm does not.
  formula <- formula(terms(formula, simplify = TRUE))
  train <- all_rows[!all_rows$new, ]
  fitted <- rep(NA, nrow(train))
  kept <- rownames(train) %in% rownames(model.frame(formula, train))
  # vcm's transforms learn from the rows that are kept, and R's from all of them.
  train <- train[kept, ]
  model <- lm(formula, train, na.action = na.exclude)
  fitted[kept] <- fitted(model)
  predicted <- tryCatch(unname(predict(model, new)), error = function(e) NULL)
  list(rank = model$rank, fitted = fitted, predicted = predicted)
}
answers <- lapply(readLines("formulas.txt"), function(text) {
  c(formula = text, tryCatch(suppressWarnings(answer(text)), error = function(e) list(error = conditionMessage(e))))
})
writeLines(jsonlite::toJSON(answers, digits = I(11), na = "null", null = "null", auto_unbox = TRUE), "answers.json")
