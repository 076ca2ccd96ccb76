# Writes net_survival.json: a simulated cohort, and its net survival and crude probabilities by relsurv.
# Run in this folder.
library(relsurv)
set.seed(1)
year <- 365.241
yearly <- function(sex) outer(0:109, 1990:2015, function(a, p) exp(-10 + .095 * a - .02 * (p - 2000) + .4 * (sex == 1)))
table <- transrate(exp(-yearly(1)), exp(-yearly(2)), yearlim = c(1990, 2015), int.length = 1)
n <- 300
d <- data.frame(sex = sample(1:2, n, TRUE), age = round(runif(n, 40, 88) * year), diagnosed = as.Date("1995-01-01") + sample(0:2500, n, TRUE))
death <- pmin(rexp(n, .1 * exp(.03 * (d$age / year - 65))), rexp(n, exp(-9.5 + .095 * d$age / year)))
end <- runif(n, 3, 12)
d$days <- ceiling(pmin(death, end) * year)
d$died <- as.integer(death < end)
days <- c(365, 1096, 1826, 2922)
curve <- function(rows, method) {
  fit <- rs.surv(Surv(days, died) ~ 1, rows, table, rmap = list(age = age, sex = sex, year = diagnosed),
                 method = method, add.times = seq_len(max(days)))
  # Each factor of rs.surv is 1 - h + p, with p the population's hazard since the time before. In continuous time it
  # is (1 - h) exp(p). Pohar Perme takes daily steps, where the two agree; Ederer II ignores add.times.
  surv <- fit$surv
  if (method == "ederer2") {
    h <- fit$n.event / fit$n.risk
    surv <- cumprod((1 - h) * exp(surv / c(1, head(surv, -1)) - 1 + h))
  }
  at <- findInterval(days, fit$time)
  cbind(fit$time, surv * cbind(1, fit$std.err, fit$lower / fit$surv, fit$upper / fit$surv))[at, ]
}
results <- lapply(c(`pohar-perme` = "pohar-perme", ederer2 = "ederer2"), function(m) lapply(unname(split(d, d$sex)), curve, m))
crude <- lapply(unname(split(d, d$sex)), function(rows) {
  fit <- cmp.rel(Surv(days, died) ~ 1, rows, table, rmap = list(age = age, sex = sex, year = diagnosed))
  lapply(unname(fit[1:2]), function(k) k$est[match(days, k$time)])
})
icss <- sapply(popEpi::ICSS[, -1], function(w) unname(tapply(w, cut(popEpi::ICSS$age, c(0, 45, 55, 65, 75, Inf), right = FALSE), sum)))
jsonlite::write_json(c(list(people = d, icss = t(icss), days = days, crude = crude), results), "net_survival.json", dataframe = "columns", digits = 10)
