"""Writes expressions.json: seeded random right sides of formulas, with R's answer to each.

    python expressions.py [count [seed [file]]]

tests/formula/test_expressions.py replays the file, or the one that $EXPRESSIONS names. The table is made in
expressions.R, which also defines the Python spellings in R's terms.
"""

import json
import random
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).parent

# Each column with values that occur in it, so that thresholds and breaks meet ties.
NUMBERS = {
    "x": [25.5, 40, 47.25, 60],
    "z": [-1.5, 0, 0.15, 2.5],
    "n": [0, 2, 3, 7],
    "m": [1, 2, 10, 20],
    "dose": [0.1, 0.3, 0.7, 1.1],
    "wait": [0, 1.5, 30, 45],
}
LEVELS = {
    "g": ["B", "a", "b", "c d"],
    "h": ["no", "yes"],
    "code": ["1", "10", "2"],
    "f": ["unused", "q", "p", "r"],
    "o": ["low", "mid", "never", "high"],
    "k": [3, 1, 4, 2],
    "mixed": [0, 1, "2+"],
    "m": [1, 2, 10, 20],
    "dose": NUMBERS["dose"],
    "flag": [False, True],
    "maybe": [False, True],
}
FACTORS = ["f", "o", "k", "mixed"]
DATES = ["1969-12-31", "2001-01-01", "2004-02-29", "2010-06-15"]
COMPARISONS = ["<", "<=", ">", ">=", "==", "!="]
SMOOTH = ["exp", "expm1", "log", "log2", "log10", "log1p", "sqrt", "abs", "sin", "cos", "tan", "tanh"]
ROUNDING = ["sign", "floor", "trunc", "round"]

# A small set might miss these by chance.
SINGLY = [
    *(f"{name}(x / 7) + np.{name}(z + 2)" for name in SMOOTH + ROUNDING),
    "np.ceil(z) + np.square(z) + np.cbrt(z) + np.power(z, 3) + np.clip(z, 0, 1) + ceiling(x)",
    *(f"I(z > np.{name}(z))" for name in ("mean", "median", "std", "min")),
    "I(z < np.max(z)) + I(x > np.quantile(x, 0.3)) + I(n > np.percentile(n, 50))",
    "I(x / sd(x)) + I(z / var(z, na.rm = TRUE)) + I(n / IQR(n))",
    *(f"C(factor(m), {name})" for name in ("Sum", "Helmert", "Poly", "Diff", "contr.diff", "contr.SAS")),
    *(f"C(factor(g), contr.{name}(4))" for name in ("sum", "helmert", "poly", "treatment")),
    *(
        f"cut(day, {period!r})"
        for period in ("year", "5 years", "quarter", "2 quarters", "month", "7 months")
    ),
    "relevel(cut(day + n, breaks = 'years'), '2001-01-01') + cut(day + 70, '3 years', labels = FALSE)",
    *(f"format({x}, {form!r})" for x, form in (("day", "%Y"), ("until", "%y/%m"), ("day + n", "%d %j"))),
    "as.numeric(format(day, format = '%Y')) + I(format(until) == '2001-01-01')",
    *(f"difftime(until, day, units = {unit!r})" for unit in ("days", "weeks", "hours", "mins", "secs", "d")),
    "as.numeric(difftime(day, as.Date('2001-01-01'), units = 'weeks'))",
    "I(difftime(until, day, units = 'weeks') > 52)",
    "as.numeric(difftime(until, day, units = 'weeks'), units = 'days') + as.numeric(wait, units = 'hours')",
    "as.numeric(until - day, units = 'weeks') + as.double(day - as.Date('2001-01-01'), units = 'days')",
    "as.Date(n, origin = '1960-01-01') + as.Date(m, '1899-12-30')",
    "as.Date(z, origin = as.Date('2001-01-01'))",
    "I(day > as.Date(11323, origin = '1970-01-01')) + as.Date(day, origin = '1960-01-01')",
    *(
        f"findInterval(m, c(1, 2, 2, 10), {closed}, {inside}, {left})"
        for closed in "TF"
        for inside in "TF"
        for left in "TF"
    ),
    "factor(findInterval(dose, c(0.3, 0.7))) + findInterval(z, 0)",
    "findInterval(x, c(-Inf, 40, Inf), left.open = T)",
    "findInterval(day, as.Date(c('2001-01-01', '2004-02-29')))",
    "findInterval(x, quantile(x), rightmost.closed = TRUE)",
    *(f"signif(x, {digits}) + signif(z, {digits}) + signif(n * 50, {digits})" for digits in (0, 1, 2, 3)),
    "signif(exp(x)) + signif(dose / 2, digits = 1) + signif(z / 1000, 2)",
    "((poly(n, 2) + h)^2 + z)^2",
    "((flag + x)^2 + (x + f)^2)^2",
    "(h * f + maybe) %in% (maybe * z - z)",
]

