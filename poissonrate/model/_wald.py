"""Joint Wald tests of several coefficients, under the fit's own variance."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import linalg, special

from poissonrate._core.messages import suggest, warn
from poissonrate._core.results import described
from poissonrate.errors import DataError, FitError, FitWarning, UnavailableError
from poissonrate.formula._design import Design, Term
from poissonrate.model._model import Model


def wald_statistic(model: Model, positions: Sequence[int], name: str, remedy: str) -> tuple[float, int]:
    """b'V⁻¹b and its degrees of freedom, over the combinations of coefficients with finite estimates."""
    estimate = model.estimate
    linear = estimate.coefficients().take(
        np.array([k for k in positions if not estimate.aliased[k]], dtype=int)
    )
    rows = linear.free
    if linear.real_excess.any():
        rows = linalg.null_space(linear.real_excess.T).T @ rows
        warn(
            f"Cells have no events, so the test of {name} covers {len(rows)} of {len(linear)} contrasts.",
            FitWarning,
        )
    if not len(rows):
        return np.nan, 0
    # Any basis of the rows gives the same statistic, and this one survives a year beside its square.
    rows = linalg.qr(rows.T, mode="economic")[0].T
    values, covariance = rows @ estimate.point, rows @ estimate.covariance @ rows.T
    spread = np.sqrt(covariance.diagonal())
    if not (spread > 0).all() or np.linalg.cond(covariance / np.outer(spread, spread)) > 1e10:
        raise FitError(f"There are too few clusters or events for a Wald test of {name}. {remedy}")
    return float(values @ np.linalg.solve(covariance, values)), len(values)


def _find(design: Design, text: str) -> Term | int:
    """A term by its label or by its columns, as "age" for ``ns(age, df=3)``; or a coefficient's position."""
    if not isinstance(text, str):
        raise DataError(f"Name each term or coefficient as text; got {text!r:.80}.")
    if term := design.find_term(text):
        return term
    if text in design.names:
        return design.names.index(text)
    columns = {part.strip() for part in text.split(":")}
    found = [term for term in design.terms if set(term.columns) == columns]
    if len(found) != 1:
        labels = [term.label for term in found or design.terms]
        problem = "could mean several terms; name each" if found else "is no term or coefficient of this fit"
        raise DataError(f"{text!r} {problem}. {suggest('' if found else text, labels)}")
    return found[0]


def _joint(design: Design, texts: Sequence[str]) -> tuple[str, list[int]]:
    found = [_find(design, text) for text in texts]
    names = [part.label if isinstance(part, Term) else design.names[part] for part in found]
    positions = {k for part in found for k in (design.positions[part] if isinstance(part, Term) else [part])}
    return " + ".join(dict.fromkeys(names)), sorted(positions)


def wald_test(model: Model, terms: str | Sequence[str] | None) -> pd.DataFrame:
    design = model.design
    if model.estimate.on_edge:
        raise UnavailableError("The estimate is on the edge of the valid rates, so use drop1() for tests.")
    penalised = {k for term in design.terms if term.smooth for k in design.positions[term]}
    if terms is None:
        tests = [(term.label, list(design.positions[term])) for term in design.outermost if not term.smooth]
    else:
        tests = [_joint(design, [terms] if isinstance(terms, str) else list(terms))]
        if not tests[0][1]:
            raise DataError("terms is empty. Leave it out to test each term.")
        if penalised.intersection(tests[0][1]):
            raise UnavailableError("A smooth's coefficients are shrunk, so this test fails. Use smooths().")
    rows = [(name, *wald_statistic(model, at, name, "Test fewer coefficients.")) for name, at in tests]
    table = pd.DataFrame(rows, columns=["term", "statistic", "df"]).astype({"statistic": float, "df": int})
    if model.spec.variance == "quasi":
        table["p_value"] = special.fdtrc(
            table["df"], model.statistics.df_resid, table["statistic"] / table["df"]
        )
    else:
        table["p_value"] = special.chdtrc(table["df"], table["statistic"])
    return described(table[["term", "df", "statistic", "p_value"]], "comparison")
