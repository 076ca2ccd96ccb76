"""Follow-up as a study of risk sets."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np

from poissonrate._core.arrays import Floats, Ints
from poissonrate._core.messages import first_few
from poissonrate._core.notes import Note, remark
from poissonrate.errors import DataError
from poissonrate.followup._bands import midpoints, round_breaks
from poissonrate.followup._cohort import Cohort
from poissonrate.followup._patterns import find_patterns
from poissonrate.followup._records import Records
from poissonrate.followup._times import read_times
from poissonrate.formula._design import Design
from poissonrate.formula._freeze import columns_in
from poissonrate.formula._matrix import matrix_positions
from poissonrate.formula._syntax import Node
from poissonrate.formula._terms import Formula
from poissonrate.formula._variables import Variable
from poissonrate.study._blocks import ModelMatrix
from poissonrate.study._coding import code_block, split_terms
from poissonrate.study._options import Options
from poissonrate.study._screening import pattern_keys, read_weights, settle_design
from poissonrate.study._study import Study
from poissonrate.study._time_groups import band_term
from poissonrate.study.cohorts._from_followup import followup_study
from poissonrate.study.cohorts._memory_study import MemoryStudy
from poissonrate.study.profiled._risk_sets import RiskSets, cut_at_bands, joined_variables, rank_lines
from poissonrate.study.time_terms._splitting import is_banded

S = TypeVar("S", bound=Study)


def recast(study: Study, kind: type[S], **more: Any) -> S:
    """The same data as a study of a derived kind."""
    return kind(**{field.name: getattr(study, field.name) for field in fields(study)} | more)


@dataclass(frozen=True, eq=False, kw_only=True)
class CoxStudy(MemoryStudy):
    """`variables` ends with the `strata`, which are in no term. `within` has the terms of the baseline."""

    along: str
    strata: tuple[Variable, ...]
    within: tuple[tuple[int, ...], ...]

    @cached_property
    def _term_variables(self) -> tuple[Variable, ...]:
        return self.variables[: len(self.variables) - len(self.strata)]

    @cached_property
    def risk_sets(self) -> RiskSets:
        return self._risk_sets(self.records, np.arange(self.length))

    def _risk_sets(self, lines: Records, origin: Ints) -> RiskSets:
        """A scale that only band() reads is a covariate between its breaks, which is far cheaper."""
        variables, along = self._term_variables, self.along
        used = [scale for scale in self.scales if any(scale in variable.columns for variable in variables)]
        timed = [s for s in used if s == along or not all(is_banded(v) for v in variables if s in v.columns)]
        lines, piece = cut_at_bands(lines, {s: self.cohort.breaks[s] for s in used if s not in timed})
        keys = pattern_keys(self.strata, lines.data, ()).values()
        return RiskSets(
            lines,
            origin[piece],
            along,
            *rank_lines(lines, along, self._stored_exits() if along in timed else None),
            find_patterns(keys, len(lines))[0],
            np.log(read_weights(lines.data, self.options)),
            tuple(timed),
            joined_variables(self.formula.terms, variables, timed),
        )

    def _stored_exits(self) -> Floats | None:
        if self.along != self.cohort.scales[0] or self.cohort.kind != "numbers":
            return None
        return read_times(self.cohort.stored(self.roles.exit), self.roles.exit).values

    @cached_property
    def design(self) -> Design:
        """Coded as if the baseline's terms were there, and then without them."""
        sets, formula = self.risk_sets, self.formula
        whole = settle_design(
            formula, self._term_variables, sets.blocks, sets.timed, self.length, self.options.engine
        )
        terms = zip(whole.terms[1:], formula.terms, strict=True)
        return Design(tuple(term for term, written in terms if written not in self.within))

    @cached_property
    def written_design(self) -> Design:
        return self.design

    def model_matrix(self, design: Design, *, apart: bool = True) -> ModelMatrix:
        sets, width = self.risk_sets, len(design.names)
        sets = sets if width <= 2 * sets.width else replace(sets, width=width)
        by_unit, by_cell = split_terms(design, sets.timed)
        coded = sets.blocks.map(partial(code_block, by_unit=by_unit, by_cell=by_cell), keep=False)
        return ModelMatrix(coded, (matrix_positions(design, by_unit), matrix_positions(design, by_cell)))

    @property
    def automatic_breaks(self) -> Mapping[str, Floats]:
        return {}

    def time_factor(self, along: str, breaks: Floats | None) -> str:
        """Any breaks will do, for no term is read at midpoints."""
        grid = round_breaks(self.records.start[along].min(), self.records.end(along).max())
        if breaks is None:
            times = self.records.end(along)[self.records.cause > 0]
            quartiles = np.quantile(times, [0.25, 0.5, 0.75], method="inverted_cdf")
            breaks = grid.take(np.searchsorted(grid, quartiles), mode="clip")
            breaks = breaks[breaks < times.max()]
        return band_term(along, np.union1d(breaks, grid[[0, -1]]))


