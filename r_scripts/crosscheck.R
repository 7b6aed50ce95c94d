# Estimates from completed data by the survey package, pooled by mitools.

loadNamespace("survey")

# One completed data set's estimates, for every request and domain, with their variances.
# With `joint`, the variances are a matrix that covers all the domains.
estimate_completed <- function(design, weights, margins, domains, count, requests, joint) {
  options(survey.lonely.psu = design$lonely)
  sample <- describe_sample(design, weights, margins)
  parts <- list()
  for (request in requests) {
    if (count > 1 && !joint && sample$plain && request$kind %in% names(tabulated)) {
      parts[[length(parts) + 1]] <- estimate_by(sample, request, domains, count)
      next
    }
    for (domain in seq_len(count)) {
      inside <- domains == domain & stats::complete.cases(request$values)
      parts[[length(parts) + 1]] <- estimate_domain(sample, request, inside)
    }
  }
  variance <- if (joint) {
    covariance_of(sample, parts)
  } else {
    unlist(lapply(parts, function(part) diag(as.matrix(part$variance))))
  }
  list(estimate = unlist(lapply(parts, `[[`, "estimate")), variance = variance)
}

# Rubin's rules for each estimate, over the imputations in which it is defined.
pool_completed <- function(each, scale, differences) {
  inverse <- switch(scale, identity = identity, fisher = tanh, log = exp)
  slope <- switch(scale, identity = function(x) 1, fisher = function(x) cosh(x)^-2, log = exp)
  estimates <- do.call(rbind, lapply(each, function(one) as.vector(one$estimate)))
  variances <- lapply(each, `[[`, "variance")
  if (!is.null(differences)) {
    slopes <- rep_len(slope(colMeans(estimates, na.rm = TRUE)), ncol(estimates))
    variances <- lapply(variances, function(v) v * outer(slopes, slopes))
    estimates <- inverse(estimates)
    inverse <- identity
    slope <- function(x) 1
    for (pairs in differences) {
      subtract <- function(x) x[, pairs$first, drop = FALSE] - x[, pairs$second, drop = FALSE]
      estimates <- subtract(estimates)
      variances <- lapply(variances, function(v) subtract(t(subtract(v))))
    }
    variances <- lapply(variances, diag)
  }
  variances <- do.call(rbind, lapply(variances, as.vector))
  pooled <- vapply(seq_len(ncol(estimates)), function(j) {
    defined <- is.finite(estimates[, j])
    if (sum(defined) < 2) {
      return(c(mean(estimates[defined, j]), NA))
    }
    both <- mitools::MIcombine(as.list(estimates[defined, j]), as.list(variances[defined, j]))
    c(both$coefficients, sqrt(max(both$variance, 0)))
  }, numeric(2))
  list(estimate = inverse(pooled[1, ]), se = pooled[2, ] * slope(pooled[1, ]))
}

describe_sample <- function(design, weights, margins) {
  # Calibration residuals are divided by the weights, so none may be 0.
  weights <- pmax(as.vector(weights), 1e-30 * mean(weights))
  # Bounds are on the factors of weights that already sum to the population, or to its households.
  scaled <- weights * if (is.null(margins$bounds)) 1 else design$population / sum(weights)
  if (!is.null(margins$heads)) scaled <- weights * margins$count / sum(weights * margins$heads)
  sample <- list(given = design, base = weights, design = survey_design(design, scaled))
  if (!is.null(margins)) {
    sample$constraints <- constraints(margins, design$population, scaled)
    sample$design$variables$x <- sample$constraints$x
    sample$design <- survey::calibrate(
      sample$design, ~ 0 + x, sample$constraints$totals,
      calfun = "raking", epsilon = 1e-12, maxit = 200, compress = FALSE,
      bounds = if (is.null(margins$bounds)) c(-Inf, Inf) else as.vector(margins$bounds)
    )
  }
  sample$weights <- as.vector(stats::weights(sample$design, "sampling"))
  sample$replicated <- !is.null(design$replicates)
  sample$poisson <- design$poisson && !sample$replicated
  sample$plain <- !sample$poisson && length(sample$constraints$uncertain) == 0
  sample
}

