"""The rows of the GLM, and the formula that is shown with them."""

import re
from dataclasses import dataclass
from importlib import metadata

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Floats
from poissonrate._core.memory import check_size
from poissonrate.formula._design import Design
from poissonrate.model._model import Model
from poissonrate.study._blocks import Block
from poissonrate.study._study import Study
from poissonrate.study._table_study import TableStudy
from poissonrate.study.time_terms._holding import within_piece


@dataclass(frozen=True, eq=False)
class GlmRows:
    """`frame` is what users see, with the events in its column `response`; `covariates` is what is coded."""

    frame: pd.DataFrame
    covariates: pd.DataFrame
    response: str
    events: Floats
    person_time: Floats
    weights: Floats | None


def list_rows(model: Model, study: Study) -> GlmRows:
    """A table's rows; or the cells of follow-up, which under robust variance are each person's own."""
    if isinstance(study, TableStudy):
        _check_room(study.length, model.design)
        return _table_rows(study)
    blocks = [study.row_block(slice(None))] if model.spec.variance == "robust" else study.blocks
    _check_room(sum(block.count_pairs() for block in blocks), model.design)
    frames, counts, times = zip(*(_cells(block, study) for block in blocks), strict=True)
    covariates, events, time = pd.concat(frames, ignore_index=True), *map(np.concatenate, (counts, times))
    # A GLM has no place for an event without person-time, so it gets an amount too small to matter.
    time = np.where(time > 0, time, 1e-12 * time[time > 0].min())
    response = _unused("events", covariates)
    exact = {
        s: covariates[within_piece(s)]
        for s in model.scales
        if within_piece(s) in covariates and s not in covariates
    }
    frame = covariates.assign(**exact, **{response: events, _unused("person_time", covariates): time})
    return GlmRows(frame, covariates, response, events, time, None)


def _check_room(rows: float, design: Design) -> None:
    what = f"statsmodels' design of {rows:,.0f} rows and {len(design.names):,} columns"
    check_size(6 * 8 * rows * len(design.names), what, "Use wider bands, or this fit's own methods.")


def _table_rows(study: TableStudy) -> GlmRows:
    counts = study.counts
    frame, node = study.source.iloc[study.positions].copy(), study.formula.response
    if node is not None and node.kind == "name" and study.options.cause is None:
        response = str(node.value)
    else:
        response = _unused("events", frame)
        frame[response] = counts.events
    weights = None if study.options.weights is None else counts.weights
    return GlmRows(frame, counts.frame, response, counts.events, counts.person_time, weights)


def _cells(block: Block[pd.DataFrame], study: Study) -> tuple[pd.DataFrame, Floats, Floats]:
    unit, cell, events, time = block.list_pairs()
    columns = {
        name: block.cells[name].array[cell] if name in study.time_columns else block.units[name].array[unit]
        for name in study.design.columns
    }
    return pd.DataFrame(columns, index=pd.RangeIndex(len(unit))), events, time


def _unused(name: str, frame: pd.DataFrame) -> str:
    while name in frame.columns:
        name += "_"
    return name


def formula_text(design: Design, rows: GlmRows) -> str:
    """The terms as written, without offsets; or ``terms(a, b)`` if others would misread their columns.

    Other packages learn from this text which columns are covariates, by formulaic's parser or by searching.
    """
    labels = [
        ":".join(_quoted(v.label) if v.node.kind == "name" else v.label for v in term.variables)
        for term in design.terms
        if term.variables
    ]
    right = (" + ".join(labels) or "1") + " - 1" * bool(design.terms[0].variables)
    mentioned = {name for name in rows.frame.columns if re.search(rf"\b{re.escape(str(name))}\b", right)}
    used = set(design.columns)
    if "~" in right or _old_marginaleffects() or not mentioned <= used <= _parsed_columns(right):
        right = f"terms({', '.join(map(_quoted, design.columns))})"
    return f"{_quoted(rows.response)} ~ {right}"


def _old_marginaleffects() -> bool:
    """Early releases evaluate the text themselves, with columns in another order, so they must fail on it."""
    try:
        release = re.findall(r"\d+", metadata.version("marginaleffects"))
    except metadata.PackageNotFoundError:
        return False
    return tuple(map(int, release[:2])) < (0, 6)


def _parsed_columns(text: str) -> set[str]:
    from formulaic import Formula
    from formulaic.errors import FormulaicError

    try:
        return set(map(str, Formula(text).required_variables))
    except (FormulaicError, SyntaxError):
        return set()


def _quoted(name: str) -> str:
    return name if name.isidentifier() else f"`{name}`"
