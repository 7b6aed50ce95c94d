# What the probe asks of R: its version, and for each package the version or why it does not load.

describe <- function(packages) {
  describe_package <- function(name) {
    if (!nzchar(system.file(package = name))) {
      return(list(fault = "it is not installed"))
    }
    tryCatch(
      list(version = as.character(getNamespaceVersion(loadNamespace(name)))),
      error = function(condition) list(fault = conditionMessage(condition))
    )
  }
  list(
    version = as.character(getRversion()),
    packages = lapply(as.character(packages), describe_package)
  )
}
