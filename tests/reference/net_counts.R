# Writes net_counts.json: made-up counts, and their net survival by popEpi. Run in this folder.
suppressMessages(library(popEpi))
d <- data.frame(sex = rep(0:1, each = 3), fot = c(0, 0.5, 2), n = c(200, 160, 100, 150, 120, 60),
                d = c(30, 25, 4, 21, 33, 12), e = c(4.1, 9.5, 11.2, 3.3, 8.4, 9.1), y = c(91, 190, 230, 68, 140, 120))
w <- c(1.01, 1.08, 1.3)
d <- transform(d, dw = d * w * 1.02, d2 = d * w^2 * 1.1, ew = e * w * 1.05, yw = y * w)
a <- as.aggre(d, values = c("n", "d", "e", "y", "dw", "d2", "ew", "yw"), by = c("sex", "fot"),
              breaks = list(fot = c(0, 0.5, 2, 5)))
e2 <- survtab_ag(fot ~ sex, a, surv.type = "surv.rel", relsurv.method = "e2", d = "d", pyrs = "y", d.exp = "e")
pp <- survtab_ag(fot ~ sex, a, surv.type = "surv.rel", relsurv.method = "pp", d = "d", pyrs = "y", d.pp = "dw",
                 d.pp.2 = "d2", pyrs.pp = "yw", d.exp.pp = "ew")
jsonlite::write_json(list(table = d, ederer2 = cbind(e2$r.e2, e2$SE.r.e2), pohar_perme = cbind(pp$r.pp, pp$SE.r.pp)),
                     "net_counts.json", dataframe = "columns", digits = I(12))
