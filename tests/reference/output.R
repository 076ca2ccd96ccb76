# Writes output.json: quantiles of step curves by survival, and contrasts of rates by Epi. Run in this folder.
library(survival)
library(Epi)
p <- c(.1, .25, .5, .75, .9)
quantiles <- function(fit) lapply(quantile(fit, p), unname)
tied <- data.frame(time = 1:10, status = c(1, 1, 1, 1, 1, 0, 0, 0, 0, 0), all = 1)
steps <- list(
  lung = lapply(c(log = "log", `log-log` = "log-log", plain = "plain"),
                function(type) quantiles(survfit(Surv(time, status) ~ sex, lung, conf.type = type))),
  heart = quantiles(survfit(Surv(start, stop, event) ~ 1, heart)),
  level_to_the_end = quantiles(survfit(Surv(time, status) ~ 1, tied)),
  all_fail = quantiles(survfit(Surv(time, all) ~ 1, tied)),
  at_risk = summary(survfit(Surv(time, status) ~ sex, lung), seq(0, 1000, 200), extend = TRUE)$n.risk
)

doctors <- data.frame(
  age = rep(c(40, 50, 60, 70, 80), 2), smoker = rep(1:0, each = 5),
  deaths = c(32, 104, 206, 186, 102, 2, 12, 28, 28, 31),
  pyears = c(52407, 43248, 28612, 12663, 5317, 18790, 10673, 5710, 2585, 1462)
)
formula <- deaths ~ smoker * splines::ns(age, df = 2) + offset(log(pyears))
exact <- glm.control(1e-13)
fit <- glm(formula, poisson, doctors, control = exact)
ages <- c(42, 55, 78)
at <- function(smoker) data.frame(age = ages, smoker = smoker, pyears = 1)
design <- function(smoker) model.matrix(delete.response(terms(fit)), at(smoker))
difference <- function(v) {
  r1 <- c(exp(design(1) %*% coef(fit))); r0 <- c(exp(design(0) %*% coef(fit)))
  g <- r1 * design(1) - r0 * design(0)
  unname(cbind(r1 - r0, sqrt(diag(g %*% v %*% t(g)))))
}
robust <- sandwich::vcovHC(fit, "HC0")
quasi <- glm(formula, quasipoisson, doctors, control = exact)
wald <- function(v, k) c(coef(fit)[k] %*% solve(v[k, k], coef(fit)[k]))
apart <- lapply(1:0, function(s) {
  ci.pred(glm(deaths ~ age + I(age^2) + offset(log(pyears)), poisson, doctors[doctors$smoker == s, ], control = exact), at(s))
})
rates <- list(
  ages = ages, difference = difference(vcov(fit)), robust_difference = difference(robust),
  wald = unname(Wald(fit, subset = "smoker:")), robust_wald = wald(robust, 5:6), quasi_wald = wald(vcov(quasi), 5:6),
  quasi_p = pf(wald(vcov(quasi), 5:6) / 2, 2, df.residual(quasi), lower.tail = FALSE),
  ratio = unname(ci.ratio(apart[[1]], apart[[2]]))
)
jsonlite::write_json(list(steps = steps, rates = rates), "output.json", digits = 12, na = "null")