rng = random.Random()


def pick(*options):
    """One of the options; a function among them is called only if it is chosen."""
    chosen = rng.choice(options)
    return chosen() if callable(chosen) else chosen


def maybe(*options):
    return pick(*options) if rng.random() < 0.35 else None


def literal(value):
    if isinstance(value, bool):
        return pick(str(value).upper(), str(value)[0])
    return "NA" if value is None else repr(value)


def vector(values):
    return f"c({', '.join(map(literal, values))})"


def some(values, least=1):
    return rng.sample(values, rng.randint(least, len(values)))


def yes_no():
    return literal(rng.random() < 0.6)


def call(function, **arguments):
    """Every parameter is given, in R's order, and is written by position, by name or by part of it."""
    names = [name.rstrip("_").replace("_", ".").replace("ordered.", "ordered_") for name in arguments]
    given = list(arguments.values())
    last = max(at for at, value in enumerate(given) if value is not None)
    unnamed = min(pick(0, 1, 1, 1, 2, 2, 3, 8), last + 1)
    parts = ["" if value is None else str(value) for value in given[:unnamed]]
    while parts and not parts[-1]:
        parts.pop()
    for name, value in list(zip(names, given, strict=True))[unnamed:]:
        if value is not None:
            short = name[: rng.randint(2, 5)]
            unique = sum(other.startswith(short) for other in names) == 1
            key = short if unique and rng.random() < 0.3 else name
            parts.insert(pick(len(parts), len(parts), rng.randint(0, len(parts))), f"{key} = {value}")
    return f"{function}({', '.join(parts)})"


def constant():
    return pick("0", "1", "2", "3L", "-1", "0.1", "0.5", "10", "1e-1", "TRUE", "pi", "2", "4")


def summary(x):
    return pick(
        *(f"{name}({x}, na.rm = TRUE)" for name in ("mean", "median", "sd", "var", "IQR", "min", "max")),
        *(f"np.{name}({x})" for name in ("mean", "median", "std", "min", "max")),
        f"mean({x}, {pick(0.1, 0.25)}, TRUE)",
        f"max({x}, 5, na.rm = T)",
        f"median({x}[flag], na.rm = TRUE)",
        f"quantile({x}, {pick(0.1, 0.5, 0.75)}, na.rm = TRUE, names = FALSE)",
        f"np.quantile({x}, 0.5)",
        f"np.percentile({x}, 50)",
    )


def number(depth):
    column = pick(*NUMBERS)
    # R's durations and dates take part in little arithmetic until they are numbers.
    column = "as.numeric(wait)" if column == "wait" else column
    if depth <= 0:
        return column

    def inner():
        return number(depth - pick(1, 2))

    def other():
        return pick(inner, constant, constant, lambda: f"({condition(depth - 1)})")

    return pick(
        lambda: f"({inner()} {pick('+', '-', '*', '/')} {other()})",
        lambda: f"({other()} {pick('+', '-', '*')} {inner()} {pick('*', '/', '%%', '%/%')} {constant()})",
        lambda: f"({pick('', '-', '+')}{inner()}{pick('^', '**')}{pick(2, 0, 0.5, -1)})",
        lambda: f"{pick('', '', 'np.')}{pick(*SMOOTH)}({inner()} / 10)",
        lambda: f"{pick('', 'np.')}{pick('sign', 'floor', 'trunc')}({inner()} * {pick(1, 10, 0.1)})",
        lambda: f"{pick('ceiling', 'np.ceil', 'np.square', 'np.cbrt', 'np.round', 'as.integer')}({inner()})",
        lambda: call("log", x=inner(), base=pick(2, 10, 1.5, "m")),
        lambda: call("round", x=inner(), digits=pick(None, 0, 1, 1, 2, -1)),
        lambda: f"{pick('pmin', 'pmax')}({inner()}, {pick(other, 'NA')}{pick('', ', 3', ', na.rm = TRUE')})",
        lambda: f"np.{pick('minimum', 'maximum')}({inner()}, {other()})",
        lambda: pick(f"np.clip({inner()}, 1, 30)", f"np.power({inner()}, 2)"),
        lambda: call("ifelse", test=pick(condition(depth - 1), "n"), yes=pick(other, "NA"), no=inner()),
        lambda: f"np.where({condition(depth - 1)}, {inner()}, {pick(other, 'np.nan')})",
        lambda: f"({column} - {summary(column)})",
        lambda: f"as.{pick('numeric', 'integer', 'double')}({pick(condition(depth - 1), date(depth - 1))})",
        lambda: f"as.numeric({pick('code', 'as.character(k)', 'as.character(dose)', 'k')})",
        lambda: pick(f"as.numeric({date(depth - 1)} - {pick(date(0), day())})", f"cal.yr({date(0)})"),
        lambda: cut(depth - 1, labels="FALSE"),
    )


