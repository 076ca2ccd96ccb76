# Lengths of time in different units. Run from the repository's root; writes spans.json.
Sys.setenv(TZ = "UTC")
data <- data.frame(entry = as.Date("2000-01-01") + c(0, 45, 400, 800, 1300, 2000))
data$exit <- data$entry + c(14, 700, 28, 420, 140, 56)
data$visit <- data$entry + c(30, 200, 10, 500, 141, 50)
YEAR <- as.difftime(365, units = "days")
terms <- gsub("WEEKS", "difftime(exit, entry, units='weeks')", c(
  "visit + WEEKS", "WEEKS + visit", "visit - WEEKS / 2", "visit + 2 * abs(-WEEKS)", "visit + round(WEEKS / 3)",
  "visit + signif(WEEKS, 1)", "visit + (WEEKS + 1)", "visit + max(WEEKS)", "visit + as.numeric(WEEKS)",
  "visit + difftime(as.Date('2000-01-15'), as.Date('2000-01-01'), units='weeks')",
  "visit - difftime(exit, entry, units='hours')",
  "WEEKS > visit - entry", "WEEKS > (visit - entry) / 2", "WEEKS > 10", "WEEKS > YEAR", "WEEKS > YEAR / 4",
  "WEEKS > mean(visit - entry)", "visit - entry > median(WEEKS)", "visit - entry > quantile(WEEKS, 0.25)",
  "WEEKS - mean(WEEKS)", "WEEKS + (visit - entry)", "pmin(WEEKS, visit - entry)", "pmax(visit - entry, WEEKS)",
  "pmin(WEEKS, YEAR)", "as.numeric(WEEKS - YEAR, units='days')", "as.numeric(2 * WEEKS, units='days')",
  "as.numeric(abs(visit - exit), units='weeks')"
))
values <- sapply(terms, function(term) as.numeric(eval(str2lang(term), data)), simplify = FALSE)
jsonlite::write_json(list(data = data, values = values), "tests/reference/spans.json", digits = NA)
