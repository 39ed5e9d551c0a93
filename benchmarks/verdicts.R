# Verdicts from mgcv for each file in a folder: Rscript verdicts.R FOLDER FAMILY
# A covariate is nonlinear if its smooth, with the straight line taken out, has p < 0.05;
# else linear if its slope has; else none.
suppressMessages(library(mgcv))
args <- commandArgs(TRUE)
xs <- paste0("x", 1:8)
right <- paste(c("d1", "d2", xs, sprintf("s(%s, m = c(2, 0))", xs)), collapse = " + ")
for (file in sort(list.files(args[1], full.names = TRUE))) {
  d <- read.csv(file)
  fit <- if (args[2] == "cox") {
    gam(as.formula(paste("time ~", right)), cox.ph(), d, weights = event, method = "REML")
  } else {
    gam(as.formula(paste("y ~", right)), args[2], d, method = "REML")
  }
  tests <- summary(fit)
  verdict <- ifelse(tests$p.pv[c(xs, "d1", "d2")] < 0.05, "linear", "none")
  verdict[1:8][tests$s.pv < 0.05] <- "nonlinear"
  cat(verdict, "\n")
}
