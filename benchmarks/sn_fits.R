# Fits each sample of a binary file with the package sn, and prints a line for each: the
# log-likelihood (penalised for msn.mple) and the CPU seconds taken.
# Usage: Rscript sn_fits.R msn.mle|msn.mple FILE
# The file holds doubles: for each sample n, k, and then its columns.
suppressMessages(library(sn))
args <- commandArgs(trailingOnly = TRUE)
input <- file(args[2], "rb")
while (length(size <- readBin(input, "double", 2)) == 2) {
  y <- matrix(readBin(input, "double", prod(size)), size[1])
  start <- proc.time()
  loglik <- tryCatch(
    if (args[1] == "msn.mle") msn.mle(y = y)$logL else msn.mple(y = y, penalty = "Qpenalty")$logL,
    error = function(e) NaN
  )
  cat(sprintf("%.6f %.4f\n", loglik, sum((proc.time() - start)[1:2])))
}
