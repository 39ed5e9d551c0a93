# Writes the simulated data and R's estimates that the tests compare with.
# Run from this folder: Rscript make.R  (needs the packages survival and mgcv)
library(survival)
library(mgcv)
set.seed(20240101)

n <- 600
d <- data.frame(id = 1:n, x = round(rnorm(n), 3), z = rbinom(n, 1, 0.4),
                arm = sample(c("a", "b", "c"), n, TRUE), centre = rep(1:40, each = 15))
shape <- c(a = 0.8, b = 1.3, c = 1.8)[d$arm]
risk <- exp(0.5 * d$x - 0.6 * d$z)
censor <- runif(n, 0.5, 4)
observe <- function(t) list(round(pmin(t, censor), 4) + 1e-4, as.integer(t <= censor))
d[c("time", "event")] <- observe((rexp(n) / risk)^(1 / 1.4))
d[c("time_strata", "event_strata")] <- observe((rexp(n) / risk)^(1 / shape))
d[c("time_frail", "event_frail")] <- observe(rexp(n) / risk / exp(rnorm(40, 0, 0.7)[d$centre]))
d$u <- round(runif(n), 3)
d$y <- round(sin(2 * pi * d$u) + 0.5 * d$x + rnorm(n, 0, 0.5), 3)
write.csv(d, "cohort.csv", row.names = FALSE)

# Delayed entry, and a treatment that begins during follow-up.
entry <- round(runif(n, 0, 0.5), 4)
switch <- entry + round(rexp(n, 0.8), 4) + 1e-4
first <- entry + rexp(n) / risk
end <- round(ifelse(first < switch, first, switch + rexp(n) / risk / exp(0.7)), 4) + 1e-4
stop <- pmin(end, 3)
long <- rbind(
  data.frame(id = d$id, x = d$x, z = d$z, treated = 0, start = entry, stop = pmin(stop, switch),
             event = as.integer(end <= 3 & stop <= switch)),
  data.frame(id = d$id, x = d$x, z = d$z, treated = 1, start = switch, stop = stop,
             event = as.integer(end <= 3))[stop > switch, ])
long[c("start", "stop")] <- round(long[c("start", "stop")], 4)
long <- long[long$stop > long$start, ]
write.csv(long, "intervals.csv", row.names = FALSE)

rows <- list()
keep <- function(model, name, estimate, se) {
  rows[[length(rows) + 1]] <<- data.frame(model, name, estimate = unname(estimate), se = unname(se))
}
keep_cox <- function(model, fit, names) {
  keep(model, names, coef(fit)[names], sqrt(diag(vcov(fit)))[seq_along(names)])
  keep(model, "concordance", fit$concordance[["concordance"]], fit$concordance[["std"]])
}
plain <- coxph(Surv(time, event) ~ x + z, d)
keep_cox("plain", plain, c("x", "z"))
keep("martingale", d$id[1:50], residuals(plain)[1:50], NA)
keep_cox("strata", coxph(Surv(time_strata, event_strata) ~ x + z + strata(arm), d), c("x", "z"))
keep_cox("intervals", coxph(Surv(start, stop, event) ~ x + z + treated, long),
         c("x", "z", "treated"))
frail <- coxph(Surv(time_frail, event_frail) ~ x + z + frailty(centre, distribution = "gaussian"), d)
keep_cox("frailty", frail, c("x", "z"))
keep("frailty", "sd", sqrt(frail$history[[1]]$theta), NA)
curve <- summary(survfit(plain, data.frame(x = 1, z = 1)), times = c(0.5, 1, 2))
keep("survfit", curve$time, curve$surv, curve$std.err)

# survreg's accelerated failure times, as proportional hazards by the delta method.
aft <- survreg(Surv(time, event) ~ x + z, d)
for (j in 2:3) {
  gradient <- replace(numeric(4), c(j, 4), c(-1, coef(aft)[j]) / aft$scale)
  keep("weibull", names(coef(aft))[j], -coef(aft)[j] / aft$scale,
       sqrt(drop(gradient %*% vcov(aft) %*% gradient)))
}
keep("weibull", "shape", 1 / aft$scale, sqrt(vcov(aft)[4, 4]) / aft$scale)
centre <- predict(aft, data.frame(x = mean(d$x), z = mean(d$z)), type = "lp", se.fit = TRUE)
keep("weibull", "log(scale)", centre$fit, centre$se.fit)

grid <- seq(0.05, 0.95, 0.1)
smooth <- predict(gam(y ~ s(u, bs = "ps", k = 11) + x, data = d, method = "REML"),
                  data.frame(u = grid, x = 0), type = "terms", se.fit = TRUE)
keep("mgcv", grid, smooth$fit[, "s(u)"], smooth$se.fit[, "s(u)"])
write.csv(do.call(rbind, rows), "estimates.csv", row.names = FALSE)
