# The mice engine. Python sends a matrix of codes and numbers, and never a name or a formula.

loadNamespace("mice")

# Of the names given, the methods that do not exist, and the arguments that nothing seems to take.
unknown_names <- function(methods, arguments) {
  mice <- asNamespace("mice")
  functions <- lapply(paste0("mice.impute.", unlist(methods)), get0, envir = mice)
  takers <- c(as.list(mice), functions, rpart::rpart.control, nnet::nnet.default)
  taken <- unlist(lapply(Filter(is.function, takers), function(f) names(formals(f))))
  list(
    methods = as.character(unlist(methods)[vapply(functions, is.null, NA)]),
    arguments = setdiff(as.character(arguments), taken)
  )
}

# One run of mice(). `values` has NaN where missing, and `categorical` goes with its columns. Each
# of `visits` has a `column`, its `predictors`, a `method`, `arguments` for that method alone, and
# perhaps `weights` for the rows in which the column is observed.
# Returns for each visit the imputed values, and their mean and variance after each iteration;
# mice's logged events; and the methods that failed.
run_mice <- function(values, categorical, visits, iterations, seed, arguments) {
  columns <- lapply(seq_len(ncol(values)), function(j) as_column(values[, j], categorical[j]))
  aliases <- paste0("v", seq_along(columns), "_")
  # With a column that is never imputed, mice accepts a single variable and sets none aside.
  data <- list2DF(setNames(lapply(columns, `[[`, "data"), aliases))
  data$spare <- 0
  names(visits) <- aliases[vapply(visits, `[[`, 0, "column")]
  predictors <- t(vapply(visits, function(visit) {
    setNames(as.numeric(seq_along(data) %in% visit$predictors), names(data))
  }, numeric(ncol(data))))

  # mice finds a method by its name, on the search path.
  record <- new.env()
  attach(list(mice.impute.guarded = guarded_method(record)), name = "pymdam")
  on.exit(detach("pymdam"))
  set.seed(seed, "Mersenne-Twister", "Inversion", "Rejection")
  setup <- list(
    quote(data),
    m = 1, maxit = iterations, printFlag = FALSE, method = rep("guarded", length(visits)),
    blocks = mice::make.blocks(names(visits)), predictorMatrix = predictors,
    blots = lapply(visits, function(visit) list(visit = visit))
  )
  mids <- do.call(mice::mice, c(setup, arguments))

  chains <- lapply(names(visits), function(alias) {
    column <- columns[[visits[[alias]]$column]]
    list(
      values = column$restore(mids$imp[[alias]][[1]]),
      means = column$centre + column$scale * mids$chainMean[alias, , 1],
      variances = column$scale^2 * mids$chainVar[alias, , 1]
    )
  })
  logged <- mids$loggedEvents
  list(
    chains = chains,
    logged = list(
      variable = as.character(c(logged$dep, names(record$dropped))),
      text = as.character(c(logged$out, record$dropped))
    ),
    failures = as.list(unique(record$failures))
  )
}

# A column as mice should see it, and the way back. Numbers are standardised, since mice takes
# a variance below 1e-4 for a constant. Levels are padded, since mice sorts them as text.
as_column <- function(values, categorical) {
  if (categorical) {
    codes <- sort(unique(values))
    data <- structure(
      match(values, codes),
      levels = sprintf("%05d", as.integer(codes)), class = "factor"
    )
    restore <- function(drawn) as.numeric(as.character(drawn))
    return(list(data = data, centre = -1, scale = 1, restore = restore))
  }
  values[is.na(values)] <- NA
  centre <- mean(values, na.rm = TRUE)
  scale <- sd(values, na.rm = TRUE)
  scale <- if (isTRUE(scale > 0)) scale else 1
  data <- (values - centre) / scale
  restore <- function(drawn) {
    # A donor's value must come back to the last digit.
    donors <- match(drawn, data)
    ifelse(is.na(donors), centre + scale * drawn, values[donors])
  }
  list(data = data, centre = centre, scale = scale, restore = restore)
}

