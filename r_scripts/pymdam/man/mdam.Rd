\name{mdam}
\alias{mdam}
\alias{print.mdam}
\alias{summary.mdam}
\title{Impute unit and item nonresponse using known margins}
\description{
Imputes respondents' missing answers, and then the people who did not respond at all, so that
weighted estimates agree with what is known of the population.
}
\usage{
mdam(data, margins = NULL, design = NULL, ..., m = NULL, save = NULL)

\method{print}{mdam}(x, ...)

\method{summary}{mdam}(object, ...)
}
\arguments{
\item{data}{A data frame, or a design from \code{svydesign} or \code{svrepdesign}. Or a \code{mids}
  from \code{mice}, whose imputations of items are kept.}
\item{margins}{A list of named vectors or tables, such as
  \code{list(voted = c("0" = 0.5, "1" = 0.5))}. Or a data frame with the columns \code{variable},
  \code{level} and \code{value}, and optionally \code{group}, \code{by}, \code{sd} and \code{se}.
  Or a list of lists, such as
  \code{list(list(variable = "tenure", values = c(own = 0.7, rent = 0.3), per = "household"))}.}
\item{design}{A survey design, or a list such as
  \code{list(weights = ~w, strata = ~region, ids = ~psu)}. For several stages, \code{ids} and
  \code{fpc} have a term for each, as in \code{ids = ~ school + class}. \code{household = ~home}
  names the rows that live together and share a weight. The list may also hold
  \code{population}, \code{nonrespondent_weights}, \code{lonely_psu}, \code{sampling},
  \code{replicates}, \code{keep_certainty} and \code{calibration_bounds}.}
\item{...}{Elements of that list, and these options.
  \describe{
  \item{\code{nonrespondent}}{The column that is 1 for unit nonrespondents, or a condition such as
    \code{~ outcome >= 2}.}
  \item{\code{response_rate}}{For a file of respondents only.}
  \item{\code{variables}, \code{frame}}{The columns to complete, and those known for everybody:
    names, or a formula such as \code{~ age + voted}.}
  \item{\code{where}, \code{compute}, \code{not_applicable}}{The rows in scope, new columns, and
    codes that mean "does not apply".}
  \item{\code{method}}{\code{"tilt"} (the default), \code{"adj"}, \code{"sys"}, \code{"intercept"}
    or \code{"hotdeck"}; or a list such as \code{list(name = "adj", models = list(voted = ~sex))}.}
  \item{\code{items}}{A list of options, such as \code{list(bounds = list(age = c(18, 110)))}.}
  \item{\code{seed}}{By default it is drawn from R's generator, so \code{set.seed} repeats a run.}
  }}
\item{m}{The number of imputations: 20 by default. A \code{mids} brings its own.}
\item{save}{A path at which to save the result too, for the \command{pymdam} command.}
\item{x, object}{A result of \code{mdam}.}
}
\value{
A \code{mids}, to pass to \code{\link{as_svydesign}}. Its weight column holds each imputation's
analysis weights. \code{summary} gives a list with the tables \code{margins}, \code{item_models}
and \code{events}, which is everything that was decided automatically.
}
\section{Conditions}{
Errors have the class \code{pymdam_error}, and one such as \code{pymdam_margin_error},
\code{pymdam_data_error}, \code{pymdam_design_error} or \code{pymdam_option_error}. Warnings have
the class \code{pymdam_warning}, and one such as \code{pymdam_margin_warning}.
}
\references{
Xu, K. and Reiter, J. P. (2026). Multiple imputation for nonresponse in surveys using design
weights and auxiliary margins. \emph{Survey Methodology}, June 2026.
}
\examples{
set.seed(1)
people <- data.frame(weight = 20, age = round(runif(500, 18, 80)))
people$voted <- rbinom(500, 1, plogis((people$age - 50) / 20))
people$unit <- rbinom(500, 1, 0.4 - 0.25 * people$voted)
people[people$unit == 1, c("age", "voted")] <- NA
design <- svydesign(~1, weights = ~weight, data = people)

if (pymdam_available()) {
  imp <- mdam(design, list(voted = c("0" = 0.5, "1" = 0.5)), nonrespondent = ~unit, m = 5)
  summary(imp)
}
}
