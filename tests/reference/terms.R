# Writes the fitted predictors of mgcv and lme4 on real data, which tests/terms/test_as_in_r.py
# compares with. Run from this folder: Rscript terms.R
suppressMessages({library(mgcv); library(MASS); library(lme4)})

rows <- list()
keep <- function(model, name, estimate, se) {
  rows[[length(rows) + 1]] <<- data.frame(model, name, estimate = signif(unname(estimate), 6),
                                          se = signif(unname(se), 4))
}
# At most 40 evenly spaced rows, by their positions from zero.
keep_rows <- function(model, fit, estimate = predict(fit)) {
  some <- unique(round(seq(1, length(estimate), length.out = 40)))
  keep(model, some - 1, estimate[some], predict(fit, se.fit = TRUE)$se.fit[some])
}
year <- list(month = c(0, 12))
weather <- data.frame(value = c(nottem), month = c(cycle(nottem)))
keep_rows("cycle", gam(value ~ s(month, bs = "cc", k = 12), data = weather, knots = year, method = "REML"))
deaths <- data.frame(value = c(UKDriverDeaths), month = c(cycle(UKDriverDeaths)))
keep_rows("cycle, counts", gam(value ~ s(month, bs = "cc", k = 12), nb(), deaths, knots = year, method = "REML"))

keep_rows("by a factor", gam(Gas ~ Insul + s(Temp, by = Insul), data = whiteside, method = "REML"))
air <- subset(airquality, !is.na(Ozone))
keep_rows("by a number", gam(log(Ozone) ~ s(Temp) + s(Temp, by = Wind), data = air, method = "REML"))

# lme4 gives no standard error for a row, so that comes from the same model in mgcv.
sleepstudy$centred <- sleepstudy$Days - 4.5
slopes <- lmer(Reaction ~ Days + (centred || Subject), sleepstudy)
same <- gam(Reaction ~ Days + s(Subject, bs = "re") + s(Subject, centred, bs = "re"),
            data = sleepstudy, method = "REML")
keep_rows("slopes", same, predict(slopes))
keep("sleepstudy", "Days", fixef(slopes)[2], sqrt(vcov(slopes)[2, 2]))
keep("sleepstudy", "sd(Subject, Days)", sqrt(VarCorr(slopes)[[2]][1]), NA)
epil <- transform(epil, subject = factor(subject), centred = period - 2.5)
slopes <- glmer(y ~ lbase + period + (centred || subject), epil, poisson)
same <- gam(y ~ lbase + period + s(subject, bs = "re") + s(subject, centred, bs = "re"), poisson, epil,
            method = "REML")
keep_rows("slopes, counts", same, predict(slopes))
write.csv(do.call(rbind, rows), "terms.csv", row.names = FALSE)