# A mice method that calls the one asked for. If that fails or leaves a cell empty, it tries a
# tree and then a random donor, and says why in the environment `record`.
guarded_method <- function(record) {
  function(y, ry, x, wy, visit, ...) {
    if (!is.null(visit$weights)) {
      rows <- c(which(ry)[resample(as.vector(visit$weights), visit$method)], which(!ry))
      y <- y[rows]
      x <- x[rows, , drop = FALSE]
      ry <- ry[rows]
      wy <- wy[rows]
    }
    observed <- y[ry]
    wanted <- sum(wy)
    if (all(observed == observed[1])) {
      return(rep(observed[1], wanted))
    }
    kept <- independent_columns(x[ry, , drop = FALSE])
    if (length(kept) < ncol(x)) {
      dropped <- toString(colnames(x)[!seq_len(ncol(x)) %in% kept])
      record$dropped <- c(record$dropped, setNames(dropped, paste0("v", visit$column, "_")))
      x <- x[, kept, drop = FALSE]
    }
    if (sum(!ry) == 1) {
      # With one missing item, mice would skip its guard against perfect prediction.
      rows <- c(seq_along(y), which(!ry))
      y <- y[rows]
      x <- x[rows, , drop = FALSE]
      ry <- ry[rows]
      wy <- wy[rows]
    }
    # Without predictors the two logit models are the same, and mice's polr cannot be fitted.
    first <- if (ncol(x) == 0 && visit$method == "polr") "polyreg" else visit$method
    tried <- unique(c(first, "cart", "sample"))
    arguments <- utils::modifyList(list(...), visit$arguments)
    if (!is.null(visit$weights) && visit$method == "pmm") {
      # The bootstrap has drawn the parameters, and one fit predicts both sides.
      count <- if (is.null(arguments$donors)) 5 else arguments$donors
      arguments$donors <- as.integer(round(count * (2 * design_effect(visit$weights) - 1)))
      if (is.null(arguments$matchtype)) arguments$matchtype <- 0L
    }
    for (k in seq_along(tried)) {
      method <- find_method(tried[k])
      drawn <- tryCatch(
        do.call(method, c(alist(y = y, ry = ry, x = x, wy = wy), arguments)),
        error = identity
      )
      reason <- why_unusable(drawn, y, sum(wy))
      if (is.null(reason)) {
        return(drawn[seq_len(wanted)])
      }
      failure <- list(
        column = visit$column, method = tried[k], then = tried[k + 1], reason = reason
      )
      record$failures <- c(record$failures, list(failure))
    }
    stop(reason)
  }
}

# mice's trees draw with sample(donors, 1), which takes a lone donor v for the range 1:v.
find_method <- function(name) {
  method <- get(paste0("mice.impute.", name), asNamespace("mice"))
  if (name %in% c("cart", "rf")) {
    from_values <- function(x, ...) x[sample.int(length(x), ...)]
    environment(method) <- list2env(list(sample = from_values), parent = environment(method))
  }
  method
}

# mice's methods take no weights, so they are given a sample of rows in proportion to them.
# Random multipliers add the variance of the parameters that the method's own draw leaves out: all
# of it for polyreg, polr and pmm, which draw none, and otherwise what the unequal weights add.
# Systematic sampling itself adds about a sixth of the unweighted variance.
resample <- function(weights, method) {
  count <- length(weights)
  own_draw <- !method %in% c("polyreg", "polr", "pmm")
  if (own_draw && all(weights == weights[1])) {
    return(seq_len(count))
  }
  variance <- 1 - (own_draw + 1 / 6) / design_effect(weights)
  if (variance > 0.01) {
    weights <- weights * stats::rgamma(count, 1 / variance)
  }
  order <- sample.int(count)
  ends <- cumsum(weights[order]) * count / sum(weights)
  order[pmin(findInterval(seq_len(count) - stats::runif(1), ends) + 1, count)]
}

design_effect <- function(weights) mean(weights^2) / mean(weights)^2

# The predictors that add something to those before them, leaving a residual degree of freedom.
# mice's own screen drops a variable's near copy, and with several dependencies an innocent one.
independent_columns <- function(x) {
  decomposition <- qr(cbind(1, x), tol = 1e-4)
  count <- min(decomposition$rank, nrow(x) - 1)
  decomposition$pivot[seq_len(count)][-1] - 1
}

why_unusable <- function(drawn, y, count) {
  if (inherits(drawn, "error")) {
    conditionMessage(drawn)
  } else if (length(drawn) != count || anyNA(drawn) || any(is.infinite(drawn))) {
    "it left cells empty"
  } else if (is.factor(y) && !all(as.character(drawn) %in% levels(y))) {
    "it drew values that are not levels"
  }
}