survey_design <- function(design, weights) {
  data <- data.frame(row = seq_along(weights))
  replicates <- design$replicates
  if (is.null(replicates)) {
    # A sampled PSU with no row in scope gets one, which subset then takes out.
    strata <- as.vector(design$strata)
    rows <- c(data$row, match(rep(seq_along(design$empty), as.integer(design$empty)), strata))
    data <- data.frame(row = seq_along(rows))
    psu <- if (is.null(design$psu)) seq_along(weights) else as.vector(design$psu)
    later <- function(name) do.call(cbind, lapply(design$later, function(one) one[[name]][rows]))
    whole <- survey::svydesign(
      ids = cbind(c(psu, max(psu) + seq_len(length(rows) - length(psu))), later("ids")),
      strata = if (max(strata) > 1) strata[rows],
      fpc = cbind(as.vector(design$sizes)[rows], later("sizes")),
      weights = weights[rows], data = data, check.strata = FALSE
    )
    if (!is.null(design$later)) whole$fpc$sampsize[, -1] <- later("sampled")
    return(if (length(rows) > length(psu)) subset(whole, row <= length(psu)) else whole)
  }
  types <- c(brr = "BRR", fay = "Fay", jk1 = "JK1", jkn = "JKn", bootstrap = "bootstrap")
  type <- if (replicates$type %in% names(types)) types[[replicates$type]] else replicates$type
  rscales <- as.vector(replicates$rscales)
  described <- survey::svrepdesign(
    data = data, repweights = replicates$factors * weights, weights = weights, type = type,
    rho = replicates$rho, rscales = rscales, mse = replicates$mse, combined.weights = TRUE,
    scale = if (type == "JK1" && !is.null(rscales)) 1
  )
  if (!is.null(replicates$scale)) described$scale <- replicates$scale
  if (!is.null(rscales)) described$rscales <- rep_len(rscales, ncol(replicates$factors))
  if (!is.null(replicates$df)) described$degf <- replicates$df
  described
}

# The calibration variables and their totals. A level's variable is its indicator within its
# group, and its share outside, so that the total is known even if the group's size is not.
# A margin of households asks one member of each, and all members then get their household's means.
# Units sampled with certainty are taken out of the variables and the totals alike.
constraints <- function(margins, population, weights) {
  # Where only the number of households is known, those are counted in place of people.
  unit <- if (is.null(margins$heads)) rep(1, length(weights)) else as.vector(margins$heads)
  if (!is.null(margins$heads)) population <- margins$count
  x <- list(unit)
  totals <- population
  uncertain <- list()
  for (margin in margins$shares) {
    for (group in seq_len(nrow(margin$shares))) {
      shares <- margin$shares[group, ]
      if (!is.null(margin$sizes)) {
        x <- c(x, list(as.numeric(margin$groups == group)))
        totals <- c(totals, margin$sizes[group])
      }
      listed <- margin$groups == group & margin$levels %in% which(shares > 0) & margin$asked
      if (!is.null(margin$covariances)) {
        uncertain[[length(uncertain) + 1]] <- list(
          columns = length(x) + seq_along(shares), rows = listed,
          covariance = margin$covariances[[group]]
        )
      }
      marks <- lapply(seq_along(shares), function(k) {
        ifelse(listed, (margin$levels == k) - shares[k], 0) + shares[k] * unit
      })
      x <- c(x, marks)
      totals <- c(totals, shares * population)
    }
  }
  for (amount in margins$amounts) {
    for (group in seq_along(amount$known)) {
      counted <- as.vector(amount$groups == group & !is.na(amount$y) & amount$asked)
      scale <- stats::sd(amount$y, na.rm = TRUE)
      if (scale == 0) scale <- 1
      y <- as.vector(amount$y) / scale
      known <- amount$known[group] / scale
      is_mean <- amount$quantity == "mean"
      x <- c(x, list(ifelse(counted, y - known * is_mean, 0) + known * is_mean * unit))
      totals <- c(totals, if (is_mean) known * population else known)
      if (!is.null(amount$se)) {
        uncertain[[length(uncertain) + 1]] <- list(
          columns = length(x), rows = if (is_mean) counted,
          covariance = as.matrix((amount$se[group] / scale)^2)
        )
      }
    }
  }
  x <- do.call(cbind, x)
  if (!is.null(margins$households)) {
    homes <- match(margins$households, unique(margins$households))
    x <- unname(rowsum(x, homes) / tabulate(homes))[homes, , drop = FALSE]
  }
  totals <- totals - colSums(x * weights * as.vector(margins$certain))
  x[as.vector(margins$certain), ] <- 0
  decomposition <- qr(x[weights > 1e-20 * mean(weights), , drop = FALSE])
  kept <- sort(decomposition$pivot[seq_len(decomposition$rank)])
  list(
    x = x[, kept, drop = FALSE], totals = totals[kept], kept = kept, size = ncol(x),
    uncertain = uncertain
  )
}

restrict <- function(design, inside) {
  design$variables$inside <- inside
  subset(design, inside)
}

tabulated <- list(
  total = survey::svytotal, mean = survey::svymean, counts = survey::svytotal,
  shares = survey::svymean, ratio = survey::svyratio
)

