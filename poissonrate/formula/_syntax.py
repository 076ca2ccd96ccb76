"""One grammar for R's expressions and Python's spellings of them.

Python's own parser will not do: it takes `^` for XOR, binds `&` tighter than `<`, and cannot read
`Boundary.knots=` or `%in%`.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from poissonrate.errors import FormulaError

MAX_LENGTH = 20_000
MAX_NESTING = 50

_TOKEN = re.compile(
    r"""(?P<number>(?:[0-9][0-9_]*\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?L?)
      | (?P<name>(?:[^\W\d]|\.)(?:[\w.\u0300-\u036f]|::)*)
      | (?P<quoted>`[^`]+`)
      | (?P<text>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')
      | (?P<symbol>%in%|%/%|%%|\*\*|//|[<>=!]=|&&|\|\||[-+*/^:%<>=!&|~,()\[\]{}])""",
    re.VERBOSE,
)
_NAMES_ARGUMENT = re.compile(r"\s*=(?!=)")
_SYNONYMS = {"**": "^", "&&": "&", "and": "&", "||": "|", "or": "|"}
# Python's spellings of these bind as they do in Python: 2 * x % 3 is (2 * x) %% 3.
_LOOSER = {"%": "%%", "//": "%/%", "in": "%in%"}
_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_BINDING = {
    "|": 1,
    "&": 2,
    "+": 5,
    "-": 5,
    "*": 6,
    "/": 6,
    "%": 6,
    "//": 6,
    "%%": 7,
    "%/%": 7,
    "%in%": 7,
    ":": 8,
    "^": 10,
    **dict.fromkeys((*_COMPARISONS, "in"), 4),
}
_PREFIX = {"!": 3, "~": 9, "-": 9, "+": 9}
_LITERALS = {"TRUE": True, "True": True, "FALSE": False, "False": False, "NULL": None, "None": None}


@dataclass(frozen=True)
class Node:
    """A piece of an expression. Nodes that differ only in spacing or position are equal.

    `kind` is "constant", "name", "operator", "group", "call", "method", "index", "empty" (an argument left
    out) or, once frozen, "transform". `keys` names the last arguments.
    """

    kind: str
    value: Any = None
    args: tuple["Node", ...] = ()
    keys: tuple[str, ...] = ()
    span: tuple[int, int] = field(default=(0, 0), compare=False)

    def walk(self) -> Iterator["Node"]:
        pending = [self]
        while pending:
            yield (node := pending.pop())
            pending.extend(reversed(node.args))

    def names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(node.value for node in self.walk() if node.kind == "name"))

    def depth(self) -> int:
        level, depth = [self], 0
        while level:
            level, depth = [arg for node in level for arg in node.args], depth + 1
        return depth

    def is_call(self, name: str) -> bool:
        return self.kind == "call" and self.value == name


def fault(text: str, span: tuple[int, int], message: str) -> FormulaError:
    """An error that underlines the faulty part of the formula."""
    begin = max(span[0] - 60, 0)
    line = re.sub(r"\s", " ", text[begin : min(span[1], span[0] + 100) + 40])
    marks = "^" * min(max(span[1] - span[0], 1), 100)
    return FormulaError(f"{message}\n    {line}\n    {' ' * (span[0] - begin)}{marks}")


class _Token(NamedTuple):
    kind: str
    text: str
    begin: int
    end: int


def _tokenize(text: str) -> Iterator[_Token]:
    at = 0
    while at < len(text):
        if text[at].isspace():
            at += 1
            continue
        if not (match := _TOKEN.match(text, at)):
            hint = "Write the column's name alone." if text[at] == "$" else "Put odd names in `backticks`."
            problem = (
                "This quote is not closed." if text[at] in "'\"`" else f"Unexpected {text[at]!r}. {hint}"
            )
            raise fault(text, (at, at + 1), problem)
        word = match.group()
        if (word in _SYNONYMS or word in _LOOSER) and not _NAMES_ARGUMENT.match(text, match.end()):
            yield _Token("symbol", _SYNONYMS.get(word, word), at, match.end())
        else:
            yield _Token(str(match.lastgroup), word, at, match.end())
        at = match.end()
    yield _Token("end", "", at, at)


def parse(text: str) -> tuple[Node | None, Node]:
    """The two sides of a formula; the left one may be empty."""
    if not isinstance(text, str):
        raise FormulaError(
            f'The formula comes first and is text, such as "deaths ~ sex"; got {type(text).__name__}.'
        )
    if len(text) > MAX_LENGTH:
        raise FormulaError(f"The formula has {len(text):,} characters; the limit is {MAX_LENGTH:,}.")
    parser = _Parser(text)
    left = None if parser.at("~") else parser.expression()
    parser.expect("~", 'A formula needs "~" between the events and the terms, as in "deaths ~ sex".')
    right = parser.expression()
    if parser.token.kind != "end":
        raise parser.fault("Expected + or another operator here. Put names with spaces in `backticks`.")
    return left, right


