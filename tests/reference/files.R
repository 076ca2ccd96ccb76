# Writes the files in tests/reference/files/, as R writes them. Run from the project's root.
dir.create("tests/reference/files", showWarnings = FALSE)
setwd("tests/reference/files")
cohort <- data.frame(
  id = 1:3,
  town = c("K\u00f6ln", 'the "old", town', NA),
  exit = as.Date(c("2010-12-31", NA, "9999-12-31")),
  years = c(5.081, NA, 7.915),
  died = c(TRUE, FALSE, NA)
)
write.table(cohort, "spaces.txt")
write.table(cohort, "tabs.txt", sep = "\t", na = "")
write.table(cohort, "commas.txt", sep = ",")
write.table(cohort, "no_row_names.txt", row.names = FALSE)
saveRDS(cohort, "gzip.rds")
saveRDS(cohort, "xz.rds", compress = "xz", version = 2)
saveRDS(cohort, "ascii.rds", ascii = TRUE, compress = FALSE)

typed <- data.frame(
  stage = factor(c("low", NA), levels = c("low", "high"), ordered = TRUE),
  code = c("2.1", "2.10"),
  town = iconv(c("K\u00f6ln", "Malm\u00f6"), "UTF-8", "latin1"),
  count = c(NA, 4L),
  seen = as.POSIXct(c("2010-07-01 00:30:00", NA), tz = "Europe/Copenhagen"),
  stay = as.difftime(c(1.5, NA), units = "weeks"),
  row.names = c("first", "second")
)
typed$centred <- scale(c(1, 3), scale = FALSE)
typed$smoker <- structure(c(2, 1), labels = c(never = 1, current = 2), class = "haven_labelled")
lexis <- Epi::Lexis(exit = list(age = c(2, 3)), exit.status = c(0, 1), notes = FALSE)
nested <- data.frame(id = 1:2, outcome = survival::Surv(c(2, 3), c(0, 1)))
square <- function(x) x^2
save(square, cohort, typed, lexis, nested, file = "workspace.RData", compress = "bzip2")
saveRDS(1:3, "vector.rds")

# A model brings functions, byte code and their environments.
last <- data.frame(seen = c(as.Date("2010-12-31"), suppressWarnings(max(as.Date(NA), na.rm = TRUE))))
family <- poisson()["linkinv"]
model <- list(as.Date, family, (function(x, unused) environment())(1), as.environment("package:stats"))
suppressWarnings(save(model, last, file = "model.RData", compress = "xz"))