# A table of domains by svyby. An empty domain has a total of 0, and no mean.
estimate_by <- function(sample, request, domains, count) {
  inside <- domains <= count & stats::complete.cases(request$values)
  summed <- request$kind %in% c("total", "counts")
  estimate <- matrix(if (summed) 0 else NA_real_, request$width, count)
  se <- matrix(0, request$width, count)
  if (any(inside)) {
    request$values[!inside, ] <- 1
    design <- sample$design
    design$variables$y <- request$values
    by_level <- request$kind %in% c("counts", "shares")
    y <- if (by_level) indicators(design, request) else request$values
    names <- paste0("y", seq_len(ncol(y)))
    design$variables[names] <- as.data.frame(y)
    design$variables$domain <- ifelse(inside, domains, domains[inside][1])
    design <- restrict(design, inside)
    found <- if (request$kind == "ratio") {
      survey::svyby(~y1, ~domain, design, survey::svyratio, denominator = ~y2)
    } else {
      survey::svyby(stats::reformulate(names), ~domain, design, tabulated[[request$kind]])
    }
    estimate[, found$domain] <- t(matrix(stats::coef(found), nrow(found)))
    se[, found$domain] <- t(as.matrix(survey::SE(found)))
  }
  list(estimate = as.vector(estimate), variance = diag(as.vector(se)^2, length(se)))
}

# A part holds estimates and their variance, with each unit's weighted influence on them and,
# for a replicate design, each replicate's estimates.
estimate_domain <- function(sample, request, inside) {
  if (request$kind == "quantile" && any(inside)) {
    return(estimate_quantile(sample, request, inside))
  }
  width <- request$width
  if (!any(inside)) {
    return(list(
      estimate = rep(if (request$kind %in% c("total", "counts")) 0 else NA_real_, width),
      variance = matrix(0, width, width), influence = matrix(0, length(inside), width),
      replicates = matrix(0, NCOL(sample$given$replicates$factors), width)
    ))
  }
  request$values[!inside, ] <- 1
  run <- function(design) {
    design$variables$y <- request$values
    part <- estimators[[request$kind]](restrict(design, inside), request)
    # Unless the design is calibrated, subset drops the other rows.
    if (!is.null(part$influence) && NROW(part$influence) < length(inside)) {
      within <- part$influence
      part$influence <- matrix(0, length(inside), width)
      part$influence[inside, ] <- within
    }
    part
  }
  part <- run(sample$design)
  uncertain <- length(sample$constraints$uncertain) > 0
  if (sample$replicated && uncertain) {
    data <- data.frame(row = seq_along(inside))
    part$influence <- run(survey::svydesign(~1, weights = sample$weights, data = data))$influence
  }
  if (!sample$plain) {
    part$variance <- covariance_of(sample, list(part))
  }
  part
}

by_survey <- function(estimator, design, ...) {
  if (inherits(design, "svyrep.design")) {
    found <- estimator(..., design = design, return.replicates = TRUE)
    replicates <- as.matrix(found$replicates)
  } else {
    found <- estimator(..., design = design, influence = TRUE)
    replicates <- NULL
  }
  list(
    estimate = as.vector(stats::coef(found)),
    variance = as.matrix(if (inherits(found, "svyratio")) found$var else stats::vcov(found)),
    influence = attr(found, "influence"), replicates = replicates
  )
}

indicators <- function(design, request) {
  outer(design$variables$y[, 1], seq_len(request$width), "==") + 0
}

estimate_correlation <- function(design, request) {
  y <- scale(design$variables$y)
  moments <- by_survey(survey::svymean, design, cbind(y, y^2, y[, 1] * y[, 2]))
  names <- c("x", "y", "xx", "yy", "xy")
  fisher <- stats::deriv(
    substitute(
      log((1 + r) / (1 - r)) / 2,
      list(r = quote((xy - x * y) / sqrt((xx - x^2) * (yy - y^2))))
    ),
    names
  )
  at <- function(means) eval(fisher, stats::setNames(as.data.frame(means), names))
  z <- at(t(moments$estimate))
  from_parts(
    design, as.vector(z),
    if (!is.null(moments$influence)) moments$influence %*% t(attr(z, "gradient")),
    if (!is.null(moments$replicates)) as.matrix(as.vector(at(moments$replicates)))
  )
}

# A part for estimates that survey has no function for, from their influence or replicates.
from_parts <- function(design, estimate, influence, replicates) {
  variance <- if (is.null(replicates)) {
    weights <- stats::weights(design)
    stats::vcov(survey::svytotal(influence / ifelse(weights == 0, 1, weights), design))
  } else {
    survey::svrVar(replicates, design$scale, design$rscales, mse = design$mse, coef = estimate)
  }
  list(
    estimate = estimate, variance = matrix(variance, length(estimate)), influence = influence,
    replicates = replicates
  )
}

