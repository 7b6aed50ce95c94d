\name{as_svydesign}
\alias{as_svydesign}
\title{The completed data as calibrated survey designs}
\description{
Gives each completed data set its design, calibrated to the margins, so that
\code{MIcombine(with(...))} gives pymdam's own estimates and standard errors. Python is not needed.
}
\usage{
as_svydesign(imp, calibrate = NULL, per = "person")
}
\arguments{
\item{imp}{A result of \code{\link{mdam}}, or a \code{mids} that pymdam wrote from Python.}
\item{calibrate}{\code{FALSE} leaves the weights uncalibrated. By default they are calibrated if
  the method's estimates are, as under \code{"tilt"}.}
\item{per}{\code{"household"} keeps one member of each household, for variables that its members
  share.}
}
\details{
The designs have every stage of sampling, and a household's members have one weight.
\code{with} applies the design's rule for strata with one PSU. A cell that does not apply is
\code{NA}, so use \code{na.rm = TRUE}. \code{MIcombine} takes the complete-data degrees of freedom
as infinite unless it is given \code{df.complete}. The survey package cannot add a margin's own
standard error, so that draws a warning.
}
\value{
A \code{svyimputationList}.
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
  MIcombine(with(as_svydesign(imp), svymean(~age)))
}
}
