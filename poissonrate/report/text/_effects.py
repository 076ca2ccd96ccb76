"""A fit's coefficients as a reader needs them: which are rates, which ratios, and which neither."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from poissonrate._core.messages import count
from poissonrate.formula._design import Design, Term
from poissonrate.formula._variables import Variable
from poissonrate.model._inference import infer, wald_tests
from poissonrate.model._model import Model
from poissonrate.model.smooths._summary import pieces_of
from poissonrate.report._labels import Labels

# A term with more coefficients than this takes one line, unless it is asked for by name.
MAX_SHOWN = 20

_PENALISED = (
    "edf is a smooth's effective degrees of freedom, and SD the spread of the groups' log rates. Under their "
    "penalties the limits are Bayesian. smooths().plot() draws these terms."
)
_WRAPPERS = {
    "factor",
    "as.factor",
    "C",
    "relevel",
    "R::Relevel",
    "ordered",
    "band",
    "cut",
    "ns",
    "Ns",
    "bs",
    "poly",
}


@dataclass(frozen=True)
class Effect:
    """One line of a table. `log` holds the estimate and its limits; `words` stands in where there is none.

    A `tied` estimate would change if another of the aliased columns had been dropped.
    """

    term: str
    level: str | None = None
    is_rate: bool = False
    position: int | None = None
    words: str = ""
    log: tuple[float, float, float] = (np.nan, np.nan, np.nan)
    p_value: float = np.nan
    tied: bool = False
    # An excess relative rate, which like a rate difference is shown as it is, and not exponentiated.
    is_err: bool = False
    as_is: bool = False


def short_name(variable: Variable, design: Design) -> str:
    """``age`` for ``factor(age)`` or ``ns(age, df=3)``, unless another variable would be called so too."""
    name = _unwrapped(variable)
    return name if sum(_unwrapped(other) == name for other in design.variables) == 1 else variable.label


def _unwrapped(variable: Variable) -> str:
    node = variable.node
    if variable.label.startswith("err["):
        return variable.label
    while node.kind in ("call", "transform") and node.value in _WRAPPERS and node.args:
        node = node.args[0]
    return str(node.value) if node.kind == "name" else variable.label


def names_of(term: Term) -> set[str]:
    """Every name by which a term can be asked for."""
    return {term.label, ":".join(map(_unwrapped, term.variables)) or term.label}


def read_effects(
    model: Model, labels: Labels, method: str, alpha: float, terms: Collection[str] | None = None
) -> list[Effect]:
    """Limits are found only for the lines shown, so a wide baseline costs no profiling."""
    chosen = [term for term in model.design.terms if terms is None or names_of(term) & set(terms)]
    effects = [
        replace(
            e,
            is_err=term.label in model.form.err,
            as_is=term.label in model.form.err or model.form.link == "identity",
        )
        for term in chosen
        for e in (
            _smooth_lines(model, term, labels)
            if term.smooth
            else _lay_out(model.design, term, labels, fold=terms is None)
        )
    ]
    effects = [replace(e, is_rate=False) for e in effects] if model.profiled else effects
    shown = np.array([e.position for e in effects if e.position is not None], dtype=np.int64)
    estimate = model.estimate
    values, _, low, high = infer(model, estimate.coefficients().take(shown), method, alpha)
    found = dict(zip(shown.tolist(), zip(values, low, high, strict=True), strict=True))
    p_values, tied = wald_tests(model)[1], np.asarray(estimate.aliasing.any(axis=1))

    def filled(effect: Effect) -> Effect:
        if (at := effect.position) is None:
            return effect
        if np.isnan(found[at][0]):
            return replace(effect, words="aliased" if estimate.aliased[at] else "not estimable")
        return replace(effect, log=found[at], p_value=p_values[at], tied=bool(tied[at]))

    return list(map(filled, effects))


def _smooth_lines(model: Model, term: Term, labels: Labels) -> Iterator[Effect]:
    for (own, smooth, _, piece), fact in zip(pieces_of(model.design), model.smooths, strict=True):
        if own is term:
            words = (
                f"{count(fact.max_df, 'group')}, SD {fact.std_dev:.2f}"
                if smooth.is_random
                else f"curve, {fact.edf:.1f} edf"
            )
            yield Effect(labels.name(term.label), piece.level, words=words, p_value=fact.p_value)


def _lay_out(design: Design, term: Term, labels: Labels, *, fold: bool) -> Iterator[Effect]:
    names = [short_name(variable, design) for variable in term.variables]
    parts = (labels.name(v.label, labels.name(name)) for v, name in zip(term.variables, names, strict=True))
    title = labels.name(term.label, " x ".join(parts) or "Baseline")
    # Without an intercept, the first set of indicators that covers every row takes its place.
    line = Effect(title, is_rate=term is next((t for t in design.terms if all(t.full)), None))
    if any(variable.width for variable in term.variables):
        yield replace(line, words=f"curve, {term.width} df")
    elif fold and term.width > MAX_SHOWN:
        yield replace(line, words=f"{term.width:,} not shown")
    elif len(names) == 1 and (levels := term.variables[0].levels) and not term.full[0] and _has_base(term):
        base = term.variables[0].base
        for level in term.variables[0].natural_levels:
            at, row = levels.index(level), replace(line, level=labels.level(names[0], level))
            if at == base:
                yield replace(row, words="reference")
            else:
                yield replace(row, position=design.positions[term][at - (at > base)])
    else:
        columns = [_columns(*each, labels) for each in zip(term.variables, term.full, names, strict=True)]
        for at, combination in zip(design.positions[term], product(*reversed(columns)), strict=True):
            present = [part for part in reversed(combination) if part is not None]
            yield replace(line, level=" x ".join(present) if present else None, position=at)


def _has_base(term: Term) -> bool:
    return all(v.contrast == "Treatment" or full for v, full in zip(term.variables, term.full, strict=True))


def _columns(variable: Variable, full: bool, name: str, labels: Labels) -> list[str | None]:
    """What tells apart a variable's columns; nothing, for a number."""
    if variable.levels is None:
        return [None]
    if full or variable.contrast == "Treatment":
        return [labels.level(name, v) for k, v in enumerate(variable.levels) if full or k != variable.base]
    own = Term((variable,), (False,), "formulaic").names
    return [f"contrast {column.removeprefix(variable.label)[1:-1]}" for column in own]