def cox_study(
    formula: Formula,
    cohort: Cohort,
    options: Options,
    namespace: Mapping[str, Any],
    along: str,
) -> CoxStudy:
    """Its first scale is `along`."""
    working, strata, within = _without_strata(formula)
    written, working = working.terms, _with_time_margins(working, along, [*cohort.scales, *cohort.columns])
    plain = followup_study(working, cohort, options, namespace, continuous=False)
    assert isinstance(plain, MemoryStudy)
    variables, scale = plain.variables, plain.scales[along]
    _check(plain, along, variables[len(variables) - strata :])
    in_time = [term for term in working.terms if all(variables[k].columns == (along,) for k in term)]
    notes: list[Note] = []
    if given := [term for term in in_time if term in written]:
        labels = first_few(":".join(variables[k].label for k in term) for term in given)
        notes.append(remark(f"{labels}: a term in {along!r} alone is part of the baseline."))
    breaks = np.array([scale.breaks[0] if np.isfinite(scale.breaks[0]) else scale.earliest, scale.horizon])
    own = {along: replace(scale, breaks=breaks, values={along: midpoints(breaks)})}
    return recast(
        plain,
        CoxStudy,
        scales={**own, **plain.scales, **own},
        notes=(*plain.notes, *notes),
        along=along,
        strata=variables[len(variables) - strata :],
        within=(*within, *in_time),
    )


def _without_strata(formula: Formula) -> tuple[Formula, int, list[tuple[int, ...]]]:
    """The formula with the strata's variables at its end, their number, and their own terms if kept.

    Strata that interact with a covariate are also a factor, whose own term decides the coding.
    """
    marked = [k for k, node in enumerate(formula.variables) if node.is_call("strata")]
    crossed = {k for term in formula.terms if len(term) > 1 for k in term}
    kept: dict[int, Node] = {}
    for k, node in enumerate(formula.variables):
        if k in marked and (node.keys or not node.args):
            raise formula.fault(node, "strata() takes one or more columns, and nothing else.")
        if k in marked and k in crossed and len(node.args) > 1:
            raise formula.fault(node, "In an interaction strata() takes one column. Write one for each.")
        if k not in marked or k in crossed:
            kept[k] = replace(node, value="factor") if k in marked else node
    present = {k for term in formula.terms for k in term}
    strata = [arg for k in marked if k in present for arg in formula.variables[k].args]
    number = {k: at for at, k in enumerate(kept)}
    terms = [term for term in formula.terms if set(term) <= set(kept)]
    terms = [(k,) for k in marked if k in crossed and (k,) not in terms] + terms
    working = replace(
        formula,
        variables=(*kept.values(), *strata),
        terms=tuple(tuple(number[k] for k in term) for term in terms),
        intercept=True,
    )
    return working, len(strata), [(number[k],) for k in marked if k in crossed]


def _with_time_margins(formula: Formula, along: str, known: Sequence[str]) -> Formula:
    """The baseline holds log(time), so that sex:log(time) needs a contrast of sex and not all its levels."""
    timed = {k for k, node in enumerate(formula.variables) if set(columns_in(node, known)) == {along}}
    margins = dict.fromkeys(tuple(k for k in term if k in timed) for term in formula.terms)
    return replace(formula, terms=(*(t for t in margins if t and t not in formula.terms), *formula.terms))


def _check(study: MemoryStudy, along: str, strata: Sequence[Variable]) -> None:
    if not study.size.events:
        raise DataError(" ".join(["There are no events, and so no risk sets.", *map(str, study.notes)]))
    if np.any(study.records.pace(along) != 1):
        raise DataError(
            f"{along!r} is a clock that stands still, or runs at another speed, in some of the follow-up, so "
            "it cannot order the risk sets. Choose another scale as along=, with this one in the formula."
        )
    for variable in strata:
        if scales := [name for name in variable.columns if name in study.scales]:
            raise DataError(
                f"strata() takes covariates, but {scales[0]!r} is a time scale. Write it as a term, as in "
                f"band({scales[0]}, [...]), or stratify by a column that holds its value at entry."
            )
