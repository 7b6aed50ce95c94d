# Stages of sampling and households. test_package.py puts the files in the folder.

library(testthat)
library(pymdam)

pupils <- transform(read.csv("pupils.csv"), unlimited = Inf)
homes <- read.csv("homes.csv", stringsAsFactors = TRUE)
figures <- function(result) unname(c(coef(result), sqrt(diag(vcov(result)))))
pooled <- function(designs, formula) figures(MIcombine(with(designs, survey::svytotal(formula))))
pythons <- function(path, ...) {
  table <- reticulate::import("pymdam", convert = FALSE)$load(path)$total(...)$tidy()
  unname(vapply(c("estimate", "se"), function(j) as.numeric(as.character(table[j]$item())), 0))
}
quick <- function(...) suppressWarnings(mdam(..., m = 2, seed = 1, save = "result.mdam"))

test_that("a multistage design keeps its standard errors, in R and in Python", {
  pupils$half <- ave(pupils$pupil, pupils$id, FUN = seq_along) %% 2
  staged <- function(...) svydesign(..., data = pupils, nest = TRUE)
  designs <- list(
    staged(~ school + room, strata = ~region, fpc = ~ schools + rooms, weights = ~w),
    staged(~ school + room + pupil, strata = ~region, fpc = ~ f1 + f2 + f3),
    staged(~ id + room, fpc = ~ all + unlimited, weights = ~w),
    staged(~ id + room, weights = ~w),
    staged(~ id + x, strata = ~ region + half, fpc = ~ schools + I(20 + half))
  )
  for (design in designs) {
    imp <- quick(design, variables = ~ y + b)
    expected <- figures(svytotal(~y, design))
    expect_equal(pythons("result.mdam", "y"), expected, tolerance = 1e-9)
    expect_equal(pooled(as_svydesign(imp), ~y), expected, tolerance = 1e-9)
  }
  listed <- list(ids = ~ school + room, strata = ~region, fpc = ~ schools + rooms, weights = ~w)
  imp <- quick(pupils, design = listed, variables = ~ y + b)
  expect_equal(pooled(as_svydesign(imp), ~y), figures(svytotal(~y, designs[[1]])))
  expect_error(quick(subset(designs[[2]], pupil > 0)), "subset", class = "pymdam_design_error")
  expect_error(as_svydesign(imp, per = "household"), "needs the households")
})

test_that("households have one weight, and meet margins of their own", {
  counts <- round(c(u = 0.3, v = 0.35, w = 0.37) * sum(homes$w[!duplicated(homes$home)]))
  margins <- list(
    list(variable = "a", values = c(f = 0.52, m = 0.48)),
    list(variable = "g", values = counts, per = "household")
  )
  design <- svydesign(~home, strata = ~region, weights = ~w, data = homes)
  imp <- quick(design, margins,
    household = ~home, variables = ~ y + a + g, compute = list(all = ~ household_sum(y))
  )
  people <- as_svydesign(imp)
  each <- as_svydesign(imp, per = "household")
  expect_equal(pooled(people, ~y), pythons("result.mdam", "y"), tolerance = 1e-8)
  expect_equal(pooled(each, ~all), pythons("result.mdam", "all", per = "household"))
  expect_equal(pooled(each, ~g)[1:3], unname(counts))

  # survey's own way to give a cluster one weight. The number of people is not known.
  marks <- model.matrix(~ 0 + g, homes) * !duplicated(homes$home)
  homes$w <- homes$w * sum(counts) / sum(homes$w * marks)
  scaled <- svydesign(~home, strata = ~region, weights = ~w, data = homes)
  own <- calibrate(update(scaled, marks = marks), ~ 0 + I((a == "m") - 0.48) + marks,
    unname(c(0, counts)),
    calfun = "raking", aggregate.stage = 1, epsilon = 1e-12
  )
  expect_equal(as.vector(weights(people$designs[[1]])), as.vector(weights(own)))
  expect_equal(pooled(people, ~rent), figures(svytotal(~rent, own)))
})

test_that("rows that an imputation does not use are left out", {
  imp <- readRDS("unlisted.rds")
  people <- as_svydesign(imp)
  expect_lt(min(vapply(people$designs, nrow, 0)), nrow(imp$data))
  expect_equal(pooled(people, ~y), pythons("unlisted.mdam", "y"))
  each <- as_svydesign(imp, per = "household")
  expect_equal(pooled(each, ~ I(rent^2)), pythons("unlisted.mdam", "rent ** 2", per = "household"))
})
