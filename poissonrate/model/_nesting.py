"""Whether two fits share their data, and whether one model lies within the other."""

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Floats
from poissonrate._core.notes import Note, RowsError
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


def is_nested(small: Model, large: Model) -> bool:
    """Whether every log rate that `small` can express on these data, `large` can too."""
    one, other = small.form, large.form
    alike = (one.link, one.role) == (other.link, other.role) and np.isclose(
        one.expected or 0, other.expected or 0
    )
    if small.estimate.rank > large.estimate.rank or not alike or not set(one.err) <= set(other.err):
        return False
    a, b = (model.data("A comparison")[0] for model in (small, large))
    if a.lies_within(b):
        return True
    # A few random members of the small model's space stand for all of it.
    mixtures = np.random.default_rng(0).normal(size=(small.estimate.rank, 2))
    size = large.estimate.rank
    gram = np.zeros((size + 2, size + 2))
    for number, (left, right) in enumerate(a.paired_rows(b, 4 * size), start=1):
        both = np.hstack([_working(large, right), _working(small, left) @ mixtures])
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
