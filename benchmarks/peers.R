# Times R on the jobs that run.py names in spec.json, in the folder given as the argument.
# For each it writes <job>.bin: the seconds of every repeat, and then the numbers to check.
suppressMessages({library(survival); library(splines); library(MASS); library(Epi)})
setwd(commandArgs(TRUE)[1])
spec <- jsonlite::fromJSON("spec.json")
if (!file.exists("people.rds")) saveRDS(read.csv("people.csv", stringsAsFactors = TRUE), "people.rds", compress = FALSE)
people <- readRDS("people.rds")
people$time0 <- 0

middle <- function(breaks, band) (breaks[-1] - diff(breaks) / 2)[as.integer(band)]
cells <- function(b) {
  scales <- paste(if (!is.null(b$time)) "tcut(time0, b$time) +", "tcut(per0, b$period) + tcut(age0, b$age)")
  pyears(as.formula(paste("Surv(t, dead) ~", scales, "+ region + smoke + sex")), people, scale = 1, data.frame = TRUE)$data
}
fit <- function() {
  b <- spec$grids$yearly
  x <- cells(b)
  x$period <- middle(b$period, x[[1]]); x$age <- middle(b$age, x[[2]])
  glm(as.formula(paste("event ~", spec$on_cells, "+ offset(log(pyears))")), poisson, x)
}
model <- NULL

# Each returns the function to time, having done whatever is not to be timed.
jobs <- lapply(spec$grids, function(b) function() function() with(cells(b), c(event, pyears)))
jobs$fit <- function() function() coef(model <<- fit())
jobs$profile <- function() {
  if (is.null(model)) model <- fit()
  function() suppressMessages(confint(model))
}
jobs$incidence <- function() {
  counts <- read.csv("causes.csv", stringsAsFactors = TRUE)
  models <- lapply(c(a = "events_1", b = "events_2"), function(d)
    glm(as.formula(sprintf("cbind(%s, person_time) ~ %s", d, spec$by_cause)), poisreg, counts))
  months <- data.frame(time = 0:360 / 12, sex = "M")
  function() {
    capture.output(risks <- suppressMessages(ci.Crisk(models, months, nB = 1000)))
    risks$Crisk[, c("a", "b"), 1]
  }
}

for (name in names(spec$repeats)) {
  job <- jobs[[name]]()
  seconds <- numeric(spec$repeats[[name]])
  for (i in seq_along(seconds)) seconds[i] <- system.time(value <- job())[["elapsed"]]
  writeBin(c(seconds, as.numeric(value)), paste0(name, ".bin"))
}
