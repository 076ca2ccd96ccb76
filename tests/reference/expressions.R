# R's answers to the right sides that expressions.py sends; run that script, not this one.
# An answer is the rows that glm would leave out, and a weighted sum of each column of the model matrix.
suppressMessages({library(splines); library(Epi)})
invisible(Sys.setlocale("LC_COLLATE", "C"))
set.seed(1)
rows <- 30
draw <- function(values, missing = 0) {
  column <- sample(rep_len(values, rows))
  replace(column, sample(rows, missing), NA)
}
days <- c("1969-12-31", "2001-01-01", "2004-02-29", "2010-06-15", "1987-03-09", "2001-01-02")
d <- data.frame(
  x = draw(c(25.5, 40, 47.25, 60, 40, round(runif(20, 18, 75), 2))),
  z = draw(c(-1.5, 0, 0.15, 2.5, 0.25, 2.675, round(rnorm(9), 2)), 3),
  n = draw(0:9), m = draw(c(1L, 2L, 10L, 20L), 2), dose = draw(c(0.1, 0.3, 0.7, 1.1, 0.2, 0.9), 2),
  flag = draw(c(TRUE, FALSE)), maybe = draw(c(TRUE, FALSE), 3),
  g = draw(c("B", "a", "b", "c d"), 3), h = draw(c("no", "yes")), code = draw(c("1", "10", "2"), 1),
  f = factor(draw(c("p", "q", "r"), 2), c("unused", "q", "p", "r")),
  o = ordered(draw(c("low", "mid", "high"), 2), c("low", "mid", "never", "high")),
  k = factor(draw(1:3, 1), c(3, 1, 4, 2)), mixed = factor(draw(c("0", "1", "2+"), 1)),
  day = as.Date(draw(days, 2)), until = as.Date(draw(c(days, "9999-12-31"), 1)), iso = draw(days, 1),
  wait = as.difftime(draw(c(0, 1.5, 30, 45, 7, 400), 2), units = "days")
)
d$rare <- ifelse(d$g %in% "B" | d$m %in% 1, NA, seq_len(rows))

# The Python spellings.
for (name in c("exp", "expm1", "log", "log2", "log10", "log1p", "sqrt", "abs", "sin", "cos", "tan", "tanh",
               "sign", "floor", "trunc", "round")) assign(paste0("np.", name), get(name))
for (name in c("mean", "median", "min", "max", "quantile")) {
  assign(paste0("np.", name), local({f <- get(name); function(...) unname(f(..., na.rm = TRUE))}))
}
np.percentile <- function(x, q) np.quantile(x, q / 100)
np.std <- function(x) sqrt(np.mean((x - np.mean(x))^2))
np.ceil <- ceiling; np.minimum <- pmin; np.maximum <- pmax; np.power <- `^`; np.array <- c
np.isin <- `%in%`; np.isnan <- is.na; np.nan <- NA
np.square <- function(x) x^2
np.cbrt <- function(x) sign(x) * abs(x)^(1 / 3)
np.clip <- function(x, low, high) pmin(pmax(x, low), high)
np.arange <- function(n) 0:(n - 1)
np.linspace <- function(from, to, n) seq(from, to, length.out = n)
np.where <- function(test, yes, no) ifelse(test, if (is.factor(yes)) as.character(yes) else yes, no)
center <- function(x) scale(x, scale = FALSE)
standardize <- function(x) center(x) / np.std(as.numeric(x))
band <- function(x, breaks) cut(x, breaks, include.lowest = TRUE)
Sum <- contr.sum; Helmert <- contr.helmert; Poly <- contr.poly; Diff <- contr.diff <- MASS::contr.sdif

# R's ifelse gives numbers if no row takes its text branch, which a function of one row cannot know.
ifelse <- function(test, yes, no) {
  chosen <- base::ifelse(test, yes, no)
  stopifnot(is.character(chosen) || !(is.character(yes) || is.character(no)))
  chosen
}

answer <- function(right) {
  # An ordered column gets treatment contrasts unless the formula asks for an ordered factor.
  asks <- grepl("ordered\\(|\\bor[a-z_]* = T", right)
  options(contrasts = c("contr.treatment", if (asks || !grepl("\\bo\\b", right)) "contr.poly" else "contr.treatment"))
  model <- as.formula(paste("~", right), globalenv())
  frame <- model.frame(model, d, na.action = na.omit, drop.unused.levels = TRUE)
  left_out <- as.integer(attr(frame, "na.action"))
  X <- model.matrix(model, frame)
  stopifnot(nrow(X) > 0, nrow(X) + length(left_out) == rows, is.finite(X))
  weights <- 2 + sin(setdiff(seq_len(rows), left_out))
  list(I(left_out - 1), I(signif(unname(colSums(X * weights)), 10)))
}

rights <- jsonlite::fromJSON(file("stdin"))
lines <- character()
for (right in rights) {
  # R falls back on other contrasts if a level is unused, and gives NA for what it calls meaningless.
  doubt <- function(w) if (grepl("contrasts dropped|not meaningful", conditionMessage(w))) stop("no answer")
  capture.output(found <- tryCatch(suppressWarnings(withCallingHandlers(answer(right), warning = doubt)),
                                   error = function(e) NULL))
  lines <- c(lines, jsonlite::toJSON(c(list(right), found), auto_unbox = TRUE, digits = NA))
}
d$wait <- as.numeric(d$wait)
table <- jsonlite::toJSON(d, dataframe = "columns", na = "null", digits = NA)
writeLines(c(paste0('{"data": ', table, ', "answers": ['), paste(lines, collapse = ",\n"), "]}"), commandArgs(TRUE)[1])