def day():
    return f"as.Date({pick(*DATES)!r})"


def date(depth):
    if depth <= 0:
        return pick("day", "until")
    return pick(
        lambda: date(0),
        lambda: f"({date(depth - 1)} {pick('+', '-')} {pick(1, 365, 'n')})",
        lambda: (
            f"{pick('pmin', 'pmax')}({date(depth - 1)}, {pick(date(0), day)}{pick('', ', na.rm = TRUE')})"
        ),
        pick("as.Date(iso)", "as.Date(as.character(day))", "as.Date(iso, format = '%Y-%m-%d')"),
    )


def listed(values):
    return vector([*some(values), *pick([], [], [None])])


def condition(depth):
    column, labelled = pick(*NUMBERS), pick(*LEVELS)
    level, equal, compare = literal(pick(*LEVELS[labelled])), pick("==", "!="), pick(*COMPARISONS)
    if depth <= 0:
        return pick(
            pick("flag", "maybe"),
            f"{column} {compare} {pick(*NUMBERS[column])}",
            f"{pick(*NUMBERS[column])} {compare} {column}",
            f"{labelled} {equal} {pick(level, level, repr(level.strip(chr(39))))}",
            f"{labelled} %in% {listed(LEVELS[labelled])}",
            f"{pick('is.na', '!is.na', 'np.isnan')}({pick(column, labelled, 'day')})",
            f"o {compare} {pick(*LEVELS['o'])!r}",
            f"{date(0)} {compare} {pick(repr(pick(*DATES)), day, date(0), 11323)}",
        )

    def inner():
        return condition(depth - pick(1, 2))

    return pick(
        lambda: f"{inner()} {pick('&', '|')} {pick(inner, inner, inner, 'NA', 'TRUE', 'n')}",
        lambda: f"!{inner()}",
        lambda: pick(f"xor({inner()}, {inner()})", f"as.logical({number(depth - 1)})"),
        lambda: f"{number(depth - 1)} {compare} {pick(constant, number(0), 0.3, 3)}",
        lambda: f"{column} {compare} {summary(column) if column != 'wait' else 30}",
        lambda: f"{number(depth - 1)} %in% {pick(listed(NUMBERS[column]), '0:3', 'seq(0.1, 1.1, 0.2)')}",
        lambda: f"np.isin({column}, {listed(NUMBERS[column])})",
        lambda: f"({inner()}) {pick(equal, '%in%')} {pick('1', '0', 'TRUE', repr('TRUE'), 'c(FALSE)', 'NA')}",
        lambda: f"{text(depth - 1)} {equal} {pick(level, 'g', 'n')}",
        lambda: f"{pick('factor', 'as.character')}({labelled}) {equal} {level}",
        lambda: f"{date(depth - 1)} {compare} {pick(repr(pick(*DATES)), day, 'median(day, na.rm = TRUE)')}",
        lambda: f"{date(0)} %in% as.Date({listed(DATES).replace(', NA', '')})",
        lambda: f"ordered({labelled}, {vector(some(LEVELS[labelled], 2))}) {compare} {level}",
        lambda: f"is.na({pick(number(depth - 1), text(depth - 1), factor(depth - 1))})",
        lambda: f"ifelse({inner()}, {pick(inner, 'NA', 'TRUE')}, {inner()})",
    )


def text(depth):
    if depth <= 0:
        return pick("g", "h", "code")
    anything = pick(*LEVELS, "n", "day", "wait")
    branch = pick(text(depth - 1), "'other'", "'A'", "NA", "NA_character_", "1", "m", "maybe")
    return pick(
        f"as.character({anything})",
        f"ifelse({condition(depth - 1)}, {branch}, {text(depth - 1)})",
        f"ifelse({condition(depth - 1)}, {pick(text(0), repr('z'), 'f')}, {branch})",
        f"np.where({condition(depth - 1)}, {pick('f', 'o', 'g')}, {branch})",
        f"paste({text(0)}, {anything}{pick('', ', sep = ' + repr('-'))})",
        f"paste0({pick(repr('t'), 'h')}, {anything})",
    )


