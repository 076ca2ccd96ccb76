# Writes restricted_means.json: Rscript restricted_means.R, from this folder. The cohort is that of cox.json.
suppressMessages({library(survival); library(jsonlite)})
d <- as.data.frame(fromJSON("cox.json")$data)
until <- c(10, 32.5)
means <- function(k) lapply(until, function(t) unname(summary(k, rmean = t)$table[, c("rmean", "se(rmean)")]))
out <- list(until = until, survival = means(survfit(Surv(entry, t, cause > 0) ~ z, d)),
            from_5 = means(survfit(Surv(t, cause > 0) ~ z, d, start.time = 5.5)))

# Time in each state, by group; its error is that of the sum of the people's influences on the curve.
in_states <- function(formula, rows) lapply(0:1, function(group) {
  rows <- rows[rows$z == group, ]
  k <- eval(bquote(survfit(.(formula), rows, id = id, influence = TRUE)))
  lapply(until, function(t) {
    width <- diff(pmin(c(0, k$time, Inf), t))
    pull <- apply(k$influence.pstate, c(1, 3), function(u) sum(u * width))
    unname(cbind(summary(k, rmean = t)$table[, "rmean"], sqrt(colSums(pull^2))))
  })
})
out$causes <- in_states(Surv(entry, t, factor(cause)) ~ 1, d)
d$ill <- ifelse(d$id %% 2 == 0 & d$t - d$entry > 1, d$entry + ceiling((d$t - d$entry) * (d$id %% 7 + 1) / 15), NA)
rows <- tmerge(d, d, id = id, tstart = entry, tstop = t, dead = event(t, cause > 0), sick = event(ill))
rows$to <- factor(ifelse(rows$dead, 2, rows$sick), 0:2, c("none", "ill", "dead"))
out$ill <- d$ill
out$states <- in_states(Surv(tstart, tstop, to) ~ 1, rows)

# Entry to a state as the event.
well <- rows[rows$tstart == rows$entry, ]
out$to_ill <- with(summary(survfit(Surv(tstart, tstop, sick) ~ z, well), times = until), cbind(surv, std.err))
out$ill_rates <- with(pyears(Surv(tstop - tstart, sick) ~ z, well, scale = 1), cbind(event, pyears))

write_json(out, "restricted_means.json", digits = I(12), na = "null")
