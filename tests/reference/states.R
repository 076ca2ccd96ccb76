# Writes states.json: survfit's state probabilities, and glm's fits of transitions, on a simulated cohort.
library(survival); library(sandwich); library(jsonlite)
set.seed(4)
n <- 120
# Whole months, so that times tie. Some enter late, and some are ill by then; the ill may recover.
d <- data.frame(id = 1:n, x = rbinom(n, 1, .5), entry = sample(0:6, n, TRUE, c(6, rep(1, 6))))
d$ill <- ceiling(rexp(n, .06)); d$well <- d$ill + ceiling(rexp(n, .05))
d$exit <- d$entry + ceiling(rexp(n, .04))
d$end <- sample(c("alive", "cancer", "other"), n, TRUE)
d$ill[d$ill >= d$exit] <- NA; d$well[is.na(d$ill) | d$well >= d$exit] <- NA
s <- do.call(rbind, lapply(1:n, function(i) with(d[i, ], {
  at <- c(-Inf, na.omit(c(ill, well))); state <- c("well", "ill", "well")[seq_along(at)]
  rows <- data.frame(id, x, from = state, t0 = pmax(at, entry), t1 = c(at[-1], exit), to = c(state[-1], end))
  rows[rows$t1 > rows$t0, ]
})))
states <- c("well", "ill", "cancer", "other"); times <- c(3, 10, 25, 40)
s$event <- factor(s$to, c("alive", states)); s$istate <- factor(s$from, states)
read <- function(rows, ...) {
  # Without influence = TRUE, survfit takes the first probabilities as known although it estimates them.
  fit <- survfit(Surv(t0, t1, event) ~ 1, rows, id = id, istate = istate, influence = TRUE, ...)
  k <- summary(fit, times = times[times > min(rows$t0)])
  list(times = k$time, estimate = c(k$pstate), std_error = c(k$std.err), conf_low = c(k$lower), conf_high = c(k$upper))
}
later <- transform(s[s$t1 > 8, ], t0 = pmax(t0, 8))
shared <- glm(to == "cancer" ~ x + istate + offset(log(t1 - t0)), poisson, droplevels(s), epsilon = 1e-13)
write_json(list(
  people = d, all = read(s), exposed = read(s[s$x == 1, ]), later = read(later),
  later_well = read(later, p0 = c(1, 0, 0, 0)),
  shared = list(estimate = unname(coef(shared)), std_error = unname(sqrt(diag(vcov(shared)))),
                robust = unname(sqrt(diag(vcovCL(shared, s$id, type = "HC0", cadjust = FALSE)))))
), "states.json", dataframe = "columns", digits = 13, na = "null")
