# A mids passes between R and Python as a file, which Python writes and reads by itself.

open_mids <- function(path) {
  loadNamespace("mice")
  readRDS(path)
}

# Saves the part of a mids that Python reads, in the plainest form. `mids` may be a path.
save_plain <- function(mids, path) {
  if (is.character(mids)) {
    mids <- readRDS(mids)
  }
  if (!inherits(mids, "mids")) {
    stop("expected a mids, the result of mice(), and got a ", class(mids)[1], ".")
  }
  saveRDS(unclass(mids)[c("data", "imp", "m", "where")], path, version = 2, compress = FALSE)
}
