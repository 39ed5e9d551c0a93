# Out-of-fold predictors from mgcv: Rscript prediction.R FILE FAMILY
# The file has the covariates, the response (y, or time and event) and a column fold.
suppressMessages(library(mgcv))
args <- commandArgs(TRUE)
d <- read.csv(args[1], stringsAsFactors = TRUE)
term <- function(name) {
  distinct <- min(sapply(unique(d$fold), function(f) length(unique(d[d$fold != f, name]))))
  if (is.numeric(d[[name]]) && distinct >= 4) sprintf("s(%s, k = %d)", name, min(10, distinct)) else name
}
terms <- sapply(setdiff(names(d), c("y", "time", "event", "fold")), term)
formula <- reformulate(terms, if (args[2] == "cox") "time" else "y")
eta <- numeric(nrow(d))
for (f in unique(d$fold)) {
  train <- d[d$fold != f, ]
  family <- switch(args[2], gaussian = gaussian(), binomial = binomial(), negbin = nb(), cox = cox.ph())
  train$w <- if (args[2] == "cox") train$event else 1
  fit <- gam(formula, family, train, weights = w, select = TRUE, method = "REML")
  eta[d$fold == f] <- predict(fit, d[d$fold == f, ])
}
cat(format(eta, digits = 10), sep = "\n")
