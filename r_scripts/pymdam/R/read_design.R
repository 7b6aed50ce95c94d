# A design as pymdam takes it: columns of the data, and a list that names them.

design_fields <- c(
  "weight", "strata", "psu", "stratum_size", "sampling", "population", "nonrespondent_weights",
  "lonely_psu", "replicates", "keep_certainty", "calibration_bounds", "household"
)
names_in_survey <- c(weights = "weight", ids = "psu", id = "psu", fpc = "stratum_size")

is_design <- function(x) inherits(x, c("survey.design", "svyrep.design"))

# Returns the `data`, with any columns that the design needs, and the `design` as a list.
read_design <- function(design, data) {
  if (!is_design(design)) {
    return(list(data = data, design = listed_design(design)))
  }
  if (nrow(data) != length(stats::weights(design, "sampling"))) {
    refuse("has other rows than the data. Pass the design itself as the data.")
  }
  found <- list(data = data, design = list())
  found <- with_column(found, "weight", as.vector(stats::weights(design, "sampling")))
  with_rest <- if (inherits(design, "svyrep.design")) with_replicates else with_stages
  with_rest(found, design)
}

refuse <- function(...) fail("the design ", ..., class = "pymdam_design_error")

listed_design <- function(design) {
  if (!is.list(design) || length(design) == 0) {
    return(design)
  }
  renamed <- names(design) %in% names(names_in_survey)
  names(design)[renamed] <- names_in_survey[names(design)[renamed]]
  for (field in names(design)) {
    if (inherits(design[[field]], "formula")) {
      design[[field]] <- named_columns(design[[field]], field)
    }
  }
  design
}

named_columns <- function(formula, field) {
  columns <- all.vars(formula)
  computed <- !all(setdiff(all.names(formula), columns) %in% c("~", "+"))
  if (computed || (length(columns) > 1 && !field %in% c("psu", "stratum_size"))) {
    refuse("needs one column for ", field, ", and has ", deparse(formula), ". Make that column.")
  }
  if (length(columns) > 0) columns
}

with_stages <- function(found, design) {
  if (!is.null(design$postStrata)) {
    refuse("is calibrated already. Give it as it was before, and its totals as margins.")
  }
  if (inherits(design, "pps") && is_poisson(design)) {
    found$design$sampling <- "poisson"
    return(found)
  }
  if (!inherits(design, "survey.design2") || isTRUE(design$pps)) {
    refuse("is of a kind that pymdam lacks. Convert it with as.svrepdesign(), or leave pps out.")
  }
  strata <- design$strata[[1]]
  psu <- design$cluster[[1]]
  # Without an fpc, survey too uses the first stage alone.
  stages <- if (is.null(design$fpc$popsize)) 1 else ncol(design$fpc$popsize)
  counts <- mapply(count_within, design$cluster[seq_len(stages)], design$strata[seq_len(stages)])
  if (any(is.infinite(design$prob)) || any(counts != design$fpc$sampsize[, seq_len(stages)])) {
    refuse("is a subset. Give the whole design, and the rows in scope as where = ~ ...")
  }
  if (design$has.strata) {
    found <- with_grouping(found, "strata", strata, names(design$strata)[1], 1)
  }
  if (stages > 1 || anyDuplicated(data.frame(strata, psu))) {
    found <- with_grouping(found, "psu", psu, names(design$cluster)[1], strata)
  }
  if (!is.null(design$fpc$popsize)) {
    found <- with_column(found, "stratum_size", design$fpc$popsize[, 1])
  }
  for (k in seq_len(stages)[-1]) {
    outer <- paste(strata, design$cluster[[k - 1]])
    inner <- paste(strata, design$strata[[k]])
    # Strata within clusters are a stage at which every one is taken.
    if (any(count_within(inner, outer) > 1)) {
      found <- with_stage(found, inner, NULL, outer, count_within(inner, outer))
    }
    name <- names(design$cluster)[k]
    found <- with_stage(found, design$cluster[[k]], name, inner, design$fpc$popsize[, k])
  }
  rule <- getOption("survey.lonely.psu", "fail")
  found$design$lonely_psu <- switch(rule,
    fail = "error", remove = "certainty", adjust = adjust_in_survey(), rule
  )
  found
}

count_within <- function(ids, groups) {
  stats::ave(as.integer(!duplicated(data.frame(groups, ids))), groups, FUN = sum)
}

with_stage <- function(found, ids, name, outer, sizes) {
  fields <- c("psu", "stratum_size")
  before <- found$design[fields]
  found <- with_column(with_grouping(found, "psu", ids, name, outer), "stratum_size", sizes)
  found$design[fields] <- Map(c, before, found$design[fields])
  found
}

adjust_in_survey <- function() {
  if (utils::packageVersion("survey") >= "4.4.1") "adjust" else "adjust-zero"
}

is_poisson <- function(design) {
  joint <- design$dcheck[[1]]$dcheck
  sum(joint != 0) <= nrow(joint)
}

with_replicates <- function(found, design) {
  weights <- as.matrix(stats::weights(design, "analysis"))
  columns <- character(ncol(weights))
  for (k in seq_along(columns)) {
    taken <- c(found$design$weight, columns)
    found <- with_column(found, "replicate", weights[, k], colnames(weights)[k], taken)
    columns[k] <- found$design[["replicate"]]
  }
  found$design[["replicate"]] <- NULL
  types <- c(BRR = "brr", Fay = "fay", bootstrap = "bootstrap")
  type <- if (design$type %in% names(types)) types[[design$type]] else "jkn"
  found$design$replicates <- list(
    columns = as.list(columns), type = type, rho = if (type == "fay") design$rho,
    scale = design$scale, rscales = as.list(unname(design$rscales)), mse = isTRUE(design$mse),
    df = as.vector(survey::degf(design))
  )
  found
}

# Names the column that holds these numbers, or adds one.
with_column <- function(found, field, values, likely = names(found$data), taken = NULL) {
  holds <- function(name) {
    column <- found$data[[name]]
    is.numeric(column) && isTRUE(all(column == values | abs(column / values - 1) <= 1e-12))
  }
  name <- Find(holds, setdiff(intersect(likely, names(found$data)), taken))
  with_named(found, field, name, values)
}

# Names the column that divides the rows as `values` do, within `outer`, or adds one.
with_grouping <- function(found, field, values, name, outer) {
  groups <- function(x) match(paste(outer, x), paste(outer, x))
  fits <- any(name %in% names(found$data)) &&
    identical(groups(found$data[[name]]), groups(values))
  with_named(found, field, if (fits) name, values)
}

with_named <- function(found, field, name, values) {
  if (is.null(name)) {
    name <- utils::tail(make.unique(c(names(found$data), paste0("design_", field)), "_"), 1)
    found$data[[name]] <- unname(values)
  }
  found$design[[field]] <- name
  found
}
