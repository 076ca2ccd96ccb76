"""Taking from the caller all that a fit needs, so that it can be made again."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from poissonrate._core.frames import as_frame, is_dask
from poissonrate.errors import DataError
from poissonrate.followup._cohort import Cohort
from poissonrate.followup._followup import FollowUp, cohort_of
from poissonrate.followup._sources import snapshot
from poissonrate.followup._transitions import at_risk_of
from poissonrate.formula._freeze import look_up
from poissonrate.formula._outside import borrow_columns, borrow_values, outside_values
from poissonrate.formula._syntax import parse
from poissonrate.formula._terms import Formula, read_formula, update_formula
from poissonrate.reference._matching import match_cohort
from poissonrate.reference._reference_rates import published_of
from poissonrate.reference._rows import rates_of_rows
from poissonrate.study._err import with_err
from poissonrate.study._from_table import table_study
from poissonrate.study._options import Options
from poissonrate.study._study import Study
from poissonrate.study.cohorts._from_followup import followup_study
from poissonrate.study.cohorts._surv import check_followup_formula, has_surv, read_surv, signed_names

if TYPE_CHECKING:
    from poissonrate.model._ratefit import RateFit

WEIGHTS = "(weights)"


@dataclass(frozen=True, eq=False)
class Call:
    """As in R, what a fit was asked to be; `namespace` holds the caller's values that the formula uses.

    Under `Surv()`, `data` may be a Dask DataFrame.
    """

    function: Callable[..., "RateFit"]
    formula: Formula
    data: pd.DataFrame | FollowUp
    options: Options
    namespace: Mapping[str, Any]
    # The columns of `data` that are the caller's arrays.
    borrowed: tuple[str, ...] = ()

    def changed(self, text: str, changes: Mapping[str, Any], namespace: Mapping[str, Any]) -> "Call":
        """Whatever `text` names takes the caller's present value. What its dots stand for keeps the old."""
        options = self.options.changed({name: value for name, value in changes.items() if name != "data"})
        parts = [
            part for side in parse(text) if side for part in side.walk() if part.kind in ("name", "call")
        ]
        typed = {part.value for part in parts if look_up(part.value, namespace) is not None}
        kept, data = {name: value for name, value in self.namespace.items() if name not in typed}, self.data
        if self.borrowed and not isinstance(data, FollowUp):
            kept |= {
                name: data[name] for name in self.borrowed if name not in typed and "data" not in changes
            }
            data = data.drop(columns=list(self.borrowed))
        if "data" in changes and _is_transition(data) and not _is_transition(changes["data"]):
            raise DataError(
                "This is the fit of a transition, and the new data do not say which. Give them to "
                "fit_transitions."
            )
        formula = update_formula(self.formula, text, options.engine)
        return record_call(self.function, formula, changes.get("data", data), options, {**namespace, **kept})

    def cohort(self) -> Cohort | None:
        """The follow-up that the call describes, or None for a table."""
        if isinstance(self.data, FollowUp):
            return at_risk_of(cohort_of(self.data).admitting(signed_names(self.formula)), self.options.cause)
        if has_surv(self.formula):
            return read_surv(self.formula, self.data, self.options.censored, self.namespace)
        return None

    def refuse_strata(self) -> None:
        for node in (node for node in self.formula.variables if node.is_call("strata")):
            raise self.formula.fault(
                node,
                "strata() is not a term, except in cox(). For a baseline rate per stratum, write an "
                "interaction such as band(time) * group.",
            )

    def study(self, cohort: Cohort | None = None) -> Study:
        """`cohort` spares reading the same follow-up again."""
        self.refuse_strata()
        options, cohort = self.options, cohort or self.cohort()
        if cohort and options.expected is not None and (stack := cohort.history.stack) and stack.forks:
            raise DataError(
                "One set of reference rates cannot serve transitions which leave one state. Give each a key "
                "of its own in fit_transitions, and say in expected= which the rates are for."
            )
        columns = cohort.columns if cohort else list(as_frame(self.data).columns)
        formula = with_err(self.formula, options.err, columns, options.engine)
        by_rates = options.expected is not None and not (cohort is None and isinstance(options.expected, str))
        rates = published_of(options.expected, "expected") if by_rates else None
        if cohort:
            matched = match_cohort(rates, cohort) if rates else None
            return followup_study(formula, cohort, options, self.namespace, matched=matched)
        return table_study(
            formula, self.data, options, self.namespace, partial(rates_of_rows, rates) if rates else None
        )


def _is_transition(data: object) -> bool:
    return isinstance(data, FollowUp) and cohort_of(data).history.moves is not None


def record_call(
    function: Callable[..., "RateFit"], text: str, data: Any, options: Options, namespace: Mapping[str, Any]
) -> Call:
    borrowed: tuple[str, ...] = ()
    formula, named = read_formula(text, options.engine), isinstance(options.weights, str | None)
    if isinstance(data, FollowUp):
        cohort = cohort_of(data)
        check_followup_formula(formula, cohort, options)
        if not named:
            raise DataError("With a FollowUp as the data, weights must be the name of one of its columns.")
        columns = [*cohort.scales, *cohort.columns]
    elif is_dask(data) and has_surv(formula):
        if not named:
            raise DataError(
                "With a Dask DataFrame as the data, weights must be the name of one of its columns."
            )
        data = snapshot(data)
        columns = list(data.columns)
    else:
        own = snapshot(as_frame(data))
        data = borrow_columns(formula, own, {**namespace, "time": None} if has_surv(formula) else namespace)
        borrowed = () if data is own else tuple(data.columns[own.shape[1] :])
        if not named:
            data, options = (
                borrow_values(data, WEIGHTS, options.weights),
                options.changed({"weights": WEIGHTS}),
            )
        columns = list(data.columns)
    return Call(
        function,
        formula,
        data,
        options,
        outside_values(with_err(formula, options.err, columns, options.engine), columns, namespace),
        borrowed,
    )