def limits(column, least=2):
    """Breaks or knots for a column."""
    values = NUMBERS[column]
    low, high, shares = values[0], values[-1], pick("0:3 / 3", "(1:4 - 0.5) / 4", "c(0, .3, .7, 1)")
    return pick(
        vector(some(values, least)),
        vector(values),
        f"seq({low}, {high}, {pick(', ', 'length.out = ', 'length = ', 'len = ')}{pick(3, 4, 6)})",
        call("seq", from_=low, to=high, by=round((high - low) / 5, 2)),
        f"seq(to = {high}, by = {round((high - low) / 4, 2)}, length.out = 4)",
        f"{low} + {pick('0:3', 'np.arange(4)', 'rev(seq(4) - 1)')} * {round((high - low) / 3, 1)}",
        f"np.linspace({low}, {high}, 4)",
        f"sort(unique(c({vector(values)}, rep({low}, 2), np.array({vector(values[:2])}))))",
        f"quantile({as_number(column)}, {shares}, na.rm = TRUE)",
    )


def as_number(column):
    return "as.numeric(wait)" if column == "wait" else column


def cut(depth, labels=None):
    column = pick(*NUMBERS)
    x = pick(as_number(column), as_number(column), number(depth))
    breaks = pick(limits(column), f"c(-Inf, {limits(column)}, Inf)", pick(2, 3, 5))
    if labels is None and rng.random() < 0.3:
        breaks, labels = vector(NUMBERS[column]), pick("c('z', 'y', 'x')", "3:1", "paste0('L', 1:3)")
    options = {"include_lowest": maybe(yes_no), "right": maybe(yes_no), "dig_lab": maybe(5)}
    return call("cut", x=x, breaks=breaks, labels=labels, **options, ordered_result=maybe(yes_no))


def known_factor(depth):
    """A factor, and labels that it may have."""
    column = pick(*LEVELS)
    levels = LEVELS[column]
    kept = some(levels, 2)
    names = rng.sample(["w", "v", "u", "t"], len(kept))
    labels = pick(None, None, names, [*names[:-1], names[0]])
    made = call(
        pick("factor", "factor", "factor", "factor", "ordered"),
        x=column,
        levels=vector(kept),
        labels=labels and vector(labels),
    )
    options = [(made, labels or kept), (f"{pick('factor', 'as.factor')}({column})", levels)]
    options += [(column, levels)] * 3 * (column in FACTORS)
    if depth > 0:
        inner, known = known_factor(depth - 1)
        options += [(moved(inner, known), known), (f"{pick('factor', 'droplevels')}({inner})", known)]
    return rng.choice(options)


def as_label(level):
    return str(level).upper() if isinstance(level, bool) else str(level)


def moved(x, levels):
    return call("relevel", x=x, ref=pick(1, 2, 3, *(repr(as_label(pick(*levels))) for _ in range(3))))


def regrouped(x, levels):
    places = pick(list(range(1, len(levels) + 1)), [as_label(level) for level in levels])
    a, *rest = some(list(dict.fromkeys(places)), 1)
    groups = [
        f"{pick('', 'A = ', '`a b` = ')}{literal(a)}",
        *[f"{pick('', 'Z = ')}{vector(rest)}"] * bool(rest),
    ]
    ref = pick(literal(a), vector([a, *rest]), *[f"list({', '.join(some(groups))})"] * 3)
    return call("Relevel", x=x, ref=ref, first=maybe(yes_no, "NULL"), collapse=maybe("'/'"))


def factor(depth):
    (x, levels), column = known_factor(depth), pick(*LEVELS)
    made = pick(condition(depth - 1), text(depth), date(0), "wait", "n", f"round({number(depth - 1)})")
    return pick(
        x,
        lambda: moved(x, levels),
        lambda: regrouped(x, levels),
        lambda: f"{pick('factor', 'as.factor', 'ordered', 'as.ordered', 'addNA')}({pick(made, x)})",
        lambda: call(
            "factor",
            x=column,
            levels=maybe(listed(LEVELS[column])),
            labels=maybe("'L'", vector(rng.sample("wvut", len(LEVELS[column])))),
            exclude=maybe("NULL", "NULL", listed(LEVELS[column])),
            ordered=None if column == "o" else maybe(yes_no),
        ),
        lambda: cut(depth - 1),
        lambda: moved(cut(depth - 1), ["z"]),
        lambda: f"band({(scale := pick('x', 'z', 'n', 'dose'))}, {vector(NUMBERS[scale])})",
        lambda: f"cut({date(depth - 1)}, as.Date({vector(DATES)}){pick('', ', right = TRUE')})",
        lambda: pick("{}", "relevel({}, 3)").format(
            f"interaction({x}, {pick('h', 'maybe', 'k')}"
            f"{pick('', ', drop = TRUE', ', lex.order = TRUE', ', sep = ' + repr(':'))})"
        ),
    )