class _Parser:
    """Precedence climbing, with R's precedence."""

    def __init__(self, text: str) -> None:
        self.text, self.tokens = text, list(_tokenize(text))
        self.position = self.nesting = 0

    @property
    def token(self) -> _Token:
        return self.tokens[self.position]

    def at(self, *symbols: str) -> bool:
        return self.token.kind == "symbol" and self.token.text in symbols

    def advance(self) -> _Token:
        self.position += 1
        return self.tokens[self.position - 1]

    def fault(self, message: str) -> FormulaError:
        return fault(self.text, (self.token.begin, self.token.end), message)

    def expect(self, symbol: str, message: str = "") -> None:
        if not self.at(symbol):
            raise self.fault(message or f"Expected {symbol!r} here.")
        self.advance()

    def node(self, begin: int, kind: str, value: Any, *args: Node, keys: tuple[str, ...] = ()) -> Node:
        return Node(kind, value, args, keys, (begin, self.tokens[self.position - 1].end))

    def expression(self, binding: int = 0) -> Node:
        self.nesting += 1
        if self.nesting > MAX_NESTING:
            raise self.fault(
                f"The formula is nested more than {MAX_NESTING} deep. Compute this part as a column."
            )
        node = self.extend(self.operand(), binding)
        self.nesting -= 1
        return node

    def extend(self, left: Node, binding: int) -> Node:
        while self.token.kind == "symbol" and _BINDING.get(self.token.text, 0) > binding:
            if self.at(*_COMPARISONS) and left.kind == "operator" and left.value in _COMPARISONS:
                raise self.fault("Comparisons cannot be chained. Write a < x & x < b.")
            symbol = self.advance().text
            right = self.expression(_BINDING[symbol] - (symbol == "^"))
            left = self.node(left.span[0], "operator", _LOOSER.get(symbol, symbol), left, right)
        return left

    def operand(self) -> Node:
        begin = self.token.begin
        if self.at(*_PREFIX):
            symbol = self.advance().text
            return self.node(begin, "operator", symbol.replace("~", "!"), self.expression(_PREFIX[symbol]))
        node = self.atom()
        while True:
            if self.at("["):
                node = self.subscript(node)
            elif self.token.kind == "name" and self.token.text.startswith(".") and self.token.text != ".":
                name = self.advance().text[1:]
                self.expect("(")
                args, keys = self.arguments(")")
                node = self.node(begin, "method", name, node, *args, keys=keys)
            else:
                return node

    def atom(self) -> Node:
        if self.token.kind == "end" or (self.token.kind == "symbol" and not self.at("(", "[", "{")):
            raise self.fault("Expected a name or a number here. A model with no terms is written ~ 1.")
        kind, word, begin, end = self.advance()
        if kind == "number":
            digits = word.replace("_", "").removesuffix("L")
            return self.node(
                begin, "constant", int(digits) if digits.isdigit() and end - begin < 19 else float(digits)
            )
        if kind == "text":
            return self.node(begin, "constant", re.sub(r"\\(['\"\\])", r"\1", word[1:-1]))
        if kind == "quoted":
            return self.node(begin, "name", word[1:-1])
        if kind == "symbol":
            return self.bracket(word, begin)
        if word in _LITERALS:
            return self.node(begin, "constant", _LITERALS[word])
        if not self.at("("):
            return self.node(begin, "name", word)
        self.advance()
        args, keys = self.arguments(")")
        if word == "Q" and len(args) == 1 and args[0].kind == "constant":
            return self.node(begin, "name", str(args[0].value))
        return self.node(begin, "call", word.rpartition("::")[2], *args, keys=keys)

    def bracket(self, opening: str, begin: int) -> Node:
        args, keys = self.arguments({"(": ")", "[": "]", "{": "}"}[opening])
        if opening == "(" and len(args) == 1 and not keys:
            return self.node(begin, "group", None, *args)
        return self.node(begin, "call", "I" if opening == "{" else "c", *args, keys=keys)

    def arguments(self, closing: str) -> tuple[list[Node], tuple[str, ...]]:
        positional: list[Node] = []
        named: dict[str, Node] = {}
        while not self.at(closing):
            if self.token.kind in ("name", "quoted", "text") and self.tokens[self.position + 1].text == "=":
                key = self.token.text if self.token.kind == "name" else self.token.text[1:-1]
                if key in named:
                    raise self.fault("This argument is given twice.")
                self.position += 2
                named[key] = self.argument(closing)
            else:
                positional.append(self.argument(closing))
            if not self.at(closing):
                self.expect(",", f"Expected ',' or {closing!r} here.")
        self.advance()
        return [*positional, *named.values()], tuple(named)

    def argument(self, closing: str) -> Node:
        if self.at(",", closing):
            return Node("empty", span=(self.token.begin, self.token.end))
        return self.expression()

    def subscript(self, target: Node) -> Node:
        """`x[i]` or `x[i:j]`, which count as in Python."""
        self.advance()
        parts = [Node("constant") if self.at(":") else self.expression(_BINDING[":"])]
        if not self.at(":", "]"):  # A condition, as in age[died == 1].
            parts = [self.extend(parts[0], 0)]
        while self.at(":") and len(parts) < 3:
            self.advance()
            parts.append(Node("constant") if self.at(":", "]") else self.expression(_BINDING[":"]))
        self.expect("]")
        return self.node(target.span[0], "index", None, target, *parts)