estimators <- list(
  total = function(design, request) by_survey(survey::svytotal, design, design$variables$y),
  mean = function(design, request) by_survey(survey::svymean, design, design$variables$y),
  counts = function(design, request) {
    by_survey(survey::svytotal, design, indicators(design, request))
  },
  shares = function(design, request) {
    by_survey(survey::svymean, design, indicators(design, request))
  },
  ratio = function(design, request) {
    y <- design$variables$y
    by_survey(survey::svyratio, design, y[, 1, drop = FALSE], y[, 2, drop = FALSE])
  },
  correlation = estimate_correlation,
  glm = function(design, request) estimate_glm(design, request),
  ordinal = function(design, request) estimate_ordinal(design, request)
)

# The standard error is svyquantile's where that can give one. It can neither take the variance of a
# calibrated Poisson sample, nor add that of the margins, nor give the covariance between domains,
# so Woodruff's steps are spelled out for those.
estimate_quantile <- function(sample, request, inside) {
  y <- request$values[, 1]
  values <- data.frame(y = y[inside])
  members <- survey::svydesign(~1, weights = sample$weights[inside], data = values)
  at <- function(p) {
    if (p < 0 || p > 1 + 1e-12) {
      return(NA_real_)
    }
    as.vector(survey::svyquantile(~y, members, min(p, 1), ci = FALSE)[[1]])
  }
  value <- at(request$probability)
  below <- list(kind = "mean", values = as.matrix(y <= value) + 0, width = 1)
  part <- estimate_domain(sample, below, inside)
  design <- sample$design
  design$variables$y <- ifelse(inside, y, value)
  design <- restrict(design, inside)
  df <- survey::degf(design)
  t <- stats::qt((1 + request$level) / 2, max(df, 1))
  spread <- sqrt(part$variance[1])
  se <- (at(part$estimate + t * spread) - at(part$estimate - t * spread)) / (2 * t)
  if (sample$plain && df > 0) {
    found <- survey::svyquantile(~y, design, request$probability, alpha = 1 - request$level)
    se <- as.vector(survey::SE(found))
  }
  slope <- if (spread > 0) se / spread else 0
  list(
    estimate = value, variance = as.matrix(se^2), influence = part$influence * slope,
    replicates = value + (part$replicates - part$estimate) * slope
  )
}

# The covariance of the estimates of several parts together.
covariance_of <- function(sample, parts) {
  gather <- function(name) do.call(cbind, lapply(parts, function(part) cbind(part[[name]])))
  design <- sample$design
  estimates <- unlist(lapply(parts, `[[`, "estimate"))
  covariance <- if (sample$replicated) {
    survey::svrVar(gather("replicates"), design$scale, design$rscales,
      mse = design$mse, coef = ifelse(is.na(estimates), 0, estimates)
    )
  } else if (sample$poisson) {
    poisson_covariance(sample, gather("influence") / sample$weights)
  } else {
    stats::vcov(survey::svytotal(gather("influence") / sample$weights, design))
  }
  covariance <- matrix(covariance, length(estimates))
  if (length(sample$constraints$uncertain) > 0) {
    covariance <- covariance + margin_covariance(sample, gather("influence") / sample$weights)
  }
  covariance
}

# survey 4.1 computes calibration residuals for a Poisson design and then does not use them,
# so they are taken here.
poisson_covariance <- function(sample, values) {
  if (!is.null(sample$constraints)) {
    values <- as.matrix(stats::lm.wfit(sample$constraints$x, values, sample$base)$residuals)
  }
  chances <- pmin(1 / sample$base, 1)
  design <- survey::svydesign(
    ~1, probs = chances, pps = survey::poisson_sampling(chances),
    data = data.frame(row = seq_along(chances))
  )
  stats::vcov(survey::svytotal(values * sample$weights * chances, design))
}

# What the margins' own standard errors add, by the delta method.
margin_covariance <- function(sample, values) {
  constraints <- sample$constraints
  slopes <- matrix(0, constraints$size, ncol(values))
  slopes[constraints$kept, ] <- stats::lm.wfit(constraints$x, values, sample$weights)$coefficients
  Reduce(`+`, lapply(constraints$uncertain, function(group) {
    size <- if (is.null(group$rows)) 1 else sum(sample$weights[group$rows])
    part <- slopes[group$columns, , drop = FALSE] * size
    t(part) %*% group$covariance %*% part
  }))
}
