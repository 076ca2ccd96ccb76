"""The terms z of an excess relative rate, λ = exp(xβ) · (1 + zγ), as the last terms of a formula."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from poissonrate._core.frames import as_names
from poissonrate.errors import FormulaError
from poissonrate.formula._syntax import Node
from poissonrate.formula._terms import Formula, read_formula


@dataclass(frozen=True)
class ErrFormula(Formula):
    """The variables of z are written from `err_from` on in the text, and are labelled as in ``err[dose]``."""

    err_from: int = 0

    def label(self, node: Node) -> str:
        label = super().label(node)
        return f"err[{label}]" if node.span[0] >= self.err_from else label


def with_err(
    formula: Formula, err: str | Sequence[str] | None, columns: Sequence[str], engine: str
) -> Formula:
    """`err` is a column, the right side of a formula, or a list of either."""
    if not err:
        return formula
    parts = [f"`{part}`" if part in columns else str(part).lstrip("~ ") for part in as_names(err)]
    lead, text = f"{formula.text}; err ", f"~ {' + '.join(parts)}"
    z = read_formula(" " * len(lead) + text, engine)
    if z.offsets or not z.terms:
        raise FormulaError(
            'err takes a column or terms, such as "dose" or "dose + I(dose^2)", and no offset.'
        )
    terms = [tuple(len(formula.variables) + k for k in term) for term in z.terms]
    whole = replace(
        formula, text=lead + text, variables=formula.variables + z.variables, terms=(*formula.terms, *terms)
    )
    return ErrFormula(**vars(whole), err_from=len(lead))


def err_labels(formula: Formula) -> tuple[str, ...]:
    """The labels of the terms of z."""
    if not isinstance(formula, ErrFormula):
        return ()
    terms = ([formula.variables[k] for k in term] for term in formula.terms)
    return tuple(
        ":".join(map(formula.label, nodes)) for nodes in terms if nodes[0].span[0] >= formula.err_from
    )
