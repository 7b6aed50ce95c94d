# Functions that test_session.py calls.

echo <- function(value) value

missing_values <- function() list(whole = c(1L, NA), truth = c(TRUE, NA), text = c("a", NA))

noisy <- function(seed) {
  options(digits = 3)
  set.seed(seed, kind = "L'Ecuyer-CMRG")
  print("printed")
  message("a message")
  warning("a warning")
  runif(1000)
}

fail <- function() stop("no such level")
