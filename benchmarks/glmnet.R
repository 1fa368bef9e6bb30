# Arguments: a folder of raw doubles, n, p, the family, and whether there is an intercept.
# Each line of input is a threshold and a path of lambdas. The reply is the seconds, the intercept and the coefficients.
suppressMessages(library(glmnet))
glmnet.control(fdev = 0, devmax = 1)
arguments <- commandArgs(trailingOnly = TRUE)
read <- function(name) {
  path <- file.path(arguments[1], name)
  readBin(path, "double", file.size(path) / 8)
}
shape <- as.integer(arguments[2:3])
A <- if (file.exists(file.path(arguments[1], "rows"))) {
  Matrix::sparseMatrix(i = read("rows"), p = read("starts"), x = read("A"), dims = shape, index1 = FALSE)
} else {
  matrix(read("A"), shape[1], shape[2])
}
b <- read("b")
cat("ready\n")

input <- file("stdin", "r")
while (length(line <- readLines(input, 1))) {
  numbers <- scan(text = line, quiet = TRUE)
  started <- Sys.time()
  fit <- suppressWarnings(glmnet(
    A, b, arguments[4],
    lambda = numbers[-1], thresh = numbers[1], maxit = 2e4, standardize = FALSE, intercept = arguments[5] == "True"
  ))
  seconds <- as.numeric(Sys.time() - started, units = "secs")
  last <- ncol(fit$beta)
  cat(sprintf("%.17g", c(seconds, fit$a0[last], fit$beta[, last])), "\n")
}
