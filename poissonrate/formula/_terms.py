"""From a formula's text to its response, offsets and terms, in R's order."""

import math
import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass

from poissonrate._core.messages import warn
from poissonrate.errors import FormulaError
from poissonrate.formula._engines import expand_terms
from poissonrate.formula._syntax import MAX_NESTING, Node, fault, parse

MAX_TERMS = 5000
MAX_EXPANSION = 50_000

# The name of the call that (1 | g) becomes.
RANDOM_INTERCEPT = "(1 | g)"

_CONDITIONS = ("<", "<=", ">", ">=", "==", "!=", "&")
_BARS = (
    'Random effects are written (1 | g), nested ones (1 | a) + (1 | a:b), and a slope s(g, by=x, bs="re"). '
    "For 'or', write I(a | b)."
)
_ELSEWHERE = {
    "cluster": 'Give the column as cluster="..." instead.',
    "Surv": "It belongs on the left of ~.",
}


@dataclass(frozen=True)
class Formula:
    """A formula as written. A term lists the positions of its variables."""

    text: str
    response: Node | None
    offsets: tuple[Node, ...]
    variables: tuple[Node, ...]
    terms: tuple[tuple[int, ...], ...]
    intercept: bool

    def label(self, node: Node) -> str:
        """A part of the formula as the user spelled it; a bare column goes without its quotes."""
        return str(node.value) if node.kind == "name" else self.source(node)

    def source(self, node: Node) -> str:
        return re.sub(r"\s*\n\s*", " ", self.text[node.span[0] : node.span[1]])

    def fault(self, node: Node, message: str) -> FormulaError:
        return fault(self.text, node.span, message)

    def term_sources(self) -> list[str]:
        return [":".join(self.source(self.variables[k]) for k in term) for term in self.terms]

    def rewrite(self, terms: Iterable[str]) -> str:
        """The formula with other terms, and the same response, offsets and intercept."""
        left = "" if self.response is None else self.source(self.response)
        right = " + ".join([*terms, *map(self.source, self.offsets)]) or "1"
        return f"{left} ~ {right}{'' if self.intercept else ' - 1'}".strip()


def read_formula(text: str, engine: str, *, had: Collection[Node] = ()) -> Formula:
    """`had` are the offsets of the formula that this one updates, which it may remove."""
    response, right = parse(text)
    if response is not None:
        _check_depth(text, response)
    reader = _Reader(text, engine)
    expanded, intercept = expand_terms(reader.render(right, top=True)[0], engine)
    found = list(reader.variables)
    offsets = {k for k, node in enumerate(found) if node.is_call("offset")}
    for term in expanded:
        for k in offsets.intersection(term):
            if len(term) > 1 or len(found[k].args) != 1:
                raise fault(text, found[k].span, "offset() takes one value, and cannot enter an interaction.")
    for k in offsets:
        if (k,) not in expanded and found[k] not in had and list(right.walk()).count(found[k]) == 1:
            message = "There is no such offset to remove. To subtract x, write + offset(-x)."
            raise fault(text, found[k].span, message)
    terms = sorted(dict.fromkeys(tuple(sorted(t)) for t in expanded if offsets.isdisjoint(t)), key=len)
    # As in R, a variable that is in no term, as z in x + z - z, still leaves out the rows that lack it.
    used = [k for k in range(len(found)) if k not in offsets]
    number = {k: position for position, k in enumerate(used)}
    return Formula(
        text,
        response,
        tuple(found[k] for k in sorted(offsets) if (k,) in expanded),
        tuple(found[k] for k in used),
        tuple(tuple(number[k] for k in term) for term in terms),
        intercept,
    )


def update_formula(formula: Formula, change: str, engine: str) -> str:
    """Apply a change in which `.` stands for the old side, as R's update does."""
    left, right = parse(change)
    old_left = "" if formula.response is None else formula.source(formula.response)
    dots = sorted((n.span for n in right.walk() if n == Node("name", ".")), reverse=True)
    keeps_left = left is None or left == Node("name", ".")
    head = old_left if left is None or keeps_left else change[left.span[0] : left.span[1]]
    tail, old_terms = change, " + ".join(formula.term_sources())
    for begin, end in dots:
        tail = f"{tail[:begin]}({old_terms or 1}){tail[end:]}"
    named = list(right.walk())
    kept = [formula.source(offset) for offset in formula.offsets if offset not in named]
    lead = ["0"] * (bool(dots) and not formula.intercept)
    new = read_formula(f"{head} ~ {' + '.join([*lead, tail[right.span[0] :]])}", engine, had=formula.offsets)
    if dots and kept and new.offsets:
        old = " + ".join(kept)
        warn(
            f"The new offset replaces {old}, where R's update would add them. To keep both, write "
            f"+ {old} too; to confirm the replacement, write - {' - '.join(kept)}."
        )
    return new.rewrite([*new.term_sources(), *([] if new.offsets else kept)])


def _check_depth(text: str, node: Node) -> None:
    if node.depth() > MAX_NESTING:
        raise fault(text, node.span, f"This is nested more than {MAX_NESTING} deep. Compute it as a column.")


