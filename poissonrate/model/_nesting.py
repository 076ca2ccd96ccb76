"""Whether two fits share their data, and whether one model lies within the other."""

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Floats
from poissonrate._core.notes import Note, RowsError
from poissonrate.formula._design import Design
from poissonrate.model._model import Model
from poissonrate.model._prediction import locate


def check_same_data(first: Model, second: Model, names: tuple[str, str]) -> None:
    a, b = (model.data("A comparison")[0] for model in (first, second))
    problem = f"{names[0]!r} and {names[1]!r} were fitted to different data"
    if a.kind != b.kind:
        raise RowsError(Note(f"{problem}: one to a table and one to follow-up, whose likelihoods differ."))
    if difference := a.difference(b):
        remedy = (
            "Fit both to the same rows and range of breaks, leaving out any rows that one of them cannot use."
        )
        raise RowsError(Note(f"{problem}: {difference.sentence} {remedy}", difference.tally))


def check_same_likelihood(first: Model, second: Model, names: tuple[str, str]) -> None:
    """A partial likelihood leaves out a part that depends on the risk sets."""
    partial = [model.spec.kind == "cox" for model in (first, second)]
    if partial[0] != partial[1]:
        problem = f"{names[partial[1]]!r} has Cox's partial likelihood and {names[partial[0]]!r} a full one"
    elif partial[0] and first.profiled != second.profiled:
        problem = (
            f"The baseline of {names[0]!r} is {first.profiled}, and that of {names[1]!r} {second.profiled}"
        )
    elif partial[0] and _risk_sets_differ(first, second):
        problem = f"{names[0]!r} and {names[1]!r} have different risk sets, through their strata or times"
    else:
        return
    raise RowsError(
        Note(f"{problem}, so the likelihoods do not compare. Use table() to see the fits side by side.")
    )


def _risk_sets_differ(first: Model, second: Model) -> bool:
    """On the same data. Without covariates, a partial likelihood depends on the risk sets alone."""
    studies = [model.data("A comparison")[0] for model in (first, second)]
    if first is second or studies[0].difference(studies[1]):
        return False
    one, other = (first.maximise(study, Design(()))[0].value for study in studies)
    return not np.isclose(one, other, rtol=1e-10, atol=0)


def is_nested(small: Model, large: Model) -> bool:
    """Whether every log rate that `small` can express on these data, `large` can too."""
    one, other = small.form, large.form
    alike = (one.link, one.role) == (other.link, other.role) and np.isclose(
        one.expected or 0, other.expected or 0
    )
    if small.profiled not in ("", large.profiled):
        return False
    # Rates that are profiled out take in a constant.
    size = large.estimate.rank + bool(large.profiled)
    if small.estimate.rank > size or not alike or not set(one.err) <= set(other.err):
        return False
    a, b = (model.data("A comparison")[0] for model in (small, large))
    if a.lies_within(b):
        return True
    # A few random members of the small model's space stand for all of it.
    mixtures = np.random.default_rng(0).normal(size=(small.estimate.rank, 2))
    gram = np.zeros((size + 2, size + 2))
    for number, (left, right) in enumerate(a.paired_rows(b, 4 * size), start=1):
        both = np.hstack(
            [
                np.ones((len(right), int(bool(large.profiled)))),
                _working(large, right),
                _working(small, left) @ mixtures,
            ]
        )
        gram += both.T @ both
        if number.bit_count() == 1 and not _explained(gram, 1e-6):
            return False
    return _explained(gram, 1e-12)


def _explained(gram: Floats, tolerance: float) -> bool:
    weights = np.linalg.lstsq(gram[:-2, :-2], gram[:-2, -2:], rcond=1e-13)[0]
    total = np.trace(gram[-2:, -2:])
    return bool(total - np.sum(gram[:-2, -2:] * weights) <= tolerance * total)


def _working(model: Model, rows: pd.DataFrame) -> Floats:
    model = model.as_fitted
    return model.estimate.working(locate(model, model.form.main_terms(model.design.terms), rows)[0])
