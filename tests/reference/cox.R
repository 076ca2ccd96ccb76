# Writes cox.json: Rscript cox.R, from this folder. The cohort is simulated, with ties left in.
suppressMessages({library(survival); library(cmprsk); library(jsonlite)})
set.seed(11)
n <- 240
d <- data.frame(id = 1:n, x = round(rnorm(n), 2), z = rbinom(n, 1, 0.4), g = sample(c("a", "b", "c"), n, TRUE),
                age0 = sample(50:70, n, TRUE), w = sample(1:3, n, TRUE), p = round(runif(n, 0.5, 2), 2),
                site = sample(40, n, TRUE))
times <- ceiling(cbind(runif(n, 0, 90 - 30 * d$z), rexp(n, 0.02 * exp(0.4 * d$x + 0.5 * d$z)), rexp(n, 0.012)))
d$t <- apply(times, 1, min)
d$cause <- apply(times[, c(2, 3, 1)], 1, which.min) %% 3
d$died <- as.integer(d$cause == 1)
d$entry <- ifelse(d$id %% 3 == 0, pmin(floor(d$t * runif(n)), 30), 0)
d$t0 <- ifelse(d$id %% 10 == 0 & d$died, 0, d$t)
exact <- coxph.control(eps = 1e-12, toler.chol = 1e-13, iter.max = 100)
at <- c(3, 10, 17.5, 40)
new <- data.frame(x = 0.5, z = 1, g = "b")
table_of <- function(m) list(params = unname(coef(m)), bse = unname(sqrt(diag(vcov(m)))), llf = m$loglik[2])
curve_of <- function(k) with(summary(k, times = at), list(survival = surv, std_error = std.err))
out <- list(data = d, times = at)

for (ties in c("efron", "breslow")) {
  fits <- list(
    plain = coxph(Surv(t, died) ~ x + z + g, d, ties = ties, control = exact),
    late = coxph(Surv(entry, t, died) ~ x + z + strata(g), d, ties = ties, control = exact),
    weighted = coxph(Surv(entry, t, died) ~ x + z, d, weights = w, ties = ties, control = exact),
    sampled = coxph(Surv(t, died) ~ x + z, d, weights = p, ties = ties, control = exact),
    clustered = coxph(Surv(entry, t, died) ~ x + z + strata(g), d, cluster = site, weights = w, ties = ties, control = exact),
    at_zero = coxph(Surv(t0, died) ~ x + z, d, ties = ties, control = exact))
  out[[ties]] <- lapply(fits, function(m) c(table_of(m), curve_of(survfit(m, new))))
  m <- coxph(Surv(entry, t, died) ~ x + z + strata(g), d, weights = w, ties = ties, control = exact)
  out[[ties]]$residuals <- lapply(c(martingale = "martingale", score = "score", dfbeta = "dfbeta", schoenfeld = "schoenfeld"),
                                  function(kind) unname(residuals(m, kind)))
}

m <- coxph(Surv(t, died) ~ x + z + g, d, control = exact)
out$deviance <- unname(residuals(m, "deviance"))
out$drop1 <- drop1(m, test = "Chisq")$LRT[-1]
fall <- function(b) m$loglik[2] - coxph(Surv(t, died) ~ z + g + offset(b * x), d, control = exact)$loglik[2] - qchisq(0.95, 1) / 2
out$profile <- c(uniroot(fall, c(-1, coef(m)[1]), tol = 1e-11)$root, uniroot(fall, c(coef(m)[1], 2), tol = 1e-11)$root)
k <- survfit(m, new, conf.type = "log-log")
out$quantile <- unname(unlist(quantile(k, c(0.25, 0.5))))
out$limits <- with(summary(k, times = at), c(lower, upper))
out$from_10 <- with(summary(survfit(m, new, start.time = 10.5), times = 40), c(surv, std.err))
out$restricted_mean <- unname(summary(k, rmean = 40)$table["rmean"])
out$standardized <- rowMeans(summary(survfit(m, transform(d, z = 1)), times = at)$surv)
out$null <- curve_of(survfit(coxph(Surv(entry, t, died) ~ 1, d)))
out$by_stratum <- table_of(coxph(Surv(t, died) ~ x * strata(g), d, control = exact))

# Terms in time, on rows that are split at every time.
long <- survSplit(Surv(entry, t, died) ~ ., d, cut = 1:90)
long$age <- long$age0 + long$t
long$u <- long$t
m <- coxph(Surv(entry, t, died) ~ x + z + I(x * log(u)) + I(z * (u > 10)), long, control = exact)
# A curve along a path of covariates is the baseline of a fit to the differences from that path.
along_path <- function(differences) {
  m <- coxph(Surv(entry, t, died) ~ ., cbind(long[c("entry", "t", "died")], differences), control = exact)
  curve_of(survfit(m, 0 * differences[1, ]))
}
out$in_time <- c(table_of(m), along_path(with(long, data.frame(a = x - 0.5, b = z - 1, c = (x - 0.5) * log(u), e = (z - 1) * (u > 10)))))
m <- coxph(Surv(entry, t, died) ~ x + I(age^2 / 1000), long, control = exact)
out$other_scale <- c(table_of(m), along_path(with(long, data.frame(a = x - 0.5, b = (age^2 - (55 + u)^2) / 1000))))
out$other_bands <- table_of(coxph(Surv(entry, t, died) ~ x + cut(age, c(0, 70, 85, 200)), long, cluster = id, control = exact))
bands <- function(f) coxph(f, transform(long, b = cut(t, c(0, 8, 20, 90))), control = exact)$loglik[2]
out$proportional <- 2 * (bands(Surv(entry, t, died) ~ x + z:b) - bands(Surv(entry, t, died) ~ x + z))

m <- coxph(Surv(t, factor(cause)) ~ x + z, d, id = id, ties = "breslow", control = exact)
out$incidence <- summary(survfit(m, new), times = at)$pstate[, 1, 2:3]

gray <- function(m) list(params = unname(m$coef), bse = sqrt(diag(m$var)))
m <- with(d, crr(t, cause, cbind(x, z), gtol = 1e-13))
risk <- predict(m, c(0.5, 1))
out$crr <- c(gray(m), list(times = risk[, 1], risk = risk[, 2]))
out$crr_groups <- gray(with(d, crr(t, cause, cbind(x, z), cengroup = z, gtol = 1e-13)))
m <- with(d, crr(t, cause, cbind(x, z), cbind(x), log, gtol = 1e-13))
out$crr_in_time <- c(gray(m), list(risk = predict(m, c(0.5, 1), 0.5)[, 2]))
rows <- finegray(Surv(entry, t, factor(cause)) ~ x + z + id + site, d, id = id)
weighted <- function(by) table_of(coxph(Surv(fgstart, fgstop, fgstatus) ~ x + z, rows, weights = fgwt,
                                        cluster = by, ties = "breslow", control = exact))
out$finegray <- weighted(rows$id)
out$finegray_clustered <- weighted(rows$site)
write_json(out, "cox.json", digits = 12, dataframe = "columns", auto_unbox = TRUE)
