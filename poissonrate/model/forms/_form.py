"""The form of a fit's rate, and the likelihood that goes with it."""

from collections.abc import Sequence
from dataclasses import dataclass

from poissonrate.errors import UnavailableError
from poissonrate.formula._design import Term
from poissonrate.reference._lookup import Reference
from poissonrate.study._err import err_labels
from poissonrate.study._study import Study


@dataclass(frozen=True, eq=False)
class Form:
    """The default is λ = exp(xβ).

    Attributes
    ----------
    link
        "log", or "identity" for λ = xβ.
    err
        The labels of the terms z in λ = exp(xβ) · (1 + zγ).
    role
        That of the reference rate λ*: "ratio" if it multiplies the rest, "excess" if it adds to it.
    reference, column
        Where λ* comes from: reference rates, or a table's column of expected events.
    expected
        The events that λ* predicts in the data, weighted.
    """

    link: str = "log"
    err: tuple[str, ...] = ()
    role: str | None = None
    reference: Reference | None = None
    column: str | None = None
    expected: float | None = None

    @classmethod
    def of(cls, study: Study) -> "Form":
        options, compared = study.options, study.comparison
        if compared is None:
            return cls(options.link, err_labels(study.formula))
        assert isinstance(compared.rates, Reference | None)
        role, column = "excess" if options.excess else "ratio", None if compared.rates else options.expected
        return cls(options.link, err_labels(study.formula), role, compared.rates, column, compared.expected)

    @property
    def name(self) -> str | None:
        """The option that makes the logarithm of the rate other than linear, if any does."""
        return (
            "excess=True"
            if self.role == "excess"
            else "err="
            if self.err
            else 'link="identity"' * (self.link != "log") or None
        )

    def main_terms(self, terms: Sequence[Term]) -> list[Term]:
        return [term for term in terms if term.label not in self.err]

    def err_terms(self, terms: Sequence[Term]) -> list[Term]:
        return [term for term in terms if term.label in self.err]

    def require_log_linear(self, task: str, instead: str) -> None:
        if self.name:
            raise UnavailableError(
                f"{task} needs rates whose logarithm is linear, and {self.name} makes them otherwise. "
                f"{instead}"
            )