def coded(depth):
    x, levels = known_factor(depth)
    count = pick(len(levels), len(levels), len(levels) - 1)
    coding = pick(
        pick("contr.sum", "contr.helmert", "contr.poly", "contr.treatment", "contr.SAS", "contr.diff"),
        pick("sum", "helmert", "poly", "treatment", "SAS", "'contr.sum'", "Sum", "Helmert", "Poly", "Diff"),
        f"contr.{pick('sum', 'helmert', 'poly', 'SAS', 'treatment')}({count})",
        f"contr.treatment({count}, {pick('', 'base = ')}{pick(1, 2, 3)})",
        f"{pick('contr.treatment, ', 'treatment, ', '')}base = {pick(1, 2, 3)}",
        None,
    )
    return f"C({x}, {coding})" if coding else f"C({x})"


def basis(depth):
    column = pick("x", "x", "z", "n", "dose", "wait")
    x, values = pick(*[as_number(column)] * 4, number(depth), "day"), NUMBERS[column]
    df, knots = pick((pick(1, 2, 3, 4, 5), None), (None, vector(some(values[1:3]))))
    ends = maybe(vector([values[-1], values[0]]), f"range({as_number(column)}, na.rm = TRUE)")
    shared = {"intercept": maybe(yes_no), "Boundary_knots": ends}
    made = pick(
        lambda: call(pick("ns", "splines::ns"), x=x, df=df, knots=knots, **shared),
        lambda: call("bs", x=x, df=df and df + 2, knots=knots, degree=maybe(1, 2, 3), **shared),
        *[
            lambda: call(
                "Ns",
                x=x,
                ref=maybe(*values),
                df=df,
                knots=knots and pick(knots if ends else vector(values), limits(column, 3)),
                **shared,
                fixsl=maybe("c(FALSE, TRUE)", "c(T, F)", "c(TRUE, TRUE)"),
                detrend=maybe("TRUE", "FALSE", "n") if column in "xn" else None,
            )
        ]
        * 3,
        f"poly({x}, {pick('', 'degree = ', 'deg = ')}{pick(1, 2, 3)}{pick('', ', raw = TRUE')})",
        call("scale", x=x, center=maybe(yes_no, 1, 40), scale=maybe(yes_no, 1, 10)),
        f"{pick('center', 'standardize')}({x})",
        f"cbind({x}, {number(depth)})",
    )
    return pick(*[made] * 5, f"I({made} * ({pick(condition(0), number(0))}))")


def variable(depth):
    return pick(
        *[lambda: f"I({number(depth)})", lambda: f"I({condition(depth - 1)})", lambda: factor(depth - 1)] * 3,
        *[lambda: basis(depth - 2)] * 2,
        lambda: text(depth),
        lambda: coded(depth - 1),
        lambda: pick(*NUMBERS, *LEVELS, date(0), f"I({date(depth)})", "I(until - day)", "I(wait * 2)"),
    )


def terms(depth):
    """The algebra of terms."""
    if depth <= 0:
        return pick(
            "x", "z", "h", "f", "flag", "maybe", "poly(n, 2)", "C(factor(code), contr.sum)", "ordered(m)"
        )
    left, right = terms(depth - 1), terms(depth - pick(1, 2))
    return pick(
        *(f"{left} {symbol} {right}" for symbol in ("+", "+", "*", ":", "/", "%in%")),
        f"({left}) {pick('*', ':', '/', '%in%')} ({right})",
        f"({left} + {right})^2",
        f"{left} * {right} - {pick(left, right)}",
    )


def formula():
    right = pick(*[lambda: variable(pick(1, 2, 2, 3))] * 9, lambda: terms(2))
    # Another variable's missing rows take levels out of use.
    return right + pick("", "", "", "", " + z", " + rare", " + rare", " - 1", ":h + 0")


def main(count=1000, seed=1, path=HERE / "expressions.json"):
    rng.seed(int(seed))
    formulas = dict.fromkeys(SINGLY)
    while len(formulas) < int(count):
        if len(right := formula()) < 160:
            formulas[right] = None
    command = ["Rscript", str(HERE / "expressions.R"), str(path)]
    subprocess.run(command, input=json.dumps(list(formulas)), text=True, check=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
