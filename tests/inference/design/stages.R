# Standard errors of multistage designs from survey, called as its users call it.
# The arguments are the ids, the fpc, the strata, the weights, the rows in scope and the lonely rule.

suppressMessages(library(survey))
given <- commandArgs(TRUE)
formula <- function(k) if (nzchar(given[k])) as.formula(paste("~", given[k]))
options(survey.lonely.psu = given[6])
data <- transform(read.csv("pupils.csv"), unlimited = Inf)
plain <- svydesign(formula(1),
  fpc = formula(2), strata = formula(3), weights = formula(4), data = data, nest = TRUE
)
plain <- subset(plain, eval(str2lang(given[5]), data))
size <- sum(weights(plain))
raked <- calibrate(plain, ~a, size * c(1, 0.48), calfun = "raking", epsilon = 1e-13)
for (design in list(plain, raked)) {
  errors <- c(
    SE(svymean(~y, design)), SE(svytotal(~y, design)), SE(svyby(~y, ~g, design, svymean)),
    SE(svyratio(~y, ~x, design)), SE(svyquantile(~y, design, 0.5)),
    SE(svyglm(y ~ x, design)),
    SE(svyglm(b ~ x, design, family = quasibinomial, start = coef(
      svyglm(b ~ x, design, family = quasibinomial, epsilon = 1e-14)
    ))),
    degf(design)
  )
  cat(sprintf("%.17g", errors), "\n")
}
