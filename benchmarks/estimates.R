# Usage: Rscript estimates.R LONG OUT COUNT TOTALS
# Pools COUNT estimands with survey and mitools, and prints the seconds that took. The first
# TOTALS are totals of the columns y1, y2, ...; the others are ratios of y to d.
arguments <- commandArgs(trailingOnly = TRUE)
long <- utils::read.csv(arguments[1])
numbers <- seq_len(as.integer(arguments[3]))
totals <- as.integer(arguments[4])
suppressPackageStartupMessages(library(survey))

pool_one <- function(j, designs) {
  y <- stats::reformulate(paste0("y", j))
  d <- stats::reformulate(paste0("d", j))
  fits <- lapply(designs, function(one) if (j <= totals) svytotal(y, one) else svyratio(y, d, one))
  pooled <- mitools::MIcombine(fits)
  c(estimate = unname(stats::coef(pooled)), se = sqrt(stats::vcov(pooled)[1]))
}

pool_all <- function(frames) {
  designs <- lapply(frames, function(frame) {
    chance <- 1 / frame$weight
    svydesign(~1, probs = chance, pps = poisson_sampling(chance), data = frame)
  })
  t(vapply(numbers, pool_one, numeric(2), designs = designs))
}

frames <- split(long, long$.imp)
invisible(pool_all(frames[1:2]))
seconds <- system.time(pooled <- pool_all(frames))
utils::write.csv(pooled, arguments[2], row.names = FALSE)
cat(seconds[["elapsed"]])
