# Each completed data set as a calibrated design of the survey package. Python is not needed.

as_svydesign <- function(imp, calibrate = NULL, per = "person") {
  saved <- if (inherits(imp, "mids")) imp[["pymdam"]]
  if (is.null(saved) || length(saved$each) != imp$m || length(saved$strata) != nrow(imp$data)) {
    fail(
      "as_svydesign() needs a mids as mdam() or pymdam's write() made it. mice's cbind() and ",
      "filter() drop the design: use update() and subset() on the result here instead. An earlier ",
      "release's .rds has none: write it again from the .mdam file.",
      class = "pymdam_data_error"
    )
  }
  calibrate <- if (is.null(calibrate)) saved$calibrated else calibrate
  if (!isTRUE(calibrate) && !isFALSE(calibrate)) {
    fail("calibrate must be TRUE or FALSE.")
  }
  if (calibrate && !saved$calibrated) {
    fail(
      "this mids has no calibration, as its method's estimates use none. Use the method 'tilt', ",
      "or write the file from Python with calibrated=True."
    )
  }
  check_per(per, saved)
  warn_of_differences(saved, calibrate)
  call <- sys.call()
  designs <- lapply(seq_len(imp$m), function(i) {
    # Rows that are kept for households' unlisted members are not all used in each imputation.
    own <- saved$each[[i]]
    rows <- if (is.null(own$present)) seq_along(saved$strata) else which(own$present)
    data <- mice::complete(imp, i)[rows, , drop = FALSE]
    design <- completed_design(data, rows, saved, own, calibrate)
    design$variables <- data
    if (per == "household") {
      # What differs among members has no value per household.
      first <- match(data[[saved$household]], data[[saved$household]])
      design$variables <- Filter(function(x) isTRUE(all.equal(x, x[first])), data)
      design <- design[saved$heads[rows], ]
    }
    design$call <- call
    design
  })
  structure(
    list(designs = designs, call = call, lonely = sub("-zero", "", saved$lonely)),
    class = c("mdam_designs", "svyimputationList")
  )
}

check_per <- function(per, saved) {
  if (!identical(per, "person") && !identical(per, "household")) {
    fail("per must be 'person' or 'household'.")
  }
  if (per == "household" && is.null(saved$heads)) {
    fail("per = 'household' needs the households. Impute with household = ~ ...")
  }
}

warn_of_differences <- function(saved, calibrate) {
  if (calibrate && saved$each[[1]]$calibration$uncertain) {
    caution(
      "The survey package takes margins as exact, so its standard errors will leave out the ",
      "margins' own. For those that include them, use save = and 'pymdam estimate'.",
      class = "pymdam_estimate_warning"
    )
  }
  later <- c(saved$later, unlist(lapply(saved$each, `[[`, "later"), recursive = FALSE))
  alone <- vapply(later, function(stage) any(stage$sampled == 1 & stage$sizes > 1), NA)
  lonely <- any(saved$psu_counts == 1, alone) && is.null(saved$replicates) && !saved$poisson
  if (lonely && startsWith(saved$lonely, "adjust") && saved$lonely != adjust_in_survey()) {
    caution(
      "This version of survey treats a stratum with one PSU by the rule '", adjust_in_survey(),
      "', not '", saved$lonely, "', so its standard errors will differ from pymdam's.",
      class = "pymdam_estimate_warning"
    )
  }
}

completed_design <- function(data, rows, saved, own, calibrate) {
  base <- as.vector(if (is.null(saved$weight)) own$weights[rows] else data[[saved$weight]])
  x <- if (calibrate) own$calibration$rows[own$calibration$patterns[rows], , drop = FALSE]
  # Raking starts from weights that sum to the population. Units with no constraints keep theirs.
  start <- if (calibrate) ifelse(x[, 1] > 0, own$calibration$scale, 1) else 1
  # Calibration residuals are divided by the weights, so none may be 0.
  weights <- start * if (calibrate) pmax(base, 1e-30 * mean(base)) else base
  design <- if (!is.null(saved$replicates)) {
    replicate_design(as.matrix(data[saved$replicates$columns]) * start, weights, saved$replicates)
  } else if (saved$poisson) {
    poisson_design(weights, base)
  } else {
    staged_design(weights, rows, saved, own)
  }
  if (!calibrate) {
    return(design)
  }
  design$variables$x <- x
  bounds <- own$calibration$bounds
  survey::calibrate(
    design, ~ 0 + x, own$calibration$totals,
    calfun = "raking", epsilon = 1e-11, maxit = 200, compress = FALSE,
    bounds = if (is.null(bounds)) c(-Inf, Inf) else bounds
  )
}

staged_design <- function(weights, rows, saved, own) {
  sources <- if (is.null(own$sources)) rows else own$sources[rows]
  strata <- saved$strata[sources]
  stages <- c(saved$later, own$later)
  later <- function(name) do.call(cbind, lapply(stages, function(stage) stage[[name]][rows]))
  design <- survey::svydesign(
    ids = cbind(if (is.null(saved$psu)) seq_along(weights) else saved$psu[sources], later("ids")),
    strata = if (max(strata) > 1) strata, fpc = cbind(saved$stratum_size[strata], later("sizes")),
    weights = weights, data = data.frame(row = seq_along(weights)), check.strata = FALSE
  )
  # As after subset(), PSUs that have no row in scope still count.
  design$fpc$sampsize[, 1] <- design$fpc$sampsize[, 1] + saved$empty_psus[strata]
  if (length(stages) > 0) design$fpc$sampsize[, -1] <- later("sampled")
  design
}

replicate_design <- function(replicates, weights, saved) {
  design <- survey::svrepdesign(
    data = data.frame(row = seq_along(weights)), repweights = replicates, weights = weights,
    type = "other", scale = 1, rscales = saved$scales, mse = saved$mse, combined.weights = TRUE
  )
  if (!is.null(saved$df)) design$degf <- saved$df
  design
}

# survey's own Poisson design ignores calibration in its variances. A unit that is a stratum of two
# PSUs, one of them empty, with the unit's sampling fraction, has the Poisson variance too.
poisson_design <- function(weights, base) {
  rows <- seq_along(weights)
  design <- survey::svydesign(
    ids = rows, strata = rows, weights = weights, data = data.frame(row = rows),
    check.strata = FALSE
  )
  design$fpc$sampsize[] <- 2L
  design$fpc$popsize <- as.matrix(2 * pmax(base, 1))
  class(design) <- c("mdam_poisson", class(design))
  design
}

degf.mdam_poisson <- function(design, ...) sum(stats::weights(design) != 0) - 1 # nolint

with.mdam_designs <- function(data, ...) {
  if (data$lonely != "error") {
    before <- options(survey.lonely.psu = data$lonely)
    on.exit(options(before))
  }
  NextMethod()
}
