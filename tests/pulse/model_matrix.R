# Writes model_matrix.json: R's design matrices for the formulas of model_matrix.txt.
# Run it in this folder with: Rscript model_matrix.R
i <- 0:23
rows <- data.frame(
  age = i %% 8, site = c("north", "south", "west")[i %% 3 + 1], year = 2001 + (i %/% 5) %% 3,
  sex = c("f", "m")[(i %/% 4) %% 2 + 1], mass = 10 + (7 * i) %% 11, tag = 1000001 + i %% 2
)
listed <- function(x) paste0("[", paste(x, collapse = ","), "]")
numbers <- function(x) listed(sprintf("%.12g", x))
quoted <- function(x) encodeString(x, quote = '"')
column <- function(x) if (is.character(x)) listed(quoted(x)) else numbers(x)
design <- function(text) listed(apply(model.matrix(as.formula(paste("~", text)), rows), 2, numbers))
entries <- function(keys, values) paste0("{\n", paste0(quoted(keys), ":", values, collapse = ",\n"), "\n}")
formulas <- readLines("model_matrix.txt")
parts <- c(entries(names(rows), sapply(rows, column)), entries(formulas, sapply(formulas, design)))
writeLines(entries(c("rows", "columns"), parts), "model_matrix.json")
