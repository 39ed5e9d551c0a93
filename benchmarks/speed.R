# Times one fit of mgcv or lme4: Rscript speed.R FILE FAMILY FUNCTION TERM...
# Prints the seconds, and the process's peak memory in MB.
suppressMessages(library(mgcv))
args <- commandArgs(TRUE)
d <- read.csv(args[1], stringsAsFactors = TRUE)
is_cox <- args[2] == "cox"
formula <- reformulate(args[-(1:3)], if (is_cox) "time" else "y")
d$w <- if (is_cox) d$event else 1
once <- function() {
  family <- switch(args[2], gaussian = gaussian(), binomial = binomial(), negbin = nb(), cox = cox.ph(),
                   gamma = Gamma("log"))
  system.time(
    if (args[3] == "lmer") {
      lme4::lmer(formula, d)
    } else if (args[3] == "bam") {
      bam(formula, family, d, select = TRUE, discrete = TRUE)
    } else {
      gam(formula, family, d, weights = w, select = TRUE, method = "REML")
    }
  )[["elapsed"]]
}
# The median of three where that is quick, as for gamsel, so that loading code does not count.
seconds <- once()
while (length(seconds) < 3 && sum(seconds) < 12) seconds <- c(seconds, once())
peak <- grep("VmHWM", readLines("/proc/self/status"), value = TRUE)
cat(median(seconds), as.numeric(gsub("\\D", "", peak)) / 1000, "\n")