def reading_notes(model: Model, effects: list[Effect], terms: Collection[str] | None = None) -> list[str]:
    """What a reader must know so as not to misread these lines."""
    design = model.design
    if model.form.link == "identity":
        return ["The differences add. That for a numeric variable is for a rise of one unit."]
    shown = [
        term for term in model.form.main_terms(design.terms) if terms is None or names_of(term) & set(terms)
    ]
    curves = [term for term in shown if any(variable.width for variable in term.variables)]
    plain = [term for term in shown if term not in curves]
    numbers = [v for v in design.variables if v.levels is None and any(v in t.variables for t in plain)]
    linked = [v for v in numbers if any(o is not v and {*o.columns} & {*v.columns} for o in design.variables)]
    ratios = "hazard ratios" if model.ratio.endswith("hazard_ratio") else "rate ratios"
    crossed = {v for term in design.terms if len(term.variables) > 1 for v in term.variables}
    notes = {
        "err[z] is an excess relative rate: it multiplies the rate by 1 + err[z] * z.": model.form.err,
        "The ratio for a numeric variable is for a rise of one unit.": numbers,
        f"{', '.join(v.label for v in linked)}: other terms use the same column, so these ratios cannot be "
        "read one at a time. Use rate_ratio().": linked,
        "Where variables interact (x), their ratios multiply, and a variable's own ratio holds only with "
        "the other at its reference level or 0. Use rate_ratio() for any comparison.": any(
            crossed.intersection(term.variables) for term in plain
        ),
        "A contrast is not a comparison with a reference level. Use rate_ratio() for that.": not all(
            map(_has_base, plain)
        ),
        f"The coefficients of a curve are not {ratios}. rate_ratio() gives the ratio between any two "
        "values.": [term for term in curves if not (term.smooth and term.smooth.is_random)],
        _PENALISED: design.is_penalised,
        "* Tied to an aliased column: this value depends on which column was dropped.": any(
            effect.tied for effect in effects
        ),
    }
    folded = [
        f"The {count(term.width, 'coefficient')} of {term.label:.60} are not shown. tidy() lists them, and "
        "so does table() with terms=."
        for term in plain
        if terms is None and term.width > MAX_SHOWN
    ]
    return [*(note for note, applies in notes.items() if applies), *folded]
