# Times one mgcv fit: Rscript speed.R FILE FAMILY FUNCTION SURFACE
# Prints the seconds, and the process's peak memory in MB.
suppressMessages(library(mgcv))
args <- commandArgs(TRUE)
d <- read.csv(args[1], colClasses = "numeric")
basis <- if (nrow(d) >= 10000) "cr" else "tp"
terms <- c("d1", "d2", sprintf("s(x%d, bs = '%s')", 1:8, basis), if (args[4] == "True") "te(sx, sy, k = 8)")
formula <- reformulate(terms, if (args[2] == "cox") "time" else "y")
seconds <- system.time(
  if (args[3] == "bam") {
    bam(formula, args[2], d, select = TRUE, discrete = TRUE)
  } else if (args[2] == "cox") {
    gam(formula, cox.ph(), d, weights = event, select = TRUE, method = "REML")
  } else {
    gam(formula, args[2], d, select = TRUE, method = "REML")
  }
)[["elapsed"]]
peak <- grep("VmHWM", readLines("/proc/self/status"), value = TRUE)
cat(seconds, as.numeric(gsub("\\D", "", peak)) / 1000, "\n")
