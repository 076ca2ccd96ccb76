# R's half of smooths.py, which calls it with a folder of cases: gam(method = "REML") on each.
suppressMessages({library(mgcv); library(jsonlite)})
folder <- commandArgs(trailingOnly = TRUE)[1]
tight <- gam.control(epsilon = 1e-10, newton = list(conv.tol = 1e-9))

answer <- function(case) {
  read <- function(part) {
    rows <- read.csv(file.path(folder, paste0(case$name, part, ".csv")))
    transform(rows, f = factor(f), o = ordered(o), g = factor(g), h = factor(h))
  }
  rows <- read("")
  family <- switch(case$family, poisson = poisson(), quasi = quasipoisson(), negbin = nb())
  formula <- as.formula(paste("d ~", case$r, "+ offset(log(y))"))
  m <- gam(formula, family, rows, weights = w, method = "REML", control = tight, knots = lapply(case$knots, unlist))
  p <- predict(m, transform(read("-new"), y = 1), se.fit = TRUE)
  tests <- summary(m, re.test = FALSE)$s.table
  curves <- Filter(function(s) !inherits(s, "random.effect"), m$smooth)
  p_value <- sapply(curves, function(s) if (s$label %in% rownames(tests)) tests[s$label, 4] else NA)
  sp <- if (is.null(m$full.sp)) m$sp else m$full.sp
  scale <- if (case$family == "quasi") m$reml.scale else 1
  spread <- lapply(m$smooth, function(s) if (inherits(s, "random.effect")) sqrt(scale / sp[[s$label]]))
  list(log_rate = unname(p$fit), std_error = unname(p$se.fit), edf = sum(m$edf), dispersion = m$sig2,
       theta = if (case$family == "negbin") m$family$getTheta(TRUE) else NA, intercept = coef(m)[[1]],
       term_edf = I(sapply(m$smooth, function(s) sum(m$edf[s$first.para:s$last.para]))),
       p_value = I(as.numeric(p_value)), std_dev = I(as.numeric(unlist(spread))))
}

cases <- fromJSON(file.path(folder, "cases.json"), simplifyVector = FALSE)
answers <- lapply(cases, function(case) toJSON(answer(case), auto_unbox = TRUE, digits = I(7), na = "null"))
lines <- sprintf('"%s": %s', sapply(cases, `[[`, "name"), unlist(answers))
writeLines(c("{", paste(lines, collapse = ",\n"), "}"), file.path(folder, "answers.json"))