class _Reader:
    """Rewrites the right side with `v0`, `v1`, ... for its variables, so the engine sees pure algebra."""

    def __init__(self, text: str, engine: str) -> None:
        self.text, self.engine = text, engine
        self.variables: dict[Node, int] = {}

    def render(self, node: Node, *, top: bool = False, depth: int = 0) -> tuple[str, float]:
        """The text for the engine, and a bound on the number of terms that it makes."""
        if depth > MAX_NESTING:
            raise fault(self.text, node.span, f"The terms are nested more than {MAX_NESTING} deep.")
        if node.kind == "group" and node.args[0].kind == "operator" and node.args[0].value in _CONDITIONS:
            text, terms = self.variable(node.args[0]), 1.0
        elif node.kind == "group" and node.args[0].kind == "operator" and node.args[0].value == "|":
            text, terms = self.variable(self.random_intercept(node)), 1
        elif node.kind == "group":
            text, terms = self.render(node.args[0], top=top, depth=depth + 1)
            text = text if top else f"({text})"
        elif node.kind == "operator" and node.value in ("+", "-"):
            text, terms = self.add(node, top, depth + 1)
        elif node.kind == "operator":
            text, terms = self.combine(node, depth + 1)
        elif node.kind == "constant" and top and node.value in (0, 1):
            text, terms = str(int(node.value)), 1
        else:
            text, terms = self.variable(node), 1
        if terms > MAX_TERMS:
            raise fault(self.text, node.span, f"This expands to more than {MAX_TERMS:,} terms.")
        return text, terms

    def random_intercept(self, node: Node) -> Node:
        effect, groups = node.args[0].args
        crossed = [groups]
        while crossed[0].kind == "operator" and crossed[0].value == ":":
            crossed[:1] = crossed[0].args
        if effect != Node("constant", 1) or any(part.kind == "operator" for part in crossed):
            raise fault(self.text, node.span, _BARS)
        return Node("call", RANDOM_INTERCEPT, tuple(crossed), span=node.span)

    def add(self, node: Node, top: bool, depth: int) -> tuple[str, float]:
        summands: list[tuple[str, Node]] = []
        while node.kind == "operator" and node.value in ("+", "-") and len(node.args) == 2:
            summands.append((node.value, node.args[1]))
            node = node.args[0]
        signed = node.kind == "operator" and node.value in ("+", "-")
        summands.append((node.value, node.args[0]) if signed else ("+", node))
        text, total = "1" if top else "", 0.0
        for sign, summand in reversed(summands):
            if not text and sign == "-":
                raise fault(self.text, summand.span, "There is nothing here to remove this from.")
            inner = summand.kind == "constant" or (sign == "+" and _sets_intercept(summand))
            part, terms = self.render(summand, top=top and inner, depth=depth)
            text, total = f"{text} {sign} {part}" if text else part, total + terms
        return text, total

    def combine(self, node: Node, depth: int) -> tuple[str, float]:
        if node.value == "|":
            raise fault(self.text, node.span, _BARS)
        if node.value not in ("*", "/", ":", "^", "%in%"):
            raise fault(
                self.text, node.span, f"{node.value!r} does not combine terms. Wrap the expression in I()."
            )
        left, many = self.render(node.args[0], depth=depth)
        if node.value == "^":
            power = node.args[1].value
            if node.args[1].kind != "constant" or not isinstance(power, int) or power < 1:
                raise fault(
                    self.text, node.span, "The power of terms is a whole number. For a value, write I(x^p)."
                )
            if many == 1:
                raise fault(
                    self.text, node.span, "On one term ^ does nothing in a formula. Write I(x^2) to square."
                )
            return self.power(node, left, int(many))
        right, more = self.render(node.args[1], depth=depth)
        if node.value == "%in%":
            outer = sorted({k for term in expand_terms(right, self.engine)[0] for k in term})
            return f"(({left}){''.join(f' : v{k}' for k in outer)})", many
        terms = {"*": many + more + many * more, "/": many + more, ":": many * more}[node.value]
        return f"(({left}) {node.value} ({right}))", terms

    def power(self, node: Node, terms: str, many: int) -> tuple[str, float]:
        """As the product a : (a : a), since the engines' own powers put the terms in another order than R."""
        variables = len(set(re.findall("v[0-9]+", terms)))
        power = min(node.args[1].value, many, variables)
        if len(terms) * power > MAX_EXPANSION:
            raise fault(self.text, node.span, "These powers are too long to expand. Write one power.")
        text = f"({terms})"
        for _ in range(power - 1):
            text = f"(({terms}) : {text})"
        return text, min(sum(math.comb(many, k + 1) for k in range(power)), 2**variables - 1)

    def variable(self, node: Node) -> str:
        _check_depth(self.text, node)
        if node.kind == "constant":
            raise fault(
                self.text,
                node.span,
                "A constant is not a term. Write I(x / 10) for arithmetic, `a b` for a name.",
            )
        if node == Node("name", "."):
            raise fault(
                self.text, node.span, "'.' stands for the old terms in update() only. List the terms."
            )
        if node.kind == "call" and node.value in _ELSEWHERE:
            raise fault(self.text, node.span, f"{node.value}() is not a term. {_ELSEWHERE[node.value]}")
        return f"v{self.variables.setdefault(node, len(self.variables))}"


def _sets_intercept(node: Node) -> bool:
    """Whether this is a bracketed sum with a 0 or 1 in it, such as (a + b - 1)."""
    if node.kind != "group":
        return False
    pending = [node]
    while pending:
        node = pending.pop()
        if node.kind == "constant":
            return True
        if node.kind == "group" or (node.kind == "operator" and node.value in ("+", "-")):
            pending.extend(node.args)
    return False
