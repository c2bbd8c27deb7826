# For each CSV file: its rows, its columns, its columns of numbers, and its
# cells of guarded text.
for (path in commandArgs(trailingOnly = TRUE)) {
  table <- read.csv(path)
  numeric <- vapply(table, is.numeric, logical(1))
  text <- as.character(unlist(Filter(is.character, table)))
  guarded <- sum(startsWith(text, "'"), na.rm = TRUE)
  cat(nrow(table), ncol(table), sum(numeric), guarded, "\n")
}
