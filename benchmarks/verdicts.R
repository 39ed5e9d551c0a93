# Verdicts from mgcv for each file in a folder: Rscript verdicts.R FOLDER FAMILY
# A covariate is nonlinear if its smooth, with the straight line taken out, has p < 0.05;
# else linear if its slope has; else none.
suppressMessages(library(mgcv))
args <- commandArgs(TRUE)
for (file in sort(list.files(args[1], full.names = TRUE))) {
  d <- read.csv(file)
  xs <- grep("^x", names(d), value = TRUE)
  dummies <- grep("^d", names(d), value = TRUE)
  k <- if (length(xs) > 20) 5 else 10  # or the coefficients would outnumber the rows
  right <- paste(c(dummies, xs, sprintf("s(%s, m = c(2, 0), k = %d)", xs, k)), collapse = " + ")
  fit <- try(if (args[2] == "cox") {
    gam(as.formula(paste("time ~", right)), cox.ph(), d, weights = event, method = "REML")
  } else {
    gam(as.formula(paste("y ~", right)), args[2], d, method = "REML")
  })
  if (inherits(fit, "try-error")) {
    cat("failed\n")
    next
  }
  tests <- summary(fit)
  verdict <- ifelse(tests$p.pv[c(xs, dummies)] < 0.05, "linear", "none")
  verdict[seq_along(xs)][tests$s.pv < 0.05] <- "nonlinear"
  cat(verdict, "\n")
}
