# Writes proportional.json: Rscript proportional.R, from this folder. The cohort is that of cox.json.
suppressMessages({library(survival); library(splines); library(jsonlite)})
d <- as.data.frame(fromJSON("cox.json")$data)
d$w <- as.numeric(d$w)
exact <- coxph.control(eps = 1e-12, toler.chol = 1e-13, iter.max = 100)
transforms <- list(km = "km", rank = "rank", identity = "identity", log = "log", own = function(t) log(t + 20))
tests <- function(m, which = transforms) lapply(which, function(g) unname(cox.zph(m, g)$table))
# Tied events come in no set order, so each column is sorted within its times.
scaled <- function(m) with(cox.zph(m, terms = FALSE), unname(apply(y, 2, function(r) r[order(time, r)])))
out <- list()

for (ties in c("efron", "breslow")) {
  fits <- list(
    plain = coxph(Surv(t, died) ~ x + z + g, d, ties = ties, control = exact),
    late = coxph(Surv(entry, t, died) ~ x + z + strata(g), d, ties = ties, control = exact),
    weighted = coxph(Surv(entry, t, died) ~ x + z, d, weights = w, ties = ties, control = exact),
    crossed = coxph(Surv(t, died) ~ z + x:strata(g), d, ties = ties, control = exact))
  out[[ties]] <- c(lapply(fits, tests), list(residuals = lapply(fits[-3], scaled)))
}

# The curve of plot.cox.zph for x, at the first and last events and the middle one.
zph <- cox.zph(coxph(Surv(t, died) ~ x + z + g, d, control = exact), terms = FALSE)
basis <- ns(c(seq(min(zph$x), max(zph$x), length = 40), zph$x), df = 4, intercept = TRUE)[-(1:40), ]
smooth <- predict(lm(zph$y[, 1] ~ basis - 1), se.fit = TRUE, scale = sqrt(zph$var[1, 1]))
out$smooth <- unname(cbind(zph$time, smooth$fit, smooth$se.fit)[!duplicated(zph$time), ])

bands <- survSplit(Surv(t, died) ~ ., d, cut = 15, episode = "band")
out$bands <- tests(coxph(Surv(tstart, t, died) ~ z + x:strata(band), bands, control = exact), transforms[1])
rows <- finegray(Surv(entry, t, factor(cause)) ~ x + z, d, id = id)
out$fine_gray <- tests(coxph(Surv(fgstart, fgstop, fgstatus) ~ x + z, rows, weights = fgwt, ties = "breslow",
                             control = exact), transforms[c(1, 3)])

# cox.zph has no robust test. This one is made of the score residuals of the longer model at the shorter's estimate.
long <- transform(survSplit(Surv(entry, t, died) ~ ., d, cut = 1:90), u = log(t))
short <- coxph(Surv(entry, t, died) ~ x + z + strata(g), long, weights = p, control = exact)
m <- coxph(Surv(entry, t, died) ~ x + z + I(x * u) + I(z * u) + strata(g), long, weights = p, robust = FALSE,
           init = c(coef(short), 0, 0), iter.max = 0)
scores <- rowsum(residuals(m, "score") * long$p, long$site)
information <- solve(m$var)
parts <- scores[, 3:4] - scores[, 1:2] %*% solve(information[1:2, 1:2], information[1:2, 3:4])
out$robust <- sapply(list(1, 2, 1:2), function(k) {
  u <- colSums(parts)[k]
  drop(u %*% solve(crossprod(parts[, k]), u))
})
write_json(out, "proportional.json", digits = I(10), na = "null")
