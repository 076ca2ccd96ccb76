# Writes combined_states.json: Epi's combined and split states, and a fit to stacked transitions.
suppressMessages({library(Epi); library(sandwich); library(jsonlite)})
set.seed(11)
n <- 150
d <- data.frame(x = rbinom(n, 1, .5), t0 = round(runif(n, 0, 2), 3), a = round(rexp(n, .15), 4) + 1e-5,
                b = round(rexp(n, .15), 4) + 2e-5, c = round(rexp(n, .08), 4) + 3e-5)
d$t1 <- d$t0 + round(runif(n, 1, 12), 3)
d$end <- sample(c("well", "dead"), n, TRUE)
L <- Lexis(entry = list(t = t0), exit = list(t = t1), entry.status = factor("well", c("well", "dead")),
           exit.status = factor(end, c("well", "dead")), data = d)
read <- function(L) {
  rows <- data.frame(from = as.character(L$lex.Cst), to = as.character(L$lex.Xst), events = 1)
  moves <- aggregate(events ~ from + to, rows[rows$from != rows$to, ], sum)
  moves$person_time <- as.vector(tapply(L$lex.dur, rows$from, sum)[moves$from])
  heads <- function(end) as.list(table(as.character(status(L[order(L$lex.id, L$t), ], end, by.id = TRUE))))
  list(moves = moves, first = heads("entry"), last = heads("exit"))
}
several <- function(ordered) mcutLexis(L, "t", c("a", "b", "c"), c("a", "b", "c"), "well", ordered)
one <- function(split) cutLexis(L, L$a, "t", new.state = "a", precursor.states = "well", split.states = split)
s <- stack(one(FALSE))
s <- droplevels(s[s$lex.Cst == "well", ])
s$dies <- s$lex.Tr == "well->dead"
fork <- glm(lex.Fail ~ x + dies + offset(log(lex.dur)), poisson, s, epsilon = 1e-13)
write_json(list(
  people = d, ordered = read(several(TRUE)), unordered = read(several(FALSE)), split = read(one(TRUE)),
  fork = list(estimate = unname(coef(fork)), std_error = unname(sqrt(diag(vcov(fork)))),
              robust = unname(sqrt(diag(vcovCL(fork, s$lex.id, type = "HC0", cadjust = FALSE)))))
), "combined_states.json", dataframe = "columns", digits = 13, auto_unbox = TRUE)
