# The workflow from inside R. test_workflow.py runs this in a folder that it has prepared, and
# compares the numbers written here with its own.

library(testthat)
source(reticulate::import("pymdam.inside_r")$script())

people <- read.csv("people.csv", na.strings = "", stringsAsFactors = TRUE)
people$educ <- factor(people$educ, c("school", "college", "degree"), ordered = TRUE)
margins <- list(voted = c("0" = 0.5, "1" = 0.5), sex = c(female = 0.51, male = 0.49))
design <- list(weight = "weight", strata = "region", nonrespondent_weights = "adjusted")

pooled <- function(mids, weights = ~weight) {
  sets <- mitools::imputationList(mice::complete(mids, "all"))
  designs <- survey::svydesign(~1, strata = ~region, weights = weights, data = sets)
  result <- mitools::MIcombine(with(designs, survey::svymean(~ income + voted)))
  c(coef(result), sqrt(diag(vcov(result))))
}

report <- function(name, numbers) writeLines(sprintf("%.17g", numbers), paste0(name, ".txt"))

test_that("a file written by Python opens as a mids", {
  mids <- readRDS("python.rds")
  report("from_file", pooled(mids))
  report("calibrated", pooled(mids, ~calibrated_weight))
  fit <- mice::pool(with(mids, lm(income ~ age + voted)))$pooled
  report("regression", c(fit$estimate, sqrt(fit$t)))
  expect_true(mice::is.mids(mids))
})

test_that("a data frame comes back completed, in its own types", {
  set.seed(1)
  state <- .Random.seed
  mids <- mdam(people, margins, design, nonrespondent = "unit", m = 3, seed = 1, save = "r.mdam")
  expect_identical(.Random.seed, state)
  completed <- mice::complete(mids, 2)
  answers <- c("sex", "age", "educ", "income", "voted")
  expect_false(anyNA(completed))
  expect_identical(lapply(completed[names(people)], class), lapply(people, class))
  expect_identical(mids$data[answers], people[answers])
  report("from_frame", pooled(mids))
})

test_that("a mids keeps its items and gains the nonrespondents", {
  predictors <- mice::make.predictorMatrix(people)
  predictors[, c("id", "unit", "weight")] <- 0
  own <- suppressWarnings(
    mice::mice(people, 3, predictorMatrix = predictors, maxit = 2, seed = 1, printFlag = FALSE)
  )
  saveRDS(own, "own.rds")
  mids <- mdam(own, margins, design, nonrespondent = "unit", seed = 1)
  responded <- people$unit == 0
  expect_equal(mice::complete(mids, 3)$income[responded], mice::complete(own, 3)$income[responded])
  report("from_mids", pooled(mids))
})

test_that("margins may be a table, and options lists with formulas", {
  table <- data.frame(variable = "voted", level = 0:1, value = c(0.5, 0.5))
  mids <- mdam(
    people, table, design,
    nonrespondent = "unit", m = 2, seed = 1, variables = c("age", "income", "voted"),
    method = list(name = "adj", models = list(voted = ~region)),
    items = list(bounds = list(age = c(18, NA)), predictors = list(income = ~ age * voted))
  )
  expect_false(anyNA(mice::complete(mids)$voted))
})

test_that("errors and warnings are R's own", {
  expect_error(mdam(people, list(votd = c("0" = 1)), design), "Did you mean 'voted'")
  expect_error(mdam(people, margins, list(weigth = "weight")), "Did you mean 'weight'")
  expect_error(mdam(people, margins, design, sed = 1), "Did you mean 'seed'")
  expect_error(mdam(people, margins, design, nonrespondent = "unit", items = "mice"), "second R")
  expect_warning(mdam(people[people$unit == 0, ], margins, design, m = 1), "no unit nonrespondents")
})

test_that("no second R was embedded", {
  expect_false(reticulate::py_eval("'rpy2' in __import__('sys').modules"))
})
