# Writes cox_causes.json: Rscript cox_causes.R, from this folder. The cohort is that of cox.json.
suppressMessages({library(survival); library(jsonlite)})
d <- as.data.frame(fromJSON("cox.json")$data)
out <- list()

# Incidence from Cox fits with Efron's ties: each cause's own survfit, combined by the matrix exponential.
jumps <- sapply(1:2, function(k) {
  m <- coxph(Surv(t, cause == k) ~ x + z, d, control = coxph.control(eps = 1e-12, toler.chol = 1e-13))
  with(survfit(m, data.frame(x = 0.5, z = 1)), diff(c(0, cumhaz[time <= 40])))
})
p <- c(1, 0, 0)
for (k in seq_len(nrow(jumps))) p <- as.vector(p %*% Matrix::expm(rbind(c(-sum(jumps[k, ]), jumps[k, ]), 0, 0)))
out$efron_incidence <- p[2:3]

# One coefficient of x for both causes. Naming any ties gives Breslow's in a multi-state model.
m <- coxph(list(Surv(t, factor(cause)) ~ z, 1:2 + 1:3 ~ x / common), d, id = id, ties = "breslow",
           control = coxph.control(eps = 1e-12, toler.chol = 1e-13))
order <- c(m$cmap["x", 1], m$cmap["z", ])
out$shared <- list(params = unname(coef(m))[order], bse = unname(sqrt(diag(vcov(m))))[order],
                   incidence = summary(survfit(m, data.frame(x = 0.5, z = 1)), times = 40)$pstate[1, 1, 2:3])

# The error of their sum, from the delta method on the jumps and coefficients of the stacked fit.
rows <- merge(d, data.frame(to = 1:2))
m <- coxph(Surv(t, cause == to) ~ x + I(z * (to == 1)) + I(z * (to == 2)) + strata(to), rows, ties = "breslow",
           control = coxph.control(eps = 1e-12, toler.chol = 1e-13))
design <- model.matrix(m)
parts <- do.call(rbind, lapply(which(rows$cause == rows$to & rows$t <= 40), function(i) {
  own <- rows$to == rows$to[i] & rows$t >= rows$t[i]
  apart <- sweep(design[own, ], 2, c(0.5, rows$to[i] == 1:2))
  risk <- drop(exp(apart %*% coef(m)))
  c(1, colSums(apart * risk) / sum(risk)) / sum(risk)
}))
slope <- colSums(parts[, -1])
out$shared$survival <- exp(-sum(parts[, 1])) * c(1, sqrt(sum(parts[, 1]^2) + slope %*% vcov(m) %*% slope))
write_json(out, "cox_causes.json", digits = I(12))
